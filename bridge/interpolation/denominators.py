"""The denominators of all outputs, as powers of shared irreducible polynomials over Z.

On one generic line, each output is a fraction in one variable. A polynomial's power in an output is read
off there, so each factor has to be found only once: a small linear one from a single root, any other by
interpolating it from parallel lines.
"""

import itertools
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import flint
import numpy as np

from ibpbridge.algebra.black_box import BlackBox
from ibpbridge.algebra.factoring import factorise
from ibpbridge.algebra.modular import random_residues
from ibpbridge.algebra.rational import Polynomial, polynomial_ring
from ibpbridge.algebra.univariate import Univariate, fraction_of, with_roots
from ibpbridge.errors import ReductionError, Unlucky
from ibpbridge.interpolation.boxes import VALUES_AT_ONCE, Factors, Numerators, probe
from ibpbridge.interpolation.grid import (
    MAX_DEGREE,
    Homogeneity,
    Support,
    head_points,
    homogeneous_degrees,
    units,
)
from ibpbridge.interpolation.kernels import Residues, evaluate
from ibpbridge.interpolation.lifting import MAX_PRIMES, candidates
from ibpbridge.interpolation.newton import Fibres, line_coefficients, line_points
from ibpbridge.interpolation.terms import Terms

_PEELED_NUMERATORS = 12  # the largest ones are searched for linear factors of their own


def find_factors(
    box: BlackBox, weights: Residues, primes: Iterator[int], source: random.Random
) -> tuple[Factors, int]:
    """Factors that leave polynomials, and the largest total degree of those."""
    line = _Line(box, next(primes), source)
    for variable in polynomial_ring(box.variables).gens():
        line.divide_out(variable)
    for output in range(box.outputs):
        line.divide_out_linear(line.denominators[output])
    if any(bottom.degree() for bottom in line.denominators):
        homogeneous = weights.any() and homogeneous_degrees(box, weights, line.prime, source) is not None
        supply = _Replay(primes)
        while left := [(_radical(f).degree(), i) for i, f in enumerate(line.denominators) if f.degree()]:
            output = min(left, key=lambda item: (item[0], line.numerators[item[1]].degree()))[1]
            degrees = line.numerators[output].degree(), line.denominators[output].degree()
            rest = Numerators(box, line.factors()).select([output])
            radical = _Radical(rest, *degrees, weights * homogeneous, source).lifted(iter(supply))
            for factor, _ in factorise(radical)[1]:
                line.divide_out(factor)
            if line.denominators[output].degree():
                raise Unlucky("an interpolated denominator does not fit its line")
    for output in sorted(range(box.outputs), key=lambda i: -line.numerators[i].degree())[:_PEELED_NUMERATORS]:
        line.divide_out_linear(line.numerators[output])
    return line.factors(), max(0, *(top.degree() for top in line.numerators))


class _Replay:
    """Each iteration gives the same primes."""

    def __init__(self, primes: Iterator[int]) -> None:
        self._primes = primes
        self._seen: list[int] = []

    def __iter__(self) -> Iterator[int]:
        for count in itertools.count():
            if count == len(self._seen):
                self._seen.append(next(self._primes))
            yield self._seen[count]


