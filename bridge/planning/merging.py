"""From the cuts' masters to the final ones, and which cuts give the coefficient of each.

A final master may be a basis element, a preferred master or an ordinary one. The coefficient of a final
master f is a linear function on integrals. It is fixed by its values on the cuts' masters, and a cut gives
the share of the masters that it sees.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import starmap
from typing import NamedTuple

import numpy as np

from ibpbridge.algebra.elimination import Echelon, Integers, Rows
from ibpbridge.algebra.rational import Rational, Ring
from ibpbridge.family.job import Combination, Integral, Sector
from ibpbridge.family.labels import Label
from ibpbridge.family.sectors import sector_of
from ibpbridge.planning.cut_system import Outline
from ibpbridge.planning.maximal_cut import combine
from ibpbridge.planning.operators import NumericFamily
from ibpbridge.planning.survey import Survey

LARGEST_BLOCK = 6_000_000  # in cost, where blocks are packed; recording one takes about 300 MiB


class Labelled(NamedTuple):
    """A sum of integrals, with its name in the table."""

    label: Label
    combination: Combination

    @staticmethod
    def of(integral: Integral, ring: Ring) -> "Labelled":
        return Labelled(integral, Combination("", ((integral, Rational.of(ring, 1)),)))


@dataclass(frozen=True)
class Block:
    """One trace. It reduces to the candidates `columns`, through `masters[i]` on the cut `cuts[i]`.

    `definitions` are the rows that give those masters in terms of the columns. Unless it is `on_cuts`, it
    takes the part of the uncut system that lies above its masters. `cost` is as in `Outline.cost`.
    """

    cuts: list[Sector]
    masters: list[list[int]]
    columns: list[int]
    definitions: list[int]
    cost: int
    on_cuts: bool = False


def symmetry_rows(survey: Survey, ring: Ring) -> list[Combination]:
    """Each symmetry relation as a sum that is zero."""
    one = Rational.of(ring, 1)
    return [
        Combination("", ((first, one), (second, one * -factor))) for first, factor, second in survey.relations
    ]


def numeric_rows(
    table: Mapping[Integral, dict[int, int]], definitions: Sequence[Combination], family: NumericFamily
) -> list[dict[int, int]]:
    """Each definition in the masters, at the planning point."""
    values, prime = family.values, family.prime
    return [combine(((f.at(values, prime), table[i]) for i, f in each.terms), prime) for each in definitions]


class ChangeOfBasis:
    """Row i is a sum of masters that is zero, or from `offset` on, that is candidate i - `offset`."""

    def __init__(self, rows: list[dict[int, int]], offset: int, masters: int, prime: int) -> None:
        self.rows, self.offset, self.count, self.prime = rows, offset, len(rows) - offset, prime
        self.width = self.count + masters
        # With the candidates in the lowest columns, a pivot there marks one that depends on earlier ones.
        matrix = Rows.of(
            {self.count + m: value for m, value in row.items()} | ({i - offset: -1} if i >= offset else {})
            for i, row in enumerate(rows)
        )
        echelon = Echelon(matrix, self.width, prime)
        self.chosen: list[int] = np.flatnonzero(echelon.row_of[: self.count] < 0).tolist()
        self.defining: list[int] = echelon.independent[echelon.pivots >= self.count].tolist()
        self.supports: dict[int, dict[int, int]] = {candidate: {} for candidate in self.chosen}
        for master, row in enumerate(echelon.expand(self.count + np.arange(masters))):
            for candidate, value in row.items():
                self.supports[candidate][master] = value

    def vanishes(self, candidate: int) -> bool:
        rows = Rows.of([*self.rows[: self.offset], self.rows[self.offset + candidate]])
        return self.offset not in Echelon(rows, self.width, self.prime).independent

    def definitions_of(self, masters: set[int]) -> list[int]:
        """As many rows as masters, shortest first, that determine them if all other masters are zero."""
        rows = sorted(self.defining, key=lambda row: len(self.rows[row]))
        matrix = Rows.of({m: value for m, value in self.rows[row].items() if m in masters} for row in rows)
        return [rows[at] for at in Echelon(matrix, self.width, self.prime).independent]


def _cost(
    system: Outline, change: ChangeOfBasis, sectors: Integers, columns: list[int], masters: list[int]
) -> int:
    """Of the share that these masters, with these `sectors`, have in the columns."""
    return system.cost(sectors[[m for m in masters if m in change.supports[c]]] for c in columns)


def _packed(columns: list[int], costs: Mapping[int, int], largest: int) -> list[list[int]]:
    """Runs of about equal cost: one, or else an even number, so that two workers finish together."""
    total, before = sum(costs.values()) + 1, 0
    count = 2 * -(-total // (2 * largest)) if total > largest else 1
    packs: dict[int, list[int]] = {}
    for column in columns:
        packs.setdefault((before + costs[column] // 2) * count // total, []).append(column)
        before += costs[column]
    return list(packs.values())


def form_blocks(change: ChangeOfBasis, survey: Survey, uncut: Outline, packed: bool) -> list[Block]:
    """Each final master goes to the cheapest cuts that see all it needs. Shared cuts mean one trace.

    If they are `packed`, blocks are few: then few sectors are recorded twice, but a trace fits no cache.
    """
    sectors = np.array(list(map(sector_of, survey.masters)), np.int64)
    cheapest_first = sorted(survey.spanning_cuts, key=lambda cut: (uncut.cost([np.array([cut])]), cut))
    sees = {cut: set(np.flatnonzero(sectors & cut == cut).tolist()) for cut in cheapest_first}
    covers = {}
    for candidate, support in change.supports.items():
        left, cover = set(support), set()
        while left:
            cut = max(cheapest_first, key=lambda cut: len(sees[cut] & left))
            cover.add(cut)
            left -= sees[cut]
        covers[candidate] = frozenset(cover)
    groups: dict[frozenset[Sector], list[int]] = {}
    for candidate in sorted(covers, key=lambda candidate: -len(covers[candidate])):
        group = next((group for group in groups if covers[candidate] <= group), covers[candidate])
        groups.setdefault(group, []).append(candidate)

    def block_of(group: Collection[Sector], columns: list[int]) -> Block:
        masters = sorted({master for column in columns for master in change.supports[column]})
        home = {m: next(cut for cut in cheapest_first if cut in group and m in sees[cut]) for m in masters}
        cuts = [cut for cut in cheapest_first if cut in home.values()]
        shares = [[m for m in masters if home[m] == cut] for cut in cuts]
        cost = _cost(uncut, change, sectors, columns, masters)
        return Block(cuts, shares, sorted(columns), change.definitions_of(set(masters)), cost)

    if packed:
        costs = {c: uncut.cost([sectors[list(change.supports[c])]]) for c in covers}
        largest = max(LARGEST_BLOCK, 3 * int(uncut.sizes[:, 1].sum()))  # each repeats the factorisation
        packs = _packed([column for columns in groups.values() for column in columns], costs, largest)
        blocks = [block_of(frozenset().union(*map(covers.__getitem__, own)), own) for own in packs]
    else:
        blocks = list(starmap(block_of, groups.items()))
    return sorted(blocks, key=lambda block: -block.cost)


def on_cuts_if_better(
    block: Block, change: ChangeOfBasis, survey: Survey, uncut: Outline, systems: Mapping[Sector, Outline]
) -> Block:
    """Cuts can lie: they see a relation among masters with terms missing. So they must agree with the uncut
    system on every final master of the block, for the random sum of the targets.
    """
    if not systems.keys() >= set(block.cuts):
        return block
    shares = [(systems[cut], masters) for cut, masters in zip(block.cuts, block.masters, strict=True)]
    errors = {m: int(system.remainder[m] - uncut.remainder[m]) for system, masters in shares for m in masters}
    for column in block.columns:
        if sum(value * errors[master] for master, value in change.supports[column].items()) % change.prime:
            return block
    sectors = np.array(list(map(sector_of, survey.masters)), np.int64)
    cost = sum(_cost(system, change, sectors, block.columns, own) for system, own in shares)
    return replace(block, cost=cost, on_cuts=True) if cost < block.cost else block
