"""What a user asks for, checked and in one normal form, whatever file it came from.

Every `Rational` of a job lives in `polynomial_ring(len(job.symbols))`: the invariants, then d.
"""

from dataclasses import dataclass, field
from typing import TypeAlias

from ibpbridge.rational import Rational, Ring, polynomial_ring

Integral: TypeAlias = tuple[int, ...]
Sector: TypeAlias = int  # bit k is set where propagator k (from 0) has a positive index


def scalar_product_pairs(loops: int, externals: int) -> list[tuple[int, int]]:
    """The products q_i.q_j that hold a loop momentum, with q = the loop momenta, then the external ones."""
    return [(i, j) for i in range(loops) for j in range(i, loops + externals)]


@dataclass(frozen=True)
class Propagator:
    """An inverse propagator: coefficients of `scalar_product_pairs`, plus a constant."""

    coefficients: tuple[Rational, ...]
    constant: Rational


@dataclass(frozen=True)
class Combination:
    """A named sum of integrals: an amplitude, or an element of a basis.

    The whole sum is multiplied by the square root of `radicand`, if there is one.
    """

    name: str
    terms: tuple[tuple[Integral, Rational], ...]
    radicand: Rational | None = None


@dataclass(frozen=True)
class Job:
    """A family and its targets.

    The propagators are independent and as many as the scalar products. Every target, amplitude term and
    preferred master has one index for each, and lies in a top sector. `notes` tell the user what the reader
    added or ignored; they are no part of the job's identity.
    """

    name: str
    loop_momenta: tuple[str, ...]
    external_momenta: tuple[str, ...]
    invariants: tuple[str, ...]
    gram: tuple[tuple[Rational, ...], ...]  # p_i.p_j
    propagators: tuple[Propagator, ...]
    top_sectors: tuple[Sector, ...]
    cut: Sector = 0
    targets: tuple[Integral, ...] = ()
    amplitudes: tuple[Combination, ...] = ()
    preferred_masters: tuple[Integral, ...] = ()
    notes: tuple[str, ...] = field(default=(), compare=False)
    preferred_sums: tuple[Combination, ...] = ()  # Kira's way to give a basis

    @property
    def symbols(self) -> tuple[str, ...]:
        return (*self.invariants, "d")

    @property
    def ring(self) -> Ring:
        return polynomial_ring(len(self.symbols))
