"""A finished reduction A, converted to a basis f = T m: the table A T^-1 (arXiv:1908.04301, section 5).

Only the masters m are reduced, which gives traces of T^-1. Interpolation sees their products with A.
"""

from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from functools import cached_property

import numpy as np

from ibpbridge import lazy
from ibpbridge.algebra.black_box import BlackBox
from ibpbridge.algebra.elimination import Integers
from ibpbridge.errors import InputError
from ibpbridge.family.job import Job
from ibpbridge.family.labels import Equations, Label, Named, is_indices
from ibpbridge.family.process import Process
from ibpbridge.family.request import Request
from ibpbridge.interpolation.coefficient import Coefficient
from ibpbridge.records import Load, Record, Step, decode, encode
from ibpbridge.results.layout import Layout
from ibpbridge.results.result import Result
from ibpbridge.trace.block_trace import TracedBlock
from ibpbridge.workflow.attempts import Planned
from ibpbridge.workflow.reduction import Reduction, planning_of
from ibpbridge.workflow.steps import StagedWork

Entry = tuple[int, int]


def require_convertible(request: Request, finished: Request) -> None:
    """Raises InputError unless the result of `finished` determines the result of `request`."""
    job, other = request.problem, finished.problem
    if isinstance(job, Equations) or isinstance(other, Equations):
        raise InputError("only the reduction of a family can be converted to a basis")
    if request.differential_equations or finished.differential_equations:
        raise InputError("differential equations cannot be converted; run `deq` with the basis instead")
    if request.eps_order is not None or finished.eps_order is not None:
        raise InputError("--from converts whole functions of d; for series, give --basis without --from")
    if finished.basis:
        raise InputError("the finished run is already in a basis; convert a run that was made without one")
    for field in (each.name for each in fields(job) if each.compare and each.name != "preferred_masters"):
        if getattr(job, field) != getattr(other, field, None):
            raise InputError(f"the finished run is of another job: they differ in {field.replace('_', ' ')}")
    if finished.symmetries and not request.symmetries:
        raise InputError("the finished run used symmetries, so its conversion cannot do without them")
    _require_same_point(request, finished)


def _require_same_point(request: Request, finished: Request | Result) -> None:
    for name, value in finished.at:
        if dict(request.at).get(name) != value:
            raise InputError(f"the finished run fixed {name}={value}, so its conversion must do the same")
    if finished.modulus not in (None, request.modulus):
        raise InputError(f"the finished run is modulo {finished.modulus}, so its conversion must be too")


def _require_same_table(request: Request, job: Job | Process, finished: Result) -> None:
    """What the result itself can tell about the run that it comes from."""
    layout = finished.layout
    targets: list[Label] = [
        *map(job.label if isinstance(job, Process) else tuple, dict.fromkeys(job.targets)),
        *(Named("amplitude", a.name) for a in job.amplitudes),
    ]
    if (layout.family, layout.symbols, list(layout.targets)) != (job.name, job.symbols, targets):
        raise InputError("the finished run is of another job: its name, invariants or targets differ")
    if layout.variables is not None or any(isinstance(master, Named) for master in layout.masters):
        raise InputError("the finished run is not a plain reduction to master integrals")
    _require_same_point(request, finished)


class _Stored(Mapping[Entry, list[Coefficient]]):
    """The non-zero entries of A. A block reads only the columns that it needs."""

    def __init__(self, result: Result) -> None:
        self._result = result
        self._read: dict[Entry, list[Coefficient]] = {}
        self._entries = [(row, column) for row in range(len(result)) for column in result.columns(row)]

    def __getitem__(self, entry: Entry) -> list[Coefficient]:
        if entry not in self._read:
            stored = self._result.stored
            self._read[entry] = stored.fractions(stored.index.place(*entry))
        return self._read[entry]

    def __iter__(self) -> Iterator[Entry]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)


class _ChangeOfBasis(StagedWork):
    """Plans the reduction of the finished run's masters, and lays out the converted table."""

    def __init__(self, request: Request, job: Job | Process, finished: Result, engine: str) -> None:
        labels = (master for master in finished.masters if not isinstance(master, Named))
        masters = tuple(map(job.integral, labels) if isinstance(job, Process) else filter(is_indices, labels))
        request = replace(request, problem=replace(job, targets=masters, amplitudes=()))
        self.inner = self._planning = planning_of(request, engine, direct=True)
        self.root, self._finished = self.inner.root, finished

    def warm_up(self) -> None:
        self._planning.warm_up()

    def stage(self, step: Step, load: Load) -> None:
        return None

    @cached_property
    def _rows_with(self) -> list[list[int]]:
        rows: list[list[int]] = [[] for _ in self._finished.masters]
        for row, master in _Stored(self._finished):
            rows[master].append(row)
        return rows

    def _products(self, entries: Integers, outputs: Integers) -> dict[Entry, list[tuple[Entry, int]]]:
        """The entries of A T^-1 that these entries of T^-1 give, with their terms."""
        sums: dict[Entry, list[tuple[Entry, int]]] = {}
        for (master, column), output in zip(entries.tolist(), outputs.tolist(), strict=True):
            for row in self._rows_with[master]:
                sums.setdefault((row, column), []).append(((row, master), output))
        return sums

    def open_trace(self, record: Record) -> BlackBox:
        block = decode(TracedBlock, record)
        sums = list(self._products(block.entries, block.outputs).values())
        return lazy.composition.Composition(_Stored(self._finished), block.trace, sums)

    def run(self, step: Step, load: Load) -> Record:
        record = super().run(step, load)
        if step != self.root:
            return record
        change, finished = decode(Layout, record), self._finished.layout
        blocks = tuple(np.array(list(sums)) for sums in map(self._products, change.blocks, change.outputs))
        layout = replace(
            change, targets=finished.targets, row_radicands=finished.row_radicands, blocks=blocks, outputs=()
        )
        return encode(replace(decode(Planned, record), layout=encode(layout)))


class Conversion(Reduction):
    """The work that takes `finished` to `request.basis`. `Result` opens what it leaves.

    A result does not record its propagators: compare the two requests with `require_convertible` first.
    """

    def __init__(self, request: Request, finished: Result, engine: str) -> None:
        job = request.problem
        if isinstance(job, Equations) or request.differential_equations or not request.basis:
            raise InputError("a conversion needs a family, its targets and a basis")
        _require_same_table(request, job, finished)
        change = _ChangeOfBasis(request, job, finished, engine)
        super().__init__(request, engine, change)
        self.open_trace = change.open_trace
