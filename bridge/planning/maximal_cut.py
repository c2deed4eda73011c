"""One sector alone, with ordinary identities: its masters, counted before any cut or engine is involved."""

from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache

from ibpbridge.algebra.elimination import Echelon, Rows
from ibpbridge.algebra.rational import residue
from ibpbridge.errors import Unlucky
from ibpbridge.family.family import Family
from ibpbridge.family.job import Integral, Job, Sector
from ibpbridge.family.keys import integrals_of
from ibpbridge.family.request import Request
from ibpbridge.family.sectors import dots_of, integrals_in, rank_of, sector_text
from ibpbridge.family.symmetries import Relation, dotted_integrals
from ibpbridge.planning.seeding import Batch, NumericFamily, assemble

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
    """

    def __init__(self, point: NumericFamily, sector: Sector, depth: int) -> None:
        self.point, self.sector, self.depth = point, sector, depth
        size = point.family.size
        shells = [(dots, total - dots) for total in range(depth + 1) for dots in range(min(total + 1, depth))]
        inner = [i for shell in shells if sum(shell) < depth for i in integrals_in(sector, size, *shell)]
        batches = [Batch(point.ordinary, integrals_of(sector, size, *shell)) for shell in sorted(shells)]
        self.system = assemble(point, batches, [sector], [], inner)
        self.echelon = Echelon(self.system.rows, len(self.system.integrals), point.prime)
        columns = dict(zip(inner, self.system.columns_of(inner).tolist(), strict=True))
        self.table = dict(zip(inner, self.echelon.expand(list(columns.values())), strict=True))
        for self.reach in range(depth - 1, 0, -1):
            self.tested = [i for i in inner if dots_of(i) + rank_of(i) <= self.reach]
            left = set[int]().union(*map(self.table.__getitem__, self.tested))
            self.masters = [self.system.integral(column) for column in sorted(left)]
            self.is_closed = all(dots_of(master) + rank_of(master) < self.reach for master in self.masters)
            if self.is_closed:
                break
        self.columns = {integral: columns[integral] for integral in self.tested}

    @cached_property
    def spanning_integrals(self) -> list[Integral]:
        """The simplest independent integrals without numerators."""
        integrals = dotted_integrals(self.sector, self.point.family.size, self.reach)
        echelon = Echelon(
            Rows.of(self.table[integral] for integral in integrals),
            len(self.system.integrals),
            self.point.prime,
        )
        return [integrals[row] for row in echelon.independent]

    def new_relations(self, relations: Sequence[Relation]) -> tuple[list[Relation], list[Integral]]:
        """Those that follow neither from the identities nor from each other, and the masters they leave."""
        prime = self.point.prime
        rows = Rows.of(
            combine([(1, self.table[first]), (residue(-factor, prime), self.table[second])], prime)
            for first, factor, second in relations
        )
        echelon = Echelon(rows, len(self.system.integrals), self.point.prime)
        left = [master for master in self.masters if echelon.row_of[self.columns[master]] < 0]
        return [relations[row] for row in echelon.independent], left


def closed_cut(point: NumericFamily, sector: Sector, shallowest: int = 2) -> MaximalCut:
    """The sector at the first depth at which its masters are closed."""
    for depth in range(shallowest, DEEPEST + 1):
        if (cut := MaximalCut(point, sector, depth)).is_closed:
            return cut
    raise Unlucky(
        f"the sector with lines {sector_text(sector)} has masters with more than {DEEPEST - 2} dots and "
        "numerators; leave it out of the top sector, or make its masses or invariants generic"
    )


@lru_cache(maxsize=4)
def family_of(job: Job) -> Family:
    """With shifts by null vectors only if the ordinary identities leave integrals at the edge of any seeds.

    That can happen where the external Gram determinant vanishes, as for a self-energy at p^2 = 0.
    """
    family = Family(job)
    if family.null_vectors:
        point = NumericFamily(family, Request(job).seed)
        for sector in family.sectors:
            cuts = (MaximalCut(point, sector, depth) for depth in range(2, DEEPEST_IF_DEGENERATE + 1))
            if not any(cut.is_closed and cut.reach == cut.depth - 1 for cut in cuts):
                return Family(job, null_shifts=True)
    return family


def spanned_cut(cut: MaximalCut) -> MaximalCut:
    """Deepened until integrals without numerators span the sector, so that symmetries reach every master."""
    deepest = cut.depth + 2
    while len(cut.spanning_integrals) < len(cut.masters) and cut.depth < deepest:
        if not (deeper := MaximalCut(cut.point, cut.sector, cut.depth + 1)).is_closed:
            break
        cut = deeper
    return cut
