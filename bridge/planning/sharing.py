"""A long descent, shared out. Sectors with equally many lines do not depend on each other.

It begins in one step, which tells from its own effort whether the rest is worth sharing.
"""

from dataclasses import dataclass
from itertools import groupby
from math import ceil
from statistics import fmean

from ibpbridge.family.job import Sector
from ibpbridge.intersection.interface import Engine
from ibpbridge.planning.descent import Descent
from ibpbridge.planning.methods import sector_seconds

SAMPLE, WORTH_SHARING, SHARE = 0.3, 1.5, 0.4  # seconds
_MOST_SHARES = 16  # of one wave; each reads a record of every share in the wave before
_GROWTH = 2  # of the effort, towards the sectors with more numerators


@dataclass(frozen=True)
class Share:
    """Its sectors, largest first, depend on each other and on earlier waves only."""

    wave: int
    sectors: list[Sector]
    seconds: float


def begin(descent: Descent, engine: Engine | None) -> list[Share]:
    """Reduces the highest sectors, or all if that is quick, and returns the shares of the others."""
    family, method, efforts = descent.family, descent.method, descent.efforts
    for sector in descent.sectors:
        if efforts and len(efforts) * sector_seconds(family, method, fmean(efforts)) >= SAMPLE:
            each = sector_seconds(family, method, _GROWTH * fmean(efforts[len(efforts) // 2 :]))
            if len(ahead := descent.ahead()) * each > WORTH_SHARING:
                return _shares(ahead, each)
        descent.reduce(sector, engine)
    return []


def _shares(sectors: list[Sector], each: float) -> list[Share]:
    """Of sectors that take so many seconds `each`. Small levels that follow each other are one share."""
    waves: list[list[list[Sector]]] = []
    for _, members in groupby(sectors, int.bit_count):
        level = list(members)
        count = min(len(level), _MOST_SHARES, 2 * ceil(len(level) * each / SHARE / 2))
        if len(level) * each > SHARE and count > 1:
            waves.append([level[first::count] for first in range(count)])
        elif waves and len(waves[-1]) == 1:
            waves[-1][0] += level
        else:
            waves.append([level])
    return [Share(number, own, len(own) * each) for number, wave in enumerate(waves) for own in wave]
