"""The steps of one attempt to take a request to its traces.

Count(share) and Survey; Intersect(cut) and Trim(cut) for each spanning cut; Join if a cut lies; then Plan and
Trace(block). A step that fails says so in its record, and so does each that needs it.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from ibpbridge import intersection
from ibpbridge.errors import Unlucky
from ibpbridge.family.job import Sector
from ibpbridge.family.labels import Equations, Named, label_text
from ibpbridge.family.prescriptions import prescription_notes
from ibpbridge.family.sectors import contains, sector_text
from ibpbridge.intersection.interface import Vectors
from ibpbridge.planning.cut_system import CutSystem, Seeding, plan_cut_system
from ibpbridge.planning.divergences import divergence, lost_corners
from ibpbridge.planning.merging import (
    Block,
    ChangeOfBasis,
    form_blocks,
    merged_cut,
    merged_table,
)
from ibpbridge.planning.survey import Survey, joined, survey
from ibpbridge.records import Load, Record, Step, decode, encode
from ibpbridge.trace.block_trace import TracedBlock, record_block
from ibpbridge.trace.general import record_equations
from ibpbridge.workflow.attempt import Attempt
from ibpbridge.workflow.steps import Estimate, Stage

LEVELS = 4  # each has its own prime and point, and wider seeds; the last uses no spanning cuts


@dataclass(frozen=True)
class Failure:
    """What a step leaves in place of its record. Any other record reads as one with no cause."""

    failed: str = ""
    divergent: bool = False


@dataclass(frozen=True)
class Intersections:
    """For each sector on a cut, the degree bound and the vectors up to it."""

    bases: list[tuple[Sector, int, Vectors]]


@dataclass(frozen=True)
class Tainted:
    """The masters that relations join. It is all of a Join's record, and a part of a Trim's."""

    tainted: Sequence[int] = ()


@dataclass(frozen=True)
class Plan:
    """The final masters among the candidates, and the blocks that give their coefficients."""

    cuts: list[Sector]
    chosen: list[int]
    defining: list[int]
    blocks: list[Block]
    entries: list[int]  # of each block's systems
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

    def cost_on(self, cut: Sector) -> Estimate:
        sectors = sum(contains(sector, cut) for sector in self.survey.sectors)
        return Estimate(2e-5 * sectors * len(self.work.job.propagators) ** 3, 2**28)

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

    def run(self) -> Survey:
        parts = [decode(Survey, self.load(count)) for count in next(self.needs())]
        return joined(parts[0].sectors, parts)


class IntersectStep(AttemptStage):
    """The vectors of every sector on one cut."""

    doing, own_key, engine = "intersecting modules", 1, True

    def estimate(self) -> Estimate:
        return self.cost_on(self.key[0])

    def run(self) -> Intersections:
        seeding = self.work.seeding(self.survey, self.key[0])
        with intersection.started(self.work.engine) as engine:
            seeding.intersect(engine)
        return Intersections([(sector, *basis) for sector, basis in seeding.vectors.items()])


class TrimStep(AttemptStage):
    """The relations on one cut that its wanted integrals need."""

    doing, own_key, engine = "trimming relations", 1, True

    def needs(self) -> Iterator[Sequence[Step]]:
        yield [SurveyStep.of(self.work), IntersectStep.of(self.work, self.key[0])]

    def estimate(self) -> Estimate:
        return self.cost_on(self.key[0])

    def run(self) -> CutSystem:
        seeding = self.work.seeding(self.survey, self.key[0])
        for sector, degree, vectors in decode(Intersections, self.load(IntersectStep.step(*self.key))).bases:
            seeding.vectors[sector] = degree, vectors
        with intersection.started(self.work.engine) as engine:
            return plan_cut_system(seeding, engine)


class JoinStep(AttemptStage):
    """The whole relations among masters, with no cut but the job's."""

    doing, engine = "finding relations across cuts", True

    def estimate(self) -> Estimate:
        return self.cost_on(self.work.job.cut)

    def run(self) -> Tainted:
        work = self.work
        with intersection.started(work.engine) as engine:
            seeding = Seeding(work.point, self.survey, work.job.cut, (), work.level)
            return Tainted(plan_cut_system(seeding, engine).tainted)


