"""The trimmed system of one cut, planned from the targets down.

A random sum of the targets stands for them all. Each sector, largest first, is seeded until its part of that
sum reduces on its maximal cut. The one combination of rows that does so names the rows that are needed, and
its terms in subsectors join the sum. So each sector gets just the seeds that it needs, and no elimination is
larger than one maximal cut.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ibpbridge.algebra.elimination import Integers, Rows, ranges
from ibpbridge.algebra.hashing import distinct, places_in
from ibpbridge.family.job import Sector
from ibpbridge.family.keys import keys_of, sectors_of
from ibpbridge.family.sectors import contains, sector_of
from ibpbridge.intersection.interface import Engine, Vectors
from ibpbridge.planning.numerators import paths_of
from ibpbridge.planning.operators import NumericFamily, Operators
from ibpbridge.planning.sector_system import Action, Picked, SectorSystem
from ibpbridge.planning.seeding import Method, Seeding
from ibpbridge.planning.survey import Survey


class Entries(NamedTuple):
    """Entry i lies in row `rows[i]` and comes from the operators' term `terms[i]`. Columns go on after the
    known integrals with those that cancel in the end; `width` counts them all.
    """

    rows: Integers
    terms: Integers
    columns: Integers
    width: int


@dataclass(frozen=True)
class CutSystem:
    """Relation i is vector `relations[i, 0]` on the seed `relations[i, 1:]`, and they determine `unknowns`.

    `origins` has for each vector its sector, and then -1, or for an ordinary identity its place among the
    sector's presolved ones. `sizes` has (sector, entries). `remainder` is the random sum in the survey's
    masters.
    """

    cut: Sector
    vectors: Vectors
    origins: Integers
    relations: Integers
    unknowns: Integers
    sizes: Integers
    remainder: Integers

    def part(self, rows: Integers, unknowns: Integers) -> "CutSystem":
        """These relations, which determine these unknowns, and their vectors."""
        relations = self.relations[rows]
        used, relations[:, 0] = np.unique(relations[:, 0], return_inverse=True)
        vectors, origins = self.vectors.take(used), self.origins[used]
        return replace(self, vectors=vectors, origins=origins, relations=relations, unknowns=unknowns)

    def above(self, sectors: Integers) -> "CutSystem":
        """The part that matters for the masters of these sectors."""
        rows = np.flatnonzero(contain_any(self.origins[:, 0], sectors)[self.relations[:, 0]])
        return self.part(rows, self.unknowns[contain_any(sectors_of(self.unknowns), sectors)])

    def cost(self, columns: Iterable[Integers]) -> int:
        """Multiplications to substitute these final masters, each given by the sectors that it comes from."""
        return sum(int(self.sizes[contain_any(self.sizes[:, 0], own), 1].sum()) for own in columns)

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
    sectors = sectors_of(seeds[rows[one[others]]] + operators.shifts[terms[one[others]]])
    others = others[contain_any(sectors, lowest)]
    columns[others] = len(known) + np.arange(len(others))
    kept = np.flatnonzero(columns[place] >= 0)
    return Entries(rows[kept], terms[kept], columns[place[kept]], len(known) + len(others))


class Demand:
    """A sum of integrals, by sector. Those in sectors with no master of the cut below them are zero."""

    def __init__(self, survey: Survey, cut: Sector, paths: Integers | None = None) -> None:
        self.paths = paths  # of the tube, if there is one
        self.masters: dict[Sector, list[int]] = defaultdict(list)
        for at, master in enumerate(survey.masters):
            if contains(sector := sector_of(master), cut):
                self.masters[sector].append(at)
        sectors = np.array(survey.sectors, np.int64)
        self.sectors: list[Sector] = sectors[
            contain_any(sectors, np.array(list(self.masters), np.int64))
        ].tolist()
        self.parts: dict[Sector, list[tuple[Integers, Integers]]] = {sector: [] for sector in self.sectors}

    def add(self, sectors: Integers, values: Integers, integrals: Callable[[Integers], Integers]) -> int:
        """`integrals` gives those of some terms. Returns how many terms were not zero."""
        order, count = np.argsort(sectors, kind="stable"), 0
        for terms in np.split(order, np.flatnonzero(np.diff(sectors[order])) + 1):
            if len(terms) and (sector := int(sectors[terms[0]])) in self.parts:
                self.parts[sector].append((integrals(terms), values[terms]))
                count += len(terms)
        return count


def _add_tails(demand: Demand, system: SectorSystem, part: Picked, action: Action, weights: Integers) -> int:
    """Adds the terms outside the sector of these rows, each times its weight."""
    tails, terms = action.entries(part.seeds, part.picks, inside=False)
    rows, shifts = tails.owners, action.operators.shifts
    values = tails.values * weights[rows] % system.family.prime
    return demand.add(
        system.sector ^ tails.columns, values, lambda at: part.seeds[rows[at]] + shifts[terms[at]]
    )


def _solved(seeding: Seeding, integrals: Integers, values: Integers) -> tuple[Rows, Integers, Integers]:
    """What is left of this sum in the masters' columns, and the rows and weights that remove the rest."""
    system = seeding.system
    while True:
        part = Rows(np.array([0, len(values)]), system.columns(integrals), values)
        left = system.echelon.remainders(part)
        if left.columns.max(initial=-1) < len(system.masters):
            return left, *system.echelon.combination(part)
        seeding.widen(left.columns)


