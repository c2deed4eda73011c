"""Newton interpolation on lines and on downward-closed grids: one value for each unknown, no linear solve."""

import itertools
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import flint
import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.univariate import Univariate
from ibpbridge.interpolation.kernels import Matrix, Residues, invert, multiply


class Basis(NamedTuple):
    """Triangular matrices for one variable. A leading block of either serves as many leading nodes."""

    differences: Matrix  # values to divided differences; lower
    expansion: Matrix  # divided differences to coefficients; upper


def newton_basis(nodes: Residues, prime: int) -> Basis:
    """Column j of the expansion has the coefficients of the product over k < j of (x - x_k)."""
    size = len(nodes)
    gaps = (nodes[None, :] - nodes[:, None]) % prime + np.eye(size, dtype=np.int64)
    products = np.eye(size, dtype=np.int64)
    for i in range(1, size):
        gaps[i] = multiply(gaps[i], gaps[i - 1], prime)  # prod over k <= i, k != j of (x_j - x_k)
        products[i, 1:i] = products[i - 1, : i - 1]
        products[i, :i] = (products[i, :i] - multiply(products[i - 1, :i], nodes[i - 1], prime)) % prime
    return Basis(Matrix(invert(np.tril(gaps), prime), prime), Matrix(products.T, prime))


def line_points(bases: Residues, directions: Residues, size: int, prime: int) -> Residues:
    """[line * size + t - 1, variable] = base + t * direction, for t in 1..size."""
    steps = multiply(np.atleast_2d(directions)[:, None, :], np.arange(1, size + 1)[:, None], prime)
    return ((np.atleast_2d(bases)[:, None, :] + steps) % prime).reshape(-1, bases.shape[-1])


@lru_cache(maxsize=4)
def _line_basis(size: int, prime: int) -> Basis:
    return newton_basis(np.arange(1, size + 1), prime)


def line_coefficients(values: Residues, prime: int) -> Residues:
    """values[t - 1, ...] for t = 1, 2, ... to coefficients[power, ...] of polynomials in t."""
    differences, expansion = _line_basis(len(values), prime)
    return expansion.times(differences.times(values.reshape(len(values), -1))).reshape(values.shape)


def line_degrees(values: Residues, prime: int) -> NDArray[np.int16]:
    """[lowest or highest, column] of the polynomials with values[t - 1, column]. For 0, the highest is -1."""
    present, ranks = (
        line_coefficients(values, prime) != 0,
        np.arange(1, len(values) + 1, dtype=np.int16)[:, None],
    )
    return np.array([len(values) - (present * ranks[::-1]).max(axis=0), (present * ranks).max(axis=0) - 1])


def line_weights(size: int, prime: int) -> Residues:
    """The highest divided difference on t = 1..size is the sum of the values times these."""
    factorials = np.array([*itertools.accumulate(range(1, size), lambda a, b: a * b % prime, initial=1)])
    weights = invert(multiply(factorials, factorials[::-1], prime), prime)
    weights[-2::-2] = prime - weights[-2::-2]
    return weights


def line_polynomial(values: Residues, prime: int) -> tuple[Univariate, Univariate]:
    """The one with these values at t = 1, 2, ..., and the one that vanishes there. It suits long lines."""
    weighted = multiply(values, line_weights(len(values), prime), prime).tolist()
    parts = [
        (flint.nmod_poly([x], prime), flint.nmod_poly([-t, 1], prime)) for t, x in enumerate(weighted, 1)
    ]
    while len(parts) > 1:  # Lagrange's formula, as a sum of fractions
        sums = [(a * d + b * c, b * d) for (a, b), (c, d) in zip(parts[::2], parts[1::2], strict=False)]
        parts = sums + parts[2 * len(sums) :]
    return parts[0]


class Fibres:
    """How the runs of some downward-closed grids line up along each variable but the last.

    A run is the points of grid `owners[run]` that share `heads[run]`, their node numbers in those variables.
    """

    def __init__(self, owners: Residues, heads: NDArray[np.int16]) -> None:
        self._orders = {}
        sizes = [*(heads.max(axis=0, initial=0) + 1).tolist(), int(owners.max(initial=0)) + 1]
        columns = [*np.ascontiguousarray(heads.T), owners]
        for variable in (v for v, size in enumerate(sizes[:-1]) if size > 1):
            keys, room = [columns[variable].astype(np.int64)], sizes[variable]
            for column, size in zip(columns, sizes, strict=True):  # as few keys as hold all columns
                if column is not columns[variable]:
                    if room * size >= 2**63:
                        keys, room = [*keys, np.zeros(len(owners), np.int64)], 1
                    keys[-1] += column * np.int64(room)
                    room *= size
            order = np.lexsort(keys) if len(keys) > 1 else np.argsort(keys[0])
            self._orders[variable] = (
                order,
                np.append(np.flatnonzero(columns[variable][order] == 0), len(order)),
            )

    def interpolate(self, values: Residues, lengths: NDArray[Any], bases: Sequence[Basis | None]) -> None:
        """In place, from values to coefficients, run after run. A variable without a basis is left alone.

        All divided differences come first: only they are unchanged by the points that the grid lacks.
        """
        lengths = lengths.astype(np.int64)
        offsets, fibres = np.cumsum(lengths) - lengths, {**self._orders, len(bases) - 1: None}
        for upper in (False, True):
            for variable, fibre in fibres.items():
                if (basis := bases[variable]) is not None:
                    basis[upper].sweep(values, offsets, lengths, fibre)
