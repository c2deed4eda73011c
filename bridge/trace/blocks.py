"""The block triangular form of a sparse square matrix (Dulmage and Mendelsohn).

SciPy has both halves, but importing it would cost a small job a tenth of its time.
"""

import numpy as np

from ibpbridge.algebra.compiled import compiled
from ibpbridge.algebra.elimination import Integers, Rows
from ibpbridge.errors import Unlucky

_CLOSED = -2


@compiled
def _match(ends: Integers, columns: Integers, row_of: Integers, scratch: Integers) -> bool:
    """A different row for each column below `len(row_of)`, by breadth-first augmenting paths.

    The last rows go first, as they are those of the lowest sectors. Whenever the rows so far hold no more
    columns than their number, no later path can lead through these columns, and they are closed.
    """
    size, column_of, search, reached_from, queue = len(row_of), scratch[0], scratch[1], scratch[2], scratch[3]
    held, count, closed = scratch[4], 0, 0
    for start in range(size - 1, -1, -1):
        if count == size - 1 - start:
            for at in range(closed, count):
                search[held[at]] = _CLOSED
            closed = count
        for at in range(ends[start], ends[start + 1]):
            if columns[at] < size and search[columns[at]] == -1:
                held[count], search[columns[at]] = columns[at], size
                count += 1
        queue[0], done, length, free = start, 0, 1, -1
        while free < 0:
            if done == length:
                return False
            row = queue[done]
            done += 1
            for at in range(ends[row], ends[row + 1]):
                column = columns[at]
                if column < size and search[column] > start:
                    search[column], reached_from[column] = start, row
                    if row_of[column] < 0:
                        free = column
                        break
                    queue[length] = row_of[column]
                    length += 1
        while free >= 0:
            row = reached_from[free]
            row_of[free] = row
            column_of[row], free = free, column_of[row]
    return True


@compiled
def _components(
    ends: Integers, columns: Integers, row_of: Integers, order: Integers, edges: Integers, scratch: Integers
) -> int:
    """Tarjan's algorithm, on a stack of its own. Returns the number of components."""
    size, lowest, stack, path, cursor, depth = (
        len(row_of),
        scratch[0],
        scratch[1],
        scratch[2],
        scratch[3],
        scratch[4],
    )
    count = height = done = 0
    for root in range(size):
        length, entering = 0, root if lowest[root] < 0 else -1
        while length or entering >= 0:
            if entering >= 0:
                lowest[entering] = depth[entering] = height
                stack[height], path[length], cursor[entering] = entering, entering, ends[row_of[entering]]
                height, length, entering = height + 1, length + 1, -1
            column = path[length - 1]
            if cursor[column] < ends[row_of[column] + 1]:
                other = columns[cursor[column]]
                if other < size and lowest[other] < 0:
                    entering = other  # and it is looked at again on the way back
                    continue
                if other < size:
                    lowest[column] = min(lowest[column], lowest[other])
                cursor[column] += 1
                continue
            length -= 1
            if lowest[column] == depth[column]:
                while height > depth[column]:
                    height -= 1
                    order[done], lowest[stack[height]] = stack[height], size
                    done += 1
                count += 1
                edges[count] = done
    return count


def triangular_form(rows: Rows) -> tuple[Integers, Integers, Integers]:
    """For the first columns, as many as there are rows: an order of the rows, of the columns, and edges.

    Diagonal block b lies between `edges[b]` and `edges[b + 1]`, and depends on earlier blocks only.
    """
    size = rows.height
    row_of, order, edges = np.full(size, -1), np.empty(size, np.int64), np.zeros(size + 1, np.int64)
    if not _match(rows.ends, rows.columns, row_of, np.full((5, size + 1), -1)):
        raise Unlucky("the trimmed system is singular")
    count = _components(rows.ends, rows.columns, row_of, order, edges, np.full((5, size), -1))
    return row_of[order], order, edges[: count + 1]
