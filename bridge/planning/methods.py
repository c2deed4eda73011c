"""Whether module intersection on spanning cuts pays for a job.

Its systems are two to five times cheaper to replay than those of the ordinary identities, but take longer to
find. So it pays where there are many probes: with many scales, and at high rank. Vectors lower no dots, so it
does not pay for targets with several.
"""

from bisect import bisect
from math import comb

import numpy as np

from ibpbridge.algebra.elimination import Integers
from ibpbridge.family.job import Sector
from ibpbridge.family.keys import shells_of
from ibpbridge.family.sectors import contains
from ibpbridge.planning.operators import NumericFamily
from ibpbridge.planning.seeding import Method
from ibpbridge.planning.survey import Survey

VECTOR_DEGREE = 3
LARGEST_MACAULAY = 6000  # unknowns; beyond them, ordinary identities are cheaper
SECTOR, EFFORT, INTERSECTED_UNKNOWN = 2e-3, 7e-8, 8e-6  # seconds
SUBSTITUTED_ENTRY = 2.5e-10  # seconds for each probe, and each unit of `Outline.cost`


def _unknowns(family: NumericFamily, cut: Sector) -> list[int]:
    """The terms that a vector on the cut can have, up to each degree."""
    variables = family.family.size - cut.bit_count()
    return [len(family.generators) * comb(variables + degree, degree) for degree in range(VECTOR_DEGREE + 1)]


def method_on(family: NumericFamily, cut: Sector) -> Method:
    """With vectors of the highest degree that is affordable."""
    return Method(cut, max(1, bisect(_unknowns(family, cut), LARGEST_MACAULAY) - 1))


def sector_seconds(family: NumericFamily, method: Method, effort: float) -> float:
    """To plan a sector with this effort, as in `Descent`. Most need no vectors of the highest degree."""
    unknowns = _unknowns(family, method.cut)[method.degree] if method.degree else 0
    return SECTOR + EFFORT * effort + INTERSECTED_UNKNOWN * unknowns / 2


def intersection_seconds(family: NumericFamily, survey: Survey, cut: Sector) -> float:
    """To plan the cut with vectors."""
    sectors = sum(contains(sector, cut) for sector in survey.sectors)
    return INTERSECTED_UNKNOWN * sectors * _unknowns(family, cut)[method_on(family, cut).degree]


def break_even(family: NumericFamily, survey: Survey, targets: Integers, scales: int) -> float | None:
    """The cost of all masters in the uncut system, above which all spanning cuts get vectors; or never.

    `scales` invariants are left once one is set to 1. Numerators have about the degree 4 rank + 4 in them
    together, and rank + 4 in d.
    """
    dots, rank = np.max([(0, 0), *shells_of(targets)], axis=0).tolist()
    probes = comb(4 * rank + 4 + scales, scales) * (rank + 4)
    planning = sum(intersection_seconds(family, survey, cut) for cut in survey.spanning_cuts)
    return 2 * planning / (SUBSTITUTED_ENTRY * probes) if dots < 2 else None
