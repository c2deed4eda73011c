"""The steps from the masters of a process to the traces of its table.

Expand -> the bases' tables -> Share -> Splice(block) -> Assemble
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np

from ibpbridge.algebra.elimination import Integers, Rows
from ibpbridge.family.labels import Label, Named
from ibpbridge.family.process import Process
from ibpbridge.family.request import Request
from ibpbridge.records import Load, Step, decode, encode
from ibpbridge.results.layout import Layout
from ibpbridge.trace import splicing
from ibpbridge.trace.block_trace import TracedBlock, traced_block
from ibpbridge.workflow.attempts import Entries, Planned, Planning
from ibpbridge.workflow.process.master_steps import (
    ChooseStep,
    Matched,
    ProcessStage,
    Related,
    RelateStep,
    Setting,
    SplitStep,
)
from ibpbridge.workflow.process.nested import MASTERS, RELATIONS, TARGETS, Nested, Scope
from ibpbridge.workflow.process.sums import Weighted, in_local_masters, spliced_rows, weigh
from ibpbridge.workflow.steps import Estimate, run_in_memory

_SMALL = 100_000  # operands of traces; below this, a block's fixed costs are more than its probes'


class ExpandStep(ProcessStage):
    """The rows of the table in the integrals of the copies."""

    doing = "taking partial fractions"

    def needs(self) -> Iterator[Sequence[Step]]:
        yield from self.surveys()
        if self.work.request.differential_equations:
            yield [ChooseStep.step()]

    def run(self) -> Weighted:
        work, process, partition = self.work, self.work.process, self.work.partition
        if work.request.differential_equations:
            finals, variables = work.finals(self.load), range(len(process.invariants))
            sums = chain(partition.derivative(each, v) for v in variables for _, each in finals)
        else:
            singles = (partition.terms(target).items() for target in dict.fromkeys(process.targets))
            sums = chain(map(list, singles), map(partition.sum_of, process.amplitudes))
        return weigh(work.copies(self.load), sums, self.splicer())


@dataclass(frozen=True)
class Piece:
    """The entries with a row of `Shared.groups[group]`, and one of these masters."""

    group: int
    columns: list[int]
    cost: int


@dataclass(frozen=True)
class Shared:
    """The rows of each family and then the sums, and the pieces of each block."""

    groups: list[Integers]
    blocks: list[list[Piece]]


class TableStage(ProcessStage):
    """One that comes after the bases' tables."""

    @cached_property
    def weighted(self) -> Weighted:
        return self.work.read(Weighted, ExpandStep.step(), self.load)

    @cached_property
    def change(self) -> TracedBlock:
        return self.work.read(Matched, ChooseStep.step(), self.load).change

    @cached_property
    def shared(self) -> Shared:
        return self.work.read(Shared, ShareStep.step(), self.load)

    def needs(self) -> Iterator[Sequence[Step]]:
        yield [ShareStep.step()]


class TabulateStep(TableStage):
    """Waits for the bases' tables, so that they are planned while the masters are matched."""

    doing = "gathering the families' tables"

    def needs(self) -> Iterator[Sequence[Step]]:
        yield [ExpandStep.step()]
        yield from self.work.inner.tables(self.scopes(self.weighted, TARGETS), self.load)

    def run(self) -> Shared:
        """With no blocks yet."""
        process = self.work.process
        owners = [target[0] for target in dict.fromkeys(process.targets)]
        owners += [len(process.families)] * (self.weighted.height - len(owners))
        return Shared([np.flatnonzero(np.equal(owners, owner)) for owner in sorted(set(owners))], [])


class ShareStep(TableStage):
    """Entries that need the same traces of the copies go to one block."""

    doing = "sharing out the table"

    def needs(self) -> Iterator[Sequence[Step]]:
        yield [TabulateStep.step(), ChooseStep.step()]

    def run(self) -> Shared:
        copies, weighted, change = self.work.copies(self.load), self.weighted, self.change.entries
        tables, entries = self.tables(weighted, TARGETS), weighted.matrix.entries
        groups, pieces = decode(Shared, self.load(TabulateStep.step())).groups, []
        for group, rows in enumerate(groups):
            needs: dict[int, set[tuple[int, int]]] = {column: set() for column in change[:, 1].tolist()}
            costs = {}
            for number in np.unique(weighted.copies[entries[np.isin(entries[:, 0], rows), 1]]).tolist():
                for at, block in enumerate(tables.get(copies.crossings.copies[number].base, ())):
                    costs[number, at] = len(block.trace().operands)
                    for column in change[np.isin(change[:, 0], copies.starts[number] + block.masters), 1]:
                        needs[int(column)].add((number, at))
            shares: dict[frozenset[tuple[int, int]], list[int]] = {}
            for column in sorted(needs, key=lambda column: -len(needs[column])):
                wider = next((share for share in shares if needs[column] <= share), frozenset(needs[column]))
                shares.setdefault(wider, []).append(column)
            pieces += [Piece(group, own, sum(map(costs.__getitem__, share))) for share, own in shares.items()]
        blocks: list[list[Piece]] = []
        for piece in sorted(pieces, key=lambda piece: -piece.cost):
            if not blocks or piece.cost + sum(each.cost for each in blocks[-1]) > _SMALL:
                blocks.append([])
            blocks[-1].append(piece)
        return Shared(groups, blocks)


