"""The values of an ansatz's unknowns that make every leading singularity a number."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from random import Random
from typing import TypeAlias, TypeVar

import flint

from ibpbridge.algebra.dense import echelon, independent, kernel, prime_for, small_fraction, transposed
from ibpbridge.algebra.factoring import Key
from ibpbridge.algebra.rational import Polynomial, Rational, Ring, accumulate
from ibpbridge.bases.dlog.forms import Form, Power, QuadraticPole, coefficients, degree
from ibpbridge.bases.dlog.partial_fractions import Analysis
from ibpbridge.family.labels import Equations, Named
from ibpbridge.family.request import Request
from ibpbridge.results.result import Result
from ibpbridge.workflow.reduction import Reduction
from ibpbridge.workflow.steps import run_in_memory

Solution: TypeAlias = dict[int, Rational]
Values: TypeAlias = dict[int, int]
Unknown = TypeVar("Unknown")

LARGEST_EXACT_SYSTEM = 5000  # terms


def add_multiple(
    total: dict[Unknown, Rational], factor: Rational | Fraction, other: dict[Unknown, Rational]
) -> dict[Unknown, Rational]:
    """total + factor * other, as a new sum."""
    accumulate(result := dict(total), factor, other)
    return result


def split_root(powers: Iterable[Power], ring: Ring) -> tuple[Rational, Polynomial]:
    """The powers as (a, r), for a/sqrt(r)."""
    rational, radicand = Rational.of(ring, 1), ring.constant(1)
    for factor, twice in powers:
        rational *= Rational.of(ring, factor) ** ((twice + 1) // 2)
        if twice % 2:
            radicand *= factor
    return rational, radicand


def _solve(rows: list[Solution]) -> dict[int, Solution]:
    """Gauss-Jordan elimination of a regular system whose right-hand sides have negative columns."""
    solved: dict[int, Solution] = {}
    while rows:
        row = rows.pop(min(range(len(rows)), key=lambda i: sum(k >= 0 for k in rows[i])))
        unknown = min((k for k in row if k >= 0), key=lambda k: len(row[k].numerator))
        row = {k: value / row[unknown] for k, value in row.items()}
        rows = [add_multiple(other, -other[unknown], row) if unknown in other else other for other in rows]
        for k, other in solved.items():
            if unknown in other:
                solved[k] = add_multiple(other, -other[unknown], row)
        solved[unknown] = row
    return solved


def _interpolate(rows: list[Solution]) -> dict[int, Solution]:
    """The same as `_solve`, by the finite-field solver: the solution is far smaller than the minors."""
    columns = sorted({k for row in rows for k in row})
    place, ring = {k: n for n, k in enumerate(columns)}, next(iter(rows[0].values())).ring
    unknowns = [k for k in columns if k >= 0]
    equations = Equations(
        "singularities",
        tuple(f"x{n}" for n in range(ring.nvars())),
        tuple(map(str, columns)),
        tuple(tuple((place[k], value) for k, value in row.items()) for row in rows),
        tuple(place[k] for k in unknowns),
    )
    result = Result(run_in_memory(Reduction(Request(equations), "flint")).__getitem__)
    sides = [int(label.name) for label in result.masters if isinstance(label, Named)]
    return {
        k: {sides[n]: -value for n, value in result.entries(row).items()} for row, k in enumerate(unknowns)
    }


def _deferred_values(form: Form, pole: QuadraticPole, point: list[int], prime: int) -> tuple[Values, Values]:
    """The residues (u + v w)/w at a point, as u and v, without the factors that are free of the variable."""

    def at(polynomial: Polynomial) -> flint.nmod_poly:
        return flint.nmod_poly(
            [int(part(*point)) % prime for part in coefficients(polynomial, pole.variable)], prime
        )

    modulus = at(pole.pole)
    weight = at(pole.outside).xgcd(modulus)[1]
    for factor, twice in form.powers:
        if factor != pole.pole and degree(factor, pole.variable):
            base = at(factor) if twice > 0 else at(factor).xgcd(modulus)[1]
            weight = weight * base ** (abs(twice) // 2) % modulus
    centre, step = -modulus[1] / (2 * modulus[2]), at(pole.outside)[0] / (2 * modulus[2])
    values = {k: at(entry) * weight % modulus for k, entry in form.row.items()}
    return (
        {k: int(value[0] + value[1] * centre) for k, value in values.items()},
        {k: int(value[1] * step) for k, value in values.items()},
    )


class Singularities:
    """All leading singularities at random points. The first independent ones are among the exact `forms`."""

    def __init__(self, analysis: Analysis, ring: Ring, prime: int) -> None:
        self.ring, self.prime, self.random = ring, prime, Random(prime)
        self.forms = sorted(analysis.leading_singularities, key=lambda form: form.size)
        self.deferred = analysis.deferred
        self.unknowns = sorted({k for form in self.forms + [f for f, _ in self.deferred] for k in form.row})
        needed = {(i - len(self.forms)) // 2 for i in independent(self.sample(), prime)}
        for n, (form, pole) in enumerate(self.deferred):
            if n in needed:
                self.forms += [residue for residue in pole.residues(form) if residue.row]
        self.deferred = [pair for n, pair in enumerate(self.deferred) if n not in needed]

    @property
    def prefactors(self) -> list[tuple[Rational, Polynomial]]:
        found = [split_root(form.powers, self.ring) for form in self.forms]
        for form, pole in self.deferred:
            fixed = [(factor, twice) for factor, twice in form.powers if not degree(factor, pole.variable)]
            odd = Form.of({0: self.ring.constant(1)}, [*fixed, (pole.inside, -1)], ())
            found += [split_root(odd.powers, self.ring), split_root(fixed, self.ring)]
        return found

    def sample(self, prefactors: Sequence[tuple[Rational, Polynomial]] = ()) -> list[list[int]]:
        point = [self.random.randrange(1, self.prime) for _ in range(self.ring.nvars())]
        rows = [{k: int(entry(*point)) for k, entry in form.row.items()} for form in self.forms]
        rows += [
            row for form, pole in self.deferred for row in _deferred_values(form, pole, point, self.prime)
        ]
        scales = [scale.at(point, self.prime) for scale, _ in prefactors] or [1] * len(rows)
        return [
            [row.get(k, 0) * scale % self.prime for k in self.unknowns]
            for row, scale in zip(rows, scales, strict=True)
        ]


def constant_solutions(analysis: Analysis, ring: Ring) -> Iterator[tuple[Polynomial, list[Solution]]]:
    """For each square root sqrt(r), r and a basis of the solutions that it multiplies."""
    prime = prime_for([(form.row, form.powers) for form in analysis.leading_singularities])
    singularities = Singularities(analysis, ring, prime)
    forms, parts = singularities.forms, singularities.prefactors
    sample = singularities.sample(parts)
    columns = {singularities.unknowns[k] for k in echelon(sample, prime)[1]}
    # Singularity i is sum_j weights[j][i] times the independent singularity j. The weights may vary.
    weights, rows = echelon(transposed(sample), prime)
    variations: list[list[int]] = []
    while True:
        other = transposed(echelon(transposed(singularities.sample(parts)), prime)[0])
        moved = [
            [a - b for a, b in zip(*pair, strict=True)]
            for pair in zip(transposed(weights), other, strict=False)
        ]
        known, variations = (
            len(variations),
            echelon(variations + [row for row in moved if any(row)], prime)[0],
        )
        if len(variations) == known:
            break
    roots = list(dict.fromkeys(Key(parts[i][1]) for i in rows))
    targets: list[tuple[Key, dict[int, Fraction]]] = []
    for root in roots:
        pairs = zip(transposed(weights), parts, strict=True)
        foreign = [row for row, (_, radicand) in pairs if radicand != root.polynomial]
        for vector in kernel(variations + foreign, len(rows), prime):
            numbers = {
                i: small_fraction(value, prime) for i, value in zip(rows, vector, strict=True) if value
            }
            if None not in numbers.values():
                targets.append((root, {i: number for i, number in numbers.items() if number}))
    if not targets:
        return
    system = []
    for i in rows:
        row = {k: Rational.of(ring, entry) for k, entry in forms[i].row.items() if k in columns}
        system.append(
            row | {~n: vector[i] / parts[i][0] for n, (_, vector) in enumerate(targets) if i in vector}
        )
    solved = (_interpolate if sum(map(size, system)) > LARGEST_EXACT_SYSTEM else _solve)(system)
    for root in roots:
        solutions = []
        for n in (n for n, (other, _) in enumerate(targets) if other == root):
            solution = {k: row[~n] for k, row in solved.items() if ~n in row}
            for unknown, condition in reversed(analysis.conditions):
                terms = [
                    solution[k] * Rational.of(ring, entry) for k, entry in condition.items() if k in solution
                ]
                if total := sum(terms, Rational.of(ring, 0)):
                    solution[unknown] = -total / Rational.of(ring, condition[unknown])
            solutions.append(solution)
        if solutions:
            yield root.polynomial, shortened(solutions)


def size(solution: Mapping[Unknown, Rational]) -> int:
    """The number of terms in its coefficients."""
    return sum(len(value.numerator) + len(value.denominator) for value in solution.values())


def _numeric_ratio(first: Rational, second: Rational) -> Fraction | None:
    """Both are in lowest terms, so no greatest common divisor is needed."""
    ratios = []
    for one, other in ((first.numerator, second.numerator), (first.denominator, second.denominator)):
        a, b = int(one.leading_coefficient()), int(other.leading_coefficient())
        if len(one) != len(other) or one * b != other * a:
            return None
        ratios.append(Fraction(a, b))
    return ratios[0] / ratios[1]


def shorter(
    own: dict[Unknown, Rational], others: Iterable[dict[Unknown, Rational]]
) -> dict[Unknown, Rational]:
    """With numeric multiples of the others added, where that cancels more than it brings."""
    for other in others:
        ratios = {_numeric_ratio(own[k], other[k]) for k in own.keys() & other.keys()}
        own = min(
            [own, *(add_multiple(own, -ratio, other) for ratio in sorted(filter(None, ratios)))], key=size
        )
    return own


def shortened(solutions: list[Solution]) -> list[Solution]:
    """A basis of the same rational span, in which no member is shortened by a multiple of another."""
    solutions = sorted(solutions, key=size)
    while True:
        before = sum(map(size, solutions))
        for i, own in enumerate(solutions):
            solutions[i] = shorter(own, solutions[:i] + solutions[i + 1 :])
        if sum(map(size, solutions)) == before:
            return sorted(solutions, key=size)
