"""The steps from the traces to the exact table. Their keys are (block, round, piece), or a start of that.

    Layout -> Degrees(block) ------------------------------------------------------------> Merge
                  \\-> Probe(slice) -> Interpolate(group) -> Lift(group) -> Tally -> Collect -/

Degrees finishes a cheap block by itself. A Tally opens another round if some outputs have not lifted.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ibpbridge import lazy
from ibpbridge.algebra.black_box import BlackBox
from ibpbridge.interpolation.coefficient import Pole
from ibpbridge.interpolation.schedule import INTERPOLATED_TERM, LIFTED_TERM, Budget, Round
from ibpbridge.records import Load, Record, Step, decode, encode
from ibpbridge.results.index import FORMAT, MERGE, Merged, Statistics, index_of
from ibpbridge.results.layout import Layout
from ibpbridge.results.poles import pole_error, square_root
from ibpbridge.results.stored import to_record
from ibpbridge.workflow.attempts import Planned
from ibpbridge.workflow.steps import Estimate, Stage, StagedWork, Work

if TYPE_CHECKING:
    from ibpbridge.interpolation.ansatz import Ansatz, Problem

_BASE_MEMORY = 200 * 2**20


@dataclass(frozen=True)
class Opening:
    """The next round of a block, or None if nothing is left to do."""

    round: Round | None


@dataclass(frozen=True)
class Degrees(Opening):
    """`content` is the block's `Ansatz` if a round follows, and else its stored coefficients."""

    content: Record
    probes: int = 0
    primes: int = 0


@dataclass(frozen=True)
class Lifted:
    """Stored coefficients, and the outputs that need more primes."""

    coefficients: Record
    left: list[int]


@dataclass(frozen=True)
class Collected:
    """Which steps hold the non-zero outputs of a block, and what they took."""

    parts: list[Step]
    probes: int
    primes: int
    terms: int
    bytes: int


class BlockStage(Stage["Interpolation"]):
    """By default, a piece of a round."""

    of_block = True

    def opening(self, number: int) -> Step:
        return TallyStep.step(self.key[0], number - 1) if number else DegreesStep.step(self.key[0])

    def rounds(self) -> Iterator[Round]:
        """Each is read only when it is asked for."""
        for number in itertools.count():
            if (round := decode(Opening, self.load(self.opening(number))).round) is None:
                return
            yield round

    @cached_property
    def round(self) -> Round:
        round = decode(Opening, self.load(self.opening(self.key[1]))).round
        assert round is not None
        return round

    def probes(self) -> list[Step]:
        return [ProbeStep.step(*self.key[:2], index) for index in range(len(self.round.slices))]

    def lifts(self, round: Round) -> list[Step]:
        return [
            LiftStep.step(self.key[0], round.number, g) for g, outputs in enumerate(round.groups) if outputs
        ]

    def ansatz(self) -> "Ansatz":
        return decode(lazy.ansatz.Ansatz, self.load(self.opening(0)))

    def problem(self, weights: tuple[int, ...] = ()) -> "Problem":
        work, load = self.work, self.load
        box = work.open_trace(load(work.planned(load).trace_step(self.key[0])))
        return lazy.ansatz.Problem(box, weights, work.point(load), work.modulus, work.seed)

    def collected(self, steps: Sequence[Step], probes: int, primes: int) -> Collected:
        held = {step: self.load(step).data for step in steps}  # as `to_record` stores them
        parts = [step for step, data in held.items() if data["count"]]
        terms, size = (sum(data[name] for data in held.values()) for name in ("terms", "bytes"))
        return Collected(parts, probes, primes, terms, size)

    def needs(self) -> Iterator[Sequence[Step]]:
        yield [self.opening(self.key[1])]

    def estimate(self) -> Estimate:
        return Estimate(0.05, _BASE_MEMORY)

    def record(self) -> Record:
        try:
            return super().record()
        except Pole as pole:
            work, layout = self.work, self.work.layout(self.load)
            entry = layout.entry(self.key[0], pole.output)
            raise pole_error(layout, entry, pole, work.point(self.load), work.modulus) from None


