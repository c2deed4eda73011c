"""The commands as Python functions; `ibpbridge` exports them."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias, TypedDict, Unpack

from ibpbridge.family.job import Job
from ibpbridge.family.process import Process
from ibpbridge.family.request import Request
from ibpbridge.formats.equations_file import equations_from_document, read_equations
from ibpbridge.formats.inputs import load_job
from ibpbridge.formats.job.job_file import job_from_document
from ibpbridge.formats.text import FilePath
from ibpbridge.pipelines import exporting, options
from ibpbridge.pipelines.options import BasisOption, CutOption, PointOption
from ibpbridge.pipelines.scheduling.progress import to_standard_error, working
from ibpbridge.pipelines.scheduling.running import Settings, run
from ibpbridge.pipelines.storage.work import finished_folder, open_result, result_of
from ibpbridge.results.result import Result

JobLike: TypeAlias = Job | Process | FilePath | Mapping[str, Any]


class RunOptions(TypedDict, total=False):
    """As on the command line. `memory` is in GiB, and `quiet` silences progress and notes."""

    engine: str
    workers: int
    memory: float
    scheduler: str
    quiet: bool


def reduce(
    job: JobLike,
    out: FilePath | None = None,
    *,
    at: PointOption | None = None,
    modulus: int | None = None,
    cut: CutOption | None = None,
    basis: BasisOption | None = None,
    symmetries: bool = True,
    laporta_masters: bool = False,
    differential_equations: bool = False,
    eps_order: int | None = None,
    **how: Unpack[RunOptions],
) -> Result:
    """Reduce the targets of a job, given as a `Job`, a `Process`, a path or the keys of a job file.

    With `out`, the run is kept there and can be resumed. Without, it lives as long as the result does.
    With `eps_order`, each coefficient is its Laurent series in eps = (4-d)/2 through that power.

    Examples:
        >>> import ibpbridge
        >>> result = ibpbridge.reduce("examples/box.yaml", workers=1, quiet=True)
        >>> result.masters
        ((1, 0, 1, 0), (0, 1, 0, 1), (1, 1, 1, 1))
        >>> result[2, 1, 1, 1][1, 1, 1, 1].factor()
        -(d - 5)/s
    """
    settings = _settings(**how)
    if not isinstance(job, Job | Process):
        with working("reading the job", settings.say):
            job = job_from_document(job) if isinstance(job, Mapping) else load_job(job)
    request = options.job_request(
        job,
        differential_equations=differential_equations,
        symmetries=symmetries,
        laporta_masters=laporta_masters,
        cut=cut,
        basis=basis,
        at=at,
        modulus=modulus,
        eps_order=eps_order,
    )
    return _result(request, out, settings)


def solve(
    system: FilePath | Mapping[str, Any],
    out: FilePath | None = None,
    *,
    at: PointOption | None = None,
    modulus: int | None = None,
    **how: Unpack[RunOptions],
) -> Result:
    """Solve a linear system with parameters, given as a path or the keys of a system file.

    Examples:
        >>> import ibpbridge
        >>> system = {"name": "line", "symbols": ["a"], "unknowns": ["y", "x"], "targets": ["y"]}
        >>> system["equations"] = [{"y": "a", "x": "-1"}]
        >>> ibpbridge.solve(system, workers=1, quiet=True)["y"]["x"]
        1/a
    """
    settings, notes = _settings(**how), list[str]()
    with working("reading the system", settings.say):
        equations = (
            equations_from_document(system)
            if isinstance(system, Mapping)
            else read_equations(system, None, notes)
        )
    for note in notes:
        settings.say(f"Note: {note}")
    return _result(options.system_request(equations, at, modulus), out, settings)


def export(
    folder: FilePath,
    output: FilePath | None = None,
    format: str = "json",
    *,
    at: PointOption | None = None,
    modulus: int | None = None,
    apart: bool = False,
    unchecked: bool = False,
    **how: Unpack[RunOptions],
) -> None:
    """Write the result of a finished run to a file, or to standard output.

    With `apart`, coefficients are written as partial fractions wherever that is shorter.

    Examples:
        >>> import ibpbridge
        >>> _ = ibpbridge.reduce("examples/box.yaml", "runs/box", workers=1, quiet=True)
        >>> ibpbridge.export("runs/box", "box.m", "mathematica", apart=True, workers=1, quiet=True)
        >>> print(open("box.m").read())
        With[{
          q1 = 1/(...
    """
    settings, path = _settings(**how), None if output is None else Path(output)
    exporting.check_output(path)
    finished = finished_folder(Path(folder), unchecked)
    point, prime = options.point_of(at, result_of(finished).symbols), options.modulus_of(modulus)
    with working("exporting", settings.say):
        for note in exporting.export(finished, format, path, point, prime, settings if apart else None):
            settings.say(f"Note: {note}")


def _settings(
    engine: str = "auto",
    workers: int | None = None,
    memory: float | None = None,
    scheduler: str | None = None,
    quiet: bool = False,
) -> Settings:
    say = (lambda line: None) if quiet else to_standard_error
    return Settings(engine, workers, options.bytes_of(memory), scheduler, say=say)


def _result(request: Request, out: FilePath | None, settings: Settings) -> Result:
    def finish(path: Path) -> Result:
        with working("opening the run", settings.say):
            return open_result(run(request, path, settings).path)

    if out is not None:
        return finish(Path(out))
    path = Path(tempfile.mkdtemp(prefix="ibpbridge-run-"))
    try:
        result = finish(path)
    except BaseException:
        _remove(path, os.getpid())
        raise
    weakref.finalize(result, _remove, path, os.getpid())
    return result


def _remove(path: Path, owner: int) -> None:
    if os.getpid() == owner:  # a forked child may collect its copy of the result
        shutil.rmtree(path, ignore_errors=True)
