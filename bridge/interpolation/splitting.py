"""Which outputs are too long for one numerator, and how they become sums of partial fractions."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.black_box import BlackBox
from ibpbridge.algebra.elimination import ends_of
from ibpbridge.algebra.modular import seeded
from ibpbridge.errors import ReductionError, Unlucky
from ibpbridge.interpolation.ansatz import Ansatz, Problem, Shape, find_shape, specialised, usable_primes
from ibpbridge.interpolation.boxes import Numerators
from ibpbridge.interpolation.coefficient import Coefficient, Coefficients
from ibpbridge.interpolation.denominators import highest_degree
from ibpbridge.interpolation.factors import Factors
from ibpbridge.interpolation.fractions import Splitting
from ibpbridge.interpolation.grid import measure_degrees
from ibpbridge.interpolation.kernels import Residues
from ibpbridge.interpolation.reconstruction import values_at
from ibpbridge.interpolation.rounds import first_round, sizes_of, summing_groups
from ibpbridge.interpolation.schedule import Agenda, Budget, Round, Sample, Summing

_SHORT = 16  # an output stays whole if so many times its length is still not too long
_TRIED_OUTPUTS = 4  # the longest ones choose the variable
_MOST_FRACTIONS = 100  # of one output; each costs a probe at every point of every line
_HIGHEST_RESULTANTS = 3000  # their degrees, added up
_CHECKED_TERM = 150  # nanoseconds


@dataclass(frozen=True, eq=False)
class Divided(Ansatz):
    """The ansatz of the parts. `poles` are the true factors of the long outputs, and `check` their values."""

    poles: Factors
    check: Sample


def plan_fractions(
    problem: Problem, shape: Shape, budget: Budget
) -> tuple[Divided, Round, Agenda, list[Summing]] | None:
    """The first round for the partial fractions, if some numerator is too long and they take fewer probes."""
    sizes = shape.support.estimated_sizes(budget.longest // _SHORT)
    # A fraction may have a pole modulo the modulus that the sum has not.
    if problem.modulus or sizes.max() <= budget.longest or not shape.factors.polynomials:
        return None
    box, long = specialised(problem, shape.limit), np.flatnonzero(sizes > budget.longest // _SHORT)
    prime, (point, values) = next(usable_primes(box.select(long), problem.ceiling // 4))
    try:
        if (splitting := _best_splitting(box, shape, long, sizes, prime)) is None:
            return None
        parts = find_shape(problem, splitting)
    except (ReductionError, Unlucky):
        return None
    ansatz, round, agenda = first_round(problem, parts, budget)
    ends = ends_of(np.append(np.ones(len(splitting.short), np.int64), splitting.present.sum(axis=1)))
    terms = np.add.reduceat(sizes_of(ansatz.grid, agenda.outputs), ends[:-1])
    divided = Divided(**vars(ansatz), poles=shape.factors.select(long), check=Sample(prime, point, values))
    return divided, round, agenda, summing_groups(ends, terms, terms * _CHECKED_TERM, budget)


def _best_splitting(
    box: BlackBox, shape: Shape, long: Residues, sizes: NDArray[np.float64], prime: int
) -> Splitting | None:
    """Probes are counted as if every monomial up to the total degree were there."""
    source, short = seeded("splitting"), np.setdiff1d(np.arange(box.outputs), long)
    numerators, singles = Numerators(box, shape.multipliers).select(long), np.eye(box.variables, dtype=bool)
    degrees = measure_degrees(numerators, singles, shape.degree, [prime], source)[1].astype(np.int64)
    active = np.flatnonzero(degrees.max(axis=0) > 0)
    dimensions = len(active) - (shape.scaling.unit is not None)

    def splitting(variable: int, short: Residues, places: Residues) -> Splitting:
        own = long[places]
        return Splitting.of(variable, short, own, shape.factors.select(own), degrees[places, variable])

    tried = np.argsort(-sizes[long], kind="stable")[:_TRIED_OUTPUTS]
    probes: dict[int | None, int] = {None: math.comb(shape.degree + dimensions, dimensions)}
    for variable in active[active < box.variables - 1].tolist():
        if 0 < _resultants(shape.factors.select(long[tried]), variable) <= _HIGHEST_RESULTANTS:
            trial = splitting(variable, short[:0], tried)
            if trial.present.sum(axis=1).max() <= _MOST_FRACTIONS:
                degree = highest_degree(trial.parts(box), prime, source)
                probes[variable] = int(trial.nodes.max()) * math.comb(degree + dimensions - 1, dimensions - 1)
    best = min(probes, key=probes.__getitem__)
    return None if best is None else splitting(best, short, np.arange(len(long)))


def _resultants(factors: Factors, variable: int) -> int:
    """A bound on the degree of the spurious poles that the fractions have together."""
    poles = [
        (int(terms.exponents[:, variable].max()), int(terms.exponents.sum(axis=1).max()), power)
        for terms, power in zip(factors.polynomials, factors.powers.max(axis=0).tolist(), strict=True)
        if power > 0 and terms.exponents[:, variable].any()
    ]
    return sum(
        (m * other + n * degree - m * n) * (j + k - 1)
        for (m, degree, j), (n, other, k) in itertools.combinations(poles, 2)
    )


def sums_of_group(divided: Divided, group: Summing, stored: Iterable[Coefficients]) -> Coefficients:
    """From the parts that are not 0. A long output is its true denominator, and then its fractions."""
    splitting, frame = divided.splitting, divided.frame
    assert splitting is not None
    parts = Coefficients.joined(list(stored))
    parts = parts.select(np.argsort(parts.outputs))
    first = int(np.searchsorted(parts.outputs, len(splitting.short)))
    short, parts = parts.select(np.arange(first)), parts.select(np.arange(first, len(parts)))
    found = [replace(short, outputs=splitting.short[short.outputs])]
    wanted = np.arange(max(0, group.start - len(splitting.short)), group.stop - len(splitting.short))
    owners, columns = np.array(np.nonzero(splitting.present))[:, parts.outputs - len(splitting.short)]
    totals, check = np.zeros(len(splitting.long), object), divided.check
    if len(parts):
        fractions = splitting.fractions.select(columns).placed(frame.free, frame.variables)
        parts = replace(parts, outputs=splitting.long[owners]).times(*fractions)
        np.add.at(totals, owners, values_at(parts, frame.placed(check.point), check.prime).astype(object))
        one = Coefficient.one(frame.variables)
        poles = replace(divided.poles, powers=divided.poles.powers.clip(0)).select(wanted)
        ones = Coefficients.of(dict.fromkeys(splitting.long[wanted].tolist(), one))
        found += [ones.times(*poles.placed(frame.free, frame.variables)), parts]
    if (totals[wanted] % check.prime != check.values[wanted]).any():
        raise ReductionError("a sum of partial fractions differs from the trace at a fresh point")
    return Coefficients.joined(found)
