"""Coefficients that are stored as sums of partial fractions, since one numerator would be too long.

The fractions have spurious poles, which cancel in the sum. Those that meet one at a point are added first.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.factoring import Key
from ibpbridge.algebra.rational import Polynomial
from ibpbridge.interpolation.coefficient import Coefficient, Coefficients, substitute
from ibpbridge.interpolation.terms import Terms
from ibpbridge.records import Record
from ibpbridge.results import residues
from ibpbridge.results.specialising import Specialisation
from ibpbridge.results.stored import StoredCoefficients


@dataclass(frozen=True, eq=False)
class FractionSum:
    """`poles` is 1 over the denominator that the sum has in lowest terms."""

    poles: Coefficient
    fractions: Coefficients

    def is_doubtful(self, special: Specialisation) -> bool:
        """Whether some fraction may lie on a pole. One does wherever the sum does."""
        return bool(special.doubtful(self.fractions).any())

    def terms(self, special: Specialisation) -> list[Coefficient]:
        """They add up to the sum at the point, and have no pole there that it has not. Raises Pole."""
        self.poles.substituted(special.point)
        doubtful = special.doubtful(self.fractions)
        terms = [self.fractions.coefficient(k) for k in np.flatnonzero(~doubtful).tolist()]
        if doubtful.any():
            terms.append(_added_near(self.fractions.select(np.flatnonzero(doubtful)), special.point))
        return list(filter(None, terms))

    def value(self, point: Sequence[int], prime: int) -> int:
        """Raises Pole."""
        self.poles.refuse_pole(point, prime)
        values = residues.values(self.fractions, point, prime)
        total = sum(values[values >= 0].tolist())
        if len(doubtful := np.flatnonzero(values < 0)):
            exact = dict(enumerate(map(Fraction, point)))
            rest = _added_near(self.fractions.select(doubtful), exact).substituted(exact).reduced(prime)
            total += sum(rest.numerator.integers().tolist())
        return int(total % prime)

    def whole(self) -> Coefficient:
        """Over one denominator, which may take far more time and memory than all else."""
        return _added_near(self.fractions, {})


def _added_near(fractions: Coefficients, point: Mapping[int, Fraction]) -> Coefficient:
    """In lowest terms, with as many of the values put in as leave each fraction finite."""
    poles = [fractions.factors[k] for k in np.flatnonzero((fractions.powers < 0).any(axis=0)).tolist()]
    harmless: dict[int, Fraction] = {}
    for variable, value in point.items():
        rests = [substitute(pole, {variable: value})[0] for pole in poles]
        if not any(rest.is_zero() for rest in rests):
            poles, harmless[variable] = rests, value
    return added([fractions.coefficient(k).substituted(harmless) for k in range(len(fractions))])


class _Quotient(NamedTuple):
    """scale * top * prod(factor^power)"""

    scale: Fraction
    top: Polynomial
    powers: dict[Key, int]

    def plus(self, other: "_Quotient") -> "_Quotient":
        """A pole can cancel only if both have it with one power."""
        keys = self.powers | other.powers
        common = {key: min(self.powers.get(key, 0), other.powers.get(key, 0)) for key in keys}
        scale, top = Fraction(1, self.scale.denominator * other.scale.denominator), 0 * self.top
        for part in (self, other):
            term = part.top * int(part.scale / scale)
            for key, power in common.items():
                term *= key.polynomial ** (part.powers.get(key, 0) - power)
            top += term
        content, top = top.primitive()
        shared = [key for key in keys if self.powers.get(key) == other.powers.get(key)]
        return _Quotient(scale * int(content), top, common).cancelled(shared)

    def cancelled(self, keys: Sequence[Key]) -> "_Quotient":
        top, powers = self.top, dict(self.powers)
        for key in keys:
            while powers[key] < 0 and (division := divmod(top, key.polynomial))[1].is_zero():
                top, powers[key] = division[0], powers[key] + 1
        return _Quotient(self.scale, top, {key: power for key, power in powers.items() if power})


def added(terms: Sequence[Coefficient]) -> Coefficient:
    """In lowest terms. Neighbours share most of their poles, and so are added first."""
    parts = []
    for term in terms:
        powers = {Key(factor): power for factor, power in term.factors}
        parts.append(_Quotient(term.scale, term.numerator.to_flint(), powers).cancelled(list(powers)))
    while len(parts) > 1:
        sums = [first.plus(second) for first, second in zip(parts[::2], parts[1::2], strict=False)]
        parts = sums + parts[2 * len(sums) :]
    scale, top, powers = parts[0]
    return Coefficient(scale, Terms.from_flint(top), tuple((key.polynomial, k) for key, k in powers.items()))


class StoredSums:
    """As `StoredCoefficients`, for a record where an output may repeat: its `poles`, then its fractions."""

    def __init__(self, record: Record) -> None:
        self._rows = StoredCoefficients(record)
        self.outputs, self._firsts, counts = np.unique(
            self._rows.outputs, return_index=True, return_counts=True
        )
        self._stops, self.summed = self._firsts + counts, counts > 1

    @cached_property
    def lengths(self) -> NDArray[np.int64]:
        return np.add.reduceat(self._rows.lengths, self._firsts)

    def rows(self, positions: NDArray[np.int64]) -> Coefficients:
        """All that is stored for these rising positions. The outputs count through those."""
        counts = self._stops[positions] - self._firsts[positions]
        numbers = np.arange(counts.sum()) + np.repeat(self._stops[positions] - np.cumsum(counts), counts)
        found = Coefficients.joined(list(self._rows.read(numbers)))
        return replace(found, outputs=np.arange(len(positions)).repeat(counts))

    def sum(self, position: int) -> FractionSum:
        rows = self.rows(np.array([position]))
        return FractionSum(rows.coefficient(0), rows.select(np.arange(1, len(rows))))

    def coefficient(self, position: int) -> Coefficient:
        if self.summed[position]:
            return self.sum(position).whole()
        return self._rows.coefficient(int(self._firsts[position]))

    def read(self, positions: NDArray[np.int64]) -> Iterator[Coefficients]:
        for own in np.split(positions, np.flatnonzero(self.summed[positions]) + 1):
            plain = own[~self.summed[own]]
            yield from self._rows.read(self._firsts[plain])
            for position in own[len(plain) :].tolist():
                yield Coefficients.of({int(self.outputs[position]): self.coefficient(position)})


def lengths_and_sums(parts: Sequence[StoredSums]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """As `Index` has them."""
    lengths = np.concatenate([np.zeros(0, np.int64), *(part.lengths for part in parts)])
    return lengths, np.flatnonzero(np.concatenate([np.zeros(0, bool), *(part.summed for part in parts)]))
