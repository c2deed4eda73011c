"""Planning from the targets down.

A random sum of the targets stands for them all. Each sector, largest first, is seeded until its part of that
sum reduces on its maximal cut. The one combination of rows that does so names the rows that are needed, and
its terms in subsectors join the sum. So each sector gets just the seeds that it needs, and no elimination is
larger than one maximal cut.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from ibpbridge.algebra.elimination import Integers, Rows
from ibpbridge.algebra.hashing import distinct
from ibpbridge.family.job import Sector
from ibpbridge.family.keys import keys_of, sectors_of
from ibpbridge.family.sectors import contains, sector_of
from ibpbridge.intersection.interface import Engine
from ibpbridge.planning.cut_system import CutSystem, contain_any
from ibpbridge.planning.numerators import paths_of
from ibpbridge.planning.operators import NumericFamily
from ibpbridge.planning.sector_system import Action, Picked, SectorSystem
from ibpbridge.planning.seeding import Method, Seeding
from ibpbridge.planning.survey import Survey

_ROW = 25  # a row that is tried costs as much as so many entries of the echelon form


class Descent:
    """A sum of integrals by sector, and the system that has reduced it so far.

    Sectors with no master of the cut below them are zero. `paths` are those of the tube, if there is one.
    """

    def __init__(
        self, family: NumericFamily, survey: Survey, method: Method, paths: Integers | None = None
    ) -> None:
        self.family, self.survey, self.method, self.paths = family, survey, method, paths
        self._masters: dict[Sector, list[int]] = defaultdict(list)
        for at, master in enumerate(survey.masters):
            if contains(sector := sector_of(master), method.cut):
                self._masters[sector].append(at)
        sectors = np.array(survey.sectors[::-1], np.int64)
        self.sectors: list[Sector] = sectors[
            contain_any(sectors, np.array(list(self._masters), np.int64))
        ].tolist()
        self._sum: dict[Sector, list[tuple[Integers, Integers]]] = {sector: [] for sector in self.sectors}
        self._empty = CutSystem.empty(method.cut, family.family.size, len(survey.masters))
        self._parts = [self._empty]
        self.efforts: list[int] = []  # of each sector so far, in entries; time and memory follow them

    @staticmethod
    def of(family: NumericFamily, survey: Survey, method: Method, targets: Integers) -> "Descent":
        """Their random sum is the same on every cut."""
        descent = Descent(family, survey, method, paths_of(targets))
        descent.add(targets, np.random.default_rng(family.prime).integers(1, family.prime, len(targets)))
        return descent

    def add(self, integrals: Integers, values: Integers) -> None:
        self._add(sectors_of(integrals), values, integrals.__getitem__)

    def _add(self, sectors: Integers, values: Integers, integrals: Callable[[Integers], Integers]) -> int:
        """`integrals` gives those of some terms. Returns how many terms were not zero."""
        order, count = np.argsort(sectors, kind="stable"), 0
        for terms in np.split(order, np.flatnonzero(np.diff(sectors[order])) + 1):
            if len(terms) and (sector := int(sectors[terms[0]])) in self._sum:
                self._sum[sector].append((integrals(terms), values[terms]))
                count += len(terms)
        return count

    def take(self, sectors: Iterable[Sector]) -> tuple[Integers, Integers]:
        """Removes the sum's terms in these sectors. Each integral comes once, if its terms do not cancel."""
        parts = [part for sector in sectors for part in self._sum.pop(sector)]
        nothing = self._empty.unknowns, np.zeros(0, np.int64)
        integrals, values = map(np.concatenate, zip(nothing, *parts, strict=True))
        one, place = distinct(keys_of(integrals))
        sums = np.zeros(len(one), np.int64)
        np.add.at(sums, place, values)
        kept = np.flatnonzero(sums % self.family.prime)
        return integrals[one[kept]], sums[kept] % self.family.prime

    def ahead(self) -> list[Sector]:
        """The sectors that the sum may still reach, largest first."""
        left = np.array(list(self._sum), np.int64)
        present = left[[bool(parts) for parts in self._sum.values()]]
        found: list[Sector] = left[contain_any(~left, ~present)].tolist()
        return found

    def _add_tails(self, sector: Sector, part: Picked, action: Action, weights: Integers) -> int:
        """Adds the terms outside the sector of these rows, each times its weight."""
        tails, terms = action.entries(part.seeds, part.picks, inside=False)
        rows, shifts = tails.owners, action.operators.shifts
        values = tails.values * weights[rows] % self.family.prime
        return self._add(sector ^ tails.columns, values, lambda at: part.seeds[rows[at]] + shifts[terms[at]])

    def reduce(self, sector: Sector, engine: Engine | None = None) -> None:
        """No sector above it may be left."""
        if not self._sum[sector]:
            del self._sum[sector]
            return
        family, masters, (integrals, values) = self.family, self._masters[sector], self.take([sector])
        system = SectorSystem(family, sector, [self.survey.masters[at] for at in masters], self.paths)
        left, needed, weights = _solved(Seeding(system, integrals, self.method, engine), integrals, values)
        self.efforts.append(_ROW * system.row_count + system.echelon.size)
        remainder = self._empty.remainder.copy()
        remainder[np.array(masters, np.int64)[left.columns]] = left.values
        self._parts.append(replace(self._empty, remainder=remainder))
        if not (picked := list(system.picked(needed))):
            return
        unknowns, entries = system.determined(picked)
        for part in picked:
            source, (used, operator) = part.source, np.unique(part.operators, return_inverse=True)
            vectors, action = source.vectors.take(used), source.action
            if not source.is_ordinary:  # so far it has its terms on the maximal cut only
                action = Action(family, sector, family.operators(vectors, self.method.cut, sector))
                part = part._replace(operators=operator)
            entries += self._add_tails(sector, part, action, weights[part.places])
            origins = np.column_stack([np.full(len(used), sector), np.where(source.is_ordinary, used, -1)])
            relations = np.column_stack([operator, part.seeds])
            self._parts.append(replace(self._empty, vectors=vectors, origins=origins, relations=relations))
        self._parts.append(replace(self._empty, unknowns=unknowns, sizes=np.array([[sector, entries]])))

    def system(self) -> CutSystem:
        """Of the sectors that were reduced here."""
        return CutSystem.stacked(self._parts)


def _solved(seeding: Seeding, integrals: Integers, values: Integers) -> tuple[Rows, Integers, Integers]:
    """What is left of this sum in the masters' columns, and the rows and weights that remove the rest."""
    system = seeding.system
    while True:
        part = Rows(np.array([0, len(values)]), system.columns(integrals), values)
        left = system.echelon.remainders(part)
        if left.columns.max(initial=-1) < len(system.masters):
            return left, *system.echelon.combination(part)
        seeding.widen(left.columns)


def plan_for(family: NumericFamily, survey: Survey, integrals: Integers) -> CutSystem:
    """The ordinary identities that reduce each of these integrals, in one go."""
    descent = Descent.of(family, survey, Method(family.family.job.cut), integrals)
    for sector in descent.sectors:
        descent.reduce(sector)
    return descent.system()
