"""Dense linear algebra modulo a prime, on lists of rows."""

from collections.abc import Sequence
from fractions import Fraction
from math import isqrt
from typing import TypeAlias

import flint

from ibpbridge.algebra.modular import seeded, seeded_prime

Matrix: TypeAlias = Sequence[Sequence[int]]


def prime_for(*inputs: object) -> int:
    """Drawn from the text of the inputs, so that none of their numbers can be made to fit it."""
    return seeded_prime(seeded("dlog", *inputs), 47)


def echelon(rows: Matrix, prime: int) -> tuple[list[list[int]], list[int]]:
    """The non-zero rows of the reduced row echelon form, and their pivot columns."""
    if not rows or not rows[0]:
        return [], []
    reduced, rank = flint.nmod_mat([list(row) for row in rows], prime).rref()
    kept = [[int(entry) for entry in row] for row in reduced.tolist()[:rank]]
    return kept, [next(k for k, entry in enumerate(row) if entry) for row in kept]


def transposed(rows: Matrix) -> list[list[int]]:
    """The columns as rows."""
    return [list(column) for column in zip(*rows, strict=True)]


def independent(rows: Matrix, prime: int) -> list[int]:
    """The positions of the first independent rows."""
    return echelon(transposed(rows), prime)[1]


def kernel(rows: Matrix, width: int, prime: int) -> list[list[int]]:
    """A basis of the vectors that the rows annihilate; each ends in a 1 where the others have 0."""
    reduced, pivots = echelon(rows, prime)
    found = []
    for free in sorted(set(range(width)) - set(pivots)):
        vector = [int(k == free) for k in range(width)]
        for row, pivot in zip(reduced, pivots, strict=True):
            vector[pivot] = -row[free] % prime
        found.append(vector)
    return found


def small_fraction(value: int, prime: int) -> Fraction | None:
    """The fraction with this residue, if one is so small that it is hardly an accident."""
    before, after = (prime, 0), (value % prime, 1)
    while after[0]:
        if abs(after[0] * after[1]) < isqrt(prime) << 10:
            return Fraction(*after)
        quotient = before[0] // after[0]
        before, after = after, (before[0] - quotient * after[0], before[1] - quotient * after[1])
    return None if value % prime else Fraction(0)
