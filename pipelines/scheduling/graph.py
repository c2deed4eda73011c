"""The part of a work's graph that is known so far. Every worker derives it from the run folder alone."""

import functools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from ibpbridge.pipelines.storage.store import LostRecords
from ibpbridge.records import Load, Step
from ibpbridge.workflow.steps import Estimate, Work

_FIRST = 1e6


@dataclass
class PendingStep:
    """A step that is wanted and not done."""

    waves: Iterator[Sequence[Step]]
    parent: Step | None  # the first step that asked for it
    needs: list[Step] = field(default_factory=list)
    missing: set[Step] = field(default_factory=set)
    priority: float = 0.0


class Graph:
    """Each step's `needs` is advanced one wave at a time and never restarted, unless a record is lost."""

    def __init__(self, work: Work, load: Load) -> None:
        self._work, self._load, self.root = work, functools.lru_cache(64)(load), work.root
        self.done: set[Step] = set()
        self.nodes: dict[Step, PendingStep] = {}
        self.ready: dict[Step, Estimate] = {}  # by falling priority
        self.blocked: dict[Step, LostRecords] = {}  # their `needs` or `estimate` met a lost record
        self._waiting: dict[Step, list[Step]] = defaultdict(list)
        self._repairs: dict[Step, set[Step]] = defaultdict(set)

    @property
    def complete(self) -> bool:
        return self.root in self.done

    def update(self, done: set[Step]) -> None:
        if not self.done <= done:
            self.repair(self.root, ())
        self.finish(done - self.done)

    def finish(self, fresh: set[Step]) -> list[Step]:
        """Takes note of steps that are done, and returns those that this makes ready."""
        self.done |= fresh
        stack, ready = [], []
        for step in sorted(fresh):
            for table in (self.nodes, self.ready, self.blocked):
                table.pop(step, None)
            for parent in filter(self.nodes.__contains__, self._waiting.pop(step, ())):
                self.nodes[parent].missing.discard(step)
                stack += [] if self.nodes[parent].missing else [parent]
        if not self.complete and self.root not in self.nodes:
            stack.append(self._want(self.root, None))
        while stack:
            if (step := stack.pop()) in self.nodes:
                stack += self._advance(step)
                ready += [step] * (step in self.ready)
        if ready:
            self._rank(ready)
        self._load.cache_clear()
        return ready

    def repair(self, step: Step, lost: Sequence[Step]) -> None:
        """Begins afresh. `step` reads the `lost` ones, perhaps without naming them, so it must wait."""
        self._repairs[step].update(lost)
        for table in (self.done, self.nodes, self.ready, self.blocked, self._waiting):
            table.clear()

    def _rank(self, fresh: list[Step]) -> None:
        """Critical path first, as far as a graph that unfolds lets us see it.

        Steps that make no probes come first: each opens more work, or frees data. Then come the slices of
        the largest wave, since the longest chain follows it. Among equals, the longest step goes first.
        """
        waves: dict[Step | None, float] = defaultdict(float)
        for step in fresh:
            waves[self.nodes[step].parent] += self.ready[step].seconds
        for step in fresh:
            node, estimate = self.nodes[step], self.ready[step]
            rank = min(waves[node.parent], _FIRST / 2) if estimate.probes else _FIRST
            node.priority = rank + estimate.seconds
        self.ready = dict(sorted(self.ready.items(), key=lambda item: -self.nodes[item[0]].priority))

    def _want(self, step: Step, parent: Step | None) -> Step:
        def waves() -> Iterator[Sequence[Step]]:
            yield sorted(self._repairs.get(step, ()))
            yield from self._work.needs(step, self._load)

        self.nodes[step] = PendingStep(waves(), parent)
        return step

    def _advance(self, step: Step) -> list[Step]:
        """Goes on to the first wave that is not done, and returns the steps that are new in it."""
        node = self.nodes[step]
        try:
            for wave in node.waves:
                node.needs.extend(wave)
                node.missing = set(wave) - self.done
                for needed in node.missing:
                    self._waiting[needed].append(step)
                if node.missing:
                    new = sorted((each for each in node.missing if each not in self.nodes), reverse=True)
                    return [self._want(needed, step) for needed in new]
            self.ready[step] = self._work.estimate(step, self._load)
        except LostRecords as lost:
            self.blocked[step] = lost
        return []
