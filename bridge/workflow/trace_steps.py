"""The steps from the planned systems to the trace of each block."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ibpbridge.family.job import Sector
from ibpbridge.family.labels import Equations
from ibpbridge.family.sectors import contains, sector_of
from ibpbridge.planning.cut_system import contain_any
from ibpbridge.planning.merging import Block, form_blocks, on_cuts_if_better
from ibpbridge.records import Load, Step, decode
from ibpbridge.trace.block_trace import System, TracedBlock
from ibpbridge.trace.general import record_equations
from ibpbridge.trace.parts import FactoredPart
from ibpbridge.workflow.attempt import Attempt
from ibpbridge.workflow.final_masters import Joined
from ibpbridge.workflow.planning_steps import BASE, AttemptStage, JoinStep
from ibpbridge.workflow.steps import Estimate
from ibpbridge.workflow.system_steps import Part, PartsStage, Sketch, Weighed, WeighStep


@dataclass(frozen=True)
class Plan:
    """The blocks that give the coefficients of the final masters."""

    blocks: list[Block]
    notes: list[str]


class PlanStep(AttemptStage):
    """Shares the final masters out among blocks, and gives each block its cheapest system."""

    doing = "sharing out masters"

    @classmethod
    def read(cls, attempt: Attempt, load: Load) -> Plan:
        return decode(Plan, load(cls.of(attempt)))

    def needs(self) -> Iterator[Sequence[Step]]:
        yield [JoinStep.of(self.work), WeighStep.of(self.work)]

    def estimate(self) -> Estimate:
        return Estimate(0.05)

    def run(self) -> Plan:
        work, found = self.work, self.survey
        change = decode(Joined, self.load(JoinStep.of(work))).change(work, found)
        weighed = decode(Weighed, self.load(WeighStep.of(work)))
        uncut, systems = weighed.uncut, {system.cut: system for system in weighed.on_cuts}
        blocks = form_blocks(change, found, uncut, not systems and work.free_scales < 2)
        blocks = [on_cuts_if_better(block, change, found, uncut, systems) for block in blocks]
        count = sum(block.on_cuts for block in blocks)
        return Plan(blocks, [f"module intersection serves {count} of {len(blocks)} blocks"] * bool(count))


class FactoriseStep(PartsStage):
    """Records the factorisation of one part of a large system, for all blocks."""

    doing, own_key = "factorising sectors", 2

    def needs(self) -> Iterator[Sequence[Step]]:
        yield [self.part(*self.key[:2])]

    def estimate(self) -> Estimate:
        entries = decode(Sketch, self.load(self.part(*self.key[:2]))).system.sizes[:, 1]
        total, largest = int(entries.sum()), int(entries.max(initial=0))
        return Estimate(0.03 + 2e-6 * total, BASE + 200 * total + 1500 * largest)

    def run(self) -> FactoredPart:
        system = decode(Part, self.load(self.part(*self.key[:2]))).system
        lowest = [sector for sector in map(sector_of, self.survey.masters) if contains(sector, system.cut)]
        return FactoredPart.of(self.work.point, system, np.unique(np.array(lowest, np.int64)))


class TraceStep(PartsStage):
    """Records the elimination of one block, or of a given linear system."""

    doing, own_key = "recording traces", 1

    @cached_property
    def _block(self) -> Block:
        return PlanStep.read(self.work, self.load).blocks[self.key[0]]

    @property
    def _cuts(self) -> list[Sector]:
        return self._block.cuts if self._block.on_cuts else [0]

    def _factorised(self, cut: Sector) -> list[Step]:
        """From the bottom up; none if the system is in one part."""
        count = len(self.parts(cut))
        return [FactoriseStep.of(self.work, cut, number) for number in reversed(range(count)) if count > 1]

    def _system(self, cut: Sector) -> System:
        parts = [partial(decode, FactoredPart, self.load(step)) for step in self._factorised(cut)]
        return parts or decode(Part, self.load(self.part(cut))).system

    def needs(self) -> Iterator[Sequence[Step]]:
        if not isinstance(self.work.request.problem, Equations):
            yield [PlanStep.of(self.work)]
            yield [step for cut in self._cuts for step in self._factorised(cut)]

    def estimate(self) -> Estimate:
        if isinstance(problem := self.work.request.problem, Equations):
            return Estimate(2e-5 * sum(map(len, problem.rows)))
        weighed, cost = decode(Weighed, self.load(WeighStep.of(self.work))), self._block.cost
        own = [system for system in weighed.on_cuts if system.cut in self._cuts]
        sizes = np.concatenate([system.sizes for system in own or [weighed.uncut]])
        entries = sizes[contain_any(sizes[:, 0], np.array(self._block.cuts, np.int64)), 1]
        total, largest = int(entries.sum()), int(entries.max(initial=0))
        return Estimate(0.1 + 2e-7 * cost + 6e-7 * total, BASE + 24 * cost + 40 * total + 2500 * largest)

    def run(self) -> TracedBlock:
        work = self.work
        if isinstance(problem := work.request.problem, Equations):
            return record_equations(problem, work.seed, work.level > 0)
        joined, systems = decode(Joined, self.load(JoinStep.of(work))), list(map(self._system, self._cuts))
        return joined.record(work, self.survey, self._block, systems, self.targets())
