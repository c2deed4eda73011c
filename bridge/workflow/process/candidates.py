"""What decides the masters of a process: the relations between equal sectors, and the candidates in order.

Integrals without numerators span every sector, so relating those relates all. How many dots that takes is
guessed for each class of sectors, and `extra` raises the guess where it was too low.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count, product
from math import comb

from ibpbridge.family.job import Integral
from ibpbridge.family.kira_order import kira_order
from ibpbridge.family.matching import Matching, Place
from ibpbridge.family.partial_fractions import PartSum
from ibpbridge.family.sectors import complexity, dots_of, integrals_in, rank_of, sector_of
from ibpbridge.family.symmetries import dotted_integrals
from ibpbridge.workflow.process.sums import Copies

MOST_EXTRA = 3


@dataclass
class _Class:
    """Equal sectors that hold a master in some copy. `places` has one in each copy's leader that has any."""

    places: list[Place]
    masters: dict[int, list[Integral]] = field(default_factory=dict)  # by copy
    broken: list[Place] = field(default_factory=list)  # as in `Matching`

    @property
    def is_shared(self) -> bool:
        return len(self.places) > 1 or bool(self.broken)

    @property
    def dots(self) -> int:
        """Symmetries and scaling relate many dotted integrals, so take twice as many as masters."""
        lines, most = self.places[0][1].bit_count(), max(map(len, self.masters.values()))
        return 0 if most == 1 else next(n for n in count(1) if comb(lines + n, n) > 2 * most)


class Classes:
    """`of_master` has the class of each local master."""

    def __init__(self, copies: Copies, symmetries: bool) -> None:
        self.copies, self.partition = copies, copies.partition
        self.matching = Matching(self.partition, symmetries)
        self.of_master: list[int] = []
        self.classes: list[_Class] = []
        self._natural: dict[int, list[Integral]] = {}  # by leader: what the copy's masters are made of
        leaders = [copy.leader for copy in copies.crossings.copies]
        numbers: dict[object, int] = {}
        for number, copy in enumerate(copies.crossings.copies):
            rewriting = copies.rewritings[copy.leader]
            assert rewriting is not None
            back, natural = rewriting.inverse(), self._natural.setdefault(copy.leader, [])
            for master in copies.masters[copy.base]:
                natural += sorted(back(master), key=complexity, reverse=True)
                place = copy.leader, sum(1 << back.places[k] for k, n in enumerate(master) if n > 0)
                if (key := self.matching.key(place)) not in numbers:
                    numbers[key] = len(self.classes)
                    alike = ((leader, self.matching.first_like(place, leader)) for leader in leaders)
                    self.classes.append(_Class([(part, sector) for part, sector in alike if sector]))
                self.classes[numbers[key]].masters.setdefault(number, []).append(master)
                self.of_master.append(numbers[key])
        for place in self.matching.broken:
            if (key := self.matching.key(place)) in numbers:
                self.classes[numbers[key]].broken.append(place)

    def relations(self, extra: Sequence[int]) -> list[PartSum]:
        """Between equal sectors: sums that vanish."""
        one = self.partition.one
        return [
            [(first, one), (second, one * -factor)]
            for each, more in zip(self.classes, extra, strict=True)
            for other in each.places[1:]
            for first, factor, second in self.matching.relations(other, each.places[0], each.dots + more)
        ]

    def fractions(self, extra: Sequence[int]) -> list[PartSum]:
        """Between sectors that partial fractions relate: sums that vanish."""
        return [
            terms
            for each, more in zip(self.classes, extra, strict=True)
            for place in each.broken
            for _, terms in self.matching.fractions(place, each.dots + more)
        ]

    def related(self, extra: Sequence[int]) -> list[PartSum]:
        """The integrals that those relations take of each class. They must span it, if it `is_shared`."""
        return [
            [((part, *indices), self.partition.one)]
            for each, more in zip(self.classes, extra, strict=True)
            for part, sector in each.places[: each.is_shared]
            for indices in dotted_integrals(sector, self.partition.parts[part].family.size, each.dots + more)
        ]

    def candidates(self, extra: Sequence[int]) -> list[Integral]:
        """Integrals of the process, family by family."""
        partition, ordering = self.partition, self.partition.process.integral_ordering
        natural = {
            own: None
            for part, integrals in self._natural.items()
            for integral in integrals
            if (own := partition.own_integral(part, integral))
        }
        listed = {
            own: None
            for each, more in zip(self.classes, extra, strict=True)
            if ordering or more
            for integral in self._listed(each, more, ordering or 2)
            if (own := partition.own_integral(each.places[0][0], integral))
        }
        if not ordering:  # the sort is stable, so a sector's natural masters keep their order
            return sorted(natural | listed, key=lambda own: (own[0], *complexity(own[1:])[:2]))
        order = kira_order([own[0] for own in listed], [own[1:] for own in listed], ordering)
        ordered = list(map([*listed].__getitem__, order))
        return ordered + [own for own in natural if MOST_EXTRA in extra and own not in listed]

    def _listed(self, each: _Class, more: int, ordering: int) -> Iterator[Integral]:
        """Those of the class's first sector that this order may take for masters."""
        (part, sector), masters = each.places[0], [m for own in each.masters.values() for m in own]
        depth = max(dots_of(master) + rank_of(master) for master in masters) + more
        dots, rank = depth, depth
        if ordering % 4 == 1:
            dots = max(map(dots_of, masters)) + more // 2
        elif ordering % 4 == 2:
            depth = dots = each.dots + more
            rank = 0
        for shell in product(range(dots + 1), range(rank + 1)):
            if sum(shell) <= depth:
                yield from integrals_in(sector, self.partition.parts[part].family.size, *shell)

    def by_family(self) -> list[list[int]]:
        """The local masters in the sectors of each of the user's families."""
        crossings, starts = self.copies.crossings, self.copies.starts
        found: list[set[int]] = [set() for _ in self.partition.process.families]
        for number, (part, image) in enumerate(zip(self.partition.parts, crossings.images, strict=True)):
            for m in range(starts[image.copy], starts[image.copy + 1]) if image else ():
                if self.matching.first_like(self.classes[self.of_master[m]].places[0], number):
                    found[part.owner].add(m)
        return list(map(sorted, found))

    def lines(self) -> list[int]:
        """The number of lines of each local master."""
        masters = (self.copies.masters[copy.base] for copy in self.copies.crossings.copies)
        return [sector_of(master).bit_count() for own in masters for master in own]
