"""The growing graph of a trace, in compiled code: sums of products, and inversions.

Every node has a value at two random points, each modulo its own random prime of 48 bits. Nodes with the same
two values are one function: among 10^8 nodes, two different ones meet with a chance of 10^-12. So equal
integrals share their work, and a sum that cancels is `ZERO`. No number is ever read back from a value.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.compiled import in_place, inlined, widened
from ibpbridge.algebra.elimination import Integers
from ibpbridge.algebra.residues import normal, times
from ibpbridge.trace.kernel import LONGEST_SUM
from ibpbridge.trace.schedule import INVERSE, SUM

Node: TypeAlias = int

ZERO, ONE = 0, 1
END, FLAGS = 2, 3  # the columns of `Graph.nodes` after the two values
LATE = 4  # added to the kind of a node that depends on the last variable
COUNT = 2  # in `Graph.state`, after the two primes


class Graph(NamedTuple):
    """The operands of node i end at `nodes[i, END]`. `table` finds nodes by value, and is -1 where empty."""

    nodes: Integers
    operands: NDArray[np.int32]
    table: NDArray[np.int32]
    state: Integers


@inlined
def most_nodes(sums: int, products: int) -> int:
    """A sum may be split: into its early and its late part, and into pieces that the kernel can take."""
    return 2 * sums + products // (LONGEST_SUM - 1) + 1


@inlined
def has_room(graph: Graph, sums: int, products: int) -> bool:
    """Whether so many more sums, of so many products in all, fit the arrays."""
    count, most = graph.state[COUNT], most_nodes(sums, products)
    operands = graph.nodes[count - 1, END] + 2 * (products + most)
    return bool(count + most <= len(graph.nodes) and operands <= len(graph.operands))


@inlined
def _place(graph: Graph, first: int, second: int) -> int:
    """Where the table has these values, or would have them."""
    mask = len(graph.table) - 1
    place = (first * 0x1E3779B97F4A7C15 >> 24) & mask
    while graph.table[place] >= 0:
        node = graph.table[place]
        if graph.nodes[node, 0] == first and graph.nodes[node, 1] == second:
            break
        place = (place + 1) & mask
    return place


@in_place
def add_node(
    graph: Graph, first: int, second: int, flags: int, pairs: Integers, start: int, stop: int
) -> Node:
    """The node with these values, made of `pairs[start:stop]` unless one is known that is no later."""
    place = _place(graph, first, second)
    node = np.int64(graph.table[place])
    if node >= 0 and graph.nodes[node, FLAGS] & LATE <= flags & LATE:
        return int(node)
    node = graph.state[COUNT]
    graph.state[COUNT] += 1
    end = graph.nodes[node - 1, END] if node else 0
    for at in range(start, stop):
        graph.operands[end], graph.operands[end + 1] = pairs[at, 0], pairs[at, 1]
        end += 2
    graph.nodes[node, 0], graph.nodes[node, 1] = first, second
    graph.nodes[node, END], graph.nodes[node, FLAGS] = end, flags
    graph.table[place] = node
    return int(node)


@in_place
def fill_table(graph: Graph) -> None:
    """Of two nodes with the same values, the second is the early one."""
    for node in range(graph.state[COUNT]):
        graph.table[_place(graph, graph.nodes[node, 0], graph.nodes[node, 1])] = node


@inlined
def plus_product(graph: Graph, total: int, x: Node, y: Node, point: int) -> int:
    """total + x y, at one of the two points."""
    prime = graph.state[point]
    return int(normal(total + times(graph.nodes[x, point], graph.nodes[y, point], prime, 1.0 / prime), prime))


@in_place
def add_sum(graph: Graph, pairs: Integers, start: int, stop: int) -> Node:
    """The sum of x y over `pairs[start:stop]`, which are overwritten. The caller has made room."""
    late = start  # the pairs before this depend on the last variable
    for at in range(start, stop):
        x, y = pairs[at, 0], pairs[at, 1]
        if (graph.nodes[x, FLAGS] | graph.nodes[y, FLAGS]) & LATE:
            pairs[at, 0], pairs[at, 1] = pairs[late, 0], pairs[late, 1]
            pairs[late, 0], pairs[late, 1] = x, y
            late += 1
    while True:  # the last pairs become one, the early ones first
        piece = max(late if start < late < stop - 1 else start, stop - LONGEST_SUM)
        first = second = 0
        for at in range(piece, stop):
            first = plus_product(graph, first, pairs[at, 0], pairs[at, 1], 0)
            second = plus_product(graph, second, pairs[at, 0], pairs[at, 1], 1)
        flags = SUM + LATE * (piece < late)
        node = add_node(graph, first, second, flags, pairs, piece, stop)
        if piece == start:
            return node
        pairs[piece, 0], pairs[piece, 1] = node, ONE
        stop = piece + 1
        if piece < late:
            late = piece + (graph.nodes[node, FLAGS] & LATE > 0)


@inlined
def add_product(graph: Graph, x: Node, y: Node, pairs: Integers) -> Node:
    """The node of x y. `pairs` is scratch."""
    pairs[0, 0], pairs[0, 1] = x, y
    return add_sum(graph, pairs, widened(0), widened(1))


@inlined
def _negative_inverse(value: int, prime: int) -> int:
    """By Euclid's algorithm; 0 has none, and gives the prime."""
    remainder, before, factor = prime, 0, 1
    while value:
        quotient = remainder // value
        remainder, value = value, remainder - quotient * value
        before, factor = factor, before - quotient * factor
    return -before if before < 0 else prime - before


