"""The job file. docs/job-file.md describes its keys."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ibpbridge.family.job import Job, Sector, scalar_product_pairs
from ibpbridge.family.sectors import corner, lines_of, maximal, sector_of, sector_text
from ibpbridge.formats.document import YamlValue, node_of, read_yaml
from ibpbridge.formats.expression import NAME
from ibpbridge.formats.job.combinations import combination_document, read_combinations, read_label
from ibpbridge.formats.job.integrals import IndexRules
from ibpbridge.formats.job.kinematics import Kinematics, Relation, product_text, sum_text
from ibpbridge.formats.job.prescriptions import prescriptions_document, read_energy_flow, read_i0
from ibpbridge.formats.job.targets import is_range, read_targets, target_items, targets_node
from ibpbridge.formats.text import FilePath, quoted

_REQUIRED = ("loop_momenta", "propagators")
_OPTIONAL = (
    "name",
    "external_momenta",
    "momentum_conservation",
    "invariants",
    "scalar_products",
    "top_sector",
    "top_sectors",
    "cut",
    "energy_flow",
    "i0",
    "targets",
    "amplitudes",
    "preferred_masters",
)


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


def job_from_node(root: YamlValue) -> Job:
    """The job in a parsed job file."""
    fields = root.fields(_REQUIRED, _OPTIONAL)
    name = "F" if fields["name"].value is None else read_label(fields["name"])
    kinematics = _kinematics(fields)
    lines = [Relation(kinematics.scalar(node), node) for node in fields["propagators"].one_or_more()]
    if not lines:
        fields["propagators"].fail("a family needs at least one propagator")
    propagators, notes = kinematics.propagators(lines)
    index_rules = IndexRules(name, len(lines), len(propagators))
    index_rules = replace(index_rules, top_sectors=_top_sectors(fields, index_rules))

    targets = read_targets(fields["targets"], index_rules)
    keyed = (node for node in target_items(fields["targets"]) if isinstance(node.value, dict))
    sums = [*(node for node in keyed if not is_range(node)), *fields["amplitudes"].items()]
    amplitudes = read_combinations(sums, index_rules, kinematics.symbols, roots=False)
    preferred = [index_rules.integral(node) for node in fields["preferred_masters"].items()]

    top_sectors = index_rules.top_sectors
    if top_sectors is None:
        asked = [*targets, *(integral for amplitude in amplitudes for integral, _ in amplitude.terms)]
        top_sectors = maximal(map(sector_of, asked + preferred)) if asked else ((1 << len(lines)) - 1,)
        notes.append(f"no top sector is given: took the lines {' and '.join(map(sector_text, top_sectors))}")
    job = kinematics.job(name, propagators, top_sectors)
    return replace(
        job,
        energy_flow=read_energy_flow(fields["energy_flow"], job, kinematics),
        i0=read_i0(fields["i0"], job),
        cut=replace(index_rules, top_sectors=top_sectors).read_cut(fields["cut"]),
        targets=tuple(dict.fromkeys(targets)),
        amplitudes=amplitudes,
        preferred_masters=tuple(dict.fromkeys(preferred)),
        notes=tuple(notes),
        lacks_targets=not root.entries().keys() & {"targets", "amplitudes"},
    )


def read_job(path: FilePath) -> Job:
    """The job in a job file."""
    return job_from_node(read_yaml(path))


def job_from_document(document: Mapping[str, Any], source: str = "job") -> Job:
    """From the keys of a job file. `source` names the document in messages.

    Examples:
        >>> import ibpbridge
        >>> tadpole = {"name": "tadpole", "loop_momenta": ["l"], "external_momenta": [], "targets": [[2]]}
        >>> tadpole |= {"invariants": ["msq"], "propagators": ["l^2-msq"], "top_sector": [1]}
        >>> ibpbridge.job_from_document(tadpole).symbols
        ('msq', 'd')
    """
    if not isinstance(document, Mapping) or "targets" not in document:
        return job_from_node(node_of(document, source))
    root = node_of({**document, "targets": None}, source)
    root.entries()["targets"] = targets_node(document["targets"], source)
    return job_from_node(root)


def job_document(job: Job) -> dict[str, Any]:
    """A job file as JSON data. Equal jobs give equal documents, and reading one gives the job back."""
    momenta, size = (*job.loop_momenta, *job.external_momenta), len(job.propagators)
    pairs = scalar_product_pairs(len(job.loop_momenta), len(job.external_momenta))
    words = [product_text(momenta, i, j) for i, j in pairs]
    return {
        "name": job.name,
        "loop_momenta": list(job.loop_momenta),
        "external_momenta": list(job.external_momenta),
        "invariants": list(job.invariants),
        "scalar_products": {
            f"{first}*{second}": job.gram[i][j].text(job.symbols)
            for i, first in enumerate(job.external_momenta)
            for j, second in enumerate(job.external_momenta[i:], i)
        },
        "propagators": [
            sum_text([*zip(line.coefficients, words, strict=True), (line.constant, "")], job.symbols)
            for line in job.propagators
        ],
        "top_sectors": [list(corner(sector, size)) for sector in job.top_sectors],
        "cut": [line + 1 for line in lines_of(job.cut)],
        "targets": list(map(list, job.targets)),
        "amplitudes": [combination_document(amplitude, job.symbols) for amplitude in job.amplitudes],
        "preferred_masters": [list(master) for master in job.preferred_masters],
        **prescriptions_document(job),
    }
