"""The steps from the masters of a process to the traces of its table.

Expand -> the bases' tables -> Share -> Splice(block) -> Assemble
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import chain, starmap
from typing import TypeAlias

import numpy as np

from ibpbridge.algebra.elimination import Integers, Rows
from ibpbridge.algebra.linear_change import LinearChange
from ibpbridge.algebra.rational import Rational
from ibpbridge.family.crossings import Copy, Values, unchanged
from ibpbridge.family.labels import Label, Named
from ibpbridge.family.process import Process
from ibpbridge.family.request import Request
from ibpbridge.records import Load, Step, decode, encode
from ibpbridge.results.layout import Layout
from ibpbridge.trace import splicing
from ibpbridge.trace.block_trace import TracedBlock, traced_block
from ibpbridge.workflow.attempts import Entries, Planned, Planning
from ibpbridge.workflow.process.crossing_steps import Crossed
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

_Traced: TypeAlias = tuple[int, int, str]  # a base, one of its blocks, and the invariants that it is taken at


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


@dataclass(frozen=True)
class Shared(Crossed):
    """The pieces of each block, with the cost of their traces.

    A group has the rows that lie in one copy, or else those of one family, or else the other sums.
    """

    groups: list[Integers] = field(default_factory=list)
    blocks: list[list[Piece]] = field(default_factory=list)
    costs: list[int] = field(default_factory=list)


class TableStage(ProcessStage):
    """One that comes after the bases' tables. Its key ends in the planning's `variant`."""

    @cached_property
    def weighted(self) -> Weighted:
        return self.work.read(Weighted, ExpandStep.step(), self.load)

    @cached_property
    def change(self) -> TracedBlock:
        return self.work.read(Matched, ChooseStep.step(), self.load).change

    @cached_property
    def shared(self) -> Shared:
        return self.work.read(Shared, ShareStep.step(*self.work.variant), self.load)

    def needs(self) -> Iterator[Sequence[Step]]:
        yield [ShareStep.step(*self.work.variant)]


class TabulateStep(TableStage):
    """Waits for the bases' tables, so that they are planned while the masters are matched."""

    doing = "gathering the families' tables"

    def needs(self) -> Iterator[Sequence[Step]]:
        yield [ExpandStep.step()]
        yield from self.work.inner.tables(self.scopes(self.weighted, TARGETS), self.load)

    def run(self) -> Shared:
        """With the groups alone."""
        process, weighted = self.work.process, self.weighted
        owners = [target[0] for target in dict.fromkeys(process.targets)]
        owners += [len(process.families)] * (weighted.height - len(owners))
        rows, columns = weighted.matrix.entries.T
        first, last = np.full(weighted.height, 2**62), np.full(weighted.height, -1)
        np.minimum.at(first, rows, weighted.copies[columns])
        np.maximum.at(last, rows, weighted.copies[columns])
        keys = np.where(first == last, first, -1 - np.array(owners, np.int64))
        return Shared(
            groups=[np.flatnonzero((keys == key) & (last >= 0)) for key in np.unique(keys[last >= 0])]
        )


class ShareStep(TableStage):
    """Entries that need the same traces at the same invariants go to one block."""

    doing = "sharing out the table"

    def needs(self) -> Iterator[Sequence[Step]]:
        yield [TabulateStep.step(), ChooseStep.step()]

    def _crossed(self, groups: Sequence[Integers], needed: Sequence[list[Copy]]) -> Crossed:
        """Rows at one crossing take their bases' invariants, if another crossing shares a base with them."""
        request, of_row = self.work.request, np.zeros(self.weighted.height, np.int64)
        if self.work.variant or request.modulus or dict(request.at).keys() - {"d"}:
            return Crossed()
        plain = [own for own in needed if all(copy.values == own[0].values for copy in own)]
        pairs = {(copy.base, copy.values) for own in plain for copy in own}
        counts, change_of = Counter(base for base, _ in pairs), cache(LinearChange.of)
        numbers = {unchanged(self.work.process.ring): 0}
        for rows, own in zip(groups, needed, strict=True):
            if own in plain and any(counts[copy.base] > 1 for copy in own) and change_of(own[0].values):
                of_row[rows] = numbers.setdefault(own[0].values, len(numbers))
        return Crossed(list(filter(None, map(change_of, numbers))), of_row) if of_row.any() else Crossed()

    def run(self) -> Shared:
        copies, weighted, change = self.work.copies(self.load), self.weighted, self.change.entries
        tables, entries = self.tables(weighted, TARGETS), weighted.matrix.entries
        groups = decode(Shared, self.load(TabulateStep.step())).groups
        numbers = [np.unique(weighted.copies[entries[np.isin(entries[:, 0], rows), 1]]) for rows in groups]
        needed = [[copies.crossings.copies[number] for number in own] for own in numbers]
        crossed, costs = self._crossed(groups, needed), dict[_Traced, int]()
        wanted: list[tuple[frozenset[_Traced], int, int]] = []
        for group, rows in enumerate(groups):
            needs: dict[int, set[_Traced]] = {}
            for number, copy in zip(numbers[group].tolist(), needed[group], strict=True):
                is_changed = crossed.changes and crossed.change_of_row[rows[0]]
                values = unchanged(self.work.process.ring) if is_changed else copy.values
                own = change[
                    (copies.starts[number] <= change[:, 0]) & (change[:, 0] < copies.starts[number + 1])
                ]
                needs |= {column: set() for column in own[:, 1].tolist() if column not in needs}
                for at, block in enumerate(tables.get(copy.base, ())):
                    costs[traced := (copy.base, at, str(values))] = len(block.trace().operands)
                    for column in own[np.isin(own[:, 0], copies.starts[number] + block.masters), 1].tolist():
                        needs[column].add(traced)
            wanted += [(frozenset(traces), group, column) for column, traces in needs.items()]
        return Shared(crossed.changes, crossed.change_of_row, groups, *_blocks(wanted, costs))


