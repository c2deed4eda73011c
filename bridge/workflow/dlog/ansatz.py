"""The numerator ansatz of a sector, and the dlog integrals in it."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import permutations
from typing import TypeAlias

from ibpbridge.algebra.rational import Rational, accumulate
from ibpbridge.bases.dlog.forms import Form
from ibpbridge.bases.dlog.inner_loop import InnerIntegrand, InnerLoop, Lines
from ibpbridge.bases.dlog.loops import Routing, routings
from ibpbridge.bases.dlog.partial_fractions import Analysis
from ibpbridge.family.family import Affine, Family
from ibpbridge.family.job import Combination, Integral, Sector
from ibpbridge.family.sectors import complexity, monomials, sector_of
from ibpbridge.workflow.dlog.constants import constant_solutions

Terms: TypeAlias = dict[Integral, Rational]

# The numerator's degree, its degree in the inner loop, and the kind of integrals.
STAGES = (
    (0, 0, "plain"),
    (1, 1, "plain"),
    (0, 0, "dotted"),
    (0, 0, "two dimensions"),
    (2, 1, "plain"),
    (1, 1, "dotted"),
    (1, 0, "two dimensions"),
    (2, 2, "dotted"),
    (2, 0, "two dimensions"),
    (3, 1, "dotted"),
)


def epsilon(family: Family) -> Rational:
    """(4 - d) / 2."""
    return (4 - Rational.of(family.ring, family.ring.gens()[-1])) / 2


def combination_of(terms: Terms, radicand: Rational | None) -> Combination:
    """With the hardest integral first."""
    ordered = sorted(terms.items(), key=lambda term: complexity(term[0]), reverse=True)
    return Combination("", tuple(ordered), None if radicand is None or radicand == 1 else radicand)


def _moved(integral: Integral, position: int, step: int) -> Integral:
    return tuple(index + step * (k == position) for k, index in enumerate(integral))


def _times(terms: Terms, form: Affine) -> Terms:
    total: Terms = {}
    for position, factor in form.items():
        accumulate(
            total, factor, {_moved(integral, position, -1): value for integral, value in terms.items()}
        )
    return total


def _in_two_dimensions(family: Family, terms: Terms) -> Terms:
    """From d - 2 to d dimensions: the first Symanzik polynomial of the raising operators."""
    total: Terms = {}
    for order in permutations(range(family.loops)):
        current = terms
        for i, j in enumerate(order):
            raised: Terms = {}
            pair = family.pairs.index((min(i, j), max(i, j)))
            for k, line in enumerate(family.job.propagators):
                moved = {_moved(n, k, 1): value * n[k] for n, value in current.items()}
                accumulate(raised, line.coefficients[pair] / (1 if i == j else 2), moved)
            current = raised
        swaps = sum(a > b for i, a in enumerate(order) for b in order[i:])
        accumulate(total, family.one * (-1) ** swaps, current)
    return total


@dataclass(frozen=True)
class DlogAnsatz:
    """Inner integrands times monomials in the outer variables, with the outer loops in 2 or 4 dimensions."""

    inner: InnerLoop
    columns: list[tuple[InnerIntegrand, tuple[int, ...]]]
    dimension: int

    @staticmethod
    def of(inner: InnerLoop, integrands: list[InnerIntegrand], degree: int, dimension: int) -> "DlogAnsatz":
        count = len(inner.routing.variables)
        columns = [
            (integrand, powers)
            for total in range(degree + 1)
            for integrand in integrands
            if integrand.degree <= total
            for powers in monomials(count, total - integrand.degree)
        ]
        return DlogAnsatz(inner, sorted(columns, key=lambda column: len(column[0].dotted)), dimension)

    @property
    def routing(self) -> Routing:
        return self.inner.routing

    def forms(self, on_cut: bool) -> Iterator[Form]:
        """What multiplies each dlog integral of the inner loop, as a form in the outer variables."""
        routing = self.routing
        rows: dict[Lines, dict[int, Rational]] = {}
        for k, (integrand, powers) in enumerate(self.columns):
            monomial = routing.one
            for n, power in enumerate(powers):
                monomial *= routing.variable(n) ** power
            for lines, value in integrand.expansion.items():
                if value:
                    rows.setdefault(lines, {})[k] = value * monomial
        measure, variables = routing.measure(self.dimension), range(len(routing.variables))
        for lines in sorted(rows, key=len, reverse=True):
            if not on_cut or lines == self.inner.lines:
                yield Form.of_quotients(
                    rows[lines], measure + self.inner.leading_singularity(lines), variables
                )

    def _normalisation(self) -> Rational:
        """eps^2 for the inner loop; for the others, what makes their Baikov prefactors pure."""
        routing = self.routing
        eps = epsilon(routing.family)
        total = eps**2
        for count in range(len(routing.externals), len(routing.externals) + len(routing.outer_loops)):
            # eps^(count//2 + 1) Gamma((dimension - count)/2 - eps)/Gamma(pure - eps)
            total *= eps ** (count // 2 + 1)
            pure, steps = Fraction(2 - count % 2, 2), self.dimension // 2 - count // 2 - 1
            for step in range(steps):
                total *= pure + step - eps
            for step in range(steps, 0):
                total /= pure + step - eps
        return total

    def integrals(self, column: int) -> Terms:
        routing, (integrand, powers) = self.routing, self.columns[column]
        family = routing.family
        inner = [routing.inner[i] for i in integrand.lines]
        present = {line.position for line in inner + routing.outer}
        factor = self._normalisation()
        for line in inner:
            factor *= line.scale
        terms = {tuple(int(k in present) for k in range(family.size)): factor}
        if integrand.dotted and self.dimension == 4:
            ((integral, factor),) = terms.items()
            dotted = [routing.inner[i] for i in integrand.dotted]
            terms = {_moved(integral, line.position, 1): factor * line.scale for line in dotted}
        if integrand.numerator is not None:
            terms = _times(terms, integrand.numerator)
        for form, power in zip(routing.variables, powers, strict=True):
            for _ in range(power):
                terms = _times(terms, form)
        if self.dimension == 2:
            terms = _in_two_dimensions(family, terms)
        return {n: value / epsilon(family) for n, value in terms.items()} if integrand.dotted else terms

    def solve(self, sector: Sector, on_cut: bool = False) -> tuple[list[Combination], Analysis]:
        """The dlog integrals with constant leading singularities that reach the sector."""
        routing, found = self.routing, []
        analysis = Analysis(self.forms(on_cut))
        alive = set(routing.family.sectors)
        for radicand, solutions in constant_solutions(analysis, routing.ring):
            for solution in solutions:
                total: Terms = {}
                for k, value in solution.items():
                    factor = Rational(routing.lower(value.numerator), routing.lower(value.denominator))
                    accumulate(total, factor, self.integrals(k))
                if any(sector_of(integral) == sector for integral in total):
                    terms = {
                        integral: value for integral, value in total.items() if sector_of(integral) in alive
                    }
                    found.append(
                        combination_of(terms, Rational.of(routing.family.ring, routing.lower(radicand)))
                    )
        return found, analysis


def ansaetze(family: Family, sector: Sector) -> Iterator[DlogAnsatz]:
    """From the simplest integrals to the hardest; a loop whose Gram determinant vanishes gives none."""
    loops = []
    for routing in sorted(routings(family, sector), key=lambda routing: len(routing.inner)):
        if len(routing.inner) <= 5:
            try:
                routing.measure(4)
                inner = InnerLoop(routing)
                loops.append((inner, inner.regular(inner.undotted()), inner.regular(inner.dotted())))
            except ZeroDivisionError:
                continue
    tried = set()
    for degree, inner_degree, kind in STAGES:
        for inner, undotted, dotted in loops:
            integrands = [integrand for integrand in undotted if integrand.degree <= inner_degree]
            if kind == "dotted":
                integrands += dotted
            elif kind == "two dimensions":
                integrands = dotted if len(inner.lines) < 3 and inner.routing.outer_loops else []
            ansatz = DlogAnsatz.of(inner, integrands, degree, 2 if kind == "two dimensions" else 4)
            if ansatz.columns and (key := (inner, len(ansatz.columns), ansatz.dimension)) not in tried:
                tried.add(key)
                yield ansatz
