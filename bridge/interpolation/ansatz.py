"""All that is learnt about a black box before its grid is probed."""

from __future__ import annotations

import itertools
import random
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.black_box import LARGEST_PRIME, BlackBox
from ibpbridge.algebra.modular import primes_below, seeded
from ibpbridge.errors import ReductionError, Unlucky
from ibpbridge.interpolation.boxes import Fixed, Limit, Numerators, good_point
from ibpbridge.interpolation.coefficient import Pole, substitute
from ibpbridge.interpolation.denominators import find_factors
from ibpbridge.interpolation.factors import Factors
from ibpbridge.interpolation.fractions import Splitting
from ibpbridge.interpolation.grid import Homogeneity, Support, measure_degrees, measure_support
from ibpbridge.interpolation.points import Grid
from ibpbridge.trace.program import Trace

_ATTEMPTS = 6
_COSTLY = 20_000  # multiplications
_FAILURES_IN_A_ROW = 12


class Frame(NamedTuple):
    """What a stored coefficient refers to: the trace's variables, those that are free, and the modulus."""

    variables: int
    free: list[int]
    modulus: int | None

    def placed(self, point: NDArray[np.int64]) -> NDArray[np.int64]:
        """A point in the free variables, with 0 for the others."""
        whole = np.zeros(self.variables, np.int64)
        whole[self.free] = point[: len(self.free)]
        return whole


@dataclass(frozen=True)
class Problem:
    """`weights` are a guess, one for each variable, of what makes the outputs homogeneous."""

    box: BlackBox
    weights: tuple[int, ...]
    at: Mapping[int, Fraction]
    modulus: int | None = None
    seed: int = 0

    @property
    def ceiling(self) -> int:
        """All primes lie below it. The seed moves it past two billion of them."""
        return LARGEST_PRIME - self.seed % 2**36

    @property
    def frame(self) -> Frame:
        return Frame(max(1, self.box.variables), Fixed(self.box, self.at).free, self.modulus)


@dataclass(frozen=True, eq=False)
class Outline:
    """Output i is a polynomial on the grid over its factors, in the variables that are not fixed."""

    frame: Frame
    grid: Grid
    factors: Factors


@dataclass(frozen=True, eq=False)
class Ansatz(Outline):
    """With what only probing needs."""

    multipliers: Trace  # the products of the factors
    degree: int  # bounds the total degree of the polynomials
    limit: tuple[Factors, int] | None  # for `Limit`, where the fixed values are special
    splitting: Splitting | None  # if the outputs are its parts

    def numerators(self, problem: Problem) -> Numerators:
        return Numerators(specialised(problem, self.limit, self.splitting), self.multipliers)


class Shape(NamedTuple):
    """What lines tell of an `Ansatz`, before any monomial is listed. The `floors` are for `Grid.sparse`."""

    support: Support
    floors: NDArray[np.int16]
    scaling: Homogeneity
    factors: Factors
    multipliers: Trace
    degree: int
    limit: tuple[Factors, int] | None
    splitting: Splitting | None


def usable_primes(box: BlackBox, bound: int) -> Iterator[tuple[int, Any]]:
    """The primes below the bound that the box does not fail for, each with a `good_point`."""
    failures = 0
    for prime in primes_below(bound):
        if found := good_point(box, prime, seeded("point", prime)):
            failures = 0
            yield prime, found
        elif (failures := failures + 1) == _FAILURES_IN_A_ROW:
            raise ReductionError("a pivot of the trace vanishes at every point, modulo every prime tried")


def find_shape(problem: Problem, splitting: Splitting | None = None) -> Shape:
    """Raises Pole, with its `output`, if the fixed values lie on one."""
    reason = None
    for attempt in range(_ATTEMPTS):
        try:
            bound = problem.ceiling - (attempt + 1) * 2**32
            return _attempt(problem, splitting, bound, seeded("ansatz", attempt))
        except Unlucky as unlucky:
            reason = unlucky
    raise ReductionError(f"the denominators were not found in {_ATTEMPTS} attempts: {reason}")