def _gathered(parts: list[tuple[Integers, Integers]], prime: int) -> tuple[Integers, Integers]:
    """Each integral once, if its terms do not cancel."""
    integrals, values = map(np.concatenate, zip(*parts, strict=True))
    one, place = distinct(keys_of(integrals))
    sums = np.zeros(len(one), np.int64)
    np.add.at(sums, place, values)
    kept = np.flatnonzero(sums % prime)
    return integrals[one[kept]], sums[kept] % prime


def plan_system(
    family: NumericFamily,
    survey: Survey,
    demand: Demand,
    method: Method,
    engine: Engine | None = None,
    more: Callable[[Sector], None] | None = None,
) -> CutSystem:
    """Uses `demand` up. `more` may add to it when a sector's turn has come."""
    size, remainder, count = family.family.size, np.zeros(len(survey.masters), np.int64), 0
    vectors: list[Vectors] = []
    origins, sizes = [np.zeros((0, 2), np.int64)], [np.zeros((0, 2), np.int64)]
    relations, unknowns = [np.zeros((0, size + 1), np.int64)], [np.zeros((0, size), np.int64)]
    for sector in reversed(demand.sectors):
        if more:
            more(sector)
        if not (parts := demand.parts.pop(sector)):
            continue
        masters, (integrals, values) = demand.masters.get(sector, []), _gathered(parts, family.prime)
        system = SectorSystem(family, sector, [survey.masters[at] for at in masters], demand.paths)
        seeding = Seeding(system, integrals, method, engine)
        left, needed, weights = _solved(seeding, integrals, values)
        remainder[np.array(masters, np.int64)[left.columns]] = left.values
        if not (picked := list(system.picked(needed))):
            continue
        determined, entries = system.determined(picked)
        for part in picked:
            source, (used, operator) = part.source, np.unique(part.operators, return_inverse=True)
            vectors.append(source.vectors.take(used))
            action = source.action
            if not source.is_ordinary:  # so far it has its terms on the maximal cut only
                action = Action(family, sector, family.operators(vectors[-1], method.cut, sector))
                part = part._replace(operators=operator)
            entries += _add_tails(demand, system, part, action, weights[part.places])
            origins.append(
                np.column_stack([np.full(len(used), sector), np.where(source.is_ordinary, used, -1)])
            )
            relations.append(np.column_stack([count + operator, part.seeds]))
            count += len(used)
        unknowns.append(determined)
        sizes.append(np.array([[sector, entries]]))
    return CutSystem(
        method.cut,
        Vectors.stacked(vectors, size),
        np.concatenate(origins),
        np.concatenate(relations),
        np.concatenate(unknowns),
        np.concatenate(sizes),
        remainder,
    )


def plan_for(
    family: NumericFamily, survey: Survey, integrals: Integers, method: Method, engine: Engine | None = None
) -> CutSystem:
    """The system that reduces each of these integrals. Their random sum is the same on every cut."""
    demand = Demand(survey, method.cut, paths_of(integrals))
    weights = np.random.default_rng(family.prime).integers(1, family.prime, len(integrals))
    demand.add(sectors_of(integrals), weights, integrals.__getitem__)
    return plan_system(family, survey, demand, method, engine)
