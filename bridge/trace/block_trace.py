"""The trace of one block: the change of basis first, then the targets straight in the final masters."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ibpbridge.algebra.elimination import Integers, Rows
from ibpbridge.algebra.hashing import places_in
from ibpbridge.planning.cut_system import CutSystem
from ibpbridge.planning.merging import Block
from ibpbridge.planning.operators import NumericFamily
from ibpbridge.planning.sums import Sums
from ibpbridge.trace.graph import ONE
from ibpbridge.trace.parts import FactoredPart
from ibpbridge.trace.program import Trace
from ibpbridge.trace.recorder import Recorder
from ibpbridge.trace.recording import Expansions, FactoredSectors, RecordedFamily, cancelled, require
from ibpbridge.trace.splicing import Splicer

# Whole, or as functions that each read one factorised part, from the bottom up.
System: TypeAlias = CutSystem | Sequence[Callable[[], FactoredPart]]


@dataclass(frozen=True)
class TracedBlock:
    """`entries` has rows and columns, column by column. Entry i is the trace's output `outputs[i]`."""

    entries: Integers
    outputs: Integers
    trace: Trace
    bytes: int = 0  # of the trace, for those who must not load it

    def __post_init__(self) -> None:
        object.__setattr__(self, "bytes", self.trace.operands.nbytes + self.trace.ends.nbytes)


def traced_block(recorder: Recorder, table: Rows) -> TracedBlock:
    """Ends the recording, with the distinct entries of this table as its outputs, in their order."""
    order = np.argsort(table.columns, kind="stable")
    entries = np.column_stack([table.owners[order], table.columns[order]])
    nodes = table.values[order]
    _, firsts, which = np.unique(nodes, return_index=True, return_inverse=True)
    distinct = np.sort(firsts)
    return TracedBlock(entries, np.searchsorted(distinct, firsts)[which], recorder.finish(nodes[distinct]))


def _expanded(recorder: Recorder, sums: Sums, shares: Sequence[Rows]) -> Rows:
    """Each share has a part of every integral of the sums."""
    count, singles = len(sums.integrals), np.arange(len(sums.singles))
    if len(shares) == 1 and not sums.combinations:
        return shares[0]
    present = np.any([np.diff(share.ends) for share in shares], axis=0).tolist()
    terms = [
        (row * count + place, factors)
        for row, combination in enumerate(sums.combinations)
        for integral, *factors in combination.terms
        if present[place := sums.places[integral]]
    ]
    x, y = recorder.rationals(factors[0] for _, factors in terms), np.full(len(terms), ONE)
    y[[len(factors) > 1 for _, factors in terms]] = recorder.rationals(f[1] for _, f in terms if f[1:])
    entries, owners = np.unique(np.array([entry for entry, _ in terms], np.int64), return_inverse=True)
    rows, columns = np.divmod(entries, max(count, 1))
    nodes = np.append(np.full(len(singles), ONE), recorder.sums(len(entries), owners, x, y))
    rows, columns = np.append(singles, len(singles) + rows), np.append(singles, columns)
    spread = np.concatenate([columns + count * at for at in range(len(shares))])
    factors = Rows.from_entries(sums.height, np.tile(rows, len(shares)), spread, np.tile(nodes, len(shares)))
    return recorder.multiply(factors, Rows.stacked(shares))


def record_block(
    family: NumericFamily,
    masters: Integers,
    block: Block,
    definitions: Sequence[tuple[CutSystem, Sums]],
    offset: int,
    defining: Sequence[int],
    systems: Sequence[System],
    targets: Sums,
) -> TracedBlock:
    """`definitions` give the rows of `ChangeOfBasis`, and `offset` and `defining` are its own.

    `systems` are those of the block's cuts, or one system for them all.
    """
    recorder = Splicer(len(family.values), family.seed)
    recorded, own = RecordedFamily(recorder, family), np.concatenate(block.masters)

    units, columns = Rows.units(np.arange(len(own))), np.array(block.columns)
    leftover = max(len(own), *block.columns) + 1

    def pieces(system: System, lowest: Integers) -> Iterator[FactoredSectors]:
        if isinstance(system, CutSystem):
            return recorded.factored(system, lowest)
        return (piece for read in system for piece in read().spliced(recorder, lowest))

    def reduced(sums: Sums, shares: Iterable[tuple[System, Integers]], values: Rows) -> Rows:
        """Where the block's masters have these values, and each system gives its share of them."""
        parts = []
        for system, share in shares:
            part = values.take(places_in(own, share))
            given = Rows.from_entries(len(masters), share[part.owners], part.columns, part.values)
            table = Expansions(recorder, masters, given, leftover)
            parts.append(table.reduce(pieces(system, table.lowest), sums.integrals))
        return cancelled(_expanded(recorder, sums, parts), leftover)

    rows = Rows.stacked([reduced(sums, [(system, own)], units) for system, sums in definitions])
    rows = Rows.from_entries(  # a candidate's row says that its definition, less the candidate, is zero
        rows.height,
        np.append(rows.owners, offset + columns),
        np.append(rows.columns, len(own) + np.arange(len(columns))),
        np.append(rows.values, np.full(len(columns), recorder.constant(-1))),
    )
    finals = Rows.units(columns)
    change = recorder.solve(rows.take(np.array(block.definitions)), finals, np.arange(len(own)))
    rest = recorder.multiply(rows.take(np.array(defining)), Rows.stacked([change, finals]))
    require(not len(rest.columns), "the change of basis misses a master")
    shares = [own] if len(systems) == 1 else list(map(np.array, block.masters))
    return traced_block(recorder, reduced(targets, zip(systems, shares, strict=True), change))
