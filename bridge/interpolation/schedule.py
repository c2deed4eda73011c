"""The steps of a round and their costs. A scheduler reads this without loading any kernel."""

from dataclasses import dataclass
from typing import Any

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
