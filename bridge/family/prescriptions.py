"""Notes on symmetries that hold only for some directions of energy flow, or some signs of i0."""

from collections.abc import Sequence
from functools import cache
from itertools import product

from ibpbridge.family.energy_flow import flows_of
from ibpbridge.family.family import Family
from ibpbridge.family.job import Sector, has_square
from ibpbridge.family.sectors import lines_of, sector_of, sector_text
from ibpbridge.family.symmetries import Ordering, Relation, canonical_orderings, image

# The permutations that give one relation: an ordering of its first sector, and those of its second.
_Origin = tuple[Ordering, tuple[Ordering, ...]]


def prescription_notes(family: Family, relations: Sequence[Relation]) -> list[str]:
    """What these symmetry relations assume and the job does not state."""
    job = family.job
    stated = dict(job.i0)
    # A cut line is a delta function, and has no i0.
    linear = {k for k in lines_of(~job.cut & (1 << family.size) - 1) if not has_square(job, k)}
    unsigned = {k for k in linear - stated.keys() if any(top >> k & 1 for top in job.top_sectors)}
    if not relations or not (unsigned or job.cut):
        return []
    origins, notes = _origins(family, relations), []
    if lines := _moved(origins, unsigned):
        notes.append(
            f"a symmetry in use takes +i0 for the linear line(s) {sector_text(lines)}, as they are written; "
            "state the signs with the job's key `i0`, or use --no-symmetries"
        )
    if job.cut and (lines := _undirected(family, origins)):
        notes.append(
            "a symmetry in use holds only for some directions of energy flow through the cut line(s) "
            f"{sector_text(lines)}; if they have one, state it with the job's key `energy_flow`, "
            "or use --no-symmetries"
        )
    return notes


def _origins(family: Family, relations: Sequence[Relation]) -> set[_Origin]:
    orderings = cache(lambda sector: canonical_orderings(family, sector)[1])
    found = set()
    for relation in relations:
        first, _, second = relation
        source, targets = orderings(sector_of(first))[0], orderings(sector_of(second))
        found.add((source, tuple(t for t in targets if image(family, first, source, t) == relation)))
    return found


def _moved(origins: set[_Origin], lines: set[int]) -> Sector:
    """Those that some relation must move. A line that stays in its place may have either sign of i0."""
    moved: set[int] = set()
    for source, targets in origins:
        changes = [
            lines & {k for old, new in zip(source, target, strict=True) if old != new for k in (old, new)}
            for target in targets
        ]
        moved |= min(changes, key=len, default=set())
    return sum(1 << k for k in moved)


def _undirected(family: Family, origins: set[_Origin]) -> Sector:
    """The cut lines with no stated flow, if some choice of their flows breaks a relation."""
    flows = flows_of(family)
    lines = [k for k in flows.momenta if k not in flows.stated]
    for signs in product((1, -1), repeat=len(lines)) if lines else ():
        directions = flows.stated | dict(zip(lines, signs, strict=True))
        for source, targets in origins:
            key = flows.key(source, directions)
            if all(flows.key(target, directions) != key for target in targets):
                return sum(1 << k for k in lines)
    return 0
