"""Sums of integrals, or of unknowns, written in given masters at one point, by plain elimination."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from math import prod
from typing import TypeAlias

import numpy as np

from ibpbridge.algebra.rational import Rational, residue
from ibpbridge.family.family import Family
from ibpbridge.family.job import Integral, Sector
from ibpbridge.family.labels import Equations
from ibpbridge.family.sectors import contains, corner, dots_of, sector_of
from ibpbridge.family.symmetries import Relation, canonical_orderings, dotted_integrals, image, self_relations
from ibpbridge.verification.elimination import Elimination, Matrix
from ibpbridge.verification.identities import build_system, identities
from ibpbridge.verification.kernels import Indices
from ibpbridge.verification.seeds import WIDTHS, Seeds, Shell, Width, shell_of

Sum: TypeAlias = Sequence[tuple[Integral, *tuple[Rational, ...]]]  # each integral times all its factors

MOST_EQUATIONS = 4_000_000  # of a widened system; about 2 GB
ENTRY = 25  # operations of the elimination that take as long as writing and ordering one entry
_MOST_PATCHES = 4
_NARROW = 2  # the first widths do without null vectors

_orderings = lru_cache(maxsize=2**14)(canonical_orderings)


@dataclass(frozen=True)
class Dependent:
    """These masters obey a linear relation. The last of them follows from the others."""

    masters: list[int]


@dataclass(frozen=True)
class Unreduced:
    """This row is not a sum of the masters: `left` stays in it."""

    row: int
    left: str


@dataclass(frozen=True)
class Lost:
    """The identities of a higher sector make this one zero, although it has a scale and a master."""

    sector: Sector


@dataclass(frozen=True)
class Reduced:
    """The rows by master. On a cut, the `hidden` masters vanish or are dependent, and count as zero."""

    rows: Matrix
    hidden: frozenset[int] = frozenset()


Failure: TypeAlias = Dependent | Unreduced | Lost


@dataclass
class LaportaSystem:
    """Equations that are meant to write some rows in some masters. It counts the operations that it does."""

    operations: int = field(default=0, init=False)

    @property
    def equations(self) -> int:
        raise NotImplementedError

    def reduce(self, point: Sequence[int], prime: int) -> Reduced | Failure:
        """Raises ZeroDivisionError where the input itself has a pole."""
        raise NotImplementedError


def in_masters(
    elimination: Elimination, rows: Matrix, masters: Matrix, on_cut: bool = False
) -> Reduced | Dependent | tuple[int, list[int]]:
    """Master m gets the column m, which the equations leave free.

    A pair is a row that holds other columns, and all such columns, starting with one of that row.
    """
    count, prime = len(masters), elimination.prime
    forms = elimination.reduce(masters)
    leads = elimination.add(Matrix.of(([*form.items(), (m, -1)] for m, form in enumerate(forms)), prime))
    hidden: set[int] = set()
    dependent = np.flatnonzero(leads < count).tolist()
    relations = elimination.reduce(Matrix.of(([(m, 1)] for m in dependent), prime))
    for m, others in zip(dependent, relations, strict=True):
        if not on_cut:
            return Dependent([*sorted(others), m])
        hidden.update([m, *others])
    elimination.add(Matrix.of(([(m, 1)] for m in hidden), prime))
    table = elimination.reduce(rows)
    left = table.leads()
    for row in np.flatnonzero(left >= count)[:1].tolist():
        return row, [int(left[row]), *np.unique(table.columns[table.columns >= count]).tolist()]
    return Reduced(table, frozenset(hidden))


@dataclass
class IdentitySystem(LaportaSystem):
    """The identities on these seeds, and symmetry relations. Only the sectors of `seeds` are not zero."""

    rows: Sequence[Sum]
    masters: Sequence[Sum]
    seeds: Seeds
    relations: Sequence[Relation]
    null_vectors: bool = False  # whether their identities may be used where the others leave something over
    harmless: set[Sector] = field(default_factory=set)  # whose corners are known to be truly zero
    left: frozenset[Shell] = frozenset()  # of the integrals that stayed in the rows when it was last solved

    @property
    def equations(self) -> int:
        return self.seeds.equations

    def solve(self, point: Sequence[int], prime: int) -> list[list[int]] | Failure:
        """`reduce`, with the coefficients as [row][master]."""
        if not isinstance(outcome := self.reduce(point, prime), Reduced):
            return outcome
        return [[row.get(m, 0) for m in range(len(self.masters))] for row in outcome.rows]

    def reduce(self, point: Sequence[int], prime: int) -> Reduced | Failure:
        outcome = self._reduce(point, prime, [])
        if isinstance(outcome, Unreduced) and self.null_vectors and self.seeds.family.null_vectors:
            # These may relate masters that were found without them, which is no fault.
            other = self._reduce(point, prime, self.seeds.family.null_vectors)
            return other if isinstance(other, Reduced) else outcome
        return outcome

    def remainders(self, point: Sequence[int], prime: int, null_vectors: bool) -> list[dict[Integral, int]]:
        """The rows in whatever integrals the equations leave."""
        nulls = self.seeds.family.null_vectors if null_vectors else []
        elimination, forms, integrals = self._eliminated(self.rows, point, prime, nulls)
        table = elimination.reduce(Matrix.of(forms, prime))
        names = {c: tuple(integrals[c - len(self.masters)].tolist()) for c in set(table.columns.tolist())}
        return [{names[column]: value for column, value in row.items()} for row in table]

    def _eliminated(
        self,
        sums: Sequence[Sum],
        point: Sequence[int],
        prime: int,
        null_vectors: Sequence[Sequence[Rational]],
    ) -> tuple[Elimination, list[list[tuple[int, int]]], Indices]:
        """Also the sums by column, and the integrals of the columns above the masters' own."""
        factors = {id(c): c for terms in sums for _, *each in terms for c in each}
        values = {key: factor.at(point, prime) for key, factor in factors.items()}
        numeric = [[(i, prod(values[id(c)] for c in each)) for i, *each in terms] for terms in sums]
        numeric += [[(a, 1), (b, -residue(factor, prime))] for a, factor, b in self.relations]
        listed = [integral for terms in numeric for integral, _ in terms]
        operators, first = identities(self.seeds.family.job, point, prime, null_vectors), len(self.masters)
        system = build_system(operators, self.seeds.array(), listed, self.seeds.sectors, prime, first)
        columns = iter(system.listed.tolist())
        rows = [
            [(column, value) for _, value in terms if (column := next(columns)) >= 0] for terms in numeric
        ]
        matrix = system.matrix.then(Matrix.of(rows[len(sums) :], prime))
        integrals = system.integrals
        del system
        elimination = Elimination(first + len(integrals), prime)
        elimination.add(matrix, matrix.simplest_first())
        self.operations += elimination.operations + ENTRY * len(matrix.columns)
        return elimination, rows[: len(sums)], integrals

    def _reduce(
        self, point: Sequence[int], prime: int, null_vectors: Sequence[Sequence[Rational]]
    ) -> Reduced | Failure:
        family, count = self.seeds.family, len(self.rows)
        on_cut = len(self.seeds.sectors) < len(family.sectors)
        sectors = [] if on_cut else [sector for sector in self.seeds.seeded if sector not in self.harmless]
        sums = [*self.rows, *self.masters, *([(corner(sector, family.size),)] for sector in sectors)]
        elimination, forms, integrals = self._eliminated(sums, point, prime, null_vectors)
        end = count + len(self.masters)
        for sector, lead in zip(
            sectors, elimination.reduce(Matrix.of(forms[end:], prime)).leads(), strict=True
        ):
            if lead < 0:
                if self._is_lost(sector, point, prime, null_vectors):
                    return Lost(sector)
                if not null_vectors:
                    self.harmless.add(sector)
        outcome = in_masters(
            elimination, Matrix.of(forms[:count], prime), Matrix.of(forms[count:end], prime), on_cut
        )
        if isinstance(outcome, tuple):
            left = integrals[np.array(outcome[1]) - len(self.masters)].tolist()
            self.left = frozenset(map(shell_of, left))
            return Unreduced(outcome[0], str(left[0]))
        return outcome

    def _is_lost(
        self, sector: Sector, point: Sequence[int], prime: int, null_vectors: Sequence[Sequence[Rational]]
    ) -> bool:
        """For a sector whose corner integral vanishes: whether it is a master on the sector's own cut."""
        family = self.seeds.family

        def vanishes(seeds: Seeds) -> bool:
            sums: list[Sum] = [[(corner(sector, family.size),)]]
            own = IdentitySystem([], [], seeds, _relations(family, [sector], 2) if self.relations else [])
            elimination, forms, _ = own._eliminated(sums, point, prime, null_vectors)
            return not elimination.reduce(Matrix.of(forms, prime))[0]

        # The sector's own seeds, and a step more: what they make zero needs no higher sector.
        ranks = self.seeds.ranks[self.seeds.sectors.index(sector)]
        own = [(sector, dots, rank) for dots, rank in enumerate(ranks.tolist()) if rank >= 0]
        if any(vanishes(Seeds(family, [sector], Width(0, 1, k, k)).reach(own)) for k in (0, 1)):
            return False
        if not family.job.cut:
            return True
        # A higher sector may equate it to one that the job's cut removes, and then the zero is right.
        whole = Family(replace(family.job, cut=0))
        tops = [(top, 0, 0) for top in self.seeds.seeded if contains(top, sector)]
        return vanishes(Seeds(whole, whole.sectors, Width(0, 2, 1)).reach(tops))


