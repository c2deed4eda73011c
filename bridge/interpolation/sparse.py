"""Interpolation on a geometric sequence of points, for numerators that fill little of their grid.

At the k-th point a monomial has the value m^k, so T known monomials take T probes (Zippel, 1990). Solving for
their coefficients costs T^2, and so this pays only where it saves many probes.
"""

import math

import flint
import numpy as np

from ibpbridge.algebra.univariate import with_roots
from ibpbridge.interpolation.boxes import VALUES_AT_ONCE
from ibpbridge.interpolation.kernels import Matrix, Residues, invert, multiply, scale


def powers(bases: Residues, count: int, prime: int) -> Residues:
    """[k, base] = base^k, for k below `count`."""
    table = np.ones((1, len(bases)), np.int64)
    while len(table) < count:
        table = np.vstack(
            [table, multiply(table[: count - len(table)], multiply(table[-1], bases, prime), prime)]
        )
    return table


def solve(monomials: Residues, values: Residues, prime: int) -> Residues:
    """c[i, column] with values[k, column] = sum_i c[i, column] monomials[i]^(k + 1). The monomials differ.

    If P has these roots, then sum_i c_i m_i P/(z - m_i) is the polynomial part of P sum_k v_k/z^(k + 1).
    """
    size, roots = len(monomials), with_roots(monomials.tolist(), prime)
    tops = [(roots * flint.nmod_poly(column, prime)).right_shift(size) for column in values[::-1].T.tolist()]
    step = min(size, 2 * math.isqrt(size * (len(tops) + 1)))  # baby steps are a matrix product
    coefficients = np.zeros((len(tops) + 1, -(-size // step) * step), np.int64)
    for row, top in zip(coefficients, [*tops, roots.derivative()], strict=True):
        row[: len(top)] = list(map(int, top.coeffs()))
    matrix = Matrix(coefficients.reshape(len(coefficients), -1, step).swapaxes(0, 1).reshape(-1, step), prime)
    found, width = [], max(1, VALUES_AT_ONCE // 16 // step)
    for some in (monomials[start : start + width] for start in range(0, size, width)):
        table = powers(some, step + 1, prime)
        *lower, total = matrix.times(table[:-1]).reshape(-1, len(coefficients), len(some))
        for part in reversed(lower):
            scale(total, table[-1:], prime)
            total += part
            total -= prime * (total >= prime)
        found.append(multiply(total[:-1], invert(multiply(total[-1], some, prime), prime), prime))
    return np.hstack(found).T


def solve_runs(
    residues: Residues, monomials: Residues, counts: Residues, lengths: Residues, prime: int
) -> None:
    """In place, output after output. Each has `counts` runs of its length, and their monomials."""
    alike: dict[bytes, list[Residues]] = {}
    run = term = 0
    for count, length in zip(counts.tolist(), lengths.tolist(), strict=True):
        if count:
            own = residues[term : term + count * length].reshape(count, length)
            alike.setdefault(monomials[run : run + count].tobytes(), []).append(own)
            run, term = run + count, term + count * length
    for key, parts in alike.items():
        solved, column = solve(np.frombuffer(key, np.int64), np.hstack(parts), prime), 0
        for part in parts:
            part[:] = solved[:, column : (column := column + part.shape[1])]
