"""A trimmed system with every entry as a function of the kinematics: `operators` again, on a recorder.

Planning gave the vectors at one point. Only their terms are kept. The linear conditions on those terms are
solved as the first part of the trace, which does not depend on d, so no vector is ever needed symbolically.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ibpbridge.algebra.elimination import Echelon, Integers, Rows
from ibpbridge.algebra.hashing import distinct, places_in
from ibpbridge.errors import Unlucky
from ibpbridge.family.job import Sector
from ibpbridge.family.keys import keys_of, sectors_of
from ibpbridge.intersection.conditions import conditions
from ibpbridge.intersection.interface import Vectors
from ibpbridge.planning.cut_system import CutSystem, contain_any, matrix_entries
from ibpbridge.planning.operators import NumericFamily, Operators, extended
from ibpbridge.trace.graph import ONE, ZERO
from ibpbridge.trace.recorder import Factors, Recorder


def require(holds: bool, what: str) -> None:
    """What planning found is confirmed at the recorder's points, modulo the recorder's primes."""
    if not holds:
        raise Unlucky(f"the plan holds only at the point where it was made: {what}")


def leftovers(recorder: Recorder, count: int, leftover: int) -> Rows:
    """Columns that are neither unknowns nor masters are set to zero. That is right only if they cancel.

    So they get random multiples of one more master, `leftover`, which `cancelled` must not find.
    """
    pool = [recorder.constant(recorder.random.getrandbits(80)) for _ in range(min(64, 4 * count))]
    picks = np.random.default_rng(count).permutation(4 * count).reshape(2, -1) % 64
    nodes = recorder.sums(count, np.arange(2 * count) // 2, *np.array(pool, np.int64)[picks])
    return Rows(np.arange(count + 1), np.full(count, leftover), nodes)


def cancelled(table: Rows, leftover: int) -> Rows:
    """The same table, if no leftover has reached it."""
    require(leftover not in table.columns, "an unreduced term remains")
    return table


@dataclass(frozen=True)
class FactoredSectors:
    """The columns are integrals with these `keys` and `sectors`, the unknowns first."""

    keys: Integers
    sectors: Integers
    factors: Factors

    @property
    def unknowns(self) -> int:
        return self.factors.program.height // 3


class RecordedFamily:
    """A `NumericFamily` whose entries are nodes."""

    def __init__(self, recorder: Recorder, family: NumericFamily) -> None:
        self.recorder, self.family, self.size = recorder, family, family.family.size
        self._entries = np.full(len(family.entries), ZERO)
        self._entries[list(family.functions)] = recorder.rationals(family.functions.values())
        shifted = np.array([recorder.variables[-1], recorder.constant(-family.family.momenta - 1)])
        self._dimension = recorder.sums(1, np.zeros(2, np.int64), shifted, np.full(2, ONE))[0]
        self._extended = extended(self._entries[: family.generators.size].reshape(family.generators.shape))
        self._presolved: dict[Sector, Rows] = {}

    def _ordinary(self, sector: Sector) -> Rows:
        """[vector, generator], as in `NumericFamily.presolved`."""
        if sector not in self._presolved:
            pivots = self.family.presolved(sector)[1]
            count, minus = len(pivots), self.recorder.constant(-1)
            matrix = np.hstack([self._extended[:, pivots].T, minus * np.eye(count, dtype=np.int64)])
            inverse = self.recorder.solve(
                Rows.of_array(matrix), Rows.units(np.arange(count)), np.arange(count)
            )
            self._presolved[sector] = inverse.transposed(count)
        return self._presolved[sector]

    def _intersection(self, vectors: Vectors, cut: Sector, sector: Sector) -> Vectors:
        """Each has 1 on its own leading term and 0 on the others', as in a reduced Groebner basis."""
        family, recorder = self.family, self.recorder
        _, one, place = np.unique(keys_of(vectors.terms[:, 1:]), return_index=True, return_inverse=True)
        terms, leading = vectors.terms[one], place[vectors.ends[:-1]]
        height, condition, term, entry = conditions(family.generators, cut, sector, terms)
        bound = ~np.isin(term, leading)
        numeric = Rows.from_entries(height, condition[bound], term[bound], family.entries[entry[bound]])
        order = np.argsort(np.diff(numeric.ends), kind="stable")
        echelon = Echelon(numeric.take(order), len(terms), family.prime)
        terms = terms[kept := np.concatenate([echelon.pivots, leading])]
        column = places_in(kept, term)
        known = column >= 0
        rows = Rows.from_entries(height, condition[known], column[known], self._entries[entry[known]])
        free = Rows.units(np.arange(len(leading)))
        solution = recorder.solve(rows.take(order[echelon.independent]), free, np.arange(len(kept)))
        require(not len(recorder.multiply(rows, solution).columns), "a vector leaves the intersection")
        found = solution.transposed(len(leading))
        return Vectors(found.ends, np.column_stack([found.values, terms[found.columns, 1:]]))

    def operators(self, system: CutSystem) -> Operators:
        """Of the system's vectors, with nodes as coefficients."""
        recorder, parts = self.recorder, []
        sectors, numbers = system.origins.T
        groups = np.flatnonzero(np.diff(2 * sectors + (numbers < 0))) + 1
        for own in np.split(np.arange(len(sectors)), groups) if len(sectors) else ():
            sector = int(sectors[own[0]])
            if numbers[own[0]] < 0:
                parts.append(self._intersection(system.vectors.take(own), system.cut, sector))
            else:
                parts.append(self.family.combinations(self._ordinary(sector).take(numbers[own])))
        vectors = Vectors.stacked(parts, self.size)
        found = self.family.contributions(vectors, system.cut, system.lines)
        scaled = recorder.products(self._entries[found.entries], recorder.constants(found.weights))
        places, owners = np.unique(found.places, return_inverse=True)
        coefficients = np.full(len(found.shifts) * (self.size + 2), ZERO)
        coefficients[places] = recorder.sums(len(places), owners, vectors.terms[found.terms, 0], scaled)
        return found.operators(len(sectors), coefficients)

    def factored(self, system: CutSystem, lowest: Integers) -> Iterator[FactoredSectors]:
        """From the bottom up. Sectors that lie above none of the `lowest` are zero."""
        recorder = self.recorder
        for piece in system.pieces(lowest):
            operators, seeds = self.operators(piece), piece.relations[:, 1:]
            entries = matrix_entries(piece.relations, operators, piece.unknowns, lowest)
            parts = Rows.of_array(operators.coefficients).take(entries.terms)
            indices = np.column_stack(
                [recorder.constants(seeds), np.tile([ONE, self._dimension], (len(seeds), 1))]
            )
            entry = parts.owners
            nodes = recorder.sums(
                parts.height, entry, parts.values, indices[entries.rows[entry], parts.columns]
            )
            # Terms that vanish would name integrals of higher sectors, which are not solved yet.
            kept, count = nodes != ZERO, len(seeds)
            present = np.append(np.arange(count), entries.columns[kept])
            firsts, places = distinct(present, count)
            columns = np.concatenate([piece.unknowns, entries.others])[present[firsts]]
            rows = Rows.from_entries(count, entries.rows[kept], places[count:], nodes[kept])
            yield FactoredSectors(keys_of(columns), sectors_of(columns), recorder.factors(rows, len(columns)))


