"""Recorded LU factorisation of the diagonal blocks, with Markowitz's choice of row and column.

An entry gathers its products, and becomes one sum only when its row or column holds the pivot. The outcome is
a list of substitutions (target, column, factor), each of which adds factor * column to its target.
"""

from typing import NamedTuple

import numpy as np

from ibpbridge.algebra.compiled import in_place, inlined, widened
from ibpbridge.algebra.elimination import Integers, enlarged
from ibpbridge.trace.graph import (
    FLAGS,
    LATE,
    ONE,
    Graph,
    Node,
    add_inverse,
    add_product,
    add_sum,
    has_room,
    plus_product,
)

CANDIDATES = 4  # rows, and columns, searched for each pivot
SINGULAR = -1

_ROW, _COLUMN = 0, 1  # the two directions, and the fields of an entry that hold its place
_NEXT, _VALUE, _PRODUCTS, _IS_LATE = 2, 4, 6, 7  # next in each direction; at each point; -1 once removed
_FIRST, _LENGTH, _PLACE = range(3)  # of `Workspace.lines`
_DONE = 2**40  # the length of a row or column that has had its pivot
_STRETCH = 64
_STAGE = 3  # in `Workspace.used`


class Workspace(NamedTuple):
    """Rows and columns are linked lists of `entries`; an entry is a linked list of `products` (x, y, next).

    `used` counts entries, products and substitutions, and then the pivots of an unfinished block, or is -1.
    All other arrays are scratch.
    """

    entries: Integers
    products: Integers
    substitutions: Integers
    used: Integers
    short: Integers
    lines: Integers  # [direction, field, row or column]
    upper: Integers  # (column, node) of the pivot's row
    pairs: Integers
    shortest: Integers

    @staticmethod
    def empty(largest: int, substitutions: int) -> "Workspace":
        """For blocks of up to `largest` rows."""
        lists = (2**12, 8), (2**14, 3), (substitutions, 3), (4,), (5,)
        scratch = (2, 3, largest), (largest, 2), (largest + 1, 2), (CANDIDATES + 1,)
        work = Workspace(*(np.zeros(shape, np.int64) for shape in (*lists, *scratch)))
        work.used[_STAGE] = -1
        return work

    def enlarged(self) -> "Workspace":
        """With the room in its lists that was short."""
        entries, products, substitutions = map(enlarged, self[:3], self.used, self.short)
        return self._replace(entries=entries, products=products, substitutions=substitutions)


@inlined
def _fits(graph: Graph, work: Workspace, entries: int, substitutions: int, sums: int, pairs: int) -> bool:
    """Whether there is room for so many more; `work.short` says for how many in all."""
    work.short[0], work.short[1] = work.used[0] + entries, work.used[1] + entries
    work.short[2], work.short[3], work.short[4] = work.used[2] + substitutions, sums, pairs
    lists = work.short[0] <= len(work.entries) and work.short[1] <= len(work.products)
    return bool(lists and work.short[2] <= len(work.substitutions) and has_room(graph, sums, pairs))


@inlined
def _new_entry(work: Workspace, row: int, column: int) -> int:
    entry = work.used[0]
    work.used[0] += 1
    for direction in range(2):
        line = column if direction else row
        work.entries[entry, direction], work.entries[entry, _VALUE + direction] = line, 0
        work.entries[entry, _NEXT + direction] = work.lines[direction, _FIRST, line]
        work.lines[direction, _FIRST, line] = entry
        work.lines[direction, _LENGTH, line] += 1
    work.entries[entry, _PRODUCTS], work.entries[entry, _IS_LATE] = -1, 0
    return int(entry)


@inlined
def _remove(work: Workspace, entry: int) -> None:
    """It stays in its lists until `_following` passes it."""
    work.entries[entry, _PRODUCTS] = -1
    for direction in range(2):
        work.lines[direction, _LENGTH, work.entries[entry, direction]] -= 1


