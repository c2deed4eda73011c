"""Normal forms where some denominators are not linear, by a Groebner basis modulo a prime.

A monomial is a row: the degree of its denominator, the exponents of the inverses, the degree of its
numerator, and the exponents of the variables. Rows compare from the left, but among the inverses the lower
exponent wins. So denominators are made small first, and the earlier ones are preferred.
"""

import contextlib
import heapq
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.compiled import compiled, inlined
from ibpbridge.algebra.elimination import Integers
from ibpbridge.interpolation.kernels import multiply
from ibpbridge.interpolation.terms import Terms
from ibpbridge.results.apart.sums import (
    Exponents,
    Sum,
    TooLong,
    add_multiple,
    codes,
    is_zero,
    slot_of,
    with_room,
)

# The search for a basis ends at the first of these. What it has by then still gives equal functions.
_MOST_PAIRS = 20_000
_MOST_WORK = 10**8  # terms added
_MOST_TERMS = 2**16  # met in reducing one pair


class _Rules(NamedTuple):
    """Rule r takes a multiple of `leads[r]` to the sum of `factors[t]` times it, shifted by `shifts[t]`."""

    leads: Exponents
    supports: Integers  # of the leads, as bits
    ends: Integers  # t runs from ends[r] to ends[r + 1]
    shifts: Exponents
    keys: Integers  # of the shifts
    factors: Integers


@inlined
def _greater(exponents: Exponents, a: Any, b: Any, inverses: int) -> Any:
    for c in range(exponents.shape[1]):
        if exponents[a, c] != exponents[b, c]:
            return (exponents[a, c] > exponents[b, c]) != (1 <= c <= inverses)
    return False