class Expansions:
    """Integrals as sums of masters, where the survey's `masters` have these `values`."""

    def __init__(self, recorder: Recorder, masters: Integers, values: Rows, leftover: int) -> None:
        self._recorder, self._keys, self._rows, self._leftover = recorder, keys_of(masters), values, leftover
        self.lowest = np.unique(sectors_of(masters)[values.owners])  # other sectors than those above are zero

    def _add(self, keys: Integers, rows: Rows) -> None:
        self._keys, self._rows = np.append(self._keys, keys), Rows.stacked([self._rows, rows])

    def _of(self, keys: Integers, sectors: Integers) -> Rows:
        places = places_in(self._keys, keys)
        if len(left := np.unique(keys[(places < 0) & contain_any(sectors, self.lowest)])):
            self._add(left, leftovers(self._recorder, len(left), self._leftover))
            places = places_in(self._keys, keys)
        known = np.flatnonzero(places >= 0)
        found = self._rows.take(places[known])
        return found._replace(ends=found.ends[np.searchsorted(known, np.arange(len(keys) + 1))])

    def reduce(self, pieces: Iterable[FactoredSectors], integrals: Integers) -> Rows:
        """With a system that comes from the bottom up."""
        for piece in pieces:
            count = piece.unknowns
            given = self._of(piece.keys[count:], piece.sectors[count:])
            self._add(piece.keys[:count], self._recorder.substitute(piece.factors, given, np.arange(count)))
        return self._of(keys_of(integrals), sectors_of(integrals))
