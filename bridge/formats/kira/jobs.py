"""Kira's jobs file: what it asks for, and what we pass over.

The keys and their meanings are those of src/kira/ReadYamlFiles.h and .cpp in Kira 3.1.
"""

import difflib
import os
import re
from dataclasses import dataclass, field, replace
from pathlib import Path

from ibpbridge.formats.document import YamlValue
from ibpbridge.formats.job.integrals import MAX_INDEX
from ibpbridge.formats.job.target_list import Entry, read_integrals
from ibpbridge.formats.text import quoted

EXPORTS = {"kira2math": "mathematica", "kira2form": "form", "kira2formfill": "form", "kira2file": "kira"}
REDUCTIONS = ("reduce_sectors", "reduce_user_defined_system")
_MASTERS = ("preferred_masters", "select_masters")
_FILES = (*_MASTERS, "extra_relations")
_READ = ("reduce", "sector_selection", "identities", "select_integrals", "input_system", *_FILES)
_SELECTIONS = ("select_mandatory_list", "select_mandatory_recursively")
# These steer how Kira works, and leave the value of every integral alone.
_IGNORED = """
    algebraic_reconstruction alt_dir check_masters conditional create_denominator_database data_file
    factor_scan generate_input insert_prefactors integral_ordering iterative_reduction lorenz_invariance
    pyred_database reconstruct_mass reduce_automatic run_back_substitution run_firefly run_initiate
    run_symmetries run_triangular select_optional_list select_optional_recursively symbols_2_nums
    truncate_more truncate_more_dots truncate_sp weight_notation write_numerical_system reducer_options
"""
_REFUSED = {
    "select_masters_reduction": "only `ibpbridge-kira` sets masters to zero; --cut keeps a cut's sectors",
    "set_zero_sectors": "only `ibpbridge-kira` sets sectors to zero; --cut keeps a cut's sectors",
    "numerical_points": "give one point with --at, or use `ibpbridge-kira`",
    "amplitude_translate": "write the sum under 'amplitudes' in an ibpbridge job file",
}


@dataclass(frozen=True)
class Range:
    """The integrals of these sectors and of all below them, within bounds. No family or sector means all.

    `positive` (Kira's r) bounds the sum of the positive indices, and `rank` (s) that of the negative ones.
    """

    node: YamlValue
    families: tuple[YamlValue, ...]
    sectors: tuple[YamlValue, ...]
    positive: int | None
    rank: int
    dots: int | None
    exported: bool = False  # only an export's range holds the integrals that vanish

    def covers(self, family: str) -> bool:
        return not self.families or any(node.text() == family for node in self.families)


@dataclass(frozen=True)
class Listing:
    """A file of integrals, which may be tied to a family."""

    node: YamlValue
    path: Path
    family: YamlValue | None = None

    def existing(self) -> Path:
        if not os.path.exists(self.path):
            self.node.fail(f"no such file: {self.path}")
        return self.path

    def read(self) -> list[Entry]:
        default = self.family.text() if self.family else ""
        entries = read_integrals(self.existing())
        return [entry if entry.name else Entry(default, *entry[1:]) for entry in entries]


def _bound(node: YamlValue) -> int:
    if not 0 <= (value := node.integer()) <= MAX_INDEX:
        node.fail(f"expected a number from 0 to the limit of {MAX_INDEX}, found {value}")
    return value


def _range(node: YamlValue) -> Range:
    if isinstance(node.value, list) and len(node.value) == 4:
        family, sector, dots, rank = node.value
        return Range(node, (family,), (sector,), None, _bound(rank), _bound(dots))
    fields = node.fields(("r", "s"), ("topologies", "sectors", "d"))
    return Range(
        node,
        tuple(fields["topologies"].one_or_more()),
        tuple(fields["sectors"].one_or_more()),
        _bound(fields["r"]),
        _bound(fields["s"]),
        None if fields["d"].value is None else _bound(fields["d"]),
    )


