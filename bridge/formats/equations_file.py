"""The input of `solve`: a system file, or Kira's user-defined systems. docs/solve.md describes both."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any, TypeAlias

from ibpbridge.algebra.rational import Rational
from ibpbridge.errors import InputError
from ibpbridge.family.labels import Equations
from ibpbridge.formats.document import YamlValue, located, node_of, parse_yaml
from ibpbridge.formats.expression import Algebra, Scalars, evaluate
from ibpbridge.formats.job.combinations import read_label
from ibpbridge.formats.job.integrals import integral_text
from ibpbridge.formats.job.kinematics import MAX_INVARIANTS, read_name
from ibpbridge.formats.job.target_list import Entry, parse_entries, read_entries
from ibpbridge.formats.kira.config import unit_symbol
from ibpbridge.formats.kira.folder import find_jobs
from ibpbridge.formats.kira.jobs import KiraJobs
from ibpbridge.formats.kira.masters import Sum, read_preferred
from ibpbridge.formats.kira.sum_names import sum_name
from ibpbridge.formats.kira.system import Order, is_kira_system, kira_system, system_files, system_text
from ibpbridge.formats.text import FilePath, quoted, suggestion

_CONSTANT = -1

# Non-zero coefficients by the position of the unknown.
Row: TypeAlias = dict[int, Rational]


class _Linear(Algebra[Row]):
    def __init__(self, scalars: Scalars, positions: Mapping[str, int]) -> None:
        self.scalars, self.positions = scalars, positions
        self.zero, self.one = scalars.number(Fraction(0)), scalars.number(Fraction(1))

    def number(self, value: Fraction) -> Row:
        return {_CONSTANT: self.scalars.number(value)} if value else {}

    def name(self, name: str) -> Row:
        if name in self.positions:
            return {self.positions[name]: self.one}
        if name in self.scalars.values:
            return {_CONSTANT: self.scalars.name(name)}
        hint = suggestion(name, [*self.scalars.values, *self.positions])
        raise InputError(f"{quoted(name)} is neither a symbol nor an unknown; {hint}")

    def indexed(self, name: str, indices: tuple[int, ...]) -> Row:
        return self.name(name + integral_text(indices))

    def add(self, left: Row, right: Row) -> Row:
        total = left | right | {k: self.scalars.add(left[k], right[k]) for k in left.keys() & right.keys()}
        return {k: value for k, value in total.items() if value}

    def multiply(self, left: Row, right: Row) -> Row:
        if left.keys() - {_CONSTANT}:
            left, right = right, left
        if left.keys() - {_CONSTANT}:
            raise InputError("it is not linear in the unknowns")
        return {k: self.scalars.multiply(left[_CONSTANT], value) for k, value in right.items() if left}

    def power(self, base: Row, exponent: int) -> Row:
        if exponent == 1:
            return base
        if base.keys() - {_CONSTANT}:
            raise InputError("it is not linear in the unknowns")
        value = self.scalars.power(base.get(_CONSTANT, self.zero), exponent)
        return {_CONSTANT: value} if value else {}


def entry_name(entry: Entry) -> str:
    """The one spelling of the unknown that a list names."""
    if entry.name not in ("", "Tuserweight"):
        return entry.name + (integral_text(entry.indices) if entry.indices else "")
    if len(entry.indices) != 1 or entry.indices[0] < 0:
        entry.node.fail("expected an unknown such as x, T[1,0] or 12")
    return str(entry.indices[0])


def _unknown(text: str, node: YamlValue) -> str:
    """Its one spelling: x, T[1,-2] or 12."""
    try:
        (entry,) = parse_entries(text, node.source)
        return entry_name(entry)
    except ValueError:
        node.fail(f'expected an unknown such as x or "T[1,0]", found {quoted(text)}')


def _position(name: str, positions: Mapping[str, int], node: YamlValue) -> int:
    if name not in positions:
        node.fail(f"{quoted(name)} is not an unknown of the system; {suggestion(name, positions)}")
    return positions[name]


def _row(node: YamlValue, algebra: _Linear, known: dict[str, Rational]) -> Row:
    """From `left = right`, a sum that is zero, or {unknown: coefficient} of such a sum."""
    if not isinstance(node.value, dict):
        sides = re.split("==?", node.text())
        with located(node.place):
            if len(sides) > 2:
                raise InputError(f"in {quoted(node.text())}: an equation has one '='")
            left, right = (evaluate(side, algebra) for side in (*sides, "0")[:2])
            return algebra.add(left, algebra.negate(right))
    row: Row = {}
    for key, value in node.value.items():
        if key in algebra.positions or key == "1":
            position = algebra.positions.get(key, _CONSTANT)
        else:
            position = _position(_unknown(key, value), algebra.positions, value)
        if position in row:
            value.fail(f"{quoted(key)} is given twice")
        if (text := value.text()) not in known:
            with located(value.place):
                known[text] = evaluate(text, algebra.scalars)
        row[position] = known[text]
    return row


def _equations(root: YamlValue) -> Equations:
    fields = root.fields(("unknowns", "equations"), ("name", "symbols", "targets"))
    symbol_nodes, unknown_nodes = fields["symbols"].one_or_more(), fields["unknowns"].one_or_more()
    symbols = tuple(map(read_name, symbol_nodes))
    listed = [_unknown(node.text(), node) for node in unknown_nodes]
    seen = set()
    for name, node in zip((*symbols, *listed), (*symbol_nodes, *unknown_nodes), strict=True):
        if name in seen:
            node.fail(f"the name {name!r} is used twice")
        seen.add(name)
    if len(symbols) > MAX_INVARIANTS:
        fields["symbols"].fail(f"more symbols than the limit of {MAX_INVARIANTS}")
    if not listed:
        fields["unknowns"].fail("the list is empty")
    numbered = {name.isdigit() for name in listed}
    if len(numbered) > 1:
        fields["unknowns"].fail("the unknowns must be all names or all integers")
    # The file lists first what is to be eliminated first, which is the most complex.
    unknowns = tuple(reversed(listed))
    positions = {name: k for k, name in enumerate(unknowns)}
    algebra, rows = _Linear(Scalars.of(symbols), positions), []
    known: dict[str, Rational] = {}
    for node in fields["equations"].one_or_more():
        row = _row(node, algebra, known)
        if True in numbered and _CONSTANT in row:
            node.fail("with integers as unknowns, an equation is {unknown: coefficient} and has no constant")
        rows.append(tuple((k, row[k]) for k in sorted(row) if row[k]))
    wanted = [
        _position(_unknown(node.text(), node), positions, node) for node in fields["targets"].one_or_more()
    ]
    return Equations(
        "system" if fields["name"].value is None else read_label(fields["name"]),
        symbols,
        unknowns,
        tuple(filter(None, rows)),
        tuple(
            dict.fromkeys(map(positions.__getitem__, listed) if fields["targets"].value is None else wanted)
        ),
    )


def _positions(equations: Equations, entries: Sequence[Entry]) -> tuple[int, ...]:
    positions = {name: k for k, name in enumerate(equations.unknowns)}
    return tuple(dict.fromkeys(_position(entry_name(entry), positions, entry.node) for entry in entries))


def _preferring(equations: Equations, first: Sequence[int]) -> Equations:
    """With these unknowns as the simplest, so that they stay free wherever they can."""
    order = list(dict.fromkeys([*first, *range(len(equations.unknowns))]))
    moved = {old: new for new, old in enumerate(order)}
    return replace(
        equations,
        unknowns=tuple(equations.unknowns[old] for old in order),
        rows=tuple(tuple(sorted((moved[k], value) for k, value in row)) for row in equations.rows),
        targets=tuple(moved[k] for k in equations.targets),
    )


def _texts(paths: Sequence[Path]) -> list[tuple[str, str]]:
    for path in paths:
        if not system_files(path):
            raise InputError(f"{path}: the folder holds no system: no file *.kira or *.kira.gz")
    return [(str(file), system_text(file)) for path in paths for file in system_files(path)]


def _definition(name: str, terms: Sum) -> tuple[str, str]:
    """The equation name = sum as (source, text), with each term in the line that it came from."""
    lines = [f"{entry_name(entry)}*({coefficient.text()})" for entry, coefficient in terms]
    first = terms[0][0]
    if not first.name:
        first.node.fail("a sum of preferred masters needs unknowns that are integrals, such as T[1,0]")
    return first.source, "\n" * (first.line - 1) + "\n".join([*lines, f"{name}*(-1)"])


def _from_jobs(
    jobs: KiraJobs, source: Path, with_targets: bool, notes: list[str], order: Order | None = None
) -> Equations:
    if not jobs.systems:
        raise InputError(f"{source}: no job has an input_system; a family goes to `ibpbridge reduce`")
    texts = _texts([system.existing() for system in (*jobs.systems, *jobs.relations)])
    files = [read_preferred(path) for path in dict.fromkeys(each.existing() for each in jobs.preferred)]
    sums = {sum_name(k): terms for k, terms in enumerate((each for file in files for each in file.sums), 1)}
    if unit := unit_symbol(jobs.folder) if jobs.uses_config else None:
        notes.append(f"{unit} is set to 1, as symbol_to_replace_by_one asks")
    equations = kira_system("system", [*texts, *(_definition(*each) for each in sums.items())], unit, order)
    if jobs.ignored:
        notes.append(f"ignored in the jobs file: {', '.join(dict.fromkeys(jobs.ignored))}")
    if with_targets and jobs.ranges:
        notes.append("the ranges of the jobs file are ignored: every unknown of the system is a target")
    elif with_targets and jobs.lists:
        entries = [entry for listing in jobs.lists for entry in read_entries(listing.existing())]
        equations = replace(equations, targets=_positions(equations, entries))
    singles = _positions(equations, [entry for file in files for entry in file.singles])
    preferred = [*singles, *map(equations.unknowns.index, sums)]
    return _preferring(equations, preferred) if preferred else equations


def kira_equations(jobs: KiraJobs, ordering: int) -> Equations:
    """In one of Kira's orders of integrals. Families with a folder of equations rank as those are listed."""
    targets = {entry_name(entry) for listing in jobs.lists for entry in read_entries(listing.existing())}
    order = Order(ordering, [system.path.name for system in jobs.systems], targets)
    return _from_jobs(jobs, jobs.folder, False, [], order)