class DegreesStep(BlockStage):
    """Finds a block's ansatz, and finishes the block if that is cheap."""

    doing = "finding degrees and denominators"

    def needs(self) -> Iterator[Sequence[Step]]:
        yield [self.work.inner.root]
        yield [self.work.planned(self.load).trace_step(self.key[0])]

    def estimate(self) -> Estimate:
        return Estimate(0.5, _BASE_MEMORY)

    def run(self) -> Degrees:
        problem, budget = self.problem(self.work.weights()), self.work.budget
        ansatz = lazy.ansatz.find_ansatz(problem)
        round = lazy.rounds.first_round(problem, ansatz, budget)
        # Fixed values make for long numbers, and so for many primes.
        if round.seconds * (8 if problem.at and not round.direct else 1) > budget.whole_block:
            return Degrees(round, encode(ansatz))
        done, probes, primes = lazy.reconstruction.finish_in_memory(problem, ansatz, round, budget)
        return Degrees(None, to_record(done), probes, primes)


class ProbeStep(BlockStage):
    """The numerators on one slice of the grid, as an array for each group."""

    doing = "reducing slices"

    def estimate(self) -> Estimate:
        primes, (*_, points, terms, nanoseconds) = len(self.round.primes), self.round.slices[self.key[2]]
        return Estimate(primes * nanoseconds / 1e9, _BASE_MEMORY + 12 * primes * terms, primes * points)

    def run(self) -> Record:
        parts = lazy.reconstruction.probe_slice(self.problem(), self.ansatz(), self.round, self.key[2])
        return Record({}, {f"group{g}": part for g, part in enumerate(parts) if self.round.groups[g]})


class InterpolateStep(BlockStage):
    """One group's numerators modulo the round's primes, as an array for each output."""

    doing = "interpolating"

    def needs(self) -> Iterator[Sequence[Step]]:
        yield from super().needs()
        yield self.probes()

    def estimate(self) -> Estimate:
        values = len(self.round.primes) * self.round.group_terms[self.key[2]]
        return Estimate(values * INTERPOLATED_TERM / 1e9, _BASE_MEMORY + 24 * values)

    def run(self) -> Record:
        round, group = self.round, self.key[2]
        slices = (self.load(probe).arrays[f"group{group}"] for probe in self.probes())
        results = lazy.reconstruction.interpolate_group(self.ansatz(), round, group, slices)
        return Record(
            {}, {f"output{i}": values for i, values in zip(round.groups[group], results, strict=True)}
        )


class LiftStep(BlockStage):
    """One group over Q, from all rounds so far."""

    doing = "lifting to the rationals"

    def _residues(self) -> list[Step]:
        block, number, group = self.key
        return [InterpolateStep.step(block, earlier, group) for earlier in range(number + 1)]

    def needs(self) -> Iterator[Sequence[Step]]:
        yield from super().needs()
        yield self._residues()

    def estimate(self) -> Estimate:
        values = (self.round.earlier_primes + len(self.round.primes)) * self.round.group_terms[self.key[2]]
        return Estimate(values * LIFTED_TERM / 1e9, _BASE_MEMORY + 24 * values)

    def run(self) -> Lifted:
        round, group, records = self.round, self.key[2], list(map(self.load, self._residues()))
        residues = (
            np.concatenate([each.arrays[f"output{i}"] for each in records]) for i in round.groups[group]
        )
        primes = [
            prime for each in itertools.islice(self.rounds(), round.number + 1) for prime in each.primes
        ]
        done, left = lazy.reconstruction.lift_group(
            self.problem(), self.ansatz(), round, group, primes, residues
        )
        return Lifted(to_record(done), left)


class TallyStep(BlockStage):
    """Opens another round if some outputs have not lifted."""

    doing = "closing a round of primes"

    def needs(self) -> Iterator[Sequence[Step]]:
        yield from super().needs()
        yield self.lifts(self.round)

    def frees(self) -> Sequence[Step]:
        return self.probes()

    def run(self) -> Opening:
        left = [output for lift in self.lifts(self.round) for output in decode(Lifted, self.load(lift)).left]
        if not left:
            return Opening(None)
        return Opening(
            lazy.rounds.next_round(self.problem(), self.ansatz(), self.work.budget, self.round, left)
        )


