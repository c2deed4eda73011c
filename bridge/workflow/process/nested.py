"""The plannings of the base families, as steps of a larger work."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ibpbridge.family.job import Integral
from ibpbridge.family.labels import is_indices
from ibpbridge.records import Load, Record, Step, decode
from ibpbridge.results.layout import Layout
from ibpbridge.trace.block_trace import TracedBlock
from ibpbridge.trace.program import Trace
from ibpbridge.workflow.attempts import LAYOUT, Planned, Planning
from ibpbridge.workflow.process.sums import BaseBlock
from ibpbridge.workflow.steps import Estimate, stage_of

MASTERS, TARGETS, RELATIONS = range(3)  # the purposes; each further round of relations takes the next number


class Scope(NamedTuple):
    """One planning of a base. Its numbers begin the key of each of its steps.

    A planning that had to begin again may end with other masters. It is repeated, `pinned` to the base's.
    """

    base: int
    purpose: int = MASTERS
    pinned: int = 0

    def outer(self, step: Step) -> Step:
        """What does not depend on the targets is done once for each base."""
        scope = Scope(self.base) if stage_of(step.kind).untargeted and not self.pinned else self
        return Step(step.kind, (*scope, *step.key))

    def load(self, load: Load) -> Load:
        return lambda step: load(self.outer(step))


class Nested:
    """A `Work`. `planning` gives that of a scope, from the records of the steps that `sources` names."""

    root = LAYOUT

    def __init__(
        self, sources: Callable[[Scope], list[Step]], planning: Callable[[Scope, Load], Planning]
    ) -> None:
        self._sources, self._make, self._plannings = sources, planning, dict[Scope, Planning]()

    def _planning(self, scope: Scope, load: Load) -> Planning:
        if scope not in self._plannings:
            self._plannings[scope] = self._make(scope, load)
        return self._plannings[scope]

    def _opened(self, step: Step, load: Load) -> tuple[Scope, Planning, tuple[Step, Load]]:
        scope = Scope(*step.key[:3])
        return scope, self._planning(scope, load), (Step(step.kind, step.key[3:]), scope.load(load))

    def needs(self, step: Step, load: Load) -> Iterator[Sequence[Step]]:
        yield self._sources(Scope(*step.key[:3]))
        scope, planning, inner = self._opened(step, load)
        for wave in planning.needs(*inner):
            yield list(map(scope.outer, wave))

    def run(self, step: Step, load: Load) -> Record:
        _, planning, inner = self._opened(step, load)
        record = planning.run(*inner)
        notes = [f"{planning.request.problem.name}: {note}" for note in record.data.get("notes", ())]
        return replace(record, data=record.data | {"notes": notes}) if notes else record

    def estimate(self, step: Step, load: Load) -> Estimate:
        _, planning, inner = self._opened(step, load)
        return planning.estimate(*inner)

    def frees(self, step: Step, load: Load) -> Sequence[Step]:
        scope, planning, inner = self._opened(step, load)
        return [spent for spent in map(scope.outer, planning.frees(*inner)) if spent.key[1] != MASTERS]

    def masters(self, base: int, load: Load) -> list[Integral]:
        scope = Scope(base)
        return self._planning(scope, load).integral_masters(scope.load(load))

    def tables(self, scopes: Sequence[Scope], load: Load) -> Iterator[Sequence[Step]]:
        """The waves that `blocks` needs."""
        yield [scope.outer(LAYOUT) for scope in scopes]
        yield [final.outer(LAYOUT) for scope in scopes if (final := self._final(scope, load)).pinned]

    def _final(self, scope: Scope, load: Load) -> Scope:
        used = decode(Layout, load(scope.outer(LAYOUT))).masters
        return scope._replace(pinned=int(not set(used) <= set(self.masters(scope.base, load))))

    def blocks(self, scope: Scope, load: Load) -> list[BaseBlock]:
        """The table of the integrals that are wanted of a base."""
        own, masters = self._final(scope, load).load(load), self.masters(scope.base, load)
        layout, planned = decode(Layout, own(LAYOUT)), decode(Planned, own(LAYOUT))
        columns = np.array([masters.index(master) for master in filter(is_indices, layout.masters)], np.int64)

        def trace(block: int) -> Trace:
            return decode(TracedBlock, own(planned.trace_step(block))).trace

        return [
            BaseBlock(
                entries[:, 0].astype(np.int64) + len(masters),
                columns[entries[:, 1]],
                layout.outputs[block],
                cache(partial(trace, block)),
            )
            for block, entries in enumerate(layout.blocks)
            if len(entries)
        ]
