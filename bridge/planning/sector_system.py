"""The identities of one sector on its maximal cut, eliminated as they are added.

An integral's column is computed, not looked up: shells follow Laporta's order, and within a shell the dots,
and then the numerators, are ranked as monomials. So no row is sorted or hashed, and none is eliminated twice.
"""

from bisect import bisect
from collections.abc import Iterable, Sequence
from functools import cache
from math import comb
from typing import NamedTuple, TypeAlias

import numpy as np

from ibpbridge.algebra.compiled import compiled
from ibpbridge.algebra.elimination import Echelon, Integers, Rows, ends_of
from ibpbridge.errors import ReductionError, Unlucky
from ibpbridge.family.job import Sector
from ibpbridge.family.keys import as_array, exponents_of, mask_of, shells_of
from ibpbridge.family.sectors import sector_text
from ibpbridge.planning.operators import NumericFamily, Operators

Shell: TypeAlias = tuple[int, int]  # the integrals of a sector with exactly so many dots and numerators

MOST_COLUMNS = 200_000_000


@compiled
def _entries(
    seeds: Integers,
    picks: Integers,
    operators: Operators,
    dimension: int,
    prime: int,
    sector: int,
    inside: bool,
    starts: Integers,
    binomials: Integers,
    ends: Integers,
    found: Integers,
) -> None:
    """Row r is operator `picks[r, 1]` on seed `picks[r, 0]`. `found` gets the (column, value, term) of each
    entry in the sector, or else the (sector, value, term) of each one outside it.
    """
    size, count, shifts, coefficients = seeds.shape[1], 0, operators.shifts, operators.coefficients
    for row in range(len(picks)):
        seed = picks[row, 0]
        for term in range(operators.ends[picks[row, 1]], operators.ends[picks[row, 1] + 1]):
            own, value = 0, coefficients[term, size] + coefficients[term, size + 1] * dimension
            for k in range(size):
                own |= (seeds[seed, k] + shifts[term, k] > 0) << k
                value += coefficients[term, k] * seeds[seed, k]
            if (own == sector) != inside or not value % prime:
                continue
            if inside:  # binomials[t, k] counts the monomials of degree t in k + 1 variables
                dots = rank = lines = others = dots_place = rank_place = 0
                for k in range(size):
                    index = seeds[seed, k] + shifts[term, k]
                    if index > 0:
                        dots_place += binomials[dots + index - 1, lines] - binomials[dots, lines]
                        dots, lines = dots + index - 1, lines + 1
                    else:
                        rank_place += binomials[rank - index, others] - binomials[rank, others]
                        rank, others = rank - index, others + 1
                own = starts[dots, rank] + dots_place * binomials[rank, max(others - 1, 0)] + rank_place
            found[0, count], found[1, count], found[2, count] = own, value % prime, term
            count += 1
        ends[row + 1] = count


@cache
def _binomials(degree: int, size: int) -> Integers:
    return np.array([[min(comb(t + k, k), 2**62) for k in range(size)] for t in range(degree + 1)], np.int64)


def _ways(places: int, total: int) -> int:
    return comb(places + total - 1, total) if places else int(not total)


def all_picks(seeds: int, operators: int) -> Integers:
    """Every operator on every seed."""
    return np.column_stack(np.divmod(np.arange(seeds * operators), max(operators, 1)))


class Batch(NamedTuple):
    """Operators on seeds. Each operator has a length, and the rows of shorter ones are preferred."""

    seeds: Integers
    operators: Operators
    lengths: Integers


