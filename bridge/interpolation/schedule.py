"""The steps of a round and their costs. A scheduler reads this without loading any kernel."""

from dataclasses import dataclass
from typing import Any

from ibpbridge.records import Load, Step

# Costs, in nanoseconds. They shape the steps and never the result.
MULTIPLICATION = 0.3
PROBED_TERM = 15
INTERPOLATED_TERM = 120
LIFTED_TERM = 60
LIFTED_OUTPUT = 150_000


@dataclass(frozen=True)
class Budget:
    """Seconds of work."""

    whole_block: float = 1.0  # up to here a block is one step
    slice: float = 1.0
    group: float = 0.5


@dataclass(frozen=True)
class Round:
    """Plain JSON values. A sample is [prime, point, every output's numerator there]."""

    number: int
    primes: list[int]
    earlier_primes: int
    direct: bool  # the one prime is the modulus that was asked for
    cheap: bool  # another prime costs less than trying to lift every output
    groups: list[list[int]]  # the open outputs; a group keeps its place from round to round
    group_terms: list[int]
    slices: list[list[int]]  # [first run, end, points, terms, nanoseconds], for one prime
    witness: list[Any]  # a sample for primes[0], off the grid
    check: list[Any]  # a sample for a prime that is used for nothing else
    multiplications: int  # of the trace
    probes: int
    seconds: float

    @property
    def outputs(self) -> list[int]:
        return [output for group in self.groups for output in group]


def opening_step(block: int, number: int) -> Step:
    """The step whose record has this round, or None in its place if nothing is left to do."""
    return Step("Tally", (block, number - 1)) if number else Step("Degrees", (block,))


def round_of(block: int, number: int, load: Load) -> Round:
    return Round(**load(opening_step(block, number)).data["round"])


def probes(block: int, round: Round) -> list[Step]:
    return [Step("Probe", (block, round.number, index)) for index in range(len(round.slices))]


def lifts(block: int, round: Round) -> list[Step]:
    return [Step("Lift", (block, round.number, g)) for g, outputs in enumerate(round.groups) if outputs]
