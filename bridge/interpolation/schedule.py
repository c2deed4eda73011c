"""The steps of a round and their costs. A scheduler reads this without loading any kernel."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# Costs, in nanoseconds. They shape the steps and never the result.
MULTIPLICATION = 0.45
PROBED_TERM = 50
INTERPOLATED_TERM = 25  # for each variable that is interpolated
SOLVED_TERM = 2000  # on a sequence
SOLVED_PAIR = 0.4  # of a term and a run of the same output
LIFTED_TERM = 100  # and a twentieth more for each further prime


@dataclass(frozen=True)
class Budget:
    """Seconds of work, the most records that a step reads of the steps before it, and a size."""

    whole_block: float = 0.3  # up to here a block is one step
    slice: float = 1.0
    group: float = 0.5
    fan_in: int = 32
    longest: int = 2**19  # monomials of a numerator; beyond them, partial fractions are tried


class Slice(NamedTuple):
    """Some of the round's runs, modulo some of its primes. The counts are for all those primes."""

    start: int
    stop: int
    first_prime: int
    stop_prime: int
    points: int
    terms: int
    nanoseconds: int


class Group(NamedTuple):
    """The open outputs from `start` up to `stop`. Their terms are counted for one prime."""

    start: int
    stop: int
    terms: int
    interpolating: int  # nanoseconds
    lifting: int


class Summing(NamedTuple):
    """Some outputs that are added up from their parts, once those are lifted."""

    start: int
    stop: int
    first_part: int
    stop_part: int
    terms: int
    nanoseconds: int


@dataclass(frozen=True)
class Round:
    """Every group has values in every slice. Where both are many, they pass through one more step.

    That step takes a `bundle` of slices and a `family` of groups. Both numbers are 1 if there is none.
    """

    number: int
    primes: list[int]
    earlier_primes: int
    direct: bool  # the one prime is the modulus that was asked for
    groups: list[Group]
    slices: list[Slice]
    bundle: int
    family: int
    probes: int
    seconds: float

    def groups_among(self, start: int, stop: int) -> list[int]:
        """Those that may have some of these outputs."""
        return [k for k, group in enumerate(self.groups) if start < group.stop and group.start < stop]


@dataclass(frozen=True, eq=False)
class Sample:
    """The numerator of every open output at one point."""

    prime: int
    point: NDArray[np.int64]
    values: NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Agenda:
    """The long lists of a round. `runs` are in the order of probing, and `chunk` of them share one trace."""

    outputs: NDArray[np.int64]
    runs: NDArray[np.int32]
    chunk: int
    witness: Sample  # for the first prime, off the grid
    check: Sample  # for a prime that is used for nothing else

    def span(self, group: Group) -> slice:
        """Where the group is among the open outputs."""
        return slice(*np.searchsorted(self.outputs, [group.start, group.stop]).tolist())
