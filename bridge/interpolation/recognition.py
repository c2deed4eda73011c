"""An irreducible factor over Z, from what one line shows of it.

A small linear one comes from a single root, and any other is interpolated from parallel lines.
"""

import itertools
import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import flint
import numpy as np

from ibpbridge.algebra.black_box import BlackBox
from ibpbridge.algebra.factoring import factorise
from ibpbridge.algebra.modular import random_residues
from ibpbridge.algebra.rational import Polynomial, polynomial_ring
from ibpbridge.algebra.univariate import Univariate, fraction_of, with_roots
from ibpbridge.errors import ReductionError, Unlucky
from ibpbridge.interpolation.boxes import VALUES_AT_ONCE, probe
from ibpbridge.interpolation.grid import Homogeneity, Support, head_points, positions, units
from ibpbridge.interpolation.kernels import Residues
from ibpbridge.interpolation.lifting import MAX_PRIMES, candidates
from ibpbridge.interpolation.newton import Fibres, line_coefficients, line_points
from ibpbridge.interpolation.terms import Terms


def _radical(polynomial: Univariate) -> Univariate:
    """Monic, with each root once."""
    squarefree = polynomial // polynomial.gcd(polynomial.derivative())
    return squarefree * (1 / squarefree.leading_coefficient())


def small_linear_form(point: list[int], prime: int) -> Polynomial | None:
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
class Radical:
    """The product R of the distinct factors in the denominator of a single output.

    On lines of one direction, R has the same leading coefficient. So the monic denominators there are the
    values of one polynomial, R in sheared coordinates.
    """

    box: BlackBox
    numerator_degree: int
    denominator_degree: int
    weights: Residues  # all 0, or R is homogeneous in them
    source: random.Random

    def lifted(self, primes: Iterator[int], fits: Callable[[Polynomial], bool]) -> Polynomial:
        """From as many primes as it takes to satisfy `fits`."""
        prime, variables = next(primes), self.box.variables
        bases = random_residues(self.source, prime, variables, variables)
        degrees = [line.degree() for line in self._on_lines(bases, np.eye(variables, dtype=np.int64), prime)]
        active = sorted((v for v in range(variables) if degrees[v]), key=lambda v: degrees[v])
        weights, scales = units(self.weights, active)
        unit = scales[-1] if scales and len(active) > 1 else None
        active = [v for v in active if v != unit]
        if not active:
            raise Unlucky("a denominator is constant along every axis")

        used, images, last = [prime], [self._image(active, degrees, unit, prime)], None
        monomials = sorted(images[0])
        while len(used) < MAX_PRIMES:
            if any(max(image) != monomials[-1] or image.keys() - images[0].keys() for image in images):
                raise Unlucky("a prime divides a coefficient of a denominator")
            residues = np.array([[image.get(monomial, 0) for monomial in monomials] for image in images])
            for words, _ in candidates(residues, used):
                exponents = np.array(monomials)
                scaling = Homogeneity(unit, weights, (exponents @ weights).max(keepdims=True))
                if fits(found := Terms(scaling.restored(0, exponents), words).to_flint()):
                    return found
                if found == last:
                    raise Unlucky("an interpolated denominator does not fit its line")
                last = found
            for prime in itertools.islice(primes, 1 + len(used) // 4):
                images.append(self._image(active, degrees, unit, prime))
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
        subsets = np.vstack([np.eye(count), np.ones(count)]).astype(np.int8)
        bounds = np.array([[*(degrees[v] for v in sheared), total, total]], np.int16)
        shape = Support(subsets, bounds, np.ones(count, np.int64))
        heads, nodes = shape.runs(), shape.nodes(prime)
        _, owners, lengths = shape.all_cells(heads, np.zeros(1, np.int64))
        bases = np.tile(base, (len(heads), 1))
        bases[:, sheared] = head_points(heads, nodes)[:, :-1]
        entries: list[int] = []
        for line, length in zip(self._on_lines(bases, direction, prime), lengths, strict=True):
            if line.degree() != total:
                raise Unlucky("a denominator has another degree on a parallel line")
            entries += map(int, line.coeffs()[:length])
        values = np.array(entries, np.int64)
        Fibres(owners, heads).interpolate(values, lengths, [*shape.bases(nodes, prime)[:-1], None])

        monomials = map(tuple, np.column_stack([heads.repeat(lengths, axis=0), positions(lengths)]).tolist())
        inner = flint.nmod_mpoly_ctx.get(("y", count), modulus=prime)
        outer = flint.nmod_mpoly_ctx.get(("x", self.box.variables), modulus=prime)
        x = outer.gens()
        t = x[along] - int(base[along])
        image = inner.from_dict(dict(zip(monomials, values.tolist(), strict=True))).compose(
            *(x[v] - int(direction[v]) * t for v in sheared), t, ctx=outer
        )
        inverse = pow(int(image.leading_coefficient()), -1, prime)
        return {tuple(map(int, powers)): int(c) * inverse % prime for powers, c in image.terms()}
