"""Planning starts again where a point was special, seeds were too narrow, or a sector is ill defined."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from ibpbridge.algebra.elimination import Echelon, Rows
from ibpbridge.errors import InputError, ReductionError, Unlucky
from ibpbridge.family.job import Integral, Job
from ibpbridge.family.labels import Label
from ibpbridge.family.request import Request
from ibpbridge.records import Load, Record, Step
from ibpbridge.trace import recorder
from ibpbridge.workflow.planning_steps import LAYOUT, LEVELS, Attempt, narrowed
from ibpbridge.workflow.steps import Estimate, run_in_memory

_OWN_KEY = {"Count": 1, "Intersect": 1, "Trim": 1, "Trace": 1}  # the rest of a key names the attempt


class Planning:
    """The layout of the first attempt that succeeds. Without `traces`, it ends at that attempt's Plan."""

    root = LAYOUT

    def __init__(self, request: Request, engine: str, traces: bool = True) -> None:
        self.request, self.engine, self._traces = request, engine, traces
        self._attempts: dict[tuple[int, ...], Attempt] = {}

    @staticmethod
    def warm_up() -> None:
        """Loads the compiled code, so that forked processes inherit it."""
        Echelon(Rows.of([{0: 1}]), 1, 3).needed([0])
        recorder.warm_up()

    def needs(self, step: Step, load: Load) -> Iterator[Sequence[Step]]:
        if step != LAYOUT:
            yield from self._attempt_of(step).needs(step, load)
            return
        for attempt in self._tried(load):
            yield from attempt.waves(load, self._traces)

    def estimate(self, step: Step, load: Load) -> Estimate:
        return Estimate(0.1) if step == LAYOUT else self._attempt_of(step).estimate(step, load)

    def frees(self, step: Step, load: Load) -> Sequence[Step]:
        return self._final(load).spent(load) if step == LAYOUT else ()

    def run(self, step: Step, load: Load) -> Record:
        if step == LAYOUT:
            *_, attempt = self._tried(load)
            data = attempt.layout(load).to_record([]).data if self._traces else {}
            return Record(data | {"attempt": list(attempt.key)})
        try:
            return self._attempt_of(step).run(step, load)
        except Unlucky as error:
            return Record({"failed": str(error)})
        except ZeroDivisionError:
            return Record({"failed": "the planning point lies on a pole"})

    def masters(self, load: Load) -> list[Label]:
        """All final masters, whether or not a target needs them."""
        return self._final(load).masters(load)

    def _final(self, load: Load) -> Attempt:
        return self._attempt(*load(LAYOUT).data["attempt"])

    def _attempt_of(self, step: Step) -> Attempt:
        return self._attempt(*step.key[_OWN_KEY.get(step.kind, 0) :])

    def _attempt(self, level: int = 0, narrow: int = 0) -> Attempt:
        if (level, narrow) not in self._attempts:
            self._attempts[level, narrow] = Attempt(self.request, self.engine, level, bool(narrow))
        return self._attempts[level, narrow]

    def _tried(self, load: Load) -> Iterator[Attempt]:
        """Each attempt's steps must be done before the next is asked for."""
        level = narrow = 0
        while True:
            yield (attempt := self._attempt(level, narrow))
            failure = attempt.failure(load, self._traces)
            if failure is None:
                return
            if not failure.get("divergent"):
                if (level := level + 1) == LEVELS:
                    raise ReductionError(f"no plan was found in {LEVELS} attempts: {failure['failed']}")
            elif narrow or narrowed(self.request) == self.request:
                raise InputError(
                    f"{attempt.job.name}: {failure['failed']}. Ask only for integrals below that sector, or "
                    "take its vector off the light cone"
                )
            else:
                narrow = 1


def masters_of(
    job: Job, symmetries: bool = True, laporta: bool = False, engine: str = "auto"
) -> list[Integral]:
    """The masters of the job's top sectors."""
    request = Request(replace(job, targets=(), amplitudes=()), symmetries=symmetries, laporta_masters=laporta)
    planning = Planning(request, engine, traces=False)
    found = planning.masters(run_in_memory(planning).__getitem__)
    return [master for master in found if isinstance(master, tuple)]
