"""Sectors, and the order of integrals."""

from collections.abc import Iterable, Iterator
from functools import cache
from itertools import combinations_with_replacement, product

from ibpbridge.family.job import Integral, Sector


def sector_of(integral: Integral) -> Sector:
    """Bit k is set if index k is positive."""
    return sum(1 << k for k, index in enumerate(integral) if index > 0)


def lines_of(sector: Sector) -> list[int]:
    """The positions of the sector's lines, counted from 0."""
    return [k for k in range(sector.bit_length()) if sector >> k & 1]


def contains(sector: Sector, other: Sector) -> bool:
    """Whether `sector` has every line of `other`."""
    return sector & other == other


def corner(sector: Sector, size: int) -> Integral:
    """The sector's integral with no dots and no numerators."""
    return tuple(sector >> k & 1 for k in range(size))


def rank_of(integral: Integral) -> int:
    """The total power of the numerators."""
    return -sum(index for index in integral if index < 0)


def dots_of(integral: Integral) -> int:
    """The total power of the lines beyond their first."""
    return sum(index - 1 for index in integral if index > 1)


def complexity(integral: Integral) -> tuple[int, int, int, int, tuple[int, ...]]:
    """Laporta's order, simplest first. Numerators are preferred to dots."""
    sector = sector_of(integral)
    tail = tuple(abs(index) for index in reversed(integral))
    return sector.bit_count(), sector, dots_of(integral), rank_of(integral), tail


def by_size(sectors: Iterable[Sector]) -> list[Sector]:
    """Sorted, with the fewest lines first."""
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
    """The lines as users count them, from 1."""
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


def shells_in(sector: Sector, size: int, dots: int, rank: int) -> Iterator[tuple[int, int]]:
    """The (dots, rank) of the sector's integrals up to these bounds, in the order of a table."""
    return product(range(dots + 1), range(rank + 1 if sector.bit_count() < size else 1))


def most_dots(lines: int, positive: int | None, dots: int | None) -> int:
    """What bounds on the sum of the positive indices and on the dots leave; one must be given."""
    return min(bound for bound in (dots, None if positive is None else positive - lines) if bound is not None)
