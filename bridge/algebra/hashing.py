"""Finding equal 64-bit keys, several times as fast as by sorting."""

import numpy as np

from ibpbridge.algebra.compiled import compiled
from ibpbridge.algebra.elimination import Integers


@compiled
def _number(keys: Integers, table: Integers, shift: int, firsts: Integers, numbers: Integers) -> int:
    """Open addressing. `table` has (key, number + 1) in 2^(64 - shift) places. -1 once it is half full."""
    count, mask = 0, len(table) - 1
    for at in range(len(keys)):
        place = (keys[at] * 0x1E3779B97F4A7C15 >> shift) & mask
        while table[place, 1] and table[place, 0] != keys[at]:
            place = (place + 1) & mask
        if not table[place, 1]:
            if 2 * count > mask:
                return -1
            firsts[count] = at
            count += 1
            table[place, 0], table[place, 1] = keys[at], count
        numbers[at] = table[place, 1] - 1
    return count


def distinct(keys: Integers, expected: int = 0) -> tuple[Integers, Integers]:
    """Where each different key first stands, in that order, and each key's place among those."""
    firsts, numbers = np.empty(len(keys), np.int64), np.empty(len(keys), np.int64)
    bits, keys = (2 * expected + len(keys) // 2).bit_length() + 1, np.ascontiguousarray(keys)
    while (count := _number(keys, np.zeros((1 << bits, 2), np.int64), 64 - bits, firsts, numbers)) < 0:
        bits += 2
    return firsts[:count], numbers


def places_in(listed: Integers, keys: Integers) -> Integers:
    """Where each key first stands among the listed ones, or -1."""
    firsts, numbers = distinct(np.concatenate([listed, keys]), len(listed))
    places = firsts[numbers[len(listed) :]]
    return np.where(places < len(listed), places, -1)
