"""What the commands do. Results go to standard output or a file, and all else to standard error."""

import sys
import time
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ibpbridge import lazy
from ibpbridge.errors import InputError, ReductionError
from ibpbridge.family.job import Job
from ibpbridge.family.labels import label_text
from ibpbridge.family.sectors import sector_text
from ibpbridge.formats.export import SUFFIXES
from ibpbridge.pipelines import exporting
from ibpbridge.pipelines.cli.stopping import BEGUN
from ibpbridge.pipelines.scheduling.progress import amount, counted, duration
from ibpbridge.pipelines.scheduling.progress import to_standard_error as say
from ibpbridge.pipelines.storage.folder import EQUATIONS_REPORT, RunFolder
from ibpbridge.pipelines.storage.work import (
    complete_folder,
    create_folder,
    findings_of,
    finished_folder,
    recheck,
    result_of,
    verdict_of,
    work_of,
)

if TYPE_CHECKING:
    from ibpbridge.family.process import Process
    from ibpbridge.family.request import Request
    from ibpbridge.pipelines.scheduling.running import Settings

_LISTED_MASTERS = 16


def reduce(
    job_path: Path,
    family: str | None,
    targets: Path | None,
    out: Path,
    source: Path | None,
    no_symmetries: bool,
    laporta_masters: bool,
    differential_equations: bool,
    cut: str | None,
    basis: Path | None,
    at: tuple[str, ...],
    modulus: str | None,
    eps_order: int | None = None,
    **host: Any,
) -> None:
    """`ibpbridge reduce`, and `deq`."""
    if source is not None and basis is None:
        raise InputError("--from converts a finished run to another basis, so it needs --basis")
    request = lazy.options.job_request(
        lazy.inputs.load_job(job_path, family, targets),
        differential_equations=differential_equations,
        symmetries=not no_symmetries,
        laporta_masters=laporta_masters,
        cut=cut,
        basis=basis,
        at=",".join(at),
        modulus=modulus,
        eps_order=eps_order,
    )
    wanted = () if differential_equations else lazy.inputs.requested_exports(job_path)

    folder = lazy.running.run(request, out, _settings(**host), source)
    if wanted:
        for form in wanted:
            path = out / f"result{SUFFIXES[form]}"
            _tell(exporting.export(folder, form, path))
            say(f"Wrote {path}, as the jobs file asks.")
    _summarise(folder, out)


def solve(
    system: Path, targets: Path | None, out: Path, at: tuple[str, ...], modulus: str | None, **host: Any
) -> None:
    """`ibpbridge solve`."""
    notes: list[str] = []
    request = lazy.options.system_request(
        lazy.equations_file.read_equations(system, targets, notes), ",".join(at), modulus
    )
    _tell(notes)
    _summarise(lazy.running.run(request, out, _settings(**host)), out, "free unknown")


def plan(out: Path | None, engine: str, workers: int | None, memory: float | None, **job: Any) -> None:
    """`ibpbridge plan`."""
    for line in lazy.planning.plan(_request(**job), out, _settings(memory, engine=engine, workers=workers)):
        print(line)
    say("`ibpbridge reduce` with the same job and options goes on from here.")


def submit(
    out: Path, workers: int, time_limit: int, engine: str, sbatch: tuple[str, ...], **job: Any
) -> None:
    """`ibpbridge submit`."""
    request = _request(**job)
    lazy.slurm.require_slurm()
    folder = create_folder(request, out)
    _tell(request.problem.notes if isinstance(request.problem, Job) else ())
    print(number := lazy.slurm.submit(folder.path, folder.label, workers, time_limit, engine, sbatch))
    say(f"Submitted. Its log will be {out / f'slurm-{number}.log'}; see `ibpbridge status`.")


def worker(folder: Path, **host: Any) -> None:
    """`ibpbridge worker`."""
    steps = lazy.running.join(folder, _settings(**host))
    say(f"The run is complete; this worker did {counted(steps, 'step')}.")


def export(
    folder: Path,
    form: str,
    at: tuple[str, ...],
    modulus: str | None,
    output: Path | None,
    unchecked: bool,
    apart: bool,
    **host: Any,
) -> None:
    """`ibpbridge export`."""
    exporting.check_output(output)
    finished = finished_folder(folder, unchecked)
    if unchecked and (verdict := verdict_of(finished)).state != "passed":
        _tell([f"this result is not confirmed: its check {verdict.sentence}"])
    point = lazy.options.point_of(",".join(at), result_of(finished).symbols) if at else ()
    prime = None if modulus is None else lazy.options.modulus_of(modulus)
    _tell(exporting.export(finished, form, output, point, prime, _settings(**host) if apart else None))


