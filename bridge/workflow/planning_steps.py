"""The steps of one attempt to take a request to its traces.

    Count(share) -> Survey -> Join -------------------------> Plan -> Trace(block)
                          \\-> Trim -> Intersect(cut), if it pays -/

A step that fails says so in its record, and so does each that needs it.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from ibpbridge import intersection
from ibpbridge.errors import Unlucky
from ibpbridge.family.job import Sector
from ibpbridge.family.labels import Equations
from ibpbridge.family.sectors import sector_of
from ibpbridge.planning.across_sectors import magic_relations
from ibpbridge.planning.cut_system import CutSystem, plan_for
from ibpbridge.planning.divergences import divergence, lost_corners
from ibpbridge.planning.merging import Block, form_blocks, on_cuts_if_better
from ibpbridge.planning.methods import intersection_seconds, method_on, promising_cuts
from ibpbridge.planning.seeding import Method
from ibpbridge.planning.sums import Sums
from ibpbridge.planning.survey import Survey, survey, united
from ibpbridge.records import Load, Record, Step, decode, encode
from ibpbridge.trace.block_trace import TracedBlock
from ibpbridge.trace.general import record_equations
from ibpbridge.workflow.attempt import Attempt, Finals
from ibpbridge.workflow.final_masters import Joined, join
from ibpbridge.workflow.steps import Estimate, Stage

LEVELS = 4  # each has its own prime and point, and deeper seeds; only the first two try spanning cuts


@dataclass(frozen=True)
class Failure:
    """What a step leaves in place of its record. Any other record reads as one with no cause."""

    failed: str = ""
    divergent: bool = False


@dataclass(frozen=True)
class Promising:
    """The spanning cuts on which module intersection is likely to pay."""

    cuts: list[Sector]


@dataclass(frozen=True)
class Trimmed(Promising):
    """The system of ordinary identities for the targets, with no cut but the job's."""

    system: CutSystem


@dataclass(frozen=True)
class Plan:
    """The blocks that give the coefficients of the final masters."""

    blocks: list[Block]
    notes: list[str]


def first_failure(waves: Iterable[Sequence[Step]], load: Load) -> Failure | None:
    """Among the records of these steps."""
    failures = (decode(Failure, load(step)) for wave in waves for step in wave)
    return next((failure for failure in failures if failure.failed), None)


class AttemptStage(Stage[Attempt]):
    """Its key is `own_key` numbers, and then the attempt's."""

    own_key = 0

    @classmethod
    def of(cls, attempt: Attempt, *key: int) -> Step:
        return cls.step(*key, *attempt.key)

    def needs(self) -> Iterator[Sequence[Step]]:
        yield [SurveyStep.of(self.work)]

    @cached_property
    def survey(self) -> Survey:
        return SurveyStep.read(self.work, self.load)

    def targets(self) -> Sums:
        deq = self.work.request.differential_equations
        return self.work.targets(JoinStep.finals(self.work, self.load) if deq else Finals([], []))

    def estimate(self) -> Estimate:
        if first_failure(self.needs(), self.load):
            return Estimate()
        return Estimate(1e-4 * len(self.survey.sectors) * len(self.work.job.propagators) ** 2, 2**28)

    def record(self) -> Record:
        try:
            return encode(first_failure(self.needs(), self.load) or self.run())
        except Unlucky as error:
            return encode(Failure(str(error)))
        except ZeroDivisionError:
            return encode(Failure("the planning point lies on a pole"))


class CountStep(AttemptStage):
    """The masters of one share of the sectors."""

    doing, own_key, untargeted = "counting masters", 1, True

    def needs(self) -> Iterator[Sequence[Step]]:
        return iter(())

    def estimate(self) -> Estimate:
        return Estimate(1.0)

    def run(self) -> Survey:
        work, request = self.work, self.work.request
        return survey(work.point, request.symmetries, work.laporta, self.key[0], work.shares, work.level)


class SurveyStep(AttemptStage):
    """The shares together, which give the spanning cuts."""

    doing, untargeted = "finding the spanning cuts", True

    @classmethod
    def read(cls, attempt: Attempt, load: Load) -> Survey:
        return decode(Survey, load(cls.of(attempt)))

    def needs(self) -> Iterator[Sequence[Step]]:
        yield [CountStep.of(self.work, share) for share in range(self.work.shares)]

    def estimate(self) -> Estimate:
        return Estimate(0.05)

    def run(self) -> Survey:
        parts = [decode(Survey, self.load(count)) for count in next(self.needs())]
        return united(parts[0].sectors, parts)


