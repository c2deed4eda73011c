"""Arithmetic modulo a prime below 2^48, for compiled code.

A product's quotient is estimated in floating point, and its remainder taken in wrapping 64-bit integers.
The estimate only has to be close, so the result is exact with or without fused multiply-add.
"""

from typing import Any

import numpy as np

from ibpbridge.algebra.compiled import inlined


@inlined
def remainder(wrapped: Any, estimate: float, prime: int, reciprocal: float) -> Any:
    """A number that is `wrapped` modulo 2^64 and about `estimate`, less a multiple of the prime near it."""
    return np.int64(wrapped - np.uint64(np.int64(estimate * reciprocal)) * np.uint64(prime))


@inlined
def normal(value: Any, prime: int) -> Any:
    """From -prime..2 prime-1 to 0..prime-1."""
    value += (value >> 63) & prime
    value -= prime
    return value + ((value >> 63) & prime)


@inlined
def times(a: Any, b: Any, prime: int, reciprocal: float) -> Any:
    """The product, in 0..prime-1."""
    return normal(remainder(np.uint64(a) * np.uint64(b), float(a) * float(b), prime, reciprocal), prime)
