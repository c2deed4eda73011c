"""Outputs that are sums are interpolated term by term and then added, where that is cheaper."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ibpbridge.errors import ReductionError
from ibpbridge.interpolation.addition import added
from ibpbridge.interpolation.ansatz import Ansatz, Problem, find_shape
from ibpbridge.interpolation.coefficient import Coefficients, Pole
from ibpbridge.interpolation.factors import Factors
from ibpbridge.interpolation.kernels import Residues
from ibpbridge.interpolation.reconstruction import values_at
from ibpbridge.interpolation.rounds import first_round, sizes_of, summing_groups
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
        plan = first_round(own := replace(problem, box=parts), find_shape(own), budget)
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
    sums = Sums(parts, ends, ansatz.factors, agenda.check, problem.ceiling)
    return Summed(**vars(plan[0]), sums=sums), plan[1], plan[2], summing_groups(ends, sizes, costs, budget)


def add_group(summed: Summed, group: Summing, stored: Iterable[Coefficients]) -> Coefficients:
    """`stored` has the group's parts that are not 0."""
    sums, frame = summed.sums, summed.frame
    parts = Coefficients.joined(list(stored))
    parts = parts.select(np.argsort(parts.outputs))
    owners = np.searchsorted(sums.ends, parts.outputs, "right") - 1
    counts = np.diff(sums.ends)
    single = np.flatnonzero(counts[owners] == 1)
    found = [replace(parts.select(single), outputs=owners[single])]
    factors, above = sums.factors.inverse.placed(frame.free, frame.variables)
    point, prime = frame.placed(sums.check.point), sums.check.prime
    for output in (group.start + np.flatnonzero(counts[group.start : group.stop] > 1)).tolist():
        own = parts.select(np.arange(*np.searchsorted(owners, [output, output + 1])))
        powers = zip(factors, above[output].tolist(), strict=True)
        poles = {str(factor): power for factor, power in powers if power > 0}
        for spare in _SPARE_BITS:
            total = added(own, output, poles, sums.ceiling, spare) if len(own) else own
            value = values_at(total.times(factors, above[[output]]), point, prime)[0] if len(total) else 0
            if value == sums.check.values[output]:
                found.append(total)
                break
        else:
            raise ReductionError("the sum of an amplitude's terms differs from the trace at a fresh point")
    return Coefficients.joined(found)
