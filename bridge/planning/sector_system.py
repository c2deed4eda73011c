"""The identities of one sector on its maximal cut, eliminated as they are added.

Only integrals that occur have a column. New ones are sorted in, so no row is eliminated twice.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ibpbridge.algebra.compiled import in_place
from ibpbridge.algebra.elimination import Echelon, Integers, Rows
from ibpbridge.algebra.hashing import distinct
from ibpbridge.errors import Unlucky
from ibpbridge.family.job import Integral, Sector
from ibpbridge.family.keys import as_array, keys_of, laporta_order
from ibpbridge.family.sectors import sector_text
from ibpbridge.intersection.interface import Vectors
from ibpbridge.planning.numerators import Numerators
from ibpbridge.planning.operators import NumericFamily, Operators


@in_place
def _entries(
    seeds: Integers,
    picks: Integers,
    term_ends: Integers,
    constants: Integers,
    factors: Rows,
    lowering: Rows,
    prime: int,
    inside: bool,
    ends: Integers,
    found: Integers,
) -> None:
    """Row r is operator `picks[r, 1]` on seed `picks[r, 0]`. `found` gets the (lost lines, value, term) of
    each entry inside the sector, or else of each one outside it.

    A term has a constant, `factors` of the indices, and the shifts by which it is `lowering` lines.
    """
    count = 0
    for row in range(len(picks)):
        seed = picks[row, 0]
        for term in range(term_ends[picks[row, 1]], term_ends[picks[row, 1] + 1]):
            lost, value = 0, constants[term]
            for at in range(lowering.ends[term], lowering.ends[term + 1]):
                lost |= (seeds[seed, lowering.columns[at]] + lowering.values[at] <= 0) << lowering.columns[at]
            if (lost == 0) != inside:
                continue
            for at in range(factors.ends[term], factors.ends[term + 1]):
                value += factors.values[at] * seeds[seed, factors.columns[at]]
            if value and value % prime:
                found[0, count], found[1, count], found[2, count] = lost, value % prime, term
                count += 1
        ends[row + 1] = count


class Action:
    """Operators, ready for the seeds of one sector."""

    def __init__(self, family: NumericFamily, sector: Sector, operators: Operators) -> None:
        self.operators, self._prime, (_, shifts, factors) = operators, family.prime, operators
        self.lengths = np.diff(operators.ends)
        self._constants = (factors[:, -2] + factors[:, -1] * family.dimension) % family.prime
        self._factors = Rows.of_array(factors[:, :-2])
        self._lowering = Rows.of_array(np.minimum(shifts, 0) * (sector >> np.arange(shifts.shape[1]) & 1))

    def entries(self, seeds: Integers, picks: Integers, inside: bool = True) -> tuple[Rows, Integers]:
        """The rows, with the lines that an entry has lost in place of its column, and each entry's term."""
        ends = np.zeros(len(picks) + 1, np.int64)
        found = np.empty((3, int(self.lengths[picks[:, 1]].sum())), np.int64)
        parts = self.operators.ends, self._constants, self._factors, self._lowering
        _entries(seeds, picks, *parts, self._prime, inside, ends, found)
        lost, values, terms = found[:, : ends[-1]]
        return Rows(ends, lost, values), terms


def all_picks(seeds: int, operators: int) -> Integers:
    """Every operator on every seed."""
    return np.column_stack(np.divmod(np.arange(seeds * operators), max(operators, 1)))


@dataclass(frozen=True, eq=False)
class Source:
    """Vectors of one sector, and their action on its maximal cut. Rows of shorter ones are preferred."""

    vectors: Vectors
    action: Action
    is_ordinary: bool

    @cached_property
    def lengths(self) -> Integers:
        return self.action.lengths if self.is_ordinary else np.diff(self.vectors.ends)


class Batch(NamedTuple):
    """All of a source's operators on these seeds. Rows of a lower `tier` are preferred to shorter ones."""

    seeds: Integers
    source: Source
    tier: int = 0


class Picked(NamedTuple):
    """Of some rows, those at the `places` are the source's `operators` on the `seeds`."""

    source: Source
    places: Integers
    seeds: Integers
    operators: Integers

    @property
    def picks(self) -> Integers:
        return np.column_stack([np.arange(len(self.seeds)), self.operators])


