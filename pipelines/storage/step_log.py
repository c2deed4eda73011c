"""What is remembered about a finished step, even after its record was freed."""

import re
from dataclasses import asdict, dataclass
from typing import Any

from ibpbridge.records import Step
from ibpbridge.workflow.steps import Estimate

_NAME = re.compile(r"[A-Z][A-Za-z]*(_-?[0-9]+)*")


def step_name(step: Step) -> str:
    """The name of the step's file."""
    return "_".join([step.kind, *map(str, step.key)])


def named_step(name: str) -> Step | None:
    """The inverse of `step_name`, or None for any other name."""
    if not _NAME.fullmatch(name):
        return None
    kind, *key = name.split("_")
    return Step(kind, tuple(map(int, key)))


@dataclass(frozen=True)
class StepLog:
    """What a finished step needed and cost. It is no part of the result."""

    waves: tuple[tuple[Step, ...], ...]
    frees: tuple[Step, ...]
    estimate: Estimate
    notes: tuple[str, ...]
    seconds: float  # on the wall, from the first load to the start of writing
    processor_seconds: float  # with Singular's
    memory: int  # the peak so far of the process, or of its Singular if that is larger, in bytes
    size: int  # of the record's arrays, in bytes
    started: float
    worker: str
    opens: int = 0  # of records, for reading

    def document(self) -> dict[str, Any]:
        return vars(self) | {
            "waves": [list(map(step_name, wave)) for wave in self.waves],
            "frees": list(map(step_name, self.frees)),
            "estimate": asdict(self.estimate),
        }

    @staticmethod
    def from_document(document: dict[str, Any]) -> "StepLog":
        def steps(names: list[str]) -> tuple[Step, ...]:
            return tuple(step for step in map(named_step, names) if step)

        fields: dict[str, Any] = document | {
            "waves": tuple(map(steps, document["waves"])),
            "frees": steps(document["frees"]),
            "estimate": Estimate(**document["estimate"]),
            "notes": tuple(document["notes"]),
        }
        return StepLog(**fields)
