"""The Luigi tasks: one class for each kind of step, and `Reduce`, `Deq` and `Solve` for users to require."""

import contextlib
import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import luigi
from luigi.parameter import ParameterVisibility
from luigi.task import task_id_str
from luigi.task_register import Register

from ibpbridge.errors import InputError, ReductionError
from ibpbridge.family.request import Request
from ibpbridge.formats.equations_file import read_equations
from ibpbridge.formats.inputs import load_job
from ibpbridge.intersection import choose
from ibpbridge.pipelines.options import job_request, system_request
from ibpbridge.pipelines.storage.execution import execute, worker_name
from ibpbridge.pipelines.storage.folder import REQUEST_FILE, RunFolder
from ibpbridge.pipelines.storage.store import LostRecords
from ibpbridge.pipelines.storage.work import (
    CHECK,
    Checked,
    create_folder,
    reopen_if_damaged,
    require_checked,
    save_reports,
    verdict_of,
    work_of,
)
from ibpbridge.records import Step
from ibpbridge.workflow import apart_steps, forecast, reduction  # noqa: F401 (defines the steps)
from ibpbridge.workflow.steps import STAGES, stage_of

NAMESPACE = "ibpbridge"


class StepTask(luigi.Task):  # type: ignore[misc]
    """One step of the run in `folder`. Hosts may differ in where they mount it and in their engine."""

    task_namespace = NAMESPACE
    run_id = luigi.Parameter()
    key = luigi.Parameter(default="")
    folder = luigi.Parameter(significant=False, visibility=ParameterVisibility.HIDDEN)
    engine = luigi.Parameter(significant=False, visibility=ParameterVisibility.HIDDEN)
    set_status_message: Any = None  # Luigi's worker sets it

    @property
    def step(self) -> Step:
        return step_of(self.task_family, self.key)

    def output(self) -> Any:
        return luigi.LocalTarget(str(_opened(self.folder, self.run_id).store.path(self.step)))

    def requires(self) -> list[Any]:
        """The needs that are known when Luigi first asks. It asks again before `run`, and wants the same."""
        return self._known_needs

    @functools.cached_property
    def _known_needs(self) -> list[Any]:
        # Luigi's own worker comes here before it forks, so its children find the kernels loaded.
        _warm_up(self.folder, self.run_id, self.engine)
        folder, named = _opened(self.folder, self.run_id), list[Step]()
        with contextlib.suppress(InputError, ReductionError):  # `run` meets the same
            for wave in _work(self.folder, self.run_id, self.engine).needs(self.step, folder.store.load):
                named.extend(wave)
                if not all(map(folder.store.has, wave)):  # later waves depend on its results
                    break
        return [task_of(step, folder, self.engine) for step in named]

    def run(self) -> Iterator[list[Any]]:
        """For Luigi's own worker, which gets the later needs as dynamic dependencies."""
        folder, work = _opened(self.folder, self.run_id), _work(self.folder, self.run_id, self.engine)
        for _ in range(len(STAGES)):
            named: list[Step] = []
            try:
                for wave in work.needs(self.step, folder.store.load):
                    named.extend(wave)  # Luigi notes only the needs that come with an unfinished one
                    yield [task_of(step, folder, self.engine) for step in named]
                if self.set_status_message:
                    self.set_status_message(stage_of(self.step.kind).doing)
                lost = execute(work, folder.store, self.step, worker_name())
            except LostRecords as error:
                lost = folder.store.recover(self.step, error, named)
            if lost is None or folder.store.has(self.step):
                return
            yield [task_of(step, folder, self.engine) for step in lost]
        raise ReductionError(f"the inputs of {self} are lost again each time they are computed")


@functools.cache
def task_class(kind: str) -> Any:
    """The Luigi task of a kind of step."""
    fields = {"__doc__": f"A step of {stage_of(kind).doing}.", "__module__": __name__}
    return Register(kind, (StepTask,), fields)


def step_of(family: str, key: str) -> Step:
    """The step of a task with this family and key."""
    return Step(family.removeprefix(f"{NAMESPACE}."), tuple(int(part) for part in key.split(",") if part))


def task_of(step: Step, folder: RunFolder, engine: str) -> Any:
    """The task of a step of this run."""
    return task_class(step.kind)(**_parameters(step, folder.label), folder=str(folder.path), engine=engine)


