"""Masters that bring no poles of their own.

A basis has a pole wherever its elements become dependent, and each such factor raises the degree of every
coefficient below it. Factors that mix d with the kinematics go first (arXiv:2002.08042, arXiv:2002.08173),
then those in the kinematics that are no singularity of the sector. Both show on one line through the
kinematics. Masters are exchanged while that removes such poles.
"""

import random
from collections.abc import Sequence
from functools import lru_cache, reduce
from itertools import compress, product
from operator import itemgetter, mul
from typing import Any, NamedTuple

import flint
import numpy as np

from ibpbridge.algebra.elimination import Echelon, Rows, ends_of
from ibpbridge.algebra.rational import residue
from ibpbridge.algebra.univariate import Univariate, fraction_of, with_roots
from ibpbridge.family.job import Integral
from ibpbridge.family.keys import as_array
from ibpbridge.family.sectors import dots_of, rank_of
from ibpbridge.family.symmetries import Relation
from ibpbridge.planning.maximal_cut import MaximalCut

POINTS = (10, 16, 22, 30, 40, 54, 72, 96, 128)
BUDGET = (
    4_000_000  # entries eliminated for one table; beyond it the search costs more than it is likely to save
)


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


def _singularities(cut: MaximalCut, table: LineTable) -> Univariate:
    """The poles that stay whichever sums of the simpler integrals are taken as masters."""
    generator, width, found = random.Random(0), len(table.rows[0]), table.denominator**0
    shells = [(dots_of(integral), rank_of(integral)) for integral in cut.tested]
    undotted, simple = [dots == 0 for dots, _ in shells], [sum(shell) < cut.reach for shell in shells]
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


def _fraction(values: list[int], prime: int) -> tuple[Univariate, Any] | None:
    """The denominator of the fraction with these values at 0, 1, ..., and the interpolation matrix."""
    inverse, nodes = _interpolation(len(values), prime)
    interpolant = flint.nmod_poly((inverse * flint.nmod_mat(len(values), 1, values, prime)).entries(), prime)
    return (found[1], inverse) if (found := fraction_of(interpolant, nodes)) else None


@lru_cache(maxsize=32)
def _interpolation(count: int, prime: int) -> tuple[Any, Univariate]:
    """The inverse Vandermonde matrix of 0 .. count - 1, and the polynomial with these roots."""
    powers = flint.nmod_mat([[pow(x, k, prime) for k in range(count)] for x in range(count)], prime)
    return powers.inv(), with_roots(range(count), prime)


def _table(
    cut: MaximalCut, relations: Sequence[Relation], masters: Sequence[Integral], dimension: int
) -> LineTable | None:
    """None if it costs too much."""
    system, family, prime = cut.system, cut.family, cut.family.prime
    tested = system.columns(as_array(cut.tested, system.size))
    origins = system.origins[system.echelon.needed(tested)]
    seeds = np.concatenate([batch.seeds for batch in system.batches])
    firsts = ends_of(np.array([len(batch.seeds) for batch in system.batches]))
    picks = np.column_stack([firsts[origins[:, 0]] + origins[:, 1], origins[:, 2]])
    rows, terms = system.entries(seeds, picks, family.ordinary)
    weights = np.column_stack([seeds[picks[rows.owners, 0]], np.tile([1, dimension], (len(terms), 1))])
    used = np.unique(np.concatenate([tested, rows.columns]))
    rows, tested = rows._replace(columns=np.searchsorted(used, rows.columns)), np.searchsorted(used, tested)
    column = dict(zip(cut.tested, tested.tolist(), strict=True))
    extra = Rows.of({column[a]: 1, column[b]: residue(-factor, prime)} for a, factor, b in relations)
    kept = np.array([column[master] for master in masters])

    def sample(step: int) -> list[int]:
        entries = np.einsum("ij,ij->i", family.along_line(step).ordinary.coefficients[terms], weights) % prime
        echelon = Echelon(Rows.stacked([rows._replace(values=entries), extra]), len(used), prime)
        found, table = echelon.remainders(Rows.units(tested)), np.zeros((len(tested), len(kept)), np.int64)
        table[found.owners, np.searchsorted(kept, found.columns)] = found.values
        return list(table.ravel().tolist())

    generator, values = random.Random(1), list[list[int]]()
    mixture = [generator.randrange(prime) for _ in range(len(tested) * len(kept))]
    for count in (count for count in POINTS if count * len(terms) <= BUDGET):
        values += map(sample, range(len(values), count))
        if found := _fraction([sum(map(mul, mixture, row)) % prime for row in values], prime):
            denominator, inverse = found
            scaled = np.array(values) * np.array([[int(denominator(x))] for x in range(count)]) % prime
            numerators = (inverse * flint.nmod_mat(scaled.tolist(), prime)).transpose().tolist()
            entries = [flint.nmod_poly(numerator, prime) for numerator in numerators]
            table = [entries[at : at + len(kept)] for at in range(0, len(entries), len(kept))]
            return LineTable(denominator, [*table, _random_sum(table, generator)])
    return None


def _exchange(
    tables: list[LineTable], cut: MaximalCut, chosen: list[Integral], singularities: Univariate
) -> bool:
    """Improves `chosen` step by step, and tells whether it got rid of every pole of its own.

    An exchange multiplies the determinant of the basis by one coefficient: its zeros come, and its poles go.
    """

    def score(polynomials: list[Univariate]) -> tuple[int, int]:
        first = polynomials[0]
        moving = first.degree() - first.gcd(polynomials[-1]).degree()
        while (common := first.gcd(singularities)).degree() > 0:
            first //= common
        return moving, first.degree()

    while (present := score([table.denominator for table in tables])) > (0, 0):
        # Among equals, the simplest integral replaces the most complex master.
        places = product(range(len(cut.tested)), reversed(range(len(chosen))))
        entries = {(row, column): [table.rows[row][column] for table in tables] for row, column in places}
        scores = {place: score(entry) for place, entry in entries.items() if not entry[0].is_zero()}
        (row, column), best = min(scores.items(), key=itemgetter(1))
        if best >= present:
            return False
        chosen[column] = cut.tested[row]
        tables = [table.exchanged(table.rows[row], column) for table in tables]
    return True


def factorising_masters(
    cut: MaximalCut, relations: Sequence[Relation], masters: Sequence[Integral]
) -> list[Integral]:
    """`masters` are those that the sector's own symmetry `relations` leave. Any outcome is a valid basis."""
    chosen, (*invariants, dimension) = list(masters), cut.family.values
    if len(masters) > 1 and invariants and (table := _table(cut, relations, masters, dimension)):
        singularities = _singularities(cut, table)
        # If some poles must stay, a second value of d tells which of them it is most urgent to remove.
        if not _exchange([table], cut, chosen, singularities) and (
            second := _table(cut, relations, masters, dimension**2 % cut.family.prime)
        ):
            chosen = list(masters)
            _exchange([table, second], cut, chosen, singularities)
    return chosen
