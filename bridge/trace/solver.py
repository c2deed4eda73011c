"""Solves a trimmed system on a recorder.

Only the diagonal blocks of the block triangular form are factorised, with Markowitz's choice of row and
column. The rest is back substitution, master by master, so an output that is dropped takes its operations
with it, and a master that is set to zero costs nothing.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass
from typing import TypeAlias

from ibpbridge.errors import Unlucky
from ibpbridge.trace.blocks import components, match_rows
from ibpbridge.trace.recorder import ONE, Node, Products, Recorder

Row: TypeAlias = Mapping[int, Products]  # sum(entry * column) = 0; an entry is summed when it is first used
Expansion: TypeAlias = dict[int, Node]  # the non-zero coefficient of each master
Sums: TypeAlias = defaultdict[int, list[tuple[Node, Node]]]

FEW_MASTERS = 3  # up to here, two products for each master cost less than forming an entry
CANDIDATES = 4  # rows and columns searched for each pivot


@dataclass(frozen=True)
class Pivot:
    """column = scale * (right-hand side of row) + sum(upper * later columns)"""

    row: int
    column: int
    scale: Node
    upper: list[tuple[int, Node]]
    lower: list[tuple[int, Node]]  # the later rows in which the column stood


def add_multiple(sums: Sums, factor: Node, expansion: Expansion) -> None:
    """Adds factor * expansion to the sums, without recording anything yet."""
    for master, node in expansion.items():
        sums[master].append((factor, node))


def summed(recorder: Recorder, sums: Sums) -> Expansion:
    """Records each sum."""
    return {master: node for master, products in sums.items() if (node := recorder.sum(products))}


def _shortest(lines: Mapping[int, Sized]) -> list[tuple[int, int]]:
    """A few rows or columns, each after the number of its other entries."""
    return [
        (length - 1, line)
        for length, line in sorted(zip(map(len, lines.values()), lines, strict=True))[:CANDIDATES]
    ]


def factorise(recorder: Recorder, block: Mapping[int, Row]) -> list[Pivot]:
    """An entry gathers its products, and becomes one sum only when its row or column holds the pivot."""
    values, late, prime = recorder.values, recorder.late, recorder.prime
    pending = {
        row: {column: list(entry) for column, entry in entries.items()} for row, entries in block.items()
    }
    numbers = {
        row: {c: recorder.value_of(entry) for c, entry in entries.items()} for row, entries in block.items()
    }
    rows_of: defaultdict[int, set[int]] = defaultdict(set)
    for row, entries in block.items():
        for column in entries:
            rows_of[column].add(row)

    pivots = []
    while numbers:
        costs = [(m * (len(rows_of[c]) - 1), r, c) for m, r in _shortest(numbers) for c in numbers[r]]
        costs += [(m * (len(numbers[r]) - 1), r, c) for m, c in _shortest(rows_of) for r in rows_of[c]]
        if not costs:
            raise Unlucky("the trimmed system is singular")
        least = min(costs)[0]
        ties = sorted((r, c) for cost, r, c in costs if cost == least)
        # A pivot that is free of the last variable is inverted once for a whole run of points.
        row, column = next(
            (at for at in ties if not any(late[x] or late[y] for x, y in pending[at[0]][at[1]])), ties[0]
        )
        entries, known = pending.pop(row), numbers.pop(row)
        for other in known:
            rows_of[other].remove(row)
        scale = recorder.negative_inverse(recorder.sum(entries[column], known.pop(column)))
        upper = [(c, recorder.product(scale, recorder.sum(entries[c], value))) for c, value in known.items()]
        lower = []
        for other in sorted(rows_of.pop(column)):
            products, current = pending[other], numbers[other]
            factor = recorder.sum(products.pop(column), current.pop(column))
            lower.append((other, factor))
            for c, node in upper:
                change = values[factor] * values[node]
                if c not in current:
                    current[c], products[c] = change % prime, [(factor, node)]
                    rows_of[c].add(other)
                elif value := (current[c] + change) % prime:
                    current[c] = value
                    products[c].append((factor, node))
                else:
                    del current[c], products[c]
                    rows_of[c].remove(other)
        pivots.append(Pivot(row, column, scale, upper, lower))
    return pivots


class Solver:
    """The rows determine `unknowns`, which are as many. Every other column is given, or else is zero."""

    def __init__(self, recorder: Recorder, rows: Sequence[Row], unknowns: Collection[int]) -> None:
        self.recorder = recorder
        self.rows = rows
        self._pattern = [sorted((c for c in row if c in unknowns), reverse=True) for row in rows]
        self._row_of = match_rows(self._pattern)
        self._factors: dict[int, list[Pivot]] = {}

    def solve(self, given: Mapping[int, Expansion], wanted: Iterable[int]) -> dict[int, Expansion]:
        """The expansions of the wanted columns and of those on the way. Columns that vanish are left out."""
        recorder, solution = self.recorder, dict(given)
        multiples: dict[tuple[Node, int], Expansion] = {}
        for group in components(self._pattern, self._row_of, (c for c in wanted if c in self._row_of)):
            sides: dict[int, Sums] = {self._row_of[column]: defaultdict(list) for column in group}
            for row, sums in sides.items():
                for column, entry in self.rows[row].items():
                    if (expansion := solution.get(column)) is None:
                        continue
                    if len(expansion) > FEW_MASTERS:
                        add_multiple(sums, recorder.sum(entry), expansion)
                        continue
                    # (u + b d) x = u x + b (d x): the entry is never formed, and all rows share d x.
                    for x, y in entry:
                        if y != ONE and (y, column) not in multiples:
                            multiples[y, column] = {
                                m: recorder.product(y, node) for m, node in expansion.items()
                            }
                        add_multiple(sums, x, expansion if y == ONE else multiples[y, column])
            if any(sides.values()):
                self._substitute(self._factorised(group), sides, solution)
        return solution

    def _factorised(self, group: list[int]) -> list[Pivot]:
        key, members = min(group), set(group)
        if key not in self._factors:
            rows = (self._row_of[column] for column in sorted(group))
            block = {row: {c: entry for c, entry in self.rows[row].items() if c in members} for row in rows}
            self._factors[key] = factorise(self.recorder, block)
        return self._factors[key]

    def _substitute(
        self, pivots: list[Pivot], sides: dict[int, Sums], solution: dict[int, Expansion]
    ) -> None:
        recorder, scaled = self.recorder, {}
        for pivot in pivots:
            side = summed(recorder, sides[pivot.row])
            scaled[pivot.row] = {master: recorder.product(pivot.scale, node) for master, node in side.items()}
            for row, factor in pivot.lower:
                add_multiple(sides[row], factor, scaled[pivot.row])
        for pivot in reversed(pivots):
            sums: Sums = defaultdict(list)
            add_multiple(sums, ONE, scaled[pivot.row])
            for column, factor in pivot.upper:
                add_multiple(sums, factor, solution.get(column, {}))
            if expansion := summed(recorder, sums):
                solution[pivot.column] = expansion
