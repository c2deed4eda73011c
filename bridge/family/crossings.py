"""Which families are others in disguise: with shifted loop momenta, crossed legs or exchanged masses.

U and the monomials of F suggest which line goes to which. The momenta then follow by linear algebra, and
the invariants from the Gram matrix and the masses. Each map is confirmed exactly on all lines, and it writes
the numerators as sums of the other family's propagators.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, cached_property, reduce
from itertools import product
from math import gcd
from operator import or_
from typing import Any, TypeAlias

import flint

from ibpbridge.algebra.rational import Polynomial, Rational, Ring, accumulate, row_reduce
from ibpbridge.family.family import Affine, Family, GraphTerms
from ibpbridge.family.job import Job, Propagator
from ibpbridge.family.partial_fractions import Part
from ibpbridge.family.rewriting import Rewriting
from ibpbridge.family.sectors import contains, lines_of, maximal
from ibpbridge.family.symmetries import Ordering, canonical_orderings

Matrix: TypeAlias = Any  # flint.fmpq_mat
Values: TypeAlias = tuple[Rational, ...]  # one for each invariant


@dataclass(frozen=True)
class Copy:
    """The part `base`, at these values of its invariants. `leader` is the first part that it gives."""

    base: int
    values: Values
    leader: int


@dataclass(frozen=True)
class Image:
    """A part within a copy: each of its propagators as (position, coefficient) of the copy's."""

    copy: int
    forms: list[list[tuple[int, Rational]]]

    def rewriting(self, one: Rational) -> Rewriting:
        return Rewriting(list(map(dict, self.forms)), len(self.forms), one)


@dataclass(frozen=True)
class Crossings:
    """A part in which every sector vanishes has no image."""

    copies: list[Copy]
    images: list[Image | None]

    @property
    def bases(self) -> list[int]:
        """The parts that are planned."""
        return sorted({copy.base for copy in self.copies})


def substituted(value: Rational, values: Values) -> Rational:
    """With these values for the invariants."""

    def at(polynomial: Polynomial) -> Rational:
        total = value * 0
        for powers, number in polynomial.terms():
            factors = (x ** int(power) for x, power in zip(values, powers, strict=False) if power)
            total += reduce(Rational.__mul__, factors, Rational.of(value.ring, int(number)))
        return total

    return value if value.constant() is not None else at(value.numerator) / at(value.denominator)


def _job_at(job: Job, values: Values) -> Job:
    def each(functions: Sequence[Rational]) -> Values:
        return tuple(substituted(function, values) for function in functions)

    lines = (Propagator(each(line.coefficients), *each([line.constant])) for line in job.propagators)
    return replace(job, gram=tuple(map(each, job.gram)), propagators=tuple(lines))


def _fractions(matrix: Matrix) -> list[list[Fraction]]:
    return [[Fraction(int(entry.p), int(entry.q)) for entry in row] for row in matrix.tolist()]


class _Shape(Family):
    """A family whose F has lost its coefficients, so that crossed sectors have the same canonical form."""

    def __init__(self, family: Family) -> None:
        super().__init__(family.job)
        self.family, self.lines = family, reduce(or_, family.job.top_sectors)
        self.canonical = cache(lambda sector: canonical_orderings(self, sector))

    @cached_property
    def graph_terms(self) -> GraphTerms:
        terms = self.family.graph_terms
        kept = (terms.coefficients + 1) * (terms.exponents.sum(axis=1) == self.loops)
        return terms._replace(coefficients=kept, texts=["", *terms.texts])

    @cached_property
    def quadratic(self) -> dict[int, Matrix] | None:
        """Each line's normal form is q.Q.q + constant. None unless every Q is made of numbers."""
        found = {}
        for k in lines_of(self.lines):
            matrix = found[k] = flint.fmpq_mat(self.momenta, self.momenta)
            for (i, j), value in zip(self.pairs, self.job.propagators[k].coefficients, strict=True):
                if (number := value.constant()) is None:
                    return None
                number /= self.line_scales[k] * (1 if i == j else 2)
                matrix[i, j] = matrix[j, i] = flint.fmpq(number.numerator, number.denominator)
        return found


