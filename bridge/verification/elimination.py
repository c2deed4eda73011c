"""Laporta's elimination over a prime field: each row is solved for its highest column."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from random import Random
from typing import TypeAlias

import numpy as np

from ibpbridge.verification.kernels import Columns, Integers, Residues, eliminate, for_prime, residue_type

Vector: TypeAlias = dict[int, int]  # column: non-zero residue


@dataclass(frozen=True)
class Matrix:
    """Row r has the entries starts[r]..starts[r+1]. A column may come twice in a row."""

    starts: Integers
    columns: Columns
    values: Residues

    @staticmethod
    def of(rows: Iterable[Iterable[tuple[int, int]]], prime: int) -> "Matrix":
        starts, columns, values = [0], [], []
        for row in rows:
            for column, value in row:
                columns.append(column)
                values.append(value % prime)
            starts.append(len(columns))
        return Matrix(np.array(starts), np.array(columns, np.int32), np.array(values, residue_type(prime)))

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, row: int) -> Vector:
        part = slice(self.starts[row], self.starts[row + 1])
        return dict(zip(self.columns[part].tolist(), self.values[part].tolist(), strict=True))

    def __iter__(self) -> Iterator[Vector]:
        return map(self.__getitem__, range(len(self)))

    def then(self, other: "Matrix") -> "Matrix":
        """With the other's rows below."""
        return Matrix(
            np.concatenate([self.starts, other.starts[1:] + self.starts[-1]]),
            np.concatenate([self.columns, other.columns]),
            np.concatenate([self.values, other.values]),
        )

    def leads(self) -> Columns:
        """The highest column of each row, or -1."""
        leads, filled = np.full(len(self), -1, np.int32), np.diff(self.starts) > 0
        leads[filled] = np.maximum.reduceat(self.columns, self.starts[:-1][filled])
        return leads

    def simplest_first(self) -> Integers:
        return np.argsort(self.leads().astype(np.int64) << 24 | np.diff(self.starts), kind="stable")


class Elimination:
    """Rules that give a column in lower ones. A rule is brought up to date only when it is used.

    So rules are as short as the masters are few, and a redundant row costs one pass over its terms.
    """

    def __init__(self, size: int, prime: int) -> None:
        self.size, self.prime = size, prime
        self.operations = 0
        self._rules = Matrix.of([], prime)  # the pool; `_begins` and `_lengths` stand in for its starts
        self._begins, self._lengths, self._used = np.zeros(size, np.int64), np.full(size, -1), 0

    def add(self, rows: Matrix, order: Integers | None = None) -> Integers:
        """Takes each row as an equation. Returns the column that it solves, or -1 if it is redundant."""
        leads = np.full(len(rows), self.size)
        self._take(rows, np.arange(len(rows)) if order is None else order, leads, 0)
        return leads

    def reduce(self, rows: Matrix) -> Matrix:
        """The same sums in the columns that no rule solves."""
        numbers = np.arange(len(rows))
        return self._gathered(*self._take(rows, numbers, self.size + numbers, len(rows)))

    def _gathered(self, begins: Integers, lengths: Integers, room: int = 0) -> Matrix:
        lengths = np.maximum(lengths, 0)
        starts = np.concatenate([[0], np.cumsum(lengths)])
        places = np.repeat(begins - starts[:-1], lengths) + np.arange(starts[-1])
        pool = self._rules
        columns, values = (np.empty(len(places) + room, part.dtype) for part in (pool.columns, pool.values))
        columns[: len(places)], values[: len(places)] = pool.columns[places], pool.values[places]
        return Matrix(starts, columns, values)

    def _take(self, rows: Matrix, order: Integers, leads: Integers, spare: int) -> tuple[Integers, Integers]:
        """Returns the places of the rules for `spare` further columns."""
        kernel, inverse = for_prime(eliminate, self.prime)
        begins = np.concatenate([self._begins, np.zeros(spare + 1, np.int64)])
        lengths = np.concatenate([self._lengths, np.full(spare + 1, -1)])
        work, total = np.zeros((5, len(lengths)), np.int64), np.zeros(self.size, residue_type(self.prime))
        state = np.array([0, self._used, 1, 0])
        given = rows.starts, rows.columns, rows.values, order, leads, begins, lengths
        while not kernel(
            *given, self._rules.columns, self._rules.values, work, total, state, self.prime, inverse
        ):
            # Outdated rules are dropped. The room grows with what stays, so that this is rare.
            longest = int(np.diff(rows.starts).max())
            room = 2 * int(np.maximum(lengths, 0).sum()) + 16 * len(lengths) + longest
            self._rules = self._gathered(begins, lengths, room)
            begins[:], state[1] = self._rules.starts[:-1], self._rules.starts[-1]
        self._begins, self._lengths, self._used = begins[: self.size], lengths[: self.size], int(state[1])
        self.operations += int(state[3])
        return begins[self.size : -1], lengths[self.size : -1]


def needed_rows(matrix: Matrix, size: int, wanted: Iterable[int], prime: int) -> list[int]:
    """The rows that the rules of these columns are made of, simplest first. None can be spared.

    A random sum of those rules is y.A for one vector y on the independent rows A. Restricted to the solved
    columns that is a square system for y, and its solution is non-zero on the rows that are needed.
    """
    order = matrix.simplest_first()
    leads = Elimination(size, prime).add(matrix, order)
    kept = order[leads[order] >= 0].tolist()
    random = Random(prime)
    transposed: dict[int, list[tuple[int, int]]] = {column: [] for column in leads[kept].tolist()}
    for column in transposed.keys() & wanted:
        transposed[column].append((0, random.randrange(1, prime)))
    for place, row in enumerate(reversed(kept), 1):
        for column, value in matrix[row].items():
            if column in transposed:
                transposed[column].append((place, value))
    backward = Elimination(len(kept) + 1, prime)
    backward.add(Matrix.of(reversed(transposed.values()), prime))
    solution = backward.reduce(Matrix.of(([(place, 1)] for place in range(len(kept), 0, -1)), prime))
    return [row for row, value in zip(kept, solution, strict=True) if value]