class _Line:
    """What is left of each output on base + t * direction, once the known factors are divided out."""

    def __init__(self, box: BlackBox, prime: int, source: random.Random) -> None:
        self.prime = prime
        self.base, self.direction = random_residues(source, prime, 2, box.variables)
        self.numerators: list[Univariate] = []
        self.denominators: list[Univariate] = []
        self._known: list[Terms] = []
        self._powers: list[list[int]] = []
        self._tried: set[int] = set()
        values = np.empty((0, box.outputs), np.int64)
        while len(self.numerators) < box.outputs:
            if len(values) > MAX_DEGREE:
                raise ReductionError(
                    f"a coefficient has a degree beyond the limit of {MAX_DEGREE}; fix symbols with --at"
                )
            size = min(max(32, 2 * len(values)), MAX_DEGREE + 3)
            points = line_points(self.base, self.direction, size, prime)
            values = np.vstack([values, probe(box, points[len(values) :], prime)])
            nodes = with_roots(range(1, size + 1), prime)
            for row in line_coefficients(values[:, len(self.numerators) :], prime).T:
                if not (fraction := fraction_of(flint.nmod_poly(row.tolist(), prime), nodes)):
                    break
                self.numerators.append(fraction[0])
                self.denominators.append(fraction[1])

    def factors(self) -> Factors:
        powers = np.array(self._powers, np.int64).reshape(len(self._known), len(self.numerators))
        return Factors(tuple(self._known), np.ascontiguousarray(powers.T))

    def divide_out(self, factor: Polynomial) -> None:
        terms, degree = Terms.from_flint(factor), int(factor.total_degree())
        values = evaluate(terms, line_points(self.base, self.direction, degree + 1, self.prime), self.prime)
        divisor = flint.nmod_poly(line_coefficients(values, self.prime).tolist(), self.prime)
        if divisor.degree() != degree:
            raise Unlucky("a factor loses its degree on the line")
        powers = [0] * len(self.numerators)
        for side, step in ((self.denominators, 1), (self.numerators, -1)):
            for output, rest in enumerate(side):
                while rest.degree() >= degree and (division := divmod(rest, divisor))[1].is_zero():
                    side[output] = rest = division[0]
                    powers[output] += step
        if any(powers):
            self._known.append(terms)
            self._powers.append(powers)

    def divide_out_linear(self, polynomial: Univariate) -> None:
        """The factors with small coefficients that vanish at its roots."""
        roots = sorted(int(root) for root, _ in polynomial.roots()) if polynomial.degree() > 0 else []
        for root in roots:
            if root not in self._tried:
                self._tried.add(root)
                line = zip(self.base.tolist(), self.direction.tolist(), strict=True)
                factor = _small_linear_form([(a + root * b) % self.prime for a, b in line], self.prime)
                if factor is not None:
                    self.divide_out(factor)


def _radical(polynomial: Univariate) -> Univariate:
    """Monic, with each root once."""
    squarefree = polynomial // polynomial.gcd(polynomial.derivative())
    return squarefree * (1 / squarefree.leading_coefficient())


def _small_linear_form(point: list[int], prime: int) -> Polynomial | None:
    """A linear polynomial that vanishes at the point, if one is too small to do so by chance."""
    ring, count = polynomial_ring(len(point)), len(point)
    values, monomials = [*point, 1], [*ring.gens(), ring.constant(1)]
    heads = list(range(count - 1))
    for used in ([count - 1, count], heads, [*heads, count], list(range(count + 1))):
        if not 2 <= len(used) <= 12 or not values[used[0]]:
            continue
        inverse = pow(values[used[0]], -1, prime)
        lattice = [[int(i == j) for j in used] for i in used]
        for row, i in zip(lattice, used, strict=True):
            row[0] = -values[i] * inverse % prime or prime
        lattice[0][0] = prime
        shortest = [int(c) for c in flint.fmpz_mat(lattice).lll().tolist()[0]]
        if (2 * max(map(abs, shortest)) + 1) ** len(used) < prime >> 20:
            form = sum(c * monomials[i] for c, i in zip(shortest, used, strict=True))
            return factorise(form)[1][0][0]
    return None