def _blocks(
    wanted: list[tuple[frozenset[_Traced], int, int]], costs: dict[_Traced, int]
) -> tuple[list[list[Piece]], list[int]]:
    """Each (traces, group, column) joins the first that needs all its traces. Small blocks are joined."""
    shares: dict[frozenset[_Traced], dict[int, list[int]]] = {}
    wider = cache(lambda traces: next((share for share in shares if traces <= share), traces))
    for traces, group, column in sorted(wanted, key=lambda each: -len(each[0])):
        shares.setdefault(wider(traces), {}).setdefault(group, []).append(column)
    blocks, totals = list[list[Piece]](), list[int]()
    priced = [(sum(map(costs.__getitem__, share)), pieces) for share, pieces in shares.items()]
    for cost, pieces in sorted(priced, key=lambda each: -each[0]):
        if not blocks or cost + totals[-1] > _SMALL:
            blocks.append([])
            totals.append(0)
        blocks[-1] += starmap(Piece, pieces.items())
        totals[-1] += cost
    return blocks, totals


class SpliceStep(TableStage):
    """The trace of one block: the sums, times the copies' tables, times the change to the final masters."""

    doing = "joining traces"

    def estimate(self) -> Estimate:
        cost, pieces = self.shared.costs[self.key[0]], len(self.shared.blocks[self.key[0]])
        return Estimate(0.1 + 3e-8 * cost * (2 + pieces), 2**27 + 100 * cost)

    def _invariants(self, rows: Integers) -> Values | None:
        """Those of the table in those of the trace, where they differ."""
        shared, ring = self.shared, self.work.process.ring
        if not (shared.changes and (number := shared.change_of_row[rows[0]])):
            return None
        return tuple(Rational.of(ring, x) for x in shared.changes[number].inverse_images(ring)[:-1])

    def run(self) -> TracedBlock:
        copies, weighted, splicer = self.work.copies(self.load), self.weighted, self.splicer()
        tables, found = self.tables(weighted, TARGETS), []
        for piece in self.shared.blocks[self.key[0]]:
            at = self._invariants(group := self.shared.groups[piece.group])
            kept = np.isin(weighted.matrix.entries[:, 0], group)
            rows = spliced_rows(splicer, weighted.matrix, kept, weighted.height, at)
            owners = np.searchsorted(copies.starts, self.change.entries[:, 0], "right") - 1
            kept = np.isin(self.change.entries[:, 1], piece.columns)
            kept &= np.isin(owners, weighted.copies[rows.columns])
            change = spliced_rows(splicer, self.change, kept, int(copies.starts[-1]), at)
            table = in_local_masters(splicer, copies, weighted, rows, tables, np.diff(change.ends) > 0, at)
            table = splicer.multiply(table, change)
            found.append(np.stack([table.owners, table.columns, table.values]))
        return traced_block(splicer, Rows.from_entries(weighted.height, *np.hstack(found)))


@dataclass(frozen=True)
class _Assembled(Planned, Crossed):
    """With the layout."""


class AssembleStep(TableStage):
    """Lays out the table."""

    doing = "laying out the table of the process"

    def _splices(self) -> list[Step]:
        return [SpliceStep.step(block, *self.work.variant) for block in range(len(self.shared.blocks))]

    def needs(self) -> Iterator[Sequence[Step]]:
        yield from super().needs()
        yield self._splices()

    def run(self) -> _Assembled:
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
        shared = self.shared
        return _Assembled(
            shared.changes, shared.change_of_row, self.work.variant, encode(layout), SpliceStep.kind
        )


class ProcessPlanning(Setting):
    """As `Planning`, for a process. Without `traces`, it ends when the masters are chosen.

    The traces give the table as it is if they are `direct`. Otherwise they may leave rows `Crossed`.
    """

    stages = ProcessStage

    def __init__(self, request: Request, engine: str, traces: bool = True, direct: bool = False) -> None:
        super().__init__(request)
        self.engine, self.variant = engine, (1,) * direct
        self.root = AssembleStep.step(*self.variant) if traces else ChooseStep.step()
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
