"""The job file. docs/job-file.md describes its keys."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any

from ibpbridge.family.job import Combination, Integral, Job, Sector, is_dependent, scalar_product_pairs
from ibpbridge.family.process import Process
from ibpbridge.family.sectors import corner, lines_of, maximal, sector_of, sector_text
from ibpbridge.formats.document import YamlValue, node_of, read_yaml
from ibpbridge.formats.expression import NAME
from ibpbridge.formats.job.combinations import (
    combination_document,
    integral_document,
    read_combinations,
    read_label,
)
from ibpbridge.formats.job.integrals import IndexRules, ProcessRules
from ibpbridge.formats.job.kinematics import Kinematics, Relation, product_text, sum_text
from ibpbridge.formats.job.prescriptions import prescriptions_document, read_energy_flow, read_i0
from ibpbridge.formats.job.targets import is_range, read_targets, target_items, targets_node
from ibpbridge.formats.text import FilePath, quoted

_KINEMATICS = ("external_momenta", "momentum_conservation", "invariants", "scalar_products")
_FAMILY = ("top_sector", "top_sectors", "cut", "energy_flow", "i0", "targets", "preferred_masters")
_SHARED = ("loop_momenta", "targets", "amplitudes", "preferred_masters", "relations", "integral_ordering")


def _equations(node: YamlValue) -> list[tuple[YamlValue, str, str]]:
    """(place, left, right), from `left: right` entries, or from a list of `left = right` or [left, right]."""
    if isinstance(node.value, dict):
        for key, value in node.value.items():
            if value.value is None:
                value.fail("no value" + "; put a space after the colon" * (":" in key))
        return [(value, key, value.text()) for key, value in node.value.items()]
    found = []
    for item in node.one_or_more():
        if isinstance(item.value, dict):
            found += _equations(item)
        elif isinstance(item.value, str):
            left, equals, right = item.value.partition("=")
            if not equals:
                item.fail(f"expected 'left: right' or 'left = right', found {quoted(item.value)}")
            found.append((item, left.strip(), right.removeprefix("=")))
        else:
            first, second = item.pair("[left, right]")
            found.append((item, first.text(), second.text()))
    return found


def _conservation(node: YamlValue) -> list[tuple[YamlValue, str, str]]:
    items = node.value
    if isinstance(items, list) and len(items) == 2 and all(isinstance(item.value, str) for item in items):
        left, right = (item.text() for item in items)
        if "=" not in left:
            return [(node, left, right)]  # Kira's [p4, -p1-p2-p3]
    return _equations(node)


def _kinematics(fields: Mapping[str, YamlValue]) -> Kinematics:
    loops, externals = fields["loop_momenta"].one_or_more(), fields["external_momenta"].one_or_more()
    if not loops:
        fields["loop_momenta"].fail("a family needs at least one loop momentum")
    conservation = _conservation(fields["momentum_conservation"])
    declared = {node.text() for node in (*loops, *externals)}
    implied = {left: replace(node, value=left) for node, left, _ in conservation if NAME.fullmatch(left)}
    externals = [*externals, *(node for name, node in implied.items() if name not in declared)]
    kinematics = Kinematics(loops, externals, fields["invariants"].one_or_more())
    for node, left, right in conservation:
        form = kinematics.subtract(kinematics.vector(node, left), kinematics.vector(node, right))
        kinematics.conserve(Relation(form, node), left)
    rules = []
    for node, left, right in _equations(fields["scalar_products"]):
        product = kinematics.scalar(node, left)
        if product.keys() == {()}:
            node.fail(f"{quoted(left)} is not a scalar product of momenta")
        rules.append(Relation(kinematics.subtract(product, kinematics.scalar(node, right)), node))
    kinematics.solve_products(rules, fields["scalar_products"])
    return kinematics


def _top_sectors(fields: Mapping[str, YamlValue], index_rules: IndexRules) -> tuple[Sector, ...] | None:
    one, several = fields["top_sector"], fields["top_sectors"]
    if one.value is not None and several.value is not None:
        several.fail("give either top_sector or top_sectors")
    if several.value is not None:
        if not several.one_or_more():
            several.fail("the list is empty")
        if len(several.one_or_more()) > 1 and all(item.value in ("0", "1") for item in several.items()):
            several.fail("expected a list of sectors, such as [[1, 1, 0], [1, 0, 1]]")
        return maximal(map(index_rules.sector, several.one_or_more()))
    if isinstance(one.value, list) and one.value and isinstance(one.value[0].value, list):
        return maximal(map(index_rules.sector, one.value))
    return None if one.value is None else (index_rules.sector(one),)


class _Family:
    """The keys of one family, read up to its top sectors, which may follow from what is asked of it."""

    def __init__(self, fields: Mapping[str, YamlValue], kinematics: Kinematics, alone: bool) -> None:
        self.fields, self.kinematics = fields, kinematics
        name = "F" if alone and fields["name"].value is None else read_label(fields["name"])
        lines = [Relation(kinematics.scalar(node), node) for node in fields["propagators"].one_or_more()]
        if not lines:
            fields["propagators"].fail("a family needs at least one propagator")
        self.propagators, self.notes = kinematics.propagators(lines, complete=alone)
        rules = IndexRules(name, len(lines), len(self.propagators))
        self.rules = replace(rules, top_sectors=_top_sectors(fields, rules))
        self.targets = read_targets(fields["targets"], self.rules)
        keyed = (node for node in target_items(fields["targets"]) if isinstance(node.value, dict))
        self.sums = [node for node in keyed if not is_range(node)]
        self.preferred = [self.rules.integral(node) for node in fields["preferred_masters"].items()]

    def job(self, asked: Sequence[Integral], others: Sequence[Integral]) -> Job:
        """Without targets. `others` count for the top sector only if something is `asked`."""
        fields, tops, notes = self.fields, self.rules.top_sectors, list(self.notes)
        if tops is None:
            tops = maximal(map(sector_of, (*asked, *others))) if asked else ((1 << self.rules.listed) - 1,)
            notes.append(f"no top sector is given: took the lines {' and '.join(map(sector_text, tops))}")
        job = self.kinematics.job(self.rules.name, self.propagators, tops)
        return replace(
            job,
            energy_flow=read_energy_flow(fields["energy_flow"], job, self.kinematics),
            i0=read_i0(fields["i0"], job),
            cut=replace(self.rules, top_sectors=tops).read_cut(fields["cut"]),
            notes=tuple(notes),
        )


def _integrals(sums: Iterable[Combination]) -> Iterator[Integral]:
    return (integral for each in sums for integral, _ in each.terms)


def _process(root: YamlValue) -> Process:
    shared = root.fields(("families",), ("name", *_KINEMATICS, *_SHARED))
    families: dict[str, _Family] = {}
    common = _kinematics(shared) if shared["loop_momenta"].value else None
    for node in shared["families"].items():
        fields = node.fields(("name", "propagators"), ("loop_momenta", *_FAMILY))
        if not (common or fields["loop_momenta"].value):
            root.fail("the key 'loop_momenta' is missing")
        own = fields["loop_momenta"]
        kinematics = common if common and not own.value else _kinematics(shared | {"loop_momenta": own})
        family = _Family(fields, kinematics, alone=False)
        if family.sums:
            family.sums[0].fail("with several families, a sum stands under the job's key 'amplitudes'")
        if families.setdefault(family.rules.name, family) is not family:
            fields["name"].fail(f"the family {family.rules.name!r} is defined twice")
    if not families:
        shared["families"].fail("the list is empty")
    members = list(families.values())
    rules, symbols = ProcessRules([each.rules for each in members]), members[0].kinematics.symbols
    targets = [(k, *integral) for k, each in enumerate(members) for integral in each.targets]
    targets += map(rules.integral, shared["targets"].items())
    preferred = list(map(rules.integral, shared["preferred_masters"].items()))
    preferred += [(k, *integral) for k, each in enumerate(members) for integral in each.preferred]
    amplitudes, relations = (
        read_combinations(shared[key].items(), rules, symbols, roots=False)
        for key in ("amplitudes", "relations")
    )
    ordering = 0 if shared["integral_ordering"].value is None else read_ordering(shared["integral_ordering"])
    asked, others = [*targets, *_integrals(amplitudes)], [*preferred, *_integrals(relations)]
    jobs = [
        each.job(*([integral[1:] for integral in listed if integral[0] == k] for listed in (asked, others)))
        for k, each in enumerate(members)
    ]
    keys = {key for node in (root, *shared["families"].items()) for key in node.entries()}
    return Process(
        "process" if shared["name"].value is None else read_label(shared["name"]),
        tuple(replace(job, notes=()) for job in jobs),
        tuple(dict.fromkeys(sorted(targets, key=itemgetter(0)))),
        amplitudes,
        tuple(dict.fromkeys(preferred)),
        relations,
        ordering,
        notes=tuple(f"{job.name}: {note}" for job in jobs for note in job.notes),
        lacks_targets=not keys & {"targets", "amplitudes"},
    )


def read_ordering(node: YamlValue) -> int:
    """Kira's `integral_ordering`."""
    if not 1 <= (ordering := node.integer()) <= 8:
        node.fail(f"the orderings are numbered from 1 to 8, not {ordering}")
    return ordering


