"""The black box A U, where A is a stored result and the trace U writes its masters in a basis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.black_box import BlackBox
from ibpbridge.algebra.rational import residue
from ibpbridge.interpolation.boxes import Factors
from ibpbridge.interpolation.coefficient import Coefficient
from ibpbridge.interpolation.kernels import evaluate, multiply
from ibpbridge.interpolation.terms import Terms

Entry: TypeAlias = tuple[int, int]
Sum: TypeAlias = Sequence[tuple[Entry, int]]  # of (entry of A) * (output of the trace)

_TERM_COST = 30  # a stored term takes about as long as these many multiplications of a trace


@dataclass(frozen=True, eq=False)
class Composition:
    """Output i is `sums[i]`, of stored entries times outputs of `change`."""

    stored: Mapping[Entry, Coefficient]
    change: BlackBox
    sums: Sequence[Sum]

    @property
    def variables(self) -> int:
        return self.change.variables

    @property
    def outputs(self) -> int:
        return len(self.sums)

    @cached_property
    def _uses(self) -> dict[Entry, list[tuple[int, int]]]:
        """For each entry of A, the outputs that it goes to and the trace's outputs that it multiplies."""
        uses: dict[Entry, list[tuple[int, int]]] = {}
        for output, terms in enumerate(self.sums):
            for entry, factor in terms:
                uses.setdefault(entry, []).append((output, factor))
        return uses

    @cached_property
    def _factors(self) -> Factors:
        lists = [self.stored[entry].factors for entry in self._uses]
        polynomials = {str(factor): factor for factors in lists for factor, _ in factors}
        places = {text: place for place, text in enumerate(polynomials)}
        powers = np.zeros((len(lists), len(places)), np.int64)
        for row, factors in zip(powers, lists, strict=True):
            for factor, power in factors:
                row[places[str(factor)]] = power
        return Factors(tuple(map(Terms.from_flint, polynomials.values())), powers)

    @property
    def cost(self) -> tuple[int, int]:
        per_run, per_point = self.change.cost
        terms = sum(len(self.stored[entry].numerator) for entry in self._uses)
        products = 20 * len(self._uses) + sum(map(len, self.sums))
        return per_run + _TERM_COST * terms, per_point + _TERM_COST * products

    def select(self, outputs: Sequence[int]) -> Self:
        kept = sorted({factor for output in outputs for _, factor in self.sums[output]})
        place = {factor: k for k, factor in enumerate(kept)}
        sums = [[(entry, place[factor]) for entry, factor in self.sums[output]] for output in outputs]
        return replace(self, change=self.change.select(kept), sums=sums)

    def evaluate(self, points: NDArray[np.int64], prime: int) -> NDArray[np.int64]:
        totals = np.zeros((self.outputs, len(points)), np.int64)
        if not totals.size or any(self.stored[entry].scale.denominator % prime == 0 for entry in self._uses):
            return totals.T - 1
        change = np.ascontiguousarray(self.change.evaluate(points, prime).T)
        products, undefined = self._factors.products(points, prime)
        failed = undefined | (change[0] < 0)
        change[:, failed] = 0
        for (entry, uses), factors in zip(self._uses.items(), products, strict=True):
            coefficient, (outputs, partners) = self.stored[entry], np.array(uses).T
            values = multiply(evaluate(coefficient.numerator, points, prime), factors, prime)
            values = multiply(values, residue(coefficient.scale, prime), prime)
            totals[outputs] = (totals[outputs] + multiply(change[partners], values, prime)) % prime
        totals[:, failed] = -1
        return np.ascontiguousarray(totals.T)