class JoinStep(AttemptStage):
    """Finds the relations among the masters of different sectors, and chooses the final masters."""

    doing, untargeted = "choosing the masters", True

    @classmethod
    def finals(cls, attempt: Attempt, load: Load) -> Finals:
        return decode(Finals, load(cls.of(attempt)))

    def run(self) -> Joined | Failure:
        work, found, family = self.work, self.survey, self.work.point
        magic = magic_relations(family, found, work.level)
        joined = join(work, found, magic)
        if magic:
            sources = dict.fromkeys(sector_of(identity.seed) for identity in magic.identities)
            lost = lost_corners(found, joined.rows.dictionaries()[: joined.offset], family.prime)
            if cause := divergence(family.family, sources, lost):
                return Failure(cause, divergent=True)
        return joined


class TrimStep(AttemptStage):
    """The ordinary identities that the targets need."""

    doing = "trimming relations"

    def needs(self) -> Iterator[Sequence[Step]]:
        yield from super().needs()
        if self.work.request.differential_equations:
            yield [JoinStep.of(self.work)]

    def run(self) -> Trimmed:
        work, found, targets = self.work, self.survey, self.targets()
        system = plan_for(work.point, found, targets.integrals, Method(work.job.cut))
        cuts = promising_cuts(work.point, found, system, targets.integrals, work.free_scales)
        return Trimmed(cuts if work.level < 2 else [], system)


class IntersectStep(AttemptStage):
    """The relations from module intersections that the targets need on one spanning cut."""

    doing, own_key, engine = "intersecting modules", 1, True

    def needs(self) -> Iterator[Sequence[Step]]:
        yield [TrimStep.of(self.work)]

    def estimate(self) -> Estimate:
        return Estimate(intersection_seconds(self.work.point, self.survey, self.key[0]), 2**28)

    def run(self) -> CutSystem:
        family, method = self.work.point, method_on(self.work.point, self.key[0])
        with intersection.started(self.work.engine) as engine:
            return plan_for(family, self.survey, self.targets().integrals, method, engine)


class PlanStep(AttemptStage):
    """Shares the final masters out among blocks, and gives each block its cheapest system."""

    doing = "sharing out masters"

    @classmethod
    def read(cls, attempt: Attempt, load: Load) -> Plan:
        return decode(Plan, load(cls.of(attempt)))

    def needs(self) -> Iterator[Sequence[Step]]:
        work = self.work
        yield (wave := [JoinStep.of(work), TrimStep.of(work)])
        if not first_failure([wave], self.load):
            yield [
                IntersectStep.of(work, cut) for cut in decode(Promising, self.load(TrimStep.of(work))).cuts
            ]

    def estimate(self) -> Estimate:
        return Estimate(0.05)

    def run(self) -> Plan:
        work, found = self.work, self.survey
        change = decode(Joined, self.load(JoinStep.of(work))).change(work, found)
        trimmed = decode(Trimmed, self.load(TrimStep.of(work)))
        systems = {cut: decode(CutSystem, self.load(IntersectStep.of(work, cut))) for cut in trimmed.cuts}
        blocks = form_blocks(change, found, trimmed.system, not systems and work.free_scales < 2)
        blocks = [on_cuts_if_better(block, change, found, trimmed.system, systems) for block in blocks]
        count = sum(block.on_cuts for block in blocks)
        return Plan(blocks, [f"module intersection serves {count} of {len(blocks)} blocks"] * bool(count))


class TraceStep(AttemptStage):
    """Records the elimination of one block, or of a given linear system."""

    doing, own_key = "recording traces", 1

    def needs(self) -> Iterator[Sequence[Step]]:
        if not isinstance(self.work.request.problem, Equations):
            yield [PlanStep.of(self.work)]

    def estimate(self) -> Estimate:
        if isinstance(problem := self.work.request.problem, Equations):
            return Estimate(2e-5 * sum(map(len, problem.rows)))
        cost = PlanStep.read(self.work, self.load).blocks[self.key[0]].cost
        return Estimate(0.1 + 5e-7 * cost, 2**27 + 200 * cost)

    def run(self) -> TracedBlock:
        work = self.work
        if isinstance(problem := work.request.problem, Equations):
            return record_equations(problem, work.seed, work.level > 0)
        block = PlanStep.read(work, self.load).blocks[self.key[0]]
        if block.on_cuts:
            systems = [decode(CutSystem, self.load(IntersectStep.of(work, cut))) for cut in block.cuts]
        else:
            systems = [decode(Trimmed, self.load(TrimStep.of(work))).system]
        joined = decode(Joined, self.load(JoinStep.of(work)))
        return joined.record(work, self.survey, block, systems, self.targets())
