"""Masters in which the coefficients of all sectors have low degrees.

A dot or a numerator on a master brings in the singularities of its subsectors, which no maximal cut shows.
With masses and many scales, that can triple the size of a table. So random sums of simple integrals of the
top sectors are reduced along one line in the kinematics, and masters are exchanged while that shrinks their
coefficients. The job's targets play no part, so all runs of a family have the same masters.
"""

from collections.abc import Sequence
from math import comb

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.compiled import compiled
from ibpbridge.algebra.elimination import Integers
from ibpbridge.algebra.modular import random_residues, seeded
from ibpbridge.algebra.residues import normal, times
from ibpbridge.errors import Unlucky
from ibpbridge.family.family import Family
from ibpbridge.family.job import Integral
from ibpbridge.family.keys import as_array, integrals_of, sectors_of
from ibpbridge.family.sectors import by_size, maximal, sector_of
from ibpbridge.trace.block_trace import TracedBlock

POINTS = 96  # on the line; they tell degrees apart up to half as much
GAIN = 0.99  # a smaller one is not worth a less usual master
SWEEPS = 3
_SAMPLES = ((0, 2), (1, 0))  # (dots, rank) of the integrals in each random sum


def worth_improving(family: Family, scales: int) -> bool:
    """With fewer scales, or no mass, the search was measured to gain nothing."""
    return scales > 2 and any(map(family.massive_lines, family.job.top_sectors))


class Choices:
    """`integrals` holds the candidates, which have up to one dot or numerator, and then each sample."""

    def __init__(self, family: Family, masters: Sequence[Integral]) -> None:
        size, sectors = family.size, by_size(set(map(sector_of, masters)))
        shells = [
            integrals_of(sector, size, *shell) for sector in sectors for shell in ((0, 0), (0, 1), (1, 0))
        ]
        parts = [np.concatenate([as_array((), size), *shells])]
        for shell in _SAMPLES:
            tops = (integrals_of(top, size, *shell) for top in maximal(family.sectors))
            parts.append(np.concatenate([as_array((), size), *tops]))
        self.candidates, self.integrals = parts[0], np.concatenate(parts)
        self.samples = np.split(np.arange(len(self.integrals)), np.cumsum(list(map(len, parts)))[:-1])[1:]


@compiled
def _degrees(tops: Integers, bottom: Integers, prime: int, degrees: Integers) -> None:
    """The larger degree of each fraction tops/bottom, which is given at 0, 1, 2, ...; `tops` is overwritten.

    Two pairs (P, Q) span all with P bottom = Q top at the nodes so far; only their defects at the later nodes
    are kept (Beckermann and Labahn). The fraction is the pair whose defect vanishes by itself.
    """
    reciprocal, count = 1.0 / prime, len(bottom)
    for entry in range(len(degrees)):
        lower, higher, degrees[entry] = tops[entry], bottom.copy(), count // 2
        for node in range(count - 1):
            if not (lower[node] or lower[node + 1]) or not (higher[node] or higher[node + 1]):
                degrees[entry] = node // 2
                break
            if not lower[node]:
                lower, higher = higher, lower
            pivot, factor = lower[node], prime - higher[node]
            for at in range(node + 1, count):
                total = times(pivot, higher[at], prime, reciprocal)
                higher[at] = normal(total + times(factor, lower[at], prime, reciprocal), prime)
                lower[at] = times(at - node, lower[at], prime, reciprocal)
            lower, higher = higher, lower


def line_degrees(tops: Integers, bottom: Integers, prime: int) -> Integers:
    """Of fractions with one denominator, whose values lie along the last axis."""
    degrees = np.empty(tops.shape[:-1], np.int64)
    _degrees(np.array(tops, order="C").reshape(-1, len(bottom)), bottom.copy(), prime, degrees.reshape(-1))
    return degrees