def job_from_node(root: YamlValue) -> Job | Process:
    """The job in a parsed job file. It is a process if it has `families`, or dependent propagators."""
    if "families" in root.entries():
        return _process(root)
    fields = root.fields(("loop_momenta", "propagators"), ("name", *_KINEMATICS, *_FAMILY, "amplitudes"))
    family = _Family(fields, _kinematics(fields), alone=True)
    sums = [*family.sums, *fields["amplitudes"].items()]
    amplitudes = read_combinations(sums, family.rules, family.kinematics.symbols, roots=False)
    job = replace(
        family.job([*family.targets, *_integrals(amplitudes)], family.preferred),
        targets=tuple(dict.fromkeys(family.targets)),
        amplitudes=amplitudes,
        preferred_masters=tuple(dict.fromkeys(family.preferred)),
        lacks_targets=not root.entries().keys() & {"targets", "amplitudes"},
    )
    return Process.of(job) if is_dependent(job) else job


def read_job(path: FilePath) -> Job | Process:
    """The job in a job file."""
    return job_from_node(read_yaml(path))


def job_from_document(document: Mapping[str, Any], source: str = "job") -> Job | Process:
    """From the keys of a job file. `source` names the document in messages.

    Examples:
        >>> import ibpbridge
        >>> tadpole = {"name": "tadpole", "loop_momenta": ["l"], "external_momenta": [], "targets": [[2]]}
        >>> tadpole |= {"invariants": ["msq"], "propagators": ["l^2-msq"], "top_sector": [1]}
        >>> ibpbridge.job_from_document(tadpole).symbols
        ('msq', 'd')
    """
    return job_from_node(_node_of(document, source))


