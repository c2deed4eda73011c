"""Relations among the masters of different sectors, and a system's solution at the planning point.

An identity of a higher sector can vanish on that sector's maximal cut, and still relate the masters of its
subsectors (a magic relation). No sector alone shows it, and a cut sees it with terms missing.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ibpbridge.algebra.elimination import Echelon, Integers, Rows
from ibpbridge.algebra.hashing import places_in
from ibpbridge.algebra.rational import Rational
from ibpbridge.family.family import Family
from ibpbridge.family.job import Combination, Integral, Sector
from ibpbridge.family.keys import as_array, integrals_of, keys_of, sectors_of
from ibpbridge.planning.cut_system import CutSystem, contain_any, matrix_entries
from ibpbridge.planning.descent import Descent
from ibpbridge.planning.operators import NumericFamily, Operators
from ibpbridge.planning.sector_system import all_picks
from ibpbridge.planning.seeding import Method
from ibpbridge.planning.survey import Survey

# Sectors times the squared number of propagators, up to which seeds of rank 1 are taken everywhere.
SMALL_FAMILY, SMALL_MASSIVE_FAMILY = 4_000, 40_000
_AT_ONCE = 2**12  # identities


class Identity(NamedTuple):
    """One generator on one seed."""

    generator: int
    seed: Integral

    def combination(self, family: Family) -> Combination:
        """The sum that vanishes, as in `operators`."""
        generator, dimension = (
            family.generators[self.generator],
            Rational.of(family.ring, family.ring.gens()[-1]),
        )
        terms = {self.seed: (dimension - family.momenta - 1) * generator.trace + (generator.offset or 0)}
        for k, form in enumerate(generator.a):
            for j, value in form.items():
                integral = tuple(n + (i == k) - (i == j) for i, n in enumerate(self.seed))
                terms[integral] = value * ((j == k) - self.seed[k]) + terms.get(integral, 0)
        return Combination("", tuple(term for term in terms.items() if term[1]))


class Solution:
    """A system eliminated at the planning point, with the survey's masters in the lowest columns."""

    def __init__(self, family: NumericFamily, survey: Survey, system: CutSystem) -> None:
        self._family, self._system = family, system
        self._known = np.concatenate([as_array(survey.masters, family.family.size), system.unknowns[::-1]])
        self._rows = self.rows(
            system.relations[::-1], family.operators(system.vectors, system.cut, system.lines)
        )
        self.echelon = Echelon(self._rows, len(self._known), family.prime)

    def rows(self, relations: Integers, operators: Operators) -> Rows:
        """Of (operator, seed), without the integrals that cancel in the end."""
        family = self._family
        rows, terms, columns, _ = matrix_entries(relations, operators, self._known, np.zeros(0, np.int64))
        indices = np.column_stack([relations[:, 1:], np.tile([1, family.dimension], (len(relations), 1))])
        parts = Rows.of_array(operators.coefficients).take(terms)  # a term depends on few indices
        products = parts.values * indices[rows[parts.owners], parts.columns]
        values = np.add.reduceat(products, parts.ends[:-1]) % family.prime if len(terms) else products
        kept = np.flatnonzero(values)
        return Rows.from_entries(len(relations), rows[kept], columns[kept], values[kept])

    def _mixture(self, rows: Rows) -> Rows:
        """A random sum of the rows."""
        prime = self._family.prime
        weights = np.random.default_rng(prime).integers(1, prime, rows.height)
        return Rows(rows.ends[[0, -1]], rows.columns, rows.values * weights[rows.owners] % prime)

    def relating(self, identities: Integers) -> tuple[Integers, Rows, CutSystem]:
        """Which of these (generator, seed) are independent relations among masters, those relations, and the
        part of the system that gives them. Another system might use them as rows, and leave others over.
        """
        prime, width, ordinary = self._family.prime, len(self._known), self._family.ordinary
        found, places = Echelon(Rows.of([]), width, prime), [np.zeros(0, np.int64)]
        for first in range(0, len(identities), _AT_ONCE):
            rows = self.rows(identities[first : first + _AT_ONCE], ordinary)
            if len(found.remainders(self.echelon.remainders(self._mixture(rows))).columns):
                places.append(first + found.add(self.echelon.remainders(rows)))
        rows = self.rows(identities[chosen := np.concatenate(places)], ordinary)
        needed = self.echelon.combination(self._mixture(rows))[0]
        unknowns = self._known[Echelon(self._rows.take(needed), width, prime).pivots]
        return (
            chosen,
            self.echelon.remainders(rows),
            self._system.part(self._rows.height - 1 - needed[::-1], unknowns),
        )

    def table(self, integrals: Sequence[Integral]) -> dict[Integral, dict[int, int]]:
        """Of integrals that the system was planned for, in the positions of the masters."""
        columns = places_in(keys_of(self._known), keys_of(as_array(integrals, self._known.shape[1])))
        rows = iter(self.echelon.expand(columns[columns >= 0]))
        return {
            integral: next(rows) if column >= 0 else {}
            for integral, column in zip(integrals, columns, strict=True)
        }


