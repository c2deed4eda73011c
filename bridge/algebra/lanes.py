"""LLVM's vector instructions for `LANES` residues at once, modulo a prime below 2^48.

Residues are doubles in about [-p/2, p/2]. All arithmetic is exact: it relies on LLVM's fma, which rounds once
on every CPU (in software where there is no such instruction).
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numpy.typing import NDArray

LANES = 16
# Products are about 2^94 at most, so this many of them keep ANCHOR + sum within one binade, where doubles are
# the multiples of 2^48; what is rounded off adds up to less than 2^52.
LONGEST_SUM = 28
ANCHOR = 1.5 * 2.0**100
ROUNDER = 1.5 * 2.0**52  # adding and subtracting it rounds to an integer

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def balanced(residues: NDArray[np.int64], prime: int) -> NDArray[np.float64]:
    """As the lanes hold them."""
    return np.ascontiguousarray((residues % prime + prime // 2) % prime - prime // 2, np.float64)


class Lanes:
    """Emits instructions. A place counts doubles from `address`."""

    def __init__(self, builder: Any, address: Any, prime: Any, reciprocal: Any) -> None:
        self.builder = builder
        self._doubles = builder.inttoptr(address, ir.DoubleType().as_pointer())
        self._minus_prime = builder.fneg(self.broadcast(prime))
        self._reciprocal = self.broadcast(reciprocal)

    def broadcast(self, scalar: Any) -> Any:
        first = self.builder.insert_element(_VECTOR(ir.Undefined), scalar, ir.IntType(32)(0))
        return self.builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)([0] * LANES))

    def _pointer(self, place: Any, kind: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(self._doubles, [place]), kind.as_pointer())

    def load(self, place: Any) -> Any:
        return self.builder.load(self._pointer(place, _VECTOR), align=8)

    def store(self, place: Any, value: Any) -> None:
        self.builder.store(value, self._pointer(place, _VECTOR), align=8)

    def prefetch(self, place: Any) -> None:
        """Only a hint, so any number will do."""
        start, word = self._pointer(place, ir.IntType(8)), ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [start.type, word, word, word])
        function = self.builder.module.declare_intrinsic("llvm.prefetch", [start.type], signature)
        for offset in range(0, 8 * LANES, 64):
            self.builder.call(function, [self.builder.gep(start, [word(offset)]), word(0), word(3), word(1)])

    def product(self, x: Any, y: Any) -> Any:
        """It stays within 0.53 p, which the bound on `LONGEST_SUM` allows for."""
        high = self.builder.fmul(x, y)
        return self.builder.fadd(self._reduce(high), self._fma(x, y, self.builder.fneg(high)))

    def sum_of_products(self, count: Any, factors: Any, start: Any = None) -> Any:
        """start + the sum of x y, where x, y = factors(k): 4 instructions a product, and one reduction."""
        builder, anchor = self.builder, _VECTOR([ANCHOR] * LANES)
        high = cgutils.alloca_once_value(builder, anchor)
        low = cgutils.alloca_once_value(builder, _VECTOR([0.0] * LANES) if start is None else start)
        with cgutils.for_range(builder, count) as loop:
            x, y = factors(loop.index)
            before = builder.load(high)
            after = self._fma(x, y, before)
            builder.store(after, high)
            builder.store(builder.fadd(builder.load(low), self._fma(x, y, builder.fsub(before, after))), low)
        total = builder.fadd(self._reduce(builder.fsub(builder.load(high), anchor)), builder.load(low))
        return self._reduce(total)

    def _fma(self, x: Any, y: Any, z: Any) -> Any:
        signature = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        function = cgutils.get_or_insert_function(self.builder.module, signature, f"llvm.fma.v{LANES}f64")
        return self.builder.call(function, [x, y, z])

    def _reduce(self, x: Any) -> Any:
        """x - round(x/p) p"""
        rounder = _VECTOR([ROUNDER] * LANES)
        quotient = self.builder.fsub(self._fma(x, self._reciprocal, rounder), rounder)
        return self._fma(quotient, self._minus_prime, x)
