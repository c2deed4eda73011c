"""Sparse Gaussian elimination at one point, modulo a prime: all that planning learns, it learns here.

Higher columns are eliminated first, and earlier rows are preferred.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.compiled import compiled

Integers: TypeAlias = NDArray[np.int64]

PRIME_BITS = 31  # Singular takes no longer prime; twice its square fits 63 bits


class Rows(NamedTuple):
    """Row i is `columns[ends[i]:ends[i+1]]` with these `values`."""

    ends: Integers
    columns: Integers
    values: Integers

    @staticmethod
    def of(rows: Iterable[Mapping[int, int]]) -> "Rows":
        ends, columns, values = [0], list[int](), list[int]()
        for row in rows:
            columns += row.keys()
            values += row.values()
            ends.append(len(columns))
        return Rows(np.array(ends, np.int64), np.array(columns, np.int64), np.array(values, np.int64))

    @staticmethod
    def from_entries(count: int, rows: Integers, columns: Integers, values: Integers) -> "Rows":
        order = np.argsort(rows, kind="stable")
        return Rows(ends_of(np.bincount(rows, minlength=count)), columns[order], values[order])

    @staticmethod
    def of_array(matrix: Integers) -> "Rows":
        """The entries that are not zero."""
        rows, columns = np.nonzero(matrix)
        return Rows(ends_of(np.bincount(rows, minlength=len(matrix))), columns.copy(), matrix[rows, columns])

    @staticmethod
    def units(columns: Sequence[int] | Integers) -> "Rows":
        """Row i has 1 in `columns[i]`."""
        return Rows(np.arange(len(columns) + 1), np.array(columns, np.int64), np.ones(len(columns), np.int64))

    @staticmethod
    def stacked(parts: Sequence["Rows"]) -> "Rows":
        """One below the other; there is at least one."""
        if len(parts) == 1:
            return parts[0]
        ends, columns, values = zip(*parts, strict=True)
        return Rows(
            ends_of(np.concatenate(list(map(np.diff, ends)))), np.concatenate(columns), np.concatenate(values)
        )

    @property
    def owners(self) -> Integers:
        """The row of each entry."""
        return np.repeat(np.arange(self.height), np.diff(self.ends))

    def transposed(self, width: int) -> "Rows":
        return Rows.from_entries(width, self.columns, self.owners, self.values)

    @property
    def height(self) -> int:
        return len(self.ends) - 1

    def take(self, rows: Integers) -> "Rows":
        lengths = np.diff(self.ends)[rows]
        positions = ranges(self.ends[rows], lengths)
        return Rows(ends_of(lengths), self.columns[positions], self.values[positions])

    def dictionaries(self) -> list[dict[int, int]]:
        ends, columns, values = (part.tolist() for part in self)
        return [dict(zip(columns[a:b], values[a:b], strict=True)) for a, b in pairwise(ends)]


def ends_of(lengths: Integers) -> Integers:
    """0, and then the running sums of the lengths."""
    ends = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=ends[1:])
    return ends


def ranges(starts: Integers, lengths: Integers) -> Integers:
    """The ranges start, start + 1, ... of these lengths, one after another."""
    ends = ends_of(lengths)
    return np.arange(ends[-1]) + np.repeat(starts - ends[:-1], lengths)


def enlarged(array: NDArray[Any], used: int, needed: int) -> NDArray[Any]:
    """With the same first rows, and at least twice as many in all if it has too few."""
    if needed <= len(array):
        return array
    larger = np.empty((max(needed, 2 * len(array)), *array.shape[1:]), array.dtype)
    larger[:used] = array[:used]
    return larger


@compiled
def _reduce(
    ends: Integers,
    columns: Integers,
    values: Integers,
    first: int,
    count: int,
    insert: bool,
    prime: int,
    row_of: Integers,
    index: Integers,
    upper: NDArray[np.int32],
    lower: NDArray[np.int32],
) -> tuple[int, int]:
    """Reduces rows from `first` on by the pivots, and appends them after the `count` stored rows.

    `index[i]` is (start in upper, start in lower, source row, pivot column, inverse of the pivot).
    `upper` holds the (column, value) of what remains; `lower` the (stored row, factor) of what was added.
    Returns the next row and the new count, early if either array may run out.
    """
    width, square = len(row_of), prime * prime
    sums = np.zeros(width, np.int64)
    # Two levels of bits mark the columns in play: a heap would cost a logarithm for each of them.
    marks, groups = np.zeros((width >> 5) + 1, np.int64), np.zeros((width >> 10) + 1, np.int64)
    for source in range(first, len(ends) - 1):
        top, bottom = index[count, 0], index[count, 1]
        if top + width > len(upper) or bottom + width > len(lower):
            return source, count
        group, pivot, inverse = -1, -1, 1
        for at in range(ends[source], ends[source + 1]):
            column = columns[at]
            sums[column] += values[at] % prime
            marks[column >> 5] |= 1 << (column & 31)
            groups[column >> 10] |= 1 << (column >> 5 & 31)
            group = max(group, column >> 10)
        while group >= 0:
            if not groups[group]:
                group -= 1
                continue
            word = group << 5 | (np.float64(groups[group]).view(np.int64) >> 52) - 1023  # the highest bit
            column = word << 5 | (np.float64(marks[word]).view(np.int64) >> 52) - 1023
            marks[word] ^= 1 << (column & 31)
            if not marks[word]:
                groups[group] ^= 1 << (word & 31)
            value, sums[column], row = sums[column] % prime, 0, row_of[column]
            if value and row >= 0:
                factor = prime - value
                lower[bottom, 0], lower[bottom, 1] = row, factor
                bottom += 1
                for at in range(index[row, 0], index[row + 1, 0]):
                    other = np.uint32(upper[at, 0])
                    total = sums[other] + factor * upper[at, 1]
                    sums[other] = total - square if total >= square else total
                    marks[other >> 5] |= 1 << (other & 31)
                    groups[other >> 10] |= 1 << (other >> 5 & 31)
            elif value and insert and pivot < 0:
                pivot, exponent = int(column), prime - 2
                while exponent:
                    inverse = inverse * value % prime if exponent & 1 else inverse
                    value, exponent = value * value % prime, exponent >> 1
            elif value:
                upper[top, 0], upper[top, 1] = column, value * inverse % prime
                top += 1
        if pivot >= 0:
            row_of[pivot] = count
        if pivot >= 0 or not insert:
            index[count, 2], index[count, 3], index[count, 4] = source, pivot, inverse
            count += 1
            index[count, 0], index[count, 1] = top, bottom
    return len(ends) - 1, count


@compiled
def _pull_back(weights: Integers, index: Integers, lower: NDArray[np.int32], prime: int) -> None:
    """From a combination of stored rows to the same combination of source rows."""
    for row in range(len(weights) - 1, -1, -1):
        if weights[row]:
            weight = weights[row] * index[row, 4] % prime
            for at in range(index[row, 1], index[row + 1, 1]):
                weights[lower[at, 0]] = (weights[lower[at, 0]] + weight * lower[at, 1]) % prime


class Echelon:
    """The echelon form of sparse rows; `row_of[column]` is that pivot's row, or -1."""

    def __init__(self, rows: Rows, width: int, prime: int) -> None:
        self.prime = prime
        self.row_of = np.full(width, -1, np.int64)
        self.rank = 0
        self._index = np.zeros((1, 5), np.int64)
        self._upper, self._lower = np.empty((2, len(rows.columns) + 2 * width, 2), np.int32)
        self.add(rows)

    def add(self, rows: Rows) -> Integers:
        """Returns those of these rows that do not follow from earlier ones."""
        before, self.rank = self.rank, self._append(rows, insert=True)
        return self._index[before : self.rank, 2]

    def renumber(self, columns: Integers, width: int) -> None:
        """Column c becomes `columns[c]`, in the same order."""
        stored, pivots = self._upper[: self._index[self.rank, 0], 0], self.pivots
        stored[:], pivots[:] = columns[stored], columns[pivots]
        self.row_of = np.full(width, -1, np.int64)
        self.row_of[pivots] = np.arange(self.rank)

    def _append(self, rows: Rows, insert: bool) -> int:
        self._index = np.concatenate([self._index[: self.rank + 1], np.zeros((rows.height, 5), np.int64)])
        first, count = 0, self.rank
        while True:
            first, count = _reduce(
                *rows, first, count, insert, self.prime, self.row_of, self._index, self._upper, self._lower
            )
            if first == rows.height:
                return count
            self._upper, self._lower = (
                enlarged(part, used, used + len(self.row_of))
                for part, used in zip((self._upper, self._lower), self._index[count], strict=False)
            )

    @property
    def independent(self) -> Integers:
        """The rows that do not follow from earlier ones: the first step of trimming."""
        return self._index[: self.rank, 2]

    @property
    def size(self) -> int:
        """The entries that it stores."""
        return int(self._index[self.rank, :2].sum())

    @property
    def pivots(self) -> Integers:
        return self._index[: self.rank, 3]

    def _stored(self, first: int, stop: int) -> Rows:
        ends = self._index[first : stop + 1, 0]
        columns, values = self._upper[ends[0] : ends[-1]].T.astype(np.int64, order="C")
        return Rows(ends - ends[0], columns, values)

    def tails(self) -> Rows:
        """Each independent row, normalised and without its pivot."""
        return self._stored(0, self.rank)

    def remainders(self, rows: Rows) -> Rows:
        """Each row in the columns that have no pivot."""
        return self._stored(self.rank, self._append(rows, insert=False))

    def expand(self, columns: Sequence[int] | Integers) -> list[dict[int, int]]:
        """Each column as a combination of columns that have no pivot."""
        return self.remainders(Rows.units(columns)).dictionaries()

    def combination(self, row: Rows) -> tuple[Integers, Integers]:
        """Places among the independent rows, and weights. Added to this row, they leave its remainder."""
        weights = np.zeros(self._append(row, insert=False), np.int64)
        weights[-1] = 1
        _pull_back(weights, self._index, self._lower, self.prime)
        used = np.flatnonzero(weights[:-1])
        return used, weights[used] * self._index[used, 4] % self.prime

    def needed(self, columns: Sequence[int] | Integers) -> Integers:
        """Places among the independent rows, without which these columns cannot be expanded.

        One combination of the rows reduces a random combination of the columns; this is its support.
        """
        mixture = np.random.default_rng(self.prime).integers(1, self.prime, len(columns))
        return self.combination(Rows(np.array([0, len(columns)]), np.array(columns, np.int64), mixture))[0]


def trim(rows: Rows, echelon: Echelon, wanted: Sequence[int] | Integers) -> tuple[Integers, Integers]:
    """The rows that the wanted columns need, and as many columns that those rows determine."""
    needed = echelon.independent[echelon.needed(wanted)]
    return needed, Echelon(rows.take(needed), len(echelon.row_of), echelon.prime).pivots
