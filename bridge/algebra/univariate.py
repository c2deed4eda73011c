"""Fractions in one variable modulo a prime, from their values at nodes."""

from collections.abc import Iterable
from math import prod
from typing import Any, TypeAlias

import flint

Univariate: TypeAlias = Any  # flint.nmod_poly


def with_roots(roots: Iterable[int], prime: int) -> Univariate:
    """The monic polynomial with these roots."""
    return prod((flint.nmod_poly([-root, 1], prime) for root in roots), start=flint.nmod_poly([1], prime))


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
