"""Partial fractions in one variable x, as a black box.

A function is the sum of a[f, e, i] x^i / f^e over its poles f, with i below the degree of f in x, and of
a polynomial in x. Each a has few of the function's poles, and so a far lower degree. At one value of the
other variables, the a follow from a probe for each power of x in the numerator (arXiv:2102.02516).
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.black_box import BlackBox
from ibpbridge.algebra.modular import seeded
from ibpbridge.interpolation.boxes import VALUES_AT_ONCE, Joined, Numerators, scaled
from ibpbridge.interpolation.factors import Factors
from ibpbridge.interpolation.kernels import Matrix, Residues, solve_systems
from ibpbridge.interpolation.newton import line_coefficients
from ibpbridge.interpolation.sparse import powers
from ibpbridge.interpolation.terms import Terms, changes
from ibpbridge.trace.program import Trace

_PASSED_VALUE = 40  # multiplications of a trace that take as long as all that is done to one output at a node


@dataclass(frozen=True, eq=False)
class Splitting:
    """The `short` outputs stay whole, and the `long` ones are taken apart in the `variable`.

    Long output k has the fractions `present[k]`, each of which is 1 over a row of `fractions`. Times its
    `multipliers` it is a polynomial in the variable, with `nodes[k]` coefficients.
    """

    variable: int
    short: Residues
    long: Residues
    nodes: Residues
    present: NDArray[np.bool_]
    fractions: Factors
    multipliers: Trace
    divisors: Trace  # their inverses
    basis: Trace  # the fractions

    @staticmethod
    def of(variable: int, short: Residues, long: Residues, factors: Factors, degrees: Residues) -> Splitting:
        """The numerator of long output k, over row k of `factors`, has `degrees[k]` in the variable."""
        highest = np.array([terms.exponents.max(axis=0) for terms in factors.polynomials], np.int64)
        kept, variables = np.flatnonzero(highest[:, variable] * factors.powers.any(axis=0)), highest.shape[1]
        own = Factors(tuple(factors.polynomials[f] for f in kept), factors.powers[:, kept])
        sizes, x = highest[kept, variable], np.eye(variables, dtype=np.uint8)[variable]
        excess, rows, present = degrees - own.powers @ sizes, [], []
        for f, size in enumerate(sizes.tolist()):
            for power, i in itertools.product(range(1, own.powers[:, f].max() + 1), range(size)):
                rows.append([*(power * (k == f) for k in range(len(sizes))), -i])
                present.append(own.powers[:, f] >= power)
        for i in range(excess.max() + 1):
            rows.append([0] * len(sizes) + [-i])
            present.append(excess >= i)
        fractions = Factors((*own.polynomials, Terms(x[None], np.ones((1, 1), np.int64))), np.array(rows))
        traces = (each.products(variables, "fractions") for each in (own, own.inverse, fractions.inverse))
        return Splitting(variable, short, long, degrees + 1, np.column_stack(present), fractions, *traces)

    @property
    def probes(self) -> Residues:
        """For each of the `parts`, how many one point takes."""
        return np.append(np.ones(len(self.short), np.int64), self.nodes.repeat(self.present.sum(axis=1)))

    def parts(self, box: BlackBox) -> BlackBox:
        """The short outputs, and then the fractions of each long one in turn."""
        apart = _Fractions(box.select(self.long), self, *np.nonzero(self.present))
        return Joined.of([box.select(self.short), apart])


@dataclass(frozen=True, eq=False)
class _Fractions:
    """Output i is the coefficient of fraction `columns[i]` in output `owners[i]` of `long`."""

    long: BlackBox
    splitting: Splitting
    owners: Residues
    columns: Residues

    @property
    def variables(self) -> int:
        return self.long.variables

    @property
    def outputs(self) -> int:
        return len(self.owners)

    @property
    def cost(self) -> tuple[int, int]:
        early, late = self._numerators.cost
        passed = _PASSED_VALUE * self._basis.outputs * self._numerators.outputs
        return self._nodes * early, self._nodes * late + passed

    def select(self, outputs: Residues) -> _Fractions:
        return replace(self, owners=self.owners[outputs], columns=self.columns[outputs])

    @cached_property
    def _used(self) -> tuple[Residues, Residues]:
        """The long outputs that are probed, and all their fractions."""
        owners = np.unique(self.owners)
        return owners, np.flatnonzero(self.splitting.present[owners].any(axis=0))

    @cached_property
    def _nodes(self) -> int:
        return int(self.splitting.nodes[self._used[0]].max())

    @cached_property
    def _numerators(self) -> Numerators:
        return Numerators(self.long, self.splitting.multipliers).select(self._used[0])

    @cached_property
    def _divisors(self) -> Trace:
        return self.splitting.divisors.select(self._used[0])

    @cached_property
    def _basis(self) -> Trace:
        return self.splitting.basis.select(self._used[1])

    def evaluate(self, points: Residues, prime: int) -> Residues:
        step = max(1, VALUES_AT_ONCE // (self._basis.outputs * max(self._basis.outputs, len(self._used[0]))))
        return np.vstack([self._solved(points[k : k + step], prime) for k in range(0, len(points), step)])

    def _solved(self, points: Residues, prime: int) -> Residues:
        """All outputs share one linear system. Its nodes beyond those of the numerators are not probed."""
        (owners, columns), width, x = self._used, self._basis.outputs, self.splitting.variable
        spread = np.tile(points, (width, 1, 1))
        first = seeded("fractions", prime).getrandbits(80) % (prime - width)
        spread[:, :, x] = first + np.arange(width)[:, None]
        flat = spread.reshape(-1, self.variables)
        values = self._numerators.evaluate(flat[: self._nodes * len(points)], prime)
        failed = (values[:, 0] < 0).reshape(self._nodes, -1).any(axis=0)
        values = _extrapolation(self._nodes, width, prime).times(values.clip(0).reshape(self._nodes, -1))
        values = scaled(values.reshape(len(flat), -1), self._divisors.evaluate(flat, prime), prime)
        failed |= (values[:, 0] < 0).reshape(width, -1).any(axis=0)

        exponents = np.vstack([terms.exponents for terms in self.splitting.fractions.polynomials])
        starts = np.flatnonzero(changes(spread[0][:, exponents.any(axis=0)]))
        matrices = self._basis.evaluate(spread[:, starts].reshape(-1, self.variables), prime).clip(0)
        matrices = np.ascontiguousarray(matrices.reshape(width, -1, width).swapaxes(0, 1))
        values, edges = values.clip(0).reshape(width, -1), np.append(starts, len(points))
        failed |= ~solve_systems(matrices, values, edges * len(owners), prime).repeat(np.diff(edges))
        places = np.searchsorted(columns, self.columns), np.searchsorted(owners, self.owners)
        found: Residues = values.reshape(width, len(points), -1).swapaxes(0, 1)[:, places[0], places[1]]
        found[failed] = -1
        return np.ascontiguousarray(found)


@lru_cache(maxsize=64)
def _extrapolation(known: int, wanted: int, prime: int) -> Matrix:
    """From a polynomial's values at 1..known to those at 1..wanted."""
    monomials = Matrix(powers(np.arange(1, wanted + 1), known, prime).T, prime)
    return Matrix(monomials.times(line_coefficients(np.eye(known, dtype=np.int64), prime)), prime)
