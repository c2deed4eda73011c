"""The loop of one host: derive the graph from the run folder, ask the scheduler what to run, and run it.

It takes the place of Luigi's worker, which forks for each task and again for each wave of its needs
(`benchmarks/luigi_worker.py` measures that), imports whatever module the scheduler names, and does not
outlive the scheduler's state.
"""

import os
import time
from collections import Counter
from typing import NoReturn

from ibpbridge.errors import InputError, ReductionError
from ibpbridge.pipelines.scheduling import host
from ibpbridge.pipelines.scheduling.graph import Graph
from ibpbridge.pipelines.scheduling.link import OVERVIEW, Link
from ibpbridge.pipelines.scheduling.memory import MemoryBudget
from ibpbridge.pipelines.scheduling.pool import Outcome, Pool, failure
from ibpbridge.pipelines.scheduling.progress import Progress
from ibpbridge.pipelines.storage.execution import worker_name
from ibpbridge.pipelines.storage.folder import RunFolder
from ibpbridge.pipelines.storage.step_log import step_name
from ibpbridge.records import Step
from ibpbridge.workflow.steps import Estimate, stage_of

TICK = 0.1  # seconds between looks at memory and at other hosts' records; our own steps wake us at once
_LISTINGS_A_SECOND = 100  # of the run folder, by all hosts together
_ATTEMPTS = 3  # for a step whose process or whose Singular is killed
_REPAIRS = 4  # for one step meeting the same lost records
_REPORT_INTERVAL = 3.0
_REPORTED_AT_ONCE = 2  # of the running steps, on Luigi's page


class Worker:
    """Runs the steps of one folder on this host."""

    def __init__(
        self,
        folder: RunFolder,
        graph: Graph,
        link: Link,
        pool: Pool,
        budget: MemoryBudget,
        progress: Progress,
    ) -> None:
        self._folder, self._store, self._graph, self._link = folder, folder.store, graph, link
        self._pool, self._budget, self._progress = pool, budget, progress
        self._setbacks: Counter[tuple[Step, tuple[Step, ...] | None]] = Counter()
        self._reported = time.monotonic()  # a short run is over before anybody asks
        self._foreseen, self.steps_run = False, 0

    def run(self, shared: bool, deadline: float) -> None:
        """Returns when the run is complete, whoever completed it. In a `shared` folder others work too."""
        try:
            self._refresh()
            next_look = 0.0
            while not self._graph.complete:
                if time.monotonic() > deadline:
                    raise ReductionError("the time limit is reached; the same command goes on from here")
                self._link.keep_up()
                self._start_steps()
                self._report(shared)
                interval = max(TICK, self._link.hosts / _LISTINGS_A_SECOND)
                for outcome in self._pool.outcomes(TICK if self._pool.running else interval):
                    failed = outcome.state in ("died", "failed", "memory")
                    self._settle(self._budget.explain(outcome) if failed else outcome)
                for outcome in self._budget.enforce(self._pool):
                    self._settle(outcome)
                curious = self._progress.lead or len(self._pool.running) < self._pool.size
                if shared and curious and time.monotonic() >= next_look:
                    next_look = time.monotonic() + 0.9 * interval
                    self._refresh()
            self._progress.update(self._graph, {})
        finally:
            self._pool.close()
            self._folder.post("workers", worker_name(), None)
            self._link.leave()

    def _start_steps(self) -> None:
        ready, running = self._graph.ready, self._pool.running
        while len(running) < self._pool.size:
            fitting = self._budget.fitting(self._graph.queue(), ready, running)
            if not (step := self._link.take(fitting)):
                return
            if refusal := self._budget.admit(step, ready[step]):
                self._give_up(refusal)
            self._pool.start(step)

    def _refresh(self, finished: Step | None = None) -> None:
        """From the whole folder, or from one step of our own."""
        try:
            if finished:
                self._graph.finish({finished})
            else:
                self._graph.update(self._store.done())
        except Exception as error:
            self._give_up(failure(self._graph.root, error), "choosing the next steps")
        for step, lost in list(self._graph.blocked.items())[:1]:
            self._repair(step, self._store.recover(step, lost, self._graph.nodes[step].needs))

    def _repair(self, step: Step, lost: list[Step]) -> None:
        if not self._store.has(step):
            self._setbacks[step, tuple(lost)] += 1
            if self._setbacks[step, tuple(lost)] > _REPAIRS:
                self._give_up(
                    Outcome(step, "failed", "its inputs are lost again each time they are computed")
                )
            self._progress.repairing(lost)
        self._graph.repair(step, lost)
        self._refresh()

    def _report(self, shared: bool) -> None:
        """To the user, to `status`, and to Luigi's page."""
        running, ready = self._pool.running, self._graph.ready
        self._progress.update(self._graph, running)
        if (forecast := self._progress.forecast) and forecast.largest and not self._foreseen:
            self._foreseen = True  # a step that cannot fit is named before the probes
            if refusal := self._budget.admit(forecast.largest, Estimate(memory=forecast.memory)):
                self._give_up(refusal)
        if time.monotonic() < self._reported + _REPORT_INTERVAL:
            return
        self._reported = time.monotonic()
        report = {"time": time.time(), "processes": self._pool.size, "running": list(map(step_name, running))}
        self._folder.post(
            "workers", worker_name(), report | {"space": host.process_space(), "pid": os.getpid()}
        )
        if shared and self._progress.lead:
            self._link.show(OVERVIEW, *self._progress.overview(self._graph, running))
        for step in [step for step in running if shared and step in ready][:_REPORTED_AT_ONCE]:
            self._link.show(step, *self._progress.of_step(step, ready[step], running[step]))

    def _settle(self, outcome: Outcome) -> None:
        step = outcome.step
        done = outcome.state == "done" or self._store.has(step)
        self._link.settle(step, None if done else outcome.cause or "It waits for a lost record.")
        if done:
            self.steps_run += 1
            self._folder.post("failures", step_name(step), None)
            self._refresh(step)
        elif outcome.state == "lost":
            self._repair(step, list(outcome.lost))
        elif outcome.state == "crowded":
            self._progress.say(f"{step_name(step)} waits for memory, and will begin again.")
        else:
            self._setbacks[step, None] += 1
            transient = outcome.state == "died" or (outcome.state == "failed" and stage_of(step.kind).engine)
            if not transient or self._setbacks[step, None] >= _ATTEMPTS:
                self._give_up(outcome)
            self._progress.say(f"{step_name(step)} is tried again: {outcome.cause}")

    def _give_up(self, outcome: Outcome, what: str = "") -> NoReturn:
        name = step_name(outcome.step)
        report = {"cause": outcome.cause, "details": outcome.details, "time": time.time()}
        self._folder.post("failures", name, report | {"worker": worker_name()})
        if outcome.state == "input":
            raise InputError(outcome.cause)
        more = f"; `ibpbridge status --details {self._folder.path}` shows where" if outcome.details else ""
        raise ReductionError(f"{what or name} failed: {outcome.cause}{more}")
