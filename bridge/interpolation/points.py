"""Where the numerators are probed: on the grid of their monomials, or on a geometric sequence."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.modular import random_residues, seeded
from ibpbridge.interpolation.grid import Cells, Homogeneity, Needs, Support, head_points
from ibpbridge.interpolation.kernels import Residues, multiply
from ibpbridge.interpolation.sparse import powers

_POWERS_AT_ONCE = 64


@dataclass(frozen=True, eq=False)
class Progression(Needs):
    """Output i needs `lengths[i]` points at each of the first `counts[i]` powers. Its heads count those."""

    counts: Residues
    lengths: Residues

    def cells(self, heads: NDArray[Any], outputs: Residues) -> Iterator[Cells]:
        counts, lengths = self.counts[outputs], self.lengths[outputs]
        for start in range(0, len(heads), _POWERS_AT_ONCE):
            own = heads[start : start + _POWERS_AT_ONCE]
            some = np.flatnonzero(counts > own.min())
            runs, places = np.nonzero(own < counts[some])
            yield Cells(start + runs, some[places], lengths[some[places]])


@dataclass(frozen=True, eq=False)
class Grid:
    """The numerators' monomials. They are lifted in powers of the last variable less `centre`.

    With a `sequence`, the runs are probed at the powers of one point.
    """

    support: Support
    scaling: Homogeneity
    heads: NDArray[np.int16]  # of the runs, in the order of their monomials from the highest down
    centre: int
    sequence: Progression | None = None

    @cached_property
    def probed(self) -> tuple[Needs, NDArray[Any]]:
        """What each output needs of the runs that are probed, and their heads."""
        if self.sequence is None:
            return self.support, self.heads
        return self.sequence, np.arange(self.sequence.counts.max())[:, None]

    def nodes(self, prime: int) -> list[Residues]:
        """On the grid. The last variable takes the same ones on a sequence."""
        nodes = self.support.nodes(prime)
        if self.scaling.unit is not None:
            nodes[self.scaling.unit][:] = 1
        return nodes

    def origins(self, heads: NDArray[Any], prime: int) -> Residues:
        """The first points of some probed runs."""
        if self.sequence is None:
            return head_points(heads, self.nodes(prime))
        return np.asarray(powers(self.ratios(prime)[0], int(heads.max()) + 2, prime)[heads[:, 0] + 1])

    def ratios(self, prime: int) -> tuple[Residues, Residues]:
        """The first point of the sequence, and the values of the runs' monomials there, which all differ."""
        exponents = self.support.exponents(self.heads)
        for attempt in itertools.count():
            point = random_residues(seeded("sequence", prime, attempt), prime, exponents.shape[1])
            if self.scaling.unit is not None:
                point[self.scaling.unit] = 1
            table, values = powers(point, int(exponents.max()) + 1, prime), np.ones(len(exponents), np.int64)
            for column, own in zip(exponents.T, table.T, strict=True):
                values = multiply(values, own[column], prime)
            if np.diff(np.sort(values)).all():
                break
        return point, values

    def sparse(self, floors: NDArray[np.int16], least_prime: int) -> Grid | None:
        """On a sequence, if that takes far fewer runs. `floors` bound the degrees from below."""
        subsets, bounds = self.support.subsets, self.support.bounds
        heads_only = subsets[:, -1] == 0
        upper = heads_only | (subsets.sum(axis=1) == 1)
        if not (lower := heads_only & floors.any(axis=0)).any():
            return None
        both = np.vstack([subsets[upper], -subsets[lower]]), np.hstack([bounds[:, upper], -floors[:, lower]])
        support = Support(*both, self.support.strides)
        needed, counts = np.zeros(len(self.heads), bool), np.zeros(len(bounds), np.int64)
        for cells in support.cells(self.heads, np.arange(len(bounds))):
            needed[cells.runs] = True
            np.add.at(counts, cells.owners, 1)
        if counts.max() > len(self.heads) * 2 // 3 or needed.sum() ** 2 > least_prime:
            return None
        sequence = Progression(
            counts, bounds[:, subsets.shape[1] - 1].astype(np.int64) // support.strides[-1] + 1
        )
        return replace(self, support=support, heads=self.heads[needed], sequence=sequence)
