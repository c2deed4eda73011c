"""A result in the languages of other programs. docs/exports.md shows each layout.

Coefficients are written as they come, and are never parsed again.
"""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import chain, islice
from typing import TextIO

from ibpbridge.algebra.rational import Printed
from ibpbridge.errors import InputError
from ibpbridge.family.labels import FamilyIntegral, Label, Named
from ibpbridge.formats.export import SUFFIXES
from ibpbridge.formats.export.formulas import (
    SHARED,
    Factors,
    by_master,
    coefficient_text,
    power_text,
    product_text,
    sum_text,
)
from ibpbridge.formats.export.names import (
    Names,
    Term,
    ascii_labels,
    fits_form,
    fits_kira,
    fits_mathematica,
    fits_singular,
)
from ibpbridge.formats.text import suggestion
from ibpbridge.results.table import Table

_WRITTEN_AT_ONCE = 2**20  # characters
_LARGEST_SINGULAR_PRIME = 2**31 - 1
# An integer that is no exponent, and is not multiplied by a symbol at once.
_BARE_INTEGER = re.compile(r"([0-9](?<![\w^][0-9])[0-9]*+)(?!\*[A-Za-z])")


def _joined(parts: Iterable[str], separator: str, empty: str = "") -> Iterator[str]:
    first = True
    for part in parts:
        if not first:
            yield separator
        yield part
        first = False
    if first:
        yield empty


def _matrices(
    table: Table,
    symbols: Sequence[str],
    keys: Sequence[str],
    brackets: str,
    entry: Callable[[list[Printed]], str],
) -> Iterator[str]:
    """Each key, followed by its dense matrix."""
    opening, closing, size = brackets[0], brackets[1], len(table.masters)
    for v, key in enumerate(keys):
        yield f"{',' if v else ''}\n  {key}{opening}"
        for i in range(size):
            cells: list[list[Printed]] = [[] for _ in range(size)]
            for j, value in table.terms(v * size + i, symbols):
                cells[j].append(value)
            yield f"{',' if i else ''}\n   {opening}"
            yield from _joined(map(entry, cells), ", ")
            yield closing
        yield closing


def _proper_rules(table: Table, names: Names) -> Iterator[tuple[Term, Iterator[tuple[Term, Printed]]]]:
    """Once for each target, except those that are masters and so only equal themselves."""
    masters, seen = set(names.masters), set()
    for row, target in enumerate(names.targets):
        terms = ((names.masters[j], value) for j, value in table.terms(row, names.symbols))
        head = list(islice(terms, 2 if target in masters else 0))
        if target not in seen and [(term, coefficient_text(value)) for term, value in head] != [
            (target, "1")
        ]:
            yield target, chain(head, terms)
        seen.add(target)


def _truncation(table: Table) -> list[str]:
    if table.eps_order is None:
        return []
    return [f"coefficients are series through eps^{table.eps_order}, where eps is 2 - d/2"]


def _remarks(table: Table, names: Names, layout: str) -> Iterator[str]:
    """Comments, without any character that could end one."""
    modulus = [f"coefficients are modulo {table.modulus}"] if table.modulus else []
    for remark in (*modulus, *_truncation(table), *names.notes):
        yield layout.format(re.sub(r"[^\w ,.'/+^-]", "?", remark, flags=re.ASCII))