class SpliceStep(TableStage):
    """The trace of one block: the sums, times the copies' tables, times the change to the final masters."""

    doing = "joining traces"

    def estimate(self) -> Estimate:
        cost = sum(piece.cost for piece in self.shared.blocks[self.key[0]])
        return Estimate(0.1 + 1e-7 * cost, 2**27 + 100 * cost)

    def run(self) -> TracedBlock:
        copies, weighted, splicer = self.work.copies(self.load), self.weighted, self.splicer()
        tables, found = self.tables(weighted, TARGETS), []
        for piece in self.shared.blocks[self.key[0]]:
            kept = np.isin(self.change.entries[:, 1], piece.columns)
            change = spliced_rows(splicer, self.change, kept, int(copies.starts[-1]))
            kept = np.isin(weighted.matrix.entries[:, 0], self.shared.groups[piece.group])
            rows = spliced_rows(splicer, weighted.matrix, kept, weighted.height)
            table = in_local_masters(splicer, copies, weighted, rows, tables, np.diff(change.ends) > 0)
            table = splicer.multiply(table, change)
            found.append(np.stack([table.owners, table.columns, table.values]))
        return traced_block(splicer, Rows.from_entries(weighted.height, *np.hstack(found)))


class AssembleStep(TableStage):
    """Lays out the table."""

    doing = "laying out the table of the process"

    def _splices(self) -> list[Step]:
        return [SpliceStep.step(block) for block in range(len(self.shared.blocks))]

    def needs(self) -> Iterator[Sequence[Step]]:
        yield from super().needs()
        yield self._splices()

    def run(self) -> Planned:
        request, process, finals = self.work.request, self.work.process, self.work.finals(self.load)
        blocks = [decode(Entries, self.load(step)) for step in self._splices()]
        used = np.unique(np.concatenate([np.zeros(0, np.int64), *(each.entries[:, 1] for each in blocks)]))
        if request.differential_equations or request.basis:
            used = np.arange(len(finals))
        masters, rows = [finals[column] for column in used.tolist()], list[Label]()
        if request.differential_equations:
            sums = masters * len(process.invariants)
        else:
            rows += map(process.label, dict.fromkeys(process.targets))
            sums = [(Named("amplitude", amplitude.name), amplitude) for amplitude in process.amplitudes]
        layout = Layout(
            process.name,
            process.symbols,
            tuple(label for label, _ in masters),
            (*rows, *(label for label, _ in sums)),
            tuple(np.column_stack([b.entries[:, 0], np.searchsorted(used, b.entries[:, 1])]) for b in blocks),
            tuple(f"block {number + 1}" for number in range(len(blocks))),
            (*[None] * len(rows), *(combination.radicand for _, combination in sums)),
            tuple(combination.radicand for _, combination in masters),
            process.invariants if request.differential_equations else None,
            tuple(block.outputs for block in blocks),
        )
        return Planned((), encode(layout), SpliceStep.kind)


class ProcessPlanning(Setting):
    """As `Planning`, for a process. Without `traces`, it ends when the masters are chosen."""

    stages = ProcessStage

    def __init__(self, request: Request, engine: str, traces: bool = True) -> None:
        super().__init__(request)
        self.engine, self.root = engine, (AssembleStep if traces else ChooseStep).step()
        self.inner = Nested(self._sources, self._planning)

    @staticmethod
    def warm_up() -> None:
        """Loads the compiled code, so that forked processes inherit it."""
        Planning.warm_up()
        splicing.warm_up()

    def masters(self, load: Load) -> list[Label]:
        """All final masters, whether or not a target needs them."""
        return [label for label, _ in self.finals(load)]

    @staticmethod
    def _sources(scope: Scope) -> list[Step]:
        if scope.purpose == MASTERS:
            return [SplitStep.step()]
        return [ExpandStep.step() if scope.purpose == TARGETS else RelateStep.step(scope.purpose - RELATIONS)]

    def _planning(self, scope: Scope, load: Load) -> Planning:
        job, (source,) = self.partition.parts[scope.base].family.job, self._sources(scope)
        if scope.purpose != MASTERS:
            if scope.purpose == TARGETS:
                weighted = self.read(Weighted, source, load)
            else:
                weighted = self.read(Related, source, load).weighted
            wanted = weighted.wanted[self.crossings(load).bases.index(scope.base)]
            preferred = tuple(self.inner.masters(scope.base, load)) if scope.pinned else ()
            job = replace(job, targets=tuple(map(tuple, wanted.tolist())), preferred_masters=preferred)
        laporta = self.request.laporta_masters or bool(self.process.integral_ordering)
        request = replace(
            self.request, problem=job, differential_equations=False, laporta_masters=laporta, basis=()
        )
        return Planning(request, self.engine, traces=scope.purpose != MASTERS)


def masters_of_process(
    process: Process,
    symmetries: bool = True,
    laporta: bool = False,
    engine: str = "auto",
    run: Callable[[ProcessPlanning], Load] = lambda planning: run_in_memory(planning).__getitem__,
) -> list[Label]:
    """As `masters_of`."""
    request = Request(
        replace(process, targets=(), amplitudes=()), symmetries=symmetries, laporta_masters=laporta
    )
    planning = ProcessPlanning(request, engine, traces=False)
    return planning.masters(run(planning))