def _attempt(problem: Problem, splitting: Splitting | None, bound: int, source: random.Random) -> Shape:
    fixed, limit = Fixed(problem.box, problem.at), None
    some_primes = itertools.islice(primes_below(bound), 3)
    if problem.at and not any(good_point(fixed, prime, source) for prime in some_primes):
        limit = _limit(problem, bound, source)
    box = specialised(problem, limit, splitting)
    if fixed.free:
        primes = (prime for prime, _ in usable_primes(box, bound))
        weights = np.array([problem.weights[v] for v in fixed.free], np.int64)
        witnesses = _witnesses(box, primes)
        factors, degree = find_factors(box, weights, primes, source)
        multipliers = factors.products(box.variables, bound)
        first_fraction = len(splitting.short) if splitting else None
        support, floors, scaling = measure_support(
            Numerators(box, multipliers), degree, weights, first_fraction, witnesses, source
        )
    else:
        zeros = np.zeros((box.outputs, 1), np.int16)
        factors, degree = Factors((), zeros[:, :0]), 0
        multipliers = factors.products(1, bound)
        support, floors = Support(np.ones((1, 1), np.int8), zeros, np.ones(1, np.int64)), zeros
        scaling = Homogeneity(None, np.zeros(1, np.int64), np.zeros(box.outputs, np.int64))
    return Shape(support, floors, scaling, factors, multipliers, degree, limit, splitting)


def ansatz_of(problem: Problem, shape: Shape) -> Ansatz:
    """With the runs that some output needs."""
    support, _, scaling, factors, multipliers, degree, limit, splitting = shape
    heads = support.runs()
    needed = np.zeros(len(heads), bool)
    for cells in support.cells(heads, np.arange(len(support.bounds))):
        needed[cells.runs] = True
    exponents = support.exponents(heads := heads[needed])
    if scaling.unit is not None:
        exponents[:, scaling.unit] = -(exponents @ scaling.weights)
    # A shift would mix the terms of a variable that is squared or homogeneous with others.
    shiftable = support.strides[-1] == 1 and (scaling.unit is None or not scaling.weights[-1])
    grid = Grid(support, scaling, heads[np.lexsort(-exponents.T[::-1])], factors.centre() if shiftable else 0)
    return Ansatz(problem.frame, grid, factors, multipliers, degree, limit, splitting)


def _witnesses(box: BlackBox, primes: Iterator[int]) -> list[int]:
    """The primes that degrees are measured with. A second shows the terms that the first divides.

    A costly box gets one. If that hides a degree, which is next to impossible, the run ends in an error.
    """
    return list(itertools.islice(primes, 1 if sum(box.cost) > _COSTLY else 2))


def _limit(problem: Problem, bound: int, source: random.Random) -> tuple[Factors, int]:
    """Pivots vanish at the fixed values. The denominators for generic values tell if that is a pole."""
    box = problem.box
    primes = (prime for prime, _ in usable_primes(box, bound - 2**31))
    witnesses = _witnesses(box, primes)
    factors, degree = find_factors(box, np.array(problem.weights, np.int64), primes, source)
    moved = np.array([[v in problem.at for v in range(box.variables)]])
    numerators = Numerators(box, factors.products(box.variables, bound))
    degrees = measure_degrees(numerators, moved, degree, witnesses, source)
    for terms, powers in zip(factors.polynomials, factors.powers.T, strict=True):
        if powers.max() > 0 and substitute(terms.to_flint(), problem.at)[0].is_zero():
            raise Pole(terms.to_flint(), int(np.argmax(powers > 0)))
    return factors, max(0, int(np.max(degrees)))


def specialised(
    problem: Problem, limit: tuple[Factors, int] | None, splitting: Splitting | None = None
) -> BlackBox:
    """The box in the free variables."""
    box = problem.box
    if limit is not None:
        both = limit[0], limit[0].inverse
        multipliers, divisors = (factors.products(box.variables, problem.seed) for factors in both)
        box = Limit(Numerators(box, multipliers), divisors, sorted(problem.at), limit[1])
    box = Fixed(box, problem.at) if problem.at or not box.variables else box
    return splitting.parts(box) if splitting else box
