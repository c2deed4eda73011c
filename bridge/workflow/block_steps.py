"""The steps from the traces to the exact table. Their keys are (block, round, piece), or a start of that.

    Layout -> Degrees(block) ------------------------------------------------------------> Merge
                  \\-> Probe(slice) -> Interpolate(group) -> Lift(group) -> Tally -> Collect -/

Degrees finishes a cheap block by itself. A Tally opens another round if some outputs have not lifted. Where
both slices and groups are many, Gather steps come between Probe and Interpolate. For series in eps,
Series(block) comes before Degrees.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ibpbridge import lazy
from ibpbridge.algebra.black_box import BlackBox
from ibpbridge.interpolation.coefficient import Pole
from ibpbridge.interpolation.schedule import Agenda, Budget, Group, Round
from ibpbridge.records import Load, Record, Step, decode, encode
from ibpbridge.results.index import FORMAT, MERGE, Merged, Statistics, index_of
from ibpbridge.results.layout import Layout
from ibpbridge.results.poles import pole_error, square_root
from ibpbridge.results.stored import to_record
from ibpbridge.trace.block_trace import TracedBlock
from ibpbridge.workflow.attempts import Planned
from ibpbridge.workflow.steps import Estimate, Stage, StagedWork, Work

if TYPE_CHECKING:
    from ibpbridge.interpolation.ansatz import Ansatz, Outline, Problem
    from ibpbridge.interpolation.reconstruction import Images

_BASE_MEMORY = 64 * 2**20  # beyond what the processes share


@dataclass(frozen=True)
class Opening:
    """The next round of a block, or None if nothing is left to do."""

    round: Round | None


@dataclass(frozen=True)
class Opened(Opening):
    """With the round's long lists."""

    agenda: Agenda | None = None


@dataclass(frozen=True)
class Degrees(Opened):
    """`content` is the block's `Ansatz` if a round follows, and else its stored coefficients."""

    content: Record = field(default_factory=Record)
    probes: int = 0
    primes: int = 0


@dataclass(frozen=True)
class Lifted:
    """Stored coefficients, and the outputs that need more primes."""

    coefficients: Record
    left: NDArray[np.int64]


@dataclass(frozen=True)
class Collected:
    """Which steps hold the non-zero outputs of a block, and what they took."""

    parts: list[Step]
    probes: int
    primes: int
    terms: int
    bytes: int


