"""The trimmed system of one cut: seeds widen until every wanted integral reduces to the survey's masters."""

from bisect import bisect
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import comb
from typing import NamedTuple, TypeAlias

import numpy as np

from ibpbridge.algebra.elimination import Echelon, Integers, Rows, ends_of, trim
from ibpbridge.errors import Unlucky
from ibpbridge.family.job import Integral, Sector
from ibpbridge.family.keys import integrals_of
from ibpbridge.family.sectors import contains, dots_of, lines_of, maximal, rank_of, sector_of, sector_text
from ibpbridge.intersection.interface import Engine, Intersection, Vectors
from ibpbridge.planning.seeding import Batch, NumericFamily, Operators, SeededSystem, as_array, assemble
from ibpbridge.planning.survey import Survey

Shell: TypeAlias = tuple[int, int]  # dots, rank

LOWEST_BOUND = 2
VECTOR_DEGREE = 3
# Unknowns at first, and in a sector short of vectors. Beyond them, ordinary identities are cheaper.
LARGEST_MACAULAY = (2500, 6000)
HIGHEST_LEVEL = 6


@dataclass(frozen=True)
class CutSystem:
    """Relation i is vector `relations[i, 0]` on the seed `relations[i, 1:]`, and they determine `unknowns`.

    The vectors of sector 0 are the generators of M1, uncut. `table` expands the wanted integrals, at the
    planning point, in the positions of the survey's masters. `tainted` masters are not independent here,
    by the identities of the sectors `sources`.
    """

    cut: Sector
    vectors: Vectors
    vector_sectors: Integers
    relations: Integers
    unknowns: Integers
    wanted: Integers
    table: Rows
    tainted: list[int]
    sources: list[Sector]
    entries: int

    def expansions(self) -> dict[Integral, dict[int, int]]:
        return dict(zip(map(tuple, self.wanted.tolist()), self.table.dictionaries(), strict=True))


class Source(NamedTuple):
    """Vectors of one degree in one sector, with their seeds."""

    sector: Sector
    vectors: Vectors
    batch: Batch

    @property
    def height(self) -> int:
        return len(self.batch.seeds) * self.batch.operators.size


class Seeding:
    """The seeds of every sector on a cut, from the integrals in demand and each sector's level of width."""

    def __init__(
        self, point: NumericFamily, survey: Survey, cut: Sector, wanted: Iterable[Integral], level: int
    ) -> None:
        self.point, self.cut = point, cut
        self.sectors = [sector for sector in survey.sectors if contains(sector, cut)]
        self.positions = [at for at, master in enumerate(survey.masters) if contains(sector_of(master), cut)]
        self.masters = [survey.masters[at] for at in self.positions]
        self.master_ranks = {sector_of(m): rank_of(m) for m in sorted(self.masters, key=rank_of)}
        self.shells: dict[Sector, set[Shell]] = {sector: set() for sector in self.sectors}
        self.wanted = [i for i in dict.fromkeys([*wanted, *self.masters]) if sector_of(i) in self.shells]
        self.levels = Counter(dict.fromkeys(self.sectors, level))
        self.short_of_vectors = set(self.sectors if level else ())
        self.vectors: dict[Sector, tuple[int, Vectors]] = {}
        self._operators: dict[tuple[Sector, int], tuple[Vectors, Operators]] = {}
        for integral in self.wanted:
            self.shells[sector_of(integral)].add((dots_of(integral), rank_of(integral)))

    def widen(self, stuck: Iterable[Integral]) -> None:
        """Stuck integrals come into demand; those that already were raise their sector's level."""
        demands = {(sector_of(integral), (dots_of(integral), rank_of(integral))) for integral in stuck}
        repeated = {(sector, shell[0]) for sector, shell in demands if shell in self.shells[sector]}
        self.short_of_vectors |= {sector for sector, dots in repeated if not dots}
        for sector in {sector for sector, _ in repeated}:
            self.levels[sector] += 1
            if self.levels[sector] > HIGHEST_LEVEL:
                raise Unlucky(f"no seeds reduce the sector with lines {sector_text(sector)} to its masters")
        for sector, shell in demands:
            self.shells[sector].add(shell)

    def bounds(self) -> tuple[dict[Sector, int], dict[Sector, set[Shell]]]:
        """For each sector, the highest rank in the relations from vectors, and the shells of ordinary seeds.

        Over the denominator of a sector, a missing line counts like a numerator. The first bound therefore
        falls by one with each line, which keeps all terms of a relation within one total degree.
        """
        ranks = dict.fromkeys(self.sectors, 0)
        ordinary: dict[Sector, set[Shell]] = {sector: set() for sector in self.sectors}
        for sector in reversed(self.sectors):
            level, shells = self.levels[sector], self.shells[sector]
            ranks[sector] = max(
                ranks[sector], max([LOWEST_BOUND, *(rank + 1 for _, rank in shells)]) + min(level, 2)
            )
            for dots, rank in shells:
                most_dots, most_rank = dots - 1 + (level + 1) // 2, max(rank, 1) + level // 2
                for d in range(most_dots + 1):  # a dot is traded for numerators on the way to the masters
                    highest = max(most_rank, self.master_ranks.get(sector, 0) + 1 - d)
                    ordinary[sector] |= {(d, r) for r in range(highest + 1)}
            for k in lines_of(sector & ~self.cut):
                if (lower := sector ^ 1 << k) in ranks:
                    ranks[lower] = max(ranks[lower], ranks[sector] - 1)
                    ordinary[lower] |= ordinary[sector]
        return ranks, ordinary

    def intersect(self, engine: Engine) -> None:
        """Gets the vectors that the present bounds can use."""
        generators = self.point.generators
        variables = self.point.family.size - self.cut.bit_count()
        unknowns = [len(generators) * comb(variables + degree, degree) for degree in range(VECTOR_DEGREE + 2)]
        usual, widened = (max(1, bisect(unknowns, limit) - 1) for limit in LARGEST_MACAULAY)
        for sector, rank in self.bounds()[0].items():
            degree = min(rank, widened if sector in self.short_of_vectors else min(usual, VECTOR_DEGREE))
            if sector not in self.vectors or self.vectors[sector][0] < degree:
                self.vectors[sector] = (
                    degree,
                    engine.intersect(Intersection(generators, self.point.prime, self.cut, sector, degree)),
                )

    def sources(self) -> list[Source]:
        """Ordinary identities come last."""
        size, (ranks, ordinary) = self.point.family.size, self.bounds()
        found = []
        for sector in self.sectors:
            basis = self.vectors[sector][1]
            for degree in sorted(set(basis.degrees.tolist())):
                if (sector, degree) not in self._operators:
                    vectors = basis.take(np.flatnonzero(basis.degrees == degree))
                    self._operators[sector, degree] = vectors, self.point.operators(vectors, self.cut)
                vectors, operators = self._operators[sector, degree]
                if seeds := [integrals_of(sector, size, 0, r) for r in range(ranks[sector] - degree + 1)]:
                    found.append(Source(sector, vectors, Batch(operators, np.concatenate(seeds))))
        for sector in self.sectors:
            if seeds := [integrals_of(sector, size, *shell) for shell in sorted(ordinary[sector])]:
                found.append(
                    Source(0, self.point.unit_vectors, Batch(self.point.ordinary, np.concatenate(seeds)))
                )
        return found


