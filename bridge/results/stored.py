"""Coefficients in a record, each of which can be read alone."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction

from ibpbridge.algebra.rational import Polynomial
from ibpbridge.interpolation.coefficient import Coefficient, Coefficients, Powers
from ibpbridge.interpolation.terms import Terms
from ibpbridge.records import Record


def to_record(coefficients: Coefficients | Mapping[int, Coefficient]) -> Record:
    """Each numerator has arrays of its own, so that it can be read alone. Scales are hexadecimal."""
    if isinstance(flat := coefficients, Coefficients):
        return to_record({output: flat.coefficient(i) for i, output in enumerate(flat.outputs.tolist())})
    assert not isinstance(coefficients, Coefficients)
    positions: dict[str, int] = {}
    arrays, entries = {}, {}
    for output, coefficient in sorted(coefficients.items()):
        powers = []
        for factor, power in coefficient.factors:
            if (key := str(factor)) not in positions:
                arrays.update(Terms.from_flint(factor).to_arrays(f"factor{len(positions)}"))
                positions[key] = len(positions)
            powers.append([positions[key], power])
        arrays.update(coefficient.numerator.to_arrays(f"numerator{output}"))
        entries[str(output)] = [hex(coefficient.scale.numerator), hex(coefficient.scale.denominator), powers]
    sizes = {
        "outputs": sorted(coefficients),
        "terms": sum(len(coefficient.numerator) for coefficient in coefficients.values()),
        "bytes": sum(array.nbytes for array in arrays.values()),
    }
    return Record(sizes | {"coefficients": entries}, arrays)


class StoredCoefficients:
    """Reads what `to_record` wrote, and keeps only the factors in memory."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self._factors: dict[int, Polynomial] = {}

    def __getitem__(self, output: int) -> Coefficient:
        return Coefficient(self.scale(output), self._terms(f"numerator{output}"), self.factors(output))

    def scale(self, output: int) -> Fraction:
        top, bottom, _ = self._record.data["coefficients"][str(output)]
        return Fraction(int(top, 16), int(bottom, 16))

    def factors(self, output: int) -> Powers:
        powers = self._record.data["coefficients"][str(output)][2]
        for position, _ in powers:
            if position not in self._factors:
                self._factors[position] = self._terms(f"factor{position}").to_flint()
        return tuple((self._factors[position], power) for position, power in powers)

    def _terms(self, name: str) -> Terms:
        return Terms.from_arrays(self._record.arrays, name)
