"""LLVM's vector instructions for `LANES` residues at once, modulo a prime below 2^48.

Residues are doubles in about [-p/2, p/2]. All arithmetic is exact: it relies on LLVM's fma, which rounds once
on every CPU (in software where there is no such instruction).
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numpy.typing import NDArray

from ibpbridge.algebra.compiled import inlined

LANES = 16
# Products are about 2^94 at most, so this many of them keep ANCHOR + sum within one binade, where doubles are
# the multiples of 2^48; what is rounded off adds up to less than 2^52.
LONGEST_SUM = 28
ANCHOR = 1.5 * 2.0**100
ROUNDER = 1.5 * 2.0**52  # adding and subtracting it rounds to an integer

_MINUS_PRIME, _RECIPROCAL, _ROUNDER, _ANCHOR = range(4)
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def balanced(residues: NDArray[np.int64], prime: int) -> NDArray[np.float64]:
    """As the lanes hold them."""
    return np.ascontiguousarray((residues % prime + prime // 2) % prime - prime // 2, np.float64)


@inlined
def set_modulus(doubles: NDArray[np.float64], place: int, prime: int) -> None:
    """Writes the four constants that `Lanes` reads. In registers they would crowd out the sums."""
    doubles[place], doubles[place + 1] = -float(prime), 1.0 / prime
    doubles[place + 2], doubles[place + 3] = ROUNDER, ANCHOR


class Lanes:
    """Emits instructions. A place counts doubles from `address`; `set_modulus` wrote at `modulus`."""

    def __init__(self, builder: Any, address: Any, modulus: Any) -> None:
        self.builder = builder
        self._doubles = builder.inttoptr(address, ir.DoubleType().as_pointer())
        self._constants = builder.gep(self._doubles, [modulus])

    def _constant(self, number: int) -> Any:
        return self.broadcast(self.builder.load(self.builder.gep(self._constants, [ir.IntType(64)(number)])))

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
        """start + the sum of x y, where x, y = factors(k) for at least one k.

        That is 4 instructions a product, and one reduction.
        """
        builder, index = self.builder, ir.IntType(64)

        def added(k: Any, before: Any, low: Any) -> tuple[Any, Any]:
            x, y = factors(k)
            after = self._fma(x, y, before)
            rest = self._fma(x, y, builder.fsub(before, after))
            return after, rest if low is None else builder.fadd(low, rest)

        high, low = (
            cgutils.alloca_once_value(builder, x) for x in added(index(0), self._constant(_ANCHOR), start)
        )
        with cgutils.for_range(builder, count, index(1)) as loop:
            for value, place in zip(
                added(loop.index, builder.load(high), builder.load(low)), (high, low), strict=True
            ):
                builder.store(value, place)
        total = self._reduce(builder.fsub(builder.load(high), _VECTOR([ANCHOR] * LANES)))
        return self._reduce(builder.fadd(total, builder.load(low)))

    def _fma(self, x: Any, y: Any, z: Any) -> Any:
        signature = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        function = cgutils.get_or_insert_function(self.builder.module, signature, f"llvm.fma.v{LANES}f64")
        return self.builder.call(function, [x, y, z])

    def _reduce(self, x: Any) -> Any:
        """x - round(x/p) p"""
        rounder = self._constant(_ROUNDER)
        quotient = self.builder.fsub(self._fma(x, self._constant(_RECIPROCAL), rounder), rounder)
        return self._fma(quotient, self._constant(_MINUS_PRIME), x)
