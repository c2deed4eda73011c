"""A whole reduction as a graph of steps: planning, then interpolation of each block, then the merge."""

from ibpbridge import lazy
from ibpbridge.algebra.black_box import BlackBox
from ibpbridge.family.dimensions import mass_dimensions
from ibpbridge.family.job import Job
from ibpbridge.family.request import Request
from ibpbridge.records import Record, decode
from ibpbridge.trace.block_trace import TracedBlock
from ibpbridge.workflow.attempts import Planning
from ibpbridge.workflow.block_steps import Interpolation


class Reduction(Interpolation):
    """All the work for a request. `Result` opens what it leaves."""

    def __init__(self, request: Request, engine: str, planning: Planning | None = None) -> None:
        self.request, self.planning = request, planning or Planning(request, engine)
        super().__init__(
            self.planning, self._trace, self._mass_dimensions, request.at, request.modulus, seed=request.seed
        )

    def warm_up(self) -> None:
        """Loads every kernel, so that forked processes do not each have to."""
        lazy.reconstruction  # noqa: B018
        self.planning.warm_up()

    def _trace(self, record: Record) -> BlackBox:
        return decode(TracedBlock, record).trace

    def _mass_dimensions(self) -> tuple[int, ...]:
        problem = self.request.problem
        if not isinstance(problem, Job):
            return tuple(int(name not in ("d", "eps")) for name in problem.symbols) or (0,)
        return (*(mass_dimensions(problem) or [0] * len(problem.invariants)), 0)