def _json(table: Table, notes: list[str]) -> Iterator[str]:
    def value_of(label: Label) -> object:
        if isinstance(label, FamilyIntegral):
            return {"family": label.family, "integral": label.indices}
        return label.name if isinstance(label, Named) else list(label)

    def text(label: Label) -> str:
        if isinstance(label, Named):
            return label.name
        return (Term(*label) if isinstance(label, FamilyIntegral) else Term(table.family, label)).text("[]")

    def entry(label: Label) -> str:
        if isinstance(label, FamilyIntegral):
            return json.dumps(value_of(label))[1:-1]
        return f'"{label.kind if isinstance(label, Named) else "integral"}": {json.dumps(value_of(label))}'

    yield f'{{"family": {json.dumps(table.family)},\n'
    if table.modulus:
        yield f' "modulus": {table.modulus},\n'
    if table.eps_order is not None:
        yield f' "eps_order": {table.eps_order},\n'
    yield f' "masters": {json.dumps([value_of(master) for master in table.masters])},\n'
    if table.variables is not None:
        basis = list(map(text, table.masters))
        keys = [f"{json.dumps(variable)}: " for variable in table.variables]
        yield f' "basis": {json.dumps(basis)},\n "matrices": {{'
        yield from _matrices(
            table, table.symbols, keys, "[]", lambda cell: json.dumps(sum_text(cell, "sqrt({})"))
        )
        yield "}}\n"
        return
    masters = [entry(master) for master in table.masters]
    yield ' "rules": ['
    for row, target in enumerate(table.targets):
        yield f'{"," if row else ""}\n  {{{entry(target)}, "terms": ['
        terms = (
            f'\n   {{{masters[j]}, "coefficient": {json.dumps(formula)}}}'
            for j, formula in by_master(table.terms(row, table.symbols))
        )
        yield from _joined(terms, ",")
        yield "]}"
    yield "]}\n"


def _mathematica(table: Table, notes: list[str]) -> Iterator[str]:
    names = Names(table, fits_mathematica, short=True)
    notes += names.notes
    masters = [master.text("[]") for master in names.masters]
    yield from _remarks(table, names, "(* {} *)\n")
    inverses = ",".join(f"\n  {name} = 1/({text})" for name, text in names.inverses.items())
    opening, closing = (f"With[{{{inverses}}},\n", "]\n") if inverses else ("", "\n")
    yield opening
    if table.variables is not None:
        keys = [f"{names.renamed.get(variable) or json.dumps(variable)} -> " for variable in table.variables]
        yield f'{{"basis" -> {{{", ".join(masters)}}},\n "matrices" -> {{'
        yield from _matrices(table, names.symbols, keys, "{}", lambda cell: sum_text(cell, "Sqrt[{}]"))
        yield "}}" + closing
        return
    yield "{"
    for row, target in enumerate(names.targets):
        yield f"{',' if row else ''}\n{target.text('[]')} ->"
        rest = " 0"
        for j, formula in by_master(table.terms(row, names.symbols), "Sqrt[{}]"):
            yield f"\n  + {masters[j]}*({formula})"
            rest = ""
        yield rest
    yield "\n}" + closing


@lru_cache(SHARED)
def _form_divided(denominator: Factors) -> str:
    return "".join(
        f"/{power_text(text, exponent)}" if text.isdigit() else f"*{power_text(f'den({text})', exponent)}"
        for text, exponent in denominator
    )


def _form_coefficient(value: Printed) -> str:
    """The numerator stays outside any function, where FORM's limit on the size of a term does not bind it."""
    root = "" if value.radicand is None else f"*sqrt_({value.radicand})"
    return f"({product_text(value.numerator)}){_form_divided(value.denominator)}{root}"


def _form(table: Table, notes: list[str]) -> Iterator[str]:
    names = Names(table, fits_form, derivatives=True, short=True)
    notes += names.notes
    functions = dict.fromkeys(term.head for term in (*names.masters, *names.targets) if term.head)
    yield from _remarks(table, names, "* {}\n")
    yield "* den(x) stands for 1/x\n*--#[ declarations :\n"
    if names.symbols:
        yield f"Symbols {', '.join(names.symbols)};\n"
    yield f"CFunctions {', '.join(['den', *functions])};\n*--#] declarations :\n*--#[ rules :\n"
    yield "*--#[ fractions :\n" if names.inverses else ""
    for target, terms in _proper_rules(table, names):
        yield f"id {target.text('()')} ="
        lines = (f"\n  + {master.text('()')}*{_form_coefficient(value)}" for master, value in terms)
        yield from _joined(lines, "", empty=" 0")
        yield ";\n"
    if names.inverses:
        yield "*--#] fractions :\n*--#[ inverses :\n"
        yield from (f"  id {name} = den({text});\n" for name, text in names.inverses.items())
        yield "*--#] inverses :\n"
    yield "*--#] rules :\n"


