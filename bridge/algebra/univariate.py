"""Fractions in one variable modulo a prime, from their values at nodes."""

from collections.abc import Iterable
from operator import mul
from typing import Any, TypeAlias

import flint

Univariate: TypeAlias = Any  # flint.nmod_poly


def with_roots(roots: Iterable[int], prime: int) -> Univariate:
    """The monic polynomial with these roots."""
    parts = [flint.nmod_poly([-root, 1], prime) for root in roots] or [flint.nmod_poly([1], prime)]
    while len(parts) > 1:
        parts = [*map(mul, parts[::2], parts[1::2]), *parts[len(parts) // 2 * 2 :]]
    return parts[0]


def fraction_of(
    interpolant: Univariate, nodes: Univariate, degree: int | None = None
) -> tuple[Univariate, Univariate] | None:
    """Euclid's algorithm, down to a numerator of this degree, or else to one that two spare nodes confirm."""
    previous, top, before, bottom = nodes, interpolant, nodes * 0, nodes**0
    while previous.degree() - top.degree() < 3 if degree is None else top.degree() > degree:
        if top.is_zero():
            return None
        quotient, remainder = divmod(previous, top)
        previous, top, before, bottom = top, remainder, bottom, before - quotient * bottom
    return (top, bottom) if bottom.degree() == 0 or not top.is_zero() else None
