"""Where the numerators are probed: on the grid of their monomials, or on a geometric sequence."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.modular import random_residues, seeded
from ibpbridge.interpolation.grid import Homogeneity, Support, head_points
from ibpbridge.interpolation.kernels import Residues, multiply
from ibpbridge.interpolation.sparse import powers

_LONGEST_SEQUENCE = 2**15 - 1


@dataclass(frozen=True, eq=False)
class Grid:
    """The numerators' monomials. They are lifted in powers of the last variable less `centre`.

    With a `sequence`, the runs are probed at the powers of one point. Its first variable is the power.
    """

    support: Support
    scaling: Homogeneity
    heads: NDArray[np.int16]  # of the runs, in the order of their monomials from the highest down
    centre: int
    sequence: Support | None = None

    @cached_property
    def probed(self) -> tuple[Support, NDArray[np.int16]]:
        """What each output needs of the runs that are probed, and their heads."""
        if self.sequence is None:
            return self.support, self.heads
        return self.sequence, np.arange(self.sequence.bounds[:, 0].max() + 1, dtype=np.int16)[:, None]

    def nodes(self, prime: int) -> list[Residues]:
        """On the grid. The last variable takes the same ones on a sequence."""
        nodes = self.support.nodes(prime)
        if self.scaling.unit is not None:
            nodes[self.scaling.unit][:] = 1
        return nodes

    def origins(self, heads: NDArray[np.int16], prime: int) -> Residues:
        """The first points of some probed runs."""
        if self.sequence is None:
            return head_points(heads, self.nodes(prime))
        return powers(self.ratios(prime)[0], int(heads.max()) + 2, prime)[heads[:, 0].astype(np.int64) + 1]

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
        if counts.max() > min(len(self.heads) // 2, _LONGEST_SEQUENCE) or needed.sum() ** 2 > least_prime:
            return None
        limits = np.column_stack([counts - 1, bounds[:, subsets.shape[1] - 1]]).astype(np.int16)
        sequence = Support(np.eye(2, dtype=np.int8), limits, np.array([1, support.strides[-1]]))
        return replace(self, support=support, heads=self.heads[needed], sequence=sequence)
