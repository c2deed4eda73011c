"""Sector by sector: find dlog integrals, keep an independent set, and confirm it by its equations."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import TypeAlias

from ibpbridge.errors import ReductionError
from ibpbridge.family.family import Family
from ibpbridge.family.job import Combination, Job, Sector
from ibpbridge.family.sectors import by_size, complexity, sector_of, sector_text
from ibpbridge.workflow.attempts import masters_of
from ibpbridge.workflow.dlog.ansatz import ansaetze
from ibpbridge.workflow.dlog.equations import Connection, Defects, independent_on_cut
from ibpbridge.workflow.dlog.tidying import tidied, with_small_numbers

Say: TypeAlias = Callable[[str], object]

ATTEMPTS = 3  # sets of dlog integrals that are tried in a sector


@dataclass(frozen=True)
class DlogBasis:
    """A complete basis. It holds ordinary masters in the `failed_sectors` that have too few dlog integrals.

    `canonical` says that its differential equations were found in eps-form at random points.
    """

    elements: tuple[Combination, ...]
    failed_sectors: tuple[Sector, ...]
    canonical: bool


def _sector_bases(
    family: Family, sector: Sector, count: int, engine: str, report: Say
) -> Iterator[list[Combination]]:
    """Sets of as many independent dlog integrals as the sector has masters, each from further ansaetze."""
    found: list[Combination] = []
    tried: list[Combination] = []
    elliptic = complete = False
    for ansatz in ansaetze(family, sector):
        candidates, analysis = ansatz.solve(sector)
        elliptic |= analysis.elliptic
        if fresh := [c for c in map(with_small_numbers, candidates) if c not in tried]:
            tried += fresh
            pool = fresh + found if complete else found + fresh
            found = [pool[n] for n in independent_on_cut(family.job, sector, pool, engine)]
            if complete := len(found) >= count:
                report(f"Sector {sector_text(sector)}: {count} of {count} masters found.")
                yield found[:count]
    if not complete:
        cause = "; it has an elliptic leading singularity" if elliptic else ""
        report(f"Sector {sector_text(sector)}: only {len(found)} of {count} masters found{cause}.")


def _faulty(family: Family, chosen: dict[Sector, list[Combination]], failed: set[Sector]) -> set[Sector]:
    """The lowest sectors whose equations are not in eps-form. Entries of the failed sectors do not count."""
    sectors = [sector for sector, elements in chosen.items() for _ in elements]
    outcome = Connection(family, [element for elements in chosen.values() for element in elements]).check()
    if not isinstance(outcome, Defects):
        related = {sectors[n] for n in outcome.masters} - failed
        if not related:
            raise ReductionError("the ordinary masters are not independent")
        return {by_size(related)[-1]}
    faulty: set[Sector] = set()
    for sector, columns in zip(sectors, outcome.columns, strict=True):
        if sector not in failed and {sectors[j] for j in columns} - failed - faulty:
            faulty.add(sector)
    return faulty


def find_basis(job: Job, engine: str = "auto", report: Say = lambda line: None) -> DlogBasis:
    """`report` is given a line of progress for each sector."""
    job = replace(job, targets=(), amplitudes=(), preferred_masters=())
    family = Family(job)
    ordinary: dict[Sector, list[Combination]] = {}
    for master in sorted(masters_of(job, engine=engine), key=complexity):
        ordinary.setdefault(sector_of(master), []).append(Combination("", ((master, family.one),)))
    searches = {
        sector: islice(_sector_bases(family, sector, len(masters), engine, report), ATTEMPTS)
        for sector, masters in ordinary.items()
    }
    chosen: dict[Sector, list[Combination]] = {}
    failed: set[Sector] = set()
    pending = set(ordinary)
    while pending:
        for sector in by_size(pending):
            chosen[sector] = next(searches[sector], ordinary[sector])
            if chosen[sector] is ordinary[sector]:
                failed.add(sector)
        chosen |= tidied(job, {sector: chosen[sector] for sector in chosen if sector not in failed}, engine)
        pending = set()
        if job.invariants and len(failed) < len(chosen):
            report("Checking the differential equations.")
            pending = _faulty(family, chosen, failed)
        for sector in by_size(pending):
            report(f"Sector {sector_text(sector)}: its equations are not in eps-form.")
    if not job.invariants:
        report("The job has no invariants, so there are no differential equations to confirm the basis.")
    elements = (element for sector in chosen for element in chosen[sector])
    named = tuple(replace(element, name=f"f{n}") for n, element in enumerate(elements, start=1))
    return DlogBasis(named, tuple(by_size(failed)), bool(job.invariants) and not failed)
