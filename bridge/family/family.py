"""The algebra of a family: Baikov variables, the generators of M1, and the zero sectors.

arXiv:1908.04301, section 2.1. The Baikov variable z_k is inverse propagator k.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import combinations
from math import gcd, lcm
from typing import NamedTuple, TypeAlias

import flint
import numpy as np

from ibpbridge.algebra.elimination import Integers
from ibpbridge.algebra.rational import Polynomial, Rational, Ring, accumulate, polynomial_ring, row_reduce
from ibpbridge.family.job import Job, Sector, scalar_product_pairs
from ibpbridge.family.keys import as_array, sectors_of
from ibpbridge.family.sectors import by_size, contains, lines_of, minimal

# c_0 z_0 + ... + c_(n-1) z_(n-1) + c_n, as {position: non-zero coefficient}.
Affine: TypeAlias = dict[int, Rational]


@dataclass(frozen=True)
class Generator:
    """The identity 0 = d/dl_i . q_j, which is [d trace - sum_k n_k a_k / z_k] / z^n on the seed 1/z^n.

    Here a_k = q_j . dD_k/dl_i and trace = delta_ij, so that the paper's b is -2 trace.
    """

    a: tuple[Affine, ...]
    trace: int
    offset: Rational | None = None  # trace (L + E + 1) - sum_k da_k/dz_k, where that is not zero


class GraphTerms(NamedTuple):
    """Term i holds the lines `sectors[i]`, and its coefficient has the text `texts[coefficients[i]]`."""

    sectors: Integers
    exponents: Integers
    coefficients: Integers
    texts: list[str]

    def of(self, sector: Sector) -> "GraphTerms":
        """Those that hold no other line."""
        kept = np.flatnonzero(self.sectors & ~sector == 0)
        return GraphTerms(self.sectors[kept], self.exponents[kept], self.coefficients[kept], self.texts)


def determinant(matrix: list[list[Polynomial]]) -> Polynomial:
    """By Bareiss's elimination, in which every division is exact."""
    rows = [list(row) for row in matrix]
    previous, sign = rows[0][0] ** 0, 1
    for i in range(len(rows)):
        found = next((j for j in range(i, len(rows)) if not rows[j][i].is_zero()), None)
        if found is None:
            return previous * 0
        if found != i:
            rows[i], rows[found], sign = rows[found], rows[i], -sign
        for row in rows[i + 1 :]:
            for k in range(i + 1, len(rows)):
                row[k] = (row[k] * rows[i][i] - row[i] * rows[i][k]) / previous
        previous = rows[i][i]
    return previous * sign


def common_denominator(values: list[Rational], ring: Ring) -> Polynomial:
    """The least common multiple of the denominators."""
    total = ring.constant(1)
    for value in values:
        total *= value.denominator / total.gcd(value.denominator)
    return total


def common_number(values: Iterable[Rational]) -> Fraction:
    """The greatest common divisor of their numerical factors."""
    parts = [(int(value.numerator.content()), int(value.denominator.content())) for value in values if value]
    return Fraction(gcd(*(top for top, _ in parts)), lcm(*(bottom for _, bottom in parts)))


