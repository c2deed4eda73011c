"""The integrals in the ranges of a Kira jobs file."""

from collections.abc import Iterator, Sequence
from math import comb

from ibpbridge.family.family import Family
from ibpbridge.family.job import Integral, Job, Sector
from ibpbridge.family.sectors import by_size, contains, integrals_in, most_dots, shells_in
from ibpbridge.formats.job.integrals import MAX_TARGETS, IndexRules
from ibpbridge.formats.kira.jobs import Range


def _count(variables: int, degree: int) -> int:
    """Of the monomials of exactly this degree."""
    return comb(variables + degree - 1, degree) if variables else int(not degree)


def _require_few(count: int, bounds: Range) -> None:
    if count > MAX_TARGETS:
        bounds.node.fail(
            f"at least {count} integrals are asked for, more than the limit of {MAX_TARGETS}; lower r, s or d"
        )


def _subsectors(top: Sector) -> Iterator[Sector]:
    """All but the empty one."""
    sector = top
    while sector:
        yield sector
        sector = sector - 1 & top


def _most_dots(
    bounds: Range, index_rules: IndexRules, job: Job, nonzero: Sequence[Sector]
) -> dict[Sector, int]:
    most: dict[Sector, int] = {}
    for top in [index_rules.sector(node) for node in bounds.sectors] or job.top_sectors:
        lines = top.bit_count()
        positive = lines + (bounds.dots or 0) if bounds.positive is None else bounds.positive
        if positive < lines:
            bounds.node.fail(f"r = {positive} is less than the {lines} lines of sector {top}")
        if bounds.exported:
            _require_few(2**lines - 1, bounds)
        for sector in by_size(_subsectors(top)) if bounds.exported else nonzero:
            if contains(top, sector):
                most[sector] = max(most_dots(sector.bit_count(), positive, bounds.dots), most.get(sector, 0))
    return most


def integrals_in_ranges(ranges: Sequence[Range], index_rules: IndexRules, job: Job) -> list[Integral]:
    """Each once. They are counted before any is listed, so that too many are refused at once."""
    nonzero = () if all(bounds.exported for bounds in ranges) else Family(job).sectors
    shells: dict[tuple[Sector, int, int], None] = {}  # (sector, dots, rank), in the order of the table
    count = 0
    for bounds in ranges:
        for sector, most in _most_dots(bounds, index_rules, job, nonzero).items():
            lines = sector.bit_count()
            for dots, rank in shells_in(sector, index_rules.size, most, bounds.rank):
                if (sector, dots, rank) not in shells:
                    shells[sector, dots, rank] = None
                    count += _count(lines, dots) * _count(index_rules.size - lines, rank)
            _require_few(count, bounds)
    return [
        each for sector, dots, rank in shells for each in integrals_in(sector, index_rules.size, dots, rank)
    ]