class SectorSystem:
    """The `masters`, if they are known, get the first columns. `origins` has (batch, seed, operator) for each
    independent row.
    """

    def __init__(self, family: NumericFamily, sector: Sector, masters: Sequence[Sequence[int]] = ()) -> None:
        self.family, self.sector, self.size = family, sector, family.family.size
        self.masters = as_array(masters, self.size)
        self.echelon = Echelon(Rows.of([]), len(masters), family.prime)
        self.batches: list[Batch] = []
        self.origins = np.zeros((0, 3), np.int64)
        self._shells: list[Shell] = []
        self._edges = [len(masters)]
        self._starts = np.zeros((1, 1), np.int64)
        self._master_places = np.zeros(0, np.int64)
        self._identity = Operators(
            np.array([0, 1]),
            np.zeros((1, self.size), np.int64),
            np.eye(1, self.size + 2, self.size, np.int64),
        )
        self.reserve(shells_of(self.masters))

    def reserve(self, shells: Iterable[Shell]) -> None:
        """Makes columns for these shells and all below them."""
        fresh = {
            (d, r)
            for dots, rank in set(shells).difference(self._shells)
            for d in range(dots + 1)
            for r in range(rank + 1)
        }
        if not fresh:
            return
        lines, before, edges = self.sector.bit_count(), self._shells, self._edges
        self._shells = sorted(fresh.union(before))
        sizes = [_ways(lines, dots) * _ways(self.size - lines, rank) for dots, rank in self._shells]
        if sum(sizes) > MOST_COLUMNS:
            dots, rank = np.max(self._shells, axis=0)
            raise ReductionError(
                f"{dots} dots and rank {rank} need over {MOST_COLUMNS:,} integrals in the sector with lines "
                f"{sector_text(self.sector)}; ask for lower indices"
            )
        self._edges = (len(self.masters) + ends_of(np.array(sizes, np.int64))).tolist()
        self._starts = np.zeros(np.max(self._shells, axis=0) + 1, np.int64)
        self._starts[tuple(np.transpose(self._shells))] = self._edges[:-1]
        moves = [0, *(self._starts[shell] - edge for shell, edge in zip(before, edges, strict=False))]
        self.echelon.renumber(np.arange(edges[-1]) + np.repeat(moves, np.diff([0, *edges])), self._edges[-1])
        self._column = np.arange(self._edges[-1])
        self._column[self.columns(self.masters)] = np.arange(len(self.masters))

    def entries(
        self, seeds: Integers, picks: Integers, operators: Operators, inside: bool = True
    ) -> tuple[Rows, Integers]:
        """The rows, and the operator's term for each entry. Outside the sector, sectors stand for columns."""
        ends = np.zeros(len(picks) + 1, np.int64)
        found = np.empty((3, int(np.diff(operators.ends)[picks[:, 1]].sum())), np.int64)
        binomials, family = _binomials(max(self._starts.shape), self.size), self.family
        _entries(
            seeds,
            picks,
            operators,
            family.dimension,
            family.prime,
            self.sector,
            inside,
            self._starts,
            binomials,
            ends,
            found,
        )
        columns, values, terms = found[:, : ends[-1]]
        return Rows(ends, self._column[columns] if inside else columns, values), terms

    def columns(self, integrals: Integers) -> Integers:
        """Their shells must have been reserved."""
        return self.entries(integrals, all_picks(len(integrals), 1), self._identity)[0].columns

    def shell_of(self, column: int) -> Shell:
        return self._shells[bisect(self._edges, column) - 1]

    def integrals(self, columns: Integers) -> Integers:
        """Of columns that are not the masters'."""
        found = np.empty((len(columns), self.size), np.int64)
        shells = np.searchsorted(self._edges, columns, "right") - 1
        for shell in np.flatnonzero(np.bincount(shells)).tolist():
            (dots, rank), own = self._shells[shell], np.flatnonzero(shells == shell)
            lowered = exponents_of(~self.sector, self.size, rank)
            first, second = np.divmod(columns[own] - self._edges[shell], len(lowered))
            found[own] = exponents_of(self.sector, self.size, dots)[first] - lowered[second]
        return found + mask_of(self.sector, self.size)

    def add(self, batches: Sequence[Batch]) -> None:
        """Every shell that their terms reach must have been reserved."""
        origins, parts, lengths = [], [], []
        for number, batch in enumerate(batches, len(self.batches)):
            picks = all_picks(len(batch.seeds), batch.operators.height)
            origins.append(np.column_stack([np.full(len(picks), number), picks]))
            parts.append(self.entries(batch.seeds, picks, batch.operators)[0])
            lengths.append(batch.lengths[picks[:, 1]])
        self.batches += batches
        order = np.argsort(np.concatenate(lengths), kind="stable")
        independent = order[self.echelon.add(Rows.stacked(parts).take(order))]
        self.origins = np.concatenate([self.origins, np.concatenate(origins)[independent]])

    def determined(self, rows: Integers) -> Integers:
        """As many integrals as these independent rows, which the rows determine."""
        origins, parts = self.origins[rows], []
        for number in np.unique(origins[:, 0]).tolist():
            seeds, operators, _ = self.batches[number]
            parts.append(self.entries(seeds, origins[origins[:, 0] == number, 1:], operators)[0])
        pivots = Echelon(Rows.stacked(parts), self._edges[-1], self.family.prime).pivots
        if pivots.min() < len(self.masters):
            raise Unlucky(f"the sector with lines {sector_text(self.sector)} has fewer masters than counted")
        return self.integrals(pivots)


def warm_up() -> None:
    """Loads the compiled code, so that forked processes inherit it."""
    Echelon(Rows.of([{0: 1}]), 1, 3).needed([0])
    vector, matrix = np.zeros(1, np.int64), np.zeros((0, 2), np.int64)
    _entries(matrix, matrix, Operators(vector, matrix, matrix), 0, 3, 0, True, matrix, matrix, vector, matrix)
