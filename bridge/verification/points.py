"""Random primes and points, and the way back from residues to fractions."""

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from math import isqrt
from random import SystemRandom

import flint

from ibpbridge.algebra.rational import residue

SMALL_PRIME = 2**28  # below it, a random point is too often special

_random = SystemRandom()
_MOST_LIFTING_PRIMES = 3000
_MOST_UNLUCKY_PRIMES = 5
_SPARE_BITS = 40  # a residue that is no small fraction passes for one with probability 2^-40


def random_prime(bits: int = 41) -> int:
    """By default of a size that interpolation does not use."""
    while not flint.fmpz(candidate := _random.getrandbits(bits - 1) | 1 << bits - 1 | 1).is_probable_prime():
        pass
    return candidate


def random_point(symbols: Sequence[str], fixed: Mapping[str, Fraction], prime: int) -> list[int]:
    """With the fixed values in their places. It differs at every call."""
    return [residue(fixed[name], prime) if name in fixed else _random.randrange(prime) for name in symbols]


def small_fraction(value: int, modulus: int) -> Fraction | None:
    """Wang's reconstruction. The modulus may be a product of large primes."""
    bound = isqrt(modulus >> _SPARE_BITS)
    previous, top, previous_bottom, bottom = modulus, value % modulus, 0, 1
    while top > bound:
        quotient, rest = divmod(previous, top)
        previous, top, previous_bottom, bottom = top, rest, bottom, previous_bottom - quotient * bottom
    return Fraction(top, bottom) if abs(bottom) <= bound else None


def exact_values(residues: Callable[[int], Sequence[int]]) -> list[Fraction] | None:
    """The fractions that have `residues(prime)`, confirmed modulo a further random prime.

    `residues` raises ZeroDivisionError for an unlucky prime. None if all are, or if the numbers are too long.
    """
    product, unlucky, next_try = 1, 0, 0
    lifted: list[int] = []
    guess: list[Fraction] | None = None
    for count in range(_MOST_LIFTING_PRIMES):
        prime = random_prime(62)
        try:
            values = list(residues(prime))
            if guess is not None and values == [residue(number, prime) for number in guess]:
                return guess
        except ZeroDivisionError:
            if (unlucky := unlucky + 1) == _MOST_UNLUCKY_PRIMES:
                break
            continue
        inverse, pairs = pow(product, -1, prime), zip(lifted or values, values, strict=True)
        lifted = [old + product * ((new - old) * inverse % prime) for old, new in pairs]
        product, guess = product * prime, None
        if count >= next_try:
            next_try, guess = count + 1 + count // 4, _fractions(lifted, product)
    return None


def _fractions(values: Sequence[int], modulus: int) -> list[Fraction] | None:
    found = []
    for value in values:
        if (fraction := small_fraction(value, modulus)) is None:
            return None
        found.append(fraction)
    return found
