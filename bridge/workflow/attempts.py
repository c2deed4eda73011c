"""Planning starts again where a point was special, seeds were too narrow, or a sector is ill defined."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ibpbridge.algebra.elimination import Integers
from ibpbridge.errors import InputError, ReductionError
from ibpbridge.family.job import Integral, Job
from ibpbridge.family.labels import Equations, Label, is_indices
from ibpbridge.family.prescriptions import prescription_notes
from ibpbridge.family.request import Request
from ibpbridge.family.sectors import sector_text
from ibpbridge.planning import sector_system
from ibpbridge.records import Load, Record, Step, decode, encode
from ibpbridge.results.layout import Layout, layout_of_equations
from ibpbridge.trace import recorder
from ibpbridge.workflow.attempt import Attempt, narrowed
from ibpbridge.workflow.planning_steps import LEVELS, AttemptStage, JoinStep, SurveyStep, first_failure
from ibpbridge.workflow.steps import Stage, StagedWork, run_in_memory, stage_of
from ibpbridge.workflow.system_steps import WeighStep
from ibpbridge.workflow.trace_steps import PlanStep, TraceStep


@dataclass(frozen=True)
class Planned:
    """The key of the attempt that succeeded, with the fields of its `Layout`."""

    attempt: tuple[int, ...] = ()
    layout: Record = field(default_factory=Record)
    kind: str = TraceStep.kind  # of the steps that hold the traces

    def trace_step(self, block: int) -> Step:
        return Step(self.kind, (block, *self.attempt))


@dataclass(frozen=True)
class Entries:
    """A `TracedBlock` without its trace, which is large."""

    entries: Integers
    outputs: Integers


class LayoutStep(Stage["Planning"]):
    """Asks for attempts until one succeeds, and lays out its table."""

    doing = "laying out the table"

    def needs(self) -> Iterator[Sequence[Step]]:
        for attempt in self.work.tried(self.load):
            yield from self.work.waves(attempt, self.load)

    def frees(self) -> Sequence[Step]:
        if isinstance(self.work.request.problem, Equations) or not self.work.traces:
            return ()
        attempt = self.work.final(self.load)
        *_, traces = self.work.waves(attempt, self.load)
        readers = [self.work.needs(step, self.load) for step in (WeighStep.of(attempt), *traces)]
        read = dict.fromkeys(step for waves in readers for wave in waves for step in wave)
        return [step for step in read if step != PlanStep.of(attempt)]

    def run(self) -> Planned:
        *_, attempt = self.work.tried(self.load)
        return Planned(
            attempt.key, encode(self.work.layout(attempt, self.load)) if self.work.traces else Record()
        )


LAYOUT = LayoutStep.step()


class Planning(StagedWork):
    """The layout of the first attempt that succeeds. Without `traces`, it ends at that attempt's Join."""

    root, stages = LAYOUT, LayoutStep

    def __init__(self, request: Request, engine: str, traces: bool = True) -> None:
        self.request, self.engine, self.traces = request, engine, traces
        self._attempts: dict[tuple[int, ...], Attempt] = {}

    @staticmethod
    def warm_up() -> None:
        """Loads the compiled code, so that forked processes inherit it."""
        sector_system.warm_up()
        recorder.warm_up()

    def stage(self, step: Step, load: Load) -> Stage[Any] | None:
        if issubclass(kind := stage_of(step.kind), AttemptStage):
            return kind(self.attempt(*step.key[kind.own_key :]), step.key, load)
        return super().stage(step, load)

    def attempt(self, level: int = 0, narrow: int = 0) -> Attempt:
        if (level, narrow) not in self._attempts:
            self._attempts[level, narrow] = Attempt(self.request, self.engine, level, bool(narrow))
        return self._attempts[level, narrow]

    def final(self, load: Load) -> Attempt:
        return self.attempt(*decode(Planned, load(LAYOUT)).attempt)

    def waves(self, attempt: Attempt, load: Load) -> Iterator[Sequence[Step]]:
        """What a layout needs of one attempt."""
        if isinstance(self.request.problem, Equations):
            yield [TraceStep.of(attempt, 0)]
            return
        yield (wave := [(PlanStep if self.traces else JoinStep).of(attempt)])
        if self.traces and not first_failure([wave], load):
            yield [TraceStep.of(attempt, block) for block in range(len(PlanStep.read(attempt, load).blocks))]

    def tried(self, load: Load) -> Iterator[Attempt]:
        """Each attempt's steps must be done before the next is asked for."""
        level = narrow = 0
        while True:
            yield (attempt := self.attempt(level, narrow))
            failure = first_failure(self.waves(attempt, load), load)
            if failure is None:
                return
            if not failure.divergent:
                if (level := level + 1) == LEVELS:
                    raise ReductionError(f"no plan was found in {LEVELS} attempts: {failure.failed}")
            elif narrow or narrowed(self.request) == self.request:
                raise InputError(
                    f"{attempt.job.name}: {failure.failed}. Ask only for integrals below that sector, or "
                    "take its vector off the light cone"
                )
            else:
                narrow = 1

    def layout(self, attempt: Attempt, load: Load) -> Layout:
        *_, traces = self.waves(attempt, load)
        blocks = [decode(Entries, load(step)) for step in traces]
        if isinstance(problem := self.request.problem, Equations):
            return layout_of_equations(problem, blocks[0].entries, blocks[0].outputs)
        found, chosen = SurveyStep.read(attempt, load), JoinStep.chosen(attempt, load)
        candidates, job, plan = attempt.candidates(found), attempt.job, PlanStep.read(attempt, load)
        whole = attempt.request.differential_equations or attempt.request.basis
        present = (np.unique(block.entries[:, 1]).tolist() for block in blocks)
        used = chosen if whole else sorted(set[int]().union(*present))
        place, sums = np.zeros(len(candidates), np.int64), attempt.sums(found, chosen)
        place[list(used)] = range(len(used))
        return Layout(
            job.name,
            job.symbols,
            tuple(candidates[column].label for column in used),
            (*attempt.singles, *(label for label, _ in sums)),
            tuple(np.column_stack([block.entries[:, 0], place[block.entries[:, 1]]]) for block in blocks),
            tuple("cut " + " and ".join(map(sector_text, block.cuts)) for block in plan.blocks),
            (*[None] * len(attempt.singles), *(combination.radicand for _, combination in sums)),
            tuple(candidates[column].combination.radicand for column in used),
            job.invariants if attempt.request.differential_equations else None,
            tuple(block.outputs for block in blocks),
        )

    def masters(self, load: Load) -> list[Label]:
        """All final masters, whether or not a target needs them."""
        attempt = self.final(load)
        candidates = attempt.candidates(SurveyStep.read(attempt, load))
        return [candidates[chosen].label for chosen in JoinStep.chosen(attempt, load)]

    def integral_masters(self, load: Load) -> list[Integral]:
        """Those that are no basis elements."""
        return list(filter(is_indices, self.masters(load)))


def masters_of(
    job: Job,
    symmetries: bool = True,
    laporta: bool = False,
    engine: str = "auto",
    note: Callable[[str], object] = lambda text: None,
    run: Callable[[Planning], Load] = lambda planning: run_in_memory(planning).__getitem__,
) -> list[Integral]:
    """The masters of the job's top sectors. `note` is told what their symmetries assume."""
    request = Request(replace(job, targets=(), amplitudes=()), symmetries=symmetries, laporta_masters=laporta)
    planning = Planning(request, engine, traces=False)
    load = run(planning)
    attempt = planning.final(load)
    for text in prescription_notes(attempt.point.family, SurveyStep.read(attempt, load).relations):
        note(text)
    return planning.integral_masters(load)
