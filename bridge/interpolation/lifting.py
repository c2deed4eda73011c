"""From residues to integers over one common denominator.

Rational reconstruction of each coefficient would need the bits of its numerator and denominator twice over.
With the denominator found from a few of them, the primes only have to hold the largest numerator.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.black_box import LARGEST_PRIME
from ibpbridge.algebra.modular import primes_below
from ibpbridge.interpolation.kernels import Residues, decimal_words, multiply
from ibpbridge.interpolation.newton import shift_runs
from ibpbridge.interpolation.terms import WORD

MAX_PRIMES = 4000
_SAMPLE = 12
_SLACK = 6  # a number this many bits below the modulus counts as small


def candidates(residues: Residues, primes: list[int]) -> Iterator[tuple[Residues, int]]:
    """Guesses (`Terms.words`, denominator) for residues[prime, term]. The caller has to check them."""
    terms = residues.shape[1]
    spread = sorted({k * (terms - 1) // (_SAMPLE - 1) for k in range(_SAMPLE)})
    sample, modulus = _combined(residues[:, spread], primes), math.prod(primes)
    denominator = 0
    for _ in range(_SAMPLE):
        better = _denominator(sample, modulus, denominator or 1)
        hopeless = len(sample) >= _SAMPLE and _score(sample, modulus, better) < 2 * len(sample)
        if better == denominator or hopeless:
            return
        denominator = better
        words = decimal_words(residues, primes, denominator)
        yield words, denominator
        if terms <= _SAMPLE:
            return
        # A term that needs more of a denominator looks huge.
        sample += _combined(residues[:, [np.abs(words[:, -1]).argmax()]], primes)


def shifted_candidates(
    residues: Residues, lengths: NDArray[Any], kept: Residues, shift: int, primes: list[int]
) -> Iterator[tuple[Residues, int]]:
    """As `candidates` for the `kept` terms, where the runs are lifted in powers of x - shift.

    Around d = 4 the coefficients of a reduction are some ten bits shorter, which often saves a prime.
    """
    moved = residues.copy()
    for row, prime in zip(moved, primes, strict=True):
        shift_runs(row, lengths, shift, prime)
    present = np.flatnonzero(moved.any(axis=0))
    growth = int(lengths.max()) * (abs(shift) + 1).bit_length()
    for words, denominator in candidates(moved.take(present, axis=1), primes):
        # The integers are shifted back modulo enough primes to hold them.
        more = list(itertools.islice(primes_below(LARGEST_PRIME), len(primes) + growth // 47 + 1))
        back = np.zeros((len(more), moved.shape[1]), np.int64)
        for row, prime in zip(back, more, strict=True):
            total = words[:, -1] % prime
            for column in words.T[-2::-1]:
                total = (multiply(total, WORD % prime, prime) + column) % prime
            row[present] = total
            shift_runs(row, lengths, -shift, prime)
        yield decimal_words(back.take(kept, axis=1), more, 1), denominator


def _combined(residues: Residues, primes: list[int]) -> list[int]:
    """The Chinese remainder theorem."""
    values, product = [0] * residues.shape[1], 1
    for row, prime in zip(residues.tolist(), primes, strict=True):
        inverse = pow(product, -1, prime)
        values = [x + (r - x) * inverse % prime * product for x, r in zip(values, row, strict=True)]
        product *= prime
    return values


def _slack(value: int, modulus: int) -> int:
    value %= modulus
    return modulus.bit_length() - 1 - min(value, modulus - value).bit_length()


def _score(sample: list[int], modulus: int, denominator: int) -> int:
    """How small the multiples are. A random residue adds about 1."""
    return sum(min(_SLACK, _slack(value * denominator, modulus)) for value in sample)


def _denominator(sample: list[int], modulus: int, denominator: int) -> int:
    """A multiple of `denominator` that makes as much of the sample small as can be found."""
    for _ in range(2 * len(sample)):
        guesses = []
        for value in sample:
            if _slack(value * denominator, modulus) < 2 * _SLACK:
                guesses.append(_best_convergent(value * denominator % modulus, modulus))
                if guesses[-1][0] > 2**24:
                    break
        needed = _score(sample, modulus, denominator) + 2
        for quotient, extra in sorted(guesses, reverse=True):
            plausible = extra > 1 and (quotient > 2**10 or extra < 2**10)
            if plausible and (quotient > 2**24 or _score(sample, modulus, denominator * extra) > needed):
                denominator *= extra
                break
        else:
            break
    return denominator


def _best_convergent(value: int, modulus: int) -> tuple[int, int]:
    """(Q, b) with value = a/b and a b about modulus/Q, for the largest quotient Q in Euclid's algorithm."""
    best, previous, before, current = (0, 1), modulus, 0, 1
    while value and previous > best[0]:
        quotient, remainder = divmod(previous, value)
        if quotient > best[0]:
            best = quotient, current
        previous, value, before, current = value, remainder, current, before + quotient * current
    return best
