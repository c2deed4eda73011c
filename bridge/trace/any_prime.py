"""A trace modulo any odd prime below 2^63, on `LANES` points at once. The faster `kernel` stops at 2^48.

It runs the same code in Montgomery's arithmetic: a slot holds x 2^96. Vector instructions multiply only 32
bits by 32, so products are added up in digits of that length, and each sum is reduced once.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from ibpbridge.algebra.compiled import compiled, widened
from ibpbridge.algebra.lanes import LANES
from ibpbridge.trace.program import Trace

_RADIX = 2**96
_INDEX = ir.IntType(64)
_VECTOR = ir.VectorType(_INDEX, LANES)
# The slots after the code's begin with the prime and its negative inverse modulo 2^32.
_ONE, _INWARD, _OUTWARD, _SQUARE, _POWER, _RESULTS = range(2, 8)


def _store_sum(builder: Any, address: Any, field: Any, target: Any, count: Any, places: Any) -> None:
    """The sum of x y / 2^96, where the places of x and y are places(k). `field` is the prime's."""
    add, times, words = builder.add, builder.mul, builder.inttoptr(address, _INDEX.as_pointer())

    def pointer(place: Any) -> Any:
        return builder.bitcast(builder.gep(words, [place]), _VECTOR.as_pointer())

    def halves(x: Any) -> tuple[Any, Any]:
        return builder.and_(x, _VECTOR([2**32 - 1] * LANES)), builder.lshr(x, _VECTOR([32] * LANES))

    digits = [cgutils.alloca_once_value(builder, _VECTOR([0] * LANES)) for _ in range(4)]
    with cgutils.for_range(builder, count) as loop:
        (a, b), (c, d) = (halves(builder.load(pointer(place), align=8)) for place in places(loop.index))
        for k, product in enumerate([times(a, c), add(times(a, d), times(b, c)), times(b, d)]):
            for digit, half in zip(digits[k:], halves(product), strict=False):
                builder.store(add(builder.load(digit), half), digit)
    prime, inverse = (builder.load(pointer(add(field, _INDEX(k * LANES))), align=8) for k in range(2))
    total, *rest = map(builder.load, digits)
    for digit in rest:  # a multiple of the prime clears the lowest digit
        (low, high), (bottom, top) = halves(total), halves(prime)
        multiple = halves(times(low, halves(inverse)[0]))[0]
        carry = halves(add(times(multiple, bottom), low))[1]
        total = add(add(digit, high), add(carry, times(multiple, top)))
    less = builder.sub(total, prime)
    builder.store(
        builder.select(builder.icmp_unsigned("<", less, total), less, total), pointer(target), align=8
    )


@intrinsic  # type: ignore[untyped-decorator]
def _sum(_: Any, slots: Any, field: Any, instruction: Any) -> Any:
    """Runs the sum at this address."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> None:
        words = builder.inttoptr(arguments[2], ir.ArrayType(ir.IntType(32), 2).as_pointer())

        def pair(number: Any) -> list[Any]:
            return [
                builder.zext(builder.load(builder.gep(words, [number, _INDEX(k)])), _INDEX) for k in (0, 1)
            ]

        count, target = pair(_INDEX(0))
        _store_sum(
            builder, arguments[0], arguments[1], target, count, lambda k: pair(builder.add(k, _INDEX(1)))
        )

    return types.void(*[types.int64] * 3), generate


@compiled
def _multiply(
    slots: NDArray[np.int64], field: int, code: NDArray[np.int32], target: int, x: int, y: int
) -> None:
    code[0], code[1], code[2], code[3] = 1, target, x, y
    _sum(slots.ctypes.data, field, code.ctypes.data)


@compiled
def _run(stream: NDArray[np.int32], slots: NDArray[np.int64], field: int, failed: NDArray[np.bool_]) -> None:
    one, square, power = field + _ONE * LANES, field + _SQUARE * LANES, field + _POWER * LANES
    code, position, prime = np.empty(4, np.int32), 0, slots[field]
    while position < len(stream):
        if stream[position] > 0:
            _sum(slots.ctypes.data, field, np.int64(stream.ctypes.data) + 4 * position)
            position += 2 + 2 * stream[position]
            continue
        # Each target first holds the product of the operands before it, so that one power inverts them all.
        first, position = position + 2, position + 2 - 2 * stream[position]
        for lane in range(LANES):
            slots[power + lane] = slots[stream[first] + lane] = slots[one]
        for at in range(first, position, 2):
            following = widened(stream[at + 2]) if at + 2 < position else square
            _multiply(slots, field, code, following, widened(stream[at]), widened(stream[at + 1]))
        for bit in range(63):
            if prime - 2 >> bit & 1:
                _multiply(slots, field, code, power, power, square)
            _multiply(slots, field, code, square, square, square)
        for lane in range(LANES):
            failed[lane] |= slots[power + lane] == 0
            slots[power + lane] = (prime - slots[power + lane]) % prime
        for at in range(position - 2, first - 2, -2):
            _multiply(slots, field, code, widened(stream[at]), widened(stream[at]), power)
            _multiply(slots, field, code, power, power, widened(stream[at + 1]))


def evaluate_modulo(trace: Trace, points: NDArray[np.int64], prime: int) -> NDArray[np.int64]:
    """As `Trace.evaluate`, for points in 0..prime-1."""
    code, size = trace.code, trace.code.slot_count
    slots, (numbers, places) = np.zeros((size + _RESULTS + trace.outputs, LANES), np.int64), code.constants
    slots[places] = np.array([trace.constants[k] * _RADIX % prime for k in numbers.tolist()], np.int64)[
        :, None
    ]
    slots[size : size + _SQUARE].T[:] = prime, pow(-prime, -1, 2**32), _RADIX % prime, _RADIX**2 % prime, 1

    def products(targets: Any, sources: Any, factor: int) -> Any:
        return np.column_stack(np.broadcast_arrays(1, targets, sources, (size + factor) * LANES)).ravel()

    results = LANES * np.arange(size + _RESULTS, len(slots))
    parts = (
        products(code.inputs, code.inputs, _INWARD),
        code.early,
        code.late,
        products(results, code.outputs, _OUTWARD),
    )
    stream, found = np.concatenate(parts).astype(np.int32), np.empty((len(points), trace.outputs), np.int64)
    for start in range(0, len(points), LANES):
        some, failed = points[start : start + LANES], np.zeros(LANES, np.bool_)
        slots[code.inputs // LANES] = 0
        slots[code.inputs // LANES, : len(some)] = some.T
        _run(stream, slots.reshape(-1), size * LANES, failed)
        found[start : start + LANES] = slots[size + _RESULTS :, : len(some)].T
        found[start + np.flatnonzero(failed[: len(some)])] = -1
    return found
