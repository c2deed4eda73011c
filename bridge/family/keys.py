"""Integrals and monomials as rows of numpy arrays."""

from collections.abc import Iterable, Sequence
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.elimination import Integers
from ibpbridge.family.job import Sector

_WEIGHTS = np.random.default_rng(64).integers(-(2**63), 2**63, 64, np.int64) | 1


def keys_of(rows: Integers) -> Integers:
    """A linear hash modulo 2^64, so that key(seed + shift) = key(seed) + key(shift).

    Any two of 10^6 rows collide with a chance of 10^-8.
    """
    return rows @ _WEIGHTS[: rows.shape[-1]]


def as_array(integrals: Iterable[Sequence[int]], size: int) -> Integers:
    """One row for each, also if there is none."""
    return np.array(list(integrals), np.int64).reshape(-1, size)


def shells_of(integrals: Integers) -> list[tuple[int, int]]:
    """The distinct (dots, rank) among them."""
    codes = np.maximum(integrals - 1, 0).sum(axis=1) << 32 | np.maximum(-integrals, 0).sum(axis=1)
    return [divmod(code, 1 << 32) for code in np.unique(codes).tolist()]


def laporta_order(integrals: Integers, sector: Sector, widths: Integers) -> Integers:
    """The permutation that sorts integrals of one sector: by dots, widths, rank, and last exponents."""
    is_line = mask_of(sector, integrals.shape[1])
    raised, lowered = integrals[:, is_line].T - 1, -integrals[:, ~is_line].T
    digits = np.vstack([lowered, raised, lowered.sum(axis=0), widths, raised.sum(axis=0)])
    words, used = [np.zeros(len(integrals), np.int64)], 0
    for digit, largest in zip(digits, digits.max(axis=1, initial=0).tolist(), strict=True):
        if used + largest.bit_length() > 62:
            words, used = [*words, np.zeros(len(integrals), np.int64)], 0
        words[-1] |= digit << used
        used += largest.bit_length()
    return np.lexsort(words) if len(words) > 1 else np.argsort(words[0])


def mask_of(sector: Sector, size: int) -> NDArray[np.bool_]:
    """Whether each propagator is a line of the sector."""
    return np.array([sector >> k & 1 for k in range(size)], np.bool_)


def sectors_of(integrals: Integers) -> Integers:
    """`sector_of` for each row."""
    sectors: Integers = (integrals > 0) @ (1 << np.arange(integrals.shape[1]))
    return sectors


@cache
def _monomials(variables: int, degree: int) -> Integers:
    if variables < 2:
        return np.full((int(variables or not degree), variables), degree)
    parts = [_monomials(variables - 1, degree - last) for last in range(degree + 1)]
    return np.column_stack([np.concatenate(parts), np.repeat(np.arange(degree + 1), list(map(len, parts)))])


@lru_cache(maxsize=32)
def exponents_of(lines: Sector, size: int, degree: int) -> Integers:
    """The monomials of exactly this degree in these lines' variables, sorted from the last exponent."""
    mask = mask_of(lines, size)
    compact = _monomials(int(mask.sum()), degree)
    exponents = np.zeros((len(compact), size), np.int64)
    exponents[:, mask] = compact
    exponents.flags.writeable = False
    return exponents


def integrals_of(sector: Sector, size: int, dots: int, rank: int) -> Integers:
    """`integrals_in` as an array."""
    raised = mask_of(sector, size) + exponents_of(sector, size, dots)
    integrals: Integers = (raised[:, None] - exponents_of(~sector, size, rank)).reshape(-1, size)
    return integrals