def _singular_polynomial(factors: Factors) -> str:
    """Singular computes with machine integers, which overflow, until a value of the ring takes part."""
    parts = []
    for text, power in factors:
        pieces = _BARE_INTEGER.split(text)
        pieces[1::2] = [f"number({integer})" for integer in pieces[1::2]]
        parts.append(power_text(f"poly({''.join(pieces)})", power))
    return "*".join(parts) or "poly(1)"


_singular_denominator = lru_cache(SHARED)(_singular_polynomial)


def _singular_label(label: Label, stand_ins: Mapping[Named, str]) -> str:
    if isinstance(label, Named):
        return json.dumps(stand_ins.get(label, label.name))
    if isinstance(label, FamilyIntegral):
        return f"list({json.dumps(label.family)}, {_singular_label(label.indices, stand_ins)})"
    return f"intvec({','.join(map(str, label))})"


def _singular(table: Table, notes: list[str]) -> Iterator[str]:
    names = Names(table, fits_singular, short=True)
    # Labels are strings here, so any ASCII text will do for them.
    names.notes = [note for note in names.notes if note.startswith("the symbol ")]
    stand_ins = ascii_labels(table)
    names.notes += [f"the {old.kind} {old.name!r} is written as {new}" for old, new in stand_ins.items()]
    characteristic = table.modulus or 0
    if characteristic > _LARGEST_SINGULAR_PRIME:
        names.notes.append("the modulus is too large for Singular, so the ring has characteristic 0")
        characteristic = 0
    notes += names.notes
    yield from _remarks(table, names, "// {}\n")
    yield "// Each entry of rules[i] is list(position in masters, numerator, denominator),\n"
    yield "// followed by a radicand where the term has a square root. Their sum is targets[i].\n"
    yield f"ring ibpRing = {characteristic}, ({', '.join(names.symbols) or 'x'}), dp;\n"
    yield "list masters;\nlist targets;\nlist rules;\n"
    if names.inverses:
        yield "// The last variables stand for the inverses of these, in this order.\nideal denominators;\n"
        for k, text in enumerate(names.inverses.values(), 1):
            yield f"denominators[{k}] = {_singular_polynomial(((text, 1),))};\n"
    if table.variables is not None:
        yield "// Here rules[(v-1)*size(masters) + i] is the derivative of masters[i] by invariants[v].\n"
        variables = (json.dumps(names.renamed.get(variable, variable)) for variable in table.variables)
        yield f"list invariants = list({', '.join(variables)});\n"
    for j, master in enumerate(table.masters, 1):
        yield f"masters[{j}] = {_singular_label(master, stand_ins)};\n"
    for i, target in enumerate(table.targets, 1):
        yield f"targets[{i}] = {_singular_label(target, stand_ins)};\nrules[{i}] = list();\n"
        for k, (j, value) in enumerate(table.terms(i - 1, names.symbols), 1):
            parts = f"{_singular_polynomial(value.numerator)}, {_singular_denominator(value.denominator)}"
            root = f", {_singular_polynomial(((value.radicand, 1),))}" if value.radicand else ""
            yield f"rules[{i}][{k}] = list({j + 1}, {parts}{root});\n"


