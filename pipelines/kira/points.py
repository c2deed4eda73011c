"""Kira's `numerical_points`: the traces at given points, with no interpolation."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import count, islice
from random import SystemRandom

import numpy as np
from numpy.typing import NDArray

from ibpbridge import verification
from ibpbridge.algebra.black_box import LARGEST_PRIME, SMALLEST_PRIME
from ibpbridge.algebra.modular import seeded_prime
from ibpbridge.algebra.rational import residue
from ibpbridge.errors import InputError, ReductionError
from ibpbridge.family.labels import Label
from ibpbridge.family.request import Request
from ibpbridge.formats.document import located
from ibpbridge.formats.export.kira_results import name_of, point_template
from ibpbridge.formats.kira.calls import Points
from ibpbridge.formats.kira.jobs import Listing
from ibpbridge.pipelines.kira.runs import Reduced, Runs, write_text
from ibpbridge.records import decode
from ibpbridge.results.result import Result
from ibpbridge.trace.any_prime import evaluate_modulo
from ibpbridge.trace.block_trace import TracedBlock
from ibpbridge.workflow.attempts import Planned
from ibpbridge.workflow.reduction import Reduction
from ibpbridge.workflow.steps import run_in_memory

_VALUES_AT_ONCE = 2**22


class _Evaluator:
    """Gives the entries of the table, in the order of `rows` and `columns`."""

    def __init__(self, request: Request, runs: Runs) -> None:
        self.request, self.engine = request, runs.engine
        self.planning, self.layout, load = runs.planned(request, direct=True)
        planned = decode(Planned, load(self.planning.root))
        steps = list(map(planned.trace_step, range(len(self.layout.blocks))))
        self._records = {step: load(step) for step in (self.planning.root, *steps)}
        self._traces = [decode(TracedBlock, self._records[step]).trace for step in steps]
        self.rows, self.columns = np.concatenate([np.zeros((0, 2), np.int32), *self.layout.blocks]).T

    def values(self, points: NDArray[np.int64], prime: int) -> NDArray[np.int64]:
        """[point, entry], with -1 where a pivot vanishes."""
        points = points if points.shape[1] else np.zeros((len(points), 1), np.int64)
        fits = SMALLEST_PRIME < prime < LARGEST_PRIME
        parts = [
            (trace.evaluate(points, prime) if fits else evaluate_modulo(trace, points, prime))[:, outputs]
            for trace, outputs in zip(self._traces, self.layout.outputs, strict=True)
        ]
        return np.hstack([np.zeros((len(points), 0), np.int64), *parts])

    def _reduced(self, point: Sequence[Fraction], prime: int) -> tuple[Request, Result]:
        request = replace(self.request, at=tuple(zip(self.layout.symbols, point, strict=True)), modulus=prime)
        records = run_in_memory(Reduction(request, self.engine, self.planning), dict(self._records))
        return request, Result(records.__getitem__)

    def limit(self, point: Sequence[Fraction], prime: int) -> NDArray[np.int64]:
        """Where a pivot vanishes. Raises InputError on a pole."""
        result = self._reduced(point, prime)[1]
        return result.values([residue(x, prime) for x in point], prime)[self.rows, self.columns]

    def check(self) -> str:
        """By the second method, at a random point."""
        prime = seeded_prime(source := SystemRandom(), 40)
        point = [source.randrange(prime) for _ in self.layout.symbols]
        request, result = self._reduced(list(map(Fraction, point)), prime)
        found = self.values(np.array([point], np.int64), prime)[0]
        if (found != result.values(point, prime)[self.rows, self.columns]).any():
            raise ReductionError("the traces differ from the table that was checked")
        return verification.self_check(request, result)


def _point(
    block: Points, row: list[Fraction], symbols: Sequence[str], fixed: Mapping[str, Fraction]
) -> list[Fraction]:
    values = dict(zip(block.symbols, row, strict=True)) | dict(fixed)
    return [values[name] for name in symbols]


def write_points(
    listing: Listing,
    blocks: Sequence[Points],
    per_file: int,
    reduced: Reduced,
    selected: Mapping[str, Sequence[Label]],
    runs: Runs,
) -> None:
    """Files for each family that has `selected` integrals."""
    request = reduced.request
    fixed = dict(request.at) | ({reduced.unit: Fraction(1)} if reduced.unit else {})
    for block in blocks:
        if missing := [name for name in request.problem.symbols if name not in (*block.symbols, *fixed)]:
            raise InputError(f"{listing.path}: the points modulo {block.prime} lack {', '.join(missing)}")
    evaluator = _Evaluator(request, runs)
    runs.say(f"Check: {evaluator.check()}.")
    layout, order = evaluator.layout, np.lexsort([evaluator.columns, evaluator.rows])
    starts = np.searchsorted(evaluator.rows[order], np.arange(len(layout.targets) + 1)).tolist()
    rows, masters = {label: row for row, label in enumerate(layout.targets)}, set(layout.masters)
    rules: dict[str, dict[Label, list[int]]] = {}  # the entries of each
    for family, labels in selected.items():
        kept = [family not in reduced.kept or name_of(m) in reduced.kept[family] for m in layout.masters]
        spans = {x: order[starts[rows[x]] : starts[rows[x] + 1]].tolist() for x in labels if x in rows}
        own = {
            x: [e for e in span if kept[evaluator.columns[e]]]
            for x, span in spans.items()
            if x not in masters
        }
        rules[family] = own

    def evaluated(block: Points, lines: list[tuple[int, list[Fraction]]]) -> NDArray[np.int64]:
        """The points as the file gives them, and then the entries."""
        points = [_point(block, row, layout.symbols, fixed) for _, row in lines]
        given, residues = (
            np.array([[residue(x, block.prime) for x in row] for row in each], np.int64)
            for each in ([row for _, row in lines], points)
        )
        values = evaluator.values(residues, block.prime)
        for k in np.flatnonzero((values < 0).any(axis=1)).tolist():
            with located(f"{listing.path}, line {lines[k][0]}"):
                values[k] = evaluator.limit(points[k], block.prime)
        return np.hstack([given, values])

    def text(block: Points, family: str, parts: Sequence[NDArray[np.int64]]) -> Iterator[str]:
        size, own = len(block.symbols), rules[family]
        terms = ((x, [layout.masters[evaluator.columns[e]] for e in entries]) for x, entries in own.items())
        template = point_template(size, terms)
        places = [*range(size), *(size + entry for entries in own.values() for entry in entries)]
        yield f"{{{block.prime}"
        yield from (",\n" + template % tuple(row) for part in parts for row in part[:, places].tolist())
        yield "}\n"

    begun, step = time.process_time(), max(1, _VALUES_AT_ONCE // (1 + len(order)))
    for block in blocks:
        remaining = iter(block.rows)
        for number in count():
            if not (lines := list(islice(remaining, per_file))):
                break
            parts = [evaluated(block, lines[start : start + step]) for start in range(0, len(lines), step)]
            for family in rules:
                name = f"{listing.path.name}_{block.prime}_{number}.m"
                write_text(runs.results / family / name, text(block, family, parts))
    total = sum(len(block.rows) for block in blocks)
    runs.say(f"Wrote {total} points, {total / max(time.process_time() - begun, 1e-6):.0f} a second.")
