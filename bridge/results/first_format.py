"""Reads results of format 1, which has two arrays and a JSON entry for each coefficient."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.rational import Polynomial
from ibpbridge.interpolation.coefficient import Coefficient, Coefficients
from ibpbridge.interpolation.terms import Terms
from ibpbridge.records import Record

_AT_ONCE = 2**14  # terms


class FirstFormatCoefficients:
    """As `StoredCoefficients`."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self._factors: dict[int, Polynomial] = {}

    def coefficient(self, position: int) -> Coefficient:
        output = self._record.data["outputs"][position]
        top, bottom, powers = self._record.data["coefficients"][str(output)]
        for place, _ in powers:
            if place not in self._factors:
                self._factors[place] = Terms.from_arrays(self._record.arrays, f"factor{place}").to_flint()
        return Coefficient(
            Fraction(int(top, 16), int(bottom, 16)),
            Terms.from_arrays(self._record.arrays, f"numerator{output}"),
            tuple((self._factors[place], power) for place, power in powers),
        )

    def read(self, positions: NDArray[np.int64]) -> Iterator[Coefficients]:
        piece, terms = dict[int, Coefficient](), 0
        for position in positions.tolist():
            piece[self._record.data["outputs"][position]] = coefficient = self.coefficient(position)
            terms += len(coefficient.numerator)
            if terms >= _AT_ONCE or position == positions[-1]:
                yield Coefficients.of(piece)
                piece, terms = {}, 0
