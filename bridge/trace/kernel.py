"""Replays a trace modulo a prime below 2^48, on `LANES` points at once. A slot has a residue for each."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from ibpbridge.algebra.compiled import compiled, unsigned
from ibpbridge.algebra.lanes import LANES, Lanes, set_modulus
from ibpbridge.algebra.lanes import LONGEST_SUM as LONGEST_SUM

# The slots of a large trace exceed the level 2 cache, so every second one is fetched this many words early.
# A stream must be followed by as many readable words.
LOOK_AHEAD = 32
HUGE_PAGE = 2**21
_COPIED_AT_ONCE = 64  # outputs, whose slots then stay in the level 1 cache from lane to lane


@intrinsic  # type: ignore[untyped-decorator]
def _sum(_: Any, slots: Any, modulus: Any, instruction: Any) -> Any:
    """Runs the sum at this address."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> None:
        lanes, index = Lanes(builder, *arguments[:2]), ir.IntType(64)
        words = builder.inttoptr(arguments[2], ir.IntType(32).as_pointer())

        def word(pair: Any, offset: int) -> Any:
            position = builder.add(builder.shl(pair, index(1)), index(offset))
            return builder.zext(builder.load(builder.gep(words, [position])), index)

        def factors(pair: Any) -> tuple[Any, Any]:
            lanes.prefetch(word(pair, LOOK_AHEAD + 1))
            return lanes.load(word(pair, 2)), lanes.load(word(pair, 3))

        count, target = word(index(0), 0), word(index(0), 1)
        lanes.prefetch(word(index(0), LOOK_AHEAD - 1))
        with builder.if_else(builder.icmp_unsigned("==", count, index(1))) as (single, several):
            with single:
                lanes.store(target, lanes.product(*factors(index(0))))
            with several:
                lanes.store(target, lanes.sum_of_products(count, factors))

    return types.void(*[types.int64] * 3), generate


@intrinsic  # type: ignore[untyped-decorator]
def _multiply(_: Any, slots: Any, modulus: Any, target: Any, x: Any, y: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> None:
        lanes = Lanes(builder, *arguments[:2])
        lanes.store(arguments[2], lanes.product(lanes.load(arguments[3]), lanes.load(arguments[4])))

    return types.void(*[types.int64] * 5), generate


@compiled
def _run(
    stream: NDArray[np.int32], slots: NDArray[np.float64], prime: int, failed: NDArray[np.bool_]
) -> None:
    """The last three slots are scratch."""
    base, code = slots.ctypes.data, stream.ctypes.data
    modulus, square, inverse = len(slots) - 3 * LANES, len(slots) - 2 * LANES, len(slots) - LANES
    set_modulus(slots, modulus, prime)
    position = 0
    while position < len(stream):
        count = stream[unsigned(position)]
        if count > 0:
            _sum(base, modulus, np.int64(code) + 4 * position)
            position += 2 + 2 * count
            continue
        # Montgomery's trick: each target first holds the product of the operands before it.
        first, position = position + 2, position + 2 - 2 * count
        for lane in range(LANES):
            slots[unsigned(inverse + lane)] = slots[unsigned(stream[unsigned(first)] + lane)] = 1.0
        for at in range(first, position, 2):
            following = stream[at + 2] if at + 2 < position else square
            _multiply(base, modulus, following, stream[at], stream[at + 1])
        exponent = prime - 2
        while exponent:
            if exponent & 1:
                _multiply(base, modulus, inverse, inverse, square)
            _multiply(base, modulus, square, square, square)
            exponent >>= 1
        for lane in range(LANES):
            place = unsigned(inverse + lane)
            failed[lane] |= slots[place] == 0
            slots[place] = -slots[place]
        for at in range(position - 2, first - 2, -2):
            _multiply(base, modulus, stream[at], stream[at], inverse)
            _multiply(base, modulus, inverse, inverse, stream[at + 1])


@compiled
def replay(
    early: NDArray[np.int32],
    late: NDArray[np.int32],
    slots: NDArray[np.float64],
    inputs: NDArray[np.int32],
    outputs: NDArray[np.int32],
    points: NDArray[np.float64],
    starts: NDArray[np.int64],
    lengths: NDArray[np.int64],
    prime: int,
    failed: NDArray[np.bool_],
    values: NDArray[np.int64],
) -> None:
    """Each lane takes one run of points that differ in the last variable only; longest runs first.

    `failed` is scratch, with two rows of lanes.
    """
    for batch in range(0, len(starts), LANES):
        width = min(LANES, len(starts) - batch)
        for lane in range(LANES):
            failed[0, lane] = False
            for variable in range(len(inputs)):
                slots[inputs[variable] + lane] = points[starts[batch + lane % width], variable]
        _run(early, slots, prime, failed[0])
        for step in range(lengths[batch]):
            while lengths[batch + width - 1] <= step:
                width -= 1
            for lane in range(width):
                failed[1, lane] = failed[0, lane]
                slots[inputs[-1] + lane] = points[starts[batch + lane] + step, -1]
            _run(late, slots, prime, failed[1])
            for first in range(0, len(outputs), _COPIED_AT_ONCE):
                for lane in range(width):
                    row, spoilt = unsigned(starts[batch + lane] + step), -np.int64(failed[1, lane])
                    for output in range(first, min(len(outputs), first + _COPIED_AT_ONCE)):
                        value = np.int64(slots[unsigned(outputs[unsigned(output)] + lane)])
                        values[row, unsigned(output)] = value + (value >> 63 & prime) | spoilt


def new_slots(count: int) -> NDArray[np.float64]:
    """With the kernel's scratch; aligned to cache lines, or to huge pages if there are many."""
    size = (count + 3) * LANES
    alignment = HUGE_PAGE if 8 * size > HUGE_PAGE // 8 else 64
    memory = np.empty(size + alignment // 4)  # numpy asks the system for huge pages from 4 MiB on
    offset = -memory.ctypes.data % alignment // 8
    return memory[offset : offset + size]
