"""Checks of differential equations df/dx = A_x f, and their canonical form (Henn, arXiv:1304.1806)."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations
from typing import Any

import flint

from ibpbridge.algebra.rational import Rational, residue
from ibpbridge.bases.alphabet import Alphabet, find_alphabet
from ibpbridge.errors import ReductionError
from ibpbridge.family.dimensions import Scaling, scalings
from ibpbridge.family.job import Combination, Job
from ibpbridge.family.labels import label_text
from ibpbridge.family.process import Process
from ibpbridge.family.request import Request
from ibpbridge.results.result import Result
from ibpbridge.verification.labels import master_sums, row_text
from ibpbridge.verification.points import SMALL_PRIME, random_point, random_prime

FORMAT = 1
_MOST_POLES = 50


@dataclass(frozen=True)
class Report:
    """`document` holds what `lines` say, and the constant matrices, as JSON values."""

    lines: list[str]
    document: dict[str, Any]


def _jet(value: Rational, variables: Sequence[int], point: Sequence[int], prime: int) -> list[int]:
    """The value, then its derivatives."""
    top, bottom = value.numerator, value.denominator
    if not (divisor := int(bottom(*point) % prime)):
        raise ZeroDivisionError("the point lies on a pole")
    inverse = pow(divisor, -1, prime)
    number = int(top(*point)) * inverse % prime
    slopes = (top.derivative(x)(*point) - number * bottom.derivative(x)(*point) for x in variables)
    return [number, *(int(slope) * inverse % prime for slope in slopes)]


def _growth(value: Rational | None, variable: int, point: Sequence[int], prime: int) -> int:
    """The logarithmic derivative. Raises ZeroDivisionError at a zero or a pole."""
    if value is None:
        return 0
    number, slope = _jet(value, [variable], point, prime)
    return residue(Fraction(slope, number), prime)


class _Sample:
    """The matrices at one point, without their square roots, and their derivatives by the free invariants."""

    def __init__(self, result: Result, variables: Sequence[int], point: Sequence[int], prime: int) -> None:
        self.result, self.variables, self.point, self.prime = result, variables, point, prime
        self.size = size = len(result.masters)
        self.free = [x for x in variables if result.symbols[x] not in dict(result.at)]
        field = flint.fmpz_mod_ctx(prime)
        self.values = {x: flint.fmpz_mod_mat(size, size, field) for x in variables}
        self.slopes = {(x, y): flint.fmpz_mod_mat(size, size, field) for x in variables for y in self.free}
        self.beyond_epsilon: tuple[int, int] | None = None
        other = [*point[:-1], random_point(["d"], {}, prime)[0]]
        for row in range(len(result.targets)):
            x, i = variables[row // size], row % size
            for j, entry in result.entries(row).items():
                self.values[x][i, j], *slopes = jet = _jet(entry, self.free, point, prime)
                for y, slope in zip(self.free, slopes, strict=True):
                    self.slopes[x, y][i, j] = slope
                if self.beyond_epsilon is None and (
                    (jet[0] * (4 - other[-1]) - entry.at(other, prime) * (4 - point[-1])) % prime
                ):
                    self.beyond_epsilon = row, j

    def _rational(self, x: int) -> Any:
        """The matrix for f / sqrt(R). What this takes off the diagonal is a gradient, and has no curl."""
        matrix = flint.fmpz_mod_mat(self.values[x])
        for i, radicand in enumerate(self.result.layout.column_radicands):
            if radicand is not None:
                matrix[i, i] -= _growth(radicand, x, self.point, self.prime) * residue(
                    Fraction(1, 2), self.prime
                )
        return matrix

    def check_integrability(self) -> int:
        """dA_x/dy + A_x A_y = dA_y/dx + A_y A_x. Returns the number of pairs."""
        matrices = {x: self._rational(x) for x in self.free}
        pairs = list(combinations(self.free, 2))
        for x, y in pairs:
            curl = self.slopes[x, y] - self.slopes[y, x]
            curvature = curl + matrices[x] * matrices[y] - matrices[y] * matrices[x]
            for place, value in enumerate(curvature.entries()):
                if int(value):
                    row, column = (label_text(self.result.masters[k]) for k in divmod(place, self.size))
                    raise ReductionError(
                        f"the equations in {self.result.symbols[x]} and {self.result.symbols[y]} are not "
                        f"integrable: the mixed derivatives of {row} differ in the coefficient of {column}"
                    )
        return len(pairs)

    def _dimension(self, element: Combination, scaling: Scaling) -> int | None:
        """The factor that Euler's operator gives, or None if the element's terms have different ones."""
        point, prime = self.point, self.prime

        def weight(value: Rational | None) -> Fraction:
            parts = (w * point[x] * _growth(value, x, point, prime) for x, w in enumerate(scaling.invariants))
            return sum(parts, Fraction(0))

        try:
            shared = scaling.measure * point[-1] + weight(element.radicand) / 2
            found = {residue(shared + weight(c) + scaling.of_integral(i), prime) for i, c in element.terms}
        except ZeroDivisionError:
            return None  # a coefficient vanishes at the run's point
        return found.pop() if len(found) == 1 else None

    def check_scaling(self, scaling: Scaling, elements: Sequence[Combination]) -> set[int]:
        """sum_x w_x x A_x is the diagonal matrix of the dimensions. Returns the rows that have one."""
        checked = set()
        for i, element in enumerate(elements):
            if (dimension := self._dimension(element, scaling)) is not None:
                checked.add(i)
                factors = {
                    x: residue(scaling.invariants[x] * self.point[x], self.prime) for x in self.variables
                }
                for j in range(self.size):
                    total = sum(factor * int(self.values[x][i, j]) for x, factor in factors.items())
                    if (total - dimension * (i == j)) % self.prime:
                        raise ReductionError(
                            f"the equations of {element.name} do not scale as its mass dimension requires, "
                            f"in the coefficient of {elements[j].name}"
                        )
        return checked


def _checked_sample(request: Request, job: Job, result: Result) -> tuple[_Sample, int, int] | None:
    """Also the number of pairs of variables, and of elements, that the two checks covered; None for poles."""
    variables = [job.symbols.index(name) for name in result.layout.variables or ()]
    elements = master_sums(
        request.problem if isinstance(request.problem, Process) else job, request.basis, result.layout
    )
    if isinstance(request.problem, Process):
        elements = list(map(request.problem.in_joined, elements))
    for _ in range(_MOST_POLES):
        prime = request.modulus or random_prime(61)
        try:
            sample = _Sample(result, variables, random_point(job.symbols, dict(request.at), prime), prime)
            pairs = sample.check_integrability()
            complete = (
                s for s in scalings(job) if all(x in variables for x, w in enumerate(s.invariants) if w)
            )
            scaled = set[int]().union(*(sample.check_scaling(scaling, elements) for scaling in complete))
        except ZeroDivisionError:
            continue
        return sample, pairs, len(scaled)
    return None


def _describe(alphabet: Alphabet, fixed: Mapping[str, Fraction]) -> list[str]:
    held = f" at fixed {', '.join(fixed)}" if fixed else ""
    letters, meanings = ", ".join(alphabet.letters), []
    for number, root in enumerate(dict.fromkeys(re.findall(r"sqrt\([^()]{40,}\)", letters)), 1):
        letters = letters.replace(root, f"<root {number}>")
        meanings.append(f"<root {number}> = {root}")
    lines = [f"alphabet{held}, {len(alphabet.letters)} letters: {letters}", *meanings]
    if alphabet.unresolved:
        lines.append(
            f"the alphabet is incomplete: no dlog form with rational coefficients was found for "
            f"{len(alphabet.unresolved)} entries, which the constant matrices leave out"
        )
    return lines


def check_equations(request: Request, result: Result) -> Report:
    """Raises ReductionError unless the equations are integrable and scale, at a random point."""
    job = request.problem.joined if isinstance(request.problem, Process) else request.problem
    if not isinstance(job, Job) or result.layout.variables is None:
        raise ReductionError("the result holds no differential equations")
    if (checked := _checked_sample(request, job, result)) is None:
        return Report(["integrability and scaling are not checked: every point tried lies on a pole"], {})
    sample, pairs, scaled = checked
    lines = [
        "integrability holds at a random point"
        if pairs
        else "integrability needs two free invariants: not checked",
        f"scaling holds for {scaled} of {sample.size} elements"
        if scaled
        else "scaling needs homogeneous kinematics and elements: not checked",
    ]
    document: dict[str, Any] = {
        "format": FORMAT,
        "basis": [label_text(label) for label in result.masters],
        "integrable_pairs": pairs,
        "scaling_elements": scaled,
        "epsilon_form": None,
    }
    fixed = dict(request.at)
    if not sample.variables:
        lines = ["the job has no invariant, so there are no equations"]
    elif "d" in fixed or sample.prime < SMALL_PRIME:
        lines.append(
            f"epsilon-form: not decided {'at a fixed d' if 'd' in fixed else 'modulo so small a prime'}"
        )
    elif sample.beyond_epsilon is not None:
        row, column = sample.beyond_epsilon
        master = label_text(result.masters[column])
        document["epsilon_form"] = False
        lines.append(
            f"the equations are not in epsilon-form: the coefficient of {master} in "
            f"{row_text(result.layout, row)} is not proportional to eps"
        )
    else:
        document["epsilon_form"] = True
        lines.append("the equations are in epsilon-form")
        if request.modulus is not None or not sample.free:
            lines.append("the alphabet needs a free invariant and no modulus: not derived")
        else:
            alphabet = find_alphabet(result, sample.free)
            lines += _describe(alphabet, fixed)
            document["alphabet"] = alphabet.letters
            document["constant_matrices"] = [
                [[i, j, str(value)] for (i, j), value in sorted(matrix.items())]
                for matrix in alphabet.matrices
            ]
            document["unresolved"] = [list(entry) for entry in alphabet.unresolved]
    return Report(lines, document)
