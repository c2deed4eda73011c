"""A trace whose outputs are those of another as Laurent series in eps, where its last variable is 4 - 2 eps.

As in Ratracer (arXiv:2211.03572), each node becomes one node for each order. A pass with numbers tells where
each series begins, and so how many of its orders the outputs need.
"""

import contextlib

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.compiled import compiled, inlined, widened
from ibpbridge.algebra.elimination import Integers, ends_of, ranges
from ibpbridge.algebra.modular import random_residues, seeded_prime
from ibpbridge.algebra.residues import normal, times
from ibpbridge.errors import ReductionError, Unlucky
from ibpbridge.trace.graph import ONE, ZERO, Graph, add_inverse, add_sum, has_room
from ibpbridge.trace.program import Trace
from ibpbridge.trace.recorder import Recorder
from ibpbridge.trace.schedule import CONSTANT, INVERSE, SUM, VARIABLE, reachable

_FIRST_PRECISION = 12  # orders
_MOST_PRECISION = 3072
_POINTS = 3
_NEVER = 2**40  # the order at which 0 begins


@inlined
def _inverse(value: int, prime: int) -> int:
    inverse, exponent = widened(1), prime - 2
    while exponent:
        if exponent & 1:
            inverse = times(inverse, value, prime, 1.0 / prime)
        value, exponent = times(value, value, prime, 1.0 / prime), exponent >> 1
    return inverse


@compiled
def _begin(
    kinds: NDArray[np.int8],
    ends: Integers,
    operands: NDArray[np.int32],
    order: Integers,
    values: Integers,
    lows: Integers,
    known: Integers,
    prime: int,
) -> bool:
    """A node is eps^low times its `known` leading `values`. The first is not 0, unless none is known.

    False if too few were carried to invert a series.
    """
    reciprocal = 1.0 / prime
    for node in order:
        own = values[node]
        if kinds[node] == INVERSE:
            x = operands[ends[node]]
            if not known[x]:
                return False
            own[0], lows[node], known[node] = prime - _inverse(values[x, 0], prime), -lows[x], known[x]
            for k in range(1, known[x]):
                for j in range(k):
                    own[k] = normal(own[k] + times(own[j], values[x, k - j], prime, reciprocal), prime)
                own[k] = times(own[k], own[0], prime, reciprocal)
            continue
        low = high = _NEVER
        for at in range(ends[node], ends[node + 1], 2):
            x, y = operands[at], operands[at + 1]
            low, high = min(low, lows[x] + lows[y]), min(high, lows[x] + lows[y] + min(known[x], known[y]))
        for at in range(ends[node], ends[node + 1], 2):
            x, y = operands[at], operands[at + 1]
            first = lows[x] + lows[y] - low
            for i in range(high - low - first):
                for j in range(high - low - first - i if values[x, i] else 0):
                    if values[y, j]:
                        k = first + i + j
                        own[k] = normal(own[k] + times(values[x, i], values[y, j], prime, reciprocal), prime)
        zeros = 0
        while zeros < high - low and not own[zeros]:
            zeros += 1
        lows[node], known[node] = low + zeros, high - low - zeros
        for k in range(known[node]):
            own[k] = own[k + zeros]
    return True


@compiled
def _demand(
    kinds: NDArray[np.int8],
    ends: Integers,
    operands: NDArray[np.int32],
    order: Integers,
    lows: Integers,
    counts: Integers,
) -> None:
    """How many leading orders of each node are needed, given those of the outputs."""
    for place in range(len(order) - 1, -1, -1):
        node = order[place]
        for at in range(ends[node], ends[node + 1] if counts[node] else 0, 2):
            x, y = operands[at], operands[at + 1]
            count = counts[node] + (lows[node] - lows[x] - lows[y]) * (kinds[node] == SUM)
            counts[x], counts[y] = max(counts[x], count), max(counts[y], count)


@compiled
def _expand(
    graph: Graph,
    kinds: NDArray[np.int8],
    ends: Integers,
    operands: NDArray[np.int32],
    order: Integers,
    first: int,
    lows: Integers,
    starts: Integers,
    nodes: Integers,
    pairs: Integers,
) -> int:
    """Order low + k of an old node becomes `nodes[starts[old] + k]`, from `order[first]` on.

    Returns where room ran out, or -1 for a pole.
    """
    for place in range(first, len(order)):
        old = order[place]
        own, count = starts[old], starts[old + 1] - starts[old]
        if not has_room(graph, 2 * count, count * len(pairs)):
            return place
        for k in range(count):
            size = widened(0)
            for at in range(ends[old], ends[old + 1], 2):
                x, y = operands[at], operands[at + 1]
                depth, partners = (
                    (k, own) if kinds[old] == INVERSE else (lows[old] + k - lows[x] - lows[y], starts[y])
                )
                for j in range(kinds[old] == INVERSE, depth + 1):
                    pairs[size, 0], pairs[size, 1] = nodes[starts[x] + j], nodes[partners + depth - j]
                    size += (pairs[size, 0] != ZERO) & (pairs[size, 1] != ZERO)
            nodes[own + k] = add_sum(graph, pairs, widened(0), size)
            if kinds[old] == INVERSE and k:  # y = -1/x has y_k = y_0 (x_1 y_(k-1) + ... + x_k y_0)
                pairs[0, 0], pairs[0, 1] = nodes[own], nodes[own + k]
                nodes[own + k] = add_sum(graph, pairs, widened(0), widened(1))
            elif kinds[old] == INVERSE:
                nodes[own] = add_inverse(graph, nodes[starts[operands[ends[old]]]], pairs)
                if nodes[own] < 0:
                    return -1
    return len(order)