@inlined
def _following(work: Workspace, direction: int, line: int, entry: int) -> int:
    """The next entry of the row or column; -1 stands before the first and after the last."""
    found = work.lines[direction, _FIRST, line] if entry < 0 else work.entries[entry, _NEXT + direction]
    while found >= 0 and work.entries[found, _PRODUCTS] < 0:
        found = work.entries[found, _NEXT + direction]
    if entry < 0:
        work.lines[direction, _FIRST, line] = found
    else:
        work.entries[entry, _NEXT + direction] = found
    return int(found)


@inlined
def _gather(graph: Graph, work: Workspace, entry: int, x: Node, y: Node) -> None:
    product = work.used[1]
    work.used[1] += 1
    work.products[product, 0], work.products[product, 1] = x, y
    work.products[product, 2], work.entries[entry, _PRODUCTS] = work.entries[entry, _PRODUCTS], product
    work.entries[entry, _IS_LATE] |= (graph.nodes[x, FLAGS] | graph.nodes[y, FLAGS]) & LATE > 0
    for point in range(2):
        work.entries[entry, _VALUE + point] = plus_product(
            graph, work.entries[entry, _VALUE + point], x, y, point
        )
    if not (work.entries[entry, _VALUE] or work.entries[entry, _VALUE + 1]):
        _remove(work, entry)


@inlined
def _taken(graph: Graph, work: Workspace, entry: int) -> Node:
    """Removes the entry, and gives it as one node."""
    count, product = widened(0), work.entries[entry, _PRODUCTS]
    while product >= 0:
        work.pairs[count, 0], work.pairs[count, 1] = work.products[product, 0], work.products[product, 1]
        count, product = count + 1, work.products[product, 2]
    _remove(work, entry)
    return add_sum(graph, work.pairs, widened(0), count)


@inlined
def _emit(work: Workspace, target: int, column: int, factor: Node) -> None:
    at = work.used[2]
    work.used[2] += 1
    work.substitutions[at, 0], work.substitutions[at, 1], work.substitutions[at, 2] = target, column, factor


@in_place
def _choose(work: Workspace, size: int) -> int:
    """The entry that makes the least fill; among equals, one that is inverted once for a run of points."""
    best, least = -1, 2**62
    for direction in range(2):
        lengths, count, bound = work.lines[direction, _LENGTH], 0, _DONE
        for first in range(0, size, _STRETCH):
            stretch, shortest = lengths[first : min(size, first + _STRETCH)], _DONE
            for at in range(len(stretch)):  # in vector instructions; few stretches hold a candidate
                shortest = min(shortest, stretch[at])
            for line in range(first, first + len(stretch) * (shortest < bound)):
                if lengths[line] < bound:
                    place = count
                    while place and lengths[work.shortest[place - 1]] > lengths[line]:
                        work.shortest[place] = work.shortest[place - 1]
                        place -= 1
                    work.shortest[place], count = line, min(count + 1, CANDIDATES)
                    bound = lengths[work.shortest[count - 1]] if count == CANDIDATES else _DONE
        for at in range(count):
            entry = _following(work, direction, work.shortest[at], -1)
            while entry >= 0:
                others = work.lines[_ROW, _LENGTH, work.entries[entry, _ROW]] - 1
                fill = others * (work.lines[_COLUMN, _LENGTH, work.entries[entry, _COLUMN]] - 1)
                if 2 * fill + work.entries[entry, _IS_LATE] < least:
                    best, least = entry, 2 * fill + work.entries[entry, _IS_LATE]
                entry = _following(work, direction, work.shortest[at], entry)
    return best


