"""The inner loops, modulo a prime below 2^48. Importing this module compiles or loads all of them."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.compiled import compiled, inlined
from ibpbridge.algebra.residues import normal, remainder, times
from ibpbridge.interpolation.terms import WORD, Terms

Residues: TypeAlias = NDArray[np.int64]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_COLUMNS = 64
_HALF = 2**24 - 1
_SUMMED_AT_ONCE = 16  # pairs of 48-bit products stay below 2^53


def _kernel(signature: str) -> Callable[[_Function], _Function]:
    """V, M and T stand for contiguous int64 arrays of one, two and three dimensions."""
    for letter, array in (("V", "i8[::1]"), ("M", "i8[:,::1]"), ("T", "i8[:,:,::1]")):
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


@_kernel("void(V, V, i8)")
def _multiply(values: Residues, factors: Residues, prime: int) -> None:
    reciprocal = 1.0 / prime
    for i in range(len(values)):
        values[i] = times(values[i], factors[i], prime, reciprocal)


def multiply(a: Any, b: Any, prime: int) -> Residues:
    """Elementwise, with broadcasting."""
    shape = np.broadcast_shapes(np.shape(a), np.shape(b))
    product, factors = np.empty(shape, np.int64), np.empty(shape, np.int64)
    product[...], factors[...] = a, b
    _multiply(product.ravel(), factors.ravel(), prime)
    return product


@_kernel("i8(V, V, i8)")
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


@_kernel("void(i4[:,::1], M, M, M, V, V, i8)")
def _evaluate(
    exponents: NDArray[np.int32],
    words: Residues,
    points: Residues,
    powers: Residues,
    collapsed: Residues,
    values: Residues,
    prime: int,
) -> None:
    reciprocal, last, base = 1.0 / prime, points.shape[1] - 1, WORD % prime
    for i in range(len(points)):
        moved = i == 0
        for v in range(last):
            moved = moved or points[i, v] != points[i - 1, v]
        if moved:  # collapse to a polynomial in the last variable
            for v in range(last):
                for k in range(1, powers.shape[1]):
                    powers[v, k] = times(powers[v, k - 1], points[i, v], prime, reciprocal)
            for k in range(len(collapsed)):
                collapsed[k] = 0
            monomial = np.int64(1)
            for term in range(len(words)):
                fresh = term == 0
                for v in range(last):
                    fresh = fresh or exponents[term, v] != exponents[term - 1, v]
                if fresh:
                    monomial = np.int64(1)
                    for v in range(last):
                        monomial = times(monomial, powers[v, exponents[term, v]], prime, reciprocal)
                number = np.int64(0)
                for j in range(words.shape[1] - 1, -1, -1):
                    number = (times(number, base, prime, reciprocal) + words[term, j]) % prime
                k = exponents[term, last]
                collapsed[k] = normal(collapsed[k] + times(number, monomial, prime, reciprocal), prime)
        value = np.int64(0)
        for k in range(len(collapsed) - 1, -1, -1):
            value = normal(times(value, points[i, last], prime, reciprocal) + collapsed[k], prime)
        values[i] = value


def evaluate(terms: Terms, points: Residues, prime: int) -> Residues:
    """The polynomial at [point, variable]. Neighbours that differ in the last variable only are cheap."""
    exponents = plain(terms.exponents, np.int32)
    powers = np.ones((points.shape[1], int(terms.exponents.max(initial=0)) + 1), np.int64)
    collapsed = np.empty(int(exponents[:, -1].max(initial=0)) + 1, np.int64)
    values = np.empty(len(points), np.int64)
    _evaluate(exponents, plain(terms.words), plain(points), powers, collapsed, values, prime)
    return values


@_kernel("void(M, M, V, M, i8)")
def _products(bases: Residues, powers: Residues, running: Residues, products: Residues, prime: int) -> None:
    reciprocal = 1.0 / prime
    for factor in range(len(bases)):
        highest = 0
        for row in range(len(powers)):
            highest = max(highest, powers[row, factor])
        for k in range(1, highest + 1):
            for i in range(len(running)):
                running[i] = times(running[i] if k > 1 else 1, bases[factor, i], prime, reciprocal)
            for row in range(len(powers)):
                if powers[row, factor] == k:
                    for i in range(len(running)):
                        products[row, i] = times(products[row, i], running[i], prime, reciprocal)


def power_products(bases: Residues, powers: NDArray[Any], prime: int) -> Residues:
    """[row, point] = the product over f of bases[f, point]^powers[row, f], with 1/0 taken as 0."""
    products = np.ones((len(powers), bases.shape[1]), np.int64)
    running = np.empty(bases.shape[1], np.int64)
    _products(plain(bases), plain(powers), running, products, prime)
    if (inverted := (powers < 0).any(axis=0)).any():
        inverses = plain(invert(bases[inverted], prime))
        _products(inverses, plain(-powers[:, inverted]), running, products, prime)
    return products


@_kernel("void(M, b1[::1], V, i2[:,::1], M, M, M, V, V, V, i8)")
def scatter(
    values: Residues,
    cleared: NDArray[np.bool_],
    starts: Residues,
    lengths: NDArray[np.int16],
    heads: Residues,
    tails: Residues,
    mixed: Residues,
    mixed_rows: Residues,
    cursors: Residues,
    target: Residues,
    prime: int,
) -> None:
    """Appends to each output, at its cursor in `target`, the first lengths[output, run] points of each run.

    Point j of a run is row starts[run] + j of `values`. Unless it is `cleared` already, it is multiplied by
    heads[output, run], by tails[output, j] and, where that row is not -1, by mixed[mixed_rows[output]].
    """
    reciprocal = 1.0 / prime
    for run in range(len(starts)):
        for output in range(len(lengths)):
            for j in range(lengths[output, run]):
                point = starts[run] + j
                value = values[point, output]
                if not cleared[point]:
                    factor = times(heads[output, run], tails[output, j], prime, reciprocal)
                    if mixed_rows[output] >= 0:
                        factor = times(factor, mixed[mixed_rows[output], point], prime, reciprocal)
                    value = times(value, factor, prime, reciprocal)
                target[cursors[output] + j] = value
            cursors[output] += lengths[output, run]


@inlined
def _transform(
    values: Residues,
    matrix: Residues,
    upper: bool,
    places: Residues,
    halves: NDArray[np.float64],
    sizes: Residues,
    count: int,
    prime: int,
) -> None:
    """Multiplies the first `count` gathered columns by the matrix, and puts the results in their places.

    With x = 2^24 x1 + x0, m x is m' x1 + m x0 for m' = 2^24 m. Split m and m' likewise, and each product has
    48 bits, so that doubles hold the sums exactly and the loop over the columns is vectorised.
    """
    reciprocal, tallest, sums = 1.0 / prime, 0, len(halves) - 1
    for c in range(count):
        tallest = max(tallest, sizes[c])
    for i in range(tallest):
        start, stop = (i, tallest) if upper else (0, i + 1)
        for c in range(2 * _COLUMNS):
            halves[sums, c] = 0.0
        while start < stop:
            for k in range(start, min(stop, start + _SUMMED_AT_ONCE)):
                entry = matrix[i, k]
                shifted = times(entry, 2**24, prime, reciprocal)
                m1, m0 = float(entry >> 24), float(entry & _HALF)
                n1, n0 = float(shifted >> 24), float(shifted & _HALF)
                for c in range(_COLUMNS):
                    x1, x0 = halves[k, c], halves[k, _COLUMNS + c]
                    halves[sums, c] += n1 * x1 + m1 * x0
                    halves[sums, _COLUMNS + c] += n0 * x1 + m0 * x0
            start += _SUMMED_AT_ONCE
            for c in range(count):
                if i < sizes[c]:
                    high, low = halves[sums, c], halves[sums, _COLUMNS + c]
                    wrapped = (np.uint64(np.int64(high)) << np.uint64(24)) + np.uint64(np.int64(low))
                    total = normal(remainder(wrapped, high * 2.0**24 + low, prime, reciprocal), prime)
                    if start < stop:
                        halves[sums, c], halves[sums, _COLUMNS + c] = total >> 24, total & _HALF
                    else:
                        values[np.uint64(places[i, c])] = total
    for k in range(tallest):
        for c in range(2 * _COLUMNS):
            halves[k, c] = 0.0


@_kernel("void(V, V, V, V, V, M, b1, M, f8[:,::1], V, i8)")
def _sweep(
    values: Residues,
    offsets: Residues,
    lengths: Residues,
    order: Residues,
    edges: Residues,
    matrix: Residues,
    upper: bool,
    places: Residues,
    halves: NDArray[np.float64],
    sizes: Residues,
    prime: int,
) -> None:
    count, along = 0, len(order) == 0
    for fibre in range(len(offsets) if along else len(edges) - 1):
        first = 0 if along else edges[fibre]
        size = lengths[fibre] if along else edges[fibre + 1] - first
        for j in range(1 if along else lengths[order[first]]):
            while not along and lengths[order[first + size - 1]] <= j:
                size -= 1
            if size < 2:
                break
            for k in range(size):
                place = offsets[fibre] + k if along else offsets[np.uint64(order[np.uint64(first + k)])] + j
                value, c = values[np.uint64(place)], np.uint64(count)
                places[k, c], halves[k, c], halves[k, c + np.uint64(_COLUMNS)] = (
                    place,
                    value >> 24,
                    value & _HALF,
                )
            sizes[count] = size
            count += 1
            if count == _COLUMNS:
                _transform(values, matrix, upper, places, halves, sizes, count, prime)
                count = 0
    _transform(values, matrix, upper, places, halves, sizes, count, prime)


def sweep(
    values: Residues,
    offsets: Residues,
    lengths: Residues,
    fibres: tuple[Residues, Residues] | None,
    matrix: Residues,
    upper: bool,
    prime: int,
) -> None:
    """In place, applies the leading part of a triangular matrix along one variable of a downward-closed grid.

    The matrix starts with a 1. Run r is values[offsets[r]:][:lengths[r]]. Without `fibres` the matrix acts on
    each run. With (order, edges), fibre f is the runs order[edges[f]:edges[f + 1]], whose lengths never rise,
    and the matrix acts on their j-th values for each j.
    """
    order, edges = fibres or (lengths[:0], lengths[:0])
    places, sizes = np.empty((len(matrix), _COLUMNS), np.int64), np.empty(_COLUMNS, np.int64)
    halves = np.zeros((len(matrix) + 1, 2 * _COLUMNS))
    _sweep(values, offsets, lengths, order, edges, matrix, upper, places, halves, sizes, prime)


@_kernel("void(M, V, V, V, V, V, M)")
def _decimal_words(
    residues: Residues,
    primes: Residues,
    multipliers: Residues,
    inverses: Residues,
    digits: Residues,
    limbs: Residues,
    words: Residues,
) -> None:
    for term in range(residues.shape[1]):
        sign = 1
        for i in range(len(primes)):  # Garner's mixed radix, with digits between -p/2 and p/2
            prime = primes[i]
            reciprocal, lower = 1.0 / prime, np.int64(0)
            for j in range(i - 1, -1, -1):
                lower = (times(lower, primes[j], prime, reciprocal) + digits[j]) % prime
            digit = normal(times(residues[i, term], multipliers[i], prime, reciprocal) - lower, prime)
            digit = times(digit, inverses[i], prime, reciprocal)
            digits[i] = digit - prime if 2 * digit > prime else digit
            if digits[i]:
                sign = 1 if digits[i] > 0 else -1
        used = 0
        for i in range(len(primes) - 1, -1, -1):  # Horner in base 10^4, where limb * prime fits
            carry, j = sign * digits[i], 0
            while j < used or carry:
                if j < used:
                    carry += limbs[j] * primes[i]
                limbs[j] = carry % 10**4
                carry //= 10**4
                j += 1
            used = j
        for j in range(used - 1, -1, -1):
            words[term, j // 4] = words[term, j // 4] * 10**4 + sign * limbs[j]


def decimal_words(residues: Residues, primes: list[int], multiplier: int) -> Residues:
    """The least integers that are multiplier * residues[prime, term], as `Terms.words`."""
    if len(primes) == 1:
        values = multiply(residues[0], multiplier % primes[0], primes[0])
        return (values - primes[0] * (2 * values > primes[0]))[:, None]
    product, inverses = 1, []
    for prime in primes:
        inverses.append(pow(product, -1, prime))
        product *= prime
    count = len(primes)  # 2^48 < WORD
    words = np.zeros((residues.shape[1], count), np.int64)
    constants = np.array([primes, [multiplier % prime for prime in primes], inverses], np.int64)
    scratch = np.empty(count, np.int64), np.empty(4 * count, np.int64)
    _decimal_words(plain(residues), constants[0], constants[1], constants[2], *scratch, words)
    while count > 1 and not words[:, count - 1].any():
        count -= 1
    return np.ascontiguousarray(words[:, :count])