class Family:
    """A job's propagators as Baikov variables, with its non-zero sectors and its generators of M1."""

    def __init__(self, job: Job, null_shifts: bool = False) -> None:
        self.job = job
        self.null_shifts = null_shifts
        self.ring = job.ring
        self.loops = len(job.loop_momenta)
        self.momenta = self.loops + len(job.external_momenta)
        self.size = len(job.propagators)
        self.pairs = scalar_product_pairs(self.loops, self.momenta - self.loops)
        self.one = Rational.of(self.ring, 1)

    @cached_property
    def products(self) -> list[list[Affine]]:
        """The Gram matrix q_i.q_j of all momenta, in the Baikov variables."""
        size = self.size
        augmented = [
            [*line.coefficients, *(self.one * int(k == j) for j in range(size)), -line.constant]
            for k, line in enumerate(self.job.propagators)
        ]
        solved, _ = row_reduce(augmented)
        gram: list[list[Affine]] = [[{} for _ in range(self.momenta)] for _ in range(self.momenta)]
        for (i, j), row in zip(self.pairs, solved, strict=True):
            gram[i][j] = gram[j][i] = {k: value for k, value in enumerate(row[size:]) if value}
        for i, products in enumerate(self.job.gram):
            for j, value in enumerate(products):
                gram[self.loops + i][self.loops + j] = {size: value} if value else {}
        return gram

    def directional_derivatives(self, i: int, j: int) -> tuple[Affine, ...]:
        """q_j . dD_k/dq_i for every k, through the scalar products that hold a loop momentum."""
        forms = []
        for line in self.job.propagators:
            form: Affine = {}
            for (first, second), coefficient in zip(self.pairs, line.coefficients, strict=True):
                if coefficient and first == i:
                    accumulate(form, coefficient, self.products[j][second])
                if coefficient and second == i:
                    accumulate(form, coefficient, self.products[j][first])
            forms.append(form)
        return tuple(forms)

    @cached_property
    def generators(self) -> tuple[Generator, ...]:
        """The L(L+E) generators of M1; with `null_shifts`, also p_i -> p_i + v for each null vector v.

        Last come the Lorentz rotations of the external momenta. They follow from the others, but only on
        seeds of higher rank, so they make systems two to three times smaller.
        """
        found = [
            Generator(self.directional_derivatives(i, j), int(i == j))
            for i in range(self.loops)
            for j in range(self.momenta)
        ]
        externals, gram = range(self.momenta - self.loops), self.job.gram
        for vector in self.null_vectors if self.null_shifts else ():
            for i, own in enumerate(vector):
                found.append(
                    Generator(self._motion((w, i, j) for j, w in enumerate(vector)), 0, own * -self.loops)
                )
        for a, b in combinations(externals, 2):
            turns = [turn for i in externals for turn in ((gram[i][a], i, b), (-gram[i][b], i, a))]
            found.append(Generator(self._motion(turns), 0))
        return tuple(found)

    def _motion(self, parts: Iterable[tuple[Rational, int, int]]) -> tuple[Affine, ...]:
        """The sum of weight * p_j . dD_k/dp_i over (weight, i, j), for every k."""
        forms: tuple[Affine, ...] = tuple({} for _ in range(self.size))
        for weight, i, j in parts:
            if weight:
                for form, part in zip(
                    forms, self.directional_derivatives(self.loops + i, self.loops + j), strict=True
                ):
                    accumulate(form, weight, part)
        return forms

    @cached_property
    def null_vectors(self) -> list[list[Rational]]:
        """A basis of the sums v of external momenta that are orthogonal to them all.

        Adding v to an external momentum changes no invariant, and so no integral.
        """
        rows, pivots = row_reduce(self.job.gram)
        externals = range(len(rows))
        return [
            [-rows[pivots.index(j)][free] if j in pivots else self.one * int(j == free) for j in externals]
            for free in externals
            if free not in pivots
        ]

    @cached_property
    def extended_ring(self) -> Ring:
        """One variable for each propagator, then the job's symbols."""
        return polynomial_ring(self.size + len(self.job.symbols))

    def extend(self, polynomial: Polynomial) -> Polynomial:
        return polynomial.compose(*self.extended_ring.gens()[self.size :])

    def _cleared_determinant(self, matrix: list[list[Affine]], order: int) -> Polynomial:
        """The leading minor of this order, after clearing the whole matrix of denominators."""
        variables = [*self.extended_ring.gens()[: self.size], 1]
        scale = common_denominator([v for row in matrix for form in row for v in form.values()], self.ring)

        def cleared(form: Affine) -> Polynomial:
            parts = (self.extend(v.numerator * scale / v.denominator) * variables[k] for k, v in form.items())
            return sum(parts, self.extended_ring.constant(0))

        return determinant([[cleared(form) for form in row[:order]] for row in matrix[:order]])

    @cached_property
    def baikov_polynomial(self) -> Polynomial:
        """P in `extended_ring`, up to a factor that is free of the Baikov variables."""
        return self._cleared_determinant(self.products, self.momenta)

    def lee_pomeransky(self, scales: Sequence[Rational | Fraction]) -> Polynomial:
        """U + F of the propagators D_k / scales[k], each up to a factor free of the parameters x_k."""
        return self._lee_pomeransky(scales)[0]

    def _lee_pomeransky(self, scales: Sequence[Rational | Fraction]) -> tuple[Polynomial, Polynomial]:
        """Also the factor by which each x_k was multiplied to clear it of denominators.

        With sum x_k D_k = l.A.l + 2 l.B + C, U is det A and F is U (C - B.A^-1.B).
        """
        loops, externals = self.loops, range(self.momenta - self.loops)
        quadratic: list[list[Affine]] = [[{} for _ in range(self.momenta)] for _ in range(loops)]
        constant: Affine = {}
        for k, (line, scale) in enumerate(zip(self.job.propagators, scales, strict=True)):
            for (i, j), coefficient in zip(self.pairs, line.coefficients, strict=True):
                if coefficient:
                    quadratic[i][j][k] = coefficient / scale / (1 if i == j else 2)
                    if j < loops:
                        quadratic[j][i][k] = quadratic[i][j][k]
            if line.constant:
                constant[k] = line.constant / scale
        forms = [constant, *(form for row in quadratic for form in row)]
        gram = self.job.gram
        clear = common_denominator([v for form in forms for v in form.values()], self.ring)
        clear_gram = common_denominator([v for row in gram for v in row], self.ring)
        parameters, zero = self.extended_ring.gens(), self.extended_ring.constant(0)

        def lift(form: Affine) -> Polynomial:
            parts = (
                self.extend(v.numerator * clear / v.denominator) * parameters[k] for k, v in form.items()
            )
            return sum(parts, zero)

        rows = [[lift(form) for form in row] for row in quadratic]
        first = determinant([row[:loops] for row in rows])
        second = first * lift(constant) * self.extend(clear_gram)
        for a in externals:
            for b in externals:
                if gram[a][b]:
                    # det [[A, B_a], [B_b, 0]] = -B_b.adj(A).B_a
                    bordered = [[*row[:loops], row[loops + a]] for row in rows]
                    bordered.append([*(row[loops + b] for row in rows), zero])
                    product = gram[a][b].numerator * clear_gram / gram[a][b].denominator
                    second += determinant(bordered) * self.extend(product)
        return first + second, clear

    @cached_property
    def line_scales(self) -> list[Fraction]:
        """The number by which each propagator differs from its normal form.

        A square of a momentum may change its sign. Any other propagator takes the sign that gives it +i0,
        which is its own unless the job says otherwise. The terms of highest degree in the loop momenta
        become coprime, which they stay under any integer change of those with Jacobian 1.
        """
        scales = []
        for k, line in enumerate(self.job.propagators):
            terms = [(i, j, x) for (i, j), x in zip(self.pairs, line.coefficients, strict=True) if x]
            squares = [x for i, j, x in terms if i == j]
            number = common_number([x for _, j, x in terms if j < self.loops] or line.coefficients)
            negative = squares[0].numerator.leading_coefficient() < 0 if squares else (k, -1) in self.job.i0
            scales.append(-number if negative else number)
        return scales

    @cached_property
    def graph_terms(self) -> GraphTerms:
        """The terms of U + F for the normal forms. Their texts can be compared between families."""
        grouped: dict[tuple[int, ...], list[tuple[tuple[int, ...], int]]] = {}
        polynomial, clear = self._lee_pomeransky(self.line_scales)
        for exponents, coefficient in polynomial.terms():
            powers = tuple(map(int, exponents))
            grouped.setdefault(powers[: self.size], []).append((powers[self.size :], int(coefficient)))
        values = (
            Rational.quotient(self.ring.from_dict(dict(terms)), clear ** sum(powers))
            for powers, terms in grouped.items()
        )
        texts, coefficients = np.unique(
            [f"{v.numerator}/{v.denominator}" for v in values], return_inverse=True
        )
        exponents = as_array(grouped, self.size)
        return GraphTerms(sectors_of(exponents), exponents, coefficients, texts.tolist())

    def _rank(self, sector: Sector, constant: bool = False) -> int:
        """Of the exponents in the sector's U + F, perhaps with a column of ones."""
        exponents = self.graph_terms.of(sector).exponents
        matrix = np.column_stack([exponents, np.full(len(exponents), constant)])
        return int(flint.fmpz_mat((matrix.T @ matrix).tolist()).rank())

    def massive_lines(self, sector: Sector) -> Sector:
        """Those whose parameter stands squared in U + F."""
        return int(sectors_of(self.graph_terms.of(sector).exponents.max(axis=0, initial=0)[None] - 1)[0])

    def loop_lengths(self, sector: Sector) -> list[int]:
        """For each propagator, the fewest lines of a loop through it; 0 if it is no line of the sector.

        A loop is a least set of lines that meets every term of U.
        """
        terms = self.graph_terms.of(sector)
        trees = terms.sectors[terms.exponents.sum(axis=1) == self.loops]
        subsets = np.zeros(1, np.int64)
        for k in lines_of(sector):
            subsets = np.append(subsets, subsets | 1 << k)
        loops = minimal(subsets[(subsets[:, None] & trees).all(axis=1)].tolist())
        return [next((loop.bit_count() for loop in loops if loop >> k & 1), 0) for k in range(self.size)]

    def is_linear(self, line: int) -> bool:
        """Whether the propagator holds no product of two loop momenta."""
        pairs = zip(self.pairs, self.job.propagators[line].coefficients, strict=True)
        return not any(value for (_, j), value in pairs if j < self.loops)

    def is_boost_invariant(self, sector: Sector) -> bool:
        """Whether some scaling of the parameters changes no term of U + F: d cannot regulate that."""
        return self._rank(sector) < sector.bit_count()

    def is_scaleless(self, sector: Sector) -> bool:
        """Lee's criterion: some scaling of the parameters only rescales U + F."""
        if self.loops not in self.graph_terms.of(sector).exponents.sum(axis=1):
            return True  # U = 0: a loop momentum appears at most linearly
        return self._rank(sector) == self._rank(sector, constant=True)

    @cached_property
    def sectors(self) -> list[Sector]:
        """The sectors that are below a top sector, hold the job's cut and have a scale; smallest first."""
        cut = self.job.cut
        seen, found = set(), []
        pending = [top for top in self.job.top_sectors if contains(top, cut)]
        while pending:
            sector = pending.pop()
            if sector not in seen:
                seen.add(sector)
                if not self.is_scaleless(sector):
                    found.append(sector)
                    pending.extend(sector ^ 1 << k for k in lines_of(sector & ~cut))
        return by_size(found)
