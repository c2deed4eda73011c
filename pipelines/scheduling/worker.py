"""The loop of one host: derive the graph from the run folder, ask the scheduler what to run, and run it.

It takes the place of Luigi's worker, which imports whatever module the scheduler names, leaves when it has
nothing pending, and does not outlive the scheduler's state.
"""

import contextlib
import heapq
import os
import random
import time
from collections import Counter
from typing import Any

from ibpbridge.errors import InputError, ReductionError
from ibpbridge.pipelines import tasks
from ibpbridge.pipelines.scheduling import host
from ibpbridge.pipelines.scheduling.graph import Graph
from ibpbridge.pipelines.scheduling.link import Link, Outage
from ibpbridge.pipelines.scheduling.pool import Outcome, Pool, failure, warm_up
from ibpbridge.pipelines.scheduling.progress import Progress
from ibpbridge.pipelines.storage.execution import worker_name
from ibpbridge.pipelines.storage.folder import RunFolder
from ibpbridge.pipelines.storage.step_log import step_name
from ibpbridge.pipelines.storage.work import Checked
from ibpbridge.records import Step
from ibpbridge.workflow.steps import Estimate, stage_of

_ATTEMPTS = 3  # for a step whose process or whose Singular is killed
_REPAIRS = 4  # for one step meeting the same lost records
_COMPILING = "Compiling the kernels, which only the first run after installing has to do."
_SPREAD = 0.25
_PING_INTERVAL, _SURVEY_INTERVAL = 1.0, 3.0
_SHORTEST_WAIT, LONGEST_WAIT = 0.01, 0.4
_SHOWN_AT_ONCE, _REPORTED_AT_ONCE = 16, 4  # the page must not cost the scheduler more than the work does


