"""The inner loops, modulo a prime below 2^48. Importing this module compiles or loads all of them."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from ibpbridge.algebra.compiled import compiled, inlined, unsigned, widened
from ibpbridge.algebra.lanes import LANES, LONGEST_SUM, Lanes, set_modulus
from ibpbridge.algebra.residues import normal, remainder, times
from ibpbridge.interpolation.terms import WORD, Terms

Residues: TypeAlias = NDArray[np.int64]
Doubles: TypeAlias = NDArray[np.float64]
Shorts: TypeAlias = NDArray[np.int16]

NEIGHBOURS = 32
_Function = TypeVar("_Function", bound=Callable[..., Any])
_SUMMED_AT_ONCE = LONGEST_SUM // 2  # only the matrix is balanced, so products are twice as large


def kernel(signature: str) -> Callable[[_Function], _Function]:
    """Compiles at once. V and M stand for contiguous int64 arrays of one and two dimensions."""
    for letter, array in (("V", "i8[::1]"), ("M", "i8[:,::1]")):
        signature = signature.replace(letter, array)

    def decorate(function: _Function) -> _Function:
        dispatcher: Any = compiled(function)
        dispatcher.compile(signature)
        dispatcher.disable_compile()
        return cast(_Function, dispatcher)

    return decorate


def plain(array: Any, dtype: Any = np.int64) -> NDArray[Any]:
    """As the signatures want it: contiguous and writable."""
    result: NDArray[Any] = np.ascontiguousarray(array, dtype)
    return result if result.flags.writeable else result.copy()


@kernel("void(M, M, i8)")
def scale(values: Residues, factors: Residues, prime: int) -> None:
    """In place, times the rows of `factors` in turn."""
    reciprocal = 1.0 / prime
    for i in range(len(values)):
        row = i % len(factors)
        for j in range(values.shape[1]):
            values[i, j] = times(values[i, j], factors[unsigned(row), j], prime, reciprocal)


def multiply(a: Any, b: Any, prime: int) -> Residues:
    """Elementwise, with broadcasting."""
    shape = np.broadcast(a, b).shape
    product, factors = np.empty(shape, np.int64), np.empty(shape, np.int64)
    product[...], factors[...] = a, b
    scale(product.reshape(1, -1), factors.reshape(1, -1), prime)
    return product


@kernel("i8(V, V, i8)")
def _running_products(values: Residues, products: Residues, prime: int) -> int:
    reciprocal, total = 1.0 / prime, np.int64(1)
    for i in range(len(values)):
        products[i] = total
        total = times(total, values[i], prime, reciprocal)
    return int(total)


def invert(values: Residues, prime: int) -> Residues:
    """Elementwise, with one modular inversion in all: 1/x_i = (all before) (all after) / (all). 0 stays 0."""
    units = np.where(values == 0, 1, values).ravel()
    before, after = np.empty_like(units), np.empty_like(units)
    total = _running_products(units, before, prime)
    _running_products(units[::-1].copy(), after, prime)
    inverses = multiply(multiply(before, after[::-1], prime), pow(total, -1, prime), prime)
    return np.where(values == 0, 0, inverses.reshape(values.shape))


@kernel("void(i8[:,:,::1], M, V, b1[::1], i8)")
def _solve(
    matrices: Residues, values: Residues, edges: Residues, regular: NDArray[np.bool_], prime: int
) -> None:
    reciprocal, size = 1.0 / prime, len(values)
    for system in range(len(matrices)):
        matrix, first, stop = matrices[system], unsigned(edges[system]), unsigned(edges[system + 1])
        for k in range(size):
            inverse, square, exponent = np.int64(1), matrix[k, k], prime - 2
            while exponent:
                inverse = times(inverse, square if exponent & 1 else 1, prime, reciprocal)
                square, exponent = times(square, square, prime, reciprocal), exponent >> 1
            regular[system] &= inverse != 0
            for i in range(k, k + size):  # the pivot's own row first
                row = i % size
                factor, kept = (inverse, 0) if row == k else (prime - matrix[row, k], 1)
                for j in range(unsigned(k + 1), unsigned(size)):
                    product = times(factor, matrix[k, j], prime, reciprocal)
                    matrix[row, j] = normal(kept * matrix[row, j] + product, prime)
                for j in range(first, stop):
                    product = times(factor, values[k, j], prime, reciprocal)
                    values[row, j] = normal(kept * values[row, j] + product, prime)


def solve_systems(matrices: Residues, values: Residues, edges: Residues, prime: int) -> NDArray[np.bool_]:
    """In place, matrix s for the columns from edges[s] to edges[s + 1]. Tells where no pivot vanished."""
    regular = np.ones(len(matrices), bool)
    _solve(matrices, values, edges, regular, prime)
    return regular


@inlined
def _horner(total: Any, x: Any, addend: Any, prime: int, reciprocal: float) -> Any:
    """total x + addend, where the addend is not negative."""
    wrapped = np.uint64(total) * np.uint64(x) + np.uint64(addend)
    return normal(remainder(wrapped, float(total) * float(x) + float(addend), prime, reciprocal), prime)


@kernel("void(i4[:,::1], M, V, M, V, M, V, M, i8)")
def _evaluate(
    exponents: NDArray[np.int32],
    words: Residues,
    ends: Residues,
    points: Residues,
    runs: Residues,
    powers: Residues,
    collapsed: Residues,
    values: Residues,
    prime: int,
) -> None:
    reciprocal, last = 1.0 / prime, points.shape[1] - 1
    base, offset = WORD % prime, (WORD // prime + 1) * prime
    for run in range(len(runs) - 1):
        for v in range(last):
            for k in range(1, powers.shape[1]):
                powers[v, k] = times(powers[v, k - 1], points[runs[run], v], prime, reciprocal)
        for polynomial in range(len(ends) - 1):
            monomial, size = np.int64(1), 0
            for at in range(ends[polynomial], ends[polynomial + 1]):  # to a polynomial in the last variable
                term, fresh = unsigned(at), at == ends[polynomial]
                for v in range(last):
                    fresh |= exponents[term, v] != exponents[at - 1, v]
                if fresh:
                    monomial = np.int64(1)
                    for v in range(last):
                        monomial = times(monomial, powers[v, exponents[term, v]], prime, reciprocal)
                number, k = np.int64(0), exponents[term, last]
                for j in range(words.shape[1] - 1, -1, -1):
                    number = _horner(number, base, words[term, j] + offset, prime, reciprocal)
                collapsed[k] = _horner(number, monomial, collapsed[k], prime, reciprocal)
                size = max(size, k + 1)
            for i in range(runs[run], runs[run + 1]):
                value = np.int64(0)
                for k in range(size - 1, -1, -1):
                    value = _horner(value, points[i, last], collapsed[k], prime, reciprocal)
                values[i, polynomial] = value
            for k in range(size):
                collapsed[k] = 0


def evaluate(terms: Terms, ends: Any, points: Residues, prime: int) -> Residues:
    """[point, polynomial], for those that end at these terms. A run in the last variable is cheap."""
    exponents, size = plain(terms.exponents, np.int32), int(terms.exponents.max(initial=0)) + 1
    runs = np.flatnonzero(np.append((np.diff(points[:, :-1], axis=0, prepend=-1) != 0).any(axis=1), True))
    scratch = np.ones((points.shape[1], size), np.int64), np.zeros(size, np.int64)
    values = np.empty((len(points), len(ends)), np.int64)
    given = plain(terms.words), plain(np.append(0, ends)), plain(points), np.union1d(0, runs)
    _evaluate(exponents, *given, *scratch, values, prime)
    return values


@inlined
def _room(degrees: Shorts, run: int, bounds: Shorts, output: int, masks: Shorts) -> Any:
    room = np.int16(2**15 - 1)
    for subset in range(len(masks)):
        left = bounds[unsigned(output), subset] - degrees[unsigned(run), subset]
        room = min(room, np.int16(left | masks[subset]))
    return room


@kernel("UniTuple(i8, 2)(i2[:,::1], i2[:,::1], i2[:,::1], i2[::1], i8, V, M)")
def find_cells(
    degrees: Shorts, least: Shorts, bounds: Shorts, masks: Shorts, block: int, some: Residues, found: Residues
) -> tuple[int, int]:
    """Lists (run, output, room) wherever room, the least of (bounds - degrees) | masks, is not negative.

    `least` bounds the degrees of each block of `NEIGHBOURS` runs from below. It goes from `block` on until
    `found` may run out, and returns the next block and how many it found.
    """
    count = 0
    while block < len(least):
        first, stop, possible = block * NEIGHBOURS, min(len(degrees), (block + 1) * NEIGHBOURS), 0
        if count + (stop - first) * len(bounds) > found.shape[1]:
            break
        for output in range(len(bounds)):
            some[unsigned(possible)] = output
            possible += _room(least, block, bounds, output, masks) >= 0
        for run in range(first, stop):
            for k in range(possible):
                room, at = _room(degrees, run, bounds, some[k], masks), unsigned(count)
                found[0, at], found[1, at], found[2, at] = run, some[k], room
                count += room >= 0
        block += 1
    return block, count


@intrinsic  # type: ignore[untyped-decorator]
def _add_rows(
    _: Any,
    rows: Any,
    modulus: Any,
    target: Any,
    start: Any,
    first: Any,
    count: Any,
    factors: Any,
) -> Any:
    """Row `target` becomes row `start`, plus multiples of `count` rows from `first` on."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> None:
        lanes, width = Lanes(builder, *arguments[:2]), ir.IntType(64)(LANES)
        target, start, first, count = arguments[2:6]
        numbers = builder.inttoptr(arguments[6], ir.DoubleType().as_pointer())

        def factors(k: Any) -> tuple[Any, Any]:
            number = lanes.broadcast(builder.load(builder.gep(numbers, [k])))
            return number, lanes.load(builder.mul(builder.add(first, k), width))

        total = lanes.sum_of_products(count, factors, lanes.load(builder.mul(start, width)))
        lanes.store(builder.mul(target, width), total)

    return types.void(*[types.int64] * 7), generate


