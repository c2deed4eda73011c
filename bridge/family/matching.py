"""Equal sectors in different parts of a process, found from their graph polynomials as in `symmetries`."""

from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property
from typing import TypeAlias

from ibpbridge.family.job import Integral, Sector
from ibpbridge.family.partial_fractions import Partition, PartSum
from ibpbridge.family.sectors import lines_of
from ibpbridge.family.symmetries import Ordering, canonical_orderings, dotted_integrals

Place: TypeAlias = tuple[int, Sector]  # a part, and one of its sectors


class Matching:
    """Without `symmetries`, only the same lines of one user's family are equal."""

    def __init__(self, partition: Partition, symmetries: bool) -> None:
        self.partition, self.parts, self.symmetries = partition, partition.parts, symmetries
        self._canonical: dict[Place, tuple[object, Ordering]] = {}
        self._marked: dict[int, dict[object, list[Sector]]] = {}

    def key(self, place: Place) -> object:
        """Equal for equal sectors."""
        return self._ordered(place)[0]

    def _ordered(self, place: Place) -> tuple[object, Ordering]:
        if place not in self._canonical:
            family, sector = self.parts[place[0]].family, place[1]
            if self.symmetries:
                key, orderings = canonical_orderings(family, sector)
                self._canonical[place] = (family.loops, key), orderings[0]
            else:
                self._canonical[place] = self._mark(place), tuple(lines_of(sector))
        return self._canonical[place]

    def _mark(self, place: Place) -> object:
        """Cheaper than the key, and also equal for equal sectors."""
        part, sector = self.parts[place[0]], place[1]
        if not self.symmetries:
            return part.owner, part.own_sector(sector)
        terms = part.family.graph_terms.of(sector)
        return sector.bit_count(), *map(terms.texts.__getitem__, sorted(terms.coefficients.tolist()))

    def first_like(self, place: Place, number: int) -> Sector | None:
        """The lowest sector of part `number` that equals this one."""
        if number not in self._marked:
            marked = self._marked[number] = {}
            for sector in self.parts[number].family.sectors:
                marked.setdefault(self._mark((number, sector)), []).append(sector)
        alike = self._marked[number].get(self._mark(place), ())
        return next((sector for sector in alike if self.key((number, sector)) == self.key(place)), None)

    @cached_property
    def broken(self) -> list[Place]:
        """The sectors that partial fractions write in others, each in one part."""
        places = {
            (part.owner, part.own_sector(sector)): (number, sector)
            for number, part in enumerate(self.parts)
            for rule_for in [self.partition.splittings[part.owner].rule_for]
            if any(map(rule_for, part.tops))
            for sector in part.family.sectors
            if rule_for(part.own_sector(sector))
        }
        return list(places.values())

    def fractions(self, place: Place, dots: int) -> Iterator[tuple[Integral, PartSum]]:
        """For a broken sector: each integral with no numerator, and itself less its partial fractions."""
        for indices in dotted_integrals(place[1], self.parts[place[0]].family.size, dots):
            own = self.partition.own_integral(place[0], indices)
            assert own is not None
            yield own, [((place[0], *indices), -self.partition.one), *self.partition.terms(own).items()]

    def relations(
        self, place: Place, other: Place, dots: int
    ) -> Iterator[tuple[Integral, Fraction, Integral]]:
        """first = factor * second, for the integrals with no numerator. Each begins with its part."""
        source, target = self.parts[place[0]].family, self.parts[other[0]].family
        pairs = list(zip(self._ordered(place)[1], self._ordered(other)[1], strict=True))
        for integral in dotted_integrals(place[1], source.size, dots):
            indices, factor = [0] * target.size, Fraction(1)
            for old, new in pairs:
                indices[new] = integral[old]
                factor *= (target.line_scales[new] / source.line_scales[old]) ** integral[old]
            yield (place[0], *integral), factor, (other[0], *indices)
