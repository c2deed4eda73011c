"""Integrals and monomials as rows of numpy arrays."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.elimination import Integers
from ibpbridge.family.job import Sector
from ibpbridge.family.sectors import monomials

_WEIGHTS = np.random.default_rng(64).integers(-(2**63), 2**63, 64, np.int64) | 1


def keys_of(rows: Integers) -> Integers:
    """A linear hash modulo 2^64, so that key(seed + shift) = key(seed) + key(shift).

    A collision could spoil a plan but not a result: the recorder works with the indices themselves.
    """
    return rows @ _WEIGHTS[: rows.shape[-1]]


def mask_of(sector: Sector, size: int) -> NDArray[np.bool_]:
    """Whether each propagator is a line of the sector."""
    return np.array([sector >> k & 1 for k in range(size)], np.bool_)


def sectors_of(integrals: Integers) -> Integers:
    """`sector_of` for each row."""
    sectors: Integers = (integrals > 0) @ (1 << np.arange(integrals.shape[1]))
    return sectors


@cache
def _monomials(variables: int, degree: int) -> Integers:
    found = monomials(variables, degree)
    return np.array(found, np.int64).reshape(len(found), variables)


def exponents_of(lines: Sector, size: int, degree: int) -> Integers:
    """The monomials of exactly this degree in the variables of these lines."""
    mask = mask_of(lines, size)
    compact = _monomials(int(mask.sum()), degree)
    exponents = np.zeros((len(compact), size), np.int64)
    exponents[:, mask] = compact
    return exponents


def integrals_of(sector: Sector, size: int, dots: int, rank: int) -> Integers:
    """`integrals_in` as an array."""
    raised = mask_of(sector, size) + exponents_of(sector, size, dots)
    integrals: Integers = (raised[:, None] - exponents_of(~sector, size, rank)).reshape(-1, size)
    return integrals
