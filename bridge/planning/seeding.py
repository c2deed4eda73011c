"""The seeds of one sector, widened step by step around the integrals that are still left."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ibpbridge.algebra.elimination import Integers
from ibpbridge.errors import Unlucky
from ibpbridge.family.job import Sector
from ibpbridge.family.keys import exponents_of, integrals_of
from ibpbridge.family.sectors import sector_text
from ibpbridge.intersection.interface import Engine, Intersection, Vectors
from ibpbridge.planning.operators import Operators
from ibpbridge.planning.sector_system import Batch, SectorSystem, Shell

# From the shell of an integral that is left to that of its seeds, cheapest first. An identity reaches one dot
# and one numerator beyond its seed; on shell, a dot on a massless line needs seeds with more.
_STEPS = ((-1, -1), (-1, 0), (0, -1), (0, 0), (-1, 1), (0, 1), (1, 0), (1, 1), (0, 2), (2, 1), (2, 2), (3, 3))


class Method(NamedTuple):
    """The cut, and the highest degree of the vectors that come before the ordinary identities."""

    cut: Sector
    degree: int = 0


class Source(NamedTuple):
    """Vectors of one sector, and their operators on its maximal cut. Ordinary identities have `pivots`."""

    vectors: Vectors
    operators: Operators
    pivots: Integers | None = None


class Seeding:
    """`sources[b]` gave batch b of the system."""

    def __init__(self, system: SectorSystem, method: Method, engine: Engine | None = None) -> None:
        self.system, self.method, self._engine = system, method, engine
        self.sources: list[Source] = []
        self._by_degree: list[Source] = []
        self._vector_seeds: set[tuple[int, int]] = set()  # degree of the vectors, rank of the seeds
        self._ordinary_seeds: dict[Shell, Integers] = {}  # for each way to put the dots, whether it is seeded

    def widen(self, left: Integers) -> None:
        """Adds the cheapest seeds that may reduce the hardest of these columns."""
        dots, rank = self.system.shell_of(int(left.max()))
        if not any(self._widenings(dots, rank, left)):
            raise Unlucky(
                f"no seeds reduce the sector with lines {sector_text(self.system.sector)} to its masters"
            )

    def _widenings(self, dots: int, rank: int, left: Integers) -> Iterator[bool]:
        """Each is made when it is asked for, and tells whether it added anything."""
        degrees = range(1, self.method.degree + 1)
        if degrees and not dots:
            yield from (self.add_vectors(degree, most) for degree in degrees for most in (rank - 1, rank))
            yield self.add_vectors(degrees[-1], rank + 1)
        integrals = self.system.integrals(left[left >= len(self.system.masters)])
        patterns = np.maximum(integrals - 1, 0)
        near = np.unique(patterns[patterns.sum(axis=1) == dots], axis=0) if dots else None
        for more_dots, more_rank in _STEPS:
            if min(shell := (dots + more_dots, rank + more_rank)) >= 0:
                yield self.add_ordinary(shell, near)
                yield self.add_ordinary(shell)

    @cached_property
    def _ordinary(self) -> Source:
        vectors, pivots = self.system.family.presolved(self.system.sector)
        return Source(vectors, self.system.family.operators(vectors), pivots)

    def add_ordinary(self, most: Shell, near: Integers | None = None) -> bool:
        """The shells up to `most`; with `near`, only seeds whose dots divide or extend such a pattern."""
        system, before = self.system, len(self.sources)
        for dots in range(most[0] + 1):
            patterns = exponents_of(system.sector, system.size, dots)
            wanted = np.full(len(patterns), near is None)
            for pattern in () if near is None else near:
                wanted |= (patterns <= pattern if dots <= pattern.sum() else patterns >= pattern).all(axis=1)
            for rank in range(most[1] + 1):
                seeded = self._ordinary_seeds.setdefault((dots, rank), np.zeros(len(patterns), bool))
                if (fresh := wanted & ~seeded).any():
                    seeded |= fresh
                    seeds = patterns[fresh, None] + integrals_of(system.sector, system.size, 0, rank)
                    source = self._ordinary
                    system.reserve([(dots + 1, rank + 1)])
                    system.add(
                        [
                            Batch(
                                seeds.reshape(-1, system.size),
                                source.operators,
                                np.diff(source.operators.ends),
                            )
                        ]
                    )
                    self.sources.append(source)
        return len(self.sources) > before

    def add_vectors(self, degree: int, most: int) -> bool:
        """Vectors up to this degree, on the seeds whose rank adds up with it to at most `most`."""
        system, family, sector, before = (
            self.system,
            self.system.family,
            self.system.sector,
            len(self.sources),
        )
        degree = min(degree, most)
        if degree >= len(self._by_degree):
            assert self._engine is not None
            basis = self._engine.intersect(
                Intersection(family.generators, family.prime, self.method.cut, sector, degree)
            )
            for own in range(len(self._by_degree), degree + 1):
                vectors = basis.take(np.flatnonzero(basis.degrees == own))
                self._by_degree.append(Source(vectors, family.operators(vectors, sector, sector)))
        for total in range(most + 1):
            batches = []
            for own, source in enumerate(self._by_degree[: min(total, degree) + 1]):
                if (own, total - own) not in self._vector_seeds and len(source.operators.shifts):
                    self._vector_seeds.add((own, total - own))
                    seeds = integrals_of(sector, system.size, 0, total - own)
                    batches.append(Batch(seeds, source.operators, np.diff(source.vectors.ends)))
                    self.sources.append(source)
            if batches:
                system.reserve([(0, total + 1)])
                system.add(batches)
        return len(self.sources) > before