@inlined
def _push(heap: Integers, place: Any, term: Any, exponents: Exponents, inverses: int) -> None:
    """Fills the gap at `place`, moving it towards the top."""
    while place and _greater(exponents, term, heap[(place - 1) // 2], inverses):
        heap[place], place = heap[(place - 1) // 2], (place - 1) // 2
    heap[place] = term


@inlined
def _rule_for(rules: _Rules, exponents: Exponents, term: Any) -> Any:
    support = np.int64(0)
    for c in range(exponents.shape[1]):
        support |= np.int64(exponents[term, c] > 0) << (c % 63)
    for rule in range(len(rules.leads)):
        if not rules.supports[rule] & ~support:
            fits = True
            for c in range(exponents.shape[1]):
                fits &= rules.leads[rule, c] <= exponents[term, c]
            if fits:
                return rule
    return -1


@compiled
def _reduce(
    given: Exponents, numbers: Integers, rules: _Rules, inverses: int, prime: int, code: Integers, room: int
) -> tuple[Exponents, Integers, Integers, int, int]:
    """Takes terms from a heap, the greatest first. A monomial may be given more than once."""
    width = given.shape[1]
    exponents, values = np.empty((room, width), np.int16), np.empty((room, numbers.shape[1]), np.int64)
    keys, heap, kept = np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room, np.int64)
    table = np.zeros(2 * room, np.int32)
    size = done = work = np.int64(0)
    for term in range(len(given)):
        key = 0
        for c in range(width):
            exponents[size, c] = given[term, c]
            key += given[term, c] * code[c]
        for j in range(numbers.shape[1]):
            values[size, j] = numbers[term, j]
        slot = slot_of(table, keys, key)
        if table[slot]:
            add_multiple(values, table[slot] - 1, np.int64(1), size, prime)
        else:
            _push(heap, size, size, exponents, inverses)
            keys[size], table[slot], size = key, size + 1, size + 1
    waiting = size
    while waiting:
        top, gap, waiting = heap[0], np.int64(0), waiting - 1
        while 2 * gap + 1 < waiting:
            child = 2 * gap + 1
            if child + 1 < waiting and _greater(exponents, heap[child + 1], heap[child], inverses):
                child += 1
            heap[gap], gap = heap[child], child
        _push(heap, gap, heap[waiting], exponents, inverses)
        if is_zero(values, top):
            continue
        rule = _rule_for(rules, exponents, top)
        if rule < 0:
            kept[done], done = top, done + 1
            continue
        work += rules.ends[rule + 1] - rules.ends[rule]
        for t in range(rules.ends[rule], rules.ends[rule + 1]):
            key = keys[top] + rules.keys[t]
            slot = slot_of(table, keys, key)
            if not table[slot]:
                if size == room:
                    return exponents, values, kept, -1, int(work)
                for c in range(width):
                    exponents[size, c] = exponents[top, c] + rules.shifts[t, c]
                for j in range(values.shape[1]):
                    values[size, j] = 0
                _push(heap, waiting, size, exponents, inverses)
                keys[size], table[slot], size, waiting = key, size + 1, size + 1, waiting + 1
            add_multiple(values, table[slot] - 1, rules.factors[t], top, prime)
    return exponents, values, kept, int(done), int(work)


def _joined(first: Any, second: Any) -> Any:
    return np.concatenate([first, second])


class _Basis:
    """Monic polynomials, each with its greatest term first, and the rules that they give."""

    def __init__(self, inverses: int, width: int, prime: int) -> None:
        self.inverses, self.prime, self.work = inverses, prime, 0
        self.members: list[Sum] = []
        none, rows = np.zeros(0, np.int64), np.zeros((0, width), np.int16)
        self.rules = _Rules(rows, none, np.zeros(1, np.int64), rows, none, none)

    def reduced(self, polynomial: Sum, most: int = _MOST_TERMS) -> Sum:
        code = codes(polynomial.exponents.shape[1])
        for room in with_room(len(polynomial.values), most):
            exponents, values, kept, done, work = _reduce(
                *polynomial, self.rules, self.inverses, self.prime, code, room
            )
            self.work += work
            if done >= 0:
                break
        return Sum(exponents.take(kept[:done], axis=0), values.take(kept[:done], axis=0))

    def add(self, polynomial: Sum) -> None:
        exponents = polynomial.exponents
        values = multiply(polynomial.values, pow(int(polynomial.values[0, 0]), -1, self.prime), self.prime)
        self.members.append(Sum(exponents, values))
        shifts, support = (
            exponents[1:] - exponents[0],
            {c % 63 for c in np.flatnonzero(exponents[0]).tolist()},
        )
        more: tuple[Any, ...] = (
            exponents[:1],
            [sum(1 << bit for bit in support)],
            self.rules.ends[-1:] + len(shifts),
            shifts,
            shifts @ codes(exponents.shape[1]),
            self.prime - values[1:, 0],
        )
        self.rules = _Rules._make(map(_joined, self.rules, more))


class Ideal:
    """That of q_i D_i - 1. The first prime finds the pairs that give new members; the others repeat them."""

    def __init__(self, denominators: Sequence[Terms]) -> None:
        self._denominators, self._count = denominators, len(denominators)
        self._degrees = np.array([each.exponents.sum(axis=1).max() for each in denominators], np.int64)
        self._width = self._count + denominators[0].exponents.shape[1] + 2
        self._useful: list[tuple[int, int]] = []  # pairs of members; (i, -1) is generator i
        self._bases: dict[int, _Basis] = {}
        self.complete = False  # whether it found a Groebner basis, and so a unique form

    def divided(self, numerator: Sum, powers: Sequence[int], prime: int, most: int) -> Sum:
        """Over the first denominators to these powers. Monomials have the inverses, then the variables."""
        if prime not in self._bases:
            self._bases[prime] = self._tidied(self._repeated(prime) if self._bases else self._searched(prime))
        found = Sum(self._rows(numerator.exponents), numerator.values)
        for i, power in reversed(list(enumerate(powers))):
            for _ in range(power):
                found.exponents[:, 0] += self._degrees[i]
                found.exponents[:, 1 + i] += 1
                found = self._bases[prime].reduced(found, most)
        return Sum(np.delete(found.exponents, [0, self._count + 1], axis=1), found.values)

    def _rows(self, exponents: NDArray[Any]) -> Exponents:
        rows = np.zeros((len(exponents), self._width), np.int16)
        rows[:, 1 : self._count + 1], rows[:, self._count + 2 :] = np.hsplit(exponents, [self._count])
        return self._with_degrees(rows)

    def _with_degrees(self, rows: Exponents) -> Exponents:
        rows[:, 0] = rows[:, 1 : self._count + 1] @ self._degrees
        rows[:, self._count + 1] = rows[:, self._count + 2 :].sum(axis=1)
        return rows

    def _remainder(self, basis: _Basis, pair: tuple[int, int]) -> Sum:
        """Of a generator, or of the S-polynomial of two members."""
        if pair[1] < 0:
            terms = self._denominators[pair[0]]
            exponents = np.zeros((len(terms) + 1, self._width - 2), np.int16)
            exponents[1:, pair[0]], exponents[1:, self._count :] = 1, terms.exponents
            values = (np.append(-1, terms.integers()) % basis.prime).astype(np.int64)
            return basis.reduced(Sum(self._rows(exponents), values[:, None]))
        one, other = (basis.members[k] for k in pair)
        common = self._with_degrees(np.maximum(one.exponents[:1], other.exponents[:1]))
        exponents = np.concatenate([each.exponents + (common - each.exponents[0]) for each in (one, other)])
        return basis.reduced(Sum(exponents, np.concatenate([one.values, basis.prime - other.values])))

    def _searched(self, prime: int) -> _Basis:
        """Buchberger's algorithm, lowest degree first."""
        basis, pairs = _Basis(self._count, self._width, prime), _Pairs(self._count, self._width)
        queue = [(0, (i, -1)) for i in range(self._count)]
        for _ in range(_MOST_PAIRS):
            while queue and not pairs.needed(queue[0][1]):
                heapq.heappop(queue)
            if not queue or basis.work > _MOST_WORK:
                self.complete = not queue
                break
            _, pair = heapq.heappop(queue)
            try:
                remainder = self._remainder(basis, pair)
            except TooLong:
                break
            if len(remainder.values):
                basis.add(remainder)
                self._useful.append(pair)
                for item in pairs.update(basis.rules.leads):
                    heapq.heappush(queue, item)
        return basis

    def _repeated(self, prime: int) -> _Basis:
        basis = _Basis(self._count, self._width, prime)
        for pair in self._useful:
            if not len((remainder := self._remainder(basis, pair)).values):
                raise TooLong  # the prime divides a number of the basis
            basis.add(remainder)
        return basis

    def _tidied(self, basis: _Basis) -> _Basis:
        """Without the members whose leads are multiples of others, and with reduced tails."""
        tidy, leads = _Basis(self._count, self._width, basis.prime), basis.rules.leads
        for member in sorted(basis.members, key=lambda member: len(member.values)):
            if (leads <= member.exponents[0]).all(axis=1).sum() == 1:
                tail = Sum(member.exponents[1:], member.values[1:])
                with contextlib.suppress(TooLong):
                    tail = basis.reduced(tail)
                tidy.add(Sum._make(map(_joined, (member.exponents[:1], member.values[:1]), tail)))
        return tidy


class _Pairs:
    """Those that the criteria of Gebauer and Moeller leave to be reduced."""

    def __init__(self, inverses: int, width: int) -> None:
        self._symbols = np.delete(np.arange(width), [0, inverses + 1])
        self._pairs, self._common = np.zeros((0, 2), np.int64), np.zeros((0, width - 2), np.int16)
        self._open: set[tuple[int, int]] = set()
        self._active = np.zeros(0, np.int64)

    def needed(self, pair: tuple[int, int]) -> bool:
        return pair[1] < 0 or pair in self._open

    def update(self, rows: Exponents) -> list[tuple[int, tuple[int, int]]]:
        """Takes note of the last of these leads, and returns its pairs with their degrees."""
        leads = rows[:, self._symbols]
        new, lead, commons = len(leads) - 1, leads[-1], np.maximum(leads, leads[-1])
        multiples = np.flatnonzero((self._common >= lead).all(axis=1))
        same = (commons[self._pairs[multiples]] == self._common[multiples, None]).all(axis=2).any(axis=1)
        self._open -= set(map(tuple, self._pairs[multiples[~same]].tolist()))

        common, coprime = commons[self._active], ~np.minimum(leads[self._active], lead).any(axis=1)
        degrees = common.sum(axis=1)
        left, chosen = np.lexsort((~coprime, degrees)), []
        while len(left):
            if not coprime[left[0]]:
                chosen.append(int(left[0]))
            left = left[(common[left] < common[left[0]]).any(axis=1)]
        fresh = [(int(self._active[k]), new) for k in chosen]
        self._open.update(fresh)
        self._pairs = np.concatenate([self._pairs, np.array(fresh, np.int64).reshape(-1, 2)])
        self._common = np.concatenate([self._common, common[chosen]])
        self._active = np.append(self._active[(leads[self._active] < lead).any(axis=1)], new)
        return list(zip(degrees[chosen].tolist(), fresh, strict=True))
