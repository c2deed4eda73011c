"""config/kinematics.yaml and config/integralfamilies.yaml, as Kira and Reduze read them."""

import contextlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from itertools import product
from pathlib import Path

import flint

from ibpbridge.algebra.rational import Rational
from ibpbridge.errors import InputError
from ibpbridge.family.family import Family
from ibpbridge.family.job import Job, scalar_product_pairs
from ibpbridge.family.sectors import contains, maximal
from ibpbridge.formats.document import YamlValue, located, read_yaml
from ibpbridge.formats.expression import Scalars
from ibpbridge.formats.job.combinations import read_label
from ibpbridge.formats.job.integrals import IndexRules
from ibpbridge.formats.job.kinematics import Form, Kinematics, Relation, is_vector, read_name

_KINEMATICS = (
    "incoming_momenta",
    "outgoing_momenta",
    "momentum_conservation",
    "kinematic_invariants",
    "scalarproduct_rules",
    "symbol_to_replace_by_one",
)
_FAMILY = ("top_level_sectors", "cut_propagators", "symbolic_ibp", "zero_sectors")
# Symmetries and the relations between sectors are always searched for, and the order is our own.
_IGNORED = ("magic_relations", "permutation", "permutation_option", "permutation_symmetries")


def config_folder(folder: Path) -> Path | None:
    """Where `integralfamilies.yaml` is, if anywhere."""
    found = (
        place for place in (folder / "config", folder) if os.path.isfile(place / "integralfamilies.yaml")
    )
    return next(found, None)


def unit_symbol(folder: Path) -> str | None:
    """The `symbol_to_replace_by_one` of a Kira folder, which for a system of equations needs no family."""
    path = folder / "config" / "kinematics.yaml"
    return _unit(_kinematics_fields(path)) if os.path.isfile(path) else None


def _kinematics_fields(path: Path) -> dict[str, YamlValue]:
    return read_yaml(path).fields(("kinematics",))["kinematics"].fields((), _KINEMATICS)


def _unit(fields: dict[str, YamlValue]) -> str | None:
    node = fields["symbol_to_replace_by_one"]
    return read_name(node) if node.value else None


def _is_only_a_scale(job: Job, symbol: str) -> bool:
    """Whether a rescaling can take the symbol to 1. Then that value is not special, and the masters stay.

    All momenta scale alike, so that no symmetry is lost. Only directions, such as a heavy quark's velocity,
    have a weight of their own: they are never added to a loop momentum as they stand. Each row is a condition
    on these two weights and on those of the symbols; together they must leave this symbol's weight free.
    """
    loops, externals = len(job.loop_momenta), len(job.external_momenta)
    pairs = scalar_product_pairs(loops, externals)
    lines = [
        ({pair: value for pair, value in zip(pairs, line.coefficients, strict=True) if value}, line.constant)
        for line in job.propagators
    ]
    quadratic = [terms for terms, _ in lines if any(j < loops for _, j in terms)]
    added = {j for terms in quadratic for (_, j), value in terms.items() if value.constant() is not None}
    directions = set(range(loops, loops + externals)) - added

    def conditions(value: Rational, plus: tuple[int, ...], minus: tuple[int, ...] = ()) -> list[list[int]]:
        """The value has the weight of the momenta `plus`, less that of `minus`."""
        special = sum(k in directions for k in minus) - sum(k in directions for k in plus)
        ordinary = len(minus) - len(plus) - special
        return [
            [ordinary, special, *(int(a) - int(b) for a, b in zip(top, bottom, strict=True))]
            for top, bottom in product(value.numerator.monoms(), value.denominator.monoms())
        ]

    rows = []
    for i, j in product(range(externals), repeat=2):
        rows += conditions(job.gram[i][j], (loops + i, loops + j))
    for terms, constant in lines:
        leading = min(terms, key=lambda pair: pair[1])
        rows += conditions(constant, leading)
        rows += [row for pair, value in terms.items() for row in conditions(value, leading, pair)]
    fixed = [0, 0, *(int(name == symbol) for name in job.symbols)]
    return bool(flint.fmpz_mat([*rows, fixed]).rank() > flint.fmpz_mat(rows).rank())


def _product(kinematics: Kinematics, node: YamlValue) -> Form:
    """From [[a, b], c], the form a.b - c."""
    momenta, value = node.pair("[[momentum, momentum], value]")
    first, second = map(kinematics.vector, momenta.pair("[[momentum, momentum], value]"))
    scalar = kinematics.scalar(value)
    with located(node.place):
        return kinematics.subtract(kinematics.multiply(first, second), scalar)


def _propagator(kinematics: Kinematics, node: YamlValue) -> Form:
    """[q, msq] is q^2 - msq. If the first entry is a scalar already, it is not squared."""
    if isinstance(node.value, dict):
        return _product(kinematics, node.fields(("bilinear",))["bilinear"])
    first, second = node.pair("[momentum, squared mass] or {bilinear: [[momentum, momentum], squared mass]}")
    form, mass = kinematics.parse(first), kinematics.scalar(second)
    with located(node.place):
        return kinematics.subtract(kinematics.multiply(form, form) if is_vector(form) else form, mass)


