"""One attempt at planning: its point, its candidates for masters, and the rows that it must reduce."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from ibpbridge.algebra.elimination import Integers
from ibpbridge.family.derivatives import FactoredSum, factored_derivative
from ibpbridge.family.dimensions import mass_dimensions
from ibpbridge.family.job import Combination, Integral, Job
from ibpbridge.family.keys import as_array
from ibpbridge.family.labels import Label, Named
from ibpbridge.family.request import Request
from ibpbridge.family.sectors import maximal, sector_of
from ibpbridge.formats.kira.sum_names import is_sum_name
from ibpbridge.planning.maximal_cut import family_of
from ibpbridge.planning.merging import Labelled, symmetry_rows
from ibpbridge.planning.operators import NumericFamily
from ibpbridge.planning.sums import Sums
from ibpbridge.planning.survey import Survey

SURVEY_SHARE = 6000  # sectors times the squared number of propagators: about a second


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

    @cached_property
    def singles(self) -> list[Integral]:
        """The targets that are single integrals; differential equations have none."""
        return [] if self.request.differential_equations else list(dict.fromkeys(self.job.targets))

    def sums(self, found: Survey, chosen: Sequence[int]) -> list[tuple[Label, Combination | FactoredSum]]:
        """The other rows of the table; for differential equations they depend on the `chosen` masters."""
        if not self.request.differential_equations:
            return [(Named("amplitude", amplitude.name), amplitude) for amplitude in self.job.amplitudes]
        candidates = self.candidates(found)
        variables = range(len(self.job.invariants))
        for c in set(chosen) - self._derivatives.keys():
            self._derivatives[c] = [
                factored_derivative(self.point.family, candidates[c].combination, v) for v in variables
            ]
        return [(candidates[c].label, self._derivatives[c][v]) for v in variables for c in chosen]

    def targets(self, found: Survey, chosen: Sequence[int]) -> Sums:
        """All rows of the table."""
        return Sums(self._single_array, [combination for _, combination in self.sums(found, chosen)])

    @cached_property
    def _single_array(self) -> Integers:
        return as_array(self.singles, len(self.job.propagators))

    def definitions(self, found: Survey) -> list[Combination]:
        return symmetry_rows(found, self.job.ring) + [
            candidate.combination for candidate in self.candidates(found)
        ]

    @cached_property
    def scales(self) -> int:
        """How many invariants are left once the overall scale is taken out."""
        return len(self.job.invariants) - (mass_dimensions(self.job) is not None)

    @property
    def free_scales(self) -> int:
        """Those of them that must be interpolated."""
        return min(self.scales, len(set(self.job.invariants) - dict(self.request.at).keys()))

    @property
    def laporta(self) -> bool:
        """Whether the masters stay those of Laporta's order. With no ratio of scales, nothing is gained."""
        return self.request.laporta_masters or self.scales < 1
