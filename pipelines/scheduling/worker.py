"""The loop of one host: derive the graph from the run folder, ask the scheduler what to run, and run it.

It takes the place of Luigi's worker, which forks for each task and again for each wave of its needs (1.6 to 2
times the CPU time on the double box: `benchmarks/scaling.py --all`), imports whatever module the scheduler
names, and does not outlive the scheduler's state. Luigi's resources are fixed when a task is offered, and
our memory budget corrects its estimates by measuring.
"""

import os
import time
from collections import Counter
from dataclasses import dataclass, field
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

_TICK = 0.1  # seconds between looks at memory and at other hosts' records; our own steps wake us at once
_LISTINGS_A_SECOND = 100  # of the run folder, by all hosts together
_ATTEMPTS = 3  # for a step whose process or whose Singular is killed
_REPAIRS = 4  # for one step meeting the same lost records
_REPORT_INTERVAL = 3.0
_REPORTED_AT_ONCE = 2  # of the running steps, on Luigi's page


def listing_interval(hosts: int) -> float:
    """The seconds between one host's looks at the run folder."""
    return max(_TICK, hosts / _LISTINGS_A_SECOND)


@dataclass
class Worker:
    """Runs the steps of one folder on this host."""

    folder: RunFolder
    graph: Graph
    link: Link
    pool: Pool
    budget: MemoryBudget
    progress: Progress
    steps_run: int = 0
    _setbacks: Counter[tuple[Step, tuple[Step, ...] | None]] = field(default_factory=Counter)
    _reported: float = field(default_factory=time.monotonic)  # a short run is over before anybody asks
    _foreseen: bool = False

    def run(self, shared: bool, deadline: float) -> None:
        """Returns when the run is complete, whoever completed it. In a `shared` folder others work too."""
        graph, pool, next_look = self.graph, self.pool, 0.0
        try:
            self._refresh()
            while not graph.complete:
                if time.monotonic() > deadline:
                    raise ReductionError("the time limit is reached; the same command goes on from here")
                self.link.keep_up()
                while len(pool.running) < pool.size and (
                    step := self.link.take(self.budget.fitting(graph.ready, graph.ready, pool.running))
                ):
                    self._admit(step, graph.ready[step])
                    pool.start(step)
                self._report(shared)
                for outcome in pool.outcomes(_TICK):
                    failed = outcome.state in ("died", "failed", "memory")
                    self._settle(self.budget.explain(outcome) if failed else outcome)
                for outcome in self.budget.enforce(pool):
                    self._settle(outcome)
                curious = self.progress.lead or len(pool.running) < pool.size
                if shared and curious and time.monotonic() > next_look:
                    next_look = time.monotonic() + 0.9 * listing_interval(self.link.hosts)
                    self._refresh()
            self.progress.update(graph, {})
        finally:
            pool.close()
            self.folder.post("workers", worker_name(), None)
            self.link.leave()

    def _admit(self, step: Step, estimate: Estimate) -> None:
        if refusal := self.budget.admit(step, estimate):
            self._give_up(refusal)

    def _refresh(self, finished: Step | None = None) -> None:
        """From the whole folder, or from one step of our own."""
        try:
            if finished:
                self.graph.finish({finished})
            else:
                self.graph.update(self.folder.store.done())
        except Exception as error:
            self._give_up(failure(self.graph.root, error), "choosing the next steps")
        for step, lost in list(self.graph.blocked.items())[:1]:
            self._repair(step, self.folder.store.recover(step, lost, self.graph.nodes[step].needs))

    def _repair(self, step: Step, lost: list[Step]) -> None:
        if not self.folder.store.has(step):
            self._setbacks[step, tuple(lost)] += 1
            if self._setbacks[step, tuple(lost)] > _REPAIRS:
                self._give_up(Outcome(step, "failed", "its inputs are lost each time they are computed"))
            self.progress.repairing(lost)
        self.graph.repair(step, lost)
        self._refresh()

    def _report(self, shared: bool) -> None:
        """To the user, to `status`, and to Luigi's page."""
        running, ready = self.pool.running, self.graph.ready
        self.progress.update(self.graph, running)
        if (forecast := self.progress.forecast) and forecast.largest and not self._foreseen:
            self._foreseen = True  # a step that cannot fit is named before the probes
            self._admit(forecast.largest, Estimate(memory=forecast.memory))
        if time.monotonic() < self._reported + _REPORT_INTERVAL:
            return
        self._reported = time.monotonic()
        report = {"time": time.time(), "processes": self.pool.size, "space": host.process_space()}
        report |= {"pid": os.getpid(), "running": list(map(step_name, running))}
        self.folder.post("workers", worker_name(), report)
        if shared and self.progress.lead:
            self.link.show(OVERVIEW, *self.progress.overview(self.graph, running))
        for step in [step for step in running if shared and step in ready][:_REPORTED_AT_ONCE]:
            self.link.show(step, *self.progress.of_step(step, ready[step], running[step]))

    def _settle(self, outcome: Outcome) -> None:
        step = outcome.step
        done = outcome.state == "done" or self.folder.store.has(step)
        self.link.settle(step, None if done else outcome.cause or "It waits for a lost record.")
        if done:
            self.steps_run += 1
            self._refresh(step)
        elif outcome.state == "lost":
            self._repair(step, list(outcome.lost))
        elif outcome.state == "crowded":
            self.progress.say(f"{step_name(step)} waits for memory, and will begin again.")
        else:
            self._setbacks[step, None] += 1
            transient = outcome.state == "died" or (outcome.state == "failed" and stage_of(step.kind).engine)
            if not transient or self._setbacks[step, None] >= _ATTEMPTS:
                self._give_up(outcome)
            self.progress.say(f"{step_name(step)} is tried again: {outcome.cause}")

    def _give_up(self, outcome: Outcome, what: str = "") -> NoReturn:
        name = step_name(outcome.step)
        report = {"cause": outcome.cause, "details": outcome.details, "time": time.time()}
        self.folder.post("failures", name, report | {"worker": worker_name()})
        if outcome.state == "input":
            raise InputError(outcome.cause)
        more = f"; `ibpbridge status --details {self.folder.path}` shows where" if outcome.details else ""
        raise ReductionError(f"{what or name} failed: {outcome.cause}{more}")