@lru_cache(maxsize=2**12)
def _sector_relations(family: Family, sector: Sector, first: Sector, dots: int) -> list[Relation]:
    """To the first sector of its class, or within it."""
    integrals, orderings = dotted_integrals(sector, family.size, dots), _orderings(family, sector)[1]
    if sector == first:
        return list(self_relations(family, integrals, orderings))
    return [image(family, integral, orderings[0], _orderings(family, first)[1][0]) for integral in integrals]


def _relations(family: Family, sectors: Iterable[Sector], dots: int) -> list[Relation]:
    """The symmetries among these sectors, for integrals with no numerator."""
    relations: list[Relation] = []
    firsts: dict[object, Sector] = {}
    for sector in sectors:
        first = firsts.setdefault(_orderings(family, sector)[0], sector)
        relations += _sector_relations(family, sector, first, dots)
    return relations


def sectors_on(family: Family, cut: Sector, symmetries: bool) -> list[Sector]:
    """Those that hold the cut or an image of it. No identity or symmetry leads from the others to them."""
    cuts = [cut]
    if cut and symmetries:
        key = _orderings(family, cut)[0]
        alike = (sector for sector in family.sectors if sector.bit_count() == cut.bit_count())
        cuts = [sector for sector in alike if _orderings(family, sector)[0] == key]
    return [sector for sector in family.sectors if any(contains(sector, each) for each in cuts)]


