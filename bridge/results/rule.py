"""Rules with SymPy coefficients, and how a notebook shows them."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import sympy

from ibpbridge.algebra.rational import Polynomial
from ibpbridge.family.labels import FamilyIntegral, Label, Named
from ibpbridge.interpolation.coefficient import Coefficient
from ibpbridge.results.layout import Layout

Row: TypeAlias = Iterable[tuple[int, Coefficient, Polynomial | None]]  # column, coefficient, radicand

_SHOWN_TERMS = 40  # of a numerator
_SHOWN_MASTERS = 12
_SHOWN_RULES = 8


class Rule(Mapping[Label, Any]):
    """{master: SymPy expression} for one target. An expression is built when it is looked up."""

    def __init__(self, layout: Layout, row: int, terms: Row) -> None:
        self.target = layout.targets[row]
        self._layout, self._row = layout, row
        self._symbols = [sympy.Symbol(name) for name in layout.symbols] or [sympy.Integer(1)]
        self._terms: dict[Label, list[tuple[Coefficient, Polynomial | None]]] = {}
        for column, value, radicand in terms:
            self._terms.setdefault(layout.masters[column], []).append((value, radicand))

    def __getitem__(self, master: Label | Sequence[int] | str) -> Any:
        if isinstance(master, str):
            named = [label for label in self._terms if isinstance(label, Named) and label.name == master]
            if not named:
                raise KeyError(master)
            master = named[0]
        terms = self._terms[master if isinstance(master, Named) else _hashable(master)]
        return sympy.Add(*(self._product(value, root, self._numerator(value)) for value, root in terms))

    def __iter__(self) -> Iterator[Label]:
        return iter(self._terms)

    def __len__(self) -> int:
        return len(self._terms)

    def expression(self) -> Any:
        """The sum, with each integral as a function named after the family."""
        return sympy.Add(*(value * self._atom(master) for master, value in self.items()))

    def __repr__(self) -> str:
        terms = [f"({self._abridged(master)})*{self._atom(master)}" for master in self._shown()]
        return f"{self._left()} = {self._joined(terms, '...')}"

    def latex(self) -> str:
        """Long numerators and long sums are abridged."""
        terms = [
            rf"\left({sympy.latex(self._abridged(master))}\right) {sympy.latex(self._atom(master))}"
            for master in self._shown()
        ]
        return f"{sympy.latex(self._left())} &= " + self._joined(terms, r"\dots")

    def _repr_latex_(self) -> str:
        return _aligned([self.latex()])

    def _shown(self) -> list[Label]:
        return list(self._terms)[:_SHOWN_MASTERS]

    def _joined(self, terms: list[str], ellipsis: str) -> str:
        return " + ".join(terms + [ellipsis] * (len(self) > len(terms))) or "0"

    def _left(self) -> Any:
        if self._layout.variables is None:
            return self._atom(self.target)
        variable = self._layout.variables[self._row // len(self._layout.masters)]
        return sympy.Derivative(self._atom(self.target), sympy.Symbol(variable))

    def _atom(self, label: Label) -> Any:
        if isinstance(label, Named):
            return sympy.Symbol(label.name)
        family, indices = label if isinstance(label, FamilyIntegral) else (self._layout.family, label)
        return sympy.Function(family)(*map(sympy.Integer, indices))

    def _abridged(self, master: Label) -> Any:
        (value, radicand), *others = self._terms[master]
        count = sum(
            len(each.numerator) + sum(len(factor) for factor, power in each.factors if power > 0)
            for each, _ in self._terms[master]
        )
        if count <= _SHOWN_TERMS:
            return self[master]
        if others:
            return sympy.Symbol(rf"\langle\text{{{len(others) + 1} fractions, {count} terms}}\rangle")
        below = Coefficient(
            value.scale, value.numerator, tuple(item for item in value.factors if item[1] < 0)
        )
        return self._product(below, radicand, sympy.Symbol(rf"\langle\text{{{count} terms}}\rangle"))

    def _numerator(self, value: Coefficient) -> Any:
        return self._polynomial(
            zip(value.numerator.exponents.tolist(), value.numerator.integers(), strict=True)
        )

    def _polynomial(self, terms: Iterable[tuple[Sequence[int], int]]) -> Any:
        return sympy.Add(
            *(
                sympy.Mul(
                    int(number), *(x ** int(k) for x, k in zip(self._symbols, powers, strict=True) if k)
                )
                for powers, number in terms
            )
        )

    def _product(self, value: Coefficient, radicand: Polynomial | None, numerator: Any) -> Any:
        return sympy.Mul(
            sympy.Rational(value.scale.numerator, value.scale.denominator),
            numerator,
            *(self._polynomial(factor.terms()) ** power for factor, power in value.factors),
            1 if radicand is None else sympy.sqrt(self._polynomial(radicand.terms())),
        )


def _hashable(master: Any) -> Any:
    """Indices, or (family, indices), however they are written."""
    return tuple(tuple(part) if isinstance(part, list) else part for part in master)


def table_latex(layout: Layout, row_of: Callable[[int], Row]) -> str:
    """The first rules, for a notebook."""
    shown = range(min(len(layout.targets), _SHOWN_RULES))
    lines = [Rule(layout, row, row_of(row)).latex() for row in shown]
    if hidden := len(layout.targets) - len(shown):
        lines.append(rf"&\text{{and {hidden} more rules}}")
    return _aligned(lines)


def _aligned(lines: list[str]) -> str:
    return r"$$\begin{aligned}" + r" \\ ".join(lines) + r"\end{aligned}$$"
