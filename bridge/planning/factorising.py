"""Masters that bring no poles of their own.

A basis has a pole wherever its elements become dependent, and each such factor raises the degree of every
coefficient below it. Factors that mix d with the kinematics go first (arXiv:2002.08042, arXiv:2002.08173),
then those in the kinematics that are no singularity of the sector. Both show on one line through the
kinematics. Masters are exchanged while that removes such poles.

The search starts from dots on massive lines. Higher sectors reduce to those with no threshold in the
denominator, and to numerators with one. Two dots go to two lines. Short loops come first: the identity that
removes a dot pinches the lines of its loop, and brings in the poles of those subsectors, which the maximal
cut cannot see.
"""

import random
from collections.abc import Sequence
from functools import lru_cache, reduce
from itertools import compress, product
from operator import itemgetter, mul
from typing import NamedTuple

import flint
import numpy as np

from ibpbridge.algebra.elimination import Echelon, Integers, Rows
from ibpbridge.algebra.hashing import places_in
from ibpbridge.algebra.rational import residue
from ibpbridge.algebra.univariate import Univariate, fraction_of, with_roots
from ibpbridge.errors import Unlucky
from ibpbridge.family.job import Integral, Sector
from ibpbridge.family.keys import as_array
from ibpbridge.family.sectors import complexity, dots_of, lines_of, rank_of
from ibpbridge.family.symmetries import Relation
from ibpbridge.planning.maximal_cut import MaximalCut

POINTS = (10, 16, 22, 30, 40, 54, 72, 96, 128)
BUDGET = 4_000_000  # entries eliminated for one table; beyond it the search costs more than it may save
LONGEST_EDGE = 70  # of the integrals with dots one step beyond the masters, a sample shows the poles
TOLERATED = 1  # the degree of a spurious pole that costs less than giving up a dot on a massive line


class LineTable(NamedTuple):
    """Coefficients on the line, over one denominator. The last row is a random sum of all rows."""

    denominator: Univariate
    rows: list[list[Univariate]]

    def exchanged(self, pivots: list[Univariate], column: int) -> "LineTable":
        """With the integral whose row is `pivots` in place of a master."""
        pivot = pivots[column]
        rows = [
            [
                row[k] * self.denominator if k == column else row[k] * pivot - row[column] * p
                for k, p in enumerate(pivots)
            ]
            for row in self.rows
        ]
        common = reduce(flint.nmod_poly.gcd, rows[-1], self.denominator * pivot)
        return LineTable(
            self.denominator * pivot // common, [[entry // common for entry in row] for row in rows]
        )


def _random_sum(rows: Sequence[list[Univariate]], generator: random.Random) -> list[Univariate]:
    weights = [generator.getrandbits(31) for _ in rows]
    return [sum(map(mul, weights, column)) for column in zip(*rows, strict=True)]


def _singularities(tested: Sequence[Integral], table: LineTable) -> Univariate:
    """The poles that stay whichever sums of the simpler integrals are taken as masters."""
    generator, width, found = random.Random(0), len(table.rows[0]), table.denominator**0
    shells = [(dots_of(integral), rank_of(integral)) for integral in tested]
    reach = max(map(sum, shells))
    undotted, simple = [dots == 0 for dots, _ in shells], [sum(shell) < reach for shell in shells]
    for mask in (undotted, simple):
        rows, denominators = list(compress(table.rows, mask)), []
        for _ in range(2):
            trial = LineTable(
                table.denominator, [*(_random_sum(rows, generator) for _ in range(width)), table.rows[-1]]
            )
            for column in range(width):
                if not trial.rows[0][column].is_zero():
                    trial = LineTable(trial.denominator, trial.rows[1:]).exchanged(trial.rows[0], column)
            denominators.append(trial.denominator)
        found *= denominators[0].gcd(denominators[1])
    return found


def _product(left: Integers, right: Integers, prime: int) -> Integers:
    """Of matrices, in two halves of 16 bits so that no sum overflows."""
    product: Integers = ((left @ (right >> 16) % prime << 16) + left @ (right & 0xFFFF)) % prime
    return product


def _fraction(values: Integers, prime: int) -> tuple[Univariate, Integers] | None:
    """The denominator of the fraction with these values at 0, 1, ..., and the interpolation matrix."""
    inverse, nodes = _interpolation(len(values), prime)
    interpolant = flint.nmod_poly(_product(inverse, values, prime).tolist(), prime)
    return (found[1], inverse) if (found := fraction_of(interpolant, nodes)) else None