def _node_of(document: Any, source: str, key: str = "") -> YamlValue:
    """`node_of`, with long lists of targets in batches."""
    if not isinstance(document, Mapping):
        return node_of(document, source, key)
    if not key and isinstance(families := document.get("families"), list | tuple):
        root = node_of({**document, "families": []}, source)
        root.entries()["families"].value = [
            _node_of(family, source, f"families {k}") for k, family in enumerate(families, 1)
        ]
        return root
    root = node_of({k: None if k == "targets" else v for k, v in document.items()}, source, key)
    if "targets" in document:
        root.entries()["targets"] = targets_node(document["targets"], source)
    return root


def _family_document(job: Job) -> dict[str, Any]:
    momenta, size = (*job.loop_momenta, *job.external_momenta), len(job.propagators)
    pairs = scalar_product_pairs(len(job.loop_momenta), len(job.external_momenta))
    words = [product_text(momenta, i, j) for i, j in pairs]
    return {
        "name": job.name,
        "loop_momenta": list(job.loop_momenta),
        "propagators": [
            sum_text([*zip(line.coefficients, words, strict=True), (line.constant, "")], job.symbols)
            for line in job.propagators
        ],
        "top_sectors": [list(corner(sector, size)) for sector in job.top_sectors],
        "cut": [line + 1 for line in lines_of(job.cut)],
        **prescriptions_document(job),
    }


def job_document(job: Job | Process) -> dict[str, Any]:
    """A job file as JSON data. Equal jobs give equal documents, and reading one gives the job back."""
    first = job.families[0] if isinstance(job, Process) else job
    document = {
        "name": job.name,
        "external_momenta": list(first.external_momenta),
        "invariants": list(job.invariants),
        "scalar_products": {
            f"{left}*{right}": first.gram[i][j].text(job.symbols)
            for i, left in enumerate(first.external_momenta)
            for j, right in enumerate(first.external_momenta[i:], i)
        },
        "amplitudes": [combination_document(amplitude, job) for amplitude in job.amplitudes],
    }
    if not (isinstance(job, Process) and job.named):
        start = isinstance(job, Process)
        return (
            document
            | _family_document(first)
            | {"targets": [list(target[start:]) for target in job.targets]}
            | {"preferred_masters": [list(master[start:]) for master in job.preferred_masters]}
        )
    families = [_family_document(family) | {"targets": list[list[int]]()} for family in job.families]
    for position, *indices in job.targets:
        families[position]["targets"].append(indices)
    return document | {
        "families": families,
        "preferred_masters": [integral_document(master, job) for master in job.preferred_masters],
        "relations": [combination_document(relation, job) for relation in job.relations],
        "integral_ordering": job.integral_ordering or None,
    }