class _LineTable:
    """`values[row, master, point]`, for the candidates and then the sums.

    After the line come its first two points again, at another d.
    """

    def __init__(self, block: TracedBlock, choices: Choices, scales: int, prime: int) -> None:
        self.prime, self.count, source = prime, len(choices.candidates), seeded("masters", prime)
        base, direction = random_residues(source, prime, 2, block.trace.variables)
        points = (base + np.append(np.arange(POINTS), [0, 1])[:, None] * direction) % prime
        points[:POINTS, -1], points[POINTS:, -1] = base[-1], direction[-1]
        outputs = block.trace.evaluate(points, prime)
        if outputs.min(initial=0) < 0:
            raise Unlucky("a pivot vanishes on the line along which masters are compared")
        values = np.zeros((len(choices.integrals), block.entries[:, 1].max() + 1, len(points)), np.int64)
        values[tuple(block.entries.T)] = outputs.T[block.outputs]
        weights = random_residues(source, prime, len(values), 1, 1)
        sums = [(values[rows] * weights[rows] % prime).sum(axis=0) % prime for rows in choices.samples]
        self.values = np.concatenate([values[: self.count], sums])
        self._terms = np.array([comb(degree + scales, scales) for degree in range(POINTS)], float)
        self.sizes = self._sizes(self.values[self.count :], np.ones(POINTS, np.int64))

    def _sizes(self, tops: Integers, bottom: Integers) -> NDArray[np.float64]:
        """The terms that dense numerators of these fractions' degrees would have."""
        return self._terms[line_degrees(tops[..., :POINTS], bottom[:POINTS], self.prime)]

    def may_exchange(self, new: int, old: int) -> bool:
        """The pivot's zeros become poles, so it must be a function of d times one of the kinematics."""
        pivot = self.values[new, old]
        crossed = pivot[0] * pivot[-1] - pivot[1] * pivot[-2]
        return bool(pivot.all() and not crossed % self.prime)

    def sizes_after(self, new: int, old: int) -> NDArray[np.float64]:
        """Of the sums' coefficients, with that candidate in place of this master."""
        row, sums, sizes = self.values[new], self.values[self.count :], self.sizes.copy()
        columns, shares = np.flatnonzero(row[:, 0]), sums[:, old, None]
        tops = (sums[:, columns] * row[old] - shares * row[columns]) % self.prime
        tops[:, columns == old] = shares
        sizes[:, columns] = self._sizes(tops, row[old])
        return sizes

    def exchange(self, new: int, old: int) -> None:
        self.sizes, row = self.sizes_after(new, old), self.values[new].copy()
        rows, columns = np.flatnonzero(self.values[:, old, 0]), np.flatnonzero(row[:, 0])
        shares = self.values[rows, old] * [pow(x, -1, self.prime) for x in row[old].tolist()] % self.prime
        entries = np.ix_(rows, columns)
        self.values[entries] = (self.values[entries] - shares[:, None] * row[columns]) % self.prime
        self.values[rows, old] = shares


def _cost(sizes: NDArray[np.float64]) -> float:
    """The geometric mean over the sums, so that each counts alike."""
    return float(np.exp(np.log(sizes.sum(axis=1)).mean()))


def better_masters(
    block: TracedBlock, choices: Choices, masters: dict[int, Integral], scales: int, prime: int
) -> dict[int, Integral]:
    """`block` reduces the choices. The `masters`, by their columns, may be replaced within their sectors."""
    table, masters = _LineTable(block, choices, scales, prime), dict(masters)
    sectors = sectors_of(choices.candidates)
    for _ in range(SWEEPS):
        before = dict(masters)
        for sector in by_size(set(sectors.tolist())):
            columns = [column for column, master in masters.items() if sector_of(master) == sector]
            pairs = [(new, old) for old in columns for new in np.flatnonzero(sectors == sector).tolist()]
            while costs := {p: _cost(table.sizes_after(*p)) for p in pairs if table.may_exchange(*p)}:
                new, old = min(costs, key=costs.__getitem__)
                if costs[new, old] >= GAIN * _cost(table.sizes):
                    break
                table.exchange(new, old)
                masters[old] = tuple(choices.candidates[new].tolist())
        if masters == before:
            break
    return masters
