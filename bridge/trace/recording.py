"""A cut's trimmed system with every entry as a function of the kinematics: `seeding` again, on a recorder.

An engine gave its vectors at one point. Only their terms are kept. The Macaulay system on those terms is
solved as the first part of the trace, which does not depend on d, so no vector is ever needed symbolically.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from operator import add
from typing import TypeAlias

import numpy as np

from ibpbridge.algebra.elimination import Echelon, Rows
from ibpbridge.errors import Unlucky
from ibpbridge.family.job import Integral, Sector
from ibpbridge.family.sectors import contains, sector_of
from ibpbridge.intersection.conditions import conditions
from ibpbridge.intersection.interface import Vectors
from ibpbridge.planning.cut_system import CutSystem
from ibpbridge.planning.seeding import NumericFamily
from ibpbridge.planning.survey import Survey
from ibpbridge.trace.recorder import ONE, ZERO, Node, Products, Recorder
from ibpbridge.trace.solver import Expansion, Row, Solver, Sums

Vector: TypeAlias = list[tuple[Node, tuple[int, Integral]]]  # (coefficient, (generator, exponents))
# The parts of each shift's coefficient: LINES, TRACE, and k for the monomial of a_k, off the sector's lines.
Operator: TypeAlias = defaultdict[Integral, Sums]

LINES, TRACE = -1, -2
LEFTOVER = -1


def require(holds: bool, what: str) -> None:
    """What planning found is confirmed at the recorder's point, modulo the recorder's prime."""
    if not holds:
        raise Unlucky(f"the plan holds only at the point where it was made: {what}")


def require_cancellation(solver: Solver, leftovers: Iterable[int], wanted: Sequence[int]) -> None:
    """Columns that are neither unknowns nor masters are set to zero. That is right only if they cancel."""
    recorder = solver.recorder
    given = {column: {LEFTOVER: recorder.constant(recorder.random.getrandbits(80))} for column in leftovers}
    solution = solver.solve(given, wanted)
    require(not any(column in solution for column in wanted), "an unreduced term remains")


class RecordedFamily:
    """The generators of M1 as nodes of a trace."""

    def __init__(self, recorder: Recorder, point: NumericFamily) -> None:
        self.recorder, self.point, self.size = recorder, point, point.family.size
        self.forms = [
            [
                (k, j, recorder.rational(value))
                for k, form in enumerate(generator.a)
                for j, value in form.items()
            ]
            for generator in point.family.generators
        ]
        shift = recorder.constant(-point.family.momenta - 1)
        self.dimension = recorder.sum([(recorder.variables[-1], ONE), (shift, ONE)])
        self._entries = np.zeros(point.generators.shape, np.int64)
        for g, form in enumerate(self.forms):
            for k, j, node in form:
                self._entries[g, k, j] = node

    def vectors(self, vectors: Vectors, cut: Sector, sector: Sector) -> list[Vector]:
        """Each has 1 on its own leading term and 0 on the others', as in a reduced Groebner basis."""
        terms, place = np.unique(vectors.terms * (np.arange(self.size + 2) > 0), axis=0, return_inverse=True)
        place = place.reshape(-1)
        height, condition, term, entry = conditions(self.point.generators, cut, sector, terms)
        nodes = Rows.from_entries(height, condition, term, self._entries.flat[entry]).dictionaries()
        rows = [{column: [(node, ONE)] for column, node in row.items()} for row in nodes]
        leading = place[vectors.ends[:-1]]
        free = np.isin(term, leading)
        numeric = Rows.from_entries(
            height, condition[~free], term[~free], self.point.generators.flat[entry[~free]]
        )
        order = np.argsort(np.diff(numeric.ends), kind="stable")
        echelon = Echelon(numeric.take(order), len(terms), self.point.prime)
        solver = Solver(
            self.recorder, [rows[row] for row in order[echelon.independent]], set(echelon.pivots.tolist())
        )
        solution = solver.solve(
            {column: {i: ONE} for i, column in enumerate(leading.tolist())}, range(len(terms))
        )
        for row in nodes:
            sums: Sums = defaultdict(list)
            for column, node in row.items():
                for i, value in solution.get(column, {}).items():
                    sums[i].append((node, value))
            require(not any(map(self.recorder.value_of, sums.values())), "a vector leaves the intersection")
        found: list[Vector] = [[] for _ in leading]
        for column, (_, generator, *exponents) in enumerate(terms.tolist()):
            for i, node in solution.get(column, {}).items():
                found[i].append((node, (generator, tuple(exponents))))
        return found

    def operators(self, vectors: Iterable[Vector], cut: Sector, sector: Sector) -> Iterator[Operator]:
        """For seeds with unit indices on the lines of `sector`, and any others elsewhere."""
        recorder, size = self.recorder, self.size
        effects: dict[tuple[int, Integral], list[tuple[Integral, int, Node]]] = {}

        def effect(generator: int, exponents: Integral) -> Iterator[tuple[Integral, int, Node]]:
            """(shift, part, coefficient) for one term of a vector."""
            lowered = [-exponent for exponent in exponents] + [0]
            if self.point.traces[generator]:
                yield tuple(lowered[:size]), TRACE, ONE
            if offset := self.point.family.generators[generator].offset:
                yield tuple(lowered[:size]), LINES, recorder.rational(offset)
            for k, j, node in self.forms[generator]:
                power, on_line = exponents[k] + (k == j), sector >> k & 1
                # On a line, the monomials free of z_k cancel in the sum, and those linear in it give nothing.
                if (cut >> k | cut >> j) & 1 or (on_line and power < 2):
                    continue
                shift = lowered.copy()
                shift[k] += 1
                shift[j] -= 1
                if on_line:
                    yield tuple(shift[:size]), LINES, recorder.product(node, recorder.constant(power - 1))
                else:
                    yield tuple(shift[:size]), k, node

        for vector in vectors:
            operator: Operator = defaultdict(lambda: defaultdict(list))
            for factor, term in vector:
                if term not in effects:
                    effects[term] = list(effect(*term))
                for shift, part, node in effects[term]:
                    operator[shift][part].append((factor, node))
            yield operator

    def entry(self, integral: Integral, parts: Sums) -> Products:
        """lines + sum_k (1 - index_k) part_k + trace (d - L - E - 1). A part is summed when first needed."""
        recorder = self.recorder
        plain, entry = [], []
        for part, products in parts.items():
            if part >= 0 and integral[part] == 1:
                continue
            if len(products) > 1 or products[0][1] != ONE:
                products[:] = [(recorder.sum(products), ONE)]
            if (node := products[0][0]) == ZERO:
                continue
            if part == TRACE:
                entry.append((node, self.dimension))
            else:
                plain.append((node, ONE if part == LINES else recorder.constant(1 - integral[part])))
        if plain and (node := recorder.sum(plain)):
            entry.append((node, ONE))
        return entry


