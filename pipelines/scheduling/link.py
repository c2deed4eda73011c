"""A run's tasks on Luigi's scheduler, which decides who runs each, and shows them on its page.

It is never believed about anything else: what is done is read from the run folder, and a task that it hands
out is only looked up among our own offers. So it may lose its state at any time, and needs no configuration.
"""

import contextlib
import functools
import os
import random
import socket
import time
import zlib
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from luigi.scheduler import BATCH_RUNNING, DONE, FAILED, PENDING, RUNNING

from ibpbridge.errors import ReductionError
from ibpbridge.pipelines import tasks
from ibpbridge.pipelines.scheduling import host
from ibpbridge.pipelines.scheduling.connection import Connection
from ibpbridge.pipelines.scheduling.graph import Graph
from ibpbridge.pipelines.storage.folder import RunFolder
from ibpbridge.records import Step

SILENCE = 20.0  # seconds without a call, on the scheduler's clock, after which a worker counts as dead
_SURVEY_INTERVAL, _HUNGRY_INTERVAL = 3.0, 1.0
_SURVEYS_A_SECOND = 8  # by all workers together
_TRIES = 3  # offers that may be refused before we wait to learn what the others hold
_DEEPEST_BATCH = 4  # slices for each process; nobody else can run them if this host proves slow
OVERVIEW = Step(tasks.Run.__name__)


