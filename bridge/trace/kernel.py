"""Replays a trace modulo a prime below 2^48, on `LANES` points at once.

A slot holds one residue for each point, as doubles in [-p/2, p/2]. All arithmetic is exact: it relies on
LLVM's fma, which rounds once on every CPU (in software where there is no such instruction).
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from ibpbridge.algebra.compiled import compiled

LANES = 16
# The slots of a large trace exceed the level 2 cache, so those named this many words on are fetched early.
# A stream must be followed by as many readable words.
LOOK_AHEAD = 48
# Products are below 2^94, so this many of them keep ANCHOR + sum within one binade, where doubles are the
# multiples of 2^48; what is rounded off adds up to less than 2^52.
LONGEST_SUM = 28
ANCHOR = 1.5 * 2.0**100
ROUNDER = 1.5 * 2.0**52  # adding and subtracting it rounds to an integer
HUGE_PAGE = 2**21

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes:
    """Emits LLVM vector instructions."""

    def __init__(self, builder: Any, address: Any, prime: Any, reciprocal: Any) -> None:
        self.builder = builder
        self.slots = builder.inttoptr(address, _VECTOR.as_pointer())
        self.minus_prime = builder.fneg(self.broadcast(prime))
        self.reciprocal = self.broadcast(reciprocal)

    def broadcast(self, scalar: Any) -> Any:
        first = self.builder.insert_element(_VECTOR(ir.Undefined), scalar, ir.IntType(32)(0))
        return self.builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)([0] * LANES))

    def load(self, slot: Any) -> Any:
        return self.builder.load(self.builder.gep(self.slots, [slot]), align=64)

    def store(self, slot: Any, value: Any) -> None:
        self.builder.store(value, self.builder.gep(self.slots, [slot]), align=64)

    def prefetch(self, slot: Any) -> None:
        """Only a hint: it does no harm where the word is a count and not a slot."""
        byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        function = self.builder.module.declare_intrinsic("llvm.prefetch", [byte], signature)
        start = self.builder.bitcast(self.builder.gep(self.slots, [slot]), byte)
        for offset in range(0, 8 * LANES, 64):
            self.builder.call(function, [self.builder.gep(start, [word(offset)]), word(0), word(3), word(1)])

    def fma(self, x: Any, y: Any, z: Any) -> Any:
        signature = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        function = cgutils.get_or_insert_function(self.builder.module, signature, f"llvm.fma.v{LANES}f64")
        return self.builder.call(function, [x, y, z])

    def reduce(self, x: Any) -> Any:
        """x - round(x/p) p"""
        rounder = _VECTOR([ROUNDER] * LANES)
        return self.fma(
            self.builder.fsub(self.fma(x, self.reciprocal, rounder), rounder), self.minus_prime, x
        )


@intrinsic  # type: ignore[untyped-decorator]
def _sum(_: Any, slots: Any, prime: Any, reciprocal: Any, instruction: Any) -> Any:
    """Runs the sum at this address: 4 instructions for each product, and one reduction at the end."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> None:
        lanes = _Lanes(builder, *arguments[:3])
        words = builder.inttoptr(arguments[3], ir.IntType(32).as_pointer())
        index = ir.IntType(64)

        def word(position: Any) -> Any:
            return builder.zext(builder.load(builder.gep(words, [position])), index)

        def look_ahead(position: Any) -> None:
            for k in (LOOK_AHEAD - 2, LOOK_AHEAD - 1):
                lanes.prefetch(word(builder.add(position, index(k))))

        look_ahead(index(0))
        anchor = _VECTOR([ANCHOR] * LANES)
        high = cgutils.alloca_once_value(builder, anchor)
        low = cgutils.alloca_once_value(builder, _VECTOR([0.0] * LANES))
        with cgutils.for_range(builder, word(index(0))) as loop:
            position = builder.add(builder.shl(loop.index, index(1)), index(2))
            x, y = lanes.load(word(position)), lanes.load(word(builder.add(position, index(1))))
            look_ahead(position)
            before = builder.load(high)
            after = lanes.fma(x, y, before)
            builder.store(after, high)
            builder.store(builder.fadd(builder.load(low), lanes.fma(x, y, builder.fsub(before, after))), low)
        total = builder.fadd(lanes.reduce(builder.fsub(builder.load(high), anchor)), builder.load(low))
        lanes.store(word(index(1)), lanes.reduce(total))

    return types.void(types.int64, types.float64, types.float64, types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def _multiply(_: Any, slots: Any, prime: Any, reciprocal: Any, target: Any, x: Any, y: Any) -> Any:
    """The product stays within 0.53 p, which the bound on `LONGEST_SUM` allows for."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> None:
        lanes = _Lanes(builder, *arguments[:3])
        x, y = lanes.load(arguments[4]), lanes.load(arguments[5])
        high = builder.fmul(x, y)
        lanes.store(arguments[3], builder.fadd(lanes.reduce(high), lanes.fma(x, y, builder.fneg(high))))

    return types.void(types.int64, types.float64, types.float64, *[types.int64] * 3), generate


@compiled
def _run(
    stream: NDArray[np.int32], slots: NDArray[np.float64], prime: int, failed: NDArray[np.bool_]
) -> None:
    """The last two slots are scratch."""
    base, code, modulus, reciprocal = slots.ctypes.data, stream.ctypes.data, float(prime), 1.0 / prime
    square, inverse = len(slots) - 2, len(slots) - 1
    position = 0
    while position < len(stream):
        count = stream[position]
        if count > 0:
            _sum(base, modulus, reciprocal, np.int64(code) + 4 * position)
            position += 2 + 2 * count
            continue
        # Montgomery's trick: each target first holds the product of the operands before it.
        first, position = position + 1, position + 1 - 2 * count
        for lane in range(LANES):
            slots[inverse, lane] = slots[stream[first], lane] = 1.0
        for at in range(first, position, 2):
            following = stream[at + 2] if at + 2 < position else square
            _multiply(base, modulus, reciprocal, following, stream[at], stream[at + 1])
        exponent = prime - 2
        while exponent:
            if exponent & 1:
                _multiply(base, modulus, reciprocal, inverse, inverse, square)
            _multiply(base, modulus, reciprocal, square, square, square)
            exponent >>= 1
        for lane in range(LANES):
            failed[lane] |= slots[inverse, lane] == 0
            slots[inverse, lane] = -slots[inverse, lane]
        for at in range(position - 2, first - 2, -2):
            _multiply(base, modulus, reciprocal, stream[at], stream[at], inverse)
            _multiply(base, modulus, reciprocal, inverse, inverse, stream[at + 1])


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
    values: NDArray[np.int64],
) -> None:
    """Each lane takes one run of points that differ in the last variable only; longest runs first."""
    failed_early, failed = np.zeros(LANES, np.bool_), np.zeros(LANES, np.bool_)
    for batch in range(0, len(starts), LANES):
        width = min(LANES, len(starts) - batch)
        for lane in range(LANES):
            failed_early[lane] = False
            for variable in range(len(inputs)):
                slots[inputs[variable], lane] = points[starts[batch + lane % width], variable]
        _run(early, slots, prime, failed_early)
        for step in range(lengths[batch]):
            while lengths[batch + width - 1] <= step:
                width -= 1
            for lane in range(width):
                failed[lane] = failed_early[lane]
                slots[inputs[-1], lane] = points[starts[batch + lane] + step, -1]
            _run(late, slots, prime, failed)
            for lane in range(width):
                row = starts[batch + lane] + step
                for output in range(len(outputs)):
                    value = np.int64(slots[outputs[output], lane])
                    values[row, output] = -1 if failed[lane] else value + (prime if value < 0 else 0)


def new_slots(count: int) -> NDArray[np.float64]:
    """With the kernel's scratch; aligned to cache lines, or to huge pages if there are many."""
    size = (count + 2) * LANES
    alignment = HUGE_PAGE if 8 * size > HUGE_PAGE // 8 else 64
    memory = np.empty(size + alignment // 4)  # numpy asks the system for huge pages from 4 MiB on
    offset = -memory.ctypes.data % alignment // 8
    return memory[offset : offset + size].reshape(-1, LANES)
