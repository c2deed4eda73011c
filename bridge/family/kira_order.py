"""Kira's orders of integrals, which its option `integral_ordering` numbers from 1 to 8."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ibpbridge.algebra.elimination import Integers
from ibpbridge.family.job import Integral


def kira_order(groups: ArrayLike, integrals: Sequence[Integral] | Integers, ordering: int) -> Integers:
    """The permutation that sorts by the number of the group, such as a family, and then simplest first.

    Sectors go by their number; from ordering 5 on, by their count of lines first. Within a sector, 1 and 5
    avoid dots, 2 and 6 avoid numerators, 3 and 7 take the fewest of both and then avoid dots, and 4 and 8
    then avoid numerators. Numerators to the left and dots to the right are simpler.
    """
    if not isinstance(integrals, np.ndarray):
        zeros = (0,) * max(map(len, integrals), default=0)
        integrals = np.array([each + zeros[len(each) :] for each in integrals], np.int64, ndmin=2)[
            : len(integrals)
        ]
    lines, numerators, present = np.maximum(integrals.T, 0), np.minimum(integrals.T, 0), integrals.T > 0
    dots, rank = (lines - present).sum(axis=0), -numerators.sum(axis=0)
    shell = [(dots, rank), (rank, dots), (dots + rank, dots), (dots + rank, rank)][(ordering - 1) % 4]
    keys = [
        np.asarray(groups),
        present.sum(axis=0) * (ordering > 4),
        *present[::-1],
        *shell,
        *numerators,
        *lines,
    ]
    return np.lexsort(keys[::-1])
