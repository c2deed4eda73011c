"""Many coefficients at a point, or modulo a prime. What may lie on a pole is left to `Coefficient`."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.factoring import factorise
from ibpbridge.algebra.rational import Polynomial, residue
from ibpbridge.interpolation.coefficient import Coefficients, substitute
from ibpbridge.interpolation.terms import Terms, changes, integers_of, narrowed, words_of
from ibpbridge.results import residues


@dataclass(frozen=True)
class Specialisation:
    """`point` has values by the position of their symbols. It is `complete` if it leaves no symbol free."""

    point: Mapping[int, Fraction]
    modulus: int | None
    complete: bool

    def doubtful(self, batch: Coefficients) -> NDArray[np.bool_]:
        """Where a factor or the integer below the line vanishes, at least modulo the prime."""
        if any(self._vanishes(value.denominator) for value in self.point.values()):
            return np.ones(len(batch), bool)
        found = np.zeros(len(batch), bool)
        if self.modulus:
            found |= integers_of(batch.denominators) % self.modulus == 0
        if self.point:
            for k in np.flatnonzero(batch.powers.any(axis=0)).tolist():
                if self._vanishes(int(substitute(batch.factors[k], self.point)[0].content())):
                    found |= batch.powers[:, k] != 0
        return found

    def of(self, batch: Coefficients) -> Coefficients:
        """None may be doubtful. Those that become 0 are left out; common factors are not cancelled."""
        if self.modulus and self.complete:
            return self._numbers(batch, self.modulus)
        if self.point:
            batch = _substituted(batch, self.point)
        return residues.reduced(batch, self.modulus) if self.modulus and len(batch) else batch

    def _vanishes(self, number: int) -> bool:
        return (number % self.modulus if self.modulus else number) == 0

    def _numbers(self, batch: Coefficients, modulus: int) -> Coefficients:
        count, variables = len(batch), batch.numerators.exponents.shape[1]
        point = [residue(self.point.get(v, 0), modulus) for v in range(variables)]
        numbers = residues.values(batch, point, modulus)
        assert (numbers >= 0).all()
        return Coefficients(
            batch.outputs,
            (),
            np.zeros((count, 0), np.int32),
            Terms(np.zeros((count, variables), np.uint8), words_of(numbers)),
            np.arange(1, count + 1),
            np.ones((count, 1), np.int64),
        ).without_zeros()


def _substituted(batch: Coefficients, point: Mapping[int, Fraction]) -> Coefficients:
    # The numerators are one polynomial, in which a further, first variable counts them down.
    last = len(batch) - 1
    counted = np.column_stack(
        [np.repeat(last - np.arange(len(batch)), batch.lengths), batch.numerators.exponents]
    )
    terms, divisor = Terms(narrowed(counted), batch.numerators.words).substituted(
        {v + 1: value for v, value in point.items()}
    )
    if not len(terms):
        return Coefficients.of({})
    starts = np.flatnonzero(changes(terms.exponents[:, :1]))
    kept, lengths = last - terms.exponents[starts, 0].astype(np.int64), np.diff(starts, append=len(terms))

    above, below = np.ones(len(kept), object), integers_of(batch.denominators[kept]) * divisor
    factors: dict[str, Polynomial] = {}
    powers: dict[str, NDArray[np.int32]] = {}
    for factor, own in zip(batch.factors, batch.powers[kept].T, strict=True):
        if own.any():
            rest, bottom = substitute(factor, point)
            content, parts = factorise(rest)
            distinct, which = np.unique(own, return_inverse=True)
            numbers = [Fraction(content, bottom) ** power for power in distinct.tolist()]
            above *= np.array([number.numerator for number in numbers], object)[which]
            below *= np.array([number.denominator for number in numbers], object)[which]
            for part, multiplicity in parts:
                factors[key := str(part)] = part
                powers[key] = powers.get(key, 0) + own * multiplicity
    integers = terms.integers() * np.repeat(above, lengths)
    common = np.gcd(np.gcd.reduceat(integers, starts), below)
    return Coefficients(
        batch.outputs[kept],
        tuple(factors.values()),
        np.array(list(powers.values()), np.int32).reshape(len(powers), len(kept)).T,
        Terms(narrowed(terms.exponents[:, 1:]), words_of(integers // np.repeat(common, lengths))),
        starts + lengths,
        words_of(below // common),
    )
