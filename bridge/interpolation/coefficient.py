"""Reconstructed functions: one as an object, and many in flat arrays."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, TypeAlias

import flint
import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.factoring import Key, factor_text, factorise
from ibpbridge.algebra.rational import Polynomial, Printed, Rational, polynomial_text, residue
from ibpbridge.interpolation.terms import FEW_TERMS, Terms, integers_of, stacked_words, words_of

Powers: TypeAlias = tuple[tuple[Polynomial, int], ...]

_WORTH_CANCELLING = 5_000  # terms


class Pole(ArithmeticError):
    """`factor` is the polynomial that vanishes, or None where the modulus divides a constant."""

    def __init__(self, factor: Polynomial | None = None, output: int = 0) -> None:
        self.factor, self.output = factor, output


@dataclass(frozen=True, eq=False)
class Coefficient:
    """scale * numerator * prod(factor^power), where a power may be negative.

    Factors are distinct, irreducible and not constant, with positive leading coefficients.
    """

    scale: Fraction
    numerator: Terms
    factors: Powers = ()

    @staticmethod
    def one(variables: int) -> Coefficient:
        return Coefficient(Fraction(1), Terms(np.zeros((1, variables), np.uint8), np.ones((1, 1), np.int64)))

    def __bool__(self) -> bool:
        return bool(self.scale) and len(self.numerator) > 0

    def times(self, powers: Iterable[tuple[Polynomial, int]]) -> Coefficient:
        """The polynomials need not be irreducible, and those with a positive power may be 0."""
        scale, exponents = self.scale, {Key(factor): power for factor, power in self.factors}
        for polynomial, power in powers:
            content, parts = factorise(polynomial)
            scale *= Fraction(content) ** power
            for factor, multiplicity in parts:
                exponents[Key(factor)] = exponents.get(Key(factor), 0) + power * multiplicity
        factors = tuple((key.polynomial, power) for key, power in exponents.items() if power)
        return Coefficient(scale, self.numerator, factors)

    def substituted(self, point: Mapping[int, Fraction], modulus: int | None = None) -> Coefficient:
        """With some variables fixed. `modulus` says that the numerator is known modulo it only."""
        if not point:
            return self
        scale, powers = self.scale, []
        for factor, power in self.factors:
            rest, divisor = substitute(factor, point)
            if power < 0 and (rest.is_zero() or (modulus and rest.content() % modulus == 0)):
                raise Pole(factor)
            scale /= Fraction(divisor) ** power
            powers.append((rest, power))
        numerator, divisor = self.numerator.substituted(point)
        return Coefficient(scale / divisor, numerator).times(powers)

    def refuse_pole(self, point: Sequence[int], prime: int) -> None:
        """Raises Pole if a factor below the line vanishes there."""
        for factor, power in self.factors:
            if power < 0 and factor(*point) % prime == 0:
                raise Pole(factor)

    def cancelled(self) -> Coefficient:
        """Without the factors that a substitution left both above and below, unless the numerator is long."""
        if not self or len(self.numerator) > _WORTH_CANCELLING:
            return self
        content, top = self.numerator.to_flint().primitive()
        factors = []
        for factor, power in self.factors:
            while power < 0 and (division := divmod(top, factor))[1].is_zero():
                top, power = division[0], power + 1
            if power:
                factors.append((factor, power))
        return Coefficient(self.scale * int(content), Terms.from_flint(top), tuple(factors))

    def factored(self) -> Coefficient:
        """With a short numerator moved among the factors."""
        if len(self.numerator) > FEW_TERMS:
            return self
        one = Coefficient.one(self.numerator.exponents.shape[1]).numerator
        return replace(self, numerator=one).times([(self.numerator.to_flint(), 1)])

    def reduced(self, modulus: int) -> Coefficient:
        """With the scale taken into the numerator, and small factors still looking as they do over Q."""
        scale, factors = self.scale, []
        if scale.denominator % modulus == 0:
            content = math.gcd(*self.numerator.integers())
            if (scale * content).denominator % modulus == 0:
                raise Pole
            primitive = Terms.of(self.numerator.exponents, self.numerator.integers() // content)
            return Coefficient(scale * content, primitive, self.factors).reduced(modulus)
        number = residue(scale, modulus)
        for factor, power in self.factors:
            rest = balanced(factor, modulus)
            if rest.is_constant():
                number *= pow(int(rest.leading_coefficient()), power, modulus)
            else:
                factors.append((rest, power))
        return Coefficient(Fraction(1), self.numerator.reduced(number % modulus, modulus), tuple(factors))

    def rational(self) -> Rational:
        top = self.numerator.to_flint() * self.scale.numerator
        bottom = top.context().constant(self.scale.denominator)
        for factor, power in self.factors:
            if power > 0:
                top *= factor**power
            else:
                bottom *= factor**-power
        return Rational.quotient(top, bottom)

    def printed(self, names: Sequence[str], radicand: Polynomial | None = None) -> Printed:
        texts = [(factor_text(Key(factor), tuple(names)), power) for factor, power in self.factors]
        texts.sort(key=lambda item: (len(item[0]), item[0]))
        above = [(_decimal(self.scale.numerator), 1), *(item for item in texts if item[1] > 0)]
        above.append((self.numerator.text(names), 1))
        below = [(_decimal(self.scale.denominator), 1), *((text, -k) for text, k in texts if k < 0)]
        return Printed(
            tuple(item for item in above if item[0] != "1") or (("1", 1),),
            tuple(item for item in below if item[0] != "1"),
            None if radicand is None else polynomial_text(radicand.terms(), names),
        )


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Many non-zero coefficients of one block, in flat arrays.

    Number i belongs to the trace's output `outputs[i]`, in any order. It is

        (rows ends[i-1]..ends[i]-1 of `numerators`) * prod_f factors[f]^powers[i, f] / denominators[i]

    A numerator has at least one term, in falling lexicographic order. The factors are as in `Coefficient`,
    and may go unused. Numerators and factors have every variable of the trace, and at least one.
    """

    outputs: NDArray[np.int64]
    factors: tuple[Polynomial, ...]
    powers: NDArray[Any]  # [coefficient, factor], signed: negative below the line
    numerators: Terms  # one after the other, so here a monomial may repeat
    ends: NDArray[np.int64]
    denominators: NDArray[np.int64]  # [coefficient, word], positive, as `Terms.words`

    @staticmethod
    def of(coefficients: Mapping[int, Coefficient]) -> Coefficients:
        """From {output: non-zero coefficient}."""
        parts = list(coefficients.values())
        numerators = [
            part.numerator
            if part.scale.numerator == 1
            else Terms.of(part.numerator.exponents, part.numerator.integers() * part.scale.numerator)
            for part in parts
        ]
        factors, columns = _distinct([factor for part in parts for factor, _ in part.factors])
        powers = np.zeros((len(parts), len(factors)), np.int32)
        rows = np.repeat(np.arange(len(parts)), [len(part.factors) for part in parts])
        powers[rows, columns] = [power for part in parts for _, power in part.factors]
        return Coefficients(
            np.array(list(coefficients), np.int64),
            factors,
            powers,
            Terms.joined(numerators),
            np.cumsum(list(map(len, numerators)), dtype=np.int64),
            words_of(np.array([part.scale.denominator for part in parts], object)),
        )

    @staticmethod
    def joined(parts: Sequence[Coefficients]) -> Coefficients:
        """One after the other. The parts may have different factors."""
        parts = [part for part in parts if len(part)]
        if len(parts) < 2:
            return parts[0] if parts else Coefficients.of({})
        factors, columns = _distinct([factor for part in parts for factor in part.factors])
        kind = np.result_type(*{part.powers.dtype for part in parts})
        powers, row = np.zeros((sum(map(len, parts)), len(factors)), kind), 0
        for part in parts:
            own, columns = np.split(columns, [len(part.factors)])
            powers[row : row + len(part), own] = part.powers
            row += len(part)
        return Coefficients(
            np.concatenate([part.outputs for part in parts]),
            factors,
            powers,
            Terms.joined([part.numerators for part in parts]),
            np.cumsum(np.concatenate([part.lengths for part in parts])),
            stacked_words([part.denominators for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.outputs)

    @property
    def lengths(self) -> NDArray[np.int64]:
        """The number of terms of each numerator."""
        return np.diff(self.ends, prepend=0)

    def coefficient(self, position: int) -> Coefficient:
        terms = slice(self.ends[position - 1] if position else 0, self.ends[position])
        powers = zip(self.factors, self.powers[position].tolist(), strict=True)
        return Coefficient(
            Fraction(1, integers_of(self.denominators[position, None])[0]),
            Terms(self.numerators.exponents[terms], self.numerators.words[terms]),
            tuple((factor, power) for factor, power in powers if power),
        )

    def select(self, positions: NDArray[Any]) -> Coefficients:
        """Those at these positions, in this order."""
        stops = self.ends[positions]
        lengths = stops - np.where(positions, self.ends[positions - 1], 0)
        ends = np.cumsum(lengths)
        terms: Any = slice(stops[0] - lengths[0], stops[-1]) if len(positions) else slice(0)
        if (np.diff(positions) != 1).any():
            terms = np.repeat(stops - ends, lengths) + np.arange(ends[-1])
        return Coefficients(
            self.outputs[positions],
            self.factors,
            self.powers[positions],
            Terms(self.numerators.exponents[terms], self.numerators.words[terms]),
            ends,
            self.denominators[positions],
        )

    def times(self, factors: Sequence[Polynomial], powers: NDArray[Any]) -> Coefficients:
        """With more factors, which are irreducible and may repeat."""
        distinct, columns = _distinct([*self.factors, *factors])
        joined = np.zeros((len(self), len(distinct)), np.int32)
        joined[:, columns[: len(self.factors)]] = self.powers
        for column, own in zip(columns[len(self.factors) :].tolist(), powers.T, strict=True):
            joined[:, column] += own
        return replace(self, factors=distinct, powers=joined)

    def without_zeros(self) -> Coefficients:
        """For arrays in which arithmetic has left terms that are 0, or whole numerators."""
        present = self.numerators.words.any(axis=1)
        ends = np.cumsum(present, dtype=np.int64)[self.ends - 1]
        kept = np.diff(ends, prepend=0) > 0
        numerators = Terms(self.numerators.exponents[present], self.numerators.words[present])
        return Coefficients(
            self.outputs[kept],
            self.factors,
            self.powers[kept],
            numerators,
            ends[kept],
            self.denominators[kept],
        )


def _distinct(polynomials: Sequence[Polynomial]) -> tuple[tuple[Polynomial, ...], NDArray[np.int64]]:
    """Each polynomial once, and where each of the given ones went."""
    texts = {key: str(each) for key, each in {id(each): each for each in polynomials}.items()}
    distinct = {texts[id(each)]: each for each in polynomials}
    places = {text: place for place, text in enumerate(distinct)}
    return tuple(distinct.values()), np.array([places[texts[id(each)]] for each in polynomials], np.int64)


def substitute(polynomial: Polynomial, point: Mapping[int, Fraction]) -> tuple[Polynomial, int]:
    """A small polynomial with some variables fixed, as a polynomial over a positive integer."""
    degrees = [int(degree) for degree in polynomial.degrees()]
    used = [(v, x.numerator, x.denominator) for v, x in point.items() if degrees[v] > 0]
    if not used:
        return polynomial, 1
    sums: dict[tuple[int, ...], Any] = {}
    for monomial, number in polynomial.terms():
        powers = list(map(int, monomial))
        for variable, top, bottom in used:
            number *= top ** powers[variable] * bottom ** (degrees[variable] - powers[variable])
            powers[variable] = 0
        sums[tuple(powers)] = sums.get(tuple(powers), 0) + number
    return polynomial.context().from_dict(sums), math.prod(bottom ** degrees[v] for v, _, bottom in used)


def balanced(polynomial: Polynomial, modulus: int) -> Polynomial:
    """With the residues of least magnitude."""
    half = modulus // 2
    return polynomial.context().from_dict(
        {powers: (c + half) % modulus - half for powers, c in polynomial.terms()}
    )


def _decimal(number: int) -> str:
    return str(flint.fmpz(number))  # Python refuses to print more than 4300 digits
