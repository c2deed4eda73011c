"""The second method's inner loops: numbering integrals, writing identities, and elimination.

Products are Montgomery's, a b / 2^64. Scaling an equation changes nothing, so no residue is ever converted:
only the stored rules carry the factor 2^64. For a prime that does not fit a word, `for_prime` gives the same
loops uncompiled, on Python's integers, where the product is the plain one.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, overload
from numpy.typing import NDArray

from ibpbridge.algebra.compiled import compiled

Integers: TypeAlias = NDArray[np.int64]
Columns: TypeAlias = NDArray[np.int32]
Indices: TypeAlias = NDArray[np.int16]
Residues: TypeAlias = NDArray[Any]  # of `residue_type`

_Function = TypeVar("_Function", bound=Callable[..., Any])
_GOLDEN = 0x1E3779B97F4A7C15  # an odd multiplier that mixes bits


def residue_type(prime: int) -> Any:
    """Machine integers where the compiled loops can take the prime, and else Python's."""
    return np.int64 if 2 < prime < 2**63 else object


def for_prime(kernel: _Function, prime: int) -> tuple[_Function, int]:
    """The kernel, and the `inverse` that it takes: 1/prime modulo 2^64, as a signed word."""
    if residue_type(prime) is object:
        return cast(_Function, cast(Any, kernel).py_func), 0
    return kernel, (pow(prime, -1, 2**64) + 2**63) % 2**64 - 2**63


def _times(a: Any, b: Any, prime: int, inverse: int) -> Any:
    return a * b % prime


def _high_word(_: Any, a: Any, b: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, factors: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(factor, wide) for factor in factors))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return a(a, b), generate


_high: Any = intrinsic(_high_word)


def _montgomery(a, b, prime, inverse):  # type: ignore[no-untyped-def]  # numba compares the signatures
    def times(a, b, prime, inverse):  # type: ignore[no-untyped-def]
        value = _high(a, b) - _high(a * b * inverse, prime)
        return value + (value >> 63 & prime)

    return times


overload(_times)(_montgomery)


@compiled
def number_integrals(
    seeds: Indices,
    shifts: Indices,
    sectors: Integers,
    places: Columns,
    found: Indices,
    table: Columns,
    count: int,
) -> int:
    """places[s * len(shifts) + t] = the row of `found` that is seed s plus shift t, or -1 where that is zero.

    `sectors` are the non-zero ones, ascending. `table` hashes the first `count` rows of `found`; its length
    is a power of two above len(found). Returns the new count, or -1 if `found` is too short.
    """
    size, mask = seeds.shape[1], len(table) - 1
    last, alive = -1, False
    for s in range(len(seeds)):
        for t in range(len(shifts)):
            if count == len(found):
                return -1
            sector, key = 0, 0
            for k in range(size):
                index = seeds[s, k] + shifts[t, k]
                found[count, k] = index
                sector |= (index > 0) << k
                key = (key + index) * _GOLDEN
            if sector != last:
                low, high = 0, len(sectors)
                while low < high:
                    middle = (low + high) // 2
                    low, high = (middle + 1, high) if sectors[middle] < sector else (low, middle)
                last, alive = sector, low < len(sectors) and sectors[low] == sector
            place, slot = -1, key >> 32 & mask
            while alive and place < 0:
                if table[slot] < 0:
                    table[slot] = count
                    count += 1
                place = table[slot]
                for k in range(size):
                    if found[place, k] != seeds[s, k] + shifts[t, k]:
                        place, slot = -1, (slot + 1) & mask
                        break
            places[s * len(shifts) + t] = place
    return count


@compiled
def write_identities(
    seeds: Indices,
    places: Columns,
    terms: Integers,
    factors: Residues,
    starts: Integers,
    columns: Columns,
    values: Residues,
    prime: int,
    inverse: int,
) -> None:
    """Fills a matrix with every identity on every seed. `places` are columns, by seed and shift.

    A term (shift, k, end) adds its factor times index k of the seed, or times 1 for k = size, to an entry.
    `end` is 1 for the last term of an entry, and 2 for the last of an identity.
    """
    size, width = seeds.shape[1], len(places) // max(1, len(seeds))
    row, used = 0, 0
    for s in range(len(seeds)):
        value = prime * 0
        for t in range(len(terms)):
            k, column = terms[t, 1], places[s * width + terms[t, 0]]
            index = int(seeds[s, k]) if k < size else 1
            if index and column >= 0:
                product = _times(factors[t], abs(index), prime, inverse)
                value += product - prime if index > 0 else -product
                value += prime if value < 0 else 0
            if terms[t, 2] and value:
                columns[used], values[used] = column, value
                used, value = used + 1, prime * 0
            if terms[t, 2] == 2:
                row += 1
                starts[row] = used