class RecordedCutSystem:
    """A `CutSystem` as nodes of a trace, ready to be solved."""

    def __init__(self, family: RecordedFamily, cut_system: CutSystem, survey: Survey) -> None:
        self.survey = survey
        operators: dict[int, Operator] = {}
        for sector in sorted(set(cut_system.vector_sectors.tolist())):
            numbers = np.flatnonzero(cut_system.vector_sectors == sector)
            cut = cut_system.cut if sector else 0
            vectors = family.vectors(cut_system.vectors.take(numbers), cut, sector)
            operators |= zip(numbers.tolist(), family.operators(vectors, cut, sector), strict=True)
        sectors = {sector for sector in survey.sectors if contains(sector, cut_system.cut)}
        listed = [*map(tuple, cut_system.unknowns.tolist()), *map(tuple, cut_system.wanted.tolist())]
        self.columns: dict[Integral, int] = {integral: i for i, integral in enumerate(dict.fromkeys(listed))}
        self.wanted = {integral: self.columns[integral] for integral in listed[len(cut_system.unknowns) :]}
        rows: list[Row] = []
        vanishing: set[Integral] = set()
        for number, *indices in cut_system.relations.tolist():
            seed, row = tuple(indices), {}
            for shift, parts in operators[number].items():
                integral = tuple(map(add, seed, shift))
                if integral in self.columns or (integral not in vanishing and sector_of(integral) in sectors):
                    if entry := family.entry(integral, parts):
                        row[self.columns.setdefault(integral, len(self.columns))] = entry
                else:
                    vanishing.add(integral)
            rows.append(row)
        self.solver = Solver(family.recorder, rows, range(len(cut_system.unknowns)))
        masters = set(survey.masters)
        leftovers = [
            c
            for integral, c in self.columns.items()
            if c >= len(cut_system.unknowns) and integral not in masters
        ]
        require_cancellation(self.solver, leftovers, list(self.wanted.values()))

    def reduce(
        self, masters: Mapping[int, Expansion], integrals: Iterable[Integral]
    ) -> dict[Integral, Expansion]:
        """With these values for some of the survey's masters, and zero for the others."""
        wanted = {integral: self.wanted[integral] for integral in integrals if integral in self.wanted}
        given = {self.columns[self.survey.masters[m]]: value for m, value in masters.items()}
        solution = self.solver.solve(given, wanted.values())
        return {integral: solution[column] for integral, column in wanted.items() if column in solution}
