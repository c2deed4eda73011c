"""Memory as a budget: estimates decide what starts, and measurements what may go on."""

import contextlib
import time
from collections.abc import Collection, Iterable, Iterator, Mapping

import psutil

from ibpbridge.pipelines.scheduling import host
from ibpbridge.pipelines.scheduling.pool import Outcome, Pool
from ibpbridge.pipelines.scheduling.progress import Say, amount
from ibpbridge.records import Step
from ibpbridge.workflow.steps import Estimate, stage_of

_HOPELESS = 3  # an estimate this many times the budget is not even tried
_INTERVAL = 0.09  # seconds between measurements
_LEAST = 1 << 20
_MOST_SHARED = 512 << 20  # a Python session's own data is not the run's
_GROWTH = 1.25  # a step that was measured is likely to grow further
REMEDY = (
    "Raise --memory or use a larger host; or ask for less: fewer targets, lower ranks, "
    "--cut, or --at for some of the invariants. Finished steps are kept"
)


class MemoryBudget:
    """For this process, its children and their Singulars together."""

    def __init__(self, limit: int | None, note: Say) -> None:
        self.limit, self._note = limit or host.memory_budget(), note
        self.shared = min(psutil.Process().memory_info().rss, _MOST_SHARED)
        self._estimates: dict[Step, int] = {}  # of the steps that were admitted
        self._factors: dict[str, float] = {}  # by which the estimates of a kind have proved too low
        self._next_measurement = 0.0
        self._kernel_kills = host.out_of_memory_kills()

    def fitting(
        self, steps: Iterable[Step], estimates: Mapping[Step, Estimate], running: Collection[Step]
    ) -> Iterator[Step]:
        """Those that may start beside the running ones. Alone, any step may."""
        room = self.limit - self.shared - sum(self._need(step, self._estimates[step]) for step in running)
        waiting = (step for step in steps if step not in running)
        return (step for step in waiting if not running or self._need(step, estimates[step].memory) <= room)

    def admit(self, step: Step, estimate: Estimate) -> Outcome | None:
        """A refusal, if the step has no hope."""
        self._estimates[step], need = estimate.memory, self.shared + estimate.memory
        outlook = f"{stage_of(step.kind).doing} is expected to need {amount(need)} of memory"
        if need > _HOPELESS * self.limit:
            return Outcome(step, "memory", f"{outlook}, and {amount(self.limit)} are allowed. {REMEDY}")
        if need > self.limit:
            self._note(f"{outlook}, and {amount(self.limit)} are allowed; it is tried alone")
        return None

    def enforce(self, pool: Pool) -> Iterator[Outcome]:
        """Over the budget, ends idle processes first, and then the step that has least work to lose."""
        begun, room = time.monotonic(), self.limit - self.shared
        if begun < self._next_measurement:
            return
        self._next_measurement = begun + _INTERVAL
        if sum(_sizes(pool, exact=False).values()) <= room:
            return
        sizes = _sizes(pool, exact=True)
        self._next_measurement += 5 * (time.monotonic() - begun)
        for pid in pool.idle if sum(sizes.values()) > room else ():
            pool.end(pid)
            del sizes[pid]
        for pid, step in list(pool.steps.items())[::-1]:
            if sum(sizes.values()) > room:
                for other, size in sizes.items():
                    self._learn(pool.steps[other], _GROWTH * size)
                pool.end(pid)
                del sizes[pid]
                yield _evicted(step, not sizes, f"the {amount(self.limit)} that are allowed")

    def explain(self, outcome: Outcome) -> Outcome:
        """Of a step that failed. If the system ran out before the budget did, it gets one attempt alone."""
        step, kills, self._kernel_kills = outcome.step, self._kernel_kills, host.out_of_memory_kills()
        if outcome.state != "memory" and kills == self._kernel_kills:
            return outcome
        alone = self._need(step, self._estimates[step]) > self.limit
        self._learn(step, 2 * self.limit)
        return _evicted(step, alone, "the system gives it")

    def _need(self, step: Step, estimate: int) -> float:
        return max(estimate, _LEAST) * self._factors.get(step.kind, 1.0)

    def _learn(self, step: Step, size: float) -> None:
        factor = size / max(self._estimates[step], _LEAST)
        self._factors[step.kind] = max(self._factors.get(step.kind, 1.0), factor)


def _evicted(step: Step, alone: bool, limit: str) -> Outcome:
    if not alone:
        return Outcome(step, "crowded", "It waits for memory.")
    doing = stage_of(step.kind).doing
    return Outcome(step, "memory", f"even alone, {doing} needs more memory than {limit}. {REMEDY}")


def _sizes(pool: Pool, exact: bool) -> dict[int, int]:
    """By child. Resident sizes count shared pages again and again, but are far cheaper than exact ones."""
    engines = {pid for pid, step in pool.steps.items() if stage_of(step.kind).engine}
    sizes = dict.fromkeys(pool.pipes, 0)
    for pid in sizes:
        with contextlib.suppress(psutil.Error):
            child = psutil.Process(pid)
            for process in [child, *(child.children(recursive=True) if pid in engines else ())]:
                sizes[pid] += process.memory_full_info().uss if exact else process.memory_info().rss
    return sizes