@compiled
def eliminate(
    starts: Integers,
    columns: Columns,
    values: Residues,
    order: Integers,
    leads: Integers,
    begins: Integers,
    lengths: Integers,
    pool_columns: Columns,
    pool_values: Residues,
    work: Integers,
    total: Residues,
    state: Integers,
    prime: int,
    inverse: int,
) -> bool:
    """Takes the rows order[state[0]:]. Returns False where the pool is full, and may be called again.

    The rule for column c is lengths[c] entries of the pool from begins[c], or none for a negative length.
    Row r is stored as the rule for the spare column leads[r], in the columns that no rule solves. If that is
    the last column, the row is solved for its highest one, which replaces leads[r]; -1 says it is redundant.
    `state` also holds the used part of the pool, the number of pivots and the number of operations.
    """
    stack, cursors, stamps, touched, marks = work[0], work[1], work[2], work[3], work[4]
    used, pivots, operations = state[1], state[2], 0
    while state[0] < len(order):
        row = order[state[0]]
        own, length = leads[row], starts[row + 1] - starts[row]
        if used + length > len(pool_columns):
            break
        for k in range(length):
            pool_columns[used + k], pool_values[used + k] = columns[starts[row] + k], values[starts[row] + k]
        begins[own], lengths[own], stack[0], cursors[0] = used, length, own, 0
        used, depth = used + length, 0
        # Deepest first. A rule is up to date if its stamp is the number of pivots.
        while depth >= 0:
            column = stack[depth]
            begin, length = begins[column], lengths[column]
            most, stale = 0, -1
            for k in range(cursors[depth], length):
                other = pool_columns[begin + k]
                if lengths[other] >= 0 and stamps[other] != pivots:
                    cursors[depth], stale = k + 1, other
                    break
            if stale >= 0:
                depth += 1
                stack[depth], cursors[depth] = stale, 0
                continue
            for k in range(length):
                most += lengths[pool_columns[begin + k]] + 1
            operations += length + most
            if most or depth == 0:
                if used + min(length + most, len(total)) > len(pool_columns):
                    break
                count = 0
                for k in range(begin, begin + length):
                    other, factor = pool_columns[k], pool_values[k]
                    solved = lengths[other] >= 0
                    first = begins[other] if solved else k
                    for j in range(first, first + (lengths[other] if solved else 1)):
                        target = pool_columns[j]
                        value = _times(factor, pool_values[j], prime, inverse) if solved else factor
                        value += total[target] - prime
                        total[target] = value + prime if value < 0 else value
                        if not marks[target]:
                            marks[target], touched[count] = 1, target
                            count += 1
                begins[column] = used
                for k in range(count):
                    target = touched[k]
                    if total[target]:
                        pool_columns[used], pool_values[used] = target, total[target]
                        used += 1
                    total[target], marks[target] = 0, 0
                lengths[column] = used - begins[column]
            stamps[column] = pivots
            depth -= 1
        if depth >= 0:
            break
        state[0] += 1
        if own == len(lengths) - 1:
            begin, leads[row] = begins[own], -1
            for k in range(begin, used):
                if pool_columns[k] > leads[row]:
                    leads[row], length = pool_columns[k], k
            if used > begin:
                base = scale = pool_values[length]
                exponent = prime - 3  # Fermat's inverse, of which `scale` holds one factor
                while exponent > 0:
                    if exponent & 1:
                        scale = _times(scale, base, prime, inverse)
                    base, exponent = _times(base, base, prime, inverse), exponent >> 1
                used -= 1
                pool_columns[length], pool_values[length] = pool_columns[used], pool_values[used]
                for k in range(begin, used):
                    pool_values[k] = _times(pool_values[k], prime - scale, prime, inverse)
                begins[leads[row]], lengths[leads[row]] = begin, used - begin
                pivots += 1
    state[1], state[2] = used, pivots
    state[3] += operations
    return bool(state[0] == len(order))
