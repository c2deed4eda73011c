"""A trace modulo any odd prime below 2^63, in Montgomery's arithmetic. The vector kernel stops at 2^48."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from ibpbridge.algebra.compiled import compiled, inlined
from ibpbridge.trace.program import Trace
from ibpbridge.trace.schedule import CONSTANT, INVERSE, SUM, VARIABLE

LARGEST = 2**63
_LANES = 8  # points at once, whose products overlap in the processor


@intrinsic  # type: ignore[untyped-decorator]
def _high(context: Any, x: Any, y: Any) -> Any:
    """The upper 64 bits of a product."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        return builder.trunc(builder.lshr(product, ir.Constant(wide, 64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), code


@inlined
def _times(x: Any, y: Any, prime: Any, inverse: Any) -> Any:
    """x y / 2^64, where `inverse` is that of the prime modulo 2^64. A negative difference wraps round."""
    difference = _high(x, y) - _high(x * y * inverse, prime)
    return min(difference, difference + prime)


@compiled
def _replay(
    kinds: NDArray[np.int8],
    ends: NDArray[np.int64],
    operands: NDArray[np.int32],
    values: NDArray[np.uint64],
    failed: NDArray[np.bool_],
    prime: np.uint64,
    inverse: np.uint64,
) -> None:
    for node in range(len(kinds)):
        if kinds[node] == SUM:
            values[node] = 0
            for at in range(ends[node], ends[node + 1], 2):
                x, y = operands[at], operands[at + 1]
                for lane in range(_LANES):
                    total = values[node, lane] + _times(values[x, lane], values[y, lane], prime, inverse)
                    values[node, lane] = min(total, total - prime)
        elif kinds[node] == INVERSE:
            x, exponent, started = operands[ends[node]], np.int64(prime) - 2, False
            for bit in range(62, -1, -1):
                for lane in range(_LANES):
                    power = _times(values[node, lane], values[node, lane], prime, inverse)
                    if exponent >> bit & 1:
                        power = _times(power, values[x, lane], prime, inverse) if started else values[x, lane]
                    values[node, lane] = power
                started |= bool(exponent >> bit & 1)
            for lane in range(_LANES):
                failed[lane] |= values[x, lane] == 0
                values[node, lane] = (prime - values[node, lane]) % prime


@compiled
def _scale(values: NDArray[np.uint64], factor: np.uint64, prime: np.uint64, inverse: np.uint64) -> None:
    for at in range(len(values)):
        values[at] = _times(values[at], factor, prime, inverse)


def evaluate_modulo(trace: Trace, points: NDArray[np.int64], prime: int) -> NDArray[np.int64]:
    """As `Trace.evaluate`, for points in 0..prime-1."""
    field = np.uint64(prime), np.uint64(pow(prime, -1, 2**64))

    def scaled(numbers: Any, factor: int) -> NDArray[np.uint64]:
        array = np.array(numbers, np.uint64, order="C")
        _scale(array.reshape(-1), np.uint64(factor % prime), *field)
        return array

    values = np.zeros((len(trace.kinds), _LANES), np.uint64)
    values[trace.kinds == CONSTANT] = scaled([number % prime for number in trace.constants], 2**128)[:, None]
    inputs, variables = scaled(points, 2**128), np.flatnonzero(trace.kinds == VARIABLE)
    found = np.empty((len(points), trace.outputs), np.int64)
    for start in range(0, len(points), _LANES):
        some, failed = inputs[start : start + _LANES], np.zeros(_LANES, np.bool_)
        values[variables, : len(some)] = some.T
        _replay(trace.kinds, trace.ends, trace.operands, values, failed, *field)
        found[start : start + _LANES] = scaled(values[trace.results, : len(some)].T, 1)
        found[start + np.flatnonzero(failed[: len(some)])] = -1
    return found
