"""The steps of one attempt to take a request to its traces.

    Count(share) -> Survey -> Join ------------------------------------> Plan -> Trace(block)
                          \\-> Trim -> Intersect(cut), if it pays -> Weigh -/

Trim and Intersect each plan a system. If that is long, they leave the lower sectors to Descend(cut, part),
and each part gets its Factorise(cut, part) before the traces. The cut 0 stands for Trim's system.

A step that fails says so in its record, and so does each that needs it.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ibpbridge import intersection
from ibpbridge.algebra.elimination import Integers
from ibpbridge.errors import Unlucky
from ibpbridge.family.job import Sector
from ibpbridge.family.labels import Equations
from ibpbridge.family.sectors import contains, sector_of
from ibpbridge.intersection.interface import Engine
from ibpbridge.planning.across_sectors import magic_relations
from ibpbridge.planning.cut_system import CutSystem, Outline, contain_any
from ibpbridge.planning.descent import Descent
from ibpbridge.planning.divergences import divergence, lost_corners
from ibpbridge.planning.merging import Block, form_blocks, on_cuts_if_better
from ibpbridge.planning.methods import break_even, intersection_seconds, method_on
from ibpbridge.planning.seeding import Method
from ibpbridge.planning.sharing import Share, begin
from ibpbridge.planning.sums import Sums
from ibpbridge.planning.survey import Survey, survey, united
from ibpbridge.records import Load, Record, Step, decode, encode
from ibpbridge.trace.block_trace import System, TracedBlock
from ibpbridge.trace.general import record_equations
from ibpbridge.trace.parts import FactoredPart
from ibpbridge.workflow.attempt import Attempt
from ibpbridge.workflow.final_masters import Finals, Joined, join
from ibpbridge.workflow.steps import Estimate, Stage

LEVELS = 4  # each has its own prime and point, and deeper seeds; only the first two try spanning cuts
_BASE = 2**25  # bytes of any step. Those for each entry are fitted to three- and four-loop jobs, within 40%


@dataclass(frozen=True)
class Failure:
    """What a step leaves in place of its record. Any other record reads as one with no cause."""

    failed: str = ""
    divergent: bool = False


@dataclass(frozen=True)
class Part:
    """Some sectors of a system. `handed` has an array for each later part: (value, integral) of the sum."""

    system: CutSystem
    effort: int  # of its hardest sector
    handed: Record


@dataclass(frozen=True)
class Sketch:
    """What is quick to read of a `Part`."""

    system: Outline
    effort: int


@dataclass(frozen=True)
class Sharing:
    """Part 0 of a system names the parts from 1 on. It alone sees the targets, and so their tube."""

    shares: list[Share]
    paths: Integers | None
    break_even: float | None
    part: Record


@dataclass(frozen=True)
class Weighed:
    """Trim's system, and those of all spanning cuts or of none."""

    uncut: Outline
    on_cuts: list[Outline]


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
        return self.work.targets(self.survey, JoinStep.chosen(self.work, self.load) if deq else [])

    def part(self, cut: Sector, number: int = 0) -> Step:
        if number:
            return DescendStep.of(self.work, cut, number)
        return IntersectStep.of(self.work, cut) if cut else TrimStep.of(self.work)

    def sharing(self, cut: Sector) -> Sharing:
        return decode(Sharing, self.load(self.part(cut)))

    def parts(self, cut: Sector) -> list[Step]:
        """From the top down."""
        return [self.part(cut, number) for number in range(1 + len(self.sharing(cut).shares))]

    def estimate(self) -> Estimate:
        if first_failure(self.needs(), self.load):
            return Estimate()
        size = len(self.survey.sectors) * len(self.work.job.propagators) ** 2
        return Estimate(4e-5 * size, 2 * _BASE + 2000 * size)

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
        return Estimate(0.3, 3 * _BASE)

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
    def chosen(cls, attempt: Attempt, load: Load) -> list[int]:
        return decode(Finals, load(cls.of(attempt))).chosen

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


class SystemStage(AttemptStage):
    """Plans a part of the system on the cut that begins its key."""

    @property
    def method(self) -> Method:
        cut = self.key[0] if self.own_key else 0
        return method_on(self.work.point, cut) if cut else Method(self.work.job.cut)

    def started(self) -> AbstractContextManager[Engine | None]:
        return intersection.started(self.work.engine) if self.method.degree else nullcontext()

    @staticmethod
    def ended(descent: Descent, later: Iterable[tuple[int, Share]]) -> Part:
        sums = {f"to{number}": descent.take(share.sectors) for number, share in later}
        handed = {name: np.column_stack(own[::-1]) for name, own in sums.items() if len(own[0])}
        return Part(descent.system(), max(descent.efforts, default=0), Record({}, handed))

    def run(self) -> Sharing | Part:
        work, targets = self.work, self.targets().integrals
        descent = Descent.of(work.point, self.survey, self.method, targets)
        with self.started() as engine:
            shares = begin(descent, engine)
        even = None if work.level > 1 else break_even(work.point, self.survey, targets, work.free_scales)
        return Sharing(shares, descent.paths, even, encode(self.ended(descent, enumerate(shares, 1))))