def _kira(table: Table, notes: list[str]) -> Iterator[str]:
    names = Names(table, fits_kira, derivatives=True, padded=True)
    notes += names.notes
    heads = {term.head for term in (*names.masters, *names.targets)}
    one = "one"
    while one in heads or one in names.symbols:
        one += "x"
    # Kira's reader wants one number of indices for all names.
    lengths = {len(term.indices) for term in (*names.masters, *names.targets) if term.head}
    zeros = (0,) * max([1, *lengths])
    if "" in heads:
        notes.append(f"the constant 1 is written as {Term(one, zeros).text('[]')}")
    if 0 in lengths:
        notes.append(
            f"Kira has no names without indices, so each is written as {Term('name', zeros).text('[]')}"
        )
    if lengths - {0, len(zeros)}:
        notes.append(
            f"Kira needs {len(zeros)} indices on every name, so zeros are appended to the shorter ones"
        )

    def text(term: Term) -> str:
        if names.numbered:
            return str(term.indices[0])
        return Term(term.head or one, term.indices + zeros[len(term.indices) :]).text("[]")

    roots = False
    for target, terms in _proper_rules(table, names):
        yield f"{text(target)}*(-1)\n"
        for master, formula in by_master(terms):
            roots = roots or "sqrt(" in formula
            yield f"{text(master)}*({formula})\n"
        yield "\n"
    if roots:
        notes.append("some coefficients hold sqrt(...), which Kira itself cannot read")


def _fire(table: Table, notes: list[str]) -> Iterator[str]:
    names = Names(table, fits_mathematica, derivatives=True)
    labels = zip((*table.masters, *table.targets), (*names.masters, *names.targets), strict=True)
    integrals = {term for label, term in labels if not isinstance(label, Named)}
    if table.variables is not None:
        integrals &= set(names.masters)
    notes += [note for note in names.notes if not note.startswith("the family ")]
    numbers = {term: k for k, term in enumerate(dict.fromkeys((*names.masters, *names.targets)), 1)}
    if len(integrals) < len(numbers):
        notes.append("what is not an integral of the family has its name in place of FIRE's problem number")

    problems = {head: k for k, head in enumerate(dict.fromkeys(t.head for t in numbers if t in integrals), 1)}
    if len(problems) > 1:
        notes.append(
            "FIRE's problem numbers are " + ", ".join(f"{k} for {head}" for head, k in problems.items())
        )

    def rule(target: Term, terms: Iterable[tuple[Term, Printed]]) -> Iterator[str]:
        yield f"\n        {{{numbers[target]},\n            {{"
        for k, (master, coefficient) in enumerate(by_master(terms, "Sqrt[{}]")):
            yield f'{"," if k else ""}\n                {{{numbers[master]},"{coefficient}"}}'
        yield "\n            }\n        }"

    def definition(term: Term) -> str:
        problem = problems[term.head] if term in integrals else json.dumps(term.head or "1")
        return f"\n        {{{numbers[term]},{{{problem},{{{','.join(map(str, term.indices))}}}}}}}"

    # FIRE knows a master by its rule "itself times 1".
    identities = ((master, iter([(master, Printed((("1", 1),)))])) for master in names.masters)
    yield "{\n    {"
    for row, (target, terms) in enumerate(chain(_proper_rules(table, names), identities)):
        yield "," if row else ""
        yield from rule(target, terms)
    yield "\n    },\n    {"
    yield from _joined(map(definition, numbers), ",")
    yield "\n    }\n}\n"


def writer_of(format: str) -> Callable[[Table, list[str]], Iterator[str]]:
    """Raises InputError for an unknown format."""
    if format not in SUFFIXES:
        raise InputError(f"unknown format {format!r}; {suggestion(format, list(SUFFIXES))}")
    writer: Callable[[Table, list[str]], Iterator[str]] = globals()[f"_{format}"]
    return writer


def write_table(table: Table, format: str, stream: TextIO) -> list[str]:
    """Write ASCII text, and return notes for the user on changed names and on what the format lacks."""
    notes: list[str] = []
    pieces, size = [], 0
    for piece in writer_of(format)(table, notes):
        pieces.append(piece)
        if (size := size + len(piece)) >= _WRITTEN_AT_ONCE:
            stream.write("".join(pieces))
            pieces, size = [], 0
    stream.write("".join(pieces))
    if table.modulus and format in ("kira", "fire"):
        notes.append(f"the coefficients are modulo {table.modulus}, which this format does not record")
    if format in ("kira", "fire"):
        notes += [f"the {remark}; this format does not record that" for remark in _truncation(table)]
    return notes
