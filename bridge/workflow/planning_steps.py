"""The steps of one attempt to take a request to its traces.

    Count(share) -> Survey -> Join -------------------------> Plan -> Trace(block)
                          \\-> Trim -> Intersect(cut), if it pays -/

A step that fails says so in its record, and so does each that needs it.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from ibpbridge import intersection
from ibpbridge.algebra.elimination import Rows
from ibpbridge.errors import Unlucky
from ibpbridge.family.job import Sector
from ibpbridge.family.keys import as_array
from ibpbridge.family.labels import Equations, Named, label_text
from ibpbridge.family.prescriptions import prescription_notes
from ibpbridge.family.sectors import sector_of
from ibpbridge.intersection.interface import Engine
from ibpbridge.planning.across_sectors import MagicRelations, Solution, magic_relations
from ibpbridge.planning.cut_system import CutSystem, plan_system, random_sum
from ibpbridge.planning.divergences import divergence, lost_corners
from ibpbridge.planning.merging import Block, ChangeOfBasis, form_blocks, numeric_rows, on_cuts_if_better
from ibpbridge.planning.methods import intersection_seconds, method_on, promising_cuts
from ibpbridge.planning.seeding import Method
from ibpbridge.planning.sums import Sums
from ibpbridge.planning.survey import Survey, joined, survey
from ibpbridge.records import Load, Record, Step, decode, encode
from ibpbridge.trace.block_trace import TracedBlock, record_block
from ibpbridge.trace.general import record_equations
from ibpbridge.workflow.attempt import Attempt
from ibpbridge.workflow.steps import Estimate, Stage

LEVELS = 4  # each has its own prime and point, and deeper seeds; only the first two try spanning cuts
MAGIC_RANK = 2  # of the seeds on which relations across sectors are sought


@dataclass(frozen=True)
class Failure:
    """What a step leaves in place of its record. Any other record reads as one with no cause."""

    failed: str = ""
    divergent: bool = False


@dataclass(frozen=True)
class Finals:
    """The final masters among the candidates."""

    chosen: list[int]
    notes: list[str]


@dataclass(frozen=True)
class Joined(Finals):
    """The rows of the `ChangeOfBasis`: the magic relations, then the definitions that `system` reduces."""

    rows: Rows
    offset: int
    defining: list[int]
    magic: MagicRelations | None
    system: CutSystem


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

    def system(self, sums: Sums, method: Method, engine: Engine | None = None) -> CutSystem:
        demand = random_sum(self.work.point, self.survey, method.cut, sums.integrals)
        return plan_system(self.work.point, self.survey, demand, method, engine)

    def targets(self) -> Sums:
        chosen = (
            JoinStep.finals(self.work, self.load).chosen if self.work.request.differential_equations else ()
        )
        return self.work.targets(self.survey, chosen)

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

    doing, own_key = "counting masters", 1

    def needs(self) -> Iterator[Sequence[Step]]:
        return iter(())

    def estimate(self) -> Estimate:
        return Estimate(1.0)

    def run(self) -> Survey:
        work, request = self.work, self.work.request
        return survey(
            work.point, request.symmetries, request.laporta_masters, self.key[0], work.shares, work.level
        )


class SurveyStep(AttemptStage):
    """The shares together, which give the spanning cuts."""

    doing = "finding the spanning cuts"

    @classmethod
    def read(cls, attempt: Attempt, load: Load) -> Survey:
        return decode(Survey, load(cls.of(attempt)))

    def needs(self) -> Iterator[Sequence[Step]]:
        yield [CountStep.of(self.work, share) for share in range(self.work.shares)]

    def estimate(self) -> Estimate:
        return Estimate(0.05)

    def run(self) -> Survey:
        parts = [decode(Survey, self.load(count)) for count in next(self.needs())]
        return joined(parts[0].sectors, parts)


class JoinStep(AttemptStage):
    """Finds the relations among the masters of different sectors, and chooses the final masters."""

    doing = "choosing the masters"

    @classmethod
    def finals(cls, attempt: Attempt, load: Load) -> Finals:
        return decode(Finals, load(cls.of(attempt)))

    def run(self) -> Joined | Failure:
        work, found, family = self.work, self.survey, self.work.point
        magic, definitions = (
            magic_relations(family, found, MAGIC_RANK + work.level // 2),
            work.definitions(found),
        )
        sums = Sums.of(definitions, family.family.size)
        system = self.system(sums, Method(work.job.cut))
        rows = magic.rows.dictionaries() if magic else []
        offset = len(rows) + len(found.relations)
        rows += numeric_rows(Solution(family, found, system).table(list(sums.places)), definitions, family)
        if magic:
            sources = dict.fromkeys(sector_of(identity.seed) for identity in magic.identities)
            if cause := divergence(family.family, sources, lost_corners(found, rows[:offset], family.prime)):
                return Failure(cause, divergent=True)
        change = ChangeOfBasis(rows, offset, len(found.masters), family.prime)
        notes = list(self._notes(change))
        return Joined(change.chosen, notes, Rows.of(rows), offset, change.defining, magic, system)

    def _notes(self, change: ChangeOfBasis) -> Iterator[str]:
        work, found = self.work, self.survey
        yield f"{len(change.chosen)} masters on {len(found.spanning_cuts)} spanning cut(s)"
        yield from prescription_notes(work.point.family, found.relations)
        if work.narrow:
            yield "a sector above the targets has a rapidity divergence, so only their own are used"
        for at, (label, _) in enumerate(work.requested):
            if at not in change.supports:
                kind = "basis element" if isinstance(label, Named) else "preferred master"
                cause = "is zero (scaleless)" if change.vanishes(at) else "depends on earlier ones"
                yield f"{kind} {label_text(label)} {cause}, and is left out"
        candidates = work.candidates(found)
        fillers = [
            label_text(label) for c in change.chosen if not isinstance(label := candidates[c].label, Named)
        ]
        if work.request.basis and fillers:
            yield "the basis is incomplete; ordinary masters fill it up: " + ", ".join(fillers)


class TrimStep(AttemptStage):
    """The ordinary identities that the targets need."""

    doing = "trimming relations"

    def needs(self) -> Iterator[Sequence[Step]]:
        yield from super().needs()
        if self.work.request.differential_equations:
            yield [JoinStep.of(self.work)]

    def run(self) -> Trimmed:
        work, found, targets = self.work, self.survey, self.targets()
        system = self.system(targets, Method(work.job.cut))
        cuts = promising_cuts(work.point, found, system, targets.integrals, work.scales)
        return Trimmed(cuts if work.level < 2 else [], system)


class IntersectStep(AttemptStage):
    """The relations from module intersections that the targets need on one spanning cut."""

    doing, own_key, engine = "intersecting modules", 1, True

    def needs(self) -> Iterator[Sequence[Step]]:
        yield [TrimStep.of(self.work)]

    def estimate(self) -> Estimate:
        return Estimate(intersection_seconds(self.work.point, self.survey, self.key[0]), 2**28)

    def run(self) -> CutSystem:
        with intersection.started(self.work.engine) as engine:
            return self.system(self.targets(), method_on(self.work.point, self.key[0]), engine)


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
        join, trimmed = (
            decode(Joined, self.load(JoinStep.of(work))),
            decode(Trimmed, self.load(TrimStep.of(work))),
        )
        change = ChangeOfBasis(join.rows.dictionaries(), join.offset, len(found.masters), work.point.prime)
        systems = {cut: decode(CutSystem, self.load(IntersectStep.of(work, cut))) for cut in trimmed.cuts}
        blocks = form_blocks(change, found, trimmed.system)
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
        block, family = PlanStep.read(work, self.load).blocks[self.key[0]], work.point.family
        join = decode(Joined, self.load(JoinStep.of(work)))
        definitions = [(join.system, Sums.of(work.definitions(self.survey), family.size))]
        if join.magic:
            identities = [identity.combination(family) for identity in join.magic.identities]
            definitions.insert(0, (join.magic.system, Sums.of(identities, family.size)))
        if block.on_cuts:
            systems = [decode(CutSystem, self.load(IntersectStep.of(work, cut))) for cut in block.cuts]
        else:
            systems = [decode(Trimmed, self.load(TrimStep.of(work))).system]
        masters = as_array(self.survey.masters, family.size)
        return record_block(
            work.point, masters, block, definitions, join.offset, join.defining, systems, self.targets()
        )
