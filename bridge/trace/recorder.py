"""Arithmetic that remembers itself. A matrix is `Rows` whose values are nodes."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ibpbridge.algebra.elimination import Integers, Rows, ends_of, enlarged, ranges
from ibpbridge.algebra.modular import seeded, seeded_prime
from ibpbridge.algebra.rational import Rational
from ibpbridge.errors import Unlucky
from ibpbridge.trace import graph
from ibpbridge.trace.blocks import triangular_form
from ibpbridge.trace.factorisation import SINGULAR, Workspace, factorise
from ibpbridge.trace.graph import COUNT, END, FLAGS, LATE, ONE, Graph, Node
from ibpbridge.trace.program import Trace
from ibpbridge.trace.schedule import CONSTANT, VARIABLE, reachable

_PRIME_BITS = 48


class Factors(NamedTuple):
    """A factorised system, as substitutions. Row i of the `program` gives the expansion `targets[i]`.

    Column c is the expansion `places[c]`. Rows 3k to 3k + 2 belong to the diagonal block of expansion k.
    """

    program: Rows
    targets: Integers
    places: Integers


class Recorder:
    """A node is late if it depends on the last variable. Others are computed once for many values of it."""

    def __init__(self, variables: int, seed: object = 0) -> None:
        self.random = seeded("recorder", seed)
        self._primes = [seeded_prime(self.random, _PRIME_BITS) for _ in range(2)]
        nodes, operands = np.zeros((2**12, 4), np.int64), np.empty(2**15, np.int32)
        self._graph = Graph(nodes, operands, np.full(2**13, -1, np.int32), np.array([*self._primes, 0]))
        self._pairs = np.empty((1, 2), np.int64)
        self._constants: dict[int, Node] = {}
        self._numbers: dict[Node, int] = {}
        for number in (0, 1):
            self.constant(number)
        self.variables = [
            self._leaf(self.random.getrandbits(128), VARIABLE + LATE * (k == variables - 1))
            for k in range(variables)
        ]

    def _reserve(self, sums: int, products: int) -> None:
        while not graph.has_room(self._graph, sums, products):
            nodes, operands, table, state = self._graph
            count, end = int(state[COUNT]), int(nodes[state[COUNT] - 1, END])
            if count + graph.most_nodes(sums, products) <= len(nodes):
                self._graph = Graph(nodes, enlarged(operands, end, len(operands) + 1), table, state)
            else:
                self._graph = Graph(
                    enlarged(nodes, count, len(nodes) + 1),
                    operands,
                    np.full(2 * len(table), -1, np.int32),
                    state,
                )
                graph.fill_table(self._graph)

    def _leaf(self, number: int, flags: int) -> Node:
        if self._graph.state[COUNT]:
            self._reserve(1, 0)
        first, second = (number % prime for prime in self._primes)
        return graph.add_node(self._graph, first, second, flags, self._pairs, 0, 0)

    def constant(self, number: int) -> Node:
        if number not in self._constants:
            node = self._constants[number] = self._leaf(number, CONSTANT)
            if (
                self._graph.nodes[node, FLAGS] == CONSTANT
                and self._numbers.setdefault(node, number) != number
            ):
                raise Unlucky("two numbers are equal modulo the recorder's primes")
        return self._constants[number]

    def constants(self, numbers: Integers) -> Integers:
        """For small integers."""
        lowest = int(numbers.min(initial=0))
        nodes = np.array([self.constant(k) for k in range(lowest, int(numbers.max(initial=0)) + 1)])
        found: Integers = nodes[numbers - lowest]
        return found

    def sums(self, count: int, owners: Integers, x: Integers, y: Integers) -> Integers:
        """Sum number k is that of x[i] y[i] over all i with owners[i] = k."""
        order, nodes = np.argsort(owners, kind="stable"), np.empty(count, np.int64)
        self._reserve(count, len(owners))
        ends = ends_of(np.bincount(owners, minlength=count))
        graph.add_sums(self._graph, ends, np.column_stack([x[order], y[order]]).astype(np.int64), nodes)
        return nodes

    def products(self, x: Integers, y: Integers) -> Integers:
        return self.sums(len(x), np.arange(len(x)), x, y)

    def negative_inverse(self, x: Node) -> Node:
        self._reserve(1, 1)
        if (node := graph.add_inverse(self._graph, x, self._pairs)) < 0:
            raise Unlucky("the recorder's point lies on a pole")
        return node

    def _monomials(self, exponents: Integers) -> Integers:
        nodes = np.full(len(exponents), ONE)
        for variable, column in zip(self.variables, exponents.T, strict=True):
            square = np.array([variable])
            for bit in range(int(column.max(initial=0)).bit_length()):
                square = self.products(square, square) if bit else square
                odd = np.flatnonzero(column >> bit & 1)
                nodes[odd] = self.products(nodes[odd], square.repeat(len(odd)))
        return nodes

    def rationals(self, functions: Iterable[Rational]) -> Integers:
        """A function that is given again as the same object costs nothing."""
        given = list(functions)
        distinct = {id(function): function for function in given}
        owners, numbers, exponents = [], [], []
        for at, function in enumerate(distinct.values()):
            for owner, part in enumerate((function.numerator, -function.denominator), 2 * at):
                owners += [owner] * len(part)
                numbers += [self.constant(int(number)) for number in part.coeffs()]
                exponents += [list(map(int, powers)) for powers in part.monoms()]
        monomials = self._monomials(np.array(exponents, np.int64).reshape(len(owners), len(self.variables)))
        parts = self.sums(
            2 * len(distinct), np.array(owners, np.int64), np.array(numbers, np.int64), monomials
        )
        below, place = np.unique(parts[1::2], return_inverse=True)
        inverses = np.array([self.negative_inverse(node) for node in below.tolist()], np.int64)
        nodes = dict(zip(distinct, self.products(parts[::2], inverses[place]).tolist(), strict=True))
        return np.array([nodes[id(function)] for function in given], np.int64)

    def multiply(self, left: Rows, right: Rows) -> Rows:
        """The product of two matrices. Entries that vanish are left out."""
        targets = right.height + np.arange(left.height)
        return self._substitute(left, targets, right, 0, right.height + left.height, targets)

    def solve(self, rows: Rows, given: Rows, wanted: Integers) -> Rows:
        """The wanted columns of rows . columns = 0, as sums of masters.

        The first columns, as many as there are rows, are the unknowns. `given` has a row for each other one.
        Only the diagonal blocks of the block triangular form are factorised. The rest is substitution, master
        by master, so an output that is dropped takes its operations with it.
        """
        return self.substitute(self.factors(rows, rows.height + given.height), given, wanted)

    def factors(self, rows: Rows, width: int) -> Factors:
        """The half of `solve` that does not depend on what is given."""
        size = rows.height
        row_order, column_order, edges = triangular_form(rows)
        place = np.arange(width)
        place[column_order] = np.arange(size)
        rows = rows.take(row_order)
        rows = rows._replace(columns=place[rows.columns])
        turns, largest = np.full(width + 2 * size, -1), int(np.diff(edges).max(initial=0))
        work = Workspace.empty(largest, 2 * len(rows.columns) + 3 * size)
        block = 0
        while (reached := factorise(self._graph, work, *rows, edges, block, width, turns)) < len(edges) - 1:
            if reached == SINGULAR:
                raise Unlucky("the trimmed system is singular")
            self._reserve(*work.short[3:].tolist())
            block, work = reached, work.enlarged()
        targets, columns, factors = work.substitutions[: work.used[2]].T
        program = Rows.from_entries(3 * size, turns[targets], columns, factors)
        return Factors(program, np.argsort(turns)[width - size :], place)

    def substitute(self, factors: Factors, given: Rows, wanted: Integers) -> Rows:
        """The other half."""
        program, targets, places = factors
        size = len(places) - given.height
        return self._substitute(program, targets, given, size, len(places) + 2 * size, places[wanted])

    def _substitute(
        self, program: Rows, targets: Integers, given: Rows, first: int, count: int, wanted: Integers
    ) -> Rows:
        """Of `count` expansions, those from `first` on are `given`, and `program` gives the `targets`."""
        masters, used = int(given.columns.max(initial=0)) + 1, len(given.columns)
        spans, terms = (
            np.zeros((count + 1, 2), np.int64),
            np.empty((2 * used + 4 * count + masters, 2), np.int64),
        )
        spans[first : first + given.height] = np.column_stack([given.ends[:-1], given.ends[1:]])
        spans[-1], terms[:used] = used, np.column_stack([given.columns, given.values])
        counts, present = np.zeros(masters, np.int64), np.empty(masters + 1, np.int64)
        pairs, row = np.empty((2**12, 2), np.int64), 0
        while (
            row := graph.substitute(self._graph, *program, targets, row, spans, terms, counts, present, pairs)
        ) < len(targets):
            products = int(np.diff(spans[program.columns[program.ends[row] : program.ends[row + 1]]]).sum())
            self._reserve(min(products, masters), products)
            if products > len(pairs):
                pairs = np.empty((2 * products, 2), np.int64)
            terms = enlarged(terms, spans[-1, 0], spans[-1, 0] + masters)
        lengths = spans[wanted, 1] - spans[wanted, 0]
        found = terms[ranges(spans[wanted, 0], lengths)]
        return Rows(ends_of(lengths), found[:, 0].copy(), found[:, 1].copy())

    def finish(self, outputs: Sequence[Node] | Integers) -> Trace:
        """The trace of these nodes, without the operations that they do not need."""
        nodes = self._graph.nodes[: self._graph.state[COUNT]]
        ends, wanted = np.append(0, nodes[:, END]), np.array(outputs, np.int32)
        operands, lengths = self._graph.operands[: ends[-1]], np.diff(ends)
        kept = reachable(ends, operands, wanted)
        kept[self.variables] = True
        number = (np.cumsum(kept) - 1).astype(np.int32)
        return Trace(
            (nodes[kept, FLAGS] & ~LATE).astype(np.int8),
            ends_of(lengths[kept]),
            number[operands[np.repeat(kept, lengths)]],
            tuple(value for node, value in self._numbers.items() if kept[node]),
            number[wanted],
        )


def warm_up() -> None:
    """Loads the compiled code, so that forked processes inherit it."""
    recorder, first = Recorder(1), np.zeros(1, np.int64)
    graph.fill_table(recorder._graph)
    recorder.negative_inverse(ONE)
    rows = Rows(np.array([0, 2]), np.arange(2), recorder.products(*np.ones((2, 2), np.int64)))
    solution = recorder.solve(rows, Rows.units(first), first)
    recorder.finish(solution.values).evaluate(np.ones((1, 1), np.int64), 2**31 - 1)
