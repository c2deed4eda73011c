"""Outputs that are sums are interpolated term by term and then added, where that is cheaper."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ibpbridge.algebra.rational import residue
from ibpbridge.errors import ReductionError
from ibpbridge.interpolation.addition import added
from ibpbridge.interpolation.ansatz import Ansatz, Problem
from ibpbridge.interpolation.coefficient import Coefficients, Pole
from ibpbridge.interpolation.factors import Factors
from ibpbridge.interpolation.kernels import Residues, evaluate
from ibpbridge.interpolation.rounds import edges_of, first_round, sizes_of
from ibpbridge.interpolation.schedule import Agenda, Budget, Round, Sample, Summing
from ibpbridge.trace.program import Trace
from ibpbridge.trace.summands import split

_MOST_SUMS = 256  # the largest ones are taken apart
_ADDED_TERM, _ADDED_PART = 500, 500_000  # nanoseconds
_SPARE_BITS = 0, 100, 1000


@dataclass(frozen=True, eq=False)
class Sums:
    """Output i is the sum of the outputs of `parts` from ends[i] to ends[i + 1], and has these factors.

    `check` has the outputs' numerators over those.
    """

    parts: Trace
    ends: Residues
    factors: Factors
    check: Sample
    ceiling: int


@dataclass(frozen=True, eq=False)
class Summed(Ansatz):
    """The ansatz of the parts."""

    sums: Sums


def plan_sums(
    problem: Problem, whole: tuple[Ansatz, Round, Agenda], outputs: Residues, budget: Budget
) -> tuple[Summed, Round, Agenda, list[Summing]] | None:
    """The first round for the terms of these outputs, if that beats `whole`, the problem's own."""
    (ansatz, round, agenda), box = whole, problem.box
    if problem.modulus or not isinstance(box, Trace):  # a term may have a pole modulo it that the sum has not
        return None
    sizes = sizes_of(ansatz.grid, agenda.outputs)
    parts, ends = split(box, outputs[np.argsort(-sizes[outputs], kind="stable")[:_MOST_SUMS]])
    counts = np.diff(ends)
    costs = (sizes * _ADDED_TERM + counts * _ADDED_PART) * (counts > 1) + sizes * (_ADDED_TERM // 16)
    if parts.outputs == box.outputs or 2 * int(costs.sum()) > round.seconds * 1e9:
        return None
    try:
        plan = first_round(replace(problem, box=parts), budget)
    except (Pole, ReductionError):
        return None
    placed = [terms.placed(ansatz.frame.free, box.variables) for terms in plan[0].factors.polynomials]
    mixed = any(terms.exponents[:, -1].any() and terms.exponents[:, :-1].any() for terms in placed)
    poles = plan[0].factors.powers.astype(np.int64)
    spans = zip(placed, (poles.max(axis=0) - poles.min(axis=0)).tolist(), strict=True)
    highest = plan[0].degree + sum(span * int(terms.exponents.max()) for terms, span in spans)
    packed = (highest + 1) ** (len(ansatz.frame.free) - (box.variables - 1 in ansatz.frame.free)) < 2**62
    if mixed or not packed or plan[1].seconds + int(costs.sum()) / 1e9 > round.seconds:
        return None
    edges = edges_of(costs, budget.group, len(costs))
    groups = [
        Summing(
            start,
            stop,
            int(ends[start]),
            int(ends[stop]),
            int(sizes[start:stop].sum()),
            int(costs[start:stop].sum()),
        )
        for start, stop in itertools.pairwise(edges)
    ]
    sums = Sums(parts, ends, ansatz.factors, agenda.check, problem.ceiling)
    return Summed(**vars(plan[0]), sums=sums), plan[1], plan[2], groups


def add_group(summed: Summed, group: Summing, stored: Iterable[Coefficients]) -> Coefficients:
    """`stored` has the group's parts that are not 0."""
    sums, free = summed.sums, summed.frame.free
    parts = Coefficients.joined(list(stored))
    parts = parts.select(np.argsort(parts.outputs))
    owners = np.searchsorted(sums.ends, parts.outputs, "right") - 1
    counts = np.diff(sums.ends)
    single = np.flatnonzero(counts[owners] == 1)
    found = [replace(parts.select(single), outputs=owners[single])]
    factors = [terms.placed(free, sums.parts.variables).to_flint() for terms in sums.factors.polynomials]
    point, prime = np.zeros(sums.parts.variables, np.int64), sums.check.prime
    point[free] = sums.check.point[: len(free)]
    for output in (group.start + np.flatnonzero(counts[group.start : group.stop] > 1)).tolist():
        own = parts.select(np.arange(*np.searchsorted(owners, [output, output + 1])))
        powers = list(zip(factors, sums.factors.powers[output].tolist(), strict=True))
        poles = {str(factor): power for factor, power in powers if power > 0}
        for spare in _SPARE_BITS:
            total = added(own, output, poles, sums.ceiling, spare) if len(own) else own
            value = 0
            if len(total):
                coefficient = total.coefficient(0)
                value = int(evaluate(coefficient.numerator, total.ends, point[None], prime)[0, 0])
                value *= residue(coefficient.scale, prime)
                for factor, power in (*coefficient.factors, *powers):
                    value = value * pow(int(factor(*point.tolist())), power, prime) % prime
            if value % prime == sums.check.values[output]:
                found.append(total)
                break
        else:
            raise ReductionError("the sum of an amplitude's terms differs from the trace at a fresh point")
    return Coefficients.joined(found)