def _loop_maps(own: Sequence[Matrix], other: Sequence[Matrix], loops: int) -> Iterator[Matrix]:
    """Candidates for M in l = M l', from independent squares that go to their images with either sign."""

    def flow(matrix: Matrix) -> list[Any]:
        first = next((i for i in range(loops) if matrix[i, i]), None)
        row = flint.fmpq_mat([[0 if first is None else matrix[first, j] for j in range(loops)]])
        numbers = list(map(int, row.numer_denom()[0].entries()))
        return [number // (gcd(*numbers) or 1) for number in numbers]

    reduced, rank = flint.fmpq_mat(list(map(flow, own))).transpose().rref()
    if rank < loops:
        return
    chosen = [next(k for k, entry in enumerate(row) if entry) for row in reduced.tolist()]
    inverse = flint.fmpq_mat([flow(own[k]) for k in chosen]).inv()
    for signs in product((1, -1), repeat=loops):
        flows = [[sign * entry for entry in flow(other[k])] for sign, k in zip(signs, chosen, strict=True)]
        if abs((matrix := inverse * flint.fmpq_mat(flows)).det()) == 1:
            yield matrix


def _momentum_maps(own: Sequence[Matrix], other: Sequence[Matrix], loops: int) -> Iterator[Matrix]:
    """The T in q = T q' that take each line to its image, up to a constant. Free legs stay as they are."""
    size = own[0].nrows()
    for turn in _loop_maps(own, other, loops):
        start = flint.fmpq_mat(size, size)
        for i, j in product(range(size), repeat=2):
            start[i, j] = turn[i, j] if max(i, j) < loops else int(i == j)
        # The terms with a loop momentum are linear in the columns of T for the external momenta.
        rows = []
        for mine, theirs in zip(own, other, strict=True):
            left = start.transpose() * mine
            rest = (theirs - left * start).tolist()[:loops]
            if any(entry for row in rest for entry in row[:loops]):
                break
            rows += [[*a, *b[loops:]] for a, b in zip(left.tolist(), rest, strict=False)]
        else:
            reduced, rank = flint.fmpq_mat(rows).rref()
            solved = {next(k for k, entry in enumerate(row) if entry): row for row in reduced.tolist()[:rank]}
            if max(solved) < size:
                for (i, row), j in product(solved.items(), range(loops, size)):
                    start[i, j] += row[size + j - loops]
                if start.det():
                    yield start


def _wanted(own: _Shape, lines: Ordering, matrix: Matrix) -> list[Rational]:
    """What the map needs of the other family: its Gram matrix, then the constants of its normal forms."""
    loops, gram, zero = own.loops, own.job.gram, own.one * 0
    assert own.quadratic
    legs = list(product(range(len(gram)), repeat=2))
    back = [row[loops:] for row in _fractions(matrix.inv())[loops:]]
    products = [
        sum((gram[i][j] * (back[a][i] * back[b][j]) for i, j in legs if back[a][i] and back[b][j]), zero)
        for a, b in legs
    ]
    constants = []
    for k in lines:
        moved = _fractions(matrix.transpose() * own.quadratic[k] * matrix)
        weights = (moved[loops + a][loops + b] for a, b in legs)
        shift = sum((value * weight for value, weight in zip(products, weights, strict=True) if weight), zero)
        constants.append(own.job.propagators[k].constant / own.line_scales[k] + shift)
    return products + constants


def _offered(family: Family, lines: Ordering) -> list[Rational]:
    """The counterpart of `_wanted`."""
    constants = [family.job.propagators[k].constant / family.line_scales[k] for k in lines]
    return [*(value for row in family.job.gram for value in row), *constants]


def _solve(offered: Sequence[Rational], wanted: Sequence[Rational], own: Values) -> Values | None:
    """An invertible change of the invariants that turns one into the other.

    Linear functions fix it, and so do powers such as m^2. The invariants that are left keep their names
    unless those are taken.
    """
    count, rows = len(own), []
    for function, value in zip(offered, wanted, strict=True):
        slopes = [function.derivative(v) for v in range(count)]
        moving = [v for v in range(count) if slopes[v]]
        if all(slope.constant() is not None for slope in slopes):
            rows.append([*slopes, value - function + sum(map(Rational.__mul__, slopes, own), value * 0)])
        elif len(moving) == 1:
            fitting = [x for x in own if substituted(function, (x,) * count) == value]
            rows += [[*(x * 0 + int(v in moving) for v in range(count)), x] for x in fitting[:1]]
    rows, pivots = row_reduce(rows)
    if count in pivots:
        return None
    free = [v for v in range(count) if v not in pivots]
    unused = [v for v in range(count) if not any(row[count].derivative(v) for row in rows)]
    spare = [v for v in unused if v not in free]
    values = {v: own[v if v in unused or not spare else spare.pop()] for v in free}
    for pivot, row in zip(pivots, rows, strict=False):
        values[pivot] = row[count] - sum((row[v] * values[v] for v in free), row[count] * 0)
    found = tuple(values[v] for v in range(count))
    regular = len(row_reduce([[x.derivative(v) for v in range(count)] for x in found])[1]) == count
    return found if regular and [substituted(each, found) for each in offered] == list(wanted) else None


def _forms(own: Family, other: Family, matrix: Matrix) -> list[list[tuple[int, Rational]]]:
    """Every propagator in those of the other family."""
    rows, products = _fractions(matrix), list[Affine]()
    for i, j in own.pairs:
        products.append({})
        for a, b in product(range(own.momenta), repeat=2):
            if weight := rows[i][a] * rows[j][b]:
                accumulate(products[-1], weight, other.products[a][b])
    forms = []
    for line in own.job.propagators:
        form: Affine = {own.size: line.constant} if line.constant else {}
        for value, each in zip(line.coefficients, products, strict=True):
            accumulate(form, value, each if value else {})
        forms.append(sorted(form.items()))
    return forms


class _Search:
    """Goes through the parts in turn. Without `symmetries` no two share a copy, so no masters are merged."""

    def __init__(self, parts: Sequence[Part], symmetries: bool) -> None:
        self.shapes, self.symmetries = [_Shape(part.family) for part in parts], symmetries
        self.copies: list[Copy] = []
        self.at = cache(lambda base, values: Family(_job_at(self.shapes[base].job, values)))

    def _maps(self, own: _Shape, base: _Shape) -> Iterator[tuple[Ordering, list[Rational], Matrix, bool]]:
        """Into the base's top sectors: the images of the lines, `_wanted`, T, and whether it is onto."""
        if own.loops != base.loops or own.job.energy_flow or base.job.energy_flow:
            return
        if not (own.quadratic and base.quadratic):
            return
        key, (lines, *_) = own.canonical(own.lines)
        lower = base.family.sectors if self.symmetries else []
        for sector in dict.fromkeys([base.lines, *lower]):
            if sector.bit_count() != len(lines) or base.canonical(sector)[0] != key:
                continue
            for images in base.canonical(sector)[1]:
                place = dict(zip(lines, images, strict=True))
                tops = maximal(sum(1 << place[k] for k in lines_of(top)) for top in own.job.top_sectors)
                if all(any(contains(top, each) for top in base.job.top_sectors) for each in tops):
                    mine, theirs = [own.quadratic[k] for k in lines], [base.quadratic[k] for k in images]
                    for matrix in _momentum_maps(mine, theirs, own.loops):
                        yield (
                            images,
                            _wanted(own, lines, matrix),
                            matrix,
                            tops == maximal(base.job.top_sectors),
                        )

    def _placed(self, number: int) -> tuple[int, Matrix] | None:
        """In a copy that there is, or else in a new one."""
        own, whole = self.shapes[number], []
        for base in dict.fromkeys(copy.base for copy in self.copies):
            for lines, wanted, matrix, onto in self._maps(own, self.shapes[base]):
                for k, copy in enumerate(self.copies if self.symmetries else ()):
                    if copy.base == base and _offered(self.at(base, copy.values), lines) == wanted:
                        return k, matrix
                whole += [(base, lines, wanted, matrix)] * onto
        for base, lines, wanted, matrix in whole:
            if (
                values := _solve(_offered(self.shapes[base], lines), wanted, unchanged(own.ring))
            ) is not None:
                self.copies.append(Copy(base, values, number))
                return len(self.copies) - 1, matrix
        return None

    def image(self, number: int) -> Image | None:
        own = self.shapes[number]
        if not own.family.sectors:
            return None
        if placed := self._placed(number):
            copy = self.copies[placed[0]]
            return Image(placed[0], _forms(own, self.at(copy.base, copy.values), placed[1]))
        self.copies.append(Copy(number, unchanged(own.ring), number))
        return Image(len(self.copies) - 1, [[(k, own.one)] for k in range(own.size)])


def unchanged(ring: Ring) -> Values:
    """The invariants themselves."""
    return tuple(Rational.of(ring, x) for x in ring.gens()[:-1])


def find_crossings(parts: Sequence[Part], symmetries: bool) -> Crossings:
    """Each part goes into a copy of an earlier one if it can, and else is a base."""
    search = _Search(parts, symmetries)
    images = list(map(search.image, range(len(parts))))
    return Crossings(search.copies, images)