class SectorSystem:
    """`integrals` has one for each column: the `masters`, if they are known, and then Laporta's order.

    In a tube round `paths`, outer layers are eliminated first. Otherwise the edge, which nothing reduces,
    would fill every row.
    """

    def __init__(
        self,
        family: NumericFamily,
        sector: Sector,
        masters: Sequence[Integral] = (),
        paths: Integers | None = None,
    ) -> None:
        self.family, self.sector, self.size = family, sector, family.family.size
        self.numerators = Numerators(sector, self.size, paths)
        self.integrals = self.masters = as_array(masters, self.size)
        self.echelon = Echelon(Rows.of([]), len(masters), family.prime)
        self.row_count = 0
        self._keys = keys_of(self.masters)
        self._sources: dict[Source, int] = {}
        self._seeds = as_array((), self.size)
        self._origins = np.zeros((0, 3), np.int64)  # (source, seed, operator) of each independent row

    def _numbered(self, keys: Integers) -> tuple[Integers, Integers]:
        """Where the keys that have no column first stand, and columns that go on in that order."""
        known = len(self._keys)
        firsts, numbers = distinct(np.concatenate([self._keys, keys]), known)
        return firsts[known:] - known, numbers[known:]

    def _sort_in(self, fresh: Integers, columns: Integers) -> Integers:
        """Gives these integrals their columns, and returns the provisional `columns` as final ones."""
        if not len(fresh):
            return columns
        integrals, first = np.concatenate([self.integrals, fresh]), len(self.masters)
        order = laporta_order(integrals[first:], self.sector, self.numerators.widths(integrals[first:]))
        order = np.append(np.arange(first), first + order)
        moves = np.empty_like(order)
        moves[order] = np.arange(len(order))
        self.echelon.renumber(moves, len(order))
        self.integrals, self._keys = integrals[order], np.append(self._keys, keys_of(fresh))[order]
        return moves[columns]

    def columns(self, integrals: Integers) -> Integers:
        """They hold until other integrals or rows are added."""
        fresh, columns = self._numbered(keys_of(integrals))
        return self._sort_in(integrals[fresh], columns)

    def rows(self, action: Action, seeds: Integers, picks: Integers) -> tuple[Rows, Integers]:
        """With each entry's term. The columns hold until other integrals or rows are added."""
        return self._rows([(action, seeds, picks)])

    def _rows(self, parts: Sequence[tuple[Action, Integers, Integers]]) -> tuple[Rows, Integers]:
        """One part below the other. Terms are numbered through all parts."""
        matrices, seeds, shifts, terms = list[Rows](), list[Integers](), list[Integers](), list[Integers]()
        for action, own, picks in parts:
            rows, found = action.entries(own, picks)
            matrices.append(rows)
            terms.append(found + sum(map(len, shifts)))
            shifts.append(action.operators.shifts)
            seeds.append(own[picks[:, 0]])
        rows, (seed, shift, term) = Rows.stacked(matrices), map(np.concatenate, (seeds, shifts, terms))
        fresh, columns = self._numbered(np.repeat(keys_of(seed), np.diff(rows.ends)) + keys_of(shift)[term])
        integrals = seed[np.searchsorted(rows.ends, fresh, "right") - 1] + shift[term[fresh]]
        return rows._replace(columns=self._sort_in(integrals, columns)), term

    def add(self, batches: Sequence[Batch]) -> None:
        parts, origins, preferences, first = [], [], [], len(self._seeds)
        for seeds, source, tier in batches:
            picks = all_picks(len(seeds), source.action.operators.height)
            number = self._sources.setdefault(source, len(self._sources))
            parts.append((source.action, seeds, picks))
            origins.append(np.column_stack([np.full(len(picks), number), picks[:, 0] + first, picks[:, 1]]))
            preferences.append((tier << 32) + source.lengths[picks[:, 1]])
            first += len(seeds)
        self._seeds = np.concatenate([self._seeds, *(batch.seeds for batch in batches)])
        order = np.argsort(np.concatenate(preferences), kind="stable")
        independent = order[self.echelon.add(self._rows(parts)[0].take(order))]
        self._origins = np.concatenate([self._origins, np.concatenate(origins)[independent]])
        self.row_count += len(order)

    def picked(self, rows: Integers) -> Iterator[Picked]:
        """These independent rows, by source."""
        origins = self._origins[rows]
        for source, number in self._sources.items():
            if len(places := np.flatnonzero(origins[:, 0] == number)):
                yield Picked(source, places, self._seeds[origins[places, 1]], origins[places, 2])

    def determined(self, picked: Sequence[Picked]) -> tuple[Integers, int]:
        """As many integrals as these rows, which the rows determine, and the number of their entries."""
        rows, _ = self._rows([(part.source.action, part.seeds, part.picks) for part in picked])
        pivots = Echelon(rows, len(self.integrals), self.family.prime).pivots
        if pivots.min() < len(self.masters):
            raise Unlucky(f"the sector with lines {sector_text(self.sector)} has fewer masters than counted")
        return self.integrals[pivots], len(rows.columns)


def warm_up() -> None:
    """Loads the compiled code, so that forked processes inherit it."""
    rows = Rows.of([{0: 1}])
    Echelon(rows, 1, 3).needed([0])
    vector, matrix = np.zeros(1, np.int64), np.zeros((0, 2), np.int64)
    distinct(vector)
    _entries(matrix, matrix, vector, vector, rows, rows, 3, True, vector, matrix)
