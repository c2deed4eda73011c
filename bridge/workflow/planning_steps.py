"""The steps of one attempt to take a request to its traces.

    Count(share) -> Survey -> Join ------------------------------------> Plan -> Trace(block)
                          \\-> Trim -> Intersect(cut), if it pays -> Weigh -/

Those up to Join are here, and the others in `system_steps` and `trace_steps`.
A step that fails says so in its record, and so does each that needs it.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from ibpbridge.errors import Unlucky
from ibpbridge.family.sectors import sector_of
from ibpbridge.planning.across_sectors import magic_relations
from ibpbridge.planning.divergences import divergence, lost_corners
from ibpbridge.planning.sums import Sums
from ibpbridge.planning.survey import Survey, survey, united
from ibpbridge.records import Load, Record, Step, decode, encode
from ibpbridge.workflow.attempt import Attempt
from ibpbridge.workflow.final_masters import Finals, Joined, join
from ibpbridge.workflow.steps import Estimate, Stage

LEVELS = 4  # each has its own prime and point, and deeper seeds; only the first two try spanning cuts
BASE = 2**25  # bytes of any step. Those for each entry are fitted to three- and four-loop jobs, within 40%


@dataclass(frozen=True)
class Failure:
    """What a step leaves in place of its record. Any other record reads as one with no cause."""

    failed: str = ""
    divergent: bool = False


def first_failure(waves: Iterable[Sequence[Step]], load: Load) -> Failure | None:
    """Among the records of these steps."""
    failures = (decode(Failure, load(step)) for wave in waves for step in wave)
    return next((failure for failure in failures if failure.failed), None)


class AttemptStage(Stage[Attempt]):
    """Its key is `own_key` numbers, and then the attempt's."""

    own_key = 0

    @classmethod
    def of(cls, attempt: Attempt, *key: int) -> Step:
        return cls.step(*key, *attempt.key)

    def needs(self) -> Iterator[Sequence[Step]]:
        yield [SurveyStep.of(self.work)]

    @cached_property
    def survey(self) -> Survey:
        return SurveyStep.read(self.work, self.load)

    def targets(self) -> Sums:
        deq = self.work.request.differential_equations
        return self.work.targets(self.survey, JoinStep.chosen(self.work, self.load) if deq else [])

    def estimate(self) -> Estimate:
        if first_failure(self.needs(), self.load):
            return Estimate()
        size = len(self.survey.sectors) * len(self.work.job.propagators) ** 2
        return Estimate(4e-5 * size, 2 * BASE + 2000 * size)

    def record(self) -> Record:
        try:
            return encode(first_failure(self.needs(), self.load) or self.run())
        except Unlucky as error:
            return encode(Failure(str(error)))
        except ZeroDivisionError:
            return encode(Failure("the planning point lies on a pole"))


class CountStep(AttemptStage):
    """The masters of one share of the sectors."""

    doing, own_key, untargeted = "counting masters", 1, True

    def needs(self) -> Iterator[Sequence[Step]]:
        return iter(())

    def estimate(self) -> Estimate:
        return Estimate(0.3, 3 * BASE)

    def run(self) -> Survey:
        work, request = self.work, self.work.request
        return survey(work.point, request.symmetries, work.laporta, self.key[0], work.shares, work.level)


class SurveyStep(AttemptStage):
    """The shares together, which give the spanning cuts."""

    doing, untargeted = "finding the spanning cuts", True

    @classmethod
    def read(cls, attempt: Attempt, load: Load) -> Survey:
        return decode(Survey, load(cls.of(attempt)))

    def needs(self) -> Iterator[Sequence[Step]]:
        yield [CountStep.of(self.work, share) for share in range(self.work.shares)]

    def estimate(self) -> Estimate:
        return Estimate(0.05)

    def run(self) -> Survey:
        parts = [decode(Survey, self.load(count)) for count in next(self.needs())]
        return united(parts[0].sectors, parts)


class JoinStep(AttemptStage):
    """Finds the relations among the masters of different sectors, and chooses the final masters."""

    doing, untargeted = "choosing the masters", True

    @classmethod
    def chosen(cls, attempt: Attempt, load: Load) -> list[int]:
        return decode(Finals, load(cls.of(attempt))).chosen

    def run(self) -> Joined | Failure:
        work, found, family = self.work, self.survey, self.work.point
        magic = magic_relations(family, found, work.level)
        joined = join(work, found, magic)
        if magic:
            sources = dict.fromkeys(sector_of(identity.seed) for identity in magic.identities)
            lost = lost_corners(found, joined.rows.dictionaries()[: joined.offset], family.prime)
            if cause := divergence(family.family, sources, lost):
                return Failure(cause, divergent=True)
        return joined
