"""The seeds of one sector, widened step by step around the integrals that are still left.

Seeds whose identities hold such an integral come before whole shells. Rows that come first are preferred, so
the system stays near its targets, and sends fewer integrals to the subsectors.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from ibpbridge.algebra.elimination import Integers
from ibpbridge.algebra.hashing import distinct, places_in
from ibpbridge.errors import ReductionError, Unlucky
from ibpbridge.family.job import Sector
from ibpbridge.family.keys import exponents_of, keys_of, laporta_order, mask_of
from ibpbridge.family.sectors import sector_text
from ibpbridge.intersection.interface import Engine, Intersection
from ibpbridge.planning.sector_system import Action, Batch, SectorSystem, Source

# From the (dots, rank) of an integral that is left to those of its seeds, cheapest first. An identity reaches
# one dot and one numerator beyond its seed; on shell, a dot on a massless line needs seeds with more.
_STEPS = ((-1, -1), (-1, 0), (0, -1), (0, 0))
_RARE_STEPS = ((-1, 1), (0, 1), (1, 0), (1, 1), (0, 2), (2, 1), (2, 2), (3, 3))
_THINNEST_TUBE = 3
_TUBE_WIDTHS = 3  # that are tried with one kind of seeds
MOST_ROWS = 50_000_000


class Method(NamedTuple):
    """The cut, and the highest degree of the vectors that come before the ordinary identities."""

    cut: Sector
    degree: int = 0


class Seeding:
    """Seeds a system that must reduce these `integrals`."""

    def __init__(
        self, system: SectorSystem, integrals: Integers, method: Method, engine: Engine | None
    ) -> None:
        self.system, self.method, self._engine = system, method, engine
        self._corner = mask_of(system.sector, system.size).astype(np.int64)
        self._numerators = system.numerators
        self._width = int(self._numerators.widths(integrals).max(initial=_THINNEST_TUBE))
        # No vector leads to a master with dots, so ordinary identities take over at that rank.
        self._most_dots = int(np.maximum(system.masters - 1, 0).sum(axis=1).max(initial=-1)) or -1
        self._by_degree: list[Source] = []
        # The widths that are seeded: by the vectors' degree and the rank, and for each way to put dots.
        self._vector_seeds: dict[tuple[int, int], int] = {}
        self._ordinary_seeds: dict[tuple[int, int], Integers] = {}
        self._seeded = np.zeros(0, np.int64)  # the keys of all ordinary seeds

    def widen(self, left: Integers) -> None:
        """Adds the cheapest seeds that may reduce the hardest of these columns."""
        if not any(self._widenings(self.system.integrals[left[left >= len(self.system.masters)]])):
            raise Unlucky(
                f"no seeds reduce the sector with lines {sector_text(self.system.sector)} to its masters"
            )

    def _widenings(self, left: Integers) -> Iterator[bool]:
        """Each is made when it is asked for, and tells whether it added anything."""
        patterns = np.maximum(left - 1, 0)
        dots = int(patterns.sum(axis=1).max())
        hardest = np.flatnonzero(patterns.sum(axis=1) == dots)
        rank = -int(np.minimum(left[hardest], 0).sum(axis=1).min())
        near = patterns[hardest[distinct(keys_of(patterns[hardest]))[0]]]
        tubes = range(self._width, min(rank, self._width + _TUBE_WIDTHS * self._numerators.is_tube))
        for widths in filter(None, (tubes, range(rank, rank + 1))):
            if self.method.degree and not dots and rank > self._most_dots:
                for width, degree, more in product(widths, range(1, self.method.degree + 1), (-1, 0)):
                    yield self.add_vectors(degree, rank + more, width + more)
                yield self.add_vectors(self.method.degree, rank + 1, widths[-1] + 1)
            # Seeds that stray from a long tube fill its rows, and take several times the memory.
            for more_dots, more in () if self._numerators.is_tube else _STEPS:
                yield self.add_adjacent(left, more_dots, more)
            for steps in (_STEPS, _RARE_STEPS):
                for width, (more_dots, more) in product(widths, steps):
                    if min(dots + more_dots, rank + more) >= 0:
                        yield self.add_ordinary(
                            dots + more_dots, rank + more, width + more, near if dots else None
                        )
                        yield self.add_ordinary(dots + more_dots, rank + more, width + more)

    @cached_property
    def _ordinary(self) -> Source:
        family, sector = self.system.family, self.system.sector
        vectors = family.presolved(sector)[0]
        return Source(vectors, Action(family, sector, family.operators(vectors)), True)

    def _add(self, batches: Sequence[Batch]) -> bool:
        if batches := [batch for batch in batches if len(batch.seeds)]:
            self.system.add(batches)
        return bool(batches)

    def _require_room(self, seeds: int, dots: int, rank: int) -> None:
        if self.system.row_count + seeds * len(self.system.family.generators) > MOST_ROWS:
            raise ReductionError(
                f"{dots} dots and rank {rank} need over {MOST_ROWS:,} identities in the sector with lines "
                f"{sector_text(self.system.sector)}; ask for lower indices"
            )

    def _add_fresh(self, seeds: Integers) -> bool:
        """The ordinary identities on those that have none yet. They come sorted by dots and then by rank."""
        if not len(seeds := seeds[places_in(self._seeded, keys_of(seeds)) < 0]):
            return False
        self._seeded = np.append(self._seeded, keys_of(seeds))
        dots, ranks = np.maximum(seeds - 1, 0).sum(axis=1), np.maximum(-seeds, 0).sum(axis=1)
        self._require_room(len(seeds), int(dots.max()), int(ranks.max()))
        shells = np.split(seeds, np.flatnonzero(np.diff(dots) | np.diff(ranks)) + 1)
        return self._add([Batch(own, self._ordinary, tier) for tier, own in enumerate(shells)])

    @cached_property
    def _shifts(self) -> Integers:
        shifts = self._ordinary.action.operators.shifts
        return shifts[distinct(keys_of(shifts))[0]]

    def add_adjacent(self, integrals: Integers, more_dots: int, more_rank: int) -> bool:
        """Seeds whose identities hold one of the integrals, and that are at most so much harder than it."""
        shifts, is_line = self._shifts, self._corner > 0
        shifts = shifts[(shifts @ is_line >= -more_dots) & (shifts @ ~is_line <= more_rank)]
        # A shift moves an index by at most 1, so the seed is in the sector unless an index is at its edge.
        edges, bits = integrals == self._corner, 1 << np.arange(len(is_line))
        moved = (shifts == np.where(is_line, 1, -1)) @ bits
        integral, shift = np.nonzero((edges @ bits)[:, None] & moved == 0)
        one = distinct(keys_of(integrals)[integral] - keys_of(shifts)[shift])[0]
        seeds = integrals[integral[one]] - shifts[shift[one]]
        return self._add_fresh(seeds[laporta_order(seeds, self.system.sector, np.zeros_like(one))])

    def add_ordinary(self, most_dots: int, most_rank: int, width: int, near: Integers | None = None) -> bool:
        """With `near`, only seeds whose dots divide or extend such a pattern."""
        system, parts, count = self.system, [self.system.masters[:0]], 0
        for dots in range(most_dots + 1):
            patterns = exponents_of(system.sector, system.size, dots)
            wanted = np.full(len(patterns), near is None)
            for pattern in () if near is None else near:
                wanted |= (patterns <= pattern if dots <= pattern.sum() else patterns >= pattern).all(axis=1)
            for rank in range(most_rank + 1):
                seeded = self._ordinary_seeds.setdefault((dots, rank), np.full(len(patterns), -1))
                for done in set(seeded[wanted & (seeded < min(rank, width))].tolist()):
                    fresh, numerators = wanted & (seeded == done), self._numerators.between(rank, done, width)
                    seeded[fresh] = min(rank, width)
                    count += int(fresh.sum()) * len(numerators)
                    self._require_room(count, most_dots, most_rank)
                    seeds = ((patterns[fresh] + self._corner)[:, None] - numerators).reshape(-1, system.size)
                    parts.append(seeds)
        return self._add_fresh(np.concatenate(parts))

    def add_vectors(self, degree: int, most: int, width: int) -> bool:
        """Vectors up to this degree, on the seeds whose rank and width add up with it to at most these."""
        family, sector, degree = self.system.family, self.system.sector, min(degree, most, width)
        if degree >= len(self._by_degree):
            assert self._engine is not None
            problem = Intersection(family.generators, family.prime, self.method.cut, sector, max(degree, 1))
            basis = self._engine.intersect(problem)
            for own in range(len(self._by_degree), problem.degree + 1):
                vectors = basis.take(np.flatnonzero(basis.degrees == own))
                action = Action(family, sector, family.operators(vectors, sector, sector))
                self._by_degree.append(Source(vectors, action, False))
        batches = []
        for own, source in enumerate(self._by_degree[: degree + 1]):
            for rank in range(most - own + 1) if source.action.lengths.any() else ():
                if (done := self._vector_seeds.get((own, rank), -1)) < min(rank, width - own):
                    self._vector_seeds[own, rank] = min(rank, width - own)
                    numerators = self._numerators.between(rank, done, width - own)
                    batches.append(Batch(self._corner - numerators, source, own + rank))
        return self._add(batches)
