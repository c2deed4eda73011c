"""Integrals of one list of propagators, written in another list."""

from collections.abc import Sequence
from operator import sub
from typing import TypeAlias

from ibpbridge.algebra.rational import Rational, accumulate, row_reduce
from ibpbridge.family.family import Affine
from ibpbridge.family.job import Integral

Terms: TypeAlias = dict[Integral, Rational]


class Rewriting:
    """Old propagator k is `forms[k]` in `size` new ones. Only one that stays a propagator may be a line."""

    def __init__(self, forms: Sequence[Affine], size: int, one: Rational) -> None:
        self.forms, self.size, self.one = forms, size, one
        self.places = {
            k: next(iter(form)) for k, form in enumerate(forms) if len(form) == 1 and size not in form
        }
        self._scaled = [k for k, place in self.places.items() if forms[k][place] != 1]
        self._others = [k for k in range(len(forms)) if k not in self.places]
        self._numerators: dict[tuple[int, ...], Terms] = {(0,) * len(self._others): {(0,) * size: one}}
        self._factors: dict[tuple[int, ...], Rational] = {(0,) * len(self._scaled): one}

    def __call__(self, integral: Integral) -> Terms:
        indices = [0] * self.size
        for k, place in self.places.items():
            indices[place] += integral[k]
        numerator = self._numerator(tuple(-integral[k] for k in self._others))
        factor = self._factor(tuple(integral[k] for k in self._scaled))
        return {
            tuple(map(sub, indices, powers)): product(factor, value, self.one)
            for powers, value in numerator.items()
        }

    def _factor(self, indices: tuple[int, ...]) -> Rational:
        if indices not in self._factors:
            factor = self.one
            for k, index in zip(self._scaled, indices, strict=True):
                factor *= self.forms[k][self.places[k]] ** -index
            self._factors[indices] = factor
        return self._factors[indices]

    def _numerator(self, powers: tuple[int, ...]) -> Terms:
        """The product of these powers of the forms that are sums, by the exponents of the new propagators."""
        missing = []
        while powers not in self._numerators:
            assert min(powers) >= 0
            k = next(k for k, power in enumerate(powers) if power)
            missing.append((powers, k))
            powers = (*powers[:k], powers[k] - 1, *powers[k + 1 :])
        terms = self._numerators[powers]
        for powers, k in reversed(missing):
            total: Terms = {}
            for j, value in self.forms[self._others[k]].items():
                raised = {tuple(n + (i == j) for i, n in enumerate(old)): c for old, c in terms.items()}
                accumulate(total, value, raised)
            terms = self._numerators[powers] = total
        return terms

    def inverse(self) -> "Rewriting":
        """The two lists must be independent, and equally long."""
        size, zero = self.size, self.one * 0
        rows = [
            [
                *(form.get(j, zero) for j in range(size)),
                *(self.one if j == k else zero for j in range(size)),
                -form.get(size, zero),
            ]
            for k, form in enumerate(self.forms)
        ]
        forms = [{j: value for j, value in enumerate(row[size:]) if value} for row in row_reduce(rows)[0]]
        return Rewriting(forms, size, self.one)


def product(left: Rational, right: Rational, one: Rational) -> Rational:
    """Most factors are the object `one`, and then the other is shared."""
    return right if left is one else left if right is one else left * right