def masters(
    no_symmetries: bool,
    laporta_masters: bool,
    engine: str,
    workers: int | None,
    memory: float | None,
    **source: Any,
) -> None:
    """`ibpbridge masters`."""
    job = _problem(**source)
    with lazy.running.passing_runs(_settings(memory, workers=workers)) as run:  # its steps tell their notes
        engine = lazy.intersection.choose(engine)
        masters_of: Any = (
            lazy.attempts.masters_of if isinstance(job, Job) else lazy.table_steps.masters_of_process
        )
        found = masters_of(job, not no_symmetries, laporta_masters, engine, run=run)
    for master in found:
        print(label_text(master))
    say(counted(len(found), "master") + ".")


def verify(path: Path) -> None:
    """`ibpbridge verify`."""
    state, sentence = recheck(complete_folder(path))
    if state != "passed":
        raise ReductionError(sentence)
    print(sentence)


def status(path: Path, details: bool) -> None:
    """`ibpbridge status`."""
    folder = RunFolder(path)
    work = work_of(folder, "flint")  # no step runs, so any engine will do
    for line in lazy.status.status_lines(folder, work, details):
        print(line)


def dlog(engine: str, output: Path | None, budget: int, workers: int | None, **source: Any) -> None:
    """`ibpbridge dlog`."""
    exporting.check_output(output)
    job, processes = _job(**source), _settings(None, workers=workers).processes

    basis = lazy.dlog.find_basis(job, lazy.intersection.choose(engine), say, budget, processes)
    faults = [f"sector {sector_text(sector)}: {cause}" for sector, cause in basis.short.items()]
    faults += filter(None, [basis.unconfirmed])
    with exporting.opened(output) as stream:
        for line in ["This basis is not canonical:", *faults] if faults else ():
            stream.write(f"# {' '.join(line.split())}\n")
        stream.write(lazy.basis_file.basis_text(basis.elements, job))
    written = f"{counted(len(basis.elements), 'element')} written" + (f" to {output}" if output else "")
    if faults:
        hint = ["A larger --budget may help."] * basis.out_of_time
        raise ReductionError("\n  ".join([f"the basis is not canonical ({written}):", *faults, *hint]))
    say(f"The basis is canonical; {written}.")


def singular_script(**source: Any) -> None:
    """Writes the job as a script for the Singular library."""
    sys.stdout.write(lazy.singular_script.job_script(_job(**source)))


def _request(
    job_path: Path,
    family: str | None,
    targets: Path | None,
    no_symmetries: bool,
    at: tuple[str, ...],
    **options: Any,
) -> "Request":
    job = lazy.inputs.load_job(job_path, family, targets)
    return lazy.options.job_request(job, symmetries=not no_symmetries, at=",".join(at), **options)


def _job(**source: Any) -> Job:
    if not isinstance(job := _problem(**source), Job):
        raise InputError("this command needs one family of independent propagators; --family chooses one")
    return job


def _problem(
    job_path: Path, family: str | None, cut: str | None, targets: Path | None = None
) -> "Job | Process":
    job = lazy.options.with_cut(lazy.inputs.load_job(job_path, family, targets), cut)
    _tell(job.notes)
    return job


def _settings(memory: float | None, **host: Any) -> "Settings":
    return lazy.running.Settings(memory=lazy.options.bytes_of(memory), **host)


def _tell(notes: Iterable[str]) -> None:
    for note in notes:
        say(f"Note: {note}")


def _summarise(folder: RunFolder, out: Path, noun: str = "master") -> None:
    result = result_of(folder)
    checks = findings_of(folder)
    sentence = verdict_of(folder).sentence
    for line in checks.lines:
        if line != sentence:
            say(line[:1].upper() + line[1:])
    if checks.equations:
        say(f"These checks, and any constant matrices, are in {out / EQUATIONS_REPORT}.")
    rules = counted(len(result.targets), "rule" if result.layout.variables is None else "derivative")
    seconds = time.monotonic() - BEGUN
    listed = result.masters if len(result.masters) <= _LISTED_MASTERS else ()
    say(f"{rules} in {counted(len(result.masters), noun)}" + (":" if listed else "."))
    for master in listed:
        say(f"  {label_text(master)}")
    terms, size = counted(result.statistics.terms, "term"), amount(result.statistics.bytes)
    say(f"Done in {duration(seconds)}. The result ({terms}, {size}) is in {out}; see `ibpbridge export`.")
    say(f"{sentence[:1].upper()}{sentence[1:]}.")
