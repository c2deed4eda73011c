"""Work as a graph of steps, so that the library can describe it and any scheduler can run it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Protocol, TypeVar

from ibpbridge.records import Load, Record, Step, encode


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


Context = TypeVar("Context")
STAGES: dict[str, "type[Stage[Any]]"] = {}  # in the order of definition, which is that of the method


class Stage(Generic[Context]):
    """One kind of step. A subclass `FooStep` is the kind and the Luigi task `Foo`; `Work` has the rules."""

    kind: ClassVar[str]
    doing: ClassVar[str] = "working"  # for progress lines
    engine: ClassVar[bool] = False  # it may start Singular
    of_block: ClassVar[bool] = False  # its key begins with the number of a trace
    untargeted: ClassVar[bool] = False  # its record is the same for all targets, so a process shares it
    last: ClassVar[bool] = False  # it is listed after all others

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.__name__.endswith("Step"):
            cls.kind = cls.__name__.removesuffix("Step")
            if STAGES.setdefault(cls.kind, cls) is not cls:
                raise TypeError(f"two kinds of step are called {cls.kind}")

    def __init__(self, work: Context, key: tuple[int, ...], load: Load) -> None:
        self.work, self.key, self.load = work, key, load

    @classmethod
    def step(cls, *key: int) -> Step:
        return Step(cls.kind, key)

    def needs(self) -> Iterator[Sequence[Step]]:
        return iter(())

    def estimate(self) -> Estimate:
        return Estimate(0.1)

    def frees(self) -> Sequence[Step]:
        return ()

    def run(self) -> object:
        """The work, which gives a dataclass, or a `Record` of bare arrays."""
        raise NotImplementedError

    def record(self) -> Record:
        return value if isinstance(value := self.run(), Record) else encode(value)


def stage_of(kind: str) -> type[Stage[Any]]:
    """The class of a kind of step; the plain `Stage` if it has none."""
    return STAGES.get(kind, Stage)


def stage_order(kind: str) -> tuple[bool, int, str]:
    """Sorts kinds of step as the method passes them."""
    return stage_of(kind).last, [*STAGES, kind].index(kind), kind


class StagedWork:
    """A `Work` whose own steps are the subclasses of `stages`. It leaves any others to `inner`."""

    root: Step
    stages: type[Stage[Any]]
    inner: Work

    def stage(self, step: Step, load: Load) -> Stage[Any] | None:
        kind = stage_of(step.kind)
        return kind(self, step.key, load) if issubclass(kind, self.stages) else None

    def needs(self, step: Step, load: Load) -> Iterator[Sequence[Step]]:
        return own.needs() if (own := self.stage(step, load)) else self.inner.needs(step, load)

    def run(self, step: Step, load: Load) -> Record:
        return own.record() if (own := self.stage(step, load)) else self.inner.run(step, load)

    def estimate(self, step: Step, load: Load) -> Estimate:
        return own.estimate() if (own := self.stage(step, load)) else self.inner.estimate(step, load)

    def frees(self, step: Step, load: Load) -> Sequence[Step]:
        return own.frees() if (own := self.stage(step, load)) else self.inner.frees(step, load)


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