def widening_systems(
    family: Family,
    rows: Sequence[Sum],
    masters: Sequence[Sum],
    symmetries: bool,
    cut: Sector = 0,
    expected: Collection[int] | None = None,
) -> Iterator[IdentitySystem]:
    """From narrow to wide. `cut` is a sector; `expected` are the masters that the rows should hold."""
    sectors = sectors_on(family, cut, symmetries)
    own = {shell_of(integral) for terms in rows for integral, *_ in terms}
    held = {sector_of(integral) for terms in masters for integral, *_ in terms}.intersection(sectors)

    harmless: set[Sector] = set()

    def system_of(seeds: Seeds, dots: int, null_vectors: bool) -> IdentitySystem:
        related = filter(held.union(seeds.seeded).__contains__, sectors)
        relations = _relations(family, related, dots) if symmetries else []
        return IdentitySystem(rows, masters, seeds, relations, null_vectors, harmless)

    tried: set[object] = set()
    last: IdentitySystem | None = None
    for number, width in enumerate(WIDTHS):
        wide = number >= _NARROW
        chosen = masters if expected is None or width.everywhere else [masters[m] for m in expected]
        integrals = {integral for terms in chosen for integral, *_ in terms}
        seeds = Seeds(family, sectors, width).reach(own.union(map(shell_of, integrals)))
        dots = max(1, width.dots + 1, min(max(map(dots_of, integrals), default=0), 2))
        if last is not None and number >= _NARROW and not width.everywhere:
            # Often a few low sectors are short. Widening those is far cheaper than widening all.
            for _ in range(_MOST_PATCHES if last.left else 0):
                shells = (
                    _images(family, last.left, held.union(last.seeds.seeded)) if symmetries else last.left
                )
                patched = last.seeds.patched(shells)
                if not last.equations < patched.equations <= min(seeds.equations * 2, MOST_EQUATIONS):
                    break
                yield (last := system_of(patched, max(dots, 2), False))
        key = seeds.ranks.tobytes(), dots * symmetries, wide and bool(family.null_vectors)
        if key not in tried and not (tried and seeds.equations > MOST_EQUATIONS):
            tried.add(key)
            yield (last := system_of(seeds, dots, wide))


def _images(family: Family, shells: Iterable[Shell], sectors: Iterable[Sector]) -> list[Shell]:
    """The same dots and ranks in all of these sectors that are equivalent."""
    classes: dict[object, list[Sector]] = {}
    for sector in sectors:
        classes.setdefault(_orderings(family, sector)[0], []).append(sector)
    return [
        (other, dots, rank)
        for sector, dots, rank in shells
        for other in classes.get(_orderings(family, sector)[0], [sector])
    ]


@dataclass
class GivenSystem(LaportaSystem):
    """The input of `solve`. Rows and masters are positions of unknowns, with -1 for the constant."""

    problem: Equations
    rows: Sequence[int]
    masters: Sequence[int]

    @property
    def equations(self) -> int:
        return len(self.problem.rows)

    def reduce(self, point: Sequence[int], prime: int) -> Reduced | Failure:
        first, point = len(self.masters) + 1, list(point) or [0]
        distinct = {id(value): value for row in self.problem.rows for _, value in row}
        values = {key: value.at(point, prime) for key, value in distinct.items()}
        matrix = Matrix.of((((first + k, values[id(c)]) for k, c in row) for row in self.problem.rows), prime)
        elimination = Elimination(first + len(self.problem.unknowns), prime)
        elimination.add(matrix, matrix.simplest_first())
        rows, masters = (
            Matrix.of(([(first + k, 1)] for k in each), prime) for each in (self.rows, self.masters)
        )
        outcome = in_masters(elimination, rows, masters)
        self.operations += elimination.operations + ENTRY * len(matrix.columns)
        if isinstance(outcome, tuple):
            return Unreduced(outcome[0], ("a constant", *self.problem.unknowns)[outcome[1][0] - first + 1])
        return outcome


def warm_up() -> None:
    """Loads the compiled loops, by using each once."""
    system = build_system([{(0,): [1, 1]}], np.ones((1, 1), np.int16), [], [1], 5)
    Elimination(1, 5).add(system.matrix)