@lru_cache(maxsize=32)
def _interpolation(count: int, prime: int) -> tuple[Integers, Univariate]:
    """The inverse Vandermonde matrix of 0 .. count - 1, and the polynomial with these roots."""
    nodes = with_roots(range(count), prime)
    others = [nodes // flint.nmod_poly([-x, 1], prime) for x in range(count)]
    lagrange = [list(map(int, (each * each(x) ** -1).coeffs())) for x, each in enumerate(others)]
    return np.array(lagrange, np.int64).T, nodes


def _table(
    cut: MaximalCut,
    relations: Sequence[Relation],
    masters: Sequence[Integral],
    integrals: Sequence[Integral],
    dimension: int,
) -> LineTable | None:
    """Of these integrals, among which are the masters. None if it costs too much."""
    system, family, prime = cut.system, cut.family, cut.family.prime
    named = list(dict.fromkeys([*masters, *integrals, *(i for a, _, b in relations for i in (a, b))]))
    listed = system.columns(as_array(named, system.size))
    (part,) = system.picked(system.echelon.needed(listed))
    rows, terms = system.rows(part.source.action, part.seeds, part.picks)
    weights = np.column_stack([part.seeds[rows.owners], np.tile([1, dimension], (len(terms), 1))])
    kept = listed[: len(masters)]
    used = np.concatenate([kept, np.setdiff1d(np.append(listed, rows.columns), kept)])
    rows = rows._replace(columns=places_in(used, rows.columns))
    column = dict(zip(named, places_in(used, listed).tolist(), strict=True))
    extra = Rows.of({column[a]: 1, column[b]: residue(-factor, prime)} for a, factor, b in relations)
    tested = [column[integral] for integral in integrals]

    def sample(step: int) -> Integers:
        entries = np.einsum("ij,ij->i", family.along_line(step).ordinary.coefficients[terms], weights) % prime
        echelon = Echelon(Rows.stacked([rows._replace(values=entries), extra]), len(used), prime)
        found, table = echelon.remainders(Rows.units(tested)), np.zeros((len(tested), len(kept)), np.int64)
        if found.columns.max(initial=0) >= len(kept):
            raise Unlucky("the masters are dependent on the line along which they are compared")
        table[found.owners, found.columns] = found.values
        return table.ravel()

    generator, values = random.Random(1), list[Integers]()
    mixture = np.random.default_rng(1).integers(1, prime, len(tested) * len(kept))
    for count in (count for count in POINTS if count * len(terms) <= BUDGET):
        values += map(sample, range(len(values), count))
        if found := _fraction((np.array(values) * mixture % prime).sum(axis=1) % prime, prime):
            denominator, inverse = found
            scaled = np.array(values) * np.array([[int(denominator(x))] for x in range(count)]) % prime
            numerators = _product(scaled.T, inverse.T, prime).tolist()
            entries = [flint.nmod_poly(numerator, prime) for numerator in numerators]
            table = [entries[at : at + len(kept)] for at in range(0, len(entries), len(kept))]
            return LineTable(denominator, [*table, _random_sum(table, generator)])
    return None


class Basis(NamedTuple):
    """Masters, with their tables at one or two values of d."""

    masters: list[Integral]
    tables: list[LineTable]


class _Search:
    """`tested` are the rows of the tables, and the candidates."""

    def __init__(self, tested: list[Integral], massive: Sector, singularities: Univariate) -> None:
        self.tested, self.massive, self.singularities = tested, massive, singularities

    def score(self, polynomials: list[Univariate]) -> tuple[int, int]:
        """The degree of the roots that move with d, and of all that are no singularity."""
        first = polynomials[0]
        moving = first.degree() - first.gcd(polynomials[-1]).degree()
        while (common := first.gcd(self.singularities)).degree() > 0:
            first //= common
        return moving, first.degree()

    def poles(self, basis: Basis) -> tuple[int, int]:
        return self.score([table.denominator for table in basis.tables])

    def exchanged(self, basis: Basis, row: int, column: int) -> Basis:
        masters = [*basis.masters[:column], self.tested[row], *basis.masters[column + 1 :]]
        return Basis(masters, [table.exchanged(table.rows[row], column) for table in basis.tables])

    def improved(self, basis: Basis, keep_dots: bool) -> Basis:
        """An exchange multiplies the determinant of the basis by one coefficient: its zeros come, and its
        poles go. Among equals, the first candidate replaces the last master.
        """
        dotted = {i for i in self.tested if not (rank_of(i) or _dots_outside(i, self.massive))}

        def allowed(new: Integral, old: Integral) -> bool:
            alike = old not in dotted or (new in dotted and max(new) <= max(old))
            return not keep_dots or (alike and _depth(new) <= _depth(old))

        while (present := self.poles(basis)) > (0, 0):
            scores = {
                (row, column): self.score([table.rows[row][column] for table in basis.tables])
                for row, column in product(range(len(self.tested)), reversed(range(len(basis.masters))))
                if not basis.tables[0].rows[row][column].is_zero()
                and allowed(self.tested[row], basis.masters[column])
            }
            place, best = min(scores.items(), key=itemgetter(1))
            if best >= present or self.poles(better := self.exchanged(basis, *place)) >= present:
                break
            basis = better
        return basis

    def best(self, start: Basis) -> Basis:
        """Dots on massive lines are given up only for a pole that matters."""
        found = self.improved(start, keep_dots=True)
        if self.poles(found) <= (0, TOLERATED):
            return found
        plain = self.with_numerators(start)
        options = (self.improved(basis, keep_dots=False) for basis in (plain, found))
        return min(options, key=lambda basis: (self.poles(basis), sum(map(_depth, basis.masters))))

    def with_numerators(self, basis: Basis) -> Basis:
        """The first basis in Laporta's order."""
        free = set(range(len(basis.masters)))
        for row in sorted(range(len(self.tested)), key=lambda row: complexity(self.tested[row])):
            entries = basis.tables[0].rows[row]
            if columns := [column for column in sorted(free) if not entries[column].is_zero()]:
                basis = self.exchanged(basis, row, columns[0])
                free.remove(columns[0])
        return basis


def _dots_outside(integral: Integral, lines: Sector) -> int:
    return sum(index - 1 for k, index in enumerate(integral) if index > 1 and not lines >> k & 1)


@lru_cache(maxsize=2**12)
def _depth(integral: Integral) -> int:
    return dots_of(integral) + rank_of(integral)


def factorising_masters(cut: MaximalCut, relations: Sequence[Relation]) -> list[Integral]:
    """A basis of what the sector's own symmetry `relations` leave. Any outcome is a valid one."""
    family, dimension = cut.family.family, cut.family.values[-1]
    massive = sum(1 << k for k in lines_of(family.massive_lines(cut.sector)) if not family.is_linear(k))
    lengths = family.loop_lengths(cut.sector)

    def preference(integral: Integral) -> tuple[int, ...]:
        loops = sum(length * (index - 1) for length, index in zip(lengths, integral, strict=True))
        return _dots_outside(integral, massive), _depth(integral), rank_of(integral), max(integral), loops

    ranked = sorted(cut.tested, key=preference)
    masters = cut.independent(ranked, relations)
    # Where single dots in bubbles span the sector, as in a banana, even several beat a numerator.
    bubbles = sum(1 << k for k in lines_of(massive) if lengths[k] == 2)
    spread = [i for i in ranked if not (rank_of(i) or _dots_outside(i, bubbles)) and max(i) <= 2]
    if any(map(rank_of, masters)) and len(dotted := cut.independent(spread, relations)) == len(masters):
        masters = dotted
    if len(masters) < 2:
        return masters
    reach = max(map(_depth, masters)) + 1
    edge = [integral for integral in ranked if _depth(integral) == reach and dots_of(integral)]
    skipped = set(edge).difference(edge[:: 1 + len(edge) // LONGEST_EDGE])
    tested = [integral for integral in ranked if _depth(integral) <= reach and integral not in skipped]
    if not (table := _table(cut, relations, masters, tested, dimension)):
        return masters
    search = _Search(tested, massive, _singularities(tested, table))
    found = search.best(Basis(masters, [table]))
    # If some poles stay, a second value of d tells which of them it is most urgent to remove.
    if search.poles(found) > (0, 0) and (
        second := _table(cut, relations, masters, tested, dimension**2 % cut.family.prime)
    ):
        found = search.best(Basis(masters, [table, second]))
    return found.masters
