"""The kinds of step, in the order of the method. Each is a Luigi task of the same name."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Stage:
    doing: str
    engine: bool = False  # it may start Singular
    of_block: bool = False  # its key begins with the number of a trace


STAGES = {
    "Count": Stage("counting masters"),
    "Survey": Stage("finding the spanning cuts"),
    "Intersect": Stage("intersecting modules", engine=True),
    "Trim": Stage("trimming relations", engine=True),
    "Join": Stage("finding relations across cuts", engine=True),
    "Plan": Stage("sharing out masters"),
    "Trace": Stage("recording traces"),
    "Layout": Stage("laying out the table"),
    "Degrees": Stage("finding degrees and denominators", of_block=True),
    "Probe": Stage("reducing slices", of_block=True),
    "Interpolate": Stage("interpolating", of_block=True),
    "Lift": Stage("lifting to the rationals", of_block=True),
    "Tally": Stage("closing a round of primes", of_block=True),
    "Collect": Stage("collecting a cut", of_block=True),
    "Merge": Stage("merging"),
    "Check": Stage("checking"),
}


def stage_of(kind: str) -> Stage:
    return STAGES.get(kind) or Stage(kind.lower())


def stage_order(kind: str) -> tuple[int, str]:
    return [*STAGES, kind].index(kind), kind
