"""Many coefficients modulo a prime of any size. It is all numpy, so that an export need not load numba."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ibpbridge.interpolation.coefficient import Coefficients, balanced
from ibpbridge.interpolation.terms import WORD, Terms, integers_of, words_of

_MACHINE_PRIME = 2**50  # below it, a quotient in floating point is off by less than 1/2
_HALF = 25  # bits; halves of residues can be added up without overflow
_AT_ONCE = 2**15  # terms


def residue_type(prime: int) -> Any:
    """The type of an array of residues."""
    return np.int64 if prime < _MACHINE_PRIME else object


def _times(a: NDArray[Any], b: Any, prime: int) -> NDArray[Any]:
    """Factors and product lie strictly between -prime and prime."""
    if prime >= _MACHINE_PRIME:
        return np.asarray(a * b % prime)
    quotients = np.rint(a * (1 / prime) * b).astype(np.int64)
    return np.asarray(a * b - quotients * prime)  # both products wrap, and their difference is exact


def _residues(words: NDArray[np.int64], prime: int) -> NDArray[Any]:
    if prime >= _MACHINE_PRIME:
        return np.asarray(integers_of(words) % prime)
    total = words[:, -1]
    for column in words.T[-2::-1]:
        total = _times(total - total // prime * prime, WORD % prime, prime) + column
    return total - total // prime * prime  # numpy divides by a scalar much faster than it takes remainders


def _powers(base: int, exponents: NDArray[Any], prime: int) -> NDArray[Any]:
    """With 1/0 taken as 0."""
    least, most = int(exponents.min(initial=0)), int(exponents.max(initial=0))
    table = [pow(base, k, prime) if base or k >= 0 else 0 for k in (*range(most + 1), *range(least, 0))]
    return np.array(table, residue_type(prime)).take(exponents)


def _scales(batch: Coefficients, bases: Sequence[int], prime: int) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """All but the numerators, where the factors have the values `bases`; and where that divides by 0."""
    denominators, which = np.unique(_residues(batch.denominators, prime), return_inverse=True)
    inverses = [pow(number, -1, prime) if number else 0 for number in denominators.tolist()]
    scales = np.array(inverses, residue_type(prime))[which]
    undefined = scales == 0
    for base, powers in zip(bases, batch.powers.T, strict=True):
        if base != 1 and powers.any():
            scales = _times(scales, _powers(base, powers, prime), prime)
            undefined |= (powers < 0) & (base == 0)
    return scales, undefined


def values(batch: Coefficients, point: Sequence[int], prime: int) -> NDArray[Any]:
    """At coordinates in 0..prime-1. It is -1 where an integer or a factor below the line vanishes."""
    terms = np.empty(len(batch.numerators), residue_type(prime))
    exponents = batch.numerators.exponents
    tables = [
        _powers(x, np.arange(int(column.max(initial=0)) + 1), prime)
        for x, column in zip(point, exponents.T, strict=True)
    ]
    for start in range(0, len(terms), _AT_ONCE):
        part = slice(start, start + _AT_ONCE)
        products = _residues(batch.numerators.words[part], prime)
        for table, column in zip(tables, exponents[part].T, strict=True):
            if len(table) > 1:
                products = _times(products, table.take(column), prime)
        terms[part] = products
    starts = batch.ends - batch.lengths
    high, low = (np.add.reduceat(half, starts) % prime for half in (terms >> _HALF, terms & 2**_HALF - 1))
    numerators = (_times(high, 2**_HALF % prime, prime) + low) % prime
    used = zip(batch.factors, map(np.any, batch.powers.T), strict=True)
    scales, undefined = _scales(batch, [int(f(*point) % prime) if needed else 1 for f, needed in used], prime)
    return np.where(undefined, -1, _times(numerators, scales, prime) % prime)


def reduced(batch: Coefficients, modulus: int) -> Coefficients:
    """As `Coefficient.reduced`, without those that vanish. The modulus divides no denominator."""
    factors = [balanced(factor, modulus) for factor in batch.factors]
    bases = [int(factor.leading_coefficient()) % modulus if factor.is_constant() else 1 for factor in factors]
    scales, undefined = _scales(batch, bases, modulus)
    assert not undefined.any()
    numbers = _residues(batch.numerators.words, modulus)
    numbers = _times(numbers, np.repeat(scales, batch.lengths), modulus) % modulus
    kept = [k for k, factor in enumerate(factors) if not factor.is_constant()]
    return replace(
        batch,
        factors=tuple(factors[k] for k in kept),
        powers=batch.powers[:, kept],
        numerators=Terms(batch.numerators.exponents, words_of(numbers)),
        denominators=np.ones((len(batch), 1), np.int64),
    ).without_zeros()