@dataclass(frozen=True)
class MagicRelations:
    """`system` reduces the identities, smallest sectors first, to the `rows`, which are sums of masters."""

    identities: list[Identity]
    rows: Rows
    system: CutSystem


def _magic_system(family: NumericFamily, survey: Survey, ranks: Mapping[Sector, int]) -> CutSystem:
    """It reduces a random sum of the identities, which leaves the masters that take part, and mostly none."""
    size, prime, source = family.family.size, family.prime, np.random.default_rng(family.prime + 1)
    count, cut = len(family.generators), family.family.job.cut
    mixture = family.operators(family.combinations(Rows.of_array(source.integers(1, prime, (1, count)))))
    descent = Descent(family, survey, Method(cut))
    for sector in descent.sectors:
        seeds, factors = _seeds(sector, size, ranks[sector]), mixture.coefficients
        values = (seeds @ factors[:, :size].T + factors[:, size] + factors[:, -1] * family.dimension) % prime
        seed, term = np.nonzero(values)
        integrals = seeds[seed] + mixture.shifts[term]
        weights = source.integers(1, prime, len(seeds))
        descent.add(integrals, values[seed, term] * weights[seed] % prime)
        descent.reduce(sector)
    return descent.system()


def _seeds(sector: Sector, size: int, rank: int) -> Integers:
    return np.concatenate([integrals_of(sector, size, 0, own) for own in range(rank + 1)])


def magic_relations(family: NumericFamily, survey: Survey, level: int) -> MagicRelations | None:
    """The independent ones, if there are any. A `level` deepens the seeds.

    In all families known to us, corner seeds show which sectors are related. Above those, the seeds then take
    as many numerators as the related masters have dots or numerators, for the relation's multiples.
    """
    size, count, sectors = family.family.size, len(family.generators), np.array(survey.sectors, np.int64)
    masters = as_array(survey.masters, size)
    is_massive = any(map(family.family.massive_lines, family.family.job.top_sectors))
    rank = level // 2 + (len(sectors) * size**2 < (SMALL_MASSIVE_FAMILY if is_massive else SMALL_FAMILY))
    ranks = dict.fromkeys(survey.sectors, rank)
    system = _magic_system(family, survey, ranks)
    if not system.remainder.any():
        return None
    related = sectors_of(masters)[system.remainder != 0]
    depths = np.maximum(masters - 1, -masters).clip(0).sum(axis=1)
    if (deepest := depths[np.isin(sectors_of(masters), related)].max()) > rank:
        ranks |= dict.fromkeys(sectors[contain_any(sectors, related)].tolist(), int(deepest))
        system = _magic_system(family, survey, ranks)
        related = sectors_of(masters)[system.remainder != 0]
    above = sectors[contain_any(sectors, related)].tolist()
    seeds = np.concatenate([_seeds(sector, size, ranks[sector]) for sector in above])
    picks = all_picks(len(seeds), count)
    chosen, relations, system = Solution(family, survey, system).relating(
        np.column_stack([picks[:, 1], seeds[picks[:, 0]]])
    )
    identities = [
        Identity(generator, tuple(seeds[seed].tolist())) for seed, generator in picks[chosen].tolist()
    ]
    return MagicRelations(identities, relations, system)