def _preference(sources: Sequence[Source], rows: Rows) -> Integers:
    """Relations from vectors, by sector and then by length; then ordinary identities, in the order seeded.

    With small sectors first, a sector's relations serve its own integrals, and diagonal blocks stay small.
    """
    lines = np.repeat(
        [source.sector.bit_count() for source in sources], [source.height for source in sources]
    )
    return np.lexsort([np.diff(rows.ends) * (lines > 0), lines, lines == 0])


def plan_cut_system(seeding: Seeding, engine: Engine) -> CutSystem:
    """Widens the seeds until every wanted integral reduces, and trims the system."""
    count = len(seeding.masters)
    while True:
        seeding.intersect(engine)
        sources = seeding.sources()
        system = assemble(
            seeding.point,
            [source.batch for source in sources],
            seeding.sectors,
            seeding.masters,
            seeding.wanted,
        )
        order = _preference(sources, system.rows)
        rows, wanted = system.rows.take(order), system.columns_of(seeding.wanted)
        echelon = Echelon(rows, len(system.integrals), seeding.point.prime)
        table = echelon.expand(wanted)
        if not (stuck := {column for row in table for column in row if column >= count}):
            break
        seeding.widen(map(system.integral, stuck))
    related = np.flatnonzero(echelon.row_of[:count] >= 0)
    tainted = sorted(set(related.tolist()).union(*echelon.expand(related)))
    relating = _relations(sources, system, order[echelon.needed(related)])[2]
    needed, unknowns = trim(rows, echelon, wanted)
    return CutSystem(
        seeding.cut,
        *_relations(sources, system, order[needed]),
        system.integrals[unknowns],
        as_array(seeding.wanted, seeding.point.family.size),
        Rows.of({seeding.positions[column]: value for column, value in row.items()} for row in table),
        [seeding.positions[column] for column in tainted],
        list(maximal(map(sector_of, relating[:, 1:].tolist()))),
        int(np.diff(rows.ends)[needed].sum()),
    )


def _relations(
    sources: Sequence[Source], system: SeededSystem, rows: Integers
) -> tuple[Vectors, Integers, Integers]:
    """The vectors that these rows use, their sectors, and each row as (vector, seed)."""
    size = system.integrals.shape[1]
    ends = ends_of(np.array([source.height for source in sources], np.int64))
    numbers: dict[tuple[Sector, int, int], int] = {}
    terms, relations = [], []
    for row, at in zip(rows.tolist(), (np.searchsorted(ends, rows, "right") - 1).tolist(), strict=True):
        sector, vectors, batch = sources[at]
        seed, vector = divmod(row - int(ends[at]), batch.operators.size)
        if (key := (sector, int(vectors.degrees[0]), vector)) not in numbers:
            numbers[key] = len(numbers)
            terms.append(vectors.terms[vectors.ends[vector] : vectors.ends[vector + 1]])
        relations.append([numbers[key], *batch.seeds[seed].tolist()])
    lengths = np.array([len(part) for part in terms], np.int64)
    used = Vectors(ends_of(lengths), np.concatenate([np.zeros((0, size + 2), np.int64), *terms]))
    return (
        used,
        np.array([key[0] for key in numbers], np.int64),
        np.array(relations, np.int64).reshape(-1, size + 1),
    )
