"""The steps that interpolate one block. Their keys are (block, round, piece), or a start of that.

    Degrees -> Probe(slice) -> Interpolate(group) -> Lift(group) -> Tally

Degrees finishes a cheap block by itself. A Tally opens another round if some outputs have not lifted. Where
both slices and groups are many, Gather steps come between Probe and Interpolate. For series in eps, Series
comes before Degrees.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ibpbridge import lazy
from ibpbridge.family.labels import Named
from ibpbridge.interpolation.coefficient import Pole
from ibpbridge.interpolation.schedule import Agenda, Group, Round, Summing
from ibpbridge.records import Record, Step, decode, encode
from ibpbridge.results.poles import pole_error
from ibpbridge.results.stored import to_record
from ibpbridge.trace.block_trace import TracedBlock
from ibpbridge.workflow.steps import Estimate, Stage

if TYPE_CHECKING:
    from ibpbridge.interpolation.ansatz import Ansatz, Outline, Problem
    from ibpbridge.interpolation.reconstruction import Images
    from ibpbridge.workflow.interpolation import Interpolation  # noqa: F401 (the work of these steps)

BASE_MEMORY = 64 * 2**20  # beyond what the processes share
_REPLAYED_BYTE = 3  # a trace's record, its code and its slots


@dataclass(frozen=True)
class Opening:
    """The next round of a block, or None if nothing is left to do."""

    round: Round | None


@dataclass(frozen=True)
class Split:
    """The groups in which a block's outputs are added up, if its rounds are for their parts.

    The parts are the terms of amplitudes, or else `fractions`, which are checked and stay a sum.
    """

    summing: list[Summing] = field(default_factory=list, kw_only=True)
    fractions: bool = field(default=False, kw_only=True)


@dataclass(frozen=True)
class Opened(Opening):
    """With the round's long lists."""

    agenda: Agenda | None = None


@dataclass(frozen=True)
class Degrees(Opened, Split):
    """`content` is the block's `Ansatz` if a round follows, and else its stored coefficients."""

    content: Record = field(default_factory=Record)
    probes: int = 0
    primes: int = 0
    replay_memory: int = 0


@dataclass(frozen=True)
class Lifted:
    """Stored coefficients, and the outputs that need more primes."""

    coefficients: Record
    left: NDArray[np.int64]


@dataclass(frozen=True)
class Blocks:
    """The part of a `Layout` that is quick to read."""

    blocks: tuple[NDArray[np.int32], ...]


class BlockStage(Stage["Interpolation"]):
    """By default, a piece of a round."""

    of_block = True

    def filled_blocks(self) -> list[int]:
        blocks = decode(Blocks, self.load(self.work.inner.root)).blocks
        return [number for number, entries in enumerate(blocks) if len(entries)]

    def opening(self, number: int) -> Step:
        return TallyStep.step(self.key[0], number - 1) if number else DegreesStep.step(self.key[0])

    def _opened(self, number: int) -> Round | None:
        """A round lists all its steps, so to decode it for each of them would be quadratic."""
        record, known = self.load(step := self.opening(number)), self.work.known_rounds
        if step not in known:
            known[step] = decode(Opening, record).round
        return known[step]

    def rounds(self) -> Iterator[Round]:
        """Each is read only when it is asked for."""
        for number in itertools.count():
            if (round := self._opened(number)) is None:
                return
            yield round

    def openings(self) -> Iterator[Sequence[Step]]:
        """As `needs`, until the last round is closed."""
        yield [self.opening(0)]
        for round in self.rounds():
            yield [self.opening(round.number + 1)]

    @cached_property
    def round(self) -> Round:
        round = self._opened(self.key[1])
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

    @cached_property
    def split(self) -> Split:
        return decode(Split, self.load(self.opening(0)))

    def problem(self) -> "Problem":
        """What the rounds interpolate."""
        if not self.split.summing or self.split.fractions:
            return self.whole_problem()
        parts = decode(lazy.amplitudes.Summed, self.load(self.opening(0))).sums.parts
        return lazy.ansatz.Problem(parts, (), self.work.point(self.load), None, self.work.seed)

    def whole_problem(self, weights: tuple[int, ...] = ()) -> "Problem":
        work, load = self.work, self.load
        box = work.open_trace(load(self.trace_step()))
        return lazy.ansatz.Problem(box, weights, work.point(load), work.modulus, work.seed)

    def needs(self) -> Iterator[Sequence[Step]]:
        yield [self.opening(self.key[1])]

    def estimate(self) -> Estimate:
        return Estimate(0.05, BASE_MEMORY)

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
        return Estimate(0.2, 4 * BASE_MEMORY)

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
        entries = len(decode(Blocks, self.load(self.work.inner.root)).blocks[self.key[0]])
        return Estimate(
            0.3 + 2e-5 * entries, BASE_MEMORY + self._replay_memory() + min(2**28, 2**13 * entries)
        )

    def _replay_memory(self) -> int:
        return _REPLAYED_BYTE * int(self.load(self.trace_step()).data.get("bytes", 0))

    def _amplitudes(self) -> NDArray[np.int64]:
        """The outputs that are entries of amplitudes. Those of a series are sums of orders instead."""
        if self.work.eps_order is not None:
            return np.zeros(0, np.int64)
        layout, block = self.work.layout(self.load), self.key[0]
        rows = [
            k for k, row in enumerate(layout.targets) if isinstance(row, Named) and row.kind == "amplitude"
        ]
        return np.unique(layout.outputs[block][np.isin(layout.blocks[block][:, 0], rows)]).astype(np.int64)

    def run(self) -> Degrees:
        return replace(self._found(), replay_memory=self._replay_memory())

    def _found(self) -> Degrees:
        problem, budget = self.whole_problem(self.work.weights()), self.work.budget
        shape = lazy.ansatz.find_shape(problem)
        if apart := lazy.splitting.plan_fractions(problem, shape, budget):
            return Degrees(apart[1], apart[2], encode(apart[0]), summing=apart[3], fractions=True)
        ansatz, round, agenda = lazy.rounds.first_round(problem, shape, budget)
        # Fixed values make for long numbers, and so for many primes.
        if round.seconds * (8 if problem.at and not round.direct else 1) > budget.whole_block:
            sums = self._amplitudes()
            if len(sums) and (
                plan := lazy.amplitudes.plan_sums(problem, (ansatz, round, agenda), sums, budget)
            ):
                return Degrees(plan[1], plan[2], encode(plan[0]), summing=plan[3])
            return Degrees(round, agenda, encode(ansatz))
        done, probes, primes = lazy.reconstruction.finish_in_memory(problem, ansatz, round, agenda, budget)
        return Degrees(None, None, to_record(done), probes, primes)


class ProbeStep(BlockStage):
    """The numerators on one slice of the grid, as an array for each family of groups."""

    doing = "reducing slices"

    def estimate(self) -> Estimate:
        own = self.round.slices[self.key[2]]
        memory = BASE_MEMORY + self.load(self.opening(0)).data.get("replay_memory", 0)
        return Estimate(
            own.nanoseconds / 1e9, memory + min(2**26, 2**8 * own.terms) + 24 * own.terms, own.points
        )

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
        return Estimate(values * 2e-8, BASE_MEMORY + 16 * values)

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
        return Estimate(group.interpolating / 1e9, BASE_MEMORY + 24 * group.terms * len(self.round.primes))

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
            groups = round.groups_among(own.start, own.stop)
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
        return Estimate(self._group.lifting / 1e9, BASE_MEMORY + 32 * values)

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
