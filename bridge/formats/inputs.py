"""Whatever a user may give as JOB: a job file, a Kira folder or a Kira jobs file."""

import os
from dataclasses import replace
from pathlib import Path

from ibpbridge.errors import InputError
from ibpbridge.family.job import Job
from ibpbridge.formats.document import YamlValue, read_yaml
from ibpbridge.formats.job.integrals import IndexRules
from ibpbridge.formats.job.job_file import job_from_node
from ibpbridge.formats.job.target_list import Entry, first_of_each_name, read_integrals, samples
from ibpbridge.formats.kira.config import KiraConfig, config_folder
from ibpbridge.formats.kira.folder import find_jobs, kira_job
from ibpbridge.formats.kira.jobs import KiraJobs
from ibpbridge.formats.text import FilePath, quoted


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


def _with_targets(root: YamlValue, entries: list[Entry]) -> Job:
    """The list takes the place of the job file's targets and amplitudes."""
    nodes = [replace(entry.node, value=str(list(entry.indices))) for entry in samples(entries)]
    fields = root.entries() | {
        "targets": YamlValue(nodes, root.source),
        "amplitudes": YamlValue(None, root.source),
    }
    job = job_from_node(replace(root, value=fields))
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


def load_job(path: FilePath, family: str | None = None, targets: FilePath | None = None) -> Job:
    """Read a job file, a Kira folder or a Kira jobs file.

    `family` chooses among those of a Kira folder. The file `targets` replaces the job's own.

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
    if family not in (None, job.name):
        raise InputError(f"--family: {path} defines {job.name!r}, not {quoted(str(family))}")
    return job


def family_names(path: FilePath) -> tuple[str, ...]:
    """The families that a job file or a Kira folder defines."""
    opened = KiraJobs(Path(path)) if os.path.isdir(path) else _open(Path(path))[0]
    if isinstance(opened, KiraJobs):
        return tuple(KiraConfig(opened.folder).families)
    return (job_from_node(opened).name,)


def requested_exports(path: FilePath) -> tuple[str, ...]:
    """The formats of `exports.write_table` that a Kira jobs file asks for."""
    opened, _ = _open(Path(path))
    return tuple(dict.fromkeys(opened.exports)) if isinstance(opened, KiraJobs) else ()
