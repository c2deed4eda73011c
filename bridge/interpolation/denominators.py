"""The denominators of all outputs, as powers of shared irreducible polynomials over Z.

On one generic line, a random sum of the outputs is a fraction whose denominator L clears them all. Its
irreducible factors modulo the prime are the places. If P = L f has at most the degree D, then g^k divides P
just if the divided differences of P/g, ..., P/g^k on D + 2 points vanish. So one matrix product gives the
powers of all places in all outputs, and each factor over Z has to be found only once.
"""

import itertools
import math
import random
from collections.abc import Iterator
from functools import partial
from typing import Any

import flint
import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.black_box import BlackBox
from ibpbridge.algebra.factoring import factorise
from ibpbridge.algebra.lanes import LANES
from ibpbridge.algebra.modular import random_residues
from ibpbridge.algebra.rational import Polynomial, polynomial_ring
from ibpbridge.algebra.univariate import Univariate, fraction_of
from ibpbridge.errors import ReductionError, Unlucky
from ibpbridge.interpolation.boxes import VALUES_AT_ONCE, Numerators, probe
from ibpbridge.interpolation.factors import Factors
from ibpbridge.interpolation.grid import MAX_DEGREE, homogeneous_degrees
from ibpbridge.interpolation.kernels import Matrix, Residues, evaluate, invert, multiply, scale
from ibpbridge.interpolation.newton import line_points, line_polynomial, line_weights
from ibpbridge.interpolation.recognition import Radical, small_linear_form
from ibpbridge.interpolation.terms import Terms

_PEELED_NUMERATORS = 12  # the largest ones are searched for linear factors of their own
_KEPT_VALUES = 4 * VALUES_AT_ONCE
_LONGEST_LINE = 4 * MAX_DEGREE


def find_factors(
    box: BlackBox, weights: Residues, primes: Iterator[int], source: random.Random
) -> tuple[Factors, int]:
    """Factors that leave polynomials, and the largest total degree of those."""
    line = _Line(box, next(primes), source)
    for place in line.places:
        if place.degree() == 1 and (factor := line.linear_factor(place)) is not None:
            line.name(factor)
    if line.unnamed().any():
        homogeneous = weights.any() and homogeneous_degrees(box, weights, line.prime, source) is not None
        supply = _Replay(primes)
        while (poles := line.unnamed()).any():
            sizes, degrees = np.array([place.degree() for place in line.places]), line.degrees()
            radicals = np.where(poles.any(axis=0), sizes @ (poles > 0), _LONGEST_LINE)
            output = np.argmin(radicals * _LONGEST_LINE + degrees, keepdims=True)
            own, known = poles[:, output[0]], line.factors(output)
            rest = Numerators(box.select(output), known.products(box.variables, line.prime))
            radical = Radical(rest, int(degrees[output[0]]), int(sizes @ own), weights * homogeneous, source)
            found = radical.lifted(iter(supply), partial(line.fits, np.flatnonzero(own)))
            for factor, _ in factorise(found)[1]:
                line.name(factor)
    line.peel(np.argsort(-line.degrees(), kind="stable")[:_PEELED_NUMERATORS])
    if (degree := int(line.degrees().max())) > MAX_DEGREE:
        raise _too_large()
    return line.factors(np.arange(box.outputs)), max(0, degree)


def highest_degree(box: BlackBox, prime: int, source: random.Random) -> int:
    """Of the numerators, with no factor taken out but the variables."""
    return int(_Line(box, prime, source).degrees().max())


def _too_large() -> ReductionError:
    return ReductionError(
        f"a coefficient has a degree beyond the limit of {MAX_DEGREE}; fix symbols with --at"
    )


class _Replay:
    """Each iteration gives the same primes."""

    def __init__(self, primes: Iterator[int]) -> None:
        self._primes = primes
        self._seen: list[int] = []

    def __iter__(self) -> Iterator[int]:
        for count in itertools.count():
            if count == len(self._seen):
                self._seen.append(next(self._primes))
            yield self._seen[count]


