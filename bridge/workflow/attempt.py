"""One attempt at planning: its point, its candidates for masters, and the rows that it must reduce."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from ibpbridge.family.derivatives import FactoredSum, factored_derivative
from ibpbridge.family.job import Combination, Job, Sector
from ibpbridge.family.labels import Label, Named
from ibpbridge.family.request import Request
from ibpbridge.family.sectors import maximal, sector_of
from ibpbridge.formats.kira.masters import is_sum_name
from ibpbridge.planning.cut_system import Seeding
from ibpbridge.planning.maximal_cut import family_of
from ibpbridge.planning.merging import Labelled, symmetry_rows
from ibpbridge.planning.seeding import NumericFamily
from ibpbridge.planning.survey import Survey

SURVEY_SHARE = 6000  # sectors times the squared number of propagators: about a second


class Target(NamedTuple):
    """A row of the table."""

    label: Label
    combination: Combination | FactoredSum


def narrowed(request: Request) -> Request:
    """With no sector above the integrals that it names."""
    job = request.problem
    if not isinstance(job, Job) or not (job.targets or job.amplitudes):
        return request
    sums = (integral for each in (*job.amplitudes, *request.basis) for integral, _ in each.terms)
    tops = maximal(map(sector_of, (*job.targets, *job.preferred_masters, *sums)))
    return replace(request, problem=replace(job, top_sectors=tops))


class Attempt:
    """What the steps of one attempt share. Its `key` ends each of their keys."""

    def __init__(self, request: Request, engine: str, level: int, narrow: bool) -> None:
        self.request, self.engine, self.level = narrowed(request) if narrow else request, engine, level
        self.key = (level, int(narrow)) if level or narrow else ()
        self.narrow = narrow
        self.seed = request.seed + level
        self._derivatives: dict[int, list[FactoredSum]] = {}

    @cached_property
    def job(self) -> Job:
        assert isinstance(self.request.problem, Job)
        return self.request.problem

    @cached_property
    def point(self) -> NumericFamily:
        return NumericFamily(family_of(self.job), self.seed)

    @cached_property
    def shares(self) -> int:
        """Into how many steps the counting of masters is split."""
        sectors = sum(2 ** (top & ~self.job.cut).bit_count() for top in self.job.top_sectors)
        return 1 + min(sectors * len(self.job.propagators) ** 2 // SURVEY_SHARE, 15)

    @cached_property
    def requested(self) -> list[Labelled]:
        """The masters that the user asked for."""
        basis = [Labelled(Named("basis", element.name), element) for element in self.request.basis]
        singles = [Labelled.of(integral, self.job.ring) for integral in self.job.preferred_masters]
        # Kira ranks its sums after its single integrals.
        return sorted(basis + singles, key=lambda each: is_sum_name(each.combination.name))

    def candidates(self, found: Survey) -> list[Labelled]:
        """The final masters are the first of these that are independent."""
        return self.requested + [Labelled.of(integral, self.job.ring) for integral in found.finals]

    def targets(self, found: Survey, chosen: Sequence[int]) -> list[Target]:
        """The rows of the table; for differential equations they depend on the final masters."""
        job = self.job
        if not self.request.differential_equations:
            amplitudes = [
                Labelled(Named("amplitude", amplitude.name), amplitude) for amplitude in job.amplitudes
            ]
            integrals = [Labelled.of(target, job.ring) for target in dict.fromkeys(job.targets)]
            return [Target(*row) for row in integrals + amplitudes]
        candidates, variables = self.candidates(found), range(len(job.invariants))
        for c in set(chosen) - self._derivatives.keys():
            self._derivatives[c] = [
                factored_derivative(self.point.family, candidates[c].combination, v) for v in variables
            ]
        return [Target(candidates[c].label, self._derivatives[c][v]) for v in variables for c in chosen]

    def definitions(self, found: Survey) -> list[Combination]:
        return symmetry_rows(found, self.job.ring) + [
            candidate.combination for candidate in self.candidates(found)
        ]

    def seeding(self, found: Survey, cut: Sector) -> Seeding:
        targets = self.targets(found, range(len(self.candidates(found))))
        combinations = [target.combination for target in targets] + self.definitions(found)
        return Seeding(self.point, found, cut, (i for c in combinations for i, *_ in c.terms), self.level)
