"""The second method for Laurent series: eliminations at many values of d, and one fraction through them."""

from collections.abc import Sequence
from dataclasses import dataclass
from random import SystemRandom
from typing import Any

import flint
import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.univariate import fraction_of
from ibpbridge.verification.elimination import Matrix
from ibpbridge.verification.laporta import Failure, LaportaSystem, Reduced
from ibpbridge.verification.points import SMALL_PRIME

ELIMINATIONS = 50  # about as many as one point takes


@dataclass
class SeriesSystem(LaportaSystem):
    """The last coordinate of its points is eps, and its coefficients stop at eps^order."""

    inner: LaportaSystem
    order: int

    @property
    def equations(self) -> int:
        return self.inner.equations

    def reduce(self, point: Sequence[int], prime: int) -> Reduced | Failure:
        """A small field has too few good values of d, so all its points count as poles."""
        if prime < SMALL_PRIME:
            raise ZeroDivisionError
        random, found, fraction = SystemRandom(), dict[int, Reduced](), None
        above, below, eps = random.randrange(prime), random.randrange(prime), flint.nmod_poly([0, 1], prime)
        interpolant, nodes = eps * 0, eps**0
        while not fraction:  # a random sum of all coefficients has their common denominator
            if (node := random.randrange(prime)) in found:
                continue
            before = self.inner.operations
            outcome = self.inner.reduce([*point[:-1], (4 - 2 * node) % prime], prime)
            self.operations += self.inner.operations - before
            if not isinstance(outcome, Reduced):
                return outcome
            found[node], table = outcome, outcome.rows
            sums = _powers(below, table.columns, prime) * table.values * _powers(above, _rows(table), prime)
            interpolant += nodes * ((int(sums.sum() % prime) - interpolant(node)) / nodes(node))
            nodes *= eps - node
            fraction = fraction_of(interpolant, nodes)
        hidden, *others_hidden = {each.hidden for each in found.values()}
        if others_hidden:
            raise ZeroDivisionError
        # Lagrange's formula for the numerators is linear in the values, and so is the series.
        bottom, terms = fraction[1], list[dict[int, int]]({} for _ in range(len(table)))
        pole = next(k for k, c in enumerate(bottom.coeffs()) if c)
        if (count := self.order + pole + 1) > 0:
            inverse = bottom.right_shift(pole).inverse_series_trunc(count)
            scale = flint.nmod(pow(point[-1], (prime - 2) * pole, prime), prime)
            for node, each in found.items():
                others = nodes // (eps - node)
                weight = int(others.mul_low(inverse, count)(point[-1]) * scale * bottom(node) / others(node))
                entries = _rows(each.rows).tolist(), each.rows.columns.tolist(), each.rows.values.tolist()
                for row, column, value in zip(*entries, strict=True):
                    terms[row][column] = (terms[row].get(column, 0) + weight * value) % prime
        rows = ([(column, value) for column, value in row.items() if value] for row in terms)
        return Reduced(Matrix.of(rows, prime), hidden)


def _rows(table: Matrix) -> NDArray[Any]:
    return np.arange(len(table)).repeat(np.diff(table.starts))


def _powers(base: int, exponents: NDArray[Any], prime: int) -> NDArray[Any]:
    distinct, which = np.unique(exponents, return_inverse=True)
    return np.array([pow(base, k, prime) for k in distinct.tolist()], object)[which]
