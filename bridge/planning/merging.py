"""From the cuts' masters to the final ones, and which cuts give the coefficient of each.

A final master may be a basis element, a preferred master or an ordinary one. The coefficient of a final
master f is a linear function on integrals. It is fixed by its values on the cuts' masters, and a cut gives
the share of the masters that it sees.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import and_
from typing import NamedTuple

import numpy as np

from ibpbridge.algebra.elimination import Echelon, Rows
from ibpbridge.algebra.rational import Rational, Ring
from ibpbridge.family.job import Combination, Integral, Sector
from ibpbridge.family.labels import Label
from ibpbridge.family.sectors import contains, sector_of
from ibpbridge.planning.cut_system import CutSystem
from ibpbridge.planning.maximal_cut import combine
from ibpbridge.planning.seeding import NumericFamily
from ibpbridge.planning.survey import Survey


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

    `definitions` are the rows that give those masters in terms of the columns.
    """

    cuts: list[Sector]
    masters: list[list[int]]
    columns: list[int]
    definitions: list[int]


def symmetry_rows(survey: Survey, ring: Ring) -> list[Combination]:
    """Each symmetry relation as a sum that is zero."""
    one = Rational.of(ring, 1)
    return [
        Combination("", ((first, one), (second, one * -factor))) for first, factor, second in survey.relations
    ]


def merged_cut(survey: Survey, masters: Iterable[int]) -> Sector:
    """The lines that these masters share."""
    return reduce(and_, (sector_of(survey.masters[master]) for master in masters), -1)


def _trusted(survey: Survey, cut_systems: Mapping[Sector, CutSystem]) -> dict[Sector, set[int]]:
    """The masters whose coefficients each cut gives. Only their merged cut gives those of tainted ones."""
    tainted = {master for cut_system in cut_systems.values() for master in cut_system.tainted}
    merged, sectors = merged_cut(survey, tainted), list(map(sector_of, survey.masters))
    return {
        cut: {
            m
            for m, sector in enumerate(sectors)
            if contains(sector, cut) and (cut == merged or m not in tainted)
        }
        for cut in cut_systems
    }


def merged_table(
    survey: Survey, cut_systems: Mapping[Sector, CutSystem]
) -> dict[Integral, dict[int, int]] | None:
    """The wanted integrals in all masters, at the planning point. None if two cuts disagree."""
    table: dict[Integral, dict[int, int]] = {}
    done: set[int] = set()
    for cut, seen in _trusted(survey, cut_systems).items():
        shared, expansions = seen & done, cut_systems[cut].expansions()
        for integral in expansions.keys() | table.keys():
            row, known = expansions.get(integral, {}), table.setdefault(integral, {})
            if any(row.get(m) != known.get(m) for m in shared):
                return None
            known.update({m: value for m, value in row.items() if m in seen})
        done |= seen
    return table


class ChangeOfBasis:
    """Row i says that `definitions[i]` is zero (a symmetry), or later that it is candidate i - `offset`."""

    def __init__(
        self,
        table: Mapping[Integral, dict[int, int]],
        point: NumericFamily,
        definitions: Sequence[Combination],
        offset: int,
    ) -> None:
        self.offset, self.count = offset, len(definitions) - offset
        self.prime = prime = point.prime
        self.rows = [
            combine(
                ((factor.at(point.values, prime), table.get(i, {})) for i, factor in definition.terms), prime
            )
            for definition in definitions
        ]
        masters = sorted({master for row in table.values() for master in row})
        self.width = self.count + max(masters, default=0) + 1
        # With the candidates in the lowest columns, a pivot there marks one that depends on earlier ones.
        matrix = Rows.of(
            {self.count + m: value for m, value in row.items()} | ({i - offset: -1} if i >= offset else {})
            for i, row in enumerate(self.rows)
        )
        echelon = Echelon(matrix, self.width, self.prime)
        self.chosen: list[int] = np.flatnonzero(echelon.row_of[: self.count] < 0).tolist()
        self.defining: list[int] = echelon.independent[echelon.pivots >= self.count].tolist()
        self.supports: dict[int, set[int]] = {candidate: set() for candidate in self.chosen}
        for master, row in zip(masters, echelon.expand([self.count + m for m in masters]), strict=True):
            for candidate in row:
                self.supports[candidate].add(master)

    def vanishes(self, candidate: int) -> bool:
        rows = Rows.of([*self.rows[: self.offset], self.rows[self.offset + candidate]])
        return self.offset not in Echelon(rows, self.width, self.prime).independent

    def definitions_of(self, masters: set[int]) -> list[int]:
        """As many rows as masters, shortest first, that determine them if all other masters are zero."""
        rows = sorted(self.defining, key=lambda row: len(self.rows[row]))
        matrix = Rows.of({m: value for m, value in self.rows[row].items() if m in masters} for row in rows)
        return [rows[at] for at in Echelon(matrix, self.width, self.prime).independent]


def form_blocks(
    change: ChangeOfBasis, survey: Survey, cut_systems: Mapping[Sector, CutSystem]
) -> list[Block]:
    """Each final master goes to the cheapest cuts that see all it needs. Shared cuts mean one trace."""
    cheapest_first = sorted(cut_systems, key=lambda cut: (cut_systems[cut].entries, cut))
    sees = _trusted(survey, cut_systems)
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
        groups.setdefault(next((g for g in groups if covers[candidate] <= g), covers[candidate]), []).append(
            candidate
        )
    blocks = []
    for group, columns in groups.items():
        cuts = [cut for cut in cheapest_first if cut in group]
        masters = set().union(*(change.supports[column] for column in columns))
        home = {m: next(cut for cut in cuts if m in sees[cut]) for m in sorted(masters)}
        shares = [[m for m in home if home[m] == cut] for cut in cuts]
        blocks.append(Block(cuts, shares, sorted(columns), change.definitions_of(masters)))
    return sorted(blocks, key=lambda block: -sum(cut_systems[cut].entries for cut in block.cuts))
