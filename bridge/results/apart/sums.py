"""Sums of monomials modulo a prime, which compiled code gathers in a hash table.

A monomial's key is linear in its exponents, so a product's key is a sum. Two keys coincide with a chance of
2^-64, which the check of each result would show.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.compiled import inlined
from ibpbridge.algebra.elimination import Integers
from ibpbridge.algebra.modular import seeded
from ibpbridge.algebra.residues import normal, times

Exponents: TypeAlias = NDArray[np.int16]


class TooLong(Exception):
    """The partial fractions would be far longer than the function that they stand for."""


class Sum(NamedTuple):
    """Each monomial has a row of numbers, so that one pass serves all powers of a further variable."""

    exponents: Exponents
    values: Integers


@cache
def codes(count: int) -> Integers:
    """The keys of the symbols."""
    source = seeded("monomials")
    return np.array([source.getrandbits(64) - 2**63 for _ in range(count)], np.int64)


def with_room(terms: int, most: int) -> Iterator[int]:
    """Sizes of tables to try in turn."""
    room = 2 ** max(8, (6 * terms).bit_length())
    yield room
    while room < most:
        yield (room := 4 * room)
    raise TooLong


@inlined
def slot_of(table: NDArray[np.int32], keys: Integers, key: Any) -> Any:
    """Where the table has 1 + the number of the term with this key, or else an empty slot."""
    slot = (key >> 24) & (len(table) - 1)
    while table[slot] and keys[table[slot] - 1] != key:
        slot = (slot + 1) & (len(table) - 1)
    return slot


@inlined
def is_zero(values: Integers, term: Any) -> Any:
    """Whether all of the term's numbers are."""
    bits = 0
    for j in range(values.shape[1]):
        bits |= values[term, j]
    return bits == 0


@inlined
def add_multiple(values: Integers, target: Any, factor: Any, source: Any, prime: int) -> None:
    """Most factors are 1 or -1."""
    if factor == 1 or factor == prime - 1:
        sign = 1 if factor == 1 else -1
        for j in range(values.shape[1]):
            values[target, j] = normal(values[target, j] + sign * values[source, j], prime)
    else:
        reciprocal = 1.0 / prime
        for j in range(values.shape[1]):
            product = times(factor, values[source, j], prime, reciprocal)
            values[target, j] = normal(values[target, j] + product, prime)