class KiraConfig:
    """A family is read in full only when it is asked for. The `fixed` invariants are replaced by numbers."""

    def __init__(self, folder: Path, fixed: Mapping[str, Fraction] | None = None) -> None:
        self.fixed = dict(fixed or {})
        config = config_folder(folder)
        if config is None:
            raise InputError(
                f"{folder}: not a Kira folder: {folder / 'config' / 'integralfamilies.yaml'} is missing"
            )
        self.folder = config
        listing = read_yaml(config / "integralfamilies.yaml").fields(("integralfamilies",))[
            "integralfamilies"
        ]
        self.families: dict[str, YamlValue] = {}
        for node in listing.items():
            if "name" not in node.entries():
                node.fail("the key 'name' is missing")
            if (name := read_label(node.entries()["name"])) in self.families:
                node.fail(f"the family {name!r} is defined twice")
            self.families[name] = node
        if not self.families:
            listing.fail("no family is defined")

    @cached_property
    def _fields(self) -> dict[str, YamlValue]:
        return _kinematics_fields(self.folder / "kinematics.yaml")

    @property
    def unit(self) -> str | None:
        return None if (unit := _unit(self._fields)) in self.fixed else unit

    def scalars(self, symbols: Sequence[str]) -> Scalars:
        """For the coefficients in Kira's files, which may name symbols that have become numbers."""
        scalars = Scalars.of(symbols, eps=True)
        for name, value in (({self.unit: Fraction(1)} if self.unit else {}) | self.fixed).items():
            if name not in symbols:
                scalars.values[name] = scalars.number(value)
        return scalars

    def _kinematics(self, loops: list[YamlValue], keep_unit: bool) -> Kinematics:
        fields, unit = self._fields, self.unit
        momenta = [*fields["incoming_momenta"].one_or_more(), *fields["outgoing_momenta"].one_or_more()]
        invariants = []
        for node in fields["kinematic_invariants"].items():
            name, dimension = node.pair("[name, mass dimension]")
            dimension.integer()
            if name.text() not in ("d", *self.fixed):
                invariants.append(name)
        if unit and not keep_unit:
            invariants = [node for node in invariants if read_name(node) != unit]
        elif unit and unit not in map(read_name, invariants):
            invariants.append(fields["symbol_to_replace_by_one"])
        # A momentum may be both incoming and outgoing.
        kinematics = Kinematics(loops, list({node.text(): node for node in momenta}.values()), invariants)
        for symbol in self.fixed.keys() - {"d", *kinematics.momenta}:
            kinematics.values[symbol] = kinematics.number(self.fixed[symbol])
        if unit and not keep_unit:
            if unit in (*kinematics.momenta, "d"):
                fields["symbol_to_replace_by_one"].fail(f"{unit!r} is not an invariant")
            kinematics.values[unit] = {(): kinematics.one}
        if (conservation := fields["momentum_conservation"]).items():
            left, right = conservation.pair("[momentum, sum of the others]")
            form = kinematics.subtract(kinematics.vector(left), kinematics.vector(right))
            kinematics.conserve(Relation(form, conservation), left.text())
        rules = fields["scalarproduct_rules"]
        kinematics.solve_products(
            [Relation(_product(kinematics, node), node) for node in rules.items()], rules
        )
        return kinematics

    def has_top_sectors(self, name: str) -> bool:
        node = self.families[name].entries().get("top_level_sectors")
        return node is not None and bool(node.value)

    def job(self, name: str, restore_unit: bool = True, complete: bool = True) -> tuple[Job, IndexRules]:
        """Without targets. The unit symbol is 1, unless dimensional analysis restores it.

        Too few propagators get numerators if the family is to be `complete`.
        """
        job, index_rules = self._job(name, False, complete)
        if not (unit := self.unit):
            return job, index_rules
        note = f"{unit} is set to 1, as symbol_to_replace_by_one asks"
        if restore_unit:
            with contextlib.suppress(InputError):  # the rules may agree only where the symbol is 1
                general, _ = self._job(name, True, complete)
                if _is_only_a_scale(general, unit):
                    job = general
                    note = f"symbol_to_replace_by_one: the result restores {unit}; --at {unit}=1 removes it"
        return replace(job, notes=(note, *job.notes)), index_rules

    def _job(self, name: str, keep_unit: bool, complete: bool) -> tuple[Job, IndexRules]:
        """A family with no top sector has all its propagators as lines."""
        node = self.families[name]
        fields = node.fields(("name", "loop_momenta", "propagators"), (*_FAMILY, *_IGNORED))
        if fields["symbolic_ibp"].value:
            fields["symbolic_ibp"].fail(f"the family {name!r} has symbolic indices, which are not supported")
        for key in ("loop_momenta", "propagators"):
            if not fields[key].value:
                fields[key].fail("the list is empty")
        notes = []
        if ignored := [key for key in _IGNORED if key in node.entries()]:
            notes.append(f"ignored in integralfamilies.yaml: {', '.join(ignored)}")
        kinematics = self._kinematics(fields["loop_momenta"].one_or_more(), keep_unit)
        lines = [Relation(_propagator(kinematics, line), line) for line in fields["propagators"].items()]
        propagators, added = kinematics.propagators(lines, complete)
        index_rules = IndexRules(name, len(lines), len(propagators))
        tops = maximal(map(index_rules.sector, fields["top_level_sectors"].one_or_more())) or (
            (1 << len(lines)) - 1,
        )
        cut = replace(index_rules, top_sectors=tops).read_cut(fields["cut_propagators"])
        job = replace(kinematics.job(name, propagators, tops), cut=cut, notes=(*notes, *added))
        for zero in fields["zero_sectors"].one_or_more():
            if contains(sector := index_rules.sector(zero), cut) and not Family(job).is_scaleless(sector):
                zero.fail(f"sector {zero.text()} has a scale; setting it to zero is not supported")
        return job, index_rules
