"""A run's tasks on Luigi's scheduler, which decides who runs each, and shows them on its page.

It is never believed about anything else: what is done is read from the run folder, and a task that it hands
out is only looked up among our own offers. So it may lose its state at any time, and needs no configuration.
"""

import random
import time
import zlib
from collections.abc import Collection, Iterable, Iterator
from itertools import islice
from typing import Any

from luigi.scheduler import DONE, FAILED, PENDING, RUNNING

from ibpbridge.pipelines import tasks
from ibpbridge.pipelines.scheduling import host
from ibpbridge.pipelines.scheduling.connection import Connection
from ibpbridge.pipelines.scheduling.graph import Graph
from ibpbridge.pipelines.storage.folder import RunFolder
from ibpbridge.records import Step

SILENCE = 20.0  # seconds without a call, on the scheduler's clock, after which a worker counts as dead
_SURVEY_INTERVAL, _HUNGRY_INTERVAL = 3.0, 1.0
_SURVEYS_A_SECOND = 8  # by all workers together
_TRIES = 3
_SHOWN_AT_ONCE = 64  # the page must not cost the scheduler more than the work does
OVERVIEW = Step(tasks.Run.__name__)


class Link:
    """Offers one task at a time, because `get_work` sorts all that are on offer at each call."""

    def __init__(self, connection: Connection, folder: RunFolder, graph: Graph, lead: bool) -> None:
        self._connection, self._call, self._folder, self._graph = connection, connection.call, folder, graph
        self._tasks = {OVERVIEW: tasks.Run(run_id=folder.label, begun_by=connection.name)}
        self._steps: dict[str, Step] = {}
        self._held = {OVERVIEW} if lead and connection.url else set()
        self._taken: set[Step] = set()  # by other workers
        self._shown: dict[Step, int] = {}  # how many needs the page knows
        self._surveyed, self._hungry, self._refusals = 0.0, False, 0
        self.cores: list[str] = []  # the worker of each process in the run

    @property
    def hosts(self) -> int:
        return len(set(self.cores))

    def take(self, steps: Iterable[Step]) -> Step | None:
        """One of these, if the scheduler lets us have any."""
        for step in islice(self._preferred(steps), _TRIES):
            self._add(step, PENDING, (), runnable=True, priority=round(self._graph.priority(step), 3))
            held = [self._task(other).task_id for other in self._held]
            given = self._call("get_work", self._given, worker=self._connection.name, current_tasks=held)
            if given in self._held:  # we were taken for dead
                continue
            if given in self._graph.ready:
                self._held.add(given)
                return given  # type: ignore[no-any-return]
            if given:  # the scheduler has missed its end, or it waits for a repair
                self.settle(given, None if given in self._graph.done else "It is not ready.")
            elif self._connection.url:
                self._taken.add(step)
                self._refusals += 1
        self._hungry |= not self._graph.ready.keys() <= self._held
        return None

    def settle(self, step: Step, cause: str | None = None) -> None:
        """Done, or failed for this cause. Whoever offers a failed task again may run it at once."""
        self._held.discard(step)
        node = self._graph.nodes.get(step) if self._connection.url else None
        self._add(step, FAILED if cause else DONE, node.needs if node and not cause else None, expl=cause)

    def show(self, step: Step, message: str, percentage: int) -> None:
        self._call("set_task_status_message", task_id=self._task(step).task_id, status_message=message)
        self._call(
            "set_task_progress_percentage", task_id=self._task(step).task_id, progress_percentage=percentage
        )

    def keep_up(self) -> None:
        """Now and then looks at the other workers, which also shows that we live."""
        hurried = self._hungry or self._connection.away_since
        crowd = min(self.hosts / _SURVEYS_A_SECOND, SILENCE / 3)
        due = self._surveyed + max(_HUNGRY_INTERVAL if hurried else _SURVEY_INTERVAL, crowd)
        if not self._connection.url or time.monotonic() < due:
            return
        self._surveyed, self._hungry, self._refusals = time.monotonic(), False, 0
        self._call("ping", worker=self._connection.name)
        if not self._call("worker_list", self._survey) and self._connection.register(self._folder.label):
            self._shown, self._taken = {}, set()  # the scheduler is new to us, or was restarted
            for step in self._held:
                self._add(step, RUNNING, [self._graph.root] if step == OVERVIEW else ())
            self._call("worker_list", self._survey)
        if OVERVIEW in self._held:
            self._show_waiting()

    def leave(self) -> None:
        """Lets other workers have our steps at once."""
        self._connection.hurry()
        if self._graph.complete and OVERVIEW in self._held:
            self.show(OVERVIEW, "Complete", 100)
        for step in list(self._held):
            self.settle(step, None if self._graph.complete else "Its worker was stopped or has failed.")
        self._connection.register()

    def _survey(self, workers: Any) -> bool:
        """Also fails the tasks of dead workers: Luigi's own takeover needs up to 17 minutes."""
        ours = [worker for worker in workers if worker.get("run_id") == self._folder.label]
        if not (own := next((worker for worker in ours if worker["name"] == self._connection.name), None)):
            return False
        self._taken, cores = set(), []
        for worker in ours:
            silent = own["last_active"] - worker["last_active"] > SILENCE
            if silent or host.has_ended(worker["process_space"], worker["pid"]):
                self._bury(worker["name"], worker["running"])
                continue
            cores += [(k / worker["workers"], worker["name"]) for k in range(min(worker["workers"], 4096))]
            for task in worker["running"].values() if worker is not own else ():
                self._taken.add(tasks.step_of(task["name"], task["params"].get("key", "")))
        self.cores = [name for _, name in sorted(cores)]
        return True

    def _bury(self, worker: str, task_ids: Collection[str]) -> None:
        """Only a task's own worker can let go of it, so we speak for the dead one."""
        for task_id in task_ids:
            self._call("add_task", task_id=task_id, status=FAILED, runnable=False, worker=worker)
        self._call("add_worker", worker=worker, info={"run_id": ""})

    def _preferred(self, steps: Iterable[Step]) -> Iterator[Step]:
        """Those that are dealt to us come first, so that workers seldom collide."""
        others = []
        for step in (step for step in steps if step not in self._taken):
            if self._is_ours(step):
                yield step
            else:
                others.append(step)
        while others and self._refusals < _TRIES:  # then we wait to learn what the others hold
            yield others.pop(random.randrange(min(len(others), len(self.cores))))

    def _is_ours(self, step: Step) -> bool:
        """Neighbouring steps are dealt to the run's processes in turn."""
        place = zlib.crc32(f"{step.kind}{step.key[:-1]}".encode()) + sum(step.key[-1:])
        return not self.cores or self.cores[place % len(self.cores)] == self._connection.name

    def _show_waiting(self) -> None:
        nodes, known = self._graph.nodes, self._taken | self._held
        stale = [s for s, node in nodes.items() if s not in known and self._shown.get(s) != len(node.needs)]
        for step in stale[:_SHOWN_AT_ONCE]:
            self._add(step, PENDING, nodes[step].missing)
            self._shown[step] = len(nodes[step].needs)

    def _given(self, reply: Any) -> Step | None:
        return self._steps.get(reply["task_id"])

    def _task(self, step: Step) -> Any:
        if step not in self._tasks:
            self._tasks[step] = tasks.task_of(step, self._folder, "auto")
            self._steps[self._tasks[step].task_id] = step
        return self._tasks[step]

    def _add(self, step: Step, status: str, needs: Iterable[Step] | None, **fields: Any) -> None:
        task = self._task(step)
        fields.setdefault("runnable", False)
        self._call(
            "add_task",
            task_id=task.task_id,
            status=status,
            deps=None if needs is None else [self._task(needed).task_id for needed in needs],
            worker=self._connection.name,
            family=task.task_family,
            module=task.task_module,
            params=task.to_str_params(only_significant=True),
            **fields,
        )
