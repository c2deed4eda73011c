"""Kira's orders of integrals, which its option `integral_ordering` numbers from 1 to 8."""

from ibpbridge.family.job import Integral
from ibpbridge.family.sectors import dots_of, rank_of, sector_of


def kira_weight(integral: Integral, ordering: int) -> tuple[int, ...]:
    """Sorts the integrals of one family, simplest first.

    Sectors go by their number; from ordering 5 on, by their count of lines first. Within a sector, 1 and 5
    avoid dots, 2 and 6 avoid numerators, 3 and 7 take the fewest of both and then avoid dots, and 4 and 8
    then avoid numerators. Numerators to the left and dots to the right are simpler.
    """
    sector, dots, rank = sector_of(integral), dots_of(integral), rank_of(integral)
    shell = [(dots, rank), (rank, dots), (dots + rank, dots), (dots + rank, rank)][(ordering - 1) % 4]
    numerators, lines = [n for n in integral if n <= 0], [n for n in integral if n > 0]
    return (sector.bit_count() * (ordering > 4), sector, *shell, *numerators, *lines)
