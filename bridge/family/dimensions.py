"""Dimensional analysis: the rescalings of invariants and momenta that only rescale each propagator."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice, product
from math import gcd, lcm

import flint

from ibpbridge.algebra.rational import Rational
from ibpbridge.family.job import Integral, Job, scalar_product_pairs

_MOST_CANDIDATES = 4096


@dataclass(frozen=True)
class Scaling:
    """x_i -> c^invariants[i] x_i scales propagator k by c^propagators[k], the measure by c^(d measure)."""

    invariants: tuple[Fraction, ...]
    propagators: tuple[Fraction, ...]
    measure: Fraction
    external_momenta: tuple[Fraction, ...]
    anchor: int  # an invariant of weight 1, which the job's other scalings leave alone

    def of_integral(self, integral: Integral) -> Fraction:
        """The integral's weight, less `measure` times d."""
        return -sum((n * weight for n, weight in zip(integral, self.propagators, strict=True)), Fraction(0))


def _conditions(job: Job) -> Iterator[list[int]]:
    """Linear forms that vanish on the weights of (propagators, momenta, invariants)."""
    lines, loops, invariants = len(job.propagators), len(job.loop_momenta), len(job.invariants)
    momenta = loops + len(job.external_momenta)

    def has_weight(value: Rational, plus: list[int], minus: list[int]) -> Iterator[list[int]]:
        head = [minus.count(k) - plus.count(k) for k in range(lines + momenta)]
        for top, bottom in product(value.numerator.monoms(), value.denominator.monoms()):
            yield head + [int(top[k]) - int(bottom[k]) for k in range(invariants)]

    for i, row in enumerate(job.gram):
        for j, value in enumerate(row):
            yield from has_weight(value, [lines + loops + i, lines + loops + j], [])
    pairs = scalar_product_pairs(loops, momenta - loops)
    for k, line in enumerate(job.propagators):
        yield from has_weight(line.constant, [k], [])
        for (i, j), value in zip(pairs, line.coefficients, strict=True):
            yield from has_weight(value, [k], [lines + i, lines + j])


def scalings(job: Job) -> list[Scaling]:
    """A basis of the scalings that move an invariant."""
    lines, loops = len(job.propagators), len(job.loop_momenta)
    first = lines + loops + len(job.external_momenta)
    reduced, rank = flint.fmpq_mat(list(_conditions(job))).rref()
    rows = [[Fraction(int(value.p), int(value.q)) for value in row] for row in reduced.tolist()[:rank]]
    pivots = {next(k for k, value in enumerate(row) if value): row for row in rows}
    size = first + len(job.invariants)
    found = []
    for free in range(first, size):
        if free not in pivots:
            weights = [-pivots[k][free] if k in pivots else Fraction(k == free) for k in range(size)]
            measure = sum(weights[lines : lines + loops], Fraction(0))
            externals = tuple(weights[lines + loops : first])
            found.append(
                Scaling(tuple(weights[first:]), tuple(weights[:lines]), measure, externals, free - first)
            )
    return found


def mass_dimensions(job: Job) -> tuple[int, ...] | None:
    """Coprime weights of the invariants that make the job homogeneous, or None if only zeros do.

    They are positive where they can be: a ratio such as x in t = x s has weight 0.
    """
    basis = [scaling.invariants for scaling in scalings(job)]
    if not basis:
        return None

    def weights(factors: tuple[int, ...]) -> tuple[int, ...]:
        values = [sum(f * w for f, w in zip(factors, each, strict=True)) for each in zip(*basis, strict=True)]
        scale = lcm(*(value.denominator for value in values))
        whole = [int(value * scale) for value in values]
        return tuple(value // gcd(*whole) for value in whole)

    choices = islice(filter(any, product((1, 2, 3, 4, 0), repeat=len(basis))), _MOST_CANDIDATES)
    candidates = sorted(map(weights, choices), reverse=True)
    return min(candidates, key=lambda w: (sum(x < 0 for x in w), w.count(0), sum(map(abs, w))))
