"""What the rest of a run will take, as soon as the degrees of its coefficients are known."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from ibpbridge.family.job import Job
from ibpbridge.family.process import Process
from ibpbridge.interpolation.schedule import Round
from ibpbridge.records import Step, decode
from ibpbridge.workflow.block_steps import (
    BlockStage,
    DegreesStep,
    InterpolateStep,
    LiftStep,
    Opening,
    ProbeStep,
)
from ibpbridge.workflow.steps import Estimate

# The numbers' length shows only on lifting. It grows with the degree, and with the values that are fixed.
_DEGREES_A_PRIME = 24
_BITS_A_PRIME = 32  # the degree times the length of the numbers in the job's kinematics
_PRIMES_WHEN_FIXED = 2
_BYTES_A_TERM = 10


@dataclass(frozen=True)
class Forecast:
    """`seconds` are those of one core for the rounds that are to come. The counts are of the whole run."""

    probes: int
    terms: int
    bytes: int
    seconds: float
    largest: Step | None  # in memory, among the steps to come
    memory: int
    blocks: list[tuple[int, float, float]] = field(
        default_factory=list
    )  # its number, seconds a prime, primes

    def revised_seconds(self, opened: Mapping[tuple[int, ...], Round | None]) -> float:
        """`opened` has what followed some rounds, by block and round. The rest go at the pace of the last."""
        seconds = self.seconds
        for block, first, primes in self.blocks:
            if rounds := [round for key, round in sorted(opened.items()) if key[0] == block]:
                seconds += sum(round.seconds for round in rounds if round) - first * (primes - 1)
                if last := rounds[-1]:
                    seconds += last.seconds * max(0, (primes - last.earlier_primes) / len(last.primes) - 1)
        return seconds


def _length(job: Job) -> int:
    """In bits, of the longest number in the kinematics. Small ones are in `_DEGREES_A_PRIME`."""
    values = [*(value for row in job.gram for value in row), *(line.constant for line in job.propagators)]
    numbers = (int(c) for value in values for c in (*value.numerator.coeffs(), *value.denominator.coeffs()))
    return max(0, max(map(int.bit_length, numbers)) - 3)


class ForecastStep(BlockStage):
    """Adds up the first rounds of all blocks, times the primes that they are likely to need."""

    doing, of_block = "estimating the rest", False

    def needs(self) -> Iterator[Sequence[Step]]:
        yield [self.work.inner.root]
        yield list(map(DegreesStep.step, self.filled_blocks()))

    def estimate(self) -> Estimate:
        return Estimate(0.01)

    @property
    def _primes_a_degree(self) -> float:
        problem = getattr(getattr(self.work, "request", None), "problem", None)  # not every table has a job
        job = problem.joined if isinstance(problem, Process) else problem
        return 1 / _DEGREES_A_PRIME + (_length(job) / _BITS_A_PRIME if isinstance(job, Job) else 0)

    def run(self) -> Forecast:
        probes = terms = size = seconds = 0.0
        largest, blocks = list[Step](), []
        for step in [*self.needs()][-1]:
            record = self.load(step)
            if (round := decode(Opening, record).round) is None:
                probes, terms = probes + record.data["probes"], terms + record.data["terms"]
                size += record.data["bytes"]
                continue
            primes = max(1, record.data["degree"] * self._primes_a_degree) * (
                _PRIMES_WHEN_FIXED if self.work.at else 1
            )
            primes, own = 1 if round.direct else primes, sum(group.terms for group in round.groups)
            probes += record.data["probes"] + round.probes * primes
            terms, size = terms + own, size + own * _BYTES_A_TERM * (1 + primes) / 2
            seconds += round.seconds * primes
            blocks.append((step.key[0], round.seconds, primes))
            group = max(range(len(round.groups)), key=lambda k: round.groups[k].terms)
            largest += [kind.step(*step.key, 0, group) for kind in (InterpolateStep, LiftStep)]
            largest += [ProbeStep.step(*step.key, 0, k) for k in range(len(round.slices))[:1]]
        memory, which = max(
            ((self.work.estimate(step, self.load).memory, step) for step in largest), default=(0, None)
        )
        return Forecast(int(probes), int(terms), int(size), seconds, which, memory, blocks)


FORECAST = ForecastStep.step()
