"""One sector alone, with ordinary identities: its masters, counted before any cut or engine is involved."""

from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from ibpbridge.algebra.elimination import Echelon, Rows
from ibpbridge.algebra.rational import residue
from ibpbridge.errors import Unlucky
from ibpbridge.family.family import Family
from ibpbridge.family.job import Integral, Job, Sector
from ibpbridge.family.keys import integrals_of
from ibpbridge.family.request import Request
from ibpbridge.family.sectors import dots_of, rank_of, sector_text
from ibpbridge.family.symmetries import Relation
from ibpbridge.planning.operators import NumericFamily
from ibpbridge.planning.sector_system import Action, Batch, SectorSystem, Source

DEEPEST = 9
DEEPEST_IF_DEGENERATE = 5


def combine(terms: Iterable[tuple[int, dict[int, int]]], prime: int) -> dict[int, int]:
    """The sum of factor * row, modulo the prime."""
    total: dict[int, int] = {}
    for factor, row in terms:
        for column, value in row.items():
            total[column] = (total.get(column, 0) + factor * value) % prime
    return {column: value for column, value in total.items() if value}


class MaximalCut:
    """Seeds have up to `depth` dots and numerators together, and `tested` integrals up to `reach`.

    The masters are closed if all integrals one step beyond them reduce. Mostly, seeds one step wider than an
    integral reduce it. On shell, dots on a massless line need two or more: at every depth some integrals near
    the edge are left, which the next depth reduces. So `reach` is the largest that closes, if any does.
    `table` has each tested integral in the positions of the `masters`.
    """

    def __init__(self, family: NumericFamily, sector: Sector, depth: int = 2) -> None:
        self.family, self.sector, self.depth = family, sector, 0
        self.system = SectorSystem(family, sector)
        self._source = Source(family.units, Action(family, sector, family.ordinary), True)
        self.deepen(depth)

    def deepen(self, depth: int) -> None:
        """Adds the seeds up to this depth, and finds the masters again."""
        system, size = self.system, self.system.size
        shells = [(dots, total - dots) for total in range(depth + 1) for dots in range(min(total + 1, depth))]
        fresh = sorted(shell for shell in shells if sum(shell) > self.depth or shell[0] >= self.depth)
        system.add(
            [Batch(integrals_of(self.sector, size, *s), self._source, at) for at, s in enumerate(fresh)]
        )
        inner = np.concatenate([integrals_of(self.sector, size, *s) for s in shells if sum(s) < depth])
        units = Rows.units(system.columns(inner))
        table = system.echelon.remainders(units)
        lines, self.depth = self.sector.bit_count(), depth
        for self.reach in range(depth - 1, 0, -1):
            count = int((np.abs(inner).sum(axis=1) - lines <= self.reach).sum())
            tested = table.take(np.arange(count))
            left, positions = np.unique(tested.columns, return_inverse=True)
            masters = system.integrals[left]
            self.is_closed = bool((np.abs(masters).sum(axis=1) - lines < self.reach).all())
            if self.is_closed:
                break
        self.masters: list[Integral] = list(map(tuple, masters.tolist()))
        self.tested: list[Integral] = list(map(tuple, inner[:count].tolist()))
        self.table = dict(zip(self.tested, tested._replace(columns=positions).dictionaries(), strict=True))

    def leaves_numerators(self) -> bool:
        """Whether some are left two steps beyond the masters. On shell, a master can follow such a gap."""
        rank = 2 + max((dots_of(master) + rank_of(master) for master in self.masters), default=0)
        if rank <= self.reach:
            return False
        system, masters = self.system, set(self.masters)
        for seeds in range(
            self.depth, max(self.depth, rank + 1) + 1
        ):  # seeds without dots are far fewer than a new depth's
            if seeds > self.depth:
                system.add([Batch(integrals_of(self.sector, system.size, 0, seeds), self._source)])
            columns = system.columns(integrals_of(self.sector, system.size, 0, rank))
            left = system.integrals[np.unique(system.echelon.remainders(Rows.units(columns)).columns)]
            if masters.issuperset(map(tuple, left.tolist())):
                return False
        return True

    def _rows(self, relations: Sequence[Relation]) -> Rows:
        prime = self.family.prime
        return Rows.of(
            combine([(1, self.table[first]), (residue(-factor, prime), self.table[second])], prime)
            for first, factor, second in relations
        )

    def independent(
        self, integrals: Sequence[Integral], relations: Sequence[Relation] = ()
    ) -> list[Integral]:
        """The first of these tested integrals that neither the identities nor the relations connect."""
        echelon = Echelon(self._rows(relations), len(self.masters), self.family.prime)
        return [integrals[row] for row in echelon.add(Rows.of(self.table[i] for i in integrals))]

    def spanning_integrals(self) -> list[Integral]:
        """The simplest independent integrals without numerators."""
        return self.independent([integral for integral in self.tested if min(integral) >= 0])

    def new_relations(self, relations: Sequence[Relation]) -> tuple[list[Relation], list[Integral]]:
        """Those that follow neither from the identities nor from each other, and the masters they leave."""
        echelon = Echelon(self._rows(relations), len(self.masters), self.family.prime)
        left = [master for master, row in zip(self.masters, echelon.row_of, strict=True) if row < 0]
        return [relations[row] for row in echelon.independent], left

    def span(self) -> None:
        """Deepens until integrals without numerators span the sector, and symmetries reach every master."""
        deepest = self.depth + 2
        while not self.is_closed or (
            len(self.spanning_integrals()) < len(self.masters) and self.depth < deepest
        ):
            self.deepen(_deeper(self))


def _deeper(cut: MaximalCut) -> int:
    if cut.depth >= DEEPEST:
        raise Unlucky(
            f"the sector with lines {sector_text(cut.sector)} has masters with more than {DEEPEST - 2} dots "
            "and numerators; leave it out of the top sector, or make its masses or invariants generic"
        )
    return cut.depth + 1


def closed_cut(family: NumericFamily, sector: Sector, shallowest: int = 2) -> MaximalCut:
    """At the first depth where the masters close, or up to two further while numerators are left."""
    cut = MaximalCut(family, sector, shallowest)
    while not cut.is_closed:
        cut.deepen(_deeper(cut))
    deepest = min(cut.depth + 2, DEEPEST)
    while not cut.is_closed or (cut.depth < deepest and cut.leaves_numerators()):
        cut.deepen(_deeper(cut))
    return cut


@lru_cache(maxsize=4)
def family_of(job: Job) -> Family:
    """With shifts by null vectors only if the ordinary identities leave integrals at the edge of any seeds.

    That can happen where the external Gram determinant vanishes, as for a self-energy at p^2 = 0.
    """
    family = Family(job)
    if family.null_vectors:
        numeric = NumericFamily(family, Request(job).seed)
        for sector in family.sectors:
            cut = MaximalCut(numeric, sector)
            while not (cut.is_closed and cut.reach == cut.depth - 1):
                if cut.depth == DEEPEST_IF_DEGENERATE:
                    return Family(job, null_shifts=True)
                cut.deepen(cut.depth + 1)
    return family
