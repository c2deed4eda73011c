"""The part of a work's graph that is known so far. Every worker derives it from the run folder alone."""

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
    wave_seconds: float = 0.0  # the estimates of the steps that it asked for in its current wave


class Graph:
    """Each step's `needs` is advanced one wave at a time and never restarted, unless a record is lost."""

    def __init__(self, work: Work, load: Load) -> None:
        self._work, self._load, self.root = work, load, work.root
        self.done: set[Step] = set()
        self.nodes: dict[Step, PendingStep] = {}
        self.ready: dict[Step, Estimate] = {}
        self.blocked: dict[Step, LostRecords] = {}  # their `needs` or `estimate` met a lost record
        self._waiting: dict[Step, list[Step]] = defaultdict(list)
        self._repairs: dict[Step, set[Step]] = defaultdict(set)
        self._queue: list[Step] | None = None

    @property
    def complete(self) -> bool:
        return self.root in self.done

    def update(self, done: set[Step]) -> None:
        if not self.done <= done:
            self.reset()
        self.finish(done - self.done)

    def finish(self, fresh: set[Step]) -> list[Step]:
        """Takes note of steps that are done, and returns those that this makes ready."""
        self.done |= fresh
        stack, ready = [], []
        for step in sorted(fresh):
            for table in (self.nodes, self.ready, self.blocked):
                table.pop(step, None)
            for parent in self._waiting.pop(step, ()):
                if node := self.nodes.get(parent):
                    node.missing.discard(step)
                    if not node.missing:
                        stack.append(parent)
        if not self.complete and self.root not in self.nodes:
            self._want(self.root, None)
            stack.append(self.root)
        while stack:
            stack.extend(self._advance(step := stack.pop()))
            if step in self.ready:
                ready.append(step)
                self._queue = None
        return ready

    def reset(self) -> None:
        for table in (self.done, self.nodes, self.ready, self.blocked, self._waiting):
            table.clear()

    def repair(self, step: Step, lost: Sequence[Step]) -> None:
        """`step` reads the `lost` ones, perhaps without naming them, so it must wait for them."""
        self._repairs[step].update(lost)
        self.reset()

    def queue(self) -> Iterator[Step]:
        """The ready steps, by priority."""
        if self._queue is None or len(self._queue) > 2 * len(self.ready):
            self._queue = sorted(self.ready, key=lambda step: (-self.priority(step), step))
        return filter(self.ready.__contains__, self._queue)

    def priority(self, step: Step) -> float:
        """Critical path first, as far as a graph that unfolds lets us see it.

        Steps that make no probes come first: each opens more work, or frees data. Then come the batches of
        the largest wave, since the longest chain follows it. Among equals, the longest step goes first.
        """
        estimate, parent = self.ready[step], self.nodes[step].parent
        if not estimate.probes:
            return _FIRST + estimate.seconds
        siblings = self.nodes[parent].wave_seconds if parent in self.nodes else 0.0
        return min(siblings + estimate.seconds, _FIRST - 1)

    def _want(self, step: Step, parent: Step | None) -> None:
        self.nodes[step] = PendingStep(self._waves(step), parent)

    def _waves(self, step: Step) -> Iterator[Sequence[Step]]:
        yield sorted(self._repairs.get(step, ()))
        yield from self._work.needs(step, self._load)

    def _advance(self, step: Step) -> list[Step]:
        """Goes on to the first wave that is not done, and returns the steps that are new in it."""
        node = self.nodes.get(step)
        if node is None:
            return []
        try:
            for wave in node.waves:
                node.needs.extend(wave)
                node.missing = set(wave) - self.done
                if node.missing:
                    node.wave_seconds = 0.0
                    new = sorted(node.missing - self.nodes.keys())
                    for needed in node.missing:
                        self._waiting[needed].append(step)
                    for needed in new:
                        self._want(needed, step)
                    return new
            self.ready[step] = self._work.estimate(step, self._load)
            if node.parent in self.nodes:
                self.nodes[node.parent].wave_seconds += self.ready[step].seconds
        except LostRecords as lost:
            self.blocked[step] = lost
        return []