@in_place
def add_inverse(graph: Graph, x: Node, pairs: Integers) -> Node:
    """-1/x, so that elimination only ever adds. -1 if x vanishes at either point."""
    if not (graph.nodes[x, 0] and graph.nodes[x, 1]):
        return -1
    first = _negative_inverse(graph.nodes[x, 0], graph.state[0])
    second = _negative_inverse(graph.nodes[x, 1], graph.state[1])
    pairs[0, 0], pairs[0, 1] = x, x
    flags = INVERSE + (graph.nodes[x, FLAGS] & LATE)
    return add_node(graph, first, second, flags, pairs, widened(0), widened(1))


@in_place
def add_sums(graph: Graph, ends: Integers, pairs: Integers, nodes: Integers) -> None:
    """`add_sum` for each stretch of the pairs, into `nodes`."""
    for at in range(len(nodes)):
        nodes[at] = add_sum(graph, pairs, ends[at], ends[at + 1])


@in_place
def substitute(
    graph: Graph,
    ends: Integers,
    columns: Integers,
    factors: Integers,
    targets: Integers,
    first: int,
    spans: Integers,
    terms: Integers,
    counts: Integers,
    present: Integers,
    pairs: Integers,
) -> int:
    """From row `first` on, expansion `targets[row]` becomes the sum of factor * expansion of column.

    Expansion c is the (master, node) in `terms[spans[c, 0]:spans[c, 1]]`; `spans[-1, 0]` terms are in use.
    `counts` has a zero for each master. Returns the next row, early if some array may run out.
    """
    for row in range(first, len(targets)):
        products, used = 0, spans[-1, 0]
        for at in range(ends[row], ends[row + 1]):
            products += spans[columns[at], 1] - spans[columns[at], 0]
        most = min(products, len(counts))
        if products > len(pairs) or used + most > len(terms) or not has_room(graph, most, products):
            return row
        masters = 0
        for at in range(ends[row], ends[row + 1]):
            for term in range(spans[columns[at], 0], spans[columns[at], 1]):
                master = terms[term, 0]
                present[masters] = master
                masters += counts[master] == 0
                counts[master] += 1
        start = 0  # a counting sort by master
        for at in range(masters):
            counts[present[at]], start = start, start + counts[present[at]]
        for at in range(ends[row], ends[row + 1]):
            for term in range(spans[columns[at], 0], spans[columns[at], 1]):
                place = counts[terms[term, 0]]
                pairs[place, 0], pairs[place, 1] = factors[at], terms[term, 1]
                counts[terms[term, 0]] += 1
        spans[targets[row], 0], start = used, widened(0)
        for at in range(masters):
            stop, counts[present[at]] = counts[present[at]], 0
            terms[used, 0], terms[used, 1] = present[at], add_sum(graph, pairs, start, stop)
            used += terms[used, 1] != ZERO
            start = stop
        spans[targets[row], 1] = spans[-1, 0] = used
    return len(targets)
