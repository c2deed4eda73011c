"""An integer change of variables with an integer inverse, as a few shears and a permutation."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, TypeAlias

import flint

from ibpbridge.algebra.rational import Polynomial, Rational, Ring

_Matrix: TypeAlias = tuple[tuple[int, ...], ...]

LARGEST_SHEAR = 2**16
_MOST_TRIED = 500  # matrices; a crossing of five legs needs a few tens


class Shear(NamedTuple):
    """x_variable -> x_variable + factor x_other, where the last `other` stands for the number 1."""

    variable: int
    other: int
    factor: int


@dataclass(frozen=True)
class LinearChange:
    """x_i -> rows[i] . (x, 1), for all variables of a ring but its last.

    The same is done by the `shears` in turn, and then x_i -> signs[i] x_places[i].
    """

    rows: list[list[int]]
    shears: list[Shear]
    places: list[int]
    signs: list[int]

    @staticmethod
    def of(values: Sequence[Rational]) -> "LinearChange | None":
        """None unless x_i -> values[i] is such a change, and a short one."""
        size = len(values)
        if not all(value.denominator.is_one() and value.numerator.total_degree() == 1 for value in values):
            return None
        monomials = [tuple(int(v == k < size) for v in range(size + 1)) for k in range(size + 1)]
        rows = [[int(value.numerator[monomial]) for monomial in monomials] for value in values]
        if abs(flint.fmpz_mat([row[:size] for row in rows]).det()) != 1:
            return None
        if not (found := _reduced(tuple(map(tuple, rows)))):
            return None
        places = [next(k for k, entry in enumerate(row) if entry) for row in found[0]]
        return LinearChange(rows, found[1], places, list(map(sum, found[0])))

    def images(self, ring: Ring) -> list[Polynomial]:
        """Of all its variables."""
        return _images(self.rows, ring)

    def inverse_images(self, ring: Ring) -> list[Polynomial]:
        """Of all its variables."""
        square = flint.fmpz_mat([*self.rows, [0] * len(self.rows) + [1]])
        return _images(square.inv().numer_denom()[0].tolist()[:-1], ring)


def _images(rows: Sequence[Sequence[int]], ring: Ring) -> list[Polynomial]:
    *variables, last = ring.gens()
    return [*(sum(c * x for c, x in zip(row, [*variables, 1], strict=True)) for row in rows), last]


def _reduced(start: _Matrix) -> tuple[_Matrix, list[Shear]] | None:
    """Row operations that leave a signed permutation. The smallest matrix so far is tried next."""
    size, seen = len(start), {start}
    one = (*[0] * size, 1)
    heap: list[tuple[int, int, _Matrix, list[Shear]]] = [(0, 0, start, [])]
    for _ in range(_MOST_TRIED):
        *_, matrix, shears = heapq.heappop(heap)
        if _norm(matrix) == size:
            return matrix, shears
        for (i, row), (j, other) in product(enumerate(matrix), enumerate((*matrix, one))):
            for factor in sorted({a // b for a, b in zip(row, other, strict=True) if b and i != j} - {0}):
                rest = tuple(a - factor * b for a, b in zip(row, other, strict=True))
                if (new := (*matrix[:i], rest, *matrix[i + 1 :])) not in seen and abs(
                    factor
                ) <= LARGEST_SHEAR:
                    seen.add(new)
                    heapq.heappush(heap, (_norm(new), len(shears), new, [*shears, Shear(i, j, factor)]))
        if not heap:
            break
    return None


def _norm(matrix: _Matrix) -> int:
    return sum(abs(entry) for row in matrix for entry in row)