class _Expander(Recorder):
    """Its last variable is eps."""

    def series(self, trace: Trace, highest: int) -> Trace:
        structure = trace.kinds, trace.ends, trace.operands
        live = reachable(trace.ends, trace.operands, trace.results)
        order = np.flatnonzero(live & (trace.kinds > VARIABLE))
        lows, counts = self._lowest_orders(trace, order), np.zeros(len(live), np.int64)
        counts[trace.kinds <= VARIABLE] = 2
        lengths = (highest + 1 - lows[trace.results]).clip(0)
        counts[trace.results] = np.maximum(counts[trace.results], lengths)
        _demand(*structure, order, lows, counts)
        starts, order = ends_of(counts), order[counts[order] > 0]
        nodes, given = np.full(starts[-1], ZERO), starts[:-1][trace.kinds == VARIABLE]
        nodes[starts[:-1][trace.kinds == CONSTANT]] = list(map(self.constant, trace.constants))
        nodes[given] = [*self.variables[:-1], self.constant(4)]
        nodes[given[-1] + 1] = self.constant(-2)
        pairs = np.empty((int(np.diff(trace.ends).max() // 2 * counts.max()) + 2, 2), np.int64)
        at = 0
        while (at := _expand(self._graph, *structure, order, at, lows, starts, nodes, pairs)) < len(order):
            if at < 0:
                raise Unlucky("the recorder's point lies on a pole")
            self._reserve(2 * int(counts[order[at]]), int(counts[order[at]]) * len(pairs))
        exponents = ranges(lows[trace.results], lengths)
        owners, terms = (
            np.arange(trace.outputs).repeat(lengths),
            nodes[ranges(starts[trace.results], lengths)],
        )
        return self.finish(self.sums(trace.outputs, owners, terms, self._powers(exponents)))

    def _lowest_orders(self, trace: Trace, order: Integers) -> Integers:
        """Exact for what is inverted, and else at least a lower bound."""
        prime, precision = seeded_prime(self.random, 48), _FIRST_PRECISION
        point, variables = (
            random_residues(self.random, prime, trace.variables),
            np.flatnonzero(trace.kinds == VARIABLE),
        )
        while precision <= _MOST_PRECISION:
            values = np.zeros((len(trace.kinds), precision), np.int64)
            values[trace.kinds == CONSTANT, 0] = [number % prime for number in trace.constants]
            values[variables, 0], values[variables[-1], :2] = point, (4, prime - 2)
            lows, known = np.where(values[:, 0], 0, _NEVER), np.full(len(values), precision)
            if _begin(trace.kinds, trace.ends, trace.operands, order, values, lows, known, prime):
                return lows
            precision *= 2
        raise ReductionError(f"a pivot vanishes at d = 4 to an order beyond {_MOST_PRECISION}")

    def _powers(self, exponents: Integers) -> Integers:
        """Of eps."""
        lowest, eps = int(exponents.min(initial=0)), np.array(self.variables[-1:])
        inverse = self.products(np.array([self.negative_inverse(eps[0])]), np.array([self.constant(-1)]))
        table = [np.array([ONE])]
        for _ in range(-lowest):
            table.insert(0, self.products(table[0], inverse))
        for _ in range(int(exponents.max(initial=0))):
            table.append(self.products(table[-1], eps))
        found: Integers = np.concatenate(table)[exponents - lowest]
        return found


def expanded(trace: Trace, highest: int, seed: object) -> Trace:
    """Each output through eps^highest, as a function of the other variables and eps."""
    for attempt in range(_POINTS - 1):
        with contextlib.suppress(Unlucky):
            return _Expander(trace.variables, ("series", seed, attempt)).series(trace, highest)
    return _Expander(trace.variables, ("series", seed)).series(trace, highest)


def warm_up() -> None:
    """Loads the compiled code, so that forked processes inherit it."""
    recorder = Recorder(1)
    expanded(recorder.finish(recorder.variables), 0, 0)
