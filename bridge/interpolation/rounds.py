"""A round is some more primes for the outputs that have not lifted yet, cut into pieces of known cost."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.black_box import LARGEST_PRIME, SMALLEST_PRIME, BlackBox
from ibpbridge.algebra.lanes import LANES
from ibpbridge.algebra.modular import seeded
from ibpbridge.errors import ReductionError
from ibpbridge.interpolation.ansatz import Ansatz, Problem, Shape, ansatz_of, usable_primes
from ibpbridge.interpolation.boxes import VALUES_AT_ONCE, good_point
from ibpbridge.interpolation.fractions import Splitting
from ibpbridge.interpolation.kernels import Residues
from ibpbridge.interpolation.lifting import MAX_PRIMES
from ibpbridge.interpolation.points import Grid
from ibpbridge.interpolation.schedule import (
    INTERPOLATED_TERM,
    LIFTED_TERM,
    MULTIPLICATION,
    PROBED_TERM,
    SOLVED_PAIR,
    SOLVED_TERM,
    Agenda,
    Budget,
    Group,
    Round,
    Sample,
    Slice,
    Summing,
)

_CHUNK = 2048  # points; cutting a trace down takes as long as a hundred probes
_LONGEST_CHUNK = 8192  # probes, where a point takes several
_CHUNK_COST = 10**7  # multiplications, below which no trace is worth cutting down
_SIGNED_OUTPUTS = 62
_COSTED_CHUNKS = 24
_CHEAP_PRIME = 10**7  # nanoseconds


def first_round(problem: Problem, shape: Shape, budget: Budget) -> tuple[Ansatz, Round, Agenda]:
    """On the grid or on a sequence, whichever is cheaper."""
    ansatz, floors, outputs = ansatz_of(problem, shape), shape.floors, np.arange(len(shape.floors))
    plans = [(ansatz, *plan_round(problem, ansatz, budget, outputs))]
    dense = plans[0][1]
    if dense.seconds > budget.whole_block / 2 and (sparse := ansatz.grid.sparse(floors, dense.primes[0])):
        ansatz = replace(ansatz, grid=sparse)
        plans.append((ansatz, *plan_round(problem, ansatz, budget, outputs)))
    return min(plans, key=lambda plan: plan[1].seconds)


def plan_round(
    problem: Problem, ansatz: Ansatz, budget: Budget, outputs: Residues, last: Round | None = None
) -> tuple[Round, Agenda]:
    """The first round, or the one after `last`, for these outputs in rising order."""
    number, earlier = (last.number + 1, last.earlier_primes + len(last.primes)) if last else (0, 0)
    if earlier >= MAX_PRIMES:
        raise ReductionError(f"a coefficient has numbers too large for {MAX_PRIMES} primes; use --modulus")
    box, grid = ansatz.numerators(problem), ansatz.grid
    box = box.select(outputs) if last else box
    runs, spans, terms, sizes, weights = _census(grid, outputs, ansatz.splitting)

    cheap = last is not None and last.seconds * 1e9 < _CHEAP_PRIME * len(last.primes)
    count = min(max(1, earlier if cheap else earlier // 3), MAX_PRIMES - earlier)
    modulus = problem.modulus or 0
    direct = last is None and SMALLEST_PRIME < modulus < LARGEST_PRIME
    if direct and (point := good_point(box, modulus, seeded("point", modulus))):
        witness = check = Sample(modulus, *point)
        primes = [modulus]
    else:
        found = usable_primes(box, last.primes[-1] if last else problem.ceiling)
        witness = _sample(next(found))
        primes = [witness.prime, *(prime for prime, _ in itertools.islice(found, count - 1))]
        check = _sample(next(usable_primes(box, problem.ceiling // 2 - number * 2**20)))

    points = min(_CHUNK, _LONGEST_CHUNK // int(weights.max(initial=1)))
    points = max(points, _CHUNK_COST // max(1, box.cost[1])) // len(primes)
    chunk = min(points * len(runs) // max(1, int(spans.sum())), VALUES_AT_ONCE // len(outputs))
    agenda = Agenda(outputs, runs.astype(np.int32), LANES * max(1, chunk // LANES), witness, check)
    slices = list(
        _slices(_chunk_costs(box, grid, agenda, spans, terms, weights), agenda, len(primes), budget)
    )

    groups = _groups(grid, outputs, sizes, len(primes), earlier + len(primes), budget)
    bundle = budget.fan_in if min(len(slices), len(groups)) > budget.fan_in else 1
    family = min(bundle, 1 + 2 * len(slices) // bundle)  # a gathering step holds about two groups' values
    nanoseconds = sum(each.nanoseconds for each in slices) + sum(g.interpolating + g.lifting for g in groups)
    counts = int(spans @ weights) * len(primes), nanoseconds / 1e9
    return Round(number, primes, earlier, check is witness, groups, slices, bundle, family, *counts), agenda


def _sample(found: tuple[int, Any]) -> Sample:
    return Sample(found[0], *found[1])


def sizes_of(grid: Grid, outputs: Residues) -> Residues:
    """The terms that each output's numerator may have."""
    return _census(grid, outputs).sizes


class _Census(NamedTuple):
    """The runs that some outputs need, with the points and terms of each; and the terms of each output."""

    runs: Residues
    spans: Residues
    terms: Residues
    sizes: Residues
    weights: Residues  # the probes that a point of each run takes


