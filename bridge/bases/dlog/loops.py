"""A sector seen loop by loop: one inner loop, and the Baikov variables of the others (arXiv:1812.11160)."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations, combinations_with_replacement
from typing import TypeAlias

from ibpbridge.algebra.dense import independent, prime_for
from ibpbridge.algebra.rational import Polynomial, Rational, accumulate, polynomial_ring, residue, row_reduce
from ibpbridge.bases.dlog.forms import Power
from ibpbridge.family.family import Affine, Family, common_denominator, determinant
from ibpbridge.family.job import Sector
from ibpbridge.family.sectors import lines_of

Momentum: TypeAlias = tuple[Fraction, ...]  # in the loop momenta, then the external ones


def shifted(momentum: Momentum, factor: Fraction | int, other: Momentum) -> Momentum:
    """momentum + factor * other."""
    return tuple(a + factor * b for a, b in zip(momentum, other, strict=True))


def first_independent(vectors: Sequence[Sequence[Fraction]]) -> list[int]:
    """The positions of the vectors that do not follow from earlier ones."""
    prime = prime_for(vectors)
    return independent([[residue(entry, prime) for entry in vector] for vector in vectors], prime)


def quotient_determinant(matrix: list[list[Rational]]) -> Rational:
    """Of a matrix of rational functions, over their common denominator."""
    entries = [entry for row in matrix for entry in row]
    below = common_denominator(entries, entries[0].ring)
    cleared = [[entry.numerator * (below / entry.denominator) for entry in row] for row in matrix]
    return Rational.quotient(determinant(cleared), below ** len(matrix))


def powers_of(value: Rational, twice: int) -> list[Power]:
    """The numerator and the denominator, each with twice its exponent."""
    if not value:
        raise ZeroDivisionError("a Gram or Cayley determinant vanishes")
    return [(value.numerator, twice), (value.denominator, -twice)]


@dataclass(frozen=True)
class Line:
    """The propagator scale * (momentum^2 - mass^2) at a position of the family."""

    position: int
    momentum: Momentum
    scale: Fraction

    @staticmethod
    def of(family: Family, position: int) -> "Line | None":
        """None for a linear propagator, or any other that is not a square."""
        numbers = [value.constant() for value in family.job.propagators[position].coefficients]
        form = {
            (i, j): number / (1 if i == j else 2)
            for (i, j), number in zip(family.pairs, numbers, strict=True)
            if number is not None
        }
        first = next((i for i in range(family.loops) if form.get((i, i))), None)
        if first is None or None in numbers:
            return None
        scale = form[first, first]
        momentum = tuple(form[min(first, j), max(first, j)] / scale for j in range(family.momenta))
        square = all(number == scale * momentum[i] * momentum[j] for (i, j), number in form.items())
        return Line(position, momentum, scale) if square else None


class Routing:
    """The lines of a sector with the momenta of some of them as loop momenta; the first is the inner one."""

    def __init__(self, family: Family, lines: list[Line], chosen: Sequence[Line]) -> None:
        self.family = family
        self.loop, *self.outer_loops = (line.momentum for line in chosen)
        self.inner: list[Line] = []  # each with the momentum `loop` + an offset
        self.outer: list[Line] = []
        loops, one = family.loops, family.one
        columns = [line.momentum for line in (*chosen, *lines)]
        solved, _ = row_reduce([[one * column[i] for column in columns] for i in range(loops)])
        inner_parts, outer_parts, self.factorised = [], [], True
        for n, line in enumerate(lines, start=loops):
            weights = [row[n].constant() or Fraction(0) for row in solved]
            external = line.momentum
            for weight, loop in zip(weights, columns, strict=False):
                external = shifted(external, -weight, loop)
            if weight := weights[0]:
                momentum = tuple(entry / weight for entry in line.momentum)
                self.inner.append(Line(line.position, momentum, line.scale * weight**2))
                inner_parts.append(external)
                self.factorised &= not any(weights[1:])
            else:
                self.outer.append(line)
                outer_parts.append(external)
        parts = outer_parts if self.factorised else outer_parts + inner_parts
        self.externals = [parts[k] for k in first_independent(parts)]
        self.offsets = [shifted(line.momentum, -1, self.loop) for line in self.inner]
        spanning = [*self.offsets, *([] if self.factorised else self.outer_loops + self.externals)]
        self.transverse = [spanning[k] for k in first_independent(spanning) if k >= len(self.offsets)]
        self.variables = self._outer_variables()
        self.ring = polynomial_ring(len(self.variables) + len(family.job.symbols))
        self.one = Rational.of(self.ring, 1)
        self._positions, self._images = self._inverse()
        self._dots: dict[tuple[Momentum, Momentum], Rational] = {}

    def product(self, first: Momentum, second: Momentum) -> Affine:
        """A scalar product in the family's Baikov variables."""
        total: Affine = {}
        for i, a in enumerate(first):
            for j, b in enumerate(second):
                if a and b:
                    accumulate(total, self.family.one * (a * b), self.family.products[i][j])
        return total

    def _outer_variables(self) -> list[Affine]:
        """The outer lines, then the inner loop's invariants, in which its poles are often linear."""
        family = self.family
        momenta = [shifted(a, -1, b) for a, b in combinations(self.offsets, 2)]
        forms = [{line.position: family.one} for line in self.outer]
        forms += [self.product(momentum, momentum) for momentum in momenta]
        forms += [self.product(a, b) for a, b in combinations_with_replacement(self.outer_loops, 2)]
        forms += [self.product(a, b) for a in self.outer_loops for b in self.externals]
        zero = family.one * 0
        columns = [[form.get(k, zero) for form in forms] for k in range(family.size)]
        return [forms[k] for k in row_reduce(columns)[1]]

    def lift(self, value: Rational) -> Rational:
        """From the job's ring to the one that starts with the outer variables."""
        symbols = self.ring.gens()[len(self.variables) :]
        return Rational(value.numerator.compose(*symbols), value.denominator.compose(*symbols))

    def lower(self, polynomial: Polynomial) -> Polynomial:
        ring = self.family.ring
        return polynomial.compose(*[ring.constant(0)] * len(self.variables), *ring.gens())

    def _inverse(self) -> tuple[list[int], list[Rational]]:
        """Values of some Baikov variables that give the outer variables while the others are zero."""
        size, zero = self.family.size, self.family.one * 0
        rows = [
            [
                *(self.lift(form.get(k, zero)) for k in range(size)),
                self.variable(n) - self.lift(form.get(size, zero)),
            ]
            for n, form in enumerate(self.variables)
        ]
        solved, pivots = row_reduce(rows)
        return [*pivots, size], [*(row[size] for row in solved), self.one]

    def variable(self, number: int) -> Rational:
        return Rational.of(self.ring, self.ring.gen(number))

    def outer_value(self, form: Affine) -> Rational:
        """A form that is free of the inner loop, in the outer variables."""
        pairs = zip(self._positions, self._images, strict=True)
        return sum((self.lift(form[k]) * image for k, image in pairs if k in form), self.one * 0)

    def dot(self, first: Momentum, second: Momentum) -> Rational:
        if (first, second) not in self._dots:
            self._dots[first, second] = self._dots[second, first] = self.outer_value(
                self.product(first, second)
            )
        return self._dots[first, second]

    def mass(self, line: Line) -> Rational:
        """Squared."""
        return self.lift(
            self.product(line.momentum, line.momentum).get(self.family.size, self.family.one * 0)
        )

    def gram(self, momenta: Iterable[Momentum]) -> Rational:
        vectors = list(momenta)
        return (
            quotient_determinant([[self.dot(a, b) for b in vectors] for a in vectors])
            if vectors
            else self.one
        )

    def measure(self, dimension: int) -> list[Power]:
        """The Baikov kernel of the outer loops in an integer dimension, over the outer lines."""
        if not self.outer_loops:
            return []
        twice = dimension - len(self.externals) - 1
        return [
            *powers_of(self.gram(self.outer_loops + self.externals), twice - len(self.outer_loops)),
            *powers_of(self.gram(self.externals), -twice),
            *((self.ring.gen(k), -2) for k in range(len(self.outer))),
        ]


def routings(family: Family, sector: Sector) -> Iterator[Routing]:
    """One for each loop of the sector's graph; none unless every line is the square of a momentum."""
    lines = [line for k in lines_of(sector) if (line := Line.of(family, k))]
    if len(lines) < sector.bit_count():
        return
    seen = set()
    for chosen in combinations(lines, family.loops):
        if len(first_independent([line.momentum[: family.loops] for line in chosen])) == family.loops:
            for k, first in enumerate(chosen):
                others = [line.momentum[: family.loops] for line in chosen[:k] + chosen[k + 1 :]]
                inner = frozenset(
                    line.position
                    for line in lines
                    if len(first_independent([*others, line.momentum[: family.loops]])) == family.loops
                )
                if inner not in seen:
                    seen.add(inner)
                    yield Routing(family, lines, [first, *chosen[:k], *chosen[k + 1 :]])