@dataclass
class KiraJobs:
    """What a Kira jobs file asks for."""

    folder: Path
    seeds: list[Range] = field(default_factory=list)
    ranges: list[Range] = field(default_factory=list)
    lists: list[Listing] = field(default_factory=list)
    preferred: list[Listing] = field(default_factory=list)
    relations: list[Listing] = field(default_factory=list)
    systems: list[Listing] = field(default_factory=list)
    exports: list[str] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)
    uses_config: bool = True  # a user-defined system may do without config/
    options: dict[str, YamlValue] = field(default_factory=dict)  # those that are `ignored`, with their values
    refused: dict[str, str] = field(default_factory=_REFUSED.copy)  # with the reasons
    skips_bare_lists: bool = False  # as Kira does, where a selection names a file without brackets

    @staticmethod
    def read(root: YamlValue, folder: Path) -> "KiraJobs":
        """Files are named relative to `folder`, and are not opened yet."""
        jobs = KiraJobs(folder)
        jobs.ignored += [key for key in root.entries() if key != "jobs"]
        for item in root.entries()["jobs"].items():
            for kind, node in item.entries().items():
                if kind in REDUCTIONS:
                    jobs.read_reduction(node)
                elif kind in EXPORTS:
                    jobs.read_export(kind, node)
                elif kind in (*_READ, *_REFUSED, "target"):
                    node.fail("this option stands beside its job, not inside it; indent it further")
                elif close := difflib.get_close_matches(kind, [*REDUCTIONS, *EXPORTS], n=1, cutoff=0.85):
                    node.fail(f"unknown job {quoted(kind)}; did you mean {close[0]!r}?")
                else:
                    jobs.ignored.append(kind)
        return jobs

    def read_export(self, kind: str, node: YamlValue) -> None:
        self.exports.append(EXPORTS[kind])
        self._wanted(self._options(node, ("target",))["target"], exported=True)

    def listing(self, node: YamlValue, family: YamlValue | None = None) -> Listing:
        return Listing(node, self.folder / node.text(), family)

    def _options(self, node: YamlValue, read: tuple[str, ...]) -> dict[str, YamlValue]:
        fields = node.fields((), (*read, *_IGNORED.split(), *_REFUSED))
        for key, value in node.entries().items():
            if key in self.refused and value.value:
                value.fail(f"this option would change the result, and is not supported: {self.refused[key]}")
            if key not in read:
                self.ignored.append(key)
                self.options[key] = value
        return fields

    def _wanted(self, node: YamlValue, exported: bool = False) -> None:
        for item in node.one_or_more():
            if self.skips_bare_lists and isinstance(item.value, str) and not exported:
                continue
            if isinstance(item.value, dict) or len(parts := item.one_or_more()) == 4:
                self.ranges.append(replace(_range(item), exported=exported))
            elif len(parts) in (1, 2):
                self.lists.append(self.listing(parts[-1], parts[0] if len(parts) == 2 else None))
            else:
                item.fail("expected [family, file], or a range such as {sectors: [127], r: 7, s: 2}")

    def read_reduction(self, node: YamlValue) -> None:
        fields = self._options(node, _READ)
        selection = self._options(fields["select_integrals"], (*_SELECTIONS, *_FILES))
        self.seeds += map(_range, fields["reduce"].items())
        self._reduze_seeds(fields["sector_selection"], fields["identities"])
        for key in _SELECTIONS:
            self._wanted(selection[key])
        for key in _FILES:
            files = self.preferred if key in _MASTERS else self.relations
            files += [self.listing(n) for n in (fields[key], selection[key]) if n.value is not None]
        system = fields["input_system"]
        if isinstance(system.value, dict):
            self.ignored += [key for key in system.value if key not in ("files", "config")]
            parts = system.fields(("files",), ("size", "otf", "config"))
            if parts["config"].value not in (None, "true", "false"):
                parts["config"].fail("expected true or false")
            system, self.uses_config = parts["files"], parts["config"].value != "false"
        self.systems += map(self.listing, system.one_or_more())

    def _reduze_seeds(self, selection: YamlValue, identities: YamlValue) -> None:
        """The older notation: sectors in one place, and `r: [t, t+1], s: [0, 2]` in another."""
        self.ignored += [key for key in identities.entries() if key != "ibp"]
        sectors = selection.fields((), ("select_recursively",))["select_recursively"].items()
        bounds = identities.entries()["ibp"].items() if "ibp" in identities.entries() else []
        if sectors and not bounds:
            selection.fail("the sectors have no range: 'identities: ibp' is missing")
        for item in bounds:
            fields = item.fields(("r", "s"))
            most, rank = (
                fields["r"].pair("r: [t, largest]")[1],
                _bound(fields["s"].pair("s: [0, largest]")[1]),
            )
            relative = re.fullmatch(r"t(?:\s*\+(.+))?", most.text())
            positive = None if relative else _bound(most)
            dots = _bound(replace(most, value=relative[1] or "0")) if relative else None
            for family, sector in (pair.pair("[family, sector]") for pair in sectors):
                self.seeds.append(Range(item, (family,), (sector,), positive, rank, dots))

    @property
    def named_families(self) -> list[YamlValue]:
        tied = [listing.family for listing in self.lists if listing.family]
        return [*(node for bounds in (*self.seeds, *self.ranges) for node in bounds.families), *tied]
