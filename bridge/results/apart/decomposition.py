"""The partial fractions of stored coefficients: found modulo primes, lifted, and checked."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.modular import primes_below, random_residues, seeded, seeded_prime
from ibpbridge.algebra.rational import Polynomial, polynomial_ring, residue
from ibpbridge.errors import ReductionError
from ibpbridge.interpolation.coefficient import Coefficient, Coefficients
from ibpbridge.interpolation.kernels import evaluate
from ibpbridge.interpolation.lifting import candidates
from ibpbridge.interpolation.terms import Terms, integers_of
from ibpbridge.results import residues
from ibpbridge.results.apart import linear
from ibpbridge.results.apart.denominators import in_last_only, is_linear
from ibpbridge.results.apart.groebner import Ideal
from ibpbridge.results.apart.sums import Sum, TooLong
from ibpbridge.results.apart.univariate import Splitter

# Partial fractions are given up where they outgrow the numerator by these factors.
_LONGEST = 8
_MORE_TERMS = 200  # on the way
_MORE_PRIMES = 8
_FEW_TERMS = 2**17  # so many may always be met
_HIGHEST_DEGREE = 2**12  # exponents have 16 bits
_WRONG = "partial fractions differ from the stored function; export without --apart, and please report this"


class _Numerator:
    """Integers [monomial, power of the last variable]. If that is `mixed`, the monomials keep it."""

    def __init__(self, terms: Terms, mixed: bool) -> None:
        exponents = terms.exponents.astype(np.int16)
        powers = np.zeros(len(terms), int) if mixed else exponents[:, -1].copy()
        exponents[:, -1] -= powers.astype(np.int16)
        self.exponents, rows = _distinct(exponents)
        integers = terms.words[:, 0] if terms.words.shape[1] == 1 else terms.integers()
        self.integers = np.zeros((len(self.exponents), powers.max() + 1), integers.dtype)
        self.integers[rows, powers] = integers
        self.bits = int(np.abs(integers).max()).bit_length()


def _distinct(rows: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Each row once, and where each went."""
    keys = np.ascontiguousarray(rows).view(np.dtype((np.void, rows.shape[1] * rows.itemsize))).ravel()
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    return rows[first], which


