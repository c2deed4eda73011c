"""Sector by sector: find dlog integrals, keep an independent set, and confirm it by its equations."""

from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

from ibpbridge import verification
from ibpbridge.family.family import Family
from ibpbridge.family.job import Combination, Job, Sector
from ibpbridge.family.request import Request
from ibpbridge.family.sectors import by_size, complexity, sector_of, sector_text
from ibpbridge.workflow.attempts import masters_of
from ibpbridge.workflow.dlog.budgets import OUT_OF_TIME, bounded, within
from ibpbridge.workflow.dlog.equations import Connection, Defects
from ibpbridge.workflow.dlog.sector import Finds, search_sector
from ibpbridge.workflow.dlog.tidying import tidied, without_dots
from ibpbridge.workflow.reduction import Reduction

Say: TypeAlias = Callable[[str], object]

BUDGET = 180.0  # processor seconds for a sector
ATTEMPTS = 3  # sets of dlog integrals that are tried in a sector
_CHECK = 3  # the check of the equations has the budget of so many sectors
_NOT_IN_FORM = "its dlog integrals do not give equations in eps-form"


@dataclass(frozen=True)
class DlogBasis:
    """A complete basis. Ordinary masters fill up the sectors that are `short`, each with its reason.

    `unconfirmed` says why the equations of the other sectors were not checked for eps-form, if they were not.
    """

    elements: tuple[Combination, ...]
    short: dict[Sector, str]
    unconfirmed: str

    @property
    def failed_sectors(self) -> tuple[Sector, ...]:
        return tuple(by_size(self.short))

    @property
    def out_of_time(self) -> bool:
        return any(OUT_OF_TIME in cause for cause in (*self.short.values(), self.unconfirmed))

    @property
    def canonical(self) -> bool:
        """Whether the differential equations were found in eps-form at random points."""
        return not self.short and not self.unconfirmed


@dataclass(frozen=True)
class _Elements:
    elements: list[Combination]


@dataclass(frozen=True)
class _Faulty:
    sectors: list[Sector]


def _faulty(family: Family, chosen: dict[Sector, list[Combination]], short: Collection[Sector]) -> _Faulty:
    """The lowest sectors whose equations are not in eps-form, the short ones aside; or a dependent one."""
    sectors = [sector for sector, elements in chosen.items() for _ in elements]
    outcome = Connection(family, [element for elements in chosen.values() for element in elements]).check()
    if not isinstance(outcome, Defects):
        related = {sectors[n] for n in outcome.masters}
        return _Faulty(by_size(related.difference(short))[-1:] or by_size(related))
    faulty: set[Sector] = set()
    for sector, columns in zip(sectors, outcome.columns, strict=True):
        # Mending a sector's elements would add lower ones to them, so it may change all lower columns too.
        wrong = {sectors[j] for j in columns}
        known = {other for other in wrong if other in short or other in faulty}
        lines = max((other.bit_count() for other in known), default=0)
        if sector not in short and any(other.bit_count() >= lines for other in wrong - known):
            faulty.add(sector)
    return _Faulty(by_size(faulty))


class _Search:
    """`chosen` has the elements so far by sector, the smallest first."""

    def __init__(self, job: Job, engine: str, report: Say, budget: float, workers: int) -> None:
        self.job, self.engine, self.report, self.budget, self.workers = job, engine, report, budget, workers
        self.family, self.ordinary = Family(job), dict[Sector, list[Combination]]()
        for master in sorted(masters_of(job, engine=engine), key=complexity):
            self.ordinary.setdefault(sector_of(master), []).append(
                Combination("", ((master, self.family.one),))
            )
        self.chosen = {sector: self.ordinary[sector] for sector in by_size(self.ordinary)}
        self.short: dict[Sector, str] = {}
        self.tries = Counter[Sector]()

    def fill(self, sectors: list[Sector]) -> None:
        """With the next set of each sector."""
        works = {
            sector: partial(
                search_sector,
                self.family,
                sector,
                self.ordinary[sector],
                self.engine,
                self.budget,
                self.tries[sector],
            )
            for sector in reversed(sectors)  # the slowest first
            if self.tries[sector] < ATTEMPTS and sector not in self.short
        }
        for sector in set(sectors) - works.keys():
            self.chosen[sector], self.short[sector] = self.ordinary[sector], _NOT_IN_FORM
        for done, (sector, outcome) in enumerate(bounded(works, Finds, self.budget, self.workers), 1):
            finds, count = outcome.last or Finds(self.ordinary[sector], 0), len(self.ordinary[sector])
            self.chosen[sector], line = finds.elements, f"{finds.found} of {count} masters found"
            if finds.found < count:
                line = self.short[sector] = f"only {line}; {outcome.stopped or finds.cause}"
                if self.tries[sector]:
                    self.chosen[sector] = self.ordinary[sector]
                    line = self.short[sector] = f"{_NOT_IN_FORM}, and {outcome.stopped or finds.cause}"
            self.tries[sector] += 1
            took = f", {finds.seconds:.0f} s" if finds.seconds >= 1 else ""
            self.report(f"Sector {sector_text(sector)}: {line} ({done}/{len(works)}{took}).")

    def tidy(self) -> None:
        whole = {sector: own for sector, own in self.chosen.items() if sector not in self.short}
        elements = [element for own in whole.values() for element in own]
        outcome = within(
            self.budget, lambda: _Elements(without_dots(self.job, elements, self.engine)), _Elements
        )
        if outcome.last is None:
            self.report(f"The reduction that would remove dots stopped, since {outcome.stopped}; they stay.")
        finished = iter(tidied(outcome.last.elements if outcome.last else elements))
        self.chosen |= {sector: [next(finished) for _ in own] for sector, own in whole.items()}

    def run(self) -> str:
        """Returns why the equations are not confirmed, or ""."""
        pending = list(self.chosen)
        while pending:
            self.fill(pending)
            self.tidy()
            if not self.job.invariants:
                return "the job has no invariants, and so no differential equations"
            if self.chosen == self.ordinary and len(self.short) == len(self.chosen):
                break
            self.report("Checking the differential equations.")
            outcome = within(
                _CHECK * self.budget, partial(_faulty, self.family, self.chosen, self.short), _Faulty
            )
            if outcome.last is None:
                return f"the check of the differential equations stopped, since {outcome.stopped}"
            pending = [
                s for s in outcome.last.sectors if s not in self.short or self.chosen[s] != self.ordinary[s]
            ]
            if outcome.last.sectors and not pending:
                return "the ordinary masters are not independent"
            for sector in pending:
                self.report(f"Sector {sector_text(sector)}: its equations are not in eps-form.")
        return ""


def find_basis(
    job: Job, engine: str = "auto", report: Say = lambda line: None, budget: float = BUDGET, workers: int = 1
) -> DlogBasis:
    """`report` is given a line of progress for each sector, which has `budget` processor seconds."""
    job = replace(job, targets=(), amplitudes=(), preferred_masters=())
    Reduction(Request(job), engine).warm_up()  # so that no budget is spent on compiling
    verification.warm_up()
    search = _Search(job, engine, report, budget, workers)
    unconfirmed = search.run()
    elements = (element for own in search.chosen.values() for element in own)
    named = tuple(replace(element, name=f"f{n}") for n, element in enumerate(elements, start=1))
    return DlogBasis(named, {sector: search.short[sector] for sector in by_size(search.short)}, unconfirmed)