class Link:
    """Offers only what this host wants next, since `get_work` sorts all offers: 1.4 ms for a thousand."""

    def __init__(self, connection: Connection, folder: RunFolder, graph: Graph, lead: bool) -> None:
        self._connection, self._graph = connection, graph
        self._name, self._run = connection.name, folder.label
        self._call = functools.partial(connection.call, worker=connection.name)
        self._names = functools.cache(lambda step: tasks.names_of(step, self._run, self._name))
        self._held = {OVERVIEW} if lead and connection.url else set()
        self._taken: set[Step] = set()  # by other workers
        self._offers: dict[str, Step] = {}
        self._surveyed, self._refusals = 0.0, 0
        self.cores: list[str] = []  # the worker of each process in the run

    @property
    def hosts(self) -> int:
        return len(set(self.cores))

    def take(self, steps: Iterable[Step]) -> Step | None:
        """The first of these that the scheduler lets us have."""
        for first in islice(preferred := self._preferred(steps), _TRIES):
            if first in self._held:
                return first
            alike = (step for step in preferred if step.kind == first.kind and step not in self._held)
            if given := self._claim([first, *islice(alike, self._batch_size(first) - 1)]):
                return given[0]
        return None

    def settle(self, step: Step, cause: str | None = None) -> None:
        """Done, or failed for this cause. Whoever offers a failed task again may run it at once."""
        self._held.discard(step)
        node = self._graph.nodes.get(step) if self._connection.url and not cause else None
        self._add(step, FAILED if cause else DONE, node.needs if node else None, expl=cause)

    def show(self, step: Step, message: str, percentage: int) -> None:
        call = functools.partial(self._connection.call, task_id=self._names(step)["task_id"])
        call("set_task_status_message", status_message=message)
        call("set_task_progress_percentage", progress_percentage=percentage)

    def keep_up(self) -> None:
        """Now and then shows that we live, and looks at the other workers."""
        interval = _HUNGRY_INTERVAL if self._refusals or self._connection.away_since else _SURVEY_INTERVAL
        due = self._surveyed + max(interval, min(self.hosts / _SURVEYS_A_SECOND, SILENCE / 3))
        if not self._connection.url or time.monotonic() < due:
            return
        self._surveyed, self._refusals, self._taken = time.monotonic(), 0, set()
        self._call("ping")
        if not self._call("worker_list", self._survey, include_running=False):  # we are new to the scheduler
            info = {"host": socket.gethostname(), "pid": os.getpid(), "process_space": host.process_space()}
            info |= {"workers": self._connection.processes, "run_id": self._run}
            self._call("add_worker", info=info)
            for step in self._held:
                self._add(step, RUNNING, [self._graph.root] if step == OVERVIEW else ())
            self._call("worker_list", self._survey, include_running=False)

    def leave(self) -> None:
        """Lets other workers have our steps at once."""
        with contextlib.suppress(ReductionError):
            if self._graph.complete and OVERVIEW in self._held:
                self.show(OVERVIEW, "Complete", 100)
            for step in list(self._held):
                self.settle(step, None if self._graph.complete else "Its worker was stopped or has failed.")
            self._call("add_worker", info={"run_id": ""})

    def _batch_size(self, first: Step) -> int:
        """Half of this host's share of the slices that are left, so that batches shrink towards the end."""
        ready, processes = self._graph.ready, self._connection.processes
        if not ready[first].probes:
            return 1
        left = sum(step.kind == first.kind for step in ready.keys() - self._taken - self._held)
        share = left * processes // max(processes, len(self.cores))
        return max(1, min(share // 2, _DEEPEST_BATCH * processes))

    def _claim(self, batch: list[Step]) -> list[Step]:
        """Those of them that we get. An earlier offer may come in their place, and is kept for later."""
        if batch[1:]:
            self._call("add_task_batcher", task_family=self._names(batch[0])["family"], batched_args=["key"])
        for step in batch:
            self._offers[self._names(step)["task_id"]], priority = step, self._graph.nodes[step].priority
            self._add(step, PENDING, (), batchable=bool(batch[1:]), priority=priority)
        self._held.update(self._call("get_work", self._given) or ())
        self._taken.update(refused := set(batch) - self._held)
        self._refusals += bool(refused)
        return [step for step in batch if step in self._held]

    def _given(self, reply: Any) -> list[Step]:
        names = reply.get("batch_task_ids") or [reply["task_id"]]
        return [self._offers[name] for name in names if name in self._offers]

    def _survey(self, workers: Any) -> bool:
        """Also fails the tasks of dead workers, which `luigid` by default leaves running for a minute."""
        ours = {worker["name"]: worker for worker in workers if worker.get("run_id") == self._run}
        if self._name not in ours:
            return False
        heard, cores, dead = ours[self._name]["last_active"] - SILENCE, [], set()
        for name, worker in ours.items():
            if worker["last_active"] < heard or host.has_ended(worker["process_space"], worker["pid"]):
                dead.add(name)
            else:
                cores += [(k / worker["workers"], name) for k in range(min(worker["workers"], 4096))]
        self.cores = [name for _, name in sorted(cores)]
        for status in (RUNNING, BATCH_RUNNING):
            running = self._call("task_list", dict, status=status, search=f"run_id={self._run}")
            for task_id, task in (running or {}).items():
                step = tasks.step_of(task["name"], task["params"].get("key", ""))
                runner = task["worker_running"]
                # Only a task's own worker can let go of it. Ours stays behind if a call was lost.
                if runner in dead or (runner == self._name and step not in self._held - self._graph.done):
                    end = DONE if step in self._graph.done else FAILED
                    self._call("add_task", task_id=task_id, status=end, runnable=False, worker=runner)
                elif runner != self._name:
                    self._taken.add(step)
        for name in dead:
            self._call("add_worker", worker=name, info={"run_id": ""})
        return True

    def _preferred(self, steps: Iterable[Step]) -> Iterator[Step]:
        """Neighbouring steps are dealt to the run's processes in turn, so that workers seldom collide."""
        others = []
        for step in steps:
            place = zlib.crc32(f"{step.kind}{step.key[:-1]}".encode()) + sum(step.key[-1:])
            dealt = not self.cores or self.cores[place % len(self.cores)] == self._name
            if step in self._held or (dealt and step not in self._taken):
                yield step
            elif step not in self._taken:
                others.append(step)
        while others and self._refusals < _TRIES:
            yield others.pop(random.randrange(min(len(others), len(self.cores))))

    def _add(self, step: Step, status: str, needs: Iterable[Step] | None, **more: Any) -> None:
        deps = None if needs is None else [self._names(needed)["task_id"] for needed in needs]
        more |= self._names(step)
        self._call("add_task", status=status, deps=deps, runnable=status == PENDING, **more)
