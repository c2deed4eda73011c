"""Which monomials a numerator can have. Monomial e stands for the point with node e_v in each variable v."""

from __future__ import annotations

import itertools
import math
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.black_box import BlackBox
from ibpbridge.algebra.modular import random_residues, seeded
from ibpbridge.errors import ReductionError, Unlucky
from ibpbridge.interpolation.boxes import VALUES_AT_ONCE, probe
from ibpbridge.interpolation.kernels import NEIGHBOURS, Residues, find_cells, invert, multiply, plain
from ibpbridge.interpolation.newton import Basis, line_degrees, line_points, newton_basis
from ibpbridge.interpolation.terms import narrowed

MAX_DEGREE = 4000  # of a numerator and its denominator together
MAX_RUNS = 20_000_000
_CELLS_AT_ONCE = 2**15
_PATHS = 128


class Cells(NamedTuple):
    """Output `owners[i]` needs the first `lengths[i]` points of run `runs[i]`. Both count in given lists."""

    runs: Residues
    owners: Residues
    lengths: Residues

    def take(self, which: Any) -> Cells:
        return Cells(self.runs[which], self.owners[which], self.lengths[which])


class Needs:
    """Which points of which runs the outputs need."""

    def cells(self, heads: NDArray[Any], outputs: Residues) -> Iterator[Cells]:
        """What these outputs need of these runs, by run and then by output, a few runs at a time."""
        raise NotImplementedError

    def all_cells(self, heads: NDArray[Any], outputs: Residues) -> Cells:
        """`cells`, joined."""
        parts = [Cells(*np.zeros((3, 0), np.int64)), *self.cells(heads, outputs)]
        return Cells(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class Support(Needs):
    """In output i, the degree in the variables subsets[s] together is at most bounds[i, s], or -1 for 0.

    The first subsets are the single variables. One with -1 in place of 1 makes its bound a lower one.
    Exponents of variable v are multiples of strides[v].
    """

    subsets: NDArray[np.int8]
    bounds: NDArray[np.int16]
    strides: NDArray[np.int64]

    def runs(self) -> NDArray[np.int16]:
        """The heads of all runs that the largest bounds allow, in lexicographic order."""
        heads = np.zeros((1, 0), np.int16)
        largest = self.bounds.max(axis=0).clip(0)
        for variable, stride in enumerate(self.strides[:-1]):
            involved = self.subsets[:, variable] > 0
            room = (largest[involved] - self._degrees(heads, involved)).min(axis=1) // stride + 1
            if room.sum() > MAX_RUNS:
                raise ReductionError(
                    f"a polynomial in {len(self.strides)} variables could have more than {MAX_RUNS:,} terms; "
                    "fix some of the variables with --at"
                )
            heads = np.column_stack([np.repeat(heads, room, axis=0), positions(room).astype(np.int16)])
        return heads

    def estimated_sizes(self, negligible: int) -> NDArray[np.float64]:
        """About how many monomials each output has, without listing them; or a bound, if that is negligible.

        It is the mean product of the choices along random paths (Knuth, 1975).
        """
        singles = self.bounds[:, : len(self.strides)] // self.strides + 1
        sizes: NDArray[np.float64] = singles.prod(axis=1, dtype=float)
        shares = np.frombuffer(seeded("sizes").randbytes(2 * _PATHS * len(self.strides)), "<u2").astype(int)
        for outputs in np.array_split(
            wanted := np.flatnonzero(sizes > negligible), 1 + len(wanted) // _PATHS
        ):
            left = np.tile(self.bounds[outputs].astype(np.int32), (_PATHS, 1, 1))
            products = np.ones((_PATHS, len(outputs)))
            for involved, stride, share in zip(
                self.subsets.T > 0, self.strides, shares.reshape(-1, _PATHS), strict=True
            ):
                choices = left[:, :, involved].min(axis=2) // stride + 1
                left[:, :, involved] -= ((choices * share[:, None] >> 16) * stride)[:, :, None]
                products *= choices
            sizes[outputs] = np.cumsum(products, axis=0)[-1] / _PATHS  # in an order that no host changes
        return sizes

    def cells(self, heads: NDArray[np.int16], outputs: Residues) -> Iterator[Cells]:
        """It is quick where neighbouring runs are alike: most outputs are ruled out for many runs at once."""
        bounds = plain(self.bounds[outputs], np.int16)
        masks = np.where(self.subsets[:, -1], 0, 2**15 - 1).astype(np.int16)  # leave only the sign
        some = np.empty(len(outputs), np.int64)
        for start in range(0, len(heads), _CELLS_AT_ONCE):
            degrees, block = self._degrees(heads[start : start + _CELLS_AT_ONCE]), 0
            least = np.minimum.reduceat(degrees, np.arange(0, len(degrees), NEIGHBOURS))
            while block < len(least):
                found = np.empty((3, min(NEIGHBOURS, len(heads)) * len(outputs) + _CELLS_AT_ONCE), np.int64)
                block, count = find_cells(degrees, least, bounds, masks, block, some, found)
                runs, owners, rooms = found[:, :count]
                yield Cells(start + runs, owners.copy(), rooms // int(self.strides[-1]) + 1)

    def nodes(self, prime: int) -> list[Residues]:
        """For each variable, random nodes whose stride-th powers differ."""
        source, nodes = seeded("nodes", prime), []
        for bound, stride in zip(self.bounds.max(axis=0).tolist(), self.strides.tolist(), strict=False):
            distinct: dict[int, int] = {}
            while len(distinct) <= max(0, bound) // stride:
                node = source.getrandbits(80) % prime
                distinct.setdefault(pow(node, stride, prime), node)
            nodes.append(np.array(list(distinct.values()), np.int64))
        return nodes

    def bases(self, nodes: Sequence[Residues], prime: int) -> list[Basis | None]:
        powers = [multiply(x, x, prime) if k == 2 else x for x, k in zip(nodes, self.strides, strict=True)]
        return [newton_basis(x, prime) if len(x) > 1 else None for x in powers]

    def exponents(self, heads: NDArray[np.int16]) -> NDArray[np.int32]:
        """[run, variable] of each run's first term."""
        return np.asarray(np.pad(heads, ((0, 0), (0, 1))) * self.strides.astype(np.int32))

    def _degrees(self, heads: NDArray[np.int16], which: Any = slice(None)) -> NDArray[np.int16]:
        """[run, subset], in the leading variables that `heads` has."""
        steps = (self.subsets[which] * self.strides).astype(np.int16)
        degrees = np.zeros((len(heads), len(steps)), np.int16)
        for column, step in zip(heads.T, steps.T, strict=False):
            degrees += np.outer(np.arange(column.max(initial=0) + 1, dtype=np.int16), step).take(
                column, axis=0
            )
        return degrees


@dataclass(frozen=True, eq=False)
class Homogeneity:
    """Every term of output i has sum(weights * exponents) = degrees[i], and weights[unit] is 1.

    So `unit` can be 1 on the grid. Without a unit, the rest means nothing.
    """

    unit: int | None
    weights: NDArray[np.int64]
    degrees: NDArray[np.int64]

    def restored(self, outputs: Any, exponents: NDArray[Any]) -> NDArray[Any]:
        """With the unit's exponents, for terms of these outputs."""
        if self.unit is not None:
            missing = self.degrees[outputs] - exponents @ self.weights
            if missing.min(initial=0) < 0:
                raise ReductionError("a numerator is not homogeneous, though its values were")
            exponents = exponents.astype(np.int32)
            exponents[:, self.unit] = missing
        return narrowed(exponents)


def positions(lengths: NDArray[Any]) -> Residues:
    """0..length-1 for each length, joined."""
    ends = np.cumsum(lengths, dtype=np.int64)
    return np.asarray(np.arange(ends[-1] if len(ends) else 0) - np.repeat(ends - lengths, lengths))


def head_points(heads: NDArray[Any], nodes: Sequence[Residues]) -> Residues:
    """The first point of each run."""
    columns = [x[column] for x, column in zip(nodes, heads.T, strict=False)]
    return np.column_stack([*columns, np.full(len(heads), nodes[-1][0])])


def homogeneous_degrees(
    box: BlackBox, weights: Residues, prime: int, source: random.Random
) -> Residues | None:
    """k[i] with f_i(z^weights x) = z^k[i] f_i(x), or None if some output has none."""
    point, z = random_residues(source, prime, box.variables), source.getrandbits(40) + 2
    scaled = multiply(point, [pow(z, weight, prime) for weight in weights.tolist()], prime)
    before, after = probe(box, np.stack([point, scaled]), prime)
    ratios = np.where(before == after, 1, multiply(after, invert(before, prime), prime)).tolist()
    wanted, table, up, down, inverse = set(ratios), {}, 1, 1, pow(z, -1, prime)
    for k in range(MAX_DEGREE * min(16, int(np.abs(weights).max()))):
        table[up], table[down] = k, -k
        wanted -= {up, down}
        if not wanted:
            return np.array([table[ratio] for ratio in ratios])
        up, down = up * z % prime, down * inverse % prime
    return None


def units(weights: Residues, variables: Sequence[int]) -> tuple[Residues, list[int]]:
    """The weights of these variables made coprime, and those of them that then have weight 1."""
    reduced = np.zeros_like(weights)
    reduced[list(variables)] = weights[list(variables)]
    reduced //= math.gcd(*reduced.tolist()) or 1
    return reduced, [v for v in variables if reduced[v] == 1]


def measure_degrees(
    box: BlackBox, subsets: NDArray[np.bool_], degree: int, primes: Sequence[int], source: random.Random
) -> NDArray[np.int16]:
    """[lowest or highest, output, subset], for polynomials of at most this total degree."""
    size, found = degree + 2, []
    step = max(1, VALUES_AT_ONCE // 4 // (size * box.outputs))
    for prime in primes:
        points, columns = random_residues(source, prime, *subsets.shape), []
        for start in range(0, len(subsets), step):
            own, moved = points[start : start + step], subsets[start : start + step]
            values = probe(box, line_points(own * ~moved, own * moved, size, prime), prime)
            columns += [line_degrees(line, prime) for line in values.reshape(-1, size, box.outputs)]
        found.append(np.stack(columns, axis=2))
    lowest, highest = np.min(found, axis=0)[0], np.max(found, axis=0)[1]
    if highest.max() > degree:
        raise Unlucky("the denominators that were found do not clear the outputs")
    return np.array([lowest * (highest >= 0), highest])


def measure_support(
    box: BlackBox,
    degree: int,
    weights: Residues,
    first_fraction: int | None,
    primes: Sequence[int],
    source: random.Random,
) -> tuple[Support, NDArray[np.int16], Homogeneity]:
    """For polynomials of at most this total degree. The array has the lowest degrees in the same subsets.

    Partial fractions take many probes a point. So they choose the variable that is set to 1, and beside them
    no subset holds the last variable, whose degree is nearly the same in all runs.
    """
    singles = np.eye(box.variables, dtype=bool)
    bounds = measure_degrees(box, singles, degree, primes, source)[1]
    active = np.flatnonzero(bounds.max(axis=0) > 0).tolist()
    even = bounds.max(axis=0) > 0
    for prime in primes:
        point = random_residues(source, prime, box.variables)
        values = probe(box, np.vstack([np.where(singles, prime - point, point), point]), prime)
        even &= (values[:-1] == values[-1]).all(axis=1)
    strides = np.where(even, 2, 1)

    weights, candidates = units(weights, active)
    degrees = homogeneous_degrees(box, weights, primes[0], source) if candidates else None
    scaling = Homogeneity(None, weights, np.zeros(box.outputs, np.int64))
    if degrees is not None:
        # Fixing the variable of highest degree leaves the smallest grid; the last one makes the runs.
        reach = (bounds[first_fraction:].clip(0) // strides + 1).astype(object)
        importance = reach.prod(axis=1) @ reach
        unit = max(candidates, key=lambda v: (v != box.variables - 1, importance[v]))
        scaling = Homogeneity(unit, weights, degrees)
        active.remove(unit)
        bounds[:, unit] = bounds[:, unit].clip(max=0)

    known: dict[tuple[int, ...], NDArray[np.int16]] = {(v,): bounds[:, v] for v in range(box.variables)}
    # A bound that follows from two smaller ones is dropped.
    subsets, columns, floors = list(singles), list(bounds.T), list(0 * bounds.T)
    if groups := _groups([v for v in active if first_fraction is None or v < box.variables - 1]):
        masks = np.array([[v in group for v in range(box.variables)] for group in groups], bool)
        measured = measure_degrees(box, masks, degree, primes, source).transpose(2, 0, 1)
        for group, mask, (floor, column) in zip(groups, masks, measured, strict=True):
            known[group] = column
            splits = [(known.get(tuple(u for u in group if u != v)), known[v,]) for v in group]
            follows = any(rest is not None and (rest + one <= column).all() for rest, one in splits)
            if not follows or (floor.any() and not mask[-1]):
                subsets.append(mask)
                columns.append(column)
                floors.append(floor)
    support = Support(np.array(subsets, np.int8), np.column_stack(columns), strides)
    return support, np.column_stack(floors), scaling


def _groups(variables: Sequence[int]) -> list[tuple[int, ...]]:
    """The subsets whose degrees are measured: all of them, while they are few."""
    count = len(variables)
    sizes = range(2, count + 1) if count <= 7 else (2, count - 1, count) if count <= 16 else (count,)
    return [group for size in sizes for group in itertools.combinations(variables, size)]
