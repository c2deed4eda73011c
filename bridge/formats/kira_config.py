"""config/kinematics.yaml and config/integralfamilies.yaml, as Kira and Reduze read them."""

import os
from dataclasses import replace
from pathlib import Path

from ibpbridge.errors import InputError
from ibpbridge.family.family import Family
from ibpbridge.family.job import Job
from ibpbridge.family.sectors import contains, maximal
from ibpbridge.formats.combinations import read_label
from ibpbridge.formats.document import Node, located, read_yaml
from ibpbridge.formats.integrals import Shape
from ibpbridge.formats.kinematics import Form, Kinematics, Relation, is_vector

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
    found = (
        place for place in (folder / "config", folder) if os.path.isfile(place / "integralfamilies.yaml")
    )
    return next(found, None)


def _product(kinematics: Kinematics, node: Node) -> Form:
    """From [[a, b], c], the form a.b - c."""
    momenta, value = node.pair("[[momentum, momentum], value]")
    first, second = map(kinematics.vector, momenta.pair("[[momentum, momentum], value]"))
    scalar = kinematics.scalar(value)
    with located(node.place):
        return kinematics.subtract(kinematics.multiply(first, second), scalar)


def _propagator(kinematics: Kinematics, node: Node) -> Form:
    """[q, msq] is q^2 - msq. If the first entry is a scalar already, it is not squared."""
    if isinstance(node.value, dict):
        return _product(kinematics, node.fields(("bilinear",))["bilinear"])
    first, second = node.pair("[momentum, squared mass] or {bilinear: [[momentum, momentum], squared mass]}")
    form, mass = kinematics.parse(first), kinematics.scalar(second)
    with located(node.place):
        return kinematics.subtract(kinematics.multiply(form, form) if is_vector(form) else form, mass)


class KiraConfig:
    """A family is read in full only when it is asked for."""

    def __init__(self, folder: Path) -> None:
        config = config_folder(folder)
        if config is None:
            raise InputError(
                f"{folder}: not a Kira folder: {folder / 'config' / 'integralfamilies.yaml'} is missing"
            )
        self.folder = config
        listing = read_yaml(config / "integralfamilies.yaml").fields(("integralfamilies",))[
            "integralfamilies"
        ]
        self.families: dict[str, Node] = {}
        for node in listing.items():
            if "name" not in node.entries():
                node.fail("the key 'name' is missing")
            if (name := read_label(node.entries()["name"])) in self.families:
                node.fail(f"the family {name!r} is defined twice")
            self.families[name] = node
        if not self.families:
            listing.fail("no family is defined")

    def _kinematics(self, loops: list[Node], notes: list[str]) -> Kinematics:
        root = read_yaml(self.folder / "kinematics.yaml").fields(("kinematics",))["kinematics"]
        fields = root.fields((), _KINEMATICS)
        momenta = [*fields["incoming_momenta"].one_or_more(), *fields["outgoing_momenta"].one_or_more()]
        invariants = []
        for node in fields["kinematic_invariants"].items():
            name, dimension = node.pair("[name, mass dimension]")
            dimension.integer()
            if name.text() != "d":
                invariants.append(name)
        if (unit := fields["symbol_to_replace_by_one"]).value:
            notes.append(f"symbol_to_replace_by_one is ignored: the result keeps {unit.text()}")
            if all(node.text() != unit.text() for node in invariants):
                invariants.append(unit)
        # A momentum may be both incoming and outgoing.
        kinematics = Kinematics(loops, list({node.text(): node for node in momenta}.values()), invariants)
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

    def job(self, name: str) -> tuple[Job, Shape]:
        """Without targets. A family with no top sector has all its propagators as lines."""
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
        kinematics = self._kinematics(fields["loop_momenta"].one_or_more(), notes)
        lines = [Relation(_propagator(kinematics, line), line) for line in fields["propagators"].items()]
        propagators, added = kinematics.propagators(lines)
        shape = Shape(name, len(lines), len(propagators))
        tops = maximal(map(shape.sector, fields["top_level_sectors"].one_or_more())) or (
            (1 << len(lines)) - 1,
        )
        cut = replace(shape, top_sectors=tops).read_cut(fields["cut_propagators"])
        job = replace(kinematics.job(name, propagators, tops), cut=cut, notes=(*notes, *added))
        for zero in fields["zero_sectors"].one_or_more():
            if contains(sector := shape.sector(zero), cut) and not Family(job).is_scaleless(sector):
                zero.fail(f"sector {zero.text()} has a scale; setting it to zero is not supported")
        return job, shape
