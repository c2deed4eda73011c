"""Black boxes made from other black boxes."""

from __future__ import annotations

import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from ibpbridge.algebra.black_box import BlackBox
from ibpbridge.algebra.modular import random_residues, seeded
from ibpbridge.algebra.rational import residue
from ibpbridge.errors import ReductionError, Unlucky
from ibpbridge.interpolation.kernels import Residues, plain, scale
from ibpbridge.interpolation.newton import line_coefficients, line_points

VALUES_AT_ONCE = 2**22  # points times outputs
_PASSED_VALUE = 16  # multiplications of a trace that take as long as to copy and scale one value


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

    def select(self, outputs: Residues) -> Fixed:
        return replace(self, box=self.box.select(outputs))


@dataclass(frozen=True, eq=False)
class Numerators(_Wrapper):
    """The outputs times those of `multipliers`."""

    multipliers: BlackBox

    @property
    def cost(self) -> tuple[int, int]:
        (early, late), more = self.box.cost, self.multipliers.cost
        return early + more[0], late + more[1] + _PASSED_VALUE * self.outputs

    def evaluate(self, points: Residues, prime: int) -> Residues:
        return scaled(self.box.evaluate(points, prime), self.multipliers.evaluate(points, prime), prime)

    def select(self, outputs: Residues) -> Numerators:
        return Numerators(self.box.select(outputs), self.multipliers.select(outputs))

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
    """The `box` times `divisors`, also where pivots vanish for special values of the `moved` variables.

    The box has at most this degree in those variables.
    """

    box: Numerators
    divisors: BlackBox
    moved: Sequence[int]
    degree: int

    @property
    def cost(self) -> tuple[int, int]:
        return 0, (self.degree + 1) * (sum(self.box.cost) + self.degree * self.outputs)

    def evaluate(self, points: Residues, prime: int) -> Residues:
        direction = np.zeros(self.variables, np.int64)
        direction[list(self.moved)] = random_residues(seeded("limit", prime), prime, len(self.moved))
        values = self.box.extrapolate(points, direction, self.degree, prime)
        return scaled(values, self.divisors.evaluate(points, prime), prime)

    def select(self, outputs: Residues) -> Limit:
        return replace(self, box=self.box.select(outputs), divisors=self.divisors.select(outputs))


@dataclass(frozen=True, eq=False)
class Joined:
    """The outputs of box k are at `places[k]` among all."""

    boxes: Sequence[BlackBox]
    places: Sequence[Residues]

    @staticmethod
    def of(boxes: Sequence[BlackBox]) -> Joined:
        """One after the other."""
        ends = np.cumsum([box.outputs for box in boxes])
        joined = Joined(boxes, np.split(np.arange(ends[-1]), ends[:-1]))
        return joined.select(np.arange(ends[-1]))

    @property
    def variables(self) -> int:
        return self.boxes[0].variables

    @property
    def outputs(self) -> int:
        return sum(map(len, self.places))

    @property
    def cost(self) -> tuple[int, int]:
        return sum(box.cost[0] for box in self.boxes), sum(box.cost[1] for box in self.boxes)

    def evaluate(self, points: Residues, prime: int) -> Residues:
        values, failed = np.empty((len(points), self.outputs), np.int64), np.zeros(len(points), bool)
        for box, places in zip(self.boxes, self.places, strict=True):
            values[:, places] = own = box.evaluate(points, prime)
            failed |= own[:, 0] < 0
        values[failed] = -1
        return values

    def select(self, outputs: Residues) -> Joined:
        """Without the boxes that are left with none."""
        boxes, places = [], []
        for box, own in zip(self.boxes, self.places, strict=True):
            if len(wanted := np.flatnonzero(np.isin(outputs, own))):
                boxes.append(box.select(np.searchsorted(own, outputs[wanted])))
                places.append(wanted)
        return Joined(boxes, places)


def scaled(values: Residues, factors: Residues, prime: int) -> Residues:
    """In place. A row fails if it does in either."""
    values, failed = plain(values), (values[:, 0] < 0) | (factors[:, 0] < 0)
    values[failed] = 0
    scale(values, plain(factors), prime)
    values[failed] = -1
    return values
