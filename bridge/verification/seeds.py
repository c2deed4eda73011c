"""Seeds for Laporta's method, from narrow to wide."""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cache
from math import comb
from typing import TypeAlias

import numpy as np

from ibpbridge.family.family import Family
from ibpbridge.family.job import Integral, Sector
from ibpbridge.family.sectors import dots_of, monomials, rank_of, sector_of
from ibpbridge.verification.kernels import Indices, Integers

Shell: TypeAlias = tuple[Sector, int, int]  # with its dots and its rank


@dataclass(frozen=True)
class Width:
    """Below a wanted integral the rank falls by one with each missing line, which keeps the system small."""

    slack: int  # lines that may go before the rank starts to fall
    floor: int  # the rank that every sector gets
    dots: int = 0  # more than the wanted integral has; an identity reaches one dot beyond its seed
    rank: int = 0  # more than the wanted integral has
    everywhere: bool = False  # also the sectors above the wanted ones, which may relate their subsectors


WIDTHS = (
    Width(slack=0, floor=1, dots=-1),
    Width(slack=0, floor=1),
    Width(slack=1, floor=1),
    Width(slack=1, floor=2),
    Width(slack=1, floor=1, dots=1),
    Width(slack=1, floor=2, everywhere=True),
    Width(slack=2, floor=2, dots=1, rank=1, everywhere=True),
    Width(slack=4, floor=3, dots=2, rank=1, everywhere=True),
    Width(slack=8, floor=4, dots=3, rank=2, everywhere=True),
)


def shell_of(integral: Integral) -> Shell:
    """The integral's sector, dots and rank."""
    return sector_of(integral), dots_of(integral), rank_of(integral)


@cache
def _spreads(places: int, least: int, most: int) -> Indices:
    """Every way to put between `least` and `most` units on the places."""
    ways = [way for total in range(least, most + 1) for way in monomials(places, total)]
    return np.array(ways, np.int16).reshape(len(ways), places)


class Seeds:
    """`ranks[i, dots]` is the highest rank of the seeds in `sectors[i]` with these many dots, or -1."""

    def __init__(self, family: Family, sectors: Sequence[Sector], width: Width) -> None:
        self.family, self.sectors, self.width = family, sectors, width
        self._places = {sector: i for i, sector in enumerate(sectors)}
        self._masks = np.array(sectors, np.int64)
        self._lines = np.array([sector.bit_count() for sector in sectors], np.int64)
        self.ranks: Integers = np.full((len(sectors), 1), -1)
        if width.everywhere:
            for top in family.job.top_sectors:
                self._widen((top, 0, 0))

    def reach(self, shells: Iterable[Shell]) -> "Seeds":
        """Widens the seeds for integrals of these shells."""
        for shell in sorted(shells, key=lambda shell: (shell[0].bit_count(), *shell[1:]), reverse=True):
            if not self.covers(shell):
                self._widen(shell)
        return self

    def patched(self, shells: Iterable[Shell]) -> "Seeds":
        """These seeds, and in each shell's own sector those with a dot more."""
        wider = copy(self)
        wider.ranks = np.pad(self.ranks, ((0, 0), (0, 2)), constant_values=-1)
        for sector, dots, rank in shells:
            layers = wider.ranks[self._places[sector], : dots + 2]
            layers[:] = np.maximum(layers, max(rank, 1))
        return wider

    def covers(self, shell: Shell) -> bool:
        sector, dots, rank = shell
        if sector not in self._places:
            return True
        dots, rank = max(0, dots + self.width.dots), rank + self.width.rank
        if dots >= self.ranks.shape[1]:
            return False
        # With slack, the rank falls later below this sector than the seeds of a higher one let it.
        spare = self.width.slack if rank > self.width.floor else 0
        return bool(self.ranks[self._places[sector], dots] >= rank + spare)

    def _widen(self, shell: Shell) -> None:
        """`ranks` is replaced and never changed, so that a caller can go back to the old one."""
        (top, dots, rank), width = shell, self.width
        fall = np.maximum(0, top.bit_count() - self._lines - width.slack)
        reach = np.where(self._masks & ~top, -1, np.maximum(width.floor, rank + width.rank - fall))
        layers = max(0, dots + width.dots) + 1
        ranks = np.full((len(reach), max(layers, self.ranks.shape[1])), -1)
        ranks[:, : self.ranks.shape[1]] = self.ranks
        ranks[:, :layers] = np.maximum(ranks[:, :layers], reach[:, None])
        self.ranks = ranks

    @property
    def seeded(self) -> list[Sector]:
        return list(self._masks[self.ranks[:, 0] >= 0].tolist())

    @property
    def equations(self) -> int:
        family, seeds = self.family, 0
        for dots, ranks in enumerate(self.ranks.T):
            kinds, counts = np.unique((ranks * 64 + self._lines)[ranks >= 0], return_counts=True)
            for kind, count in zip(kinds.tolist(), counts.tolist(), strict=True):
                rank, lines = divmod(kind, 64)
                seeds += count * comb(lines + dots - 1, dots) * comb(family.size - lines + rank, rank)
        return seeds * (family.loops * family.momenta + comb(family.momenta - family.loops, 2))

    def array(self) -> Indices:
        size = self.family.size
        blocks = [np.zeros((0, size), np.int16)]
        for i, dots in np.argwhere(self.ranks >= 0).tolist():
            lines, count = self._masks[i] >> np.arange(size) & 1 > 0, int(self._lines[i])
            raised, lowered = _spreads(count, dots, dots), _spreads(size - count, 0, int(self.ranks[i, dots]))
            block = np.empty((len(raised), len(lowered), size), np.int16)
            block[:, :, lines], block[:, :, ~lines] = raised[:, None] + 1, -lowered
            blocks.append(block.reshape(-1, size))
        return np.concatenate(blocks)
