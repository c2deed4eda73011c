"""Arithmetic that remembers itself: every value is a node of a graph of sums of products and inversions."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from ibpbridge.algebra.modular import seeded, seeded_prime
from ibpbridge.algebra.rational import Polynomial, Rational
from ibpbridge.trace.kernel import LONGEST_SUM
from ibpbridge.trace.program import Trace
from ibpbridge.trace.schedule import CONSTANT, INVERSE, SUM, VARIABLE, reachable

Node: TypeAlias = int
Products: TypeAlias = Sequence[tuple[Node, Node]]

# Nodes with one value at a random point, modulo a random prime, are taken to be one function. Among 10^8
# nodes, two different functions meet with a chance of 10^-11. No number is ever read back from a value.
PRIME_BITS = 89
ZERO, ONE = 0, 1


class Recorder:
    """A node is `late` if it depends on the last variable. Others are computed once for many values."""

    def __init__(self, variables: int, seed: object = 0) -> None:
        self.random = seeded("recorder", seed)
        self.prime = seeded_prime(self.random, PRIME_BITS)
        self.values: list[int] = []
        self.late: list[bool] = []
        self._kinds: list[int] = []
        self._operands: list[int] = []
        self._ends: list[int] = [0]
        self._constants: dict[Node, int] = {}
        self._known: dict[int, Node] = {}
        self.constant(0)
        self.constant(1)
        self.variables = [
            self._add(VARIABLE, self.random.randrange(self.prime), k == variables - 1)
            for k in range(variables)
        ]

    def _add(self, kind: int, value: int, late: bool) -> Node:
        node = self._known[value] = len(self.values)
        self.values.append(value)
        self.late.append(late)
        self._kinds.append(kind)
        self._ends.append(len(self._operands))
        return node

    def constant(self, number: int) -> Node:
        node = self._known.get(number % self.prime)
        if node is None or self._constants.get(node) != number:
            node = self._add(CONSTANT, number % self.prime, False)
            self._constants[node] = number
        return node

    def value_of(self, products: Products) -> int:
        values, total = self.values, 0
        for x, y in products:
            total += values[x] * values[y]
        return total % self.prime

    def sum(self, products: Products, value: int | None = None) -> Node:
        """The sum of x*y over the pairs. A caller that knows the value saves computing it again."""
        if value is None:
            value = self.value_of(products)
        late, known = self.late, self._known.get(value)
        if known is not None and not late[known]:
            return known
        is_late = False
        for x, y in products:
            if is_late := late[x] or late[y]:
                break
        if known is not None and is_late:
            return known
        kept = list(products)
        if is_late and len(early := [(x, y) for x, y in products if not (late[x] or late[y])]) > 1:
            kept = [(x, y) for x, y in products if late[x] or late[y]] + [(self.sum(early), ONE)]
        while len(kept) > LONGEST_SUM:
            kept[-LONGEST_SUM:] = [(self.sum(kept[-LONGEST_SUM:]), ONE)]
        for pair in kept:
            self._operands += pair
        return self._add(SUM, value, is_late)

    def product(self, x: Node, y: Node) -> Node:
        return self.sum([(x, y)], self.values[x] * self.values[y] % self.prime)

    def negative_inverse(self, x: Node) -> Node:
        """-1/x, so that elimination only ever adds."""
        value = self.prime - pow(self.values[x], -1, self.prime)
        known = self._known.get(value)
        if known is not None and self.late[known] <= self.late[x]:
            return known
        self._operands += (x, x)
        return self._add(INVERSE, value, self.late[x])

    def _monomial(self, exponents: Sequence[int]) -> Node:
        node = ONE
        for square, exponent in zip(self.variables, exponents, strict=True):
            while exponent:
                if exponent & 1:
                    node = self.product(node, square)
                if exponent := exponent >> 1:
                    square = self.product(square, square)
        return node

    def polynomial(self, polynomial: Polynomial, sign: int = 1) -> Node:
        terms = polynomial.terms()
        return self.sum([(self.constant(sign * int(c)), self._monomial(powers)) for powers, c in terms])

    def rational(self, function: Rational) -> Node:
        numerator = self.polynomial(function.numerator)
        if function.denominator.is_one():
            return numerator
        return self.product(numerator, self.negative_inverse(self.polynomial(function.denominator, -1)))

    def finish(self, outputs: Sequence[Node]) -> Trace:
        """The trace of these nodes, without the operations that they do not need."""
        kinds, ends = np.array(self._kinds, np.int8), np.array(self._ends, np.int64)
        operands, wanted = np.array(self._operands, np.int32), np.array(outputs, np.int32)
        kept = reachable(ends, operands, wanted)
        kept[self.variables] = True
        number = (np.cumsum(kept) - 1).astype(np.int32)
        lengths = np.diff(ends)
        return Trace(
            kinds[kept],
            np.concatenate([[0], np.cumsum(lengths[kept])]).astype(np.int64),
            number[operands[np.repeat(kept, lengths)]],
            tuple(value for node, value in self._constants.items() if kept[node]),
            number[wanted],
        )


def warm_up() -> None:
    """Loads the compiled code, so that forked processes inherit it."""
    recorder = Recorder(1)
    recorder.finish(recorder.variables).evaluate(np.ones((1, 1), np.int64), 2**31 - 1)
