"""From the traces to the exact table: the rounds of each block, its amplitudes, and the index of the whole.

Layout -> Degrees(block) -> rounds -> Add(block, group) -> Collect(block) -> Merge
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ibpbridge import lazy
from ibpbridge.algebra.black_box import BlackBox
from ibpbridge.interpolation.coefficient import Coefficients, Pole
from ibpbridge.interpolation.schedule import Budget, Round
from ibpbridge.records import Load, Record, Step, decode
from ibpbridge.results.index import FORMAT, MERGE, Merged, Statistics, index_of
from ibpbridge.results.layout import Layout
from ibpbridge.results.poles import pole_error, square_root
from ibpbridge.results.stored import StoredCoefficients, to_record
from ibpbridge.workflow.attempts import Planned
from ibpbridge.workflow.block_steps import (
    BASE_MEMORY,
    BlockStage,
    Degrees,
    InterpolateStep,
    LiftStep,
)
from ibpbridge.workflow.steps import Estimate, StagedWork, Work


@dataclass(frozen=True)
class Collected:
    """Which steps hold the non-zero outputs of a block, and what they took."""

    parts: list[Step]
    probes: int
    primes: int
    terms: int
    bytes: int


def _collected(load: Load, steps: Sequence[Step], probes: int, primes: int) -> Collected:
    held = {step: load(step).data for step in steps}  # as `to_record` stores them
    parts = [step for step, data in held.items() if data["count"]]
    terms, size = (sum(data[name] for data in held.values()) for name in ("terms", "bytes"))
    return Collected(parts, probes, primes, terms, size)


class AddStep(BlockStage):
    """Some entries as the sums of their parts: terms of amplitudes, or partial fractions."""

    doing = "adding up parts"

    def _lifts(self) -> list[Step]:
        own = self.split.summing[self.key[1]]
        return [
            LiftStep.step(self.key[0], round.number, k)
            for round in self.rounds()
            for k in round.groups_among(own.first_part, own.stop_part)
        ]

    def needs(self) -> Iterator[Sequence[Step]]:
        yield from self.openings()
        yield self._lifts()

    def estimate(self) -> Estimate:
        own = self.split.summing[self.key[1]]
        return Estimate(own.nanoseconds / 1e9, BASE_MEMORY + 200 * own.terms)

    def _parts(self) -> Iterator[Coefficients]:
        own = self.split.summing[self.key[1]]
        for stored in map(StoredCoefficients, map(self.load, self._lifts())):
            yield from stored.read(
                np.arange(*np.searchsorted(stored.outputs, [own.first_part, own.stop_part]))
            )

    def run(self) -> Record:
        if self.split.fractions:
            divided = decode(lazy.splitting.Divided, self.load(self.opening(0)))
            return to_record(
                lazy.splitting.sums_of_group(divided, self.split.summing[self.key[1]], self._parts())
            )
        summed = decode(lazy.amplitudes.Summed, self.load(self.opening(0)))
        return to_record(lazy.amplitudes.add_group(summed, self.split.summing[self.key[1]], self._parts()))


class CollectStep(BlockStage):
    """Asks for rounds until the block is done."""

    doing = "collecting a cut"

    def _additions(self) -> list[Step]:
        return [AddStep.step(self.key[0], group) for group in range(len(self.split.summing))]

    def _lifts(self) -> list[Step]:
        return [lift for round in self.rounds() for lift in self.lifts(round)]

    def needs(self) -> Iterator[Sequence[Step]]:
        yield from self.openings()
        if additions := self._additions():
            yield additions

    def frees(self) -> Sequence[Step]:
        lifts = self._lifts()
        return [*(InterpolateStep.step(*lift.key) for lift in lifts), *(lifts if self.split.summing else ())]

    def run(self) -> Collected:
        if not (rounds := list(self.rounds())):
            degrees = decode(Degrees, self.load(self.opening(0)))
            return _collected(self.load, [self.opening(0)], degrees.probes, degrees.primes)
        probes, primes = sum(round.probes for round in rounds), sum(len(round.primes) for round in rounds)
        return _collected(self.load, self._additions() or self._lifts(), probes, primes)


class MergeStep(BlockStage):
    """The index of the whole table, which `Result` opens."""

    doing, of_block = "merging", False

    def _collections(self) -> list[Step]:
        """One wave, so that no block waits for the degrees of another."""
        return list(map(CollectStep.step, self.filled_blocks()))

    def needs(self) -> Iterator[Sequence[Step]]:
        yield [self.work.inner.root]
        yield self._collections()

    def run(self) -> Merged:
        layout, at, modulus = self.work.layout(self.load), self.work.point(self.load), self.work.modulus
        blocks = [decode(Collected, self.load(step)) for step in self._collections()]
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
        self.known_rounds: dict[Step, Round | None] = {}

    def planned(self, load: Load) -> Planned:
        return decode(Planned, load(self.inner.root))

    def layout(self, load: Load) -> Layout:
        return decode(Layout, load(self.inner.root))

    def point(self, load: Load) -> dict[int, Fraction]:
        """The fixed values, by the position of their symbols."""
        symbols = load(self.inner.root).data["symbols"]  # a whole layout can be long
        return dict(sorted((symbols.index(name), Fraction(value)) for name, value in self.at))
