"""A whole reduction as a graph of steps: planning, then interpolation of each block, then the merge."""

from typing import Any, Protocol

from ibpbridge import lazy
from ibpbridge.algebra.black_box import BlackBox
from ibpbridge.family.dimensions import mass_dimensions
from ibpbridge.family.labels import Equations
from ibpbridge.family.process import Process
from ibpbridge.family.request import Request
from ibpbridge.records import Load, Record, Step, decode
from ibpbridge.trace.block_trace import TracedBlock
from ibpbridge.workflow.attempts import Planning
from ibpbridge.workflow.interpolation import Interpolation
from ibpbridge.workflow.process.crossing_steps import IN_PLACE
from ibpbridge.workflow.process.table_steps import ProcessPlanning
from ibpbridge.workflow.steps import Stage, Work


class _Plans(Work, Protocol):
    """Its root gives a `Layout` and needs the traces."""

    def warm_up(self) -> None: ...


def planning_of(request: Request, engine: str, direct: bool = False) -> Planning | ProcessPlanning:
    """The work that ends in the request's `Layout` and traces. `direct` is as for `ProcessPlanning`."""
    if isinstance(request.problem, Process):
        return ProcessPlanning(request, engine, direct=direct)
    return Planning(request, engine)


class Reduction(Interpolation):
    """All the work for a request. `Result` opens what it leaves."""

    def __init__(self, request: Request, engine: str, planning: _Plans | None = None) -> None:
        self.request, self.planning = request, planning or planning_of(request, engine)
        super().__init__(
            self.planning,
            self._trace,
            self._mass_dimensions,
            request.at,
            request.modulus,
            seed=request.seed,
            eps_order=request.eps_order,
        )

    def stage(self, step: Step, load: Load) -> Stage[Any] | None:
        if step.kind in IN_PLACE and isinstance(self.planning, ProcessPlanning):
            return IN_PLACE[step.kind](self, step.key, load)
        return super().stage(step, load)

    def warm_up(self) -> None:
        """Loads every kernel, so that forked processes do not each have to."""
        lazy.splitting  # noqa: B018
        self.planning.warm_up()
        if self.eps_order is not None:
            lazy.series.warm_up()

    def _trace(self, record: Record) -> BlackBox:
        return decode(TracedBlock, record).trace

    def _mass_dimensions(self) -> tuple[int, ...]:
        problem = self.request.problem
        if isinstance(problem, Equations):
            return tuple(int(name not in ("d", "eps")) for name in problem.symbols) or (0,)
        job = problem.joined if isinstance(problem, Process) else problem
        return (*(mass_dimensions(job) or [0] * len(job.invariants)), 0)
