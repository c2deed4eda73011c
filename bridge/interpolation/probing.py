"""The numerators on a slice of the grid. Each output is evaluated only about where it needs to be."""

import itertools

import numpy as np

from ibpbridge.algebra.elimination import ends_of, ranges
from ibpbridge.algebra.lanes import LANES
from ibpbridge.interpolation.ansatz import Ansatz, Problem
from ibpbridge.interpolation.boxes import VALUES_AT_ONCE, Numerators
from ibpbridge.interpolation.grid import Cells, positions
from ibpbridge.interpolation.kernels import Residues
from ibpbridge.interpolation.schedule import Agenda, Round


def probe_slice(problem: Problem, ansatz: Ansatz, round: Round, agenda: Agenda, index: int) -> list[Residues]:
    """For each group, [prime, value]: by run, then by output, then along the run."""
    own, grid, (support, heads) = round.slices[index], ansatz.grid, ansatz.grid.probed
    heads, primes = heads[agenda.runs[own.start : own.stop]], round.primes[own.first_prime : own.stop_prime]
    cells = support.all_cells(heads, agenda.outputs)
    group_of = np.searchsorted([group.stop for group in round.groups], agenda.outputs, "right")
    groups = group_of.astype(np.min_scalar_type(len(round.groups)))[cells.owners]
    order = np.argsort(groups, kind="stable")
    ends, offsets = ends_of(cells.lengths[order]), np.empty(len(order), np.int64)
    offsets[order] = ends[:-1]
    values, whole = np.empty((len(primes), ends[-1]), np.int64), ansatz.numerators(problem)
    points = {prime: (grid.origins(heads, prime), grid.nodes(prime)[-1]) for prime in primes}
    edges = np.searchsorted(cells.runs, np.arange(0, len(heads) + agenda.chunk, agenda.chunk))
    for start, stop in itertools.pairwise(edges.tolist()):
        part = cells.take(slice(start, stop))
        chunk = _Chunk(whole, agenda.outputs, part, offsets[start:stop])
        while chunk.advance():
            for target, prime in zip(values, primes, strict=True):
                chunk.probe(*points[prime], ansatz.degree, target, prime)
    return np.split(values, ends[np.searchsorted(groups[order], np.arange(1, len(round.groups)))], axis=1)


class _Chunk:
    """Some neighbouring runs. Where they have too many values, it takes a few nodes of each at a time."""

    def __init__(self, whole: Numerators, outputs: Residues, cells: Cells, offsets: Residues) -> None:
        self._whole, self._outputs, self._cells, self._offsets = whole, outputs, cells, offsets
        self._box, self._first = whole, 0
        self._columns: Residues | None = None

    def advance(self) -> bool:
        """To the next nodes, if there are any."""
        left = np.flatnonzero(self._cells.lengths > self._first)
        if not len(left):
            return False
        (runs, owners, lengths), first = self._cells.take(left), self._first
        needed = np.bincount(owners, minlength=len(self._outputs)) > 0
        if self._columns is None or 2 * needed.sum() <= self._box.outputs:
            self._box, self._columns = self._whole.select(self._outputs[needed]), np.cumsum(needed) - 1
        starts = np.flatnonzero(np.diff(runs, prepend=-1))
        self._first += max(-(-LANES // len(starts)), VALUES_AT_ONCE // (len(starts) * self._box.outputs))
        lengths = np.minimum(lengths, self._first) - first
        self._runs, self._spans = runs[starts], np.maximum.reduceat(lengths, starts)
        self._along = first + positions(self._spans)
        rows = ends_of(self._spans)[:-1].repeat(np.diff(starts, append=len(runs)))
        self._targets = ranges(self._offsets[left] + first, lengths)
        shifts = (rows - self._offsets[left] - first) * self._box.outputs + self._columns[owners]
        self._sources = self._targets * self._box.outputs + shifts.repeat(lengths)
        return True

    def probe(self, origins: Residues, nodes: Residues, degree: int, target: Residues, prime: int) -> None:
        points = origins[self._runs].repeat(self._spans, axis=0)
        points[:, -1] = nodes[self._along]
        values = self._box.evaluate(points, prime)
        if (bad := values[:, 0] < 0).any():
            values[bad] = self._box.repair(points[bad], degree, prime)
        target[self._targets] = values.take(self._sources)
