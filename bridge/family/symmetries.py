"""Symmetries as permutations of the lines that leave U + F unchanged, by Pak's ordering.

No change of momenta is sought, so continuous symmetries do no harm, and those that permute external momenta
or have no such form are found too. They relate integrals without numerators; IBP identities carry them to the
rest.

The normal forms of the lines all have +i0, but for squares that the job gives the other sign; those go to
their like. Stated flows of energy must be kept as well: see `energy_flow`.
"""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import TypeAlias

from ibpbridge.family.energy_flow import flows_of
from ibpbridge.family.family import Family
from ibpbridge.family.job import Integral, Sector
from ibpbridge.family.sectors import contains, integrals_in, lines_of

Ordering: TypeAlias = tuple[int, ...]  # of a sector's lines
Relation: TypeAlias = tuple[Integral, Fraction, Integral]  # first = factor * second


def canonical_orderings(family: Family, sector: Sector) -> tuple[object, list[Ordering]]:
    """A key that equivalent sectors share, and every ordering of the lines that gives it."""
    key, orderings = _pak_orderings(family, sector)
    if not any(family.job.cut >> k & 1 for k, _ in family.job.energy_flow):
        return key, orderings
    flows = flows_of(family)
    keys = {ordering: flows.key(ordering, flows.stated) for ordering in orderings}
    least = min(keys.values())
    return (key, least), [ordering for ordering in orderings if keys[ordering] == least]


def _kind(family: Family, line: int) -> tuple[bool, bool, bool]:
    """What a line shares with its images: being cut, having a stated flow, and -i0 in its normal form."""
    job = family.job
    cut = bool(job.cut >> line & 1)
    conjugate = dict(job.i0).get(line, 0) * family.line_scales[line] < 0
    return cut, cut and line in dict(job.energy_flow), conjugate


def _pak_orderings(family: Family, sector: Sector) -> tuple[object, list[Ordering]]:
    terms = [(powers, key) for used, powers, key in family.graph_terms if contains(sector, used)]
    coefficients = sorted({key for _, key in terms})
    lines, base = lines_of(sector), family.loops + 2
    # Telling lines apart by the terms they stand in keeps the number of ties small.
    marks = {
        k: (_kind(family, k), tuple(sorted((key, powers[k]) for powers, key in terms if powers[k])))
        for k in lines
    }
    best: list[int] = []
    ties: list[tuple[Ordering, list[int]]] = [((), [coefficients.index(key) for _, key in terms])]
    for mark in sorted(marks.values()):
        extended = [
            (
                (*ordering, k),
                [code * base + powers[k] for code, (powers, _) in zip(codes, terms, strict=True)],
            )
            for ordering, codes in ties
            for k in lines
            if marks[k] == mark and k not in ordering
        ]
        best = max(sorted(codes) for _, codes in extended)
        ties = [(ordering, codes) for ordering, codes in extended if sorted(codes) == best]
    return (tuple(coefficients), tuple(sorted(marks.values())), tuple(best)), [
        ordering for ordering, _ in ties
    ]


def equivalent_sectors(family: Family, sectors: Iterable[Sector]) -> list[dict[Sector, list[Ordering]]]:
    """The classes, each in the order given."""
    classes: dict[object, dict[Sector, list[Ordering]]] = {}
    for sector in sectors:
        key, orderings = canonical_orderings(family, sector)
        classes.setdefault(key, {})[sector] = orderings
    return list(classes.values())


def image(family: Family, integral: Integral, source: Ordering, target: Ordering) -> Relation:
    """The integral with the index of line source[i] moved to line target[i]."""
    indices, factor = [0] * family.size, Fraction(1)
    for old, new in zip(source, target, strict=True):
        indices[new] = integral[old]
        factor *= (family.line_scales[new] / family.line_scales[old]) ** integral[old]
    return integral, factor, tuple(indices)


def self_relations(
    family: Family, integrals: Iterable[Integral], orderings: list[Ordering]
) -> Iterator[Relation]:
    """Within one sector: each orbit's later members in terms of its first."""
    seen = set()
    for integral in integrals:
        if integral not in seen:
            seen.add(integral)
            for ordering in orderings[1:]:
                _, factor, other = image(family, integral, orderings[0], ordering)
                if other not in seen:
                    seen.add(other)
                    yield other, 1 / factor, integral


def dotted_integrals(sector: Sector, size: int, dots: int) -> list[Integral]:
    return [integral for count in range(dots + 1) for integral in integrals_in(sector, size, count, 0)]
