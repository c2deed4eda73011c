"""Sums of integrals of a process: in the integrals of the copies, and then in their masters."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.elimination import Integers, Rows, ends_of
from ibpbridge.family.crossings import Crossings, Values, substituted
from ibpbridge.family.job import Integral
from ibpbridge.family.keys import as_array
from ibpbridge.family.partial_fractions import Partition, PartSum
from ibpbridge.family.rewriting import Rewriting, Terms
from ibpbridge.family.sectors import sector_of
from ibpbridge.trace.block_trace import TracedBlock, traced_block
from ibpbridge.trace.program import Trace
from ibpbridge.trace.splicing import Splicer


@dataclass(frozen=True)
class Copies:
    """A process after its bases are surveyed. The copies' masters, counted through, are the local masters."""

    partition: Partition
    crossings: Crossings
    masters: dict[int, list[Integral]]  # by base

    @cached_property
    def starts(self) -> Integers:
        """Where the local masters of each copy begin, and at last their number."""
        return ends_of(np.array([len(self.masters[copy.base]) for copy in self.crossings.copies], np.int64))

    @cached_property
    def rewritings(self) -> list[Rewriting | None]:
        """From each part to its copy."""
        return [image.rewriting(self.partition.one) if image else None for image in self.crossings.images]

    @cached_property
    def _alive(self) -> dict[int, set[int]]:
        return {base: set(self.partition.parts[base].family.sectors) for base in self.masters}

    def terms(self, integral: Integral) -> Terms:
        """An integral of a part in those that do not vanish, each of which begins with its copy."""
        image, rewriting = self.crossings.images[integral[0]], self.rewritings[integral[0]]
        if image is None or rewriting is None:
            return {}
        alive = self._alive[self.crossings.copies[image.copy].base]
        return {(image.copy, *i): c for i, c in rewriting(integral[1:]).items() if sector_of(i) in alive}


@dataclass(frozen=True)
class Weighted:
    """Sums as a matrix. Its column c is the integral `places[c]` of the copy `copies[c]`.

    A base's places count its masters, and then the integrals that are `wanted` of it.
    """

    height: int
    matrix: TracedBlock
    copies: Integers
    places: Integers
    wanted: list[Integers]  # in the order of the bases


def weigh(copies: Copies, sums: Iterable[PartSum], splicer: Splicer) -> Weighted:
    """Each term has one factor or two."""
    one, crossings = copies.partition.one, copies.crossings
    listed: dict[Integral, int] = {}
    ends, columns, first, second = [0], [], [one], [one]
    for terms in sums:
        for integral, *factors in terms:
            columns.append(listed.setdefault(integral, len(listed)))
            first.append(factors[0])
            second.append(factors[1] if factors[1:] else one)
        ends.append(len(columns))
    nodes = splicer.products(splicer.rationals(first), splicer.rationals(second))[1:]
    left = Rows(np.array(ends), np.array(columns, np.int64), nodes)

    found: dict[Integral, int] = {}
    ends, columns, first = [0], [], [one]
    for integral in listed:
        for key, value in copies.terms(integral).items():
            columns.append(found.setdefault(key, len(found)))
            first.append(value)
        ends.append(len(columns))
    right = Rows(np.array(ends), np.array(columns, np.int64), splicer.rationals(first)[1:])
    table = splicer.multiply(left, right)

    used, columns_used = np.unique(table.columns, return_inverse=True)
    everything = list(found)
    keys = [everything[column] for column in used.tolist()]
    known = {base: {master: m for m, master in enumerate(own)} for base, own in copies.masters.items()}
    places = [(own := known[crossings.copies[key[0]].base]).setdefault(key[1:], len(own)) for key in keys]
    return Weighted(
        table.height,
        traced_block(splicer, table._replace(columns=columns_used)),
        np.array([key[0] for key in keys], np.int64),
        np.array(places, np.int64),
        [
            as_array(list(known[base])[len(copies.masters[base]) :], copies.partition.parts[base].family.size)
            for base in crossings.bases
        ],
    )


def spliced_rows(
    splicer: Splicer, block: TracedBlock, kept: NDArray[np.bool_], height: int, at: Values | None = None
) -> Rows:
    """A traced matrix with only some of its entries, perhaps at other values of the invariants."""
    rows, columns = block.entries[kept].astype(np.int64).T
    nodes = splicer.spliced(block.trace, block.outputs[kept], _inputs(splicer, at))
    return Rows.from_entries(height, rows, columns, nodes)


def _inputs(splicer: Splicer, values: Values | None) -> Integers | None:
    return np.append(splicer.rationals(values), splicer.variables[-1]) if values else None


@dataclass(frozen=True)
class BaseBlock:
    """Of a base's table: entry i is the coefficient of master `masters[i]` in the integral `places[i]`."""

    places: Integers
    masters: Integers
    outputs: Integers
    trace: Callable[[], Trace]


def in_local_masters(
    splicer: Splicer,
    copies: Copies,
    weighted: Weighted,
    rows: Rows,
    tables: dict[int, Sequence[BaseBlock]],
    alive: NDArray[np.bool_],
    at: Values | None = None,
) -> Rows:
    """These rows of `weighted`, where all local masters vanish but those that are `alive`.

    The rows were spliced with the invariants `at` these values.
    """
    used = np.unique(rows.columns)
    parts = [np.zeros((3, 0), np.int64)]
    for number in np.unique(weighted.copies[used]).tolist():
        copy, start = copies.crossings.copies[number], copies.starts[number]
        count, own = len(copies.masters[copy.base]), used[weighted.copies[used] == number]
        places = weighted.places[own]
        direct = own[places < count]
        parts.append(np.stack([direct, start + weighted.places[direct], splicer.constants(direct * 0 + 1)]))
        inputs = _inputs(splicer, tuple(substituted(x, at) for x in copy.values) if at else copy.values)
        for block in tables.get(copy.base, ()):
            column_of = np.full(max(places.max(), block.places.max()) + 1, -1)
            column_of[places] = own
            kept = (column_of[block.places] >= 0) & alive[start + block.masters]
            if kept.any():
                nodes = splicer.spliced(block.trace(), block.outputs[kept], inputs)
                parts.append(np.stack([column_of[block.places[kept]], start + block.masters[kept], nodes]))
    return splicer.multiply(rows, Rows.from_entries(len(weighted.places), *np.hstack(parts)))
