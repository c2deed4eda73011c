"""Symmetries as permutations of the lines that leave U + F unchanged, by Pak's ordering.

No change of momenta is sought, so continuous symmetries do no harm, and those that permute external momenta
or have no such form are found too. They relate integrals without numerators; IBP identities carry them to the
rest.

The normal forms of the lines all have +i0, but for squares that the job gives the other sign; those go to
their like. Stated flows of energy must be kept as well: see `energy_flow`.
"""

import hashlib
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from ibpbridge.family.energy_flow import flows_of
from ibpbridge.family.family import Family
from ibpbridge.family.job import Integral, Sector
from ibpbridge.family.sectors import integrals_in, lines_of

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
    terms, lines, base = family.graph_terms.of(sector), lines_of(sector), family.loops + 2
    present, codes = np.unique(terms.coefficients, return_inverse=True)
    powers = terms.exponents.T
    # Telling lines apart by the terms they stand in keeps the number of ties small.
    marks = {
        k: (_kind(family, k), tuple(np.bincount(codes * base + powers[k], minlength=1).tolist()))
        for k in lines
    }
    orderings, ties, stages = [Ordering()], codes[None], []
    for mark in sorted(marks.values()):
        pairs = [
            (i, k) for i, own in enumerate(orderings) for k in lines if marks[k] == mark and k not in own
        ]
        tie, line = np.array(pairs).T
        ties = ties[tie] * base + powers[line]
        ordered = np.sort(ties, axis=1).astype(">u8")  # so that bytes compare as numbers do
        texts = [row.tobytes() for row in ordered]
        stages.append(best := max(texts))
        kept = [at for at, text in enumerate(texts) if text == best]
        orderings = [(*orderings[pairs[at][0]], pairs[at][1]) for at in kept]
        ties = np.searchsorted(ordered[kept[0]].astype(np.int64), ties[kept])
    coefficients = tuple(terms.texts[at] for at in present)
    return (coefficients, tuple(sorted(marks.values())), hashlib.sha256(b"".join(stages)).digest()), orderings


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
    """The sector's integrals with no numerator and up to so many dots."""
    return [integral for count in range(dots + 1) for integral in integrals_in(sector, size, count, 0)]
