"""Division by one more linear denominator, which keeps partial fractions in normal form, modulo a prime.

The denominators B of a term are independent, and its numerator is free of the variables that they eliminate.
On the flat B = 0, the new denominator l is either

    a x + (later variables) + sum_b c_b b, and x over l is rewritten by this identity, where x may be 1; or
    sum_b c_b b, and the term is multiplied by (sum_b c_b b) / l until one b cancels.

These rules are the Groebner basis, so none is computed. What stays has no broken circuit.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.compiled import compiled, inlined
from ibpbridge.algebra.elimination import Integers
from ibpbridge.algebra.residues import normal, times
from ibpbridge.results.apart.sums import Exponents, Sum, add_multiple, codes, is_zero, slot_of, with_room

_KEPT_RULES = 2**11


class _Rules(NamedTuple):
    """Rule r replaces the symbol `leads[r]`, or -1 for none, by `counts[r]` multiples of others."""

    keys: Integers
    leads: Integers
    counts: Integers
    symbols: Integers
    factors: Integers


@inlined
def _inverse(number: Any, prime: int) -> Any:
    other, own, before = prime, np.int64(1), np.int64(0)
    while other:
        quotient = number // other
        number, other, own, before = other, number - quotient * other, before, own - quotient * before
    return own % prime


@inlined
def _find_rule(forms: Integers, term: Exponents, new: int, prime: int, rules: _Rules, place: Any) -> None:
    """Eliminates the term's denominators from the new one. Each row also says which forms it sums."""
    count, width = forms.shape
    rows, pivots = np.zeros((width + 1, count + width), np.int64), np.zeros(width + 1, np.int64)
    last, reciprocal = -1, 1.0 / prime
    for form in range(count - 1, new - 1, -1):
        if form == new or term[form]:
            last += 1
            rows[last, form] = 1
            for v in range(width):
                rows[last, count + v] = forms[form, v]
            for i in range(last):
                factor = rows[last, pivots[i]]
                if factor:
                    for c in range(count + width):
                        product = times(factor, rows[i, c], prime, reciprocal)
                        rows[last, c] = normal(rows[last, c] - product, prime)
            pivots[last] = -1
            for c in range(count + width - 1, count - 1, -1):
                if rows[last, c]:
                    pivots[last] = c
            if pivots[last] >= 0 and rows[last, pivots[last]] != 1:
                factor = _inverse(rows[last, pivots[last]], prime)
                for c in range(count + width):
                    rows[last, c] = times(factor, rows[last, c], prime, reciprocal)
    lead, used = pivots[last], 0
    for c in range(count + width):
        if rows[last, c] and c != (lead if lead >= 0 else new):
            rules.symbols[place, used] = c
            rules.factors[place, used] = prime - rows[last, c]
            if c < count and lead >= 0:
                rules.factors[place, used] = rows[last, c]
            used += 1
    rules.leads[place], rules.counts[place] = lead, used


@compiled
def _divide(
    given: Exponents,
    numbers: Integers,
    forms: Integers,
    new: int,
    prime: int,
    code: Integers,
    weights: Integers,
    heads: NDArray[np.int32],
    rules: _Rules,
    room: int,
) -> tuple[Exponents, Integers, Integers, int]:
    """Every rule lowers a term's weight, so terms wait in a list for each weight, and are passed once."""
    count, one = len(forms), given.shape[1] - 1
    exponents, values = np.empty((room, one + 1), np.int16), np.empty((room, numbers.shape[1]), np.int64)
    keys, following, kept = np.empty(room, np.int64), np.empty(room, np.int32), np.empty(room, np.int64)
    table, size, done = np.zeros(2 * room, np.int32), len(given), 0
    for term in range(size):
        key = weight = 0
        for c in range(one + 1):
            exponents[term, c] = given[term, c]
            key, weight = key + given[term, c] * code[c], weight + given[term, c] * weights[c]
        for j in range(numbers.shape[1]):
            values[term, j] = numbers[term, j]
        keys[term], following[term], heads[weight] = key, heads[weight], term
        table[slot_of(table, keys, key)] = term + 1
    for weight in range(len(heads) - 1, -1, -1):
        while heads[weight] >= 0:
            term = heads[weight]
            heads[weight] = following[term]
            if is_zero(values, term):
                continue
            key = 1
            for c in range(new + 1, count):
                key += code[c] * (exponents[term, c] > 0)
            rule = (key >> 32) & (_KEPT_RULES - 1)
            if rules.keys[rule] != key:
                rules.keys[rule] = key
                _find_rule(forms, exponents[term], new, prime, rules, rule)
            lead = rules.leads[rule]
            if lead >= 0 and not (exponents[term, new] and (lead == one or exponents[term, lead])):
                kept[done], done = term, done + 1
                continue
            first, change = (lead, -1) if lead >= 0 else (np.int64(new), 1)
            for t in range(rules.counts[rule]):
                second = rules.symbols[rule, t]
                step = -1 if second < count else 1
                key = keys[term] + change * code[first] + step * code[second]
                slot = slot_of(table, keys, key)
                if not table[slot]:
                    if size == room:
                        return exponents, values, kept, -1
                    for c in range(one + 1):
                        exponents[size, c] = exponents[term, c]
                    for j in range(values.shape[1]):
                        values[size, j] = 0
                    exponents[size, first] += change
                    exponents[size, second] += step
                    exponents[size, one] = 0
                    lower = weight + change * weights[first] + step * weights[second]
                    keys[size], following[size], heads[lower] = key, heads[lower], size
                    size += 1
                    table[slot] = size
                add_multiple(values, table[slot] - 1, rules.factors[rule, t], term, prime)
    return exponents, values, kept, done


def divided(numerator: Sum, forms: Integers, powers: list[int], prime: int, most: int) -> Sum:
    """Over prod_i forms[i]^powers[i]; a form's last entry is its constant. The earlier forms are preferred.

    The result has an exponent for each inverse form, and then the numerator's. Raises `TooLong` if a step
    meets more than `most` terms.
    """
    count, width = forms.shape
    exponents, values = np.zeros((len(numerator.values), count + width), np.int16), numerator.values
    exponents[:, count:-1] = numerator.exponents
    code = np.append(codes(count + width - 1), 0)
    weights = np.array([2] * count + list(range(width - 1, -1, -1)))
    heads = np.full(2 * sum(powers) + width * int(exponents.sum(axis=1).max()) + 1, -1, np.int32)
    keys, leads, counts = np.empty((3, _KEPT_RULES), np.int64)
    symbols, factors = np.empty((2, _KEPT_RULES, 2 * width), np.int64)
    rules = _Rules(keys, leads, counts, symbols, factors)
    for new in reversed(range(count)):
        exponents[:, new], keys[:], weights[new] = powers[new], 0, 1
        for room in with_room(len(values), most):
            heads[:] = -1
            monomials, numbers, kept, done = _divide(
                exponents, values, forms, new, prime, code, weights, heads, rules, room
            )
            if done >= 0:
                exponents, values = monomials.take(kept[:done], axis=0), numbers.take(kept[:done], axis=0)
                break
        weights[new] = 2
    return Sum(exponents[:, :-1], values)
