"""kira2math and its like. Whatever they list is reduced, whether or not the reduction selected it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from ibpbridge.algebra.rational import Printed
from ibpbridge.errors import InputError
from ibpbridge.family.family import Family
from ibpbridge.family.labels import Equations, FamilyIntegral, Label, Named
from ibpbridge.family.process import Process
from ibpbridge.family.request import Request
from ibpbridge.family.sectors import contains, maximal, sector_of
from ibpbridge.formats.equations_file import entry_name
from ibpbridge.formats.export.kira_results import file_name, name_of, rules_text
from ibpbridge.formats.job.integrals import IndexRules, ProcessRules
from ibpbridge.formats.job.target_list import read_entries, samples
from ibpbridge.formats.kira.calls import ExportJob
from ibpbridge.formats.kira.folder import checked
from ibpbridge.formats.kira.jobs import Listing, Range
from ibpbridge.formats.kira.ranges import integrals_in_ranges
from ibpbridge.pipelines.kira.runs import Reduced, Runs, remove, write_text


def listed(listing: Listing, problem: Process | Equations) -> list[Label]:
    """The labels of a list's integrals."""
    if isinstance(problem, Equations):
        return [Named("unknown", entry_name(entry)) for entry in read_entries(listing.existing())]
    rules = ProcessRules([replace(each, top_sectors=None) for each in ProcessRules.of(problem).rules])
    entries = listing.read()
    for name in {entry.name for entry in entries}:
        for entry in samples(entry for entry in entries if entry.name == name):
            checked(entry, rules)
    return [FamilyIntegral(entry.name or problem.families[0].name, entry.indices) for entry in entries]


def in_ranges(ranges: Sequence[Range], process: Process, name: str) -> list[Label]:
    """The labels of one family's integrals."""
    job = process.families[process.positions[name]]
    rules = IndexRules(name, len(job.propagators), len(job.propagators))
    return [FamilyIntegral(name, indices) for indices in integrals_in_ranges(ranges, rules, job)]


def _range_stem(bounds: Range, family: str) -> str:
    parts = bounds.node.value
    return "_".join(part.text() for part in parts[1:]) if isinstance(parts, list) else family


def files_of(export: ExportJob, reduced: Reduced) -> dict[tuple[str, str], list[Label]]:
    """The rows of each file, by its family and its name."""
    problem, files = reduced.request.problem, dict[tuple[str, str], list[Label]]()
    assert isinstance(problem, Process | Equations)
    for listing in export.jobs.lists:
        family = listing.family.text() if listing.family else reduced.first
        files[family, file_name(export.kind, listing.node.text())] = listed(listing, problem)
    grouped: dict[tuple[str, str], list[Range]] = {}
    for bounds in export.jobs.ranges:
        if isinstance(problem, Equations):
            bounds.node.fail("a range needs a family; give a user-defined system a list")
        for node in bounds.families:
            if node.text() not in problem.positions:
                node.fail(f"the family {node.text()!r} was not reduced")
        for name in filter(bounds.covers, problem.positions):
            grouped.setdefault((name, file_name(export.kind, _range_stem(bounds, name))), []).append(bounds)
    for key, ranges in grouped.items():
        assert isinstance(problem, Process)
        files[key] = in_ranges(ranges, problem, key[0])
    return files


def stale_files(export: ExportJob) -> Iterator[Path]:
    """Those that this export would replace, as far as its job alone tells."""
    results = export.directory / "results"
    for folder in results.iterdir() if results.is_dir() else ():
        stems = [x.node.text() for x in export.jobs.lists if not x.family or x.family.text() == folder.name]
        stems += [_range_stem(x, folder.name) for x in export.jobs.ranges if x.covers(folder.name)]
        yield from (folder / file_name(export.kind, stem) for stem in stems if folder.is_dir())


def with_targets(request: Request, labels: Iterable[Label]) -> Request:
    """The same request if it has these targets already. Top sectors grow to hold them."""
    problem = request.problem
    if isinstance(problem, Equations):
        places = {Named("unknown", name): k for k, name in enumerate(problem.unknowns)}
        wanted = tuple({places[label]: None for label in labels if label in places})
        same = set(wanted) <= set(problem.targets)
        return request if same else replace(request, problem=replace(problem, targets=wanted))
    assert isinstance(problem, Process)
    targets = sorted({problem.integral(label) for label in labels if not isinstance(label, Named)})
    if set(targets) <= set(problem.targets):
        return request
    sectors = {(target[0], sector_of(target[1:])) for target in targets}
    families = tuple(
        replace(job, top_sectors=maximal([*job.top_sectors, *(s for owner, s in sectors if owner == k)]))
        for k, job in enumerate(problem.families)
    )
    return replace(request, problem=replace(problem, families=families, targets=tuple(targets)))


def _vanishing(process: Process | object, labels: Iterable[Label]) -> list[Label]:
    if not isinstance(process, Process):
        raise InputError("after numerical_points, a user-defined system has nothing to export")
    families = {job.name: Family(job) for job in process.families}
    is_zero = cache(
        lambda f, sector: not contains(sector, families[f].job.cut) or families[f].is_scaleless(sector)
    )
    return [x for x in labels if isinstance(x, FamilyIntegral) and is_zero(x.family, sector_of(x.indices))]


def run_export(export: ExportJob, reduced: Reduced, runs: Runs) -> None:
    """A master gets no rule."""
    files = files_of(export, reduced)
    remove(runs.results / family / name for family, name in files)
    if reduced.zeros_only:
        runs.note(["after numerical_points an export holds only the integrals that vanish, as in Kira"])
        for (family, name), labels in files.items():
            zeros = ((label, ()) for label in _vanishing(reduced.request.problem, labels))
            write_text(runs.results / family / name, rules_text(export.kind, (), zeros))
        return
    result = runs.result(with_targets(reduced.request, (label for each in files.values() for label in each)))
    table = result.table({reduced.unit: 1} if reduced.unit and not export.restores_unit else None)
    rows, masters = {label: row for row, label in enumerate(table.targets)}, set(table.masters)
    if absent := sum(label not in rows for labels in files.values() for label in labels):
        runs.note([f"{absent} exported unknown(s) are in no equation, and so get no rule"])
    if reduced.lists_only and rows and masters >= rows.keys():
        runs.note(["every integral is a master, so no file of rules is written, as in Kira"])
        return
    for (family, name), labels in files.items():
        kept = reduced.kept.get(family)
        dropped = {j for j, m in enumerate(table.masters) if kept is not None and name_of(m) not in kept}
        own = {m for j, m in enumerate(table.masters) if j not in dropped}

        def terms(row: int, dropped: set[int] = dropped) -> Iterator[tuple[int, Printed]]:
            return (term for term in table.terms(row, table.symbols) if term[0] not in dropped)

        ordered = sorted({rows[label] for label in labels if label in rows and label not in own})
        rules = ((table.targets[row], terms(row)) for row in ordered)
        write_text(runs.results / family / name, rules_text(export.kind, table.masters, rules))
        runs.say(f"Wrote {runs.results / family / name}.")
