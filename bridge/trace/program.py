"""A recorded elimination, as a black box."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.black_box import LARGEST_PRIME, SMALLEST_PRIME
from ibpbridge.algebra.lanes import LANES, balanced
from ibpbridge.algebra.rational import LongInteger
from ibpbridge.trace.kernel import new_slots, replay
from ibpbridge.trace.schedule import VARIABLE, Code, Stages, schedule, stages_of


def _runs(points: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Starts and lengths of the runs that share all but the last variable, cut so that every lane has one."""
    begins = np.ones(len(points), np.bool_)
    begins[1:] = (points[1:, :-1] != points[:-1, :-1]).any(axis=1)
    starts = np.flatnonzero(begins)
    lengths = np.diff(starts, append=len(points))
    if len(starts) < LANES:
        longest = -(-len(points) // LANES)
        while (-(-lengths // longest)).sum() > LANES:
            longest += 1 + longest // 16
        starts = np.flatnonzero((np.arange(len(points)) - starts.repeat(lengths)) % longest == 0)
        lengths = np.diff(starts, append=len(points))
    order = np.argsort(-lengths, kind="stable")
    return starts[order], lengths[order]


@dataclass(frozen=True, eq=False)
class Trace:
    """The graph is laid out as `schedule` says. An inversion gives -1/x."""

    kinds: NDArray[np.int8]
    ends: NDArray[np.int64]
    operands: NDArray[np.int32]
    constants: tuple[LongInteger, ...]
    results: NDArray[np.int32]

    @cached_property
    def variables(self) -> int:
        return int(np.count_nonzero(self.kinds == VARIABLE))

    @property
    def outputs(self) -> int:
        return len(self.results)

    @cached_property
    def _stages(self) -> Stages:
        return stages_of(self.kinds, self.ends, self.operands, self.results)

    @cached_property
    def code(self) -> Code:
        return schedule(self.kinds, self.ends, self.operands, self.results, self._stages)

    @property
    def cost(self) -> tuple[int, int]:
        return self._stages.cost

    def select(self, outputs: Sequence[int] | NDArray[np.int64]) -> Self:
        return replace(self, results=self.results[np.asarray(outputs, np.int64)])

    def evaluate(self, points: NDArray[np.int64], prime: int) -> NDArray[np.int64]:
        if not SMALLEST_PRIME < prime < LARGEST_PRIME:
            raise ValueError(f"the prime {prime} is not between 2^30 and 2^48")
        if points.ndim != 2 or points.shape[1] != self.variables:
            raise ValueError(f"each point needs {self.variables} coordinates")
        values = np.empty((len(points), self.outputs), np.int64)
        if values.size:
            code, slots = self.code, new_slots(self.code.slot_count)
            numbers, places = code.constants
            constants = np.array([self.constants[k] % prime for k in numbers.tolist()], np.int64)
            slots.reshape(-1, LANES)[places] = balanced(constants, prime)[:, None]
            given = code.early, code.late, slots, code.inputs, code.outputs, balanced(points, prime)
            replay(*given, *_runs(points), int(prime), np.empty((2, LANES), bool), values)
        return values
