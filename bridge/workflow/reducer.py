"""A reduction as a black box, for those who reconstruct their own amplitudes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import flint
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ibpbridge.algebra.black_box import LARGEST_PRIME, SMALLEST_PRIME
from ibpbridge.algebra.rational import Rational
from ibpbridge.errors import InputError
from ibpbridge.family.job import Combination, Integral, Job
from ibpbridge.family.labels import Named
from ibpbridge.family.process import Process
from ibpbridge.family.request import Request
from ibpbridge.family.sectors import contains, sector_of
from ibpbridge.records import decode
from ibpbridge.results.layout import Layout
from ibpbridge.trace.block_trace import TracedBlock
from ibpbridge.workflow.attempts import Planned
from ibpbridge.workflow.reduction import planning_of
from ibpbridge.workflow.steps import run_in_memory


def _integral(job: Job | Process, given: Sequence[Any]) -> Integral:
    if not (isinstance(job, Process) and job.named):
        return (0,) * isinstance(job, Process) + tuple(map(int, given))
    if len(given) != 2 or given[0] not in job.positions:
        raise InputError(f"expected (family, indices) with one of {', '.join(job.positions)}, found {given}")
    return (job.positions[given[0]], *map(int, given[1]))


def _require_inside(job: Job, integral: Integral) -> None:
    if len(integral) != len(job.propagators):
        raise InputError(f"{list(integral)} does not have {len(job.propagators)} indices")
    if not any(contains(top, sector_of(integral)) for top in job.top_sectors):
        raise InputError(f"{list(integral)} lies outside the top sectors of {job.name}")


class NumericReducer:
    """Plans once, and then evaluates the coefficients at many points with no interpolation.

    `integrals` are the job's targets and amplitudes unless given. `masters` are all those of the top sectors.
    With several families, an integral is (family, indices).

    Examples:
        >>> import ibpbridge
        >>> reducer = ibpbridge.NumericReducer(ibpbridge.load_job("examples/box.yaml"), [[2, 1, 1, 1]])
        >>> values = reducer.evaluate([[3, 5, -7]], 2**31 - 1)  # s, t, d
        >>> int(values[0, 0, reducer.masters.index((1, 1, 1, 1))])  # (5 - d) / s
        4
    """

    def __init__(
        self,
        job: Job | Process,
        integrals: Sequence[Sequence[Any] | Combination] | None = None,
        engine: str = "auto",
        symmetries: bool = True,
        laporta_masters: bool = False,
    ) -> None:
        label: Callable[[Integral], Any] = job.label if isinstance(job, Process) else tuple
        asked = [*map(label, job.targets), *job.amplitudes] if integrals is None else integrals
        own = [row if isinstance(row, Combination) else _integral(job, row) for row in asked]
        self.integrals = [row if isinstance(row, Combination) else label(row) for row in own]
        self.symbols = job.symbols
        one = Rational.of(job.ring, 1)
        rows = tuple(row if isinstance(row, Combination) else Combination("", ((row, one),)) for row in own)
        for integral in (integral for row in rows for integral, _ in row.terms):
            _require_inside(
                *(job.families[integral[0]], integral[1:]) if isinstance(job, Process) else (job, integral)
            )
        problem = replace(job, targets=(), amplitudes=rows)
        request = Request(problem, symmetries=symmetries, laporta_masters=laporta_masters)
        planning = planning_of(request, engine, direct=True)
        load = run_in_memory(planning).__getitem__
        layout, planned = decode(Layout, load(planning.root)), decode(Planned, load(planning.root))
        self.masters = [master for master in planning.masters(load) if not isinstance(master, Named)]
        place = {master: at for at, master in enumerate(planning.masters(load))}
        columns = np.array([place[master] for master in layout.masters], np.int64)
        self._blocks = [
            (
                decode(TracedBlock, load(planned.trace_step(number))).trace,
                block[:, 0],
                columns[block[:, 1]],
                layout.outputs[number],
            )
            for number, block in enumerate(layout.blocks)
            if len(block)
        ]

    def evaluate(self, points: ArrayLike, prime: int) -> NDArray[np.int64]:
        """[point, symbol] to [point, integral, master], modulo a prime between 2^30 and 2^48.

        Square roots are left out. A point on a pole, or where a pivot vanishes, gets -1 throughout.
        Consecutive points that differ only in d are the cheapest.
        """
        if not (SMALLEST_PRIME < prime < LARGEST_PRIME and flint.fmpz(int(prime)).is_prime()):
            raise InputError(f"{prime} is not a prime between 2^30 and 2^48")
        residues = np.asarray(points)
        if residues.ndim != 2 or residues.shape[1] != len(self.symbols) or residues.dtype.kind not in "iu":
            raise InputError(f"each point needs a 64-bit integer for each of {', '.join(self.symbols)}")
        residues = (residues.astype(object) % int(prime)).astype(np.int64)
        values = np.zeros((len(residues), len(self.integrals), len(self.masters)), np.int64)
        for trace, rows, columns, outputs in self._blocks:
            values[:, rows, columns] = trace.evaluate(residues, prime)[:, outputs]
        values[(values < 0).any(axis=(1, 2))] = -1
        return values