@inlined
def _transform(matrix: Doubles, spans: Residues, height: int, width: int, rows: Doubles, prime: int) -> None:
    """The matrix's leading part times the first `rows`, into those that follow. Then come scratch and 0.

    Row i of the matrix is 0 outside the columns from spans[i, 0] to spans[i, 1], which are at least one.
    """
    modulus, columns = (len(rows) - 2) * LANES, matrix.shape[1]
    set_modulus(rows[-2], widened(0), prime)
    for i in range(height):
        start, stop = len(rows) - 1, min(spans[i, 1], width)
        for first in range(spans[i, 0], stop, _SUMMED_AT_ONCE):
            count, factors = (
                min(_SUMMED_AT_ONCE, stop - first),
                matrix.ctypes.data + 8 * (i * columns + first),
            )
            _add_rows(rows.ctypes.data, modulus, columns + i, start, first, count, np.int64(factors))
            start = columns + i


class Matrix:
    """A matrix modulo a prime, to multiply many columns by."""

    def __init__(self, entries: Residues, prime: int) -> None:
        present = entries != 0
        spans = np.column_stack([present.argmax(axis=1), entries.shape[1] - present[:, ::-1].argmax(axis=1)])
        self.prime, self._parts = prime, ((entries - prime * (2 * entries > prime)).astype(float, "C"), spans)
        self._rows = np.zeros((sum(entries.shape) + 2, LANES))

    def times(self, values: Residues) -> Residues:
        result = np.empty((len(self._parts[0]), values.shape[1]), np.int64)
        _product(*self._parts, plain(values), np.zeros_like(self._rows), result, self.prime)
        return result

    def sweep(
        self, values: Residues, offsets: Residues, lengths: Residues, fibres: tuple[Residues, Residues] | None
    ) -> None:
        """In place, applies its leading part along one variable of a downward-closed grid.

        It is triangular and starts with a 1. Run r is values[offsets[r]:][:lengths[r]]. Without `fibres` it
        acts on each run. With (order, edges), fibre f is the runs order[edges[f]:edges[f + 1]], whose lengths
        never rise, and it acts on their j-th values for each j.
        """
        order, edges = fibres or (lengths[:0], lengths[:0])
        scratch = np.zeros_like(self._rows), np.zeros((LANES, len(self._parts[0]) + 1), np.int64)
        _sweep(*self._parts, values, offsets, lengths, order, edges, *scratch, self.prime)


