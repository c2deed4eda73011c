"""Several families that are reduced together, or one whose propagators are linearly dependent."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from ibpbridge.algebra.rational import Ring
from ibpbridge.family.job import Combination, Integral, Job
from ibpbridge.family.labels import FamilyIntegral


def bare(job: Job) -> Job:
    """The family alone, as a process holds it."""
    return replace(job, targets=(), amplitudes=(), preferred_masters=(), preferred_sums=(), notes=())


@dataclass(frozen=True)
class Process:
    """Families with the same kinematics, and what is asked of them.

    The `families` have no targets of their own, and their propagators may be dependent or too few. Every
    integral here is the position of its family, followed by its indices. `relations` are sums that vanish.

    Examples:
        >>> import ibpbridge
        >>> process = ibpbridge.load_job("examples/two-loop-amplitude.yaml")
        >>> [family.name for family in process.families][:2]
        ['planar', 'planarSwapped']
    """

    name: str
    families: tuple[Job, ...]
    targets: tuple[Integral, ...] = ()
    amplitudes: tuple[Combination, ...] = ()
    preferred_masters: tuple[Integral, ...] = ()
    relations: tuple[Combination, ...] = ()
    integral_ordering: int = 0  # Kira's, from 1 to 8, if the masters are to follow it
    named: bool = True  # false for a job file without the key `families`, whose integrals are bare indices
    notes: tuple[str, ...] = field(default=(), compare=False)
    preferred_sums: tuple[Combination, ...] = ()
    lacks_targets: bool = field(default=False, compare=False)

    @staticmethod
    def of(job: Job) -> "Process":
        """One family alone, whose integrals stay bare indices."""

        def moved(sums: Sequence[Combination]) -> tuple[Combination, ...]:
            return tuple(replace(each, terms=tuple(((0, *i), c) for i, c in each.terms)) for each in sums)

        return Process(
            job.name,
            (bare(job),),
            tuple((0, *target) for target in job.targets),
            moved(job.amplitudes),
            tuple((0, *master) for master in job.preferred_masters),
            named=False,
            notes=job.notes,
            preferred_sums=moved(job.preferred_sums),
            lacks_targets=job.lacks_targets,
        )

    @property
    def invariants(self) -> tuple[str, ...]:
        return self.families[0].invariants

    @property
    def symbols(self) -> tuple[str, ...]:
        return self.families[0].symbols

    @property
    def ring(self) -> Ring:
        return self.families[0].ring

    @cached_property
    def positions(self) -> dict[str, int]:
        """Of the families, by name."""
        return {family.name: position for position, family in enumerate(self.families)}

    def label(self, integral: Integral) -> Integral | FamilyIntegral:
        """As the table names it."""
        return FamilyIntegral(self.families[integral[0]].name, integral[1:]) if self.named else integral[1:]

    def integral(self, label: Integral | FamilyIntegral) -> Integral:
        """The inverse of `label`."""
        if isinstance(label, FamilyIntegral):
            return (self.positions[label.family], *label.indices)
        return (0, *label)

    @cached_property
    def _alike(self) -> list[Job]:
        loops = len(self.families[0].loop_momenta)
        return [
            each if len(each.loop_momenta) == loops else replace(each, propagators=())
            for each in self.families
        ]

    @cached_property
    def joined(self) -> Job:
        """One list of all propagators, for dimensional analysis. Other loop orders are left out."""
        return replace(
            self.families[0], propagators=tuple(x for each in self._alike for x in each.propagators)
        )

    def in_joined(self, combination: Combination) -> Combination:
        """The same sum in `joined`; it has no terms if one of its families is not there."""
        sizes = [len(family.propagators) for family in self._alike]
        terms = tuple(
            ((*[0] * sum(sizes[: integral[0]]), *integral[1:], *[0] * sum(sizes[integral[0] + 1 :])), value)
            for integral, value in combination.terms
        )
        return replace(
            combination, terms=terms * all(sizes[integral[0]] for integral, _ in combination.terms)
        )
