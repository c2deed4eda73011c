"""The second method for a process: Laporta's in each part at its own kinematics, and then across them.

No crossing and no map of momenta is used, and the partial fractions are tested at a random point.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count, islice
from math import prod
from random import SystemRandom

from ibpbridge.family.job import Combination, Integral, Job, Sector
from ibpbridge.family.labels import Label, label_text
from ibpbridge.family.matching import Matching, Place
from ibpbridge.family.partial_fractions import Partition, PartSum
from ibpbridge.family.process import Process
from ibpbridge.family.request import Request
from ibpbridge.family.sectors import contains, dots_of, rank_of, sector_of, sector_text
from ibpbridge.results.result import Result
from ibpbridge.verification import recheck, sample
from ibpbridge.verification.comparison import WrongResult
from ibpbridge.verification.elimination import Elimination, Matrix
from ibpbridge.verification.labels import label_sums
from ibpbridge.verification.laporta import (
    Failure,
    IdentitySystem,
    LaportaSystem,
    Reduced,
    Unreduced,
    in_masters,
    sectors_on,
    widening_systems,
)
from ibpbridge.verification.points import random_point, random_prime
from ibpbridge.verification.seeds import WIDTHS, Seeds, Shell, shell_of

_EVERY_MASTER, _EVERY_SECTOR = 2, 4  # the widths from which on these are related across the parts
_MOST_TESTED = 2000  # partial fractions


def require_true_fractions(partition: Partition, integrals: Iterable[Integral]) -> None:
    """Each is an identity among functions of the scalar products. Raises WrongResult."""
    process, prime = partition.process, random_prime(61)
    point, size = (
        random_point(process.symbols, {}, prime),
        max(len(job.propagators[0].coefficients) for job in process.families),
    )
    products = [SystemRandom().randrange(prime) for _ in range(size)]
    known: dict[int, list[int]] = {}

    def value(job: Job, indices: Integral) -> int:
        if id(job) not in known:
            known[id(job)] = [
                sum(c.at(point, prime) * x for c, x in zip(line.coefficients, products, strict=False))
                + line.constant.at(point, prime)
                for line in job.propagators
            ]
        return prod(pow(x, -n, prime) for x, n in zip(known[id(job)], indices, strict=True)) % prime

    for integral in integrals:
        job = process.families[integral[0]]
        rest = value(job, integral[1:])
        for piece, coefficient, home in partition.pieces(integral):
            if home is None and not contains(sector_of(piece), job.cut):
                share = value(job, piece)
            else:
                part = partition.parts[home or 0]
                terms = part.rewriting(piece).items()
                share = sum(c.at(point, prime) * value(part.family.job, indices) for indices, c in terms)
            rest -= coefficient.at(point, prime) * share
        if rest % prime:
            raise WrongResult(f"the partial fractions of {label_text(process.label(integral))} are wrong")


@dataclass
class _Joined(LaportaSystem):
    """Each part's system has single integrals as its rows. Any other integral is an unknown of its own."""

    rows: Sequence[PartSum]
    masters: Sequence[PartSum]
    relations: Sequence[PartSum]
    systems: dict[int, IdentitySystem]
    alive: Sequence[set[Sector]]  # by part
    on_cut: bool
    names: Sequence[str]

    @property
    def equations(self) -> int:
        return sum(system.equations for system in self.systems.values()) + len(self.relations)

    def reduce(self, point: Sequence[int], prime: int) -> Reduced | Failure:
        outcome = self._reduce(point, prime, False)
        nulls = any(each.null_vectors and each.seeds.family.null_vectors for each in self.systems.values())
        if isinstance(outcome, Unreduced) and nulls:
            other = self._reduce(point, prime, True)  # as in `IdentitySystem.reduce`
            return other if isinstance(other, Reduced) else outcome
        return outcome

    def _reduce(self, point: Sequence[int], prime: int, null_vectors: bool) -> Reduced | Failure:
        forms: dict[Integral, dict[Integral, int]] = {}
        for part, system in self.systems.items():
            before = system.operations
            for terms, form in zip(system.rows, system.remainders(point, prime, null_vectors), strict=True):
                forms[part, *terms[0][0]] = {(part, *indices): value for indices, value in form.items()}
            self.operations += system.operations - before
        columns: dict[Integral, int] = {}
        values: dict[int, int] = {}

        def entries(terms: PartSum) -> Iterator[tuple[int, int]]:
            for key, *factors in terms:
                if sector_of(key[1:]) in self.alive[key[0]]:
                    values.update({id(c): c.at(point, prime) for c in factors if id(c) not in values})
                    weight = prod(values[id(c)] for c in factors)
                    for free, value in forms.get(key, {key: 1}).items():
                        yield columns.setdefault(free, len(self.masters) + len(columns)), weight * value

        relations, masters, rows = (
            Matrix.of(map(entries, sums), prime) for sums in (self.relations, self.masters, self.rows)
        )
        elimination = Elimination(len(self.masters) + len(columns), prime)
        elimination.add(relations, relations.simplest_first())
        if isinstance(outcome := in_masters(elimination, rows, masters, self.on_cut), tuple):
            part, *indices = list(columns)[outcome[1][0] - len(self.masters)]
            return Unreduced(outcome[0], f"{indices} of {self.names[part]}")
        return outcome


