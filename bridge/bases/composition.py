"""The black box A U, where A is a stored result and the trace U writes its masters in a basis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.black_box import BlackBox
from ibpbridge.algebra.elimination import ends_of
from ibpbridge.interpolation.boxes import VALUES_AT_ONCE
from ibpbridge.interpolation.coefficient import Coefficient, Coefficients
from ibpbridge.interpolation.factors import Factors
from ibpbridge.interpolation.kernels import evaluate, invert, multiply
from ibpbridge.interpolation.terms import Terms, integers_of

Entry: TypeAlias = tuple[int, int]
Sum: TypeAlias = Sequence[tuple[Entry, int]]  # of (entry of A) * (output of the trace)

_TERM_COST = 30  # a stored term takes about as long as these many multiplications of a trace


@dataclass(frozen=True, eq=False)
class Composition:
    """Output i is `sums[i]`, of stored entries times outputs of `change`. No sum is empty.

    An entry is the sum of its fractions, of which most have one.
    """

    stored: Mapping[Entry, Sequence[Coefficient]]
    change: BlackBox
    sums: Sequence[Sum]

    @property
    def variables(self) -> int:
        return self.change.variables

    @property
    def outputs(self) -> int:
        return len(self.sums)

    @cached_property
    def _entries(self) -> dict[Entry, int]:
        """Those of A that are used, with their numbers."""
        used = dict.fromkeys(entry for terms in self.sums for entry, _ in terms)
        return {entry: number for number, entry in enumerate(used)}

    @cached_property
    def _batch(self) -> Coefficients:
        return Coefficients.of(
            dict(enumerate(each for entry in self._entries for each in self.stored[entry]))
        )

    @cached_property
    def _products(self) -> BlackBox:
        factors = Factors(tuple(map(Terms.from_flint, self._batch.factors)), self._batch.powers)
        return factors.products(self.variables, "composition")

    @property
    def cost(self) -> tuple[int, int]:
        per_run, per_point = self.change.cost
        terms = sum(len(each.numerator) for entry in self._entries for each in self.stored[entry])
        products = 10 * len(self._entries) + sum(map(len, self.sums))
        return per_run + _TERM_COST * terms, per_point + _TERM_COST * products

    def select(self, outputs: NDArray[np.int64]) -> Self:
        kept = sorted({factor for output in outputs for _, factor in self.sums[output]})
        place = {factor: k for k, factor in enumerate(kept)}
        sums = [[(entry, place[factor]) for entry, factor in self.sums[output]] for output in outputs]
        return replace(self, change=self.change.select(np.array(kept, np.int64)), sums=sums)

    def evaluate(self, points: NDArray[np.int64], prime: int) -> NDArray[np.int64]:
        totals, batch = np.zeros((len(points), self.outputs), np.int64), self._batch
        divisors = (integers_of(batch.denominators) % prime).astype(np.int64)
        if not totals.size or not divisors.all():
            return totals - 1
        pairs = [(self._entries[entry], factor) for terms in self.sums for entry, factor in terms]
        (entries, partners), starts = np.array(pairs).T, ends_of(np.array(list(map(len, self.sums))))[:-1]
        firsts = ends_of(np.array([len(self.stored[entry]) for entry in self._entries]))[:-1]
        step = max(1, VALUES_AT_ONCE // max(len(pairs), len(batch)))
        for part in (slice(start, start + step) for start in range(0, len(points), step)):
            change, products = (box.evaluate(points[part], prime) for box in (self.change, self._products))
            values = multiply(evaluate(batch.numerators, batch.ends, points[part], prime), products, prime)
            values = np.add.reduceat(multiply(values, invert(divisors, prime), prime), firsts, axis=1) % prime
            terms = multiply(values[:, entries], change[:, partners], prime)
            failed = (change[:, :1] < 0) | (products[:, :1] < 0)
            totals[part] = np.where(failed, -1, np.add.reduceat(terms, starts, axis=1) % prime)
        return totals
