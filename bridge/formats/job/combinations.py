"""Named sums of integrals: the amplitudes of a job, and the elements of a basis."""

import contextlib
import unicodedata
from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from pathlib import Path
from typing import Any, TypeAlias

from ibpbridge.algebra.rational import Rational
from ibpbridge.errors import InputError
from ibpbridge.family.job import Combination, Integral, Job
from ibpbridge.family.labels import FamilyIntegral
from ibpbridge.family.process import Process
from ibpbridge.formats.document import YamlValue, located
from ibpbridge.formats.expression import Algebra, Scalars, evaluate
from ibpbridge.formats.job.integrals import IndexRules, ProcessRules
from ibpbridge.formats.job.kinematics import MAX_NAME_LENGTH
from ibpbridge.formats.job.long_sums import Linear, read_sum
from ibpbridge.formats.text import quoted, read_text

_CONTENTS = ("terms", "expression", "file")
_LONG = 300  # characters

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


def _coefficient(text: str, scalars: Scalars) -> Rational:
    """A long one is mostly a plain quotient of polynomials, which `read_sum` is faster at."""
    if len(text) > _LONG:
        with contextlib.suppress(InputError):
            return read_sum(text, scalars, (), lambda *_: ()).get((), scalars.number(Fraction(0)))
    return evaluate(text, scalars)


def _listed_terms(node: YamlValue, rules: IndexRules | ProcessRules, scalars: Scalars) -> Linear:
    terms: Linear = {}
    for term in node.items():
        parts = term.fields(("integral",), ("family", "coefficient"))
        integral = rules.term(parts["family"], parts["integral"])
        text = parts["coefficient"].text() if "coefficient" in term.entries() else "1"
        with located(parts["coefficient"].place):
            value = _coefficient(text, scalars)
            terms[integral] = scalars.add(terms[integral], value) if integral in terms else value
    return terms


def _printed_terms(
    fields: dict[str, YamlValue], rules: IndexRules | ProcessRules, scalars: Scalars
) -> Linear:
    """From `expression`, or from a `file` beside the job file."""
    renamed = Scalars(scalars.ring, scalars.values)
    for name, formula in fields["symbols"].entries().items():
        with located(formula.place):
            renamed.values["".join(name.split())] = evaluate(formula.text(), scalars)
    if (file := fields["file"]).value is None:
        place, text = fields["expression"].place, fields["expression"].text()
    else:
        with located(file.place):
            text = read_text(place := str(Path(file.source).parent / file.text()))
    with located(place):
        terms = read_sum(text, renamed, rules.families, rules.of_family)
        if () in terms:
            raise InputError("some terms hold no integral")
    return terms


def read_combinations(
    nodes: Sequence[YamlValue], rules: IndexRules | ProcessRules, symbols: Sequence[str], roots: bool
) -> tuple[Combination, ...]:
    """Equal integrals are collected, and the rational part of a prefactor goes into the coefficients."""
    scalars = Scalars.of(symbols, eps=True)
    found: dict[str, Combination] = {}
    for node in nodes:
        fields = node.fields(("name",), (*_CONTENTS, "prefactor", "symbols"))
        name = read_label(fields["name"])
        if name in found:
            fields["name"].fail(f"the name {name!r} is used twice")
        factor, radicand = _prefactor(fields["prefactor"], scalars)
        if radicand is not None and not roots:
            fields["prefactor"].fail("an amplitude has rational coefficients, and no square root")
        if len(given := node.entries().keys() & _CONTENTS) != 1:
            missing = "the key 'terms' is missing, or 'expression' or 'file' in its place"
            node.fail("give only one of 'terms', 'expression' and 'file'" if given else missing)
        if "terms" not in given:
            terms = _printed_terms(fields, rules, scalars)
        elif fields["symbols"].value:
            fields["symbols"].fail("this key goes with 'expression' or 'file'")
        else:
            terms = _listed_terms(fields["terms"], rules, scalars)
        if factor != 1:
            with located(node.place):
                terms = {integral: scalars.multiply(factor, value) for integral, value in terms.items()}
        found[name] = Combination(name, tuple(term for term in terms.items() if term[1]), radicand)
    return tuple(found.values())


def integral_document(integral: Integral, job: Job | Process) -> dict[str, Any]:
    """The keys of a term that say which integral it is."""
    label = job.label(integral) if isinstance(job, Process) else integral
    if isinstance(label, FamilyIntegral):
        return {"family": label.family, "integral": list(label.indices)}
    return {"integral": list(label)}


def combination_document(combination: Combination, job: Job | Process) -> dict[str, Any]:
    """As a job file writes it."""
    document: dict[str, Any] = {"name": combination.name}
    if combination.radicand is not None:
        document["prefactor"] = f"sqrt({combination.radicand.text(job.symbols)})"
    document["terms"] = [
        integral_document(integral, job) | {"coefficient": value.text(job.symbols)}
        for integral, value in combination.terms
    ]
    return document