def read_equations(
    path: FilePath, targets: FilePath | None = None, notes: list[str] | None = None
) -> Equations:
    """From a system file, a file or folder of Kira's equations, or a Kira jobs file that names those.

    `targets` is a file that lists unknowns. Remarks for the user are appended to `notes`.
    """
    source, notes = Path(path), [] if notes is None else notes
    if os.path.isdir(source):
        jobs, remarks = find_jobs(source)
        notes += remarks
        equations = (
            _from_jobs(jobs, source, targets is None, notes)
            if jobs.systems
            else kira_system("system", _texts([source]))
        )
    elif is_kira_system(text := system_text(source)):
        equations = kira_system("system", [(str(source), text)])
    elif "jobs" in (root := parse_yaml(text, str(source))).entries():
        equations = _from_jobs(KiraJobs.read(root, source.parent), source, targets is None, notes)
    else:
        equations = _equations(root)
    if targets is None:
        return equations
    return replace(equations, targets=_positions(equations, read_entries(targets)))


def equations_from_document(document: Mapping[str, Any], source: str = "system") -> Equations:
    """From the keys of a system file."""
    return _equations(node_of(document, source))


def equations_document(equations: Equations) -> dict[str, Any]:
    """A system file as JSON data; reading it gives the equations back."""
    names = (*equations.unknowns, "1")  # the constant is at -1
    symbols = equations.symbols or ("",)
    texts: dict[
        int, str
    ] = {}  # readers share equal coefficients, and hashing one costs as much as printing it

    def text(value: Rational) -> str:
        if id(value) not in texts:
            texts[id(value)] = value.text(symbols)
        return texts[id(value)]

    return {
        "name": equations.name,
        "symbols": list(equations.symbols),
        "unknowns": list(reversed(equations.unknowns)),
        "equations": [{names[k]: text(value) for k, value in row} for row in equations.rows],
        "targets": [names[k] for k in equations.targets],
    }
