"""Beginning a run, or joining one, and staying until it is complete."""

import contextlib
import functools
import math
import tempfile
import time
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

from ibpbridge.errors import InputError
from ibpbridge.family.labels import Equations
from ibpbridge.family.request import Request
from ibpbridge.intersection import choose
from ibpbridge.pipelines.scheduling import host
from ibpbridge.pipelines.scheduling.connection import Connection
from ibpbridge.pipelines.scheduling.graph import Graph
from ibpbridge.pipelines.scheduling.kernels import COMPILING, warm_up
from ibpbridge.pipelines.scheduling.link import Link
from ibpbridge.pipelines.scheduling.memory import MemoryBudget
from ibpbridge.pipelines.scheduling.pool import Pool
from ibpbridge.pipelines.scheduling.progress import Progress, Say, counted, to_standard_error
from ibpbridge.pipelines.scheduling.worker import Worker
from ibpbridge.pipelines.storage.execution import execute, worker_name
from ibpbridge.pipelines.storage.folder import REQUEST_FILE, RunFolder
from ibpbridge.pipelines.storage.work import (
    CHECK,
    KernelWork,
    create_folder,
    reopen_if_damaged,
    require_checked,
    save_reports,
    work_of,
)
from ibpbridge.records import Load


@dataclass(frozen=True)
class Settings:
    """How this host takes part. None of it changes the result."""

    engine: str = "auto"
    workers: int | None = None  # all cores
    memory: int | None = None  # bytes
    scheduler: str | None = None  # the embedded one
    patience: float = 120.0  # seconds that a scheduler may be away
    say: Say = to_standard_error
    time_limit: float | None = None  # minutes

    @property
    def processes(self) -> int:
        if self.workers is not None and self.workers < (0 if self.scheduler else 1):
            raise InputError("--workers must be at least 1; with --scheduler, 0 leaves the work to others")
        return host.usable_cores() if self.workers is None else self.workers


def run(request: Request, path: Path, settings: Settings, source: Path | None = None) -> RunFolder:
    """Takes the request to a complete, checked result in the folder, going on from what is there."""
    engine, connection = choose(settings.engine), connect(settings)
    folder = create_folder(request, path, source)
    notes: Collection[str] = ()
    if not isinstance(request.problem, Equations):
        settings.say(_engine_line(engine, settings))
        notes = request.problem.notes
    drive(folder, work_of(folder, engine, request), connection, settings, lead=True, notes=notes)
    save_reports(folder)
    require_checked(folder)
    return folder


def join(path: Path, settings: Settings, lead: bool = False) -> int:
    """Waits for the run to begin, works until it is complete, and returns how many steps were done here."""
    engine, connection = choose(settings.engine), connect(settings)
    folder = wait_for_run(path, settings.say)
    settings.say(_engine_line(engine, settings))
    steps = drive(folder, work_of(folder, engine), connection, settings, lead)
    save_reports(folder)
    require_checked(folder)
    return steps


@contextlib.contextmanager
def passing_runs(settings: Settings) -> Iterator[Callable[[KernelWork], Load]]:
    """Gives a function that runs a work on this host's cores. Its records last as long as the context."""

    def complete(work: KernelWork) -> Load:
        folder = RunFolder.create(Path(tempfile.mkdtemp(dir=scratch)), "passing", {})
        drive(folder, work, connect(settings), settings, lead=True)
        return folder.store.load

    with tempfile.TemporaryDirectory(prefix="ibpbridge-") as scratch:
        yield complete


def connect(settings: Settings) -> Connection:
    """To the scheduler, before any folder is made."""
    return Connection(settings.scheduler, settings.processes, settings.patience, settings.say)


def wait_for_run(path: Path, say: Say) -> RunFolder:
    """Opens the folder once a run has begun there."""
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file, not a run folder")
    if not (path / REQUEST_FILE).exists():
        say(f"Waiting for a run to begin in {path}.")
    while not (path / REQUEST_FILE).exists():
        time.sleep(0.25)
    folder = RunFolder(path)
    folder.check_version()
    return folder


def drive(
    folder: RunFolder,
    work: KernelWork,
    connection: Connection,
    settings: Settings,
    lead: bool,
    notes: Collection[str] = (),
) -> int:
    """Works until the work's root is done, and returns how many steps were done here."""
    store, graph, shared = folder.store, Graph(work, folder.store.load), connection.url is not None
    deadline = time.monotonic() + 60 * (settings.time_limit or math.inf)
    link = Link(connection, folder, graph, lead)
    progress = Progress(store, settings.say, lambda: max(settings.processes, len(link.cores)), lead)
    progress.notes(notes)
    with folder.locked(shared) as lock, contextlib.closing(progress):
        if lead:
            reopen_if_damaged(folder)
        if work.root in (done := store.done()):
            if CHECK in done:
                progress.say("This run is complete already.")
            progress.read_logs(done)
            return 0
        if done and lead:
            progress.say(f"Going on from {counted(len(done), 'finished step')}.")
        if settings.processes:
            with progress.working("compiling the kernels"):
                warm_up(work.warm_up, lambda: progress.say(COMPILING))
        pool = Pool(settings.processes, functools.partial(execute, work, store, worker=worker_name()), lock)
        budget = MemoryBudget(settings.memory, lambda note: progress.notes([note]))
        worker = Worker(folder, graph, link, pool, budget, progress)
        with progress.working("choosing the next steps" if lead else "working for the run"):
            worker.run(shared, deadline)
        if lead and CHECK in graph.done:
            folder.tidy()
    return worker.steps_run


def _engine_line(engine: str, settings: Settings) -> str:
    reason = " (Singular is not installed)" if (settings.engine, engine) == ("auto", "flint") else ""
    return f"Engine: {engine}{reason}, {counted(settings.processes, 'worker')}."
