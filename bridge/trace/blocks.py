"""The block triangular form of a sparse square matrix (Dulmage and Mendelsohn).

SciPy has both halves, but importing it would cost a small job a tenth of its time.
"""

from collections.abc import Iterable, Iterator, Sequence

from ibpbridge.errors import Unlucky


def match_rows(rows: Sequence[Sequence[int]]) -> dict[int, int]:
    """A different row for every column, by breadth-first augmenting paths."""
    row_of: dict[int, int] = {}
    column_of: dict[int, int] = {}
    for start in range(len(rows)):
        reached_from: dict[int, int] = {}
        queue, free = [start], None
        for row in queue:
            for column in rows[row]:
                if column not in reached_from:
                    reached_from[column] = row
                    if column not in row_of:
                        free = column
                        break
                    queue.append(row_of[column])
            if free is not None:
                break
        if free is None:
            raise Unlucky("the trimmed system is singular")
        while free is not None:
            row = row_of[free] = reached_from[free]
            previous, column_of[row] = column_of.get(row), free
            free = previous
    return row_of


def components(
    rows: Sequence[Sequence[int]], row_of: dict[int, int], wanted: Iterable[int]
) -> Iterator[list[int]]:
    """The groups of columns that must be solved together, each after those it depends on (Tarjan)."""
    finished = len(row_of)
    lowest: dict[int, int] = {}
    stack: list[int] = []
    path: list[tuple[int, int, Iterator[int]]] = []

    def enter(column: int) -> None:
        lowest[column] = len(stack)
        path.append((column, len(stack), iter(rows[row_of[column]])))
        stack.append(column)

    for root in wanted:
        if root not in lowest:
            enter(root)
        while path:
            column, depth, others = path[-1]
            for other in others:
                if other not in lowest:
                    enter(other)
                    break
                lowest[column] = min(lowest[column], lowest[other])
            else:
                path.pop()
                if lowest[column] == depth:
                    group, stack[depth:] = stack[depth:], []
                    lowest.update(dict.fromkeys(group, finished))
                    yield group
                else:
                    lowest[path[-1][0]] = min(lowest[path[-1][0]], lowest[column])
