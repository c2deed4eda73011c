"""Which rules a run can afford to check, and on which cuts. All costs are operation counts."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import zip_longest
from random import Random
from typing import Any

import numpy as np

from ibpbridge.family.family import Family
from ibpbridge.family.job import Sector
from ibpbridge.family.sectors import by_size, contains
from ibpbridge.results.result import Result
from ibpbridge.verification.seeds import WIDTHS, Seeds, Shell

# An operation is one term of the elimination, about ten nanoseconds.
EQUATION = 500  # with the narrower systems that come before it
COEFFICIENT = 1_000  # to read and evaluate one
TERM = 10  # more, for each term of its numerator
_LEAST = 30_000_000  # what any run may spend
_RUN_PER_COEFFICIENT = 10_000  # what a run spends at least
_RUN_PER_TERM = 200
_MOST_CANDIDATES = 4_000
_MOST_TRIES = 60
_MOST_FOR_ONE_ROW = 500_000  # equations


def allowance(result: Result) -> int:
    """A tenth of what it took to find the stored functions, and no less than about a third of a second."""
    return allowance_of(result.coefficient_count, result.statistics.terms)


def allowance_of(coefficients: int, terms: int) -> int:
    """`allowance`, for a result of this size."""
    return _LEAST + (_RUN_PER_COEFFICIENT * coefficients + _RUN_PER_TERM * terms) // 10


def candidate_rows(result: Result, random: Random) -> list[int]:
    """All rows, or of a long table the sums, the hardest integrals and a random choice."""
    targets = result.targets
    if len(targets) <= _MOST_CANDIDATES:
        return list(range(len(targets)))
    counts = np.diff(result.stored.index.starts)  # most rules of a range may be 0, so those are drawn apart
    filled, empty = np.flatnonzero(counts).tolist(), np.flatnonzero(counts == 0).tolist()
    chosen: set[int] = set()
    for rows, most in (filled, _MOST_CANDIDATES), (empty, _MOST_CANDIDATES // 4):
        chosen.update(random.sample(rows, min(len(rows), most)))
    if result.layout.variables is None:
        sums = {row for row, target in enumerate(targets) if not isinstance(target, tuple)}
        chosen.update(sorted(sums)[:_MOST_CANDIDATES])
        if integrals := [row for row in filled if row not in sums]:
            own: list[Any] = [getattr(targets[row], "indices", targets[row]) for row in integrals]
            indices = np.array(list(zip_longest(*own, fillvalue=0)), np.int16).T
            order = np.lexsort((np.abs(indices).sum(axis=1), (indices > 0).sum(axis=1)))
            chosen.update(integrals[k] for k in order[-_MOST_CANDIDATES // 20 :])
    return sorted(chosen)


def hardness(shells: frozenset[Shell]) -> tuple[int, int]:
    """The most lines, and then the most dots and numerators, of a row's integrals."""
    return max(((sector.bit_count(), dots + rank) for sector, dots, rank in shells), default=(0, 0))


def equation_count(family: Family, sectors: Sequence[Sector], shells: Mapping[int, frozenset[Shell]]) -> int:
    """Of the usual seeds for all these rows."""
    return Seeds(family, sectors, WIDTHS[1]).reach(frozenset().union(*shells.values())).equations


def affordable_rows(
    family: Family,
    sectors: Sequence[Sector],
    shells: Mapping[int, frozenset[Shell]],
    equations: int,
    random: Random,
) -> list[int]:
    """Rows that do not vanish in these sectors, and need about these many equations.

    The highest sector comes first, from hard to easy; then other rows at random. If none fits, the easiest is
    taken anyway, unless it is out of reach.
    """
    alive, kinds = set(sectors), dict[frozenset[Shell], list[int]]()
    for row, each in shells.items():
        if kind := frozenset(shell for shell in each if shell[0] in alive):
            kinds.setdefault(kind, []).append(row)
    ranked = sorted(kinds, key=hardness, reverse=True)
    top = [kind for kind in ranked if hardness(kind)[0] == hardness(ranked[0])[0]]
    tried = top[:: 1 + 3 * len(top) // _MOST_TRIES] + random.sample(ranked, min(len(ranked), _MOST_TRIES))
    seeds = Seeds(family, sectors, WIDTHS[1])
    for kind in tried + ranked[-1:]:
        if not all(map(seeds.covers, kind)):
            before = seeds.ranks
            if seeds.reach(kind).equations > equations:
                seeds.ranks = before
    fitting = [kind for kind in ranked if all(map(seeds.covers, kind))]
    fitting = fitting or [kind for kind in ranked[-1:] if seeds.reach(kind).equations <= _MOST_FOR_ONE_ROW]
    return [row for kind in fitting for row in kinds[kind]]


def cuts_below(top: Sector, master_sectors: Sequence[Sector], random: Random) -> Iterator[Sector]:
    """Sectors of masters, each with fewer lines than the one before; then the rest, at random."""
    below = [sector for sector in by_size(set(master_sectors)) if contains(top, sector)]
    random.shuffle(below)
    firsts = {sector.bit_count(): sector for sector in below}
    yield from (firsts[lines] for lines in sorted(firsts, reverse=True))
    yield from (sector for sector in below if sector not in firsts.values())
