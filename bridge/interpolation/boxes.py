"""Black boxes made from other black boxes."""

from __future__ import annotations

import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.black_box import BlackBox
from ibpbridge.algebra.modular import random_residues, seeded
from ibpbridge.algebra.rational import residue
from ibpbridge.errors import ReductionError, Unlucky
from ibpbridge.interpolation.kernels import Residues, evaluate, multiply, power_products
from ibpbridge.interpolation.newton import line_coefficients, line_points
from ibpbridge.interpolation.terms import Terms

VALUES_AT_ONCE = 2**20  # points times outputs


def probe(box: BlackBox, points: Residues, prime: int) -> Residues:
    """At points that are meant to be generic."""
    values = box.evaluate(points, prime)
    if (values[:, 0] < 0).any():
        raise Unlucky("a pivot vanishes at a random point")
    return values


def good_point(box: BlackBox, prime: int, source: random.Random) -> Any:
    """A random point and the values there, or None if the box fails modulo this prime."""
    for count in (1, 8):
        points = random_residues(source, prime, count, box.variables)
        values = box.evaluate(points, prime)
        for found in np.flatnonzero(values[:, 0] >= 0):
            return points[found], values[found]
    return None


@dataclass(frozen=True, eq=False)
class Factors:
    """Output i is a polynomial over prod(polynomials[f]^powers[i, f]). A power may be negative."""

    polynomials: tuple[Terms, ...]
    powers: NDArray[np.int64]

    def select(self, outputs: Sequence[int]) -> Factors:
        powers = self.powers[list(outputs)]
        return Factors(self.polynomials, powers).only(powers.any(axis=0))

    def only(self, kept: Any) -> Factors:
        return Factors(tuple(self.polynomials[f] for f in np.flatnonzero(kept)), self.powers[:, kept])

    def centre(self) -> int:
        """The small integer where the last variable has most of its poles, or 0."""
        weights = {0: 0}
        for terms, powers in zip(self.polynomials, self.powers.T, strict=True):
            if len(terms) == 2 and terms.exponents.sum() == terms.exponents[0, -1] == 1:
                slope, constant = terms.integers()
                if slope == 1 and abs(constant) < 64:
                    weights[-constant] = int(powers.sum())
        return max(weights, key=weights.__getitem__)

    def products(self, points: Residues, prime: int) -> tuple[Residues, NDArray[np.bool_]]:
        """The products as [output, point], and the points where one of them divides by zero."""
        bases = np.empty((len(self.polynomials), len(points)), np.int64)
        for f, polynomial in enumerate(self.polynomials):
            bases[f] = evaluate(polynomial, points, prime)
        undefined = (bases[(self.powers < 0).any(axis=0)] == 0).any(axis=0)
        return power_products(bases, self.powers, prime), np.asarray(undefined)


@dataclass(frozen=True, eq=False)
class _Wrapper:
    box: BlackBox

    @property
    def variables(self) -> int:
        return self.box.variables

    @property
    def outputs(self) -> int:
        return self.box.outputs

    @property
    def cost(self) -> tuple[int, int]:
        return self.box.cost


@dataclass(frozen=True, eq=False)
class Fixed(_Wrapper):
    """A function of the variables that `at` leaves. If it leaves none, there is one that does nothing."""

    at: Mapping[int, Fraction]

    @property
    def free(self) -> list[int]:
        return [v for v in range(self.box.variables) if v not in self.at]

    @property
    def variables(self) -> int:
        return max(1, len(self.free))

    @property
    def cost(self) -> tuple[int, int]:
        return (0, sum(self.box.cost)) if self.box.variables - 1 in self.at else self.box.cost

    def evaluate(self, points: Residues, prime: int) -> Residues:
        if any(value.denominator % prime == 0 for value in self.at.values()):
            return np.full((len(points), self.outputs), -1, np.int64)
        whole = np.empty((len(points), self.box.variables), np.int64)
        whole[:, self.free] = points[:, : len(self.free)]
        whole[:, list(self.at)] = [residue(value, prime) for value in self.at.values()]
        return self.box.evaluate(whole, prime)

    def select(self, outputs: Sequence[int]) -> Fixed:
        return replace(self, box=self.box.select(outputs))


@dataclass(frozen=True, eq=False)
class Numerators(_Wrapper):
    """The outputs times their factors."""

    factors: Factors

    def evaluate(self, points: Residues, prime: int) -> Residues:
        return _scaled(self.box.evaluate(points, prime), self.factors, points, prime)

    def select(self, outputs: Sequence[int]) -> Numerators:
        return Numerators(self.box.select(outputs), self.factors.select(outputs))

    def extrapolate(self, points: Residues, direction: Residues, degree: int, prime: int) -> Residues:
        """The values without probing the points themselves, from a line through each of them."""
        result = np.empty((len(points), self.outputs), np.int64)
        step = max(1, VALUES_AT_ONCE // ((degree + 1) * self.outputs))
        for start in range(0, len(points), step):
            values = self.evaluate(
                line_points(points[start : start + step], direction, degree + 1, prime), prime
            )
            lines = values.reshape(-1, degree + 1, self.outputs).swapaxes(0, 1)
            failed = (lines[:, :, :1] < 0).any(axis=0)
            constants = line_coefficients(np.maximum(lines, 0), prime)[0]
            result[start : start + step] = np.where(failed, -1, constants)
        return result

    def repair(self, points: Residues, degree: int, prime: int) -> Residues:
        """The values at bad points. `degree` bounds the total degree."""
        result = np.full((len(points), self.outputs), -1, np.int64)
        for attempt in range(40):
            direction = random_residues(seeded("repair", prime, attempt), prime, self.variables)
            bad = result[:, 0] < 0
            result[bad] = self.extrapolate(points[bad], direction, degree, prime)
            if result[:, 0].min() >= 0:
                return result
        raise ReductionError(f"modulo {prime}, pivots vanish on every line through a point of the grid")


@dataclass(frozen=True, eq=False)
class Limit(_Wrapper):
    """The same functions, also where pivots vanish for special values of the `moved` variables.

    Their numerators have at most this degree in those variables.
    """

    factors: Factors
    moved: Sequence[int]
    degree: int

    @property
    def cost(self) -> tuple[int, int]:
        factors = int(np.count_nonzero(self.factors.powers))
        return 0, (self.degree + 1) * (sum(self.box.cost) + 5 * factors + self.degree * self.outputs)

    def evaluate(self, points: Residues, prime: int) -> Residues:
        direction = np.zeros(self.variables, np.int64)
        direction[list(self.moved)] = random_residues(seeded("limit", prime), prime, len(self.moved))
        values = Numerators(self.box, self.factors).extrapolate(points, direction, self.degree, prime)
        return _scaled(values, replace(self.factors, powers=-self.factors.powers), points, prime)

    def select(self, outputs: Sequence[int]) -> Limit:
        return replace(self, box=self.box.select(outputs), factors=self.factors.select(outputs))


def _scaled(values: Residues, factors: Factors, points: Residues, prime: int) -> Residues:
    products, undefined = factors.products(points, prime)
    result = multiply(np.maximum(values, 0), products.T, prime)
    result[undefined | (values[:, 0] < 0)] = -1
    return result
