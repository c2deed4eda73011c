"""The trace of one block: the change of basis first, then the targets straight in the final masters."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ibpbridge.algebra.rational import Rational
from ibpbridge.family.derivatives import FactoredSum
from ibpbridge.family.job import Combination, Integral, Sector
from ibpbridge.planning.cut_system import CutSystem
from ibpbridge.planning.merging import Block
from ibpbridge.planning.seeding import NumericFamily
from ibpbridge.planning.survey import Survey
from ibpbridge.trace.program import Trace
from ibpbridge.trace.recorder import ONE, Node, Recorder
from ibpbridge.trace.recording import RecordedCutSystem, RecordedFamily, require
from ibpbridge.trace.solver import Expansion, Solver, Sums, add_multiple, summed


@dataclass(frozen=True)
class TracedBlock:
    """`entries` has the row and column of each output of the trace, column by column."""

    entries: list[list[int]]
    trace: Trace


def traced_block(recorder: Recorder, rows: Sequence[Expansion]) -> TracedBlock:
    """Ends the recording, with the non-zero entries of these rows as its outputs."""
    entries = sorted(
        ([row, column] for row, expansion in enumerate(rows) for column in expansion), key=lambda e: e[::-1]
    )
    return TracedBlock(entries, recorder.finish([rows[row][column] for row, column in entries]))


def record_block(
    point: NumericFamily,
    survey: Survey,
    cut_systems: Mapping[Sector, CutSystem],
    block: Block,
    definitions: Mapping[int, Combination],
    offset: int,
    targets: Sequence[Combination | FactoredSum],
) -> TracedBlock:
    """`definitions` are the defining rows of `ChangeOfBasis`, and `offset` is its offset."""
    recorder = Recorder(len(point.values), point.seed)
    family = RecordedFamily(recorder, point)
    recorded = [RecordedCutSystem(family, cut_systems[cut], survey) for cut in block.cuts]

    nodes: dict[int, Node] = {}

    def coefficient(factors: Sequence[Rational]) -> tuple[Node, Node]:
        for factor in factors:
            if id(factor) not in nodes:
                nodes[id(factor)] = recorder.rational(factor)
        return nodes[id(factors[0])], nodes[id(factors[1])] if factors[1:] else ONE

    def expand(
        combinations: Sequence[Combination | FactoredSum], masters: Mapping[int, Expansion]
    ) -> list[Expansion]:
        integrals = dict.fromkeys(
            integral for combination in combinations for integral, *_ in combination.terms
        )
        shares = [
            cut_system.reduce({m: masters[m] for m in own if m in masters}, integrals)
            for cut_system, own in zip(recorded, block.masters, strict=True)
        ]
        expansions = []
        for combination in combinations:
            products: dict[Integral, list[tuple[Node, Node]]] = defaultdict(list)
            for integral, *factors in combination.terms:
                if any(integral in share for share in shares):
                    products[integral].append(coefficient(factors))
            sums: Sums = defaultdict(list)
            for integral, parts in products.items():
                factor = recorder.sum(parts)
                for share in shares:
                    add_multiple(sums, factor, share.get(integral, {}))
            expansions.append(summed(recorder, sums))
        return expansions

    unknowns = {m: {m: ONE} for own in block.masters for m in own}
    first = len(survey.masters)  # the column of the first candidate
    rows = dict(zip(definitions, expand(list(definitions.values()), unknowns), strict=True))
    for column in block.columns:
        rows[offset + column][first + column] = recorder.constant(-1)
    square = [{column: [(node, ONE)] for column, node in rows[row].items()} for row in block.definitions]
    solution = Solver(recorder, square, unknowns).solve(
        {first + c: {c: ONE} for c in block.columns}, unknowns
    )
    for row in rows.values():
        rest: Sums = defaultdict(list)
        for column, node in row.items():
            add_multiple(rest, node, solution.get(column, {}))
        require(not any(map(recorder.value_of, rest.values())), "the change of basis misses a master")
    return traced_block(recorder, expand(targets, solution))
