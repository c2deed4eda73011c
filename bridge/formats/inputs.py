"""Whatever a user may give as JOB: a job file, a Kira folder or a Kira jobs file."""

import os
from dataclasses import replace
from pathlib import Path

from ibpbridge.errors import InputError
from ibpbridge.family.job import Job
from ibpbridge.family.process import Process
from ibpbridge.formats.document import YamlValue, located, read_yaml
from ibpbridge.formats.job.combinations import combination_document, read_label
from ibpbridge.formats.job.integrals import IndexRules, ProcessRules
from ibpbridge.formats.job.job_file import job_document, job_from_document, job_from_node
from ibpbridge.formats.job.target_list import Entry, first_of_each_name, read_integrals, samples
from ibpbridge.formats.kira.config import KiraConfig, config_folder
from ibpbridge.formats.kira.folder import find_jobs, kira_job
from ibpbridge.formats.kira.jobs import KiraJobs
from ibpbridge.formats.text import FilePath, quoted, suggestion


def _open(path: Path) -> tuple[YamlValue | KiraJobs, list[str]]:
    if os.path.isdir(path):
        return find_jobs(path)
    root = read_yaml(path)
    if "jobs" in root.entries():
        # Kira runs beside config/, and its jobs files may be kept one folder further down.
        above = path.resolve().parent.parent
        folder = above if config_folder(above) and not config_folder(path.parent) else path.parent
        return KiraJobs.read(root, folder), []
    if root.entries().keys() & {"integralfamilies", "kinematics"}:
        return KiraJobs(path.parent), []
    return root, []


def _with_list(root: YamlValue, entries: list[Entry]) -> YamlValue:
    """The list takes the place of the job file's targets and amplitudes."""
    nodes = [replace(entry.node, value=str(list(entry.indices))) for entry in samples(entries)]
    fields = root.entries() | {
        "targets": YamlValue(nodes, root.source),
        "amplitudes": YamlValue(None, root.source),
    }
    return replace(root, value=fields)


def _families_with_targets(root: YamlValue, entries: list[Entry]) -> Job | Process:
    families, shares = root.entries()["families"], dict[str, list[Entry]]()
    names = [read_label(node.fields(("name",), node.entries())["name"]) for node in families.items()]
    rules = ProcessRules([IndexRules(name, 0, 0) for name in names])
    for entry in entries:
        if entry.name not in shares:
            with located(entry.node.place):
                rules.position(entry.name)
        shares.setdefault(entry.name or names[0], []).append(entry)
    own = [shares.get(name, []) for name in names]
    lists = (
        _with_list(node, share).entries()["targets"]
        for node, share in zip(families.items(), own, strict=True)
    )
    nodes = [
        replace(n, value=n.entries() | {"targets": t}) for n, t in zip(families.items(), lists, strict=True)
    ]
    emptied = _with_list(root, [])
    process = job_from_node(
        replace(root, value=emptied.entries() | {"families": replace(families, value=nodes)})
    )
    return replace(
        process, targets=tuple({(k, *e.indices): None for k, share in enumerate(own) for e in share})
    )


def _with_targets(root: YamlValue, entries: list[Entry]) -> Job | Process:
    if "families" in root.entries():
        return _families_with_targets(root, entries)
    job = job_from_node(_with_list(root, entries))
    if isinstance(job, Process):
        targets = [(0, *entry.indices) for entry in entries]
    else:
        targets = IndexRules.of(job).padded_all(entry.indices for entry in entries)
    job = replace(job, targets=tuple(dict.fromkeys(targets)))
    names = list(first_of_each_name(entries))
    if len(names) > 1:
        stray = next(entry for entry in entries if entry.name not in ("", job.name))
        stray.node.fail(f"the list mixes the families {', '.join(names[:10])}, and the job is {job.name!r}")
    if names and names != [job.name]:
        return replace(
            job, notes=(*job.notes, f"took the targets {names[0]}[...] for integrals of {job.name}")
        )
    return job


def _only(process: Process, family: str) -> Job | Process:
    """One family, with the sums that hold no other."""
    if family not in process.positions:
        raise InputError(
            f"--family: unknown family {quoted(family)}; {suggestion(family, process.positions)}"
        )
    own = process.positions[family]
    if process.relations:
        raise InputError("--family: the job's relations need all its families")
    sums = [each for each in process.amplitudes if all(integral[0] == own for integral, _ in each.terms)]
    others = len(process.amplitudes) - len(sums)
    document = job_document(process.families[own]) | {
        "targets": [integral[1:] for integral in process.targets if integral[0] == own],
        "preferred_masters": [integral[1:] for integral in process.preferred_masters if integral[0] == own],
        "amplitudes": [combination_document(each, process) for each in sums],
    }
    job = job_from_document(document)
    notes = (f"left out {others} amplitude(s) with integrals of other families",) * bool(others)
    return replace(job, notes=job.notes + notes, lacks_targets=process.lacks_targets)


def load_job(path: FilePath, family: str | None = None, targets: FilePath | None = None) -> Job | Process:
    """Read a job file, a Kira folder or a Kira jobs file.

    Several families, or dependent propagators, give a `Process`. `family` takes one family alone.
    The file `targets` replaces the job's own.

    Examples:
        >>> import ibpbridge
        >>> ibpbridge.load_job("examples/box.yaml").targets[0]
        (2, 1, 1, 1)
    """
    opened, notes = _open(Path(path))
    entries = None if targets is None else read_integrals(targets)
    if isinstance(opened, KiraJobs):
        return kira_job(opened, family, entries, notes)
    job = job_from_node(opened) if entries is None else _with_targets(opened, entries)
    if family is not None and isinstance(job, Process) and job.named:
        return _only(job, family)
    if family not in (None, job.name):
        raise InputError(f"--family: {path} defines {job.name!r}, not {quoted(str(family))}")
    return job


def family_names(path: FilePath) -> tuple[str, ...]:
    """The families that a job file or a Kira folder defines."""
    opened = KiraJobs(Path(path)) if os.path.isdir(path) else _open(Path(path))[0]
    if isinstance(opened, KiraJobs):
        return tuple(KiraConfig(opened.folder).families)
    job = job_from_node(opened)
    return tuple(job.positions) if isinstance(job, Process) else (job.name,)


def requested_exports(path: FilePath) -> tuple[str, ...]:
    """The formats of `exports.write_table` that a Kira jobs file asks for."""
    opened, _ = _open(Path(path))
    return tuple(dict.fromkeys(opened.exports)) if isinstance(opened, KiraJobs) else ()
