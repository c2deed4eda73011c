"""The trimmed system of one cut, or of some of its sectors."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ibpbridge.algebra.elimination import Integers, ranges
from ibpbridge.algebra.hashing import distinct, places_in
from ibpbridge.family.job import Sector
from ibpbridge.family.keys import keys_of, sectors_of
from ibpbridge.intersection.interface import Vectors
from ibpbridge.planning.operators import Operators

_PIECE = 2**13  # relations; recording holds about 6 KiB for each while it builds their rows


class Entries(NamedTuple):
    """Entry i lies in row `rows[i]` and comes from the operators' term `terms[i]`. Columns go on after the
    known integrals with the `others`.
    """

    rows: Integers
    terms: Integers
    columns: Integers
    others: Integers


@dataclass(frozen=True)
class Outline:
    """`sizes` has (sector, entries). `remainder` is the random sum of the targets in the survey's masters."""

    cut: Sector
    sizes: Integers
    remainder: Integers

    @staticmethod
    def of(parts: Sequence["Outline"]) -> "Outline":
        """The parts have no sector in common."""
        sizes = np.concatenate([part.sizes for part in parts])
        return Outline(parts[0].cut, sizes, np.sum([part.remainder for part in parts], axis=0))

    def cost(self, columns: Iterable[Integers]) -> int:
        """Multiplications to substitute these final masters, each given by the sectors that it comes from."""
        return sum(int(self.sizes[contain_any(self.sizes[:, 0], own), 1].sum()) for own in columns)


@dataclass(frozen=True)
class CutSystem(Outline):
    """Relation i is vector `relations[i, 0]` on the seed `relations[i, 1:]`, and they determine `unknowns`.

    `origins` has for each vector its sector, and then -1, or for an ordinary identity its place among the
    sector's presolved ones. A sector's relations stand together, and before those of its subsectors.
    """

    vectors: Vectors
    origins: Integers
    relations: Integers
    unknowns: Integers

    @staticmethod
    def empty(cut: Sector, size: int, masters: int) -> "CutSystem":
        pairs, relations, unknowns = (np.zeros((0, width), np.int64) for width in (2, size + 1, size))
        remainder = np.zeros(masters, np.int64)
        return CutSystem(cut, pairs, remainder, Vectors.stacked([], size), pairs, relations, unknowns)

    @staticmethod
    def stacked(parts: Sequence["CutSystem"]) -> "CutSystem":
        """There is at least one."""
        whole, relations = Outline.of(parts), np.concatenate([part.relations for part in parts])
        firsts = np.cumsum([0, *(len(part.origins) for part in parts[:-1])])
        relations[:, 0] += firsts.repeat([len(part.relations) for part in parts])
        return CutSystem(
            whole.cut,
            whole.sizes,
            whole.remainder,
            Vectors.stacked([part.vectors for part in parts], relations.shape[1] - 1),
            np.concatenate([part.origins for part in parts]),
            relations,
            np.concatenate([part.unknowns for part in parts]),
        )

    def part(self, rows: Integers, unknowns: Integers) -> "CutSystem":
        """These relations, which determine these unknowns, and their vectors."""
        relations = self.relations[rows]
        used, relations[:, 0] = np.unique(relations[:, 0], return_inverse=True)
        vectors, origins = self.vectors.take(used), self.origins[used]
        return replace(self, vectors=vectors, origins=origins, relations=relations, unknowns=unknowns)

    def pieces(self, lowest: Integers) -> Iterator["CutSystem"]:
        """The sectors above any of the `lowest`, a few at a time and from the bottom up."""
        sectors, homes = self.origins[self.relations[:, 0], 0], sectors_of(self.unknowns)
        rows = np.flatnonzero(contain_any(sectors, lowest))
        starts = np.flatnonzero(np.diff(sectors[rows], prepend=-1))
        edges = starts[np.flatnonzero(np.diff(starts // _PIECE, prepend=-1))].tolist()
        for stop, start in pairwise([len(rows), *edges[::-1]]):
            own = rows[start:stop]
            yield self.part(own, self.unknowns[np.isin(homes, sectors[own])])

    @property
    def lines(self) -> Integers:
        """For each vector, the lines on which it raises no index."""
        return np.where(self.origins[:, 1] < 0, self.origins[:, 0], 0)


def contain_any(sectors: Integers, others: Integers) -> Integers:
    """Whether each sector contains one of the others."""
    one, place = distinct(sectors)
    found: Integers = (sectors[one, None] & others == others).any(axis=1)[place]
    return found


def matrix_entries(relations: Integers, operators: Operators, known: Integers, lowest: Integers) -> Entries:
    """Of the relations (operator, seed). An integral is zero unless known or above a `lowest` sector."""
    lengths, seeds = np.diff(operators.ends)[relations[:, 0]], relations[:, 1:]
    rows, terms = np.repeat(np.arange(len(seeds)), lengths), ranges(operators.ends[relations[:, 0]], lengths)
    keys = keys_of(seeds)[rows] + keys_of(operators.shifts)[terms]
    one, place = distinct(keys, len(known))
    columns = places_in(keys_of(known), keys[one])
    others = np.flatnonzero(columns < 0)
    integrals = seeds[rows[one[others]]] + operators.shifts[terms[one[others]]]
    alive = contain_any(sectors_of(integrals), lowest)
    columns[others[alive]] = len(known) + np.arange(np.count_nonzero(alive))
    kept = np.flatnonzero(columns[place] >= 0)
    return Entries(rows[kept], terms[kept], columns[place[kept]], integrals[alive])
