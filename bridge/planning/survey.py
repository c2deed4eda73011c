"""What the sectors tell one at a time: masters, symmetry relations and spanning cuts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from ibpbridge.family.family import Family
from ibpbridge.family.job import Integral, Sector
from ibpbridge.family.sectors import complexity, corner, dots_of, minimal, sector_of
from ibpbridge.family.symmetries import (
    Ordering,
    Relation,
    dotted_integrals,
    equivalent_sectors,
    image,
    self_relations,
)
from ibpbridge.planning.factorising import factorising_masters
from ibpbridge.planning.maximal_cut import MaximalCut, closed_cut
from ibpbridge.planning.operators import NumericFamily


@dataclass(frozen=True)
class Survey:
    """The cuts reduce to `masters`, which know no symmetry. `finals` span what `relations` leave of them."""

    sectors: list[Sector]
    masters: list[Integral]
    relations: list[Relation]
    finals: list[Integral]

    @property
    def spanning_cuts(self) -> list[Sector]:
        return minimal(map(sector_of, self.masters))


def survey(
    point: NumericFamily, symmetries: bool, laporta: bool, share: int = 0, shares: int = 1, level: int = 0
) -> Survey:
    """Of every class of equivalent sectors, or of one share of them. A `level` deepens the seeds."""
    family = point.family
    classes = _classes(family, symmetries)[share::shares]
    return united(family.sectors, [_survey_class(point, members, laporta, level) for members in classes])


@lru_cache(maxsize=2)
def _classes(family: Family, symmetries: bool) -> list[dict[Sector, list[Ordering]]]:
    return equivalent_sectors(family, family.sectors) if symmetries else [{s: [()]} for s in family.sectors]


def united(sectors: list[Sector], parts: Sequence[Survey]) -> Survey:
    """One survey from those of disjoint sets of sectors."""
    return Survey(
        sectors,
        sorted((master for part in parts for master in part.masters), key=complexity),
        sorted((relation for part in parts for relation in part.relations), key=lambda r: complexity(r[0])),
        sorted((final for part in parts for final in part.finals), key=complexity),
    )


def _survey_class(
    point: NumericFamily, members: dict[Sector, list[Ordering]], laporta: bool, level: int
) -> Survey:
    """The sector with the fewest masters keeps its own, and the others are mapped to it."""
    family, (leader, *rest) = point.family, members
    cuts = [closed_cut(point, leader, 2 + level)]
    # The count depends on U + F alone, unless a vanishing Gram determinant hides identities from some.
    if cuts[0].masters in ([], [corner(leader, family.size)]) and not (level or family.null_vectors):
        images = [
            image(family, corner(sector, family.size), members[sector][0], members[leader][0])
            for sector in (rest if cuts[0].masters else ())
        ]
        return Survey(list(members), cuts[0].masters + [each[0] for each in images], images, cuts[0].masters)
    cuts += [closed_cut(point, sector, 2 + level) for sector in rest]
    first, *others = sorted(cuts, key=lambda cut: len(cut.masters))
    orderings, finals = members[first.sector], first.masters
    relations: list[Relation] = []
    if len(orderings) > 1 and len(finals) > 1:
        first.span()
        integrals = dotted_integrals(first.sector, family.size, dots_of(first.spanning_integrals()[-1]))
        relations, finals = first.new_relations(list(self_relations(family, integrals, orderings)))
    if not laporta and len(finals) > 1:
        finals = factorising_masters(first, relations)
    masters = _completed(first, finals)
    dotted = [master for master in masters if min(master) >= 0]
    for cut in others:
        cut.span()
        own = members[cut.sector][0]
        moved = (image(family, master, orderings[0], own)[2] for master in dotted)
        alike = [integral for integral in moved if integral in cut.table]
        spanning = cut.independent(alike + cut.spanning_integrals())
        relations += [image(family, integral, own, orderings[0]) for integral in spanning]
        masters += _completed(cut, alike)
    return Survey(list(members), masters, relations, finals)


def _completed(cut: MaximalCut, first: list[Integral]) -> list[Integral]:
    """A basis of the sector that begins with these, and goes on in their kind.

    Every probe pays for the change from the survey's masters to the final ones, so they should be alike.
    """
    return cut.independent(first + cut.spanning_integrals() * any(map(dots_of, first)) + cut.masters)