class _Line:
    """The outputs on base + t * direction. Place k has the power `_powers[k, i]` below output i."""

    def __init__(self, box: BlackBox, prime: int, source: random.Random) -> None:
        self._box, self.prime = box, prime
        self._base, self._direction = random_residues(source, prime, 2, box.variables)
        self._kept: list[Residues] = []
        top, self._bottom = self._random_sum(source)
        self._size = top.degree() + 2
        self._points = line_points(self._base, self._direction, self._size, prime)
        self._named: list[tuple[Terms, list[int]]] = []
        parts = sorted(self._bottom.factor()[1], key=lambda part: list(map(int, part[0].coeffs())))
        self.places: list[Univariate] = [place for place, _ in parts]
        variables = list(polynomial_ring(box.variables).gens())
        self.places += [place for place in map(self._restricted, variables) if place not in self.places]
        common = np.array([power for _, power in parts] + [0] * (len(self.places) - len(parts)), np.int16)
        # t has its pole at infinity, so its "power" in P is what the degree of P falls short by.
        steps = [*map(self._reciprocals, self.places), np.arange(1, self._size + 1)]
        orders, self._present = self._orders(steps, [*(common + 2).tolist(), LANES])
        self._powers = (common[:, None] - orders[:-1]) * self._present
        self._excess = np.where(self._present, top.degree() - self._bottom.degree() - orders[-1], -1)
        for variable in variables:
            self.name(variable)

    def _random_sum(self, source: random.Random) -> tuple[Univariate, Univariate]:
        box, prime, sums = self._box, self.prime, list[int]()
        weights = np.frombuffer(source.randbytes(8 * box.outputs), "<i8")[None] % prime
        step = LANES * max(1, VALUES_AT_ONCE // box.outputs // LANES)
        while len(sums) < _LONGEST_LINE:
            size = LANES * max(2, (len(sums) * 3 // 2 + LANES - 1) // LANES)
            points = line_points(self._base, self._direction, size, prime)
            for start in range(len(sums), size, step):
                values = probe(box, points[start : start + step], prime)
                if start * box.outputs < _KEPT_VALUES:
                    self._kept.append(values.copy())
                scale(values, weights, prime)
                halves = zip(
                    (values >> 24).sum(axis=1).tolist(),
                    (values & 2**24 - 1).sum(axis=1).tolist(),
                    strict=True,
                )
                sums += [((high << 24) + low) % prime for high, low in halves]
            if fraction := fraction_of(*line_polynomial(np.array(sums), prime)):
                return fraction
        raise _too_large()

    def _bands(self) -> Iterator[tuple[slice, Residues]]:
        """[point, output] for some outputs at a time."""
        kept = sum(map(len, self._kept)) >= self._size
        step = max(1, (VALUES_AT_ONCE // 4 if kept else _KEPT_VALUES) // self._size)
        for start in range(0, self._box.outputs, step):
            part = slice(start, start + step)
            yield part, self._values(part if kept else np.arange(self._box.outputs)[part])

    def _values(self, outputs: slice | Residues) -> Residues:
        if sum(map(len, self._kept)) >= self._size:
            return np.concatenate([values[:, outputs] for values in self._kept])[: self._size]
        return probe(self._box.select(np.arange(self._box.outputs)[outputs]), self._points, self.prime)

    def _at_nodes(self, polynomial: Univariate) -> Residues:
        return np.array([int(polynomial(t)) for t in range(1, self._size + 1)], np.int64)

    def _reciprocals(self, place: Univariate) -> Residues:
        return invert(self._at_nodes(place), self.prime)

    def _orders(self, steps: list[Residues], depths: list[int]) -> tuple[NDArray[Any], NDArray[Any]]:
        """[step, output]: how often P can be multiplied by it before the divided difference is not 0.

        Also which outputs are not 0. `depths` are the numbers of powers that are tried first.
        """
        prime, size = self.prime, self._size
        orders, present = (
            np.zeros((len(steps), self._box.outputs), np.int16),
            np.zeros(self._box.outputs, bool),
        )
        rows = [[multiply(line_weights(size, prime), self._at_nodes(self._bottom), prime)]] * len(steps)
        for part, values in self._bands():
            present[part] = values.any(axis=0)
            undecided, counts, tried = np.tile(present[part], (len(steps), 1)), list(depths), [1] * len(steps)
            while active := np.flatnonzero(undecided.any(axis=1)).tolist():
                columns, chosen = np.flatnonzero(undecided.any(axis=0)), []
                for k in active:
                    if tried[k] > size:
                        raise Unlucky("the common denominator on a line does not clear an output")
                    while len(rows[k]) < tried[k] + counts[k]:
                        rows[k] = [*rows[k], multiply(rows[k][-1], steps[k], prime)]
                    chosen += rows[k][tried[k] : tried[k] + counts[k]]
                taken = values if len(columns) == values.shape[1] else values.take(columns, axis=1)
                vanishing = iter(Matrix(np.array(chosen), prime).times(taken) == 0)
                for k in active:
                    still, gained = undecided[k, columns], np.zeros(len(columns), np.int16)
                    for row in itertools.islice(vanishing, counts[k]):
                        still &= row
                        gained += still
                    orders[k, part.start + columns] += gained
                    undecided[k, columns] = still
                    tried[k], counts[k] = tried[k] + counts[k], 1 + (tried[k] + counts[k]) // 2
        return orders, present

    def _restricted(self, factor: Polynomial) -> Univariate:
        """Monic."""
        terms, degree = Terms.from_flint(factor), int(factor.total_degree())
        points = line_points(self._base, self._direction, degree + 1, self.prime)
        found = line_polynomial(evaluate(terms, [len(terms)], points, self.prime)[:, 0], self.prime)[0]
        return found * (1 / found.leading_coefficient()) if found.degree() == degree else found * 0

    def fits(self, places: Residues, factor: Polynomial) -> bool:
        """Whether it is the product of these places."""
        return bool(self._restricted(factor) == math.prod(self.places[k] for k in places))

    def linear_factor(self, place: Univariate) -> Polynomial | None:
        """One with small coefficients that vanishes at the root of a monic, linear place."""
        line = zip(self._base.tolist(), self._direction.tolist(), strict=True)
        return small_linear_form([(a - int(place[0]) * b) % self.prime for a, b in line], self.prime)

    def name(self, factor: Polynomial) -> None:
        """Says that this irreducible polynomial is some of the places."""
        restricted = self._restricted(factor)
        own = [k for k, place in enumerate(self.places) if restricted % place == 0]
        alike = own and (self._powers[own] == self._powers[own[0]]).all()
        if not alike or restricted.degree() != sum(self.places[k].degree() for k in own):
            raise Unlucky("a factor does not fit its line")
        if all(own != places for _, places in self._named):
            self._named.append((Terms.from_flint(factor), own))

    def peel(self, outputs: Residues) -> None:
        """Names the small linear factors of these outputs' numerators."""
        roots, values = (
            set[int](),
            multiply(self._values(outputs).T, self._at_nodes(self._bottom), self.prime),
        )
        for row, powers in zip(values, self._powers[:, outputs].T.tolist(), strict=True):
            rest = line_polynomial(row, self.prime)[0]
            rest *= math.prod(place**k for place, k in zip(self.places, powers, strict=True) if k > 0)
            rest //= self._bottom
            roots.update(int(root) for root, _ in (rest.roots() if rest.degree() > 0 else ()))
        places = (flint.nmod_poly([-root, 1], self.prime) for root in sorted(roots))
        found = [(place, self.linear_factor(place)) for place in places if place not in self.places]
        if factors := [(place, factor) for place, factor in found if factor is not None]:
            orders = self._orders([self._reciprocals(place) for place, _ in factors], [2] * len(factors))[0]
            self._powers = np.vstack([self._powers, -orders])
            self.places += [place for place, _ in factors]
            for _, factor in factors:
                self.name(factor)

    def unnamed(self) -> Residues:
        """[place, output]: the poles that no factor explains yet."""
        poles: Residues = self._powers.clip(0)
        poles[[k for _, own in self._named for k in own]] = 0
        return poles

    def degrees(self) -> Residues:
        """Of the numerators that the named factors leave; -1 for 0."""
        degrees, named = self._excess.astype(np.int64), {k for _, own in self._named for k in own}
        for k, (place, powers) in enumerate(zip(self.places, self._powers, strict=True)):
            degrees += place.degree() * (powers if k in named else powers.clip(0))
        return degrees

    def factors(self, outputs: Residues) -> Factors:
        """The named ones that these outputs have."""
        powers = self._powers[:, outputs][[own[0] for _, own in self._named]].T
        kind = np.min_scalar_type(-1 - int(np.abs(powers).max(initial=0)))
        whole = Factors(tuple(terms for terms, _ in self._named), np.ascontiguousarray(powers, kind))
        return whole.select(np.arange(len(outputs)))