@dataclass(frozen=True)
class _Blocks:
    """The part of a `Layout` that is quick to read."""

    blocks: tuple[NDArray[np.int32], ...]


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

    @cached_property
    def agenda(self) -> Agenda:
        agenda = decode(Opened, self.load(self.opening(self.key[1]))).agenda
        assert agenda is not None
        return agenda

    def probes(self, start: int = 0, count: int | None = None) -> list[Step]:
        return [ProbeStep.step(*self.key[:2], k) for k in range(len(self.round.slices))[start:][:count]]

    def sources(self, family: int) -> list[Step]:
        """The steps that hold this family's values, in the order of the slices."""
        if self.round.bundle == 1:
            return self.probes()
        bundles = range(-(-len(self.round.slices) // self.round.bundle))
        return [GatherStep.step(*self.key[:2], bundle, family) for bundle in bundles]

    def lifts(self, round: Round) -> list[Step]:
        return [LiftStep.step(self.key[0], round.number, group) for group in range(len(round.groups))]

    def ansatz(self) -> "Ansatz":
        return decode(lazy.ansatz.Ansatz, self.load(self.opening(0)))

    def outline(self) -> "Outline":
        return decode(lazy.ansatz.Outline, self.load(self.opening(0)))

    def trace_step(self) -> Step:
        if self.work.eps_order is not None:
            return SeriesStep.step(self.key[0])
        return self.work.planned(self.load).trace_step(self.key[0])

    def problem(self, weights: tuple[int, ...] = ()) -> "Problem":
        work, load = self.work, self.load
        box = work.open_trace(load(self.trace_step()))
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


class SeriesStep(BlockStage):
    """A block's trace with Laurent series in eps for its outputs."""

    doing = "expanding in eps"

    def needs(self) -> Iterator[Sequence[Step]]:
        yield [self.work.inner.root]
        yield [self.work.planned(self.load).trace_step(self.key[0])]

    def estimate(self) -> Estimate:
        return Estimate(0.2, 4 * _BASE_MEMORY)

    def run(self) -> TracedBlock:
        work = self.work
        assert work.eps_order is not None
        block = decode(TracedBlock, self.load(work.planned(self.load).trace_step(self.key[0])))
        return replace(block, trace=lazy.series.expanded(block.trace, work.eps_order, work.seed))


class DegreesStep(BlockStage):
    """Finds a block's ansatz, and finishes the block if that is cheap."""

    doing = "finding degrees and denominators"

    def needs(self) -> Iterator[Sequence[Step]]:
        yield [self.work.inner.root]
        yield [self.trace_step()]

    def estimate(self) -> Estimate:
        return Estimate(0.5, _BASE_MEMORY)

    def run(self) -> Degrees:
        problem, budget = self.problem(self.work.weights()), self.work.budget
        ansatz, round, agenda = lazy.rounds.first_round(problem, budget)
        # Fixed values make for long numbers, and so for many primes.
        if round.seconds * (8 if problem.at and not round.direct else 1) > budget.whole_block:
            return Degrees(round, agenda, encode(ansatz))
        done, probes, primes = lazy.reconstruction.finish_in_memory(problem, ansatz, round, agenda, budget)
        return Degrees(None, None, to_record(done), probes, primes)


class ProbeStep(BlockStage):
    """The numerators on one slice of the grid, as an array for each family of groups."""

    doing = "reducing slices"

    def estimate(self) -> Estimate:
        own = self.round.slices[self.key[2]]
        return Estimate(own.nanoseconds / 1e9, _BASE_MEMORY + 24 * own.terms, own.points)

    def run(self) -> Record:
        round = self.round
        parts = lazy.probing.probe_slice(self.problem(), self.ansatz(), round, self.agenda, self.key[2])
        families = (parts[first : first + round.family] for first in range(0, len(parts), round.family))
        arrays = {str(k): np.concatenate(family, axis=None) for k, family in enumerate(families)}
        return Record({"sizes": [part.size for part in parts]}, arrays)


class GatherStep(BlockStage):
    """The values of one bundle of slices and one family, as an array for each group."""

    doing = "gathering slices"

    def _bundle(self) -> list[Step]:
        return self.probes(self.key[2] * self.round.bundle, self.round.bundle)

    def _groups(self) -> slice:
        return slice(self.key[3] * self.round.family, (self.key[3] + 1) * self.round.family)

    def needs(self) -> Iterator[Sequence[Step]]:
        yield from super().needs()
        yield self._bundle()

    def estimate(self) -> Estimate:
        values = sum(sum(self.load(probe).data["sizes"][self._groups()]) for probe in self._bundle())
        return Estimate(values * 2e-8, _BASE_MEMORY + 16 * values)

    def run(self) -> Record:
        parts = [
            np.split(record.arrays[str(self.key[3])], np.cumsum(record.data["sizes"][self._groups()])[:-1])
            for record in map(self.load, self._bundle())
        ]
        groups = enumerate(zip(*parts, strict=True), self._groups().start)
        return Record({}, {str(group): np.concatenate(own) for group, own in groups})


class InterpolateStep(BlockStage):
    """One group's numerators modulo the round's primes, in pieces that are read one by one."""

    doing = "interpolating"

    def needs(self) -> Iterator[Sequence[Step]]:
        yield from super().needs()
        yield self.sources(self.key[2] // self.round.family)

    def estimate(self) -> Estimate:
        group = self.round.groups[self.key[2]]
        return Estimate(group.interpolating / 1e9, _BASE_MEMORY + 24 * group.terms * len(self.round.primes))

    def run(self) -> Record:
        round, group = self.round, self.key[2]
        values = (self.load(step).arrays[str(group)] for step in self.sources(group // round.family))
        pieces = lazy.reconstruction.interpolate_group(self.outline().grid, round, self.agenda, group, values)
        arrays = {
            f"{name}{k}": array for k, piece in enumerate(pieces) for name, array in vars(piece).items()
        }
        return Record({"spans": [piece.outputs[[0, -1]].tolist() for piece in pieces]}, arrays)


class LiftStep(BlockStage):
    """One group over Q, from all rounds so far."""

    doing = "lifting to the rationals"

    @cached_property
    def _group(self) -> Group:
        return self.round.groups[self.key[2]]

    @cached_property
    def _residues(self) -> list[tuple[list[int], list[Step]]]:
        """For each round, its primes and the steps that interpolated some of this group."""
        own, found = self._group, []
        for round in itertools.islice(self.rounds(), self.key[1] + 1):
            groups = (
                k for k, other in enumerate(round.groups) if own.start < other.stop and other.start < own.stop
            )
            found.append((round.primes, [InterpolateStep.step(self.key[0], round.number, k) for k in groups]))
        return found

    def _images(self, steps: list[Step]) -> "Iterator[Images]":
        for record in map(self.load, steps):
            for k, (first, last) in enumerate(record.data["spans"]):
                if self._group.start <= last and first < self._group.stop:
                    arrays = (record.arrays[f"{name}{k}"] for name in ("outputs", "sizes", "residues"))
                    yield lazy.reconstruction.Images(*arrays)

    def needs(self) -> Iterator[Sequence[Step]]:
        yield from super().needs()
        yield [step for _, steps in self._residues for step in steps]

    def estimate(self) -> Estimate:
        values = (self.round.earlier_primes + len(self.round.primes)) * self._group.terms
        return Estimate(self._group.lifting / 1e9, _BASE_MEMORY + 32 * values)

    def run(self) -> Lifted:
        images = ((primes, self._images(steps)) for primes, steps in self._residues)
        done, left = lazy.reconstruction.lift_group(
            self.outline(), self.round, self.agenda, self.key[2], images
        )
        return Lifted(to_record(done), left)


class TallyStep(BlockStage):
    """Opens another round if some outputs have not lifted."""

    doing = "closing a round of primes"

    def needs(self) -> Iterator[Sequence[Step]]:
        yield from super().needs()
        yield self.lifts(self.round)

    def frees(self) -> Sequence[Step]:
        families = range(-(-len(self.round.groups) // self.round.family) if self.round.bundle > 1 else 0)
        return [*self.probes(), *(step for family in families for step in self.sources(family))]

    def run(self) -> Opened:
        left = np.concatenate([decode(Lifted, self.load(lift)).left for lift in self.lifts(self.round)])
        if not len(left):
            return Opened(None)
        return Opened(
            *lazy.rounds.plan_round(self.problem(), self.ansatz(), self.work.budget, left, self.round)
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
        blocks = decode(_Blocks, self.load(self.work.inner.root)).blocks
        return [DegreesStep.step(number) for number, entries in enumerate(blocks) if len(entries)]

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
        if self.work.eps_order is not None:
            layout = replace(layout, symbols=(*layout.symbols[:-1], "eps"))
        return Merged(FORMAT, fixed, modulus, statistics, layout, index, eps_order=self.work.eps_order)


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
        eps_order: int | None = None,
    ) -> None:
        self.inner, self.open_trace, self.weights = planning, open_trace, weights
        self.at, self.modulus, self.budget, self.seed = tuple(at), modulus, budget, seed
        self.eps_order = eps_order

    def planned(self, load: Load) -> Planned:
        return decode(Planned, load(self.inner.root))

    def layout(self, load: Load) -> Layout:
        return decode(Layout, load(self.inner.root))

    def point(self, load: Load) -> dict[int, Fraction]:
        """The fixed values, by the position of their symbols."""
        symbols = load(self.inner.root).data["symbols"]  # a whole layout can be long
        return dict(sorted((symbols.index(name), Fraction(value)) for name, value in self.at))