class _ProcessCheck(recheck.Check):
    """A cut is the place in `cuts` of a sector, counted from 1. It applies to every sector that equals it."""

    @cached_property
    def process(self) -> Process:
        assert isinstance(self.request.problem, Process)
        return self.request.problem

    @cached_property
    def partition(self) -> Partition:
        return Partition(self.process)

    @cached_property
    def matching(self) -> Matching:
        return Matching(self.partition, self.request.symmetries)

    def _combinations(self, named: Sequence[Combination], labels: Iterable[Label]) -> list[Combination]:
        found = label_sums(self.process, named, list(labels))
        integrals = sorted({integral for each in found for integral, _ in each.terms})
        require_true_fractions(
            self.partition, self.random.sample(integrals, min(len(integrals), _MOST_TESTED))
        )
        return found

    @cached_property
    def _elements(self) -> list[Combination]:
        return self._combinations(self.request.basis, self.result.masters)

    @cached_property
    def part_masters(self) -> list[PartSum]:
        return list(map(self.partition.sum_of, self._elements))

    @cached_property
    def part_rows(self) -> dict[int, PartSum]:
        layout, partition = self.result.layout, self.partition
        if layout.variables is None:
            sums = self._combinations(self.process.amplitudes, (layout.targets[row] for row in self.rows))
            return dict(zip(self.rows, map(partition.sum_of, sums), strict=True))
        variables, size = list(map(layout.symbols.index, layout.variables)), len(self._elements)
        return {r: partition.derivative(self._elements[r % size], variables[r // size]) for r in self.rows}

    @cached_property
    def _nonzero(self) -> list[set[Sector]]:
        return [set(part.family.sectors) for part in self.partition.parts]

    def _places(self, sums: Iterable[PartSum]) -> dict[Place, int]:
        """The sectors of these sums, each with the dots that should relate their integrals."""
        places: dict[Place, int] = {}
        for part, *indices in (term[0] for terms in sums for term in terms):
            if (sector := sector_of(integral := tuple(indices))) in self._nonzero[part]:
                dots = min(2, max(dots_of(integral), min(1, rank_of(integral))))
                places[part, sector] = max(dots, places.get((part, sector), 0))
        return places

    @cached_property
    def cuts(self) -> list[Place]:
        """One sector for each class of the masters', with the fewest lines first."""
        classes = {self.matching.key(place): place for place in self._places(self.part_masters)}
        return sorted(classes.values(), key=lambda place: place[1].bit_count())

    def _own_cut(self, cut: int, part: int) -> Sector | None:
        return self.matching.first_like(self.cuts[cut - 1], part) if cut else 0

    def _sectors(self, cut: int, part: int) -> list[Sector]:
        own, family = self._own_cut(cut, part), self.partition.parts[part].family
        return [] if own is None else sectors_on(family, own, self.request.symmetries)

    def cut_text(self, cut: int) -> str:
        part, sector = self.partition.parts[self.cuts[cut - 1][0]], self.cuts[cut - 1][1]
        return f"{sector_text(part.own_sector(sector))} of {self.process.families[part.owner].name}"

    def _relations(self, places: dict[Place, int], parts: Sequence[int], more: int) -> list[PartSum]:
        one, found = self.partition.one, list[PartSum]()
        classes = {
            self.matching.key(place): (place, dots) for place, dots in sorted(places.items(), key=_dots)
        }
        for place, dots in classes.values():
            for part in parts:
                if part != place[0] and (sector := self.matching.first_like(place, part)):
                    pairs = self.matching.relations((part, sector), place, min(dots + more, 4))
                    found += [[(first, one), (second, one * -factor)] for first, factor, second in pairs]
        return found

    def _systems(self, rows: Sequence[int], cut: int) -> Iterator[LaportaSystem]:
        parts, sums = self.partition.parts, [self.part_rows[row] for row in rows]
        alive = [set(self._sectors(cut, part)) for part in range(len(parts))]
        expected = [self.part_masters[m] for m in sorted(set[int]().union(*map(self.result.columns, rows)))]
        for width in range(len(WIDTHS)):
            broken = [place for place in self.matching.broken if width and place[1] in alive[place[0]]]
            fractions = [
                each for place in broken for each in self.matching.fractions(place, (width - 1) // 2)
            ]
            require_true_fractions(self.partition, (integral for integral, _ in fractions))
            given = [*map(self.partition.sum_of, self.process.relations), *(terms for _, terms in fractions)]
            held = [*(expected if width < _EVERY_MASTER else self.part_masters), *given]
            places = self._places(held)
            involved = sorted({term[0][0] for terms in (*sums, *held) for term in terms})
            if width >= _EVERY_SECTOR:  # a third family may join two that share no sector
                involved = list(range(len(parts)))
                places = {(part, sector): 0 for part in involved for sector in alive[part]} | places
            relations = [*self._relations(places, involved, width // 2), *given]
            listed: dict[int, dict[Integral, None]] = {}
            for key in (term[0] for terms in (*sums, *held, *relations) for term in terms):
                if sector_of(key[1:]) in alive[key[0]]:
                    listed.setdefault(key[0], {})[key[1:]] = None
            systems = {}
            for part, integrals in listed.items():
                singles, own = [[(integral,)] for integral in integrals], self._own_cut(cut, part) or 0
                widths = widening_systems(parts[part].family, singles, [], self.request.symmetries, own)
                *_, systems[part] = islice(widths, width + 1)
            names = [part.family.job.name for part in parts]
            yield _Joined(sums, self.part_masters, relations, systems, alive, bool(cut), names)

    def take_sample(self, allowed: int, limits: bool) -> None:
        """Rows that one set of seeds covers are compared together: the hardest on a cut, if need be."""
        shells = {
            row: frozenset((term[0][0], shell_of(term[0][1:])) for term in terms)
            for row, terms in self.part_rows.items()
        }
        reading = allowed // 2
        equations = reading // (sample.EQUATION * self.eliminations * (40 if limits else 1))
        if self._cost(frozenset().union(*shells.values()), 0) <= equations:
            self.compare(self.rows, 0, reading, limits)
            return

        def hardness(row: int) -> tuple[int, int]:
            return sample.hardness(frozenset(shell for _, shell in shells[row]))

        left = sorted(filter(self.result.columns, self.rows), key=hardness, reverse=True)
        vanishing = [row for row in self.rows if not self._places([self.part_rows[row]])]
        start = self.operations
        for turn in count():
            if not left or (turn > 1 and self.operations - start > allowed):
                return
            # First the hardest row, then one that needs no cut, and then any.
            tried = left[:: max(1, len(left) // 8)] + left[-1:]
            cheap = (row for row in tried if self._cost(shells[row], 0) <= equations // 2)
            row = left[0] if not turn else next(cheap, left[-1]) if turn == 1 else self.random.choice(left)
            cuts = [k for k in range(1, len(self.cuts) + 1) if self._is_seen(row, k)]
            fitting = (k for k in (0, *cuts) if self._cost(shells[row], k) <= equations // 2)
            cut = next(fitting, cuts[-1] if cuts else 0)
            seeds = self._seeds(shells[row], cut)
            rows = [r for r in left if all(p in seeds and seeds[p].covers(shell) for p, shell in shells[r])]
            self.compare(rows + vanishing * (not turn), cut, reading // 4, limits)
            left = sorted(set(left) - set(rows), key=lambda row: (hardness(row), row), reverse=True)

    def _is_seen(self, row: int, cut: int) -> bool:
        """Whether the rule holds a master of the cut's own sector."""
        places = self._places(self.part_masters[m] for m in self.result.columns(row))
        return self.matching.key(self.cuts[cut - 1]) in map(self.matching.key, places)

    def _seeds(self, shells: frozenset[tuple[int, Shell]], cut: int) -> dict[int, Seeds]:
        return {
            part: Seeds(self.partition.parts[part].family, self._sectors(cut, part), WIDTHS[1]).reach(
                shell for own, shell in shells if own == part
            )
            for part in {part for part, _ in shells}
        }

    def _cost(self, shells: frozenset[tuple[int, Shell]], cut: int) -> int:
        return sum(seeds.equations for seeds in self._seeds(shells, cut).values())


def _dots(item: tuple[Place, int]) -> int:
    return item[1]


def kind_of(request: Request) -> type[recheck.Check]:
    """The check that knows this kind of problem."""
    return _ProcessCheck if isinstance(request.problem, Process) else recheck.Check


def verify(request: Request, result: Result) -> str:
    """`recheck.verify`, for any request."""
    return recheck.verify(request, result, kind_of(request))


def self_check(request: Request, result: Result, operations: int | None = None) -> str:
    """`recheck.self_check`, for any request."""
    return recheck.self_check(request, result, operations, kind_of(request))
