"""A trimmed system with every entry as a function of the kinematics: `operators` again, on a recorder.

Planning gave the vectors at one point. Only their terms are kept. The linear conditions on those terms are
solved as the first part of the trace, which does not depend on d, so no vector is ever needed symbolically.
"""

import numpy as np

from ibpbridge.algebra.elimination import Echelon, Integers, Rows
from ibpbridge.algebra.hashing import places_in
from ibpbridge.errors import Unlucky
from ibpbridge.family.job import Sector
from ibpbridge.family.keys import keys_of, sectors_of
from ibpbridge.intersection.conditions import conditions
from ibpbridge.intersection.interface import Vectors
from ibpbridge.planning.cut_system import CutSystem, contain_any, matrix_entries
from ibpbridge.planning.operators import NumericFamily, Operators, extended
from ibpbridge.trace.graph import ONE, ZERO
from ibpbridge.trace.recorder import Recorder


def require(holds: bool, what: str) -> None:
    """What planning found is confirmed at the recorder's points, modulo the recorder's primes."""
    if not holds:
        raise Unlucky(f"the plan holds only at the point where it was made: {what}")


def solve_with_leftovers(
    recorder: Recorder, rows: Rows, masters: Rows, width: int, wanted: Integers, leftover: int
) -> Rows:
    """Columns after the unknowns and the masters are set to zero. That is right only if they cancel.

    So they get random multiples of one more master, `leftover`, which `cancelled` must not find.
    """
    count = width - rows.height - masters.height
    pool = [recorder.constant(recorder.random.getrandbits(80)) for _ in range(64 * (count > 0))]
    x, y = np.array(pool, np.int64)[np.random.default_rng(count).integers(0, 64, (2, 2 * count))]
    nodes = recorder.sums(count, np.arange(2 * count) // 2, x, y)
    leftovers = Rows(np.arange(count + 1), np.full(count, leftover), nodes)
    return recorder.solve(rows, Rows.stacked([masters, leftovers]), wanted)


def cancelled(table: Rows, leftover: int) -> Rows:
    """The same table, if no leftover has reached it."""
    require(leftover not in table.columns, "an unreduced term remains")
    return table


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

    def reduce(
        self, system: CutSystem, masters: Integers, values: Rows, integrals: Integers, leftover: int
    ) -> Rows:
        """The integrals, where the survey's masters have these values. Most are zero, and cost nothing."""
        lowest = np.unique(sectors_of(masters)[values.owners])
        recorder, system = self.recorder, system.above(lowest)
        operators, known = self.operators(system), np.concatenate([system.unknowns, masters])
        others = integrals[places_in(keys_of(known), keys_of(integrals)) < 0]
        known = np.concatenate([known, others[contain_any(sectors_of(others), lowest)]])
        entries = matrix_entries(system.relations, operators, known, lowest)
        parts = Rows.of_array(operators.coefficients).take(entries.terms)
        entry, seeds = parts.owners, system.relations[:, 1:]
        indices = np.column_stack(
            [recorder.constants(seeds), np.tile([ONE, self._dimension], (len(seeds), 1))]
        )
        nodes = recorder.sums(parts.height, entry, parts.values, indices[entries.rows[entry], parts.columns])
        kept = nodes != ZERO
        rows = Rows.from_entries(len(seeds), entries.rows[kept], entries.columns[kept], nodes[kept])
        columns = places_in(keys_of(known), keys_of(integrals))
        wanted = np.flatnonzero(columns >= 0)
        found = solve_with_leftovers(recorder, rows, values, entries.width, columns[wanted], leftover)
        return Rows.from_entries(len(integrals), wanted[found.owners], found.columns, found.values)