class CollectStep(BlockStage):
    """Asks for rounds until the block is done."""

    doing = "collecting a cut"

    def needs(self) -> Iterator[Sequence[Step]]:
        yield [self.opening(0)]
        for round in self.rounds():
            yield [self.opening(round.number + 1)]

    def frees(self) -> Sequence[Step]:
        return [InterpolateStep.step(*lift.key) for round in self.rounds() for lift in self.lifts(round)]

    def run(self) -> Collected:
        rounds = list(self.rounds())
        probes, primes = sum(round.probes for round in rounds), sum(len(round.primes) for round in rounds)
        return self.collected([lift for round in rounds for lift in self.lifts(round)], probes, primes)


class MergeStep(BlockStage):
    """The index of the whole table, which `Result` opens."""

    doing, of_block = "merging", False

    def _degrees(self) -> list[Step]:
        return [
            DegreesStep.step(b)
            for b, entries in enumerate(self.work.layout(self.load).blocks)
            if len(entries)
        ]

    def needs(self) -> Iterator[Sequence[Step]]:
        yield [self.work.inner.root]
        yield (steps := self._degrees())
        rounds = {step.key: decode(Opening, self.load(step)).round for step in steps}
        if costs := sorted((-round.seconds, key) for key, round in rounds.items() if round):
            yield [CollectStep.step(*key) for _, key in costs]

    def _block(self, step: Step) -> Collected:
        if (degrees := decode(Degrees, self.load(step))).round:
            return decode(Collected, self.load(CollectStep.step(*step.key)))
        return self.collected([step], degrees.probes, degrees.primes)

    def run(self) -> Merged:
        layout, at, modulus = self.work.layout(self.load), self.work.point(self.load), self.work.modulus
        blocks = list(map(self._block, self._degrees()))
        index = index_of(layout, [part for block in blocks for part in block.parts], self.load)
        for entry in map(
            index.entry, np.flatnonzero(layout.has_root(index.rows, index.columns)) if at else ()
        ):
            try:
                square_root(layout, entry, at)
            except Pole as pole:
                raise pole_error(layout, entry, pole, at, modulus) from None
        probes, primes = sum(b.probes for b in blocks), max((b.primes for b in blocks), default=0)
        statistics = Statistics(probes, primes, sum(b.terms for b in blocks), sum(b.bytes for b in blocks))
        fixed = [(layout.symbols[v], x.numerator, x.denominator) for v, x in at.items()]
        return Merged(FORMAT, fixed, modulus, statistics, layout, index)


class Interpolation(StagedWork):
    """The exact table of what `planning` traces. Its root gives a `Layout` and needs the traces.

    `weights()` guesses what makes the entries homogeneous, with a number for each symbol.
    """

    root, stages = MERGE, BlockStage

    def __init__(
        self,
        planning: Work,
        open_trace: Callable[[Record], BlackBox],
        weights: Callable[[], tuple[int, ...]],
        at: Sequence[tuple[str, Fraction]] = (),
        modulus: int | None = None,
        budget: Budget = Budget(),  # noqa: B008 (frozen)
        seed: int = 0,
    ) -> None:
        self.inner, self.open_trace, self.weights = planning, open_trace, weights
        self.at, self.modulus, self.budget, self.seed = tuple(at), modulus, budget, seed

    def planned(self, load: Load) -> Planned:
        return decode(Planned, load(self.inner.root))

    def layout(self, load: Load) -> Layout:
        return decode(Layout, load(self.inner.root))

    def point(self, load: Load) -> dict[int, Fraction]:
        """The fixed values, by the position of their symbols."""
        symbols = load(self.inner.root).data["symbols"]  # a whole layout can be long
        return dict(sorted((symbols.index(name), Fraction(value)) for name, value in self.at))