@dataclass(frozen=True)
class _Radical:
    """The product R of the distinct factors in the denominator of a single output.

    On lines of one direction, R has the same leading coefficient. So the monic denominators there are the
    values of one polynomial, R in sheared coordinates.
    """

    box: BlackBox
    numerator_degree: int
    denominator_degree: int
    weights: Residues  # all 0, or R is homogeneous in them
    source: random.Random

    def lifted(self, primes: Iterator[int]) -> Polynomial:
        prime, variables = next(primes), self.box.variables
        bases = random_residues(self.source, prime, variables, variables)
        degrees = [line.degree() for line in self._on_lines(bases, np.eye(variables, dtype=np.int64), prime)]
        active = sorted((v for v in range(variables) if degrees[v]), key=lambda v: degrees[v])
        weights, scales = units(self.weights, active)
        unit = scales[-1] if scales and len(active) > 1 else None
        active = [v for v in active if v != unit]
        if not active:
            raise Unlucky("a denominator is constant along every axis")

        used, images = [prime], [self._image(active, degrees, unit, prime)]
        monomials = sorted(images[0], reverse=True)
        while len(used) < MAX_PRIMES:
            residues = np.array([[image.get(monomial, 0) for monomial in monomials] for image in images])
            fresh = next(primes)
            image = self._image(active, degrees, unit, fresh)
            if max(image) != monomials[0] or not image.keys() <= set(monomials):
                raise Unlucky("a prime divides a coefficient of a denominator")
            for words, denominator in candidates(residues, used):
                terms = Terms(np.array(monomials), words)
                pairs = zip(terms.integers(), monomials, strict=True)
                if all((c - denominator * image.get(monomial, 0)) % fresh == 0 for c, monomial in pairs):
                    top = (terms.exponents @ weights).max(keepdims=True)
                    return Terms(
                        Homogeneity(unit, weights, top).restored(0, terms.exponents), words
                    ).to_flint()
            for prime in [fresh, *itertools.islice(primes, len(used) // 4)]:
                images.append(image if prime == fresh else self._image(active, degrees, unit, prime))
                used.append(prime)
        raise ReductionError(
            f"a denominator has coefficients too large for {MAX_PRIMES} primes; use shorter numbers"
        )

    def _on_lines(self, bases: Residues, directions: Residues, prime: int) -> Iterator[Univariate]:
        size = self.numerator_degree + self.denominator_degree + 1
        nodes, step = with_roots(range(1, size + 1), prime), max(1, VALUES_AT_ONCE // (16 * size))
        directions = np.broadcast_to(directions, bases.shape)
        for start in range(0, len(bases), step):
            points = line_points(bases[start : start + step], directions[start : start + step], size, prime)
            for row in line_coefficients(probe(self.box, points, prime).reshape(-1, size).T, prime).T:
                fraction = fraction_of(flint.nmod_poly(row.tolist(), prime), nodes, self.numerator_degree)
                if fraction is None:
                    raise Unlucky("an output has another degree on another line")
                yield _radical(fraction[1])

    def _image(
        self, active: Sequence[int], degrees: Sequence[int], unit: int | None, prime: int
    ) -> dict[tuple[int, ...], int]:
        """R modulo the prime, with a leading coefficient of 1. The last active variable becomes t."""
        count, sheared, along = len(active), list(active[:-1]), active[-1]
        base = random_residues(self.source, prime, self.box.variables)
        direction = np.zeros_like(base)
        direction[sheared], direction[along] = random_residues(self.source, prime, count - 1), 1
        if unit is not None:
            base[unit] = 1
        total = next(self._on_lines(base[None], direction, prime)).degree()
        subsets = np.vstack([np.eye(count, dtype=bool), np.ones(count, bool)])
        bounds = np.array([[*(degrees[v] for v in sheared), total, total]])
        shape = Support(subsets, bounds, np.ones(count, np.int64))
        heads, nodes = shape.runs(), shape.nodes(prime)
        lengths = shape.lengths(heads, [0])[0]
        bases = np.tile(base, (len(heads), 1))
        bases[:, sheared] = head_points(heads, nodes)[:, :-1]
        entries: list[int] = []
        for line, length in zip(self._on_lines(bases, direction, prime), lengths, strict=True):
            if line.degree() != total:
                raise Unlucky("a denominator has another degree on a parallel line")
            entries += map(int, line.coeffs()[:length])
        values = np.array(entries, np.int64)
        Fibres(heads).interpolate(values, lengths, [*shape.bases(nodes, prime)[:-1], None], prime)

        monomials = map(tuple, shape.exponents(heads, lengths).tolist())
        inner = flint.nmod_mpoly_ctx.get(("y", count), modulus=prime)
        outer = flint.nmod_mpoly_ctx.get(("x", self.box.variables), modulus=prime)
        x = outer.gens()
        t = x[along] - int(base[along])
        image = inner.from_dict(dict(zip(monomials, values.tolist(), strict=True))).compose(
            *(x[v] - int(direction[v]) * t for v in sheared), t, ctx=outer
        )
        inverse = pow(int(image.leading_coefficient()), -1, prime)
        return {tuple(map(int, powers)): int(c) * inverse % prime for powers, c in image.terms()}
