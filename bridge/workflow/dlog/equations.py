"""The reduction at numeric points: which elements are independent, and whether they are in eps-form."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import flint

from ibpbridge.algebra.dense import independent, prime_for
from ibpbridge.algebra.modular import random_residues, seeded
from ibpbridge.algebra.rational import Rational
from ibpbridge.errors import ReductionError
from ibpbridge.family.derivatives import derivative
from ibpbridge.family.family import Family
from ibpbridge.family.job import Combination, Job, Sector
from ibpbridge.family.request import Request
from ibpbridge.verification.laporta import Dependent, widening_systems
from ibpbridge.workflow.reducer import NumericReducer


def independent_on_cut(job: Job, sector: Sector, elements: Sequence[Combination], engine: str) -> list[int]:
    """The first elements that are independent on the sector's maximal cut."""
    reducer = NumericReducer(
        replace(job, top_sectors=(sector,), cut=sector), elements, engine, laporta_masters=True
    )
    prime = prime_for(Request(job, basis=tuple(elements)).seed)
    for values in reducer.evaluate(random_residues(seeded("dlog"), prime, 4, len(job.symbols)), prime):
        if (values >= 0).all():
            return independent(values.tolist(), prime)
    raise ReductionError("the reduction on a maximal cut is singular at four random points")


def _logarithmic_slope(value: Rational, variable: int, point: list[int], prime: int) -> int:
    top, bottom = (
        int(part.derivative(variable)(*point)) * pow(int(part(*point)), -1, prime)
        for part in (value.numerator, value.denominator)
    )
    return top - bottom


@dataclass(frozen=True)
class Defects:
    """For each element, those whose coefficients in its derivatives are not proportional to eps."""

    columns: list[set[int]]


class Connection:
    """d f_i/d x_v = sum_j A[v, i, j] f_j, without the ratios of the square roots, which are free of d.

    Only single integrals are differentiated exactly; their sums are formed at each point. For so few points,
    plain elimination is faster than recording a trace.
    """

    def __init__(self, family: Family, elements: Sequence[Combination]) -> None:
        self.family, self.elements, self.variables = family, elements, range(len(family.job.invariants))
        self.prime = prime_for(Request(family.job, basis=tuple(elements)).seed)
        own = {integral for element in elements for integral, _ in element.terms}
        self.slopes = {
            (integral, v): derivative(family, Combination("", ((integral, family.one),)), v).terms
            for integral in own
            for v in self.variables
        }
        integrals = sorted(own.union(integral for terms in self.slopes.values() for integral, _ in terms))
        self.place = {integral: n for n, integral in enumerate(integrals)}

    def _derivative(self, element: Combination, variable: int, point: list[int]) -> list[int]:
        row, root = [0] * len(self.place), element.radicand
        growth = (
            0
            if root is None
            else _logarithmic_slope(root, variable, point, self.prime) * pow(2, -1, self.prime)
        )
        for integral, coefficient in element.terms:
            value = coefficient.at(point, self.prime)
            row[self.place[integral]] += value * (
                growth + _logarithmic_slope(coefficient, variable, point, self.prime)
            )
            for other, slope in self.slopes[integral, variable]:
                row[self.place[other]] += value * slope.at(point, self.prime)
        return row

    def _over_epsilon(self, point: list[int], reduction: list[list[int]]) -> flint.nmod_mat:
        """A/(2 eps), with one row for each element and variable."""
        rows = [self._derivative(element, v, point) for element in self.elements for v in self.variables]
        return (
            flint.nmod_mat(rows, self.prime)
            * flint.nmod_mat(reduction, self.prime)
            * pow(4 - point[-1], -1, self.prime)
        )

    def check(self) -> Defects | Dependent:
        """Compares A/eps at two random values of eps, with random kinematics in common."""
        *kinematics, d, other_d = random_residues(
            seeded("eps-form"), self.prime, len(self.variables) + 2
        ).tolist()
        first, second = [*kinematics, d], [*kinematics, other_d]
        rows = [[(integral, self.family.one)] for integral in self.place]
        for system in widening_systems(self.family, rows, [e.terms for e in self.elements], True):
            if isinstance(one := system.solve(first, self.prime), Dependent):
                return one
            if isinstance(one, list) and isinstance(two := system.solve(second, self.prime), list):
                difference = self._over_epsilon(first, one) - self._over_epsilon(second, two)
                columns: list[set[int]] = [set() for _ in self.elements]
                for n, row in enumerate(difference.tolist()):
                    columns[n // len(self.variables)].update(j for j, entry in enumerate(row) if int(entry))
                return Defects(columns)
        raise ReductionError("the derivatives of the basis do not reduce to it")
