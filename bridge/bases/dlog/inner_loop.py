"""The inner loop, reduced exactly to the one-loop dlog integrals.

These are the tadpole and the bubble in two dimensions, the triangle and the box in four, and the pentagon in
six. Their leading singularity is 1/sqrt(Cayley determinant) for an even number of lines, and
1/sqrt(Gram determinant) for an odd one. Here D_i = (k + q_i)^2 - m_i^2 are the lines without their scales.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import TypeAlias

from ibpbridge.algebra.rational import Rational
from ibpbridge.bases.dlog.forms import Power
from ibpbridge.bases.dlog.loops import Momentum, Routing, powers_of, quotient_determinant, shifted
from ibpbridge.family.family import Affine

Lines: TypeAlias = tuple[int, ...]  # positions in `Routing.inner`
Expansion: TypeAlias = dict[Lines, Rational]


@dataclass(frozen=True)
class InnerIntegrand:
    """The numerator over some lines, with the sum of a dot on each of the `dotted` ones, divided by eps."""

    lines: Lines
    numerator: Affine | None
    dotted: Lines
    degree: int
    expansion: Expansion


def without(lines: Lines, line: int) -> Lines:
    """The other lines."""
    return tuple(other for other in lines if other != line)


def add(total: Expansion, factor: Rational, other: Expansion) -> None:
    """Adds factor * other to the total, in place."""
    for lines, value in other.items():
        total[lines] = factor * value + total.get(lines, 0)


class InnerLoop:
    """The loop that is integrated first, with the outer momentum taken as external."""

    def __init__(self, routing: Routing) -> None:
        self.routing = routing
        self.lines = tuple(range(len(routing.inner)))
        masses = [routing.mass(line) for line in routing.inner]
        gaps = [[shifted(a, -1, b) for b in routing.offsets] for a in routing.offsets]
        self.masses, self.gaps = masses, gaps
        self.cayley = [
            [routing.dot(gaps[i][j], gaps[i][j]) - masses[i] - masses[j] for j in self.lines]
            for i in self.lines
        ]

    def leading_singularity(self, lines: Lines) -> list[Power]:
        if len(lines) % 2:
            return powers_of(self.routing.gram(self.gaps[i][lines[0]] for i in lines[1:]), -1)
        return powers_of(quotient_determinant([[self.cayley[i][j] for j in lines] for i in lines]), -1)

    def regular(self, integrands: list[InnerIntegrand]) -> list[InnerIntegrand]:
        """Those that need no one-loop integral whose Gram or Cayley determinant vanishes."""
        degenerate = set()
        for lines in {lines for integrand in integrands for lines in integrand.expansion}:
            try:
                self.leading_singularity(lines)
            except ZeroDivisionError:
                degenerate.add(lines)
        return [integrand for integrand in integrands if degenerate.isdisjoint(integrand.expansion)]

    def _solve(self, matrix: list[list[Rational]], column: list[Rational]) -> list[Rational]:
        """By Cramer's rule, which needs far fewer greatest common divisors than elimination."""
        whole = quotient_determinant(matrix)
        return [
            quotient_determinant(
                [[*row[:k], value, *row[k + 1 :]] for row, value in zip(matrix, column, strict=True)]
            )
            / whole
            for k in range(len(matrix))
        ]

    def scalar(self, lines: Lines) -> Expansion:
        return self._pentagon if len(lines) == 5 else {lines: self.routing.one}

    @cached_property
    def _pentagon(self) -> Expansion:
        """I_5 = sum_i b_i I_4(i) + O(eps) (sum_i b_i) I_5 in six dimensions, where Cayley.b = 1."""
        weights = self._solve(self.cayley, [self.routing.one] * 5)
        return {self.lines: sum(weights[1:], weights[0])} | {
            without(self.lines, i): weights[i] for i in self.lines
        }

    def vector(self, lines: Lines, direction: Momentum) -> Expansion:
        """With the numerator (k + q_first).direction; its transverse part integrates to zero."""
        first, *others = lines
        dot, gaps = self.routing.dot, [self.gaps[i][first] for i in others]
        weights = self._solve([[dot(a, b) for b in gaps] for a in gaps], [dot(a, direction) for a in gaps])
        total: Expansion = {}
        constant = self.routing.one * 0
        for i, gap, weight in zip(others, gaps, weights, strict=True):
            add(total, weight / 2, self.scalar(without(lines, i)))
            add(total, -weight / 2, self.scalar(without(lines, first)))
            constant += weight / 2 * (self.masses[i] - self.masses[first] - dot(gap, gap))
        add(total, constant, self.scalar(lines))
        return total

    def undotted(self) -> list[InnerIntegrand]:
        """All that have no double pole at infinity and are at most linear in the transverse momentum."""
        routing, found = self.routing, []
        for count in range(len(self.lines), 2, -1):
            for lines in combinations(self.lines, count):
                degree = len(self.lines) - count
                found.append(InnerIntegrand(lines, None, (), degree, self.scalar(lines)))
                absent = [self.gaps[i][lines[0]] for i in self.lines if i not in lines]
                for direction in absent + routing.transverse if count > 3 else []:
                    numerator = routing.product(routing.inner[lines[0]].momentum, direction)
                    found.append(
                        InnerIntegrand(lines, numerator, (), degree + 1, self.vector(lines, direction))
                    )
        return found

    def dotted(self) -> list[InnerIntegrand]:
        """A dot on each line in turn lowers the dimension by two."""
        one, lines = self.routing.one, self.lines
        if len(lines) < 3:
            return [InnerIntegrand(lines, None, lines, 0, {lines: one})]
        if len(lines) > 3 or not quotient_determinant(self.cayley):
            return []
        bubbles = [without(lines, i) for i in lines]
        found = [InnerIntegrand(bubble, None, bubble, 0, {bubble: one}) for bubble in bubbles]
        # sum_j Cayley_ij (dot on j)/eps = 2 triangle + the bubble without i
        for j in lines:
            weights = self._solve(self.cayley, [one * int(i == j) for i in lines])
            expansion = {lines: 2 * sum(weights[1:], weights[0])} | dict(zip(bubbles, weights, strict=True))
            found.append(InnerIntegrand(lines, None, (j,), 0, expansion))
        return found
