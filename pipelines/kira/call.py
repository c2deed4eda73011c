"""One call of `ibpbridge-kira`.

A reduction finds the masters, and the exports say what is worth reducing: where a call has exports, a range
that only selects is not reduced.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ibpbridge import lazy
from ibpbridge.errors import InputError, ReductionError
from ibpbridge.family.labels import Equations, Label, Named, label_text
from ibpbridge.family.process import Process
from ibpbridge.family.request import Request
from ibpbridge.family.sectors import contains, sector_of
from ibpbridge.formats.equations_file import kira_equations
from ibpbridge.formats.export.kira_results import integral_of, masters_text, name_of
from ibpbridge.formats.job.integrals import ProcessRules
from ibpbridge.formats.kira.calls import ExportJob, ReductionJob, listed_entries, read_call, read_points
from ibpbridge.formats.kira.config import KiraConfig
from ibpbridge.formats.kira.folder import kira_process, preferred_in, require_known, selected_ranges
from ibpbridge.formats.kira.jobs import Range
from ibpbridge.formats.kira.sum_names import is_sum_name
from ibpbridge.pipelines.kira.exports import (
    files_of,
    in_ranges,
    listed,
    run_export,
    stale_files,
    with_targets,
)
from ibpbridge.pipelines.kira.runs import Reduced, Runs, remove, write_text
from ibpbridge.pipelines.scheduling.progress import counted, to_standard_error
from ibpbridge.workflow.process.master_steps import Matched

if TYPE_CHECKING:
    from ibpbridge.pipelines.kira.command import Options


@dataclass
class _Selection:
    """By family: the `labels` that are selected one by one, and the ranges that span all its top sectors."""

    labels: dict[str, list[Label]]
    whole: dict[str, list[Range]]

    def expand(self, process: Process, exported: bool) -> None:
        """Lists the integrals of the ranges, too. `exported` keeps those that vanish."""
        for name, ranges in self.whole.items():
            self.labels[name] += in_ranges([replace(x, exported=exported) for x in ranges], process, name)


def _of_families(
    job: ReductionJob, ordering: int, values: Mapping[str, Fraction]
) -> tuple[Reduced, _Selection]:
    jobs = job.jobs
    config = KiraConfig(jobs.folder, {name: value for name, value in values.items() if name != "d"})
    require_known(config, ((node.text(), node) for node in jobs.named_families))
    entries = listed_entries(jobs.lists)
    named = {node.text() for node in jobs.named_families} | {entry.name for entry in entries}
    everything = any(not bounds.families for bounds in jobs.seeds) or not named & config.families.keys()
    names = [name for name in config.families if everything or name in named]
    process = kira_process(config, jobs, names, entries, restore_unit=not job.writes_input)
    request = Request(
        replace(process, preferred_sums=(), integral_ordering=ordering),
        basis=process.preferred_sums,
        at=(("d", values["d"]),) if "d" in values else (),
    )
    selection = _Selection({name: [] for name in names}, {})
    for listing in jobs.lists:
        for label in listed(listing, process):
            selection.labels[integral_of(label).family].append(label)
    has_ranges = False
    for family, rules in zip(process.families, ProcessRules.of(process).rules, strict=True):
        ranges = selected_ranges(jobs, family.name, bool(selection.labels[family.name]))
        has_ranges |= bool(ranges)
        sectors = [s for x in ranges for s in list(map(rules.sector, x.sectors)) or family.top_sectors]
        if ranges and all(any(contains(s, top) for s in sectors) for top in family.top_sectors):
            selection.whole[family.name] = ranges
        elif ranges:
            ranges = [replace(bounds, exported=job.writes_input) for bounds in ranges]
            selection.labels[family.name] += in_ranges(ranges, process, family.name)
    unit = config.unit if config.unit in process.symbols else None
    return Reduced(request, names[0], unit, lists_only=not has_ranges), selection


def _of_system(
    job: ReductionJob, ordering: int, values: Mapping[str, Fraction]
) -> tuple[Reduced, _Selection]:
    if job.writes_input:
        job.jobs.systems[0].node.fail("a user-defined system cannot be written to input_kira again")
    equations = kira_equations(job.jobs, ordering)
    labels = [label for listing in job.jobs.lists for label in listed(listing, equations)]
    unknowns: list[Label] = [Named("unknown", name) for name in equations.unknowns]
    first = next(integral_of(label).family for label in unknowns if not is_sum_name(label_text(label)))
    at = tuple((name, values[name]) for name in equations.symbols if name in values)
    request = Request(replace(equations, targets=()), at=at)
    selection = _Selection({first: labels if job.jobs.lists else unknowns}, {})
    return Reduced(request, first, lists_only=bool(job.jobs.lists)), selection


def _needed(request: Request, selection: _Selection, runs: Runs, direct: bool) -> dict[str, list[Label]]:
    """The masters of each family, simplest first. A system has one list, under its first family."""
    problem, needed = request.problem, {name: set[Label]() for name in selection.labels}
    order: Sequence[Label] = ()
    if problem.targets:
        layout = runs.planned(request, direct)[1]
        order, entries = layout.masters, np.concatenate([np.zeros((0, 2), np.int32), *layout.blocks])
        for name, own in needed.items():
            rows = [isinstance(problem, Equations) or integral_of(x).family == name for x in layout.targets]
            own.update(order[column] for column in np.unique(entries[np.array(rows)[entries[:, 0]], 1]))
    if isinstance(problem, Process):
        planning, load = runs.masters(request)
        order, by_family = planning.masters(load), planning.read(Matched, planning.root, load).by_family
        runs.note(load(planning.root).data["notes"])
        for name in selection.whole:
            needed[name].update(order[column] for column in by_family[problem.positions[name]])
    return {name: [master for master in order if master in own] for name, own in needed.items()}


def _kept(job: ReductionJob, request: Request, needed: Mapping[str, list[Label]]) -> dict[str, list[Label]]:
    """The masters that are not set to zero, for the families in which some are."""
    kept: dict[str, set[Label]] = {}
    if job.kept_sectors:
        sectors = {(entry.name, sector_of(entry.indices)) for entry in listed_entries(job.kept_sectors)}
        sums = {element.name: element.terms for element in request.basis}

        def is_kept(master: Label) -> bool:
            parts = [master]
            if isinstance(master, Named) and isinstance(request.problem, Process):
                parts = [request.problem.label(integral) for integral, _ in sums[master.name]]
            return any((family, sector_of(indices)) in sectors for family, indices in map(integral_of, parts))

        kept = {name: set(filter(is_kept, masters)) for name, masters in needed.items()}
    for family, positions in job.kept_positions:
        if (masters := needed.get(family.text())) is None:
            family.fail(f"the family {family.text()!r} has no list of masters")
        for node in positions:
            if not 1 <= node.integer() <= len(masters):
                node.fail(f"there is no master {node.text()}: {family.text()} has {len(masters)}")
        kept.setdefault(family.text(), set()).update(masters[node.integer() - 1] for node in positions)
    return {name: [master for master in needed[name] if master in own] for name, own in kept.items()}


def _without(request: Request, zeros: Sequence[Label], runs: Runs) -> Request:
    """Relations set these masters to zero, so that their coefficients are never computed."""
    if not zeros or not isinstance(process := request.problem, Process):
        return request
    planning, load = runs.masters(request)
    sums = dict(planning.finals(load))
    relations = (replace(sums[master], name=f"zero {k}") for k, master in enumerate(zeros))
    return replace(request, problem=replace(process, relations=(*process.relations, *relations)))


def _require_preferred(job: ReductionJob, masters: Sequence[Label]) -> None:
    preferred = {(entry.name, entry.indices) for entry in preferred_in(job.jobs).singles}
    others = [x for x in masters if integral_of(x) not in preferred and not is_sum_name(label_text(x))]
    if others:
        raise ReductionError(f"check_masters: further masters are needed: {', '.join(map(name_of, others))}")


def _reduce(job: ReductionJob, exports: Sequence[ExportJob], options: "Options", runs: Runs) -> Reduced:
    if job.ordering and options.ordering and job.ordering != options.ordering:
        raise InputError(
            f"--integral_ordering={options.ordering} differs from the jobs file's {job.ordering}"
        )
    points = read_points(job.points.existing()) if job.points else []
    values = {name: x for name, x in options.values.items() if all(name not in p.symbols for p in points)}
    build = _of_system if job.jobs.systems else _of_families
    reduced, selection = build(job, job.ordering or options.ordering or 1, values)
    request, solves = reduced.request, job.solves and not points
    if isinstance(process := request.problem, Process):
        runs.note(note for note in process.notes if not note.startswith("symbol_to_replace_by_one"))
        if points or job.writes_input or (solves and not exports):
            selection.expand(process, job.writes_input)
    wanted = [label for labels in selection.labels.values() for label in labels]
    if job.writes_input:
        request = with_targets(request, wanted)
        assert isinstance(request.problem, Process)
        request = replace(request, problem=replace(request.problem, targets=()))
        lazy.input_systems.write_input(request, job.jobs.seeds, selection.labels, runs)
        selection.whole = {name: [] for name in selection.labels}
    else:
        exported = (files_of(export, reduced).values() for export in exports if not points)
        request = with_targets(request, [*wanted, *(x for files in exported for each in files for x in each)])
    needed = _needed(request, selection, runs, bool(points))
    masters = list(dict.fromkeys(master for own in needed.values() for master in own))
    if job.checks_masters:
        _require_preferred(job, masters)
    kept = _kept(job, request, needed)
    staying = {master for name, own in needed.items() for master in kept.get(name, own)}
    request = _without(request, [master for master in masters if master not in staying], runs)
    names = {name: list(map(name_of, own)) for name, own in kept.items()}
    reduced = replace(reduced, request=request, kept=names, zeros_only=bool(points))
    if job.points:
        lazy.points.write_points(job.points, points, job.points_per_file, reduced, selection.labels, runs)
    elif solves and request.problem.targets:
        runs.result(request)
    for name, own in needed.items():
        write_text(runs.results / name / "masters", [masters_text(own)])
        if solves:
            write_text(runs.results / name / "masters.final", [masters_text(kept.get(name, own))])
        runs.say(f"{name}: {counted(len(own), 'master')}, in {runs.results / name / 'masters'}.")
    runs.remember(reduced)
    return reduced


def run_call(options: "Options") -> None:
    """In the working folder."""
    say = (lambda line: None) if "silent" in options.flags else to_standard_error
    call = read_call(options.files[0], Path())
    remove([path for export in call.exports for path in stale_files(export)])
    runs = {
        each: Runs(each, options.workers, say)
        for each in (*call.reductions, *(e.directory for e in call.exports))
    }
    reduced: dict[Path, Reduced] = {}
    for directory, job in call.reductions.items():
        names = {node.text() for node in job.jobs.named_families}
        lists = (
            path for name in ("masters", "masters.final") for path in directory.glob(f"results/*/{name}")
        )
        remove([path for path in lists if path.parent.name in names or not names])
        runs[directory].remember(None)
        exports = [export for export in call.exports if export.directory == directory]
        reduced[directory] = _reduce(job, exports, options, runs[directory])
    for export in call.exports:
        if export.directory not in reduced:
            reduced[export.directory] = runs[export.directory].recall()
        run_export(export, reduced[export.directory], runs[export.directory])
