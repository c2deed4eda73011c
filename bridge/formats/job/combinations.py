"""Named sums of integrals: the amplitudes of a job, and the elements of a basis."""

import unicodedata
from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from typing import Any, TypeAlias

from ibpbridge.algebra.rational import Rational
from ibpbridge.errors import InputError
from ibpbridge.family.job import Combination, Integral
from ibpbridge.formats.document import YamlValue, located
from ibpbridge.formats.expression import Algebra, Scalars, evaluate
from ibpbridge.formats.job.integrals import IndexRules
from ibpbridge.formats.job.kinematics import MAX_NAME_LENGTH
from ibpbridge.formats.text import quoted

# A factor, times the square root of each radicand.
Radical: TypeAlias = tuple[Rational, frozenset[Rational]]


class _Radicals(Algebra[Radical]):
    def __init__(self, scalars: Scalars) -> None:
        self.scalars = scalars

    def number(self, value: Fraction) -> Radical:
        return self.scalars.number(value), frozenset()

    def name(self, name: str) -> Radical:
        return self.scalars.name(name), frozenset()

    def add(self, left: Radical, right: Radical) -> Radical:
        if left[1] != right[1]:
            raise InputError("a prefactor is a product of square roots, not a sum of them")
        return self.scalars.add(left[0], right[0]), left[1]

    def multiply(self, left: Radical, right: Radical) -> Radical:
        return reduce(self.scalars.multiply, [right[0], *left[1] & right[1]], left[0]), left[1] ^ right[1]

    def power(self, base: Radical, exponent: int) -> Radical:
        factors = [self.scalars.power(radicand, exponent // 2) for radicand in base[1]]
        factor = reduce(self.scalars.multiply, factors, self.scalars.power(base[0], exponent))
        return factor, base[1] if exponent % 2 else frozenset()

    def root(self, value: Radical) -> Radical:
        if value[1]:
            raise InputError("square roots cannot be nested")
        if not value[0]:
            return value
        if value[0].derivative(self.scalars.ring.nvars() - 1):
            raise InputError("a square root cannot depend on the dimension")
        return self.scalars.number(Fraction(1)), frozenset([value[0]])


def read_label(node: YamlValue) -> str:
    """The name of a family, an amplitude or a basis element. Exporters map it where they must."""
    name = unicodedata.normalize("NFC", node.text())
    if not name or not name.isprintable() or len(name) > MAX_NAME_LENGTH:
        node.fail(f"{quoted(name)} is not a name: give one line of at most {MAX_NAME_LENGTH} characters")
    return name


def _prefactor(node: YamlValue, scalars: Scalars) -> tuple[Rational, Rational | None]:
    text = "1" if node.value is None else node.text()
    with located(node.place):
        factor, radicands = evaluate(text, _Radicals(scalars))
        if not factor:
            raise InputError("the prefactor is zero")
        return factor, reduce(scalars.multiply, radicands) if radicands else None


def read_combinations(
    nodes: Sequence[YamlValue], index_rules: IndexRules, symbols: Sequence[str], roots: bool
) -> tuple[Combination, ...]:
    """Equal integrals are collected, and the rational part of a prefactor goes into the coefficients."""
    scalars = Scalars.of(symbols, eps=True)
    found: dict[str, Combination] = {}
    for node in nodes:
        fields = node.fields(("name", "terms"), ("prefactor",))
        name = read_label(fields["name"])
        if name in found:
            fields["name"].fail(f"the name {name!r} is used twice")
        factor, radicand = _prefactor(fields["prefactor"], scalars)
        if radicand is not None and not roots:
            fields["prefactor"].fail("an amplitude has rational coefficients, and no square root")
        terms: dict[Integral, Rational] = {}
        for term in fields["terms"].items():
            parts = term.fields(("integral",), ("coefficient",))
            integral = index_rules.integral(parts["integral"])
            text = parts["coefficient"].text() if "coefficient" in term.entries() else "1"
            with located(parts["coefficient"].place):
                value = scalars.multiply(factor, evaluate(text, scalars))
                terms[integral] = scalars.add(terms[integral], value) if integral in terms else value
        found[name] = Combination(name, tuple(term for term in terms.items() if term[1]), radicand)
    return tuple(found.values())


def combination_document(combination: Combination, symbols: Sequence[str]) -> dict[str, Any]:
    document: dict[str, Any] = {"name": combination.name}
    if combination.radicand is not None:
        document["prefactor"] = f"sqrt({combination.radicand.text(symbols)})"
    document["terms"] = [
        {"integral": list(integral), "coefficient": value.text(symbols)}
        for integral, value in combination.terms
    ]
    return document