def names_of(step: Step, run_id: str, worker: str) -> dict[str, Any]:
    """What the scheduler knows a step's task by. Making the task would cost as much as a call to `luigid`."""
    family, params = f"{NAMESPACE}.{step.kind}", _parameters(step, run_id)
    if step.kind == Run.__name__:
        params = {"run_id": run_id, "begun_by": worker}
    return {"task_id": task_id_str(family, params), "family": family, "module": __name__, "params": params}


def _parameters(step: Step, run_id: str) -> dict[str, str]:
    return {"run_id": run_id, "key": ",".join(map(str, step.key))}


for _kind in STAGES:  # Luigi finds a task by its name, in a process that may not have met it yet
    task_class(_kind)


class Run(luigi.ExternalTask):  # type: ignore[misc]
    """Stands for a whole command on Luigi's page, and carries its progress."""

    task_namespace = NAMESPACE
    run_id = luigi.Parameter()
    begun_by = luigi.Parameter()


class _Command(luigi.Task):  # type: ignore[misc]
    """Complete when `out` holds the checked result of this very request; `open_result(out)` reads it."""

    task_namespace = NAMESPACE
    out = luigi.Parameter(description="The run folder")
    at = luigi.Parameter(default="", description="Values for some symbols: s=3,t=5/7")
    modulus = luigi.Parameter(default="", description="A prime")
    engine = luigi.ChoiceParameter(choices=["auto", "singular", "flint"], default="auto", significant=False)

    def request(self) -> Request:
        raise NotImplementedError

    def output(self) -> Any:
        """The run folder."""
        return luigi.LocalTarget(str(self.out))

    def complete(self) -> bool:
        if not Path(self.out, REQUEST_FILE).exists():
            return False
        folder = create_folder(self.request(), Path(self.out))
        store = folder.store
        return store.has(CHECK) and not store.audit(CHECK)[0] and verdict_of(folder).state == "passed"

    def run(self) -> Iterator[Any]:
        folder = create_folder(self.request(), Path(self.out))
        reopen_if_damaged(folder)
        yield task_of(CHECK, folder, choose(self.engine))
        save_reports(folder)
        require_checked(folder)


class Reduce(_Command):
    """`ibpbridge reduce` as a task.

    Examples:
        >>> from ibpbridge.pipelines import Reduce
        >>> Reduce(job="examples/box.yaml", out="runs/box").complete()
        False
    """

    job = luigi.Parameter(description="A job file, a Kira folder or a Kira jobs file")
    family = luigi.OptionalParameter(default=None)
    targets = luigi.OptionalParameter(default=None, description="A file with a list of integrals")
    basis = luigi.OptionalParameter(default=None, description="A basis file")
    cut = luigi.Parameter(default="")
    no_symmetries = luigi.BoolParameter()
    laporta_masters = luigi.BoolParameter()
    eps_order = luigi.OptionalIntParameter(default=None, description="The last power of eps in each series")

    def request(self) -> Request:
        return job_request(
            load_job(Path(self.job), self.family, self.targets and Path(self.targets)),
            differential_equations=isinstance(self, Deq),
            symmetries=not self.no_symmetries,
            laporta_masters=self.laporta_masters,
            cut=self.cut or None,
            basis=self.basis,
            at=self.at or None,
            modulus=self.modulus or None,
            eps_order=self.eps_order,
        )


class Deq(Reduce):
    """`ibpbridge deq` as a task."""


class Solve(_Command):
    """`ibpbridge solve` as a task."""

    system = luigi.Parameter(description="A file or folder of linear equations")
    targets = luigi.OptionalParameter(default=None, description="A file with the unknowns that are wanted")

    def request(self) -> Request:
        return system_request(read_equations(self.system, self.targets), self.at, self.modulus or None)


@functools.lru_cache(maxsize=8)
def _opened(path: str, run_id: str) -> RunFolder:
    folder = RunFolder(Path(path))
    if folder.label != run_id:
        raise InputError(f"{path} holds the run {folder.label}, not {run_id}")
    folder.check_version()
    return folder


@functools.lru_cache(maxsize=8)
def _work(path: str, run_id: str, engine: str) -> Checked:
    return work_of(_opened(path, run_id), engine)


@functools.lru_cache(maxsize=8)
def _warm_up(path: str, run_id: str, engine: str) -> None:
    _work(path, run_id, engine).warm_up()
