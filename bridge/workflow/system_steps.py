"""The steps that plan the targets' systems.

Trim and Intersect each plan a system. If that is long, they leave the lower sectors to Descend(cut, part),
and each part gets its Factorise(cut, part) before the traces. The cut 0 stands for Trim's system.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ibpbridge import intersection
from ibpbridge.algebra.elimination import Integers
from ibpbridge.family.job import Sector
from ibpbridge.family.sectors import sector_of
from ibpbridge.intersection.interface import Engine
from ibpbridge.planning.cut_system import CutSystem, Outline
from ibpbridge.planning.descent import Descent
from ibpbridge.planning.methods import break_even, intersection_seconds, method_on
from ibpbridge.planning.seeding import Method
from ibpbridge.planning.sharing import Share, begin
from ibpbridge.records import Record, Step, decode, encode
from ibpbridge.workflow.planning_steps import BASE, AttemptStage, JoinStep, first_failure
from ibpbridge.workflow.steps import Estimate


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


class PartsStage(AttemptStage):
    """One that names the parts of systems."""

    def part(self, cut: Sector, number: int = 0) -> Step:
        if number:
            return DescendStep.of(self.work, cut, number)
        return IntersectStep.of(self.work, cut) if cut else TrimStep.of(self.work)

    def sharing(self, cut: Sector) -> Sharing:
        return decode(Sharing, self.load(self.part(cut)))

    def parts(self, cut: Sector) -> list[Step]:
        """From the top down."""
        return [self.part(cut, number) for number in range(1 + len(self.sharing(cut).shares))]


class SystemStage(PartsStage):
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
        return Estimate(intersection_seconds(self.work.point, self.survey, self.key[0]), 3 * BASE)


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
        return Estimate(self._share.seconds, BASE + 64 * effort)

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


class WeighStep(PartsStage):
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
