"""Exact partial fractions in one variable, for many numerators over one denominator."""

from collections.abc import Sequence
from math import prod
from typing import Any

import flint
import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.rational import Polynomial


def _in_last(polynomial: Polynomial) -> Any:
    numbers = {int(monomial[-1]): number for monomial, number in polynomial.terms()}
    return flint.fmpq_poly([numbers.get(k, 0) for k in range(max(numbers) + 1)])


class Splitter:
    """For polynomials of up to `width` coefficients, times these powers of factors in the last variable.

    `exponents` has a row for each fraction: one entry for each inverse factor, and one for the variable.
    """

    def __init__(self, factors: Sequence[tuple[Polynomial, int]], width: int) -> None:
        one, own = flint.fmpq_poly([1]), [(_in_last(factor), power) for factor, power in factors]
        self._above = prod((factor**power for factor, power in own if power > 0), start=one)
        self._below = prod((factor**-power for factor, power in own if power < 0), start=one)
        self._poles = [
            (factor, -power, block := factor**-power, (self._below // block).xgcd(block)[1])
            for factor, power in own
            if power < 0
        ]
        self._whole = max(0, width + self._above.degree() - self._below.degree())
        count = len(self._poles)
        rows = [[0] * count + [k] for k in range(self._whole)]
        for i, (factor, order, _, _) in enumerate(self._poles):
            for power in range(order, 0, -1):
                rows += [[power * (j == i) for j in range(count)] + [k] for k in range(factor.degree())]
        self.exponents = np.array(rows, np.int16).reshape(len(rows), count + 1)
        self._of_powers: tuple[Any, Any] | None = None

    def split(self, numerators: NDArray[Any]) -> tuple[NDArray[Any], int]:
        """From integers [numerator, power] to integers [numerator, fraction] and their denominator."""
        count, width = numerators.shape
        if count < width and self._of_powers is None:
            matrix, denominator = self._matrix(numerators.tolist())
        else:
            self._of_powers = self._of_powers or self._matrix(np.eye(width, dtype=int).tolist())
            matrix, denominator = flint.fmpz_mat(numerators.tolist()) * self._of_powers[0], self._of_powers[1]
        return np.array(list(map(int, matrix.entries())), object).reshape(count, -1), int(denominator)

    def _matrix(self, numerators: list[list[int]]) -> Any:
        return flint.fmpq_mat([self._row(flint.fmpq_poly(each)) for each in numerators]).numer_denom()

    def _row(self, numerator: Any) -> list[Any]:
        whole, rest = divmod(numerator * self._above, self._below)
        row = [whole[k] for k in range(self._whole)]
        for factor, order, block, inverse in self._poles:
            part = rest % block * inverse % block
            for _ in range(order):
                part, digit = divmod(part, factor)
                row += [digit[k] for k in range(factor.degree())]
        return row