@in_place
def _eliminate(graph: Graph, work: Workspace, pivot: int, start: int, width: int) -> bool:
    """One pivot of the block that begins at row and column `start`. False if it vanishes at a point."""
    row, column = work.entries[pivot, _ROW], work.entries[pivot, _COLUMN]
    scale = add_inverse(graph, _taken(graph, work, pivot), work.pairs)
    if scale < 0:
        return False
    side, scaled = width + 2 * (start + row), width + 2 * (start + row) + 1
    _emit(work, scaled, side, scale)
    _emit(work, start + column, scaled, widened(ONE))
    count, entry = 0, _following(work, _ROW, row, -1)
    while entry >= 0:
        other, node = (
            work.entries[entry, _COLUMN],
            add_product(graph, scale, _taken(graph, work, entry), work.pairs),
        )
        work.upper[count, 0], work.upper[count, 1] = other, node
        _emit(work, start + column, start + other, node)
        count, entry = count + 1, _following(work, _ROW, row, entry)
    places, below = work.lines[_COLUMN, _PLACE], _following(work, _COLUMN, column, -1)
    while below >= 0:
        other, factor = work.entries[below, _ROW], _taken(graph, work, below)
        _emit(work, width + 2 * (start + other), scaled, factor)
        for at in range(count):
            places[work.upper[at, 0]] = -1
        entry = _following(work, _ROW, other, -1)
        while entry >= 0:
            places[work.entries[entry, _COLUMN]] = entry
            entry = _following(work, _ROW, other, entry)
        for at in range(count):
            entry = places[work.upper[at, 0]]
            _gather(
                graph,
                work,
                entry if entry >= 0 else _new_entry(work, other, work.upper[at, 0]),
                factor,
                work.upper[at, 1],
            )
        below = _following(work, _COLUMN, column, below)
    return True


@inlined
def _begin(
    graph: Graph,
    work: Workspace,
    ends: Integers,
    columns: Integers,
    nodes: Integers,
    start: int,
    stop: int,
    width: int,
) -> None:
    """Enters the rows of a block."""
    for line in range(stop - start):
        for direction in range(2):
            work.lines[direction, _FIRST, line], work.lines[direction, _LENGTH, line] = -1, 0
    for row in range(start, stop):
        for at in range(ends[row], ends[row + 1]):
            if start <= columns[at] < stop:
                entry = _new_entry(work, row - start, columns[at] - start)
                _gather(graph, work, entry, nodes[at], widened(ONE))
            else:
                _emit(work, width + 2 * row, columns[at], nodes[at])


@in_place
def factorise(
    graph: Graph,
    work: Workspace,
    ends: Integers,
    columns: Integers,
    nodes: Integers,
    edges: Integers,
    first: int,
    width: int,
    turns: Integers,
) -> int:
    """The blocks from `first` on, of a matrix in block triangular form with `width` columns in all.

    Row i has two more targets: width + 2i is its right-hand side, and the next that over the pivot.
    `turns` gets the order in which the targets must be computed. Returns the next block, early if some array
    may run out, or `SINGULAR`. The next call goes on from the same pivot.
    """
    for block in range(first, len(edges) - 1):
        start, stop = edges[block], edges[block + 1]
        size, given = stop - start, ends[stop] - ends[start]
        if work.used[_STAGE] < 0:
            work.used[0] = work.used[1] = 0
            if not _fits(graph, work, given, given, size, size):
                return block
            _begin(graph, work, ends, columns, nodes, start, stop, width)
        for stage in range(max(work.used[_STAGE], 0), size):
            pivot = _choose(work, size)
            if pivot < 0:
                return SINGULAR
            row, column = work.entries[pivot, _ROW], work.entries[pivot, _COLUMN]
            across, down = work.lines[_ROW, _LENGTH, row], work.lines[_COLUMN, _LENGTH, column]
            sums = 2 * across + down
            pairs = min(sums * (stage + 2), work.used[1] + sums)  # no product is gathered in two entries
            if not _fits(graph, work, across * down, sums, sums, pairs):
                work.used[_STAGE] = stage
                return block
            if not _eliminate(graph, work, pivot, start, width):
                return SINGULAR
            # Forward in the order of the pivots, then backward.
            turns[width + 2 * (start + row)] = 3 * start + 2 * stage
            turns[width + 2 * (start + row) + 1] = 3 * start + 2 * stage + 1
            turns[start + column] = 3 * stop - 1 - stage
            work.lines[_ROW, _LENGTH, row] = work.lines[_COLUMN, _LENGTH, column] = _DONE
        work.used[_STAGE] = -1
    return len(edges) - 1