class Worker:
    """The `lead` is the command that began the run: it also shows the waiting tasks on Luigi's page."""

    def __init__(
        self, folder: RunFolder, work: Checked, link: Link, progress: Progress, memory: int, lead: bool
    ) -> None:
        self._folder, self._work, self._link, self._progress = folder, work, link, progress
        self._store, self._memory = folder.store, memory
        self._graph = Graph(work, folder.store.load)
        self._name = worker_name()
        self._overview = tasks.Run(run_id=folder.label, begun_by=link.name) if lead and link.url else None
        self._tasks: dict[Step, Any] = {}
        self._steps: dict[str, Step] = {}
        self._offered: set[Step] = set()
        self._taken: set[Step] = set()  # by other workers, at the last survey
        self._random = random.Random()
        self._shown: dict[Step, int] = {}  # how many of its needs the page knows, or -1 once it is ready
        self._held: dict[Step, Estimate] = {}  # ours, running or waiting for memory
        self._running: dict[Step, float] = {}  # since when
        self._reported: dict[Step, float] = {}  # when the page last heard of a running step
        self._setbacks: Counter[tuple[Step, tuple[Step, ...] | None]] = Counter()
        self._starved = self._out_of_touch = False
        self._next_ping = self._next_survey = self._next_contact = 0.0
        self.steps_run = 0

    def run(self, processes: int, lock: int) -> None:
        """Returns when the run is complete, whoever completed it."""
        pool = Pool(
            processes, lambda step: self._task(step).compute(self._work, self._store, self._name), lock
        )
        try:
            if processes:
                with self._progress.working("compiling the kernels"):
                    warm_up(self._work.warm_up, lambda: self._progress.say(_COMPILING))
            with self._progress.working("choosing the next steps"):
                self._loop(pool, processes)
        finally:
            pool.close()
            self._folder.post("workers", self._name, None)
            self._leave()

    def _loop(self, pool: Pool, processes: int) -> None:
        self._refresh()
        wait = _SHORTEST_WAIT
        while not self._graph.complete:
            busy = self._talk(pool)
            self._start_held(pool)
            self._progress.update(self._graph, self._running)
            # Our own steps wake us at once. We poll only for those of other workers.
            polls = self._link.url and (pool.free or not processes)
            before = len(self._graph.done)
            for outcome in pool.outcomes(0 if busy else wait if polls else LONGEST_WAIT):
                self._settle(outcome)
            self._refresh()
            idle = len(self._graph.done) == before
            wait = min(1.5 * wait, LONGEST_WAIT) if idle else _SHORTEST_WAIT
        self._progress.update(self._graph, self._running)

    def _task(self, step: Step) -> Any:
        if step not in self._tasks:
            self._tasks[step] = tasks.task_of(step, self._folder, self._work.engine)
            self._steps[self._tasks[step].task_id] = step
        return self._tasks[step]

    def _refresh(self) -> None:
        while True:
            try:
                self._graph.update(self._store.done())
            except Exception as error:
                self._give_up(failure(self._work.root, error), "choosing the next steps")
            if not self._graph.blocked:
                break
            named = {step: self._graph.nodes[step].needs for step in self._graph.blocked}
            for step, lost in list(self._graph.blocked.items()):
                self._repair(step, self._store.recover(step, lost, named[step]))
        self._offered &= self._graph.ready.keys()

    def _repair(self, step: Step, lost: list[Step]) -> None:
        if self._store.has(step):
            self._graph.reset()
            return
        self._setbacks[step, tuple(lost)] += 1
        if self._setbacks[step, tuple(lost)] > _REPAIRS:
            self._give_up(Outcome(step, "failed", "its inputs are lost again each time they are computed"))
        self._progress.repairing(lost)
        self._graph.repair(step, lost)

    def _talk(self, pool: Pool) -> bool:
        """True if there is more to tell the scheduler at once."""
        now = time.monotonic()
        if now < self._next_contact:
            return False
        try:
            if self._out_of_touch:
                self._introduce()
                self._progress.say("The scheduler is back.")
                self._out_of_touch = False
            if now >= self._next_ping:
                self._next_ping = now + _PING_INTERVAL
                self._link.ping()
                if self._starved or now >= self._next_survey:
                    self._survey(pool)
            return self._fetch(pool) or (self._overview is not None and self._show_graph())
        except Outage as outage:
            if not self._out_of_touch:
                self._progress.say(f"The scheduler does not answer ({outage}); waiting for it.")
            self._out_of_touch, self._next_contact = True, time.monotonic() + _PING_INTERVAL
            return False

    def _introduce(self) -> None:
        """To a scheduler that may have been restarted."""
        self._link.register()
        self._offered.clear()
        self._shown.clear()
        for step in self._held:
            self._link.claim(self._task(step))

    def _look_around(self) -> None:
        taken = self._link.survey(self._folder.label)
        self._taken = taken or set()
        if taken is None:
            self._introduce()
        elif self._starved:  # the scheduler holds the others to be failed or done, and the folder does not
            self._offered &= taken

    def _survey(self, pool: Pool) -> None:
        first, self._next_survey = not self._next_survey, time.monotonic() + _SURVEY_INTERVAL
        self._look_around()
        if not first:  # a short run is over before anybody asks
            report = {
                "time": time.time(),
                "processes": pool.size,
                "running": list(map(step_name, self._running)),
            }
            self._folder.post(
                "workers", self._name, report | {"space": host.process_space(), "pid": os.getpid()}
            )
        if not self._link.url:
            return
        if self._overview:
            self._link.claim(self._overview, [self._task(self._work.root)])
            self._link.show(self._overview, *self._progress.overview(self._graph, self._running))
        self._reported = {step: self._reported.get(step, since) for step, since in self._running.items()}
        for step in heapq.nsmallest(_REPORTED_AT_ONCE, self._reported, key=self._reported.__getitem__):
            self._link.show(
                self._task(step), *self._progress.of_step(step, self._held[step], self._running[step])
            )
            self._reported[step] = time.monotonic()

    def _fetch(self, pool: Pool) -> bool:
        """Offers the best ready steps, only as many as it takes to fill our processes. True if cut short.

        A task thus costs the scheduler a few calls, however many workers there are.
        """
        self._starved, width, deadline = False, 1, time.monotonic() + LONGEST_WAIT
        while pool.free > 0 and len(self._held) == len(self._running):
            able = self._graph.ready.keys() - self._taken - self._held.keys()
            if not able or time.monotonic() > deadline:
                return bool(able)
            unoffered = able - self._offered
            for step in heapq.nlargest(width, unoffered, key=self._preference):
                self._offer(step)
            held = [self._task(step).task_id for step in self._held]
            task_id = self._link.next_task([*held, self._overview.task_id] if self._overview else held)
            if task_id in self._steps:
                self._accept(self._steps[task_id])
                self._start_held(pool)
                width = 1
            elif len(unoffered) <= width:
                self._starved = True
                break
            else:
                if width == 1:  # another worker was faster; see what else is taken
                    self._look_around()
                width *= 2
        return False

    def _preference(self, step: Step) -> tuple[float, Step]:
        """Among steps of like cost each worker has its own order, so that they seldom reach for the same."""
        chance = self._random.random() if self._link.url else 0.0
        return self._graph.priority(step) + _SPREAD * chance * self._graph.ready[step].seconds, step

    def _offer(self, step: Step) -> None:
        self._link.offer(self._task(step), round(self._graph.priority(step), 3))
        self._offered.add(step)

    def _accept(self, step: Step) -> None:
        if step in self._graph.ready:
            self._held[step] = self._graph.ready[step]
        elif self._store.has(step):
            self._link.finish(self._task(step))
        else:
            self._link.fail(self._task(step), "It waits for a lost record to be computed again.")

    def _start_held(self, pool: Pool) -> None:
        """A step that exceeds the budget by itself runs alone."""
        for step, estimate in self._held.items():
            used = sum(self._held[other].memory for other in self._running)
            fits = not self._running or used + estimate.memory <= self._memory
            if step not in self._running and fits and pool.free > 0:
                pool.start(step)
                self._running[step] = time.monotonic()

    def _show_graph(self) -> bool:
        nodes = self._graph.nodes
        states = {step: len(node.needs) if node.missing else -1 for step, node in nodes.items()}
        known = self._offered | self._taken | self._held.keys()
        stale = [
            step for step, state in states.items() if step not in known and self._shown.get(step) != state
        ]
        for step in stale[:_SHOWN_AT_ONCE]:
            self._link.show_waiting(self._task(step), map(self._task, nodes[step].missing))
            self._shown[step] = states[step]
        return len(stale) > _SHOWN_AT_ONCE

    def _settle(self, outcome: Outcome) -> None:
        step, task = outcome.step, self._task(outcome.step)
        del self._held[step], self._running[step]
        self._offered.discard(step)
        done = outcome.state == "done" or self._store.has(step)
        if not self._out_of_touch:
            with contextlib.suppress(Outage):  # it will hand us the task again, and we will tell it then
                if done:
                    log = self._store.log(step) if self._link.url else None  # for the graph on the page
                    waves = log.waves if log else ()
                    self._link.finish(task, [self._task(needed) for wave in waves for needed in wave])
                else:
                    self._link.fail(task, outcome.cause or "It waits for a lost record to be computed again.")
        if done:
            self.steps_run += 1
            self._folder.post("failures", step_name(step), None)
        elif outcome.state == "lost":
            self._repair(step, list(outcome.lost))
        else:
            self._setbacks[step, None] += 1
            transient = outcome.state == "died" or (outcome.state == "failed" and stage_of(step.kind).engine)
            if not transient or self._setbacks[step, None] >= _ATTEMPTS:
                self._give_up(outcome)
            self._progress.say(f"{step_name(step)} is tried again: {outcome.cause}")

    def _give_up(self, outcome: Outcome, what: str = "") -> None:
        name = step_name(outcome.step)
        report = {
            "cause": outcome.cause,
            "details": outcome.details,
            "worker": self._name,
            "time": time.time(),
        }
        self._folder.post("failures", name, report)
        if outcome.state == "input":
            raise InputError(outcome.cause)
        more = f"; `ibpbridge status --details {self._folder.path}` shows where" if outcome.details else ""
        raise ReductionError(f"{what or name} failed: {outcome.cause}{more}")

    def _leave(self) -> None:
        """Lets other workers have our steps at once."""
        if self._link.url and not self._out_of_touch:
            self._link.hurry()
            with contextlib.suppress(Outage, ReductionError):
                for step in self._held:
                    if self._store.has(step):
                        self._link.finish(self._task(step))
                    else:
                        self._link.release(self._task(step).task_id)
                if self._overview and self._graph.complete:
                    self._link.show(self._overview, "Complete", 100)
                    self._link.finish(self._overview)
                elif self._overview:
                    self._link.fail(self._overview, "The command was stopped or has failed.")