@kernel("void(f8[:,::1], M, M, f8[:,::1], M, i8)")
def _product(
    matrix: Doubles, spans: Residues, values: Residues, rows: Doubles, result: Residues, prime: int
) -> None:
    for first in range(0, values.shape[1], LANES):
        count = min(LANES, values.shape[1] - first)
        for k in range(len(values)):
            for lane in range(count):
                rows[k, lane] = values[k, unsigned(first + lane)]
        _transform(matrix, spans, len(result), len(values), rows, prime)
        for i in range(len(result)):
            for lane in range(count):
                value = np.int64(rows[unsigned(matrix.shape[1] + i), lane])
                result[i, unsigned(first + lane)] = value + (value >> 63 & prime)


@inlined
def _flush(
    matrix: Doubles, spans: Residues, values: Residues, rows: Doubles, places: Residues, prime: int
) -> None:
    """Each lane has a column from places[lane, :size], with the size at the end of that row."""
    tallest = widened(0)
    for lane in range(LANES):
        tallest = max(tallest, places[lane, -1])
    _transform(matrix, spans, tallest, tallest, rows, prime)
    for lane in range(LANES):
        for k in range(places[lane, -1]):
            value, rows[k, lane] = np.int64(rows[unsigned(len(matrix) + k), lane]), 0.0
            values[unsigned(places[lane, k])] = value + (value >> 63 & prime)
        places[lane, -1] = 0


@kernel("void(f8[:,::1], M, V, V, V, V, V, f8[:,::1], M, i8)")
def _sweep(
    matrix: Doubles,
    spans: Residues,
    values: Residues,
    offsets: Residues,
    lengths: Residues,
    order: Residues,
    edges: Residues,
    rows: Doubles,
    places: Residues,
    prime: int,
) -> None:
    lane, along = 0, len(order) == 0
    for fibre in range(len(offsets) if along else len(edges) - 1):
        first = 0 if along else edges[fibre]
        size = lengths[fibre] if along else edges[fibre + 1] - first
        for j in range(1 if along else lengths[order[first]]):
            while not along and lengths[order[first + size - 1]] <= j:
                size -= 1
            if size < 2:
                break
            for k in range(size):
                place = offsets[fibre] + k if along else offsets[unsigned(order[unsigned(first + k)])] + j
                places[unsigned(lane), k], rows[k, unsigned(lane)] = place, values[unsigned(place)]
            places[lane, -1] = size
            lane = (lane + 1) % LANES
            if not lane:
                _flush(matrix, spans, values, rows, places, prime)
    _flush(matrix, spans, values, rows, places, prime)
