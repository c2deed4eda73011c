"""Primes and seeded random residues. Python's generator gives the same stream on every host."""

import random
from collections.abc import Iterator

import flint
import numpy as np
from numpy.typing import NDArray


def primes_below(bound: int) -> Iterator[int]:
    """In descending order."""
    return (number for number in range((bound - 2) | 1, 2, -2) if flint.fmpz(number).is_probable_prime())


def seeded(*key: object) -> random.Random:
    """A generator whose stream depends on the key alone."""
    return random.Random(" ".join(map(str, key)))


def seeded_prime(source: random.Random, bits: int) -> int:
    """From the upper half of the numbers of this length."""
    return next(primes_below(3 << bits - 2 | source.getrandbits(bits - 2)))


def random_residues(source: random.Random, prime: int, *shape: int) -> NDArray[np.int64]:
    """In 1..prime-1."""
    values = [source.getrandbits(80) % (prime - 1) + 1 for _ in range(int(np.prod(shape)))]
    return np.array(values, np.int64).reshape(shape)
