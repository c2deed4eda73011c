"""A recorded elimination, as a black box."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.black_box import LARGEST_PRIME, SMALLEST_PRIME
from ibpbridge.algebra.rational import LongInteger
from ibpbridge.trace.kernel import LANES, LOOK_AHEAD, new_slots, replay
from ibpbridge.trace.schedule import CONSTANT, VARIABLE, Code, schedule


def _balanced(residues: NDArray[np.int64], prime: int) -> NDArray[np.float64]:
    return np.ascontiguousarray((residues % prime + prime // 2) % prime - prime // 2, np.float64)


def _runs(points: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Starts and lengths of the runs that share all but the last variable, cut so that every lane has one."""
    begins = np.ones(len(points), np.bool_)
    begins[1:] = (points[1:, :-1] != points[:-1, :-1]).any(axis=1)
    if begins.sum() < LANES:
        begins[:: -(-len(points) // LANES)] = True
    starts = np.flatnonzero(begins)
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

    @property
    def variables(self) -> int:
        return int((self.kinds == VARIABLE).sum())

    @property
    def outputs(self) -> int:
        return len(self.results)

    @cached_property
    def code(self) -> Code:
        return schedule(self.kinds, self.ends, self.operands, self.results)

    @cached_property
    def _stream(self) -> NDArray[np.int32]:
        """With room behind it, which the kernel reads ahead into."""
        return np.pad(self.code.stream, (0, LOOK_AHEAD))[:-LOOK_AHEAD]

    @property
    def cost(self) -> tuple[int, int]:
        return self.code.cost

    def select(self, outputs: Sequence[int]) -> Self:
        return replace(self, results=self.results[np.asarray(outputs, np.int64)])

    def evaluate(self, points: NDArray[np.int64], prime: int) -> NDArray[np.int64]:
        if not SMALLEST_PRIME < prime < LARGEST_PRIME:
            raise ValueError(f"the prime {prime} is not between 2^30 and 2^48")
        if points.ndim != 2 or points.shape[1] != self.variables:
            raise ValueError(f"each point needs {self.variables} coordinates")
        values = np.empty((len(points), self.outputs), np.int64)
        if values.size:
            code = self.code
            slots = new_slots(code.slot_count)
            constants = np.array([constant % prime for constant in self.constants], np.int64)
            slots[code.slots[self.kinds == CONSTANT]] = _balanced(constants, prime)[:, None]
            early, late = self._stream[: code.late_start], self._stream[code.late_start :]
            inputs, outputs = code.slots[self.kinds == VARIABLE], code.slots[self.results]
            replay(
                early,
                late,
                slots,
                inputs,
                outputs,
                _balanced(points, prime),
                *_runs(points),
                int(prime),
                values,
            )
        return values