class TrimStep(SystemStage):
    """The ordinary identities that the targets need."""

    doing = "trimming relations"

    def needs(self) -> Iterator[Sequence[Step]]:
        yield from super().needs()
        if self.work.request.differential_equations:
            yield [JoinStep.of(self.work)]


class IntersectStep(SystemStage):
    """The relations from module intersections that the targets need on one spanning cut."""

    doing, own_key, engine = "intersecting modules", 1, True

    def needs(self) -> Iterator[Sequence[Step]]:
        yield [TrimStep.of(self.work)]

    def estimate(self) -> Estimate:
        return Estimate(intersection_seconds(self.work.point, self.survey, self.key[0]), 3 * _BASE)


class DescendStep(SystemStage):
    """One share of the lower sectors of a large system."""

    doing, own_key, engine = "trimming lower sectors", 2, True

    @cached_property
    def _sharing(self) -> Sharing:
        return self.sharing(self.key[0])

    @property
    def _share(self) -> Share:
        return self._sharing.shares[self.key[1] - 1]

    def needs(self) -> Iterator[Sequence[Step]]:
        yield [self.part(cut := self.key[0])]
        wave = self._share.wave
        first = 0 if cut else wave - 1  # an ordinary identity removes one line at most
        shares = enumerate(self._sharing.shares, 1)
        yield [self.part(cut, number) for number, share in shares if first <= share.wave < wave]

    def estimate(self) -> Estimate:
        if first_failure(self.needs(), self.load):
            return Estimate()
        effort = max(decode(Sketch, self.load(step)).effort for wave in self.needs() for step in wave)
        return Estimate(self._share.seconds, _BASE + 64 * effort)

    def run(self) -> Part:
        descent = Descent(self.work.point, self.survey, self.method, self._sharing.paths)
        for step in (step for wave in self.needs() for step in wave):
            if (terms := self.load(step).arrays.get(f"to{self.key[1]}")) is not None:
                descent.add(terms[:, 1:], terms[:, 0])
        with self.started() as engine:
            for sector in self._share.sectors:
                descent.reduce(sector, engine)
        shares = enumerate(self._sharing.shares, 1)
        return self.ended(descent, (each for each in shares if each[1].wave > self._share.wave))


class WeighStep(AttemptStage):
    """Asks for the parts of each system that is worth planning, and sums up their sizes."""

    doing = "weighing the systems"

    def _outline(self, cut: Sector) -> Outline:
        return Outline.of([decode(Sketch, self.load(part)).system for part in self.parts(cut)])

    @cached_property
    def _cuts(self) -> list[Sector]:
        """Those on which module intersection is likely to pay."""
        even, masters = (
            self.sharing(0).break_even,
            np.array(list(map(sector_of, self.survey.masters)), np.int64),
        )
        pays = even is not None and self._outline(0).cost(masters[:, None]) > even
        return self.survey.spanning_cuts if pays else []

    def _waves(self) -> Iterator[Sequence[Step]]:
        yield [self.part(0)]
        yield self.parts(0)[1:]
        yield list(map(self.part, self._cuts))
        yield [part for cut in self._cuts for part in self.parts(cut)[1:]]

    def needs(self) -> Iterator[Sequence[Step]]:
        for wave in self._waves():
            yield wave
            if first_failure([wave], self.load):
                return

    def estimate(self) -> Estimate:
        return Estimate(0.01)

    def run(self) -> Weighed:
        return Weighed(self._outline(0), list(map(self._outline, self._cuts)))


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


class FactoriseStep(AttemptStage):
    """Records the factorisation of one part of a large system, for all blocks."""

    doing, own_key = "factorising sectors", 2

    def needs(self) -> Iterator[Sequence[Step]]:
        yield [self.part(*self.key[:2])]

    def estimate(self) -> Estimate:
        entries = decode(Sketch, self.load(self.part(*self.key[:2]))).system.sizes[:, 1]
        total, largest = int(entries.sum()), int(entries.max(initial=0))
        return Estimate(0.03 + 2e-6 * total, _BASE + 200 * total + 1500 * largest)

    def run(self) -> FactoredPart:
        system = decode(Part, self.load(self.part(*self.key[:2]))).system
        lowest = [sector for sector in map(sector_of, self.survey.masters) if contains(sector, system.cut)]
        return FactoredPart.of(self.work.point, system, np.unique(np.array(lowest, np.int64)))


class TraceStep(AttemptStage):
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
        return Estimate(0.1 + 2e-7 * cost + 6e-7 * total, _BASE + 24 * cost + 40 * total + 2500 * largest)

    def run(self) -> TracedBlock:
        work = self.work
        if isinstance(problem := work.request.problem, Equations):
            return record_equations(problem, work.seed, work.level > 0)
        joined, systems = decode(Joined, self.load(JoinStep.of(work))), list(map(self._system, self._cuts))
        return joined.record(work, self.survey, self._block, systems, self.targets())