class PlanStep(AttemptStage):
    """Chooses the final masters, and the cuts that give each."""

    doing = "sharing out masters"

    @classmethod
    def read(cls, attempt: Attempt, load: Load) -> Plan:
        return decode(Plan, load(cls.of(attempt)))

    def needs(self) -> Iterator[Sequence[Step]]:
        yield (wave := [SurveyStep.of(self.work)])
        if not first_failure([wave], self.load):
            yield from self._trims()

    def _tainted(self, steps: Iterable[Step]) -> set[int]:
        return {master for step in steps for master in decode(Tainted, self.load(step)).tainted}

    def _trims(self) -> Iterator[list[Step]]:
        """The spanning cuts, and a merged one if they lie.

        A relation among masters on a cut may have lost terms to that cut. Join finds the whole relations,
        and their masters are taken from one merged cut that sees them all.
        """
        work, found = self.work, self.survey
        cuts = found.spanning_cuts if work.level < LEVELS - 1 else [work.job.cut]
        yield (steps := [TrimStep.of(work, cut) for cut in cuts])
        if tainted := self._tainted(steps):
            if merged_cut(found, tainted) != work.job.cut and cuts != [work.job.cut]:
                yield (steps := [JoinStep.of(work)])
                tainted |= self._tainted(steps)
            yield [TrimStep.of(work, merged_cut(found, tainted))]

    def run(self) -> Plan | Failure:
        work, found = self.work, self.survey
        steps = {step for wave in self._trims() for step in wave}
        systems = {
            step.key[0]: decode(CutSystem, self.load(step)) for step in sorted(steps - {JoinStep.of(work)})
        }
        tainted = self._tainted(steps)
        merged = systems.get(merged_cut(found, tainted)) if tainted else None
        table = merged_table(found, systems) if tainted == set(merged.tainted if merged else ()) else None
        if table is None:
            raise Unlucky("the spanning cuts disagree on a shared master")
        change = ChangeOfBasis(table, work.point, work.definitions(found), len(found.relations))
        if merged:
            lost = lost_corners(found, table, change.rows[: change.offset], work.point.prime)
            if cause := divergence(work.point.family, merged.sources, lost):
                return Failure(cause, divergent=True)
        blocks = form_blocks(change, found, systems)
        notes = [f"{len(change.chosen)} masters on {len(found.spanning_cuts)} spanning cut(s)"]
        notes += prescription_notes(work.point.family, found.relations)
        if merged:
            notes.append(
                f"relations join {len(tainted)} masters across cuts; merged cut: {sector_text(merged.cut)}"
            )
        if work.narrow:
            notes.append("a sector above the targets has a rapidity divergence, so only their own are used")
        for at, (label, _) in enumerate(work.requested):
            if at not in change.supports:
                kind = "basis element" if isinstance(label, Named) else "preferred master"
                cause = "is zero (scaleless)" if change.vanishes(at) else "depends on earlier ones"
                notes.append(f"{kind} {label_text(label)} {cause}, and is left out")
        fillers = [work.candidates(found)[c].label for c in change.chosen]
        fillers = [label for label in fillers if not isinstance(label, Named)]
        if work.request.basis and fillers:
            notes.append(
                "the basis is incomplete; ordinary masters fill it up: " + ", ".join(map(label_text, fillers))
            )
        entries = [sum(systems[cut].entries for cut in block.cuts) for block in blocks]
        return Plan(list(systems), change.chosen, change.defining, blocks, entries, notes)


class TraceStep(AttemptStage):
    """Records the elimination of one block, or of a given linear system."""

    doing, own_key = "recording traces", 1

    def needs(self) -> Iterator[Sequence[Step]]:
        if not isinstance(self.work.request.problem, Equations):
            yield [PlanStep.of(self.work)]

    def estimate(self) -> Estimate:
        if isinstance(problem := self.work.request.problem, Equations):
            return Estimate(2e-5 * sum(map(len, problem.rows)))
        entries = PlanStep.read(self.work, self.load).entries[self.key[0]]
        return Estimate(2e-4 * entries, 20_000 * entries)

    def run(self) -> TracedBlock:
        work = self.work
        if isinstance(problem := work.request.problem, Equations):
            return record_equations(problem, work.seed, work.level > 0)
        found, plan = self.survey, PlanStep.read(work, self.load)
        block, definitions = plan.blocks[self.key[0]], work.definitions(found)
        systems = {cut: decode(CutSystem, self.load(TrimStep.of(work, cut))) for cut in block.cuts}
        defining = {row: definitions[row] for row in plan.defining}
        targets = [target.combination for target in work.targets(found, plan.chosen)]
        return record_block(work.point, found, systems, block, defining, len(found.relations), targets)
