"""The factors that many outputs share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.rational import Polynomial, Rational
from ibpbridge.interpolation.terms import Terms
from ibpbridge.trace.graph import ONE
from ibpbridge.trace.program import Trace
from ibpbridge.trace.recorder import Recorder

_FARTHEST_CENTRE = 63


@dataclass(frozen=True, eq=False)
class Factors:
    """Output i is a polynomial over prod(polynomials[f]^powers[i, f]). A power may be negative."""

    polynomials: tuple[Terms, ...]
    powers: NDArray[Any]

    def select(self, outputs: NDArray[np.int64]) -> Factors:
        """Without the factors that none of these has."""
        powers = self.powers[outputs]
        kept = np.flatnonzero(powers.any(axis=0))
        return Factors(tuple(self.polynomials[f] for f in kept), powers[:, kept])

    @property
    def inverse(self) -> Factors:
        return Factors(self.polynomials, -self.powers)

    def placed(self, columns: Sequence[int], variables: int) -> tuple[tuple[Polynomial, ...], NDArray[Any]]:
        """As `Coefficients` has its factors and powers, in a ring of more variables."""
        return tuple(terms.placed(columns, variables).to_flint() for terms in self.polynomials), -self.powers

    def centre(self) -> int:
        """The small integer where the last variable has most of its poles, or 0."""
        weights = {0: 0}
        for terms, powers in zip(self.polynomials, self.powers.T, strict=True):
            if terms.exponents.sum() == terms.exponents[0, -1] == 1:
                slope, constant, *_ = *terms.integers(), 0
                if slope == 1 and abs(constant) <= _FARTHEST_CENTRE:
                    weights[-constant] = int(powers.sum())
        return max(weights, key=weights.__getitem__)

    def products(self, variables: int, seed: object) -> Trace:
        """The product for each output. The recorder finds the partial products that they share."""
        recorder = Recorder(variables, ("factors", seed))
        polynomials = [terms.to_flint() for terms in self.polynomials]
        bases = recorder.rationals([Rational.of(each.context(), each) for each in polynomials])
        rows = np.flatnonzero(self.powers.min(axis=0, initial=0) < 0)
        inverses = np.array([recorder.negative_inverse(base) for base in bases[rows].tolist()], np.int64)
        bases = np.append(bases, recorder.products(inverses, np.full(len(rows), recorder.constant(-1))))
        tables = [np.full(len(bases), ONE)]
        for _ in range(int(np.abs(self.powers).max(initial=0))):
            tables.append(recorder.products(tables[-1], bases))
        table, inverse_of = (
            np.array(tables),
            dict(zip(rows.tolist(), range(len(polynomials), len(bases)), strict=True)),
        )
        # Factors without the last variable, those with it alone, and the others have few products each.
        parts = np.full((3, len(self.powers)), ONE)
        for f in np.argsort(-np.count_nonzero(self.powers, axis=0), kind="stable").tolist():
            present, powers = self.polynomials[f].exponents.any(axis=0), self.powers[:, f]
            part, own = parts[present[-1] * (1 + present[:-1].any())], np.flatnonzero(powers)
            nodes = table[np.abs(powers[own]), np.where(powers[own] < 0, inverse_of.get(f, f), f)]
            part[own] = recorder.products(part[own], nodes)
        return recorder.finish(recorder.products(recorder.products(parts[0], parts[1]), parts[2]))