def _census(grid: Grid, outputs: Residues, splitting: Splitting | None = None) -> _Census:
    """The runs that fractions need come first, since they take several probes a point.

    Runs that about as many outputs need, and the same among the largest, become neighbours.
    """
    support, heads = grid.probed
    spans, terms, counts, signatures = np.zeros((4, len(heads)), np.int64)
    sizes, weights = np.zeros(len(outputs), np.int64), np.ones(len(heads), np.int64)
    nodes = splitting.probes[outputs] if splitting else None
    for runs, owners, lengths in support.cells(heads, outputs):
        if nodes is not None:
            np.maximum.at(weights, runs, nodes[owners])
        np.maximum.at(spans, runs, lengths)
        np.add.at(terms, runs, lengths)
        np.add.at(counts, runs, 1)
        np.add.at(sizes, owners, lengths)
    largest = outputs[np.argsort(sizes, kind="stable")[-_SIGNED_OUTPUTS:]]
    for runs, owners, _ in support.cells(heads, largest):
        np.add.at(signatures, runs, 1 << owners)
    order = np.lexsort([counts, signatures, np.frexp(counts)[1], weights > 1])[::-1]
    order = order[spans[order] > 0]
    return _Census(order, spans[order], terms[order], sizes, weights[order])


def _chunk_costs(
    box: BlackBox, grid: Grid, agenda: Agenda, spans: Residues, terms: Residues, weights: Residues
) -> Residues:
    """The probes, terms and nanoseconds of each chunk. The trace is cut down for a sample of them."""
    firsts = np.arange(0, len(spans), agenda.chunk)
    if not len(firsts):
        return np.zeros((3, 0), np.int64)
    points, terms = np.add.reduceat(spans, firsts), np.add.reduceat(terms, firsts)
    step = -(-len(firsts) // _COSTED_CHUNKS)
    (support, heads), costs = grid.probed, [box.cost]
    for first in firsts[step::step].tolist():
        cells = support.all_cells(heads[agenda.runs[first : first + agenda.chunk]], agenda.outputs)
        costs.append(box.select(np.flatnonzero(np.bincount(cells.owners))).cost)
    early, late = np.array(costs).repeat(step, axis=0)[: len(firsts)].T
    runs = np.diff(firsts, append=len(spans))
    nanoseconds = ((runs * early + points * late) * MULTIPLICATION).astype(np.int64) + terms * PROBED_TERM
    return np.array([np.add.reduceat(spans * weights, firsts), terms, nanoseconds])


def _slices(costs: Residues, agenda: Agenda, primes: int, budget: Budget) -> Iterator[Slice]:
    """Whole chunks. One that is too costly has its primes shared out. Two steps bring all slices together."""
    seconds = max(budget.slice, 2 * int(costs[2].sum()) * primes / 1e9 / budget.fan_in**2)
    for start, stop in itertools.pairwise(_edges_of(costs[2] * primes, seconds, costs.shape[1])):
        counts = costs[:, start:stop].sum(axis=1).tolist()
        parts = max(1, min(primes, round(counts[2] * primes / 1e9 / seconds)))
        runs = start * agenda.chunk, min(stop * agenda.chunk, len(agenda.runs))
        for first, end in itertools.pairwise(primes * k // parts for k in range(parts + 1)):
            yield Slice(*runs, first, end, *(count * (end - first) for count in counts))


def _groups(
    grid: Grid, outputs: Residues, sizes: Residues, fresh: int, total: int, budget: Budget
) -> list[Group]:
    """For so many `fresh` primes of the `total`. An output costs about as much as a few of its terms."""
    if grid.sequence is None:
        rates: Any = INTERPOLATED_TERM * (
            1 + np.count_nonzero(grid.support.bounds.max(axis=0)[: grid.heads.shape[1]])
        )
    else:
        rates = SOLVED_TERM + (SOLVED_PAIR * grid.sequence.counts[outputs]).astype(np.int64)
    costs = np.array(
        [sizes, (sizes + 8) * rates * fresh, (sizes + 8) * (LIFTED_TERM * total * (19 + total) // 20)]
    )
    edges = _edges_of(costs[1:].max(axis=0), budget.group, len(outputs))
    starts = [*outputs[edges[:-1]].tolist(), int(outputs[-1]) + 1]
    return list(map(Group, starts, starts[1:], *np.add.reduceat(costs, edges[:-1], axis=1).tolist()))


def summing_groups(ends: Residues, terms: Residues, nanoseconds: Residues, budget: Budget) -> list[Summing]:
    """Sum i has the parts from ends[i] to ends[i + 1], and these terms and costs."""
    edges = np.array(_edges_of(nanoseconds, budget.group, len(nanoseconds)))
    totals = np.add.reduceat([terms, nanoseconds], edges[:-1], axis=1)
    columns = edges[:-1], edges[1:], ends[edges[:-1]], ends[edges[1:]], *totals
    return list(map(Summing._make, np.column_stack(columns).tolist()))


def _edges_of(nanoseconds: NDArray[np.int64], seconds: float, most: int) -> list[int]:
    """Cuts a sequence into pieces of about equal cost, none much above `seconds` unless it is one item.

    Unless the whole is very small, their number is even, so that two workers finish together.
    """
    ends = np.cumsum(nanoseconds)
    total = int(ends[-1]) if len(ends) else 0
    pieces = min(most, 2 * math.ceil(total / (2e9 * seconds))) if total > 2e8 * seconds else 1
    middles = ends - nanoseconds // 2
    inner = np.searchsorted(middles, [total * k // pieces for k in range(1, pieces)])
    return sorted({0, *inner.tolist(), len(ends)})
