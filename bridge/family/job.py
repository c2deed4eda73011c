"""What a user asks for, checked and in one normal form, whatever file it came from.

Every `Rational` of a job lives in `polynomial_ring(len(job.symbols))`: the invariants, then d.
"""

from dataclasses import dataclass, field
from typing import TypeAlias

from ibpbridge.algebra.rational import Rational, Ring, polynomial_ring, row_reduce

Integral: TypeAlias = tuple[int, ...]
Sector: TypeAlias = int  # bit k is set where propagator k (from 0) has a positive index
Signs: TypeAlias = tuple[tuple[int, int], ...]  # (propagator from 0, +1 or -1), in ascending order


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

    Examples:
        >>> import ibpbridge
        >>> job = ibpbridge.load_job("examples/box.yaml")
        >>> job.name, job.symbols, len(job.propagators)
        ('box', ('s', 't', 'd'), 4)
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
    lacks_targets: bool = field(default=False, compare=False)  # not even an empty list was given
    energy_flow: Signs = ()  # where the line is cut, sign * `line_momentum` has positive energy
    i0: Signs = ()  # the propagator as it is written, plus sign * i0

    @property
    def symbols(self) -> tuple[str, ...]:
        return (*self.invariants, "d")

    @property
    def ring(self) -> Ring:
        return polynomial_ring(len(self.symbols))


def sign_of(value: Rational) -> int:
    """That of a number, and 0 for whatever depends on a symbol."""
    if not (value and value.numerator.is_constant() and value.denominator.is_constant()):
        return 0
    return 1 if (value.numerator * value.denominator).leading_coefficient() > 0 else -1


def _products(job: Job, line: int) -> dict[tuple[int, int], Rational]:
    pairs = scalar_product_pairs(len(job.loop_momenta), len(job.external_momenta))
    return dict(zip(pairs, job.propagators[line].coefficients, strict=True))


def is_dependent(job: Job) -> bool:
    """Whether some propagator is a sum of the others and a constant. Only a `Process` takes such a family."""
    return len(row_reduce([line.coefficients for line in job.propagators])[1]) < len(job.propagators)


def has_square(job: Job, line: int) -> bool:
    """Whether the propagator holds the square of a loop momentum. The others are called linear."""
    return any(value for (i, j), value in _products(job, line).items() if i == j)


def line_momentum(job: Job, line: int) -> list[Rational] | None:
    """The q of a propagator c q^2 + constant, in the loop and external momenta. Its first entry is 1."""
    products = _products(job, line)
    first = next((i for (i, j), value in products.items() if i == j and value), None)
    if first is None:
        return None
    scale = products[first, first]
    momentum = [
        products[min(first, j), max(first, j)] / scale / (1 if j == first else 2)
        for j in range(len(job.loop_momenta) + len(job.external_momenta))
    ]
    square = {(i, j): scale * momentum[i] * momentum[j] * (1 if i == j else 2) for i, j in products}
    return momentum if square == products else None