class Decomposer:
    """A result is a polynomial in the inverses of the `denominators` and then the variables, over an integer.

    It holds the coefficient's own denominators only. `seed` draws the primes and the point of the check.
    """

    def __init__(self, denominators: Sequence[Polynomial], seed: object) -> None:
        self._denominators, self._source = denominators, seeded("apart", seed)
        self._numbers = {str(each): k for k, each in enumerate(denominators)}
        self._terms = list(map(Terms.from_flint, denominators))
        self._primes = list(itertools.islice(primes_below(seeded_prime(self._source, 48)), 4))
        self._check_prime = seeded_prime(self._source, 47)
        self._ideal = lru_cache(64)(lambda own: Ideal([self._terms[k] for k in own]))
        self._form = lru_cache(None)(self._linear_form)
        self._splitters: dict[object, Splitter] = {}
        self.not_unique = 0  # results for which the search for a Groebner basis was cut short

    def decomposed(self, batch: Coefficients) -> Iterator[tuple[int, list[int], Coefficient]]:
        """Output, the numbers of its denominators, and partial fractions. Those far too long are left out."""
        point, values = self._probe(batch)
        names = [str(factor) for factor in batch.factors]
        for position, output in enumerate(batch.outputs.tolist()):
            coefficient = batch.coefficient(position)
            own = [names[k] for k in np.flatnonzero(batch.powers[position]).tolist()]
            try:
                yield output, *self._checked(coefficient, own, point, int(values[position]))
            except TooLong:
                continue

    def _probe(self, batch: Coefficients) -> tuple[list[int], NDArray[Any]]:
        """A random point off all poles, and the values of the stored functions there."""
        while True:
            prime = self._check_prime
            point = random_residues(self._source, prime, batch.numerators.exponents.shape[1]).tolist()
            if ((values := residues.values(batch, point, prime)) >= 0).all():
                return point, values
            self._check_prime = seeded_prime(self._source, 47)

    def _checked(
        self, coefficient: Coefficient, names: list[str], point: list[int], value: int
    ) -> tuple[list[int], Coefficient]:
        factors = list(zip(names, coefficient.factors, strict=True))
        below = dict(sorted((self._numbers[name], -power) for name, (_, power) in factors if power < 0))
        degree = sum(abs(power) * int(factor.total_degree()) for factor, power in coefficient.factors)
        if degree + int(coefficient.numerator.exponents.sum(axis=1).max()) > _HIGHEST_DEGREE:
            raise TooLong
        last = [k for k in below if in_last_only(self._denominators[k])]
        mixed = any(self._denominators[k].degrees()[-1] for k in below if k not in last)
        last, terms = [] if mixed else last, coefficient.numerator
        inner = {k: power for k, power in below.items() if k not in last}
        above = [(name, factor, power) for name, (factor, power) in factors if power > 0]
        outer = [item for item in above if not mixed and in_last_only(item[1])]
        if expanded := [item[1] ** item[2] for item in above if mixed or not in_last_only(item[1])]:
            terms = Terms.from_flint(math.prod(expanded, start=terms.to_flint()))
        numerator = _Numerator(terms, mixed)
        splitter = self._splitter(
            [*outer, *((k, self._denominators[k], -below[k]) for k in last)], numerator.integers.shape[1]
        )

        prime, own = self._check_prime, [*inner, *last]
        extended = np.array([[*(pow(int(self._denominators[k](*point)), -1, prime) for k in own), *point]])
        for monomials, integers, divisor in self._guesses(numerator, inner):
            integers, denominator = splitter.split(integers)
            rows, columns = np.nonzero(integers)
            integers, fractions = integers[rows, columns], splitter.exponents[columns]
            inverses, variables = np.hsplit(monomials[rows], [len(inner)])
            variables[:, -1] += fractions[:, -1]
            common = math.gcd(divisor * denominator, *integers)
            found = Coefficient(
                coefficient.scale / (divisor * denominator // common),
                Terms.of(np.hstack([inverses, fractions[:, :-1], variables]), integers // common),
            )
            if found.scale.denominator % prime and len(rows):
                total = int(evaluate(found.numerator, [len(rows)], extended, prime)[0, 0])
                if total * residue(found.scale, prime) % prime == value:
                    curved = not all(is_linear(self._denominators[k]) for k in inner)
                    self.not_unique += curved and not self._ideal(tuple(inner)).complete
                    return own, found
        raise TooLong

    def _splitter(self, factors: list[tuple[Any, Polynomial, int]], width: int) -> Splitter:
        key = width, *((name, power) for name, _, power in factors)
        if key not in self._splitters:
            self._splitters[key] = Splitter([(factor, power) for _, factor, power in factors], width)
        return self._splitters[key]

    def _guesses(
        self, numerator: _Numerator, powers: dict[int, int]
    ) -> Iterator[tuple[NDArray[Any], NDArray[Any], int]]:
        """Monomials, their rows of integers, and a denominator, from ever more primes."""
        if all(len(self._terms[k]) == 1 for k in powers):  # single variables, which only have to cancel
            left, inverses = (
                numerator.exponents.copy(),
                np.zeros((len(numerator.exponents), len(powers)), np.int16),
            )
            for i, (k, power) in enumerate(powers.items()):
                column = left[:, self._terms[k].exponents[0].argmax()]
                inverses[:, i], column[:] = np.maximum(power - column, 0), np.maximum(column - power, 0)
            yield np.hstack([inverses, left]), numerator.integers, 1
            raise ReductionError(_WRONG)
        images: list[Sum] = []
        refused = set()
        first = numerator.bits // 46 + 1
        for count in (first, *(first + (k * first + 1) // 2 for k in range(1, 2 * _MORE_PRIMES))):
            self._primes += itertools.islice(
                primes_below(self._primes[-1]), max(0, count - len(self._primes))
            )
            if not (fresh := self._primes[len(images) : count]):
                continue
            images += [self._image(numerator, powers, prime) for prime in fresh]
            monomials, rows = _distinct(np.concatenate([image.exponents for image in images]))
            values = np.zeros((count, len(monomials), numerator.integers.shape[1]), np.int64)
            which = np.repeat(np.arange(count), [len(image.values) for image in images])
            values[which, rows] = np.concatenate([image.values for image in images])
            if (present := values.any(axis=0)).sum() > _LONGEST * (np.count_nonzero(numerator.integers) + 25):
                return
            for words, divisor in candidates(np.ascontiguousarray(values[:, present]), self._primes[:count]):
                integers = np.zeros(present.shape, object)
                integers[present] = integers_of(words)
                yield monomials, integers, divisor
                if (guess := (divisor, hash(tuple(integers[present])))) in refused:  # more primes agree
                    raise ReductionError(_WRONG)
                refused.add(guess)

    def _image(self, numerator: _Numerator, powers: dict[int, int], prime: int) -> Sum:
        """The normal form modulo a prime. The denominators that are not linear come first."""
        most = _FEW_TERMS + _MORE_TERMS * len(numerator.exponents)
        found = Sum(numerator.exponents, (numerator.integers % prime).astype(np.int64))
        if straight := [k for k in powers if is_linear(self._denominators[k])]:
            forms = np.array([self._form(k, prime) for k in straight], np.int64)
            found = linear.divided(found, forms, [powers[k] for k in straight], prime, most)
        if curved := list(powers.values())[: len(powers) - len(straight)]:
            found = Sum(np.pad(found.exponents, ((0, 0), (len(curved), 0))), found.values)
            found = self._ideal(tuple(powers)).divided(found, curved, prime, most)
        return found

    def _linear_form(self, number: int, prime: int) -> list[int]:
        form, terms = self._denominators[number], self._terms[number]
        units = np.eye(terms.exponents.shape[1] + 1, terms.exponents.shape[1], dtype=int).tolist()
        return [int(form[tuple(unit)]) % prime for unit in units]


def warm_up(denominators: Iterable[Polynomial]) -> None:
    """Loads the kernels that these denominators need, so that forked processes inherit them."""
    x, y, _ = polynomial_ring(3).gens()
    curved = any(not is_linear(each) and not in_last_only(each) for each in denominators)
    factors = [x * y + 1] * curved + [x + 1]
    example = Coefficient(Fraction(1), Terms.from_flint(x * x * y), tuple((each, -1) for each in factors))
    list(Decomposer(factors, 0).decomposed(Coefficients.of({0: example})))
