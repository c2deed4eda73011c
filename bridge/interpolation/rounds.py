"""A round is some more primes for the outputs that have not lifted yet, cut into pieces of known cost."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.black_box import LARGEST_PRIME, SMALLEST_PRIME
from ibpbridge.algebra.modular import seeded
from ibpbridge.errors import ReductionError
from ibpbridge.interpolation.ansatz import Ansatz, Problem, usable_primes
from ibpbridge.interpolation.boxes import good_point
from ibpbridge.interpolation.lifting import MAX_PRIMES
from ibpbridge.interpolation.schedule import (
    INTERPOLATED_TERM,
    LIFTED_OUTPUT,
    LIFTED_TERM,
    MULTIPLICATION,
    PROBED_TERM,
    Budget,
    Round,
)


def first_round(problem: Problem, ansatz: Ansatz, budget: Budget) -> Round:
    """Outputs of like size share a group, so that small ones are not swept over a large grid."""
    spans, run_terms, sizes = ansatz.support.spans(ansatz.heads, range(problem.box.outputs))
    order = np.argsort(-sizes, kind="stable")
    edges = _edges(sizes[order] * INTERPOLATED_TERM, budget.group)
    groups = [order[start:stop].tolist() for start, stop in itertools.pairwise(edges)]
    return _round(problem, ansatz, budget, groups, (spans, run_terms, sizes[order]), None)


def next_round(problem: Problem, ansatz: Ansatz, budget: Budget, last: Round, left: Sequence[int]) -> Round:
    """More primes for the outputs that are `left`."""
    if last.earlier_primes >= MAX_PRIMES:
        raise ReductionError(f"a coefficient has numbers too large for {MAX_PRIMES} primes; use --modulus")
    still = set(left)
    groups = [[i for i in group if i in still] for group in last.groups]
    counts = ansatz.support.spans(ansatz.heads, [i for group in groups for i in group])
    return _round(problem, ansatz, budget, groups, counts, last)


def _round(
    problem: Problem,
    ansatz: Ansatz,
    budget: Budget,
    groups: list[list[int]],
    counts: tuple[NDArray[np.int64], ...],
    last: Round | None,
) -> Round:
    """`counts` are the `Support.spans` of the groups' outputs."""
    box = ansatz.numerators(problem)
    outputs = [output for group in groups for output in group]
    spans, run_terms, sizes = counts
    per_run, per_point = (box.select(outputs) if last and sizes.sum() > 10**5 else box).cost
    exact = ((spans > 0) * per_run + spans * per_point) * MULTIPLICATION + run_terms * PROBED_TERM
    costs = exact.astype(np.int64)
    per_prime = int(costs.sum()) + int(sizes.sum()) * (INTERPOLATED_TERM + LIFTED_TERM)
    cheap = per_prime < len(outputs) * LIFTED_OUTPUT

    number, earlier = (last.number + 1, last.earlier_primes + len(last.primes)) if last else (0, 0)
    modulus, direct = problem.modulus or 0, None
    if last is None and SMALLEST_PRIME < modulus < LARGEST_PRIME:
        direct = good_point(box, modulus, seeded("point", modulus))
    if direct:
        check = modulus, direct
        found = [check]
    else:
        count = max(1, earlier if cheap else earlier // 3)
        found = list(
            itertools.islice(usable_primes(box, last.primes[-1] if last else problem.ceiling), count)
        )
        check = next(usable_primes(box, problem.ceiling // 2 - number * 2**20))

    edges = _edges(costs * len(found), budget.slice)
    size_of = dict(zip(outputs, sizes.tolist(), strict=True))
    return Round(
        number,
        [prime for prime, _ in found],
        earlier,
        direct is not None,
        cheap,
        groups,
        [sum(size_of[output] for output in group) for group in groups],
        [
            [start, stop, *(int(array[start:stop].sum()) for array in (spans, run_terms, costs))]
            for start, stop in itertools.pairwise(edges)
            if spans[start:stop].any()
        ],
        _sample(*found[0]),
        _sample(*check),
        int(per_run + per_point),
        int(spans.sum()) * len(found),
        per_prime * len(found) / 1e9,
    )


def _sample(prime: int, found: Any) -> list[Any]:
    return [prime, found[0].tolist(), found[1].tolist()]


def _edges(nanoseconds: NDArray[np.int64], seconds: float) -> list[int]:
    """Cuts a sequence into pieces of about equal cost, none much above `seconds` unless it is one item."""
    ends = np.cumsum(nanoseconds)
    total = int(ends[-1]) if len(ends) else 0
    pieces = min(len(ends), total // max(1, int(seconds * 1e9)) + 1)
    inner = np.searchsorted(ends, [total * k // pieces for k in range(1, pieces)]) + 1
    return sorted({0, *inner.tolist(), len(ends)})
