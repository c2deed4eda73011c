"""Work as a graph of steps, so that the library can describe it and any scheduler can run it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

from ibpbridge.records import Load, Record, Step


@dataclass(frozen=True)
class Estimate:
    """From operation counts and never from a clock, so that the graph is the same on every host."""

    seconds: float = 0.0
    memory: int = 0  # bytes
    probes: int = 0


class Work(Protocol):
    """A record depends on the step and on the records it needs, and on nothing else."""

    root: Step

    def needs(self, step: Step, load: Load) -> Iterator[Sequence[Step]]:
        """Waves of steps that come first. Cheap; it may load the records of the waves already yielded."""

    def run(self, step: Step, load: Load) -> Record:
        """It may load the steps that `needs` named, and those of their ancestors that nothing frees."""

    def estimate(self, step: Step, load: Load) -> Estimate:
        """The cost of `run` alone, once all that the step needs is done."""

    def frees(self, step: Step, load: Load) -> Sequence[Step]:
        """Steps whose records nothing reads any more once this step is done."""


def run_in_memory(work: Work, records: dict[Step, Record] | None = None) -> dict[Step, Record]:
    """Every step in turn, in this process."""
    done = {} if records is None else records

    def visit(step: Step) -> None:
        if step not in done:
            for wave in work.needs(step, done.__getitem__):
                for needed in wave:
                    visit(needed)
            done[step] = work.run(step, done.__getitem__)
            for spent in work.frees(step, done.__getitem__):
                done.pop(spent, None)

    visit(work.root)
    return done
