"""Sectors, and the order of integrals."""

from collections.abc import Iterable, Iterator
from functools import cache
from itertools import combinations_with_replacement

from ibpbridge.family.job import Integral, Sector


def sector_of(integral: Integral) -> Sector:
    return sum(1 << k for k, index in enumerate(integral) if index > 0)


def lines_of(sector: Sector) -> list[int]:
    return [k for k in range(sector.bit_length()) if sector >> k & 1]


def contains(sector: Sector, other: Sector) -> bool:
    return sector & other == other


def corner(sector: Sector, size: int) -> Integral:
    return tuple(sector >> k & 1 for k in range(size))


def rank_of(integral: Integral) -> int:
    return -sum(index for index in integral if index < 0)


def dots_of(integral: Integral) -> int:
    return sum(index - 1 for index in integral if index > 1)


def complexity(integral: Integral) -> tuple[int, int, int, int, tuple[int, ...]]:
    """Laporta's order, simplest first. Numerators are preferred to dots."""
    sector = sector_of(integral)
    tail = tuple(abs(index) for index in reversed(integral))
    return sector.bit_count(), sector, dots_of(integral), rank_of(integral), tail


def by_size(sectors: Iterable[Sector]) -> list[Sector]:
    return sorted(sectors, key=lambda sector: (sector.bit_count(), sector))


def minimal(sectors: Iterable[Sector]) -> list[Sector]:
    """Those that contain no other."""
    kept: list[Sector] = []
    for sector in by_size(set(sectors)):
        if not any(contains(sector, other) for other in kept):
            kept.append(sector)
    return kept


def maximal(sectors: Iterable[Sector]) -> tuple[Sector, ...]:
    """Those that no other contains, in ascending order."""
    kept: list[Sector] = []
    for sector in reversed(by_size(set(sectors))):
        if not any(contains(other, sector) for other in kept):
            kept.append(sector)
    return tuple(sorted(kept))


def sector_text(sector: Sector) -> str:
    return ",".join(str(k + 1) for k in lines_of(sector)) or "none"


@cache
def monomials(variables: int, degree: int) -> tuple[tuple[int, ...], ...]:
    """The exponents of exactly this total degree."""
    choices = combinations_with_replacement(range(variables), degree)
    return tuple(tuple(choice.count(k) for k in range(variables)) for choice in choices)


def integrals_in(sector: Sector, size: int, dots: int, rank: int) -> Iterator[Integral]:
    """The sector's integrals with exactly these many dots and numerators."""
    lines = lines_of(sector)
    others = [k for k in range(size) if k not in lines]
    indices = [0] * size
    for raised in monomials(len(lines), dots):
        for k, power in zip(lines, raised, strict=True):
            indices[k] = 1 + power
        for lowered in monomials(len(others), rank):
            for k, power in zip(others, lowered, strict=True):
                indices[k] = -power
            yield tuple(indices)
