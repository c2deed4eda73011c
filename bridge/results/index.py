"""The record of a finished reduction, which says where each entry of the table is stored."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, SupportsIndex

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.rational import LongInteger, Polynomial
from ibpbridge.errors import InputError
from ibpbridge.interpolation.coefficient import Coefficient, Coefficients
from ibpbridge.records import Load, Record, Step, decode
from ibpbridge.results.first_format import FirstFormatCoefficients
from ibpbridge.results.layout import Layout
from ibpbridge.results.sums import FractionSum, StoredSums, lengths_and_sums

FORMAT = 2
MERGE = Step("Merge")

_BATCH = 2**16  # terms; enough to hide numpy's overhead, and few enough for the cache


@dataclass(frozen=True)
class Statistics:
    """What a result took, and how large it is."""

    probes: int  # evaluations of a trace, over all blocks and primes
    primes: int  # the most that any coefficient needed, without the one that checked it
    terms: int  # of the stored numerators
    bytes: int


@dataclass(frozen=True, eq=False)
class Index:
    """The non-zero entries, by row and then by column. Row r has those from `starts[r]` to `starts[r + 1]`.

    An entry's place is the number of its coefficient. The coefficients of all parts are counted through, and
    part p has the places from `bounds[p]` to `bounds[p + 1]`.
    """

    starts: NDArray[np.int64]
    columns: NDArray[np.int32]
    places: NDArray[np.int32]
    parts: list[Step]
    bounds: NDArray[np.int64]
    lengths: NDArray[np.int64]  # by place, the terms of the numerator
    sums: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))  # places of `FractionSum`s

    @cached_property
    def summed(self) -> NDArray[np.bool_]:
        """By place, whether it is among the `sums`."""
        return np.isin(np.arange(len(self.lengths)), self.sums)

    def plain(self, places: NDArray[Any] | None = None) -> NDArray[Any]:
        """Those of the places, or of all, that are no sums."""
        return np.flatnonzero(~self.summed) if places is None else places[~self.summed[places]]

    @cached_property
    def rows(self) -> NDArray[np.int64]:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def span(self, row: int) -> slice:
        """The entries of a row. Negative rows count from the end."""
        return slice(self.starts.item(row - (row < 0)), self.starts.item(row + (row >= 0)))

    def entry(self, number: SupportsIndex) -> tuple[int, int]:
        """Its row and column."""
        return int(self.rows[number]), int(self.columns[number])

    def place(self, row: int, column: int) -> int:
        """Raises KeyError for an entry that is 0."""
        span = self.span(row)
        position = int(np.searchsorted(self.columns[span], column))
        if column not in self.columns[span][position : position + 1]:
            raise KeyError(column)
        return int(self.places[span][position])

    def find(self, rows: NDArray[Any], columns: NDArray[Any]) -> NDArray[np.int64]:
        """The numbers of these entries, with -1 for those that are 0."""
        keys = rows.astype(np.int64) << 32 | columns
        found = np.searchsorted(self._keys, keys)
        return np.where(self._keys[found] == keys, found, -1)

    @cached_property
    def _keys(self) -> NDArray[np.int64]:
        return np.append(self.rows << 32 | self.columns, np.iinfo(np.int64).max)


@dataclass(frozen=True)
class Heading:
    """What is read of a finished reduction when it is opened."""

    format: int
    at: list[tuple[str, LongInteger, LongInteger]]
    modulus: int | None
    statistics: Statistics
    eps_order: int | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class Merged(Heading):
    """A finished reduction."""

    layout: Layout
    index: Index


@dataclass(frozen=True)
class _LayoutOnly:
    layout: Layout


@dataclass(frozen=True)
class _IndexOnly:
    index: Index


def index_of(layout: Layout, parts: Sequence[Step], load: Load) -> Index:
    """The steps `parts` hold the non-zero outputs. The key of each begins with its block."""
    stored = [StoredSums(load(step)) for step in parts]
    lengths, sums = lengths_and_sums(stored)
    return replace(_index(layout, parts, [each.outputs for each in stored], lengths), sums=sums)


def _index(
    layout: Layout, parts: Sequence[Step], outputs: Sequence[Any], lengths: NDArray[np.int64]
) -> Index:
    bounds = np.cumsum([0, *map(len, outputs)])
    by_output = [np.full(len(block), -1, np.int32) for block in layout.blocks]
    for step, own, first in zip(parts, outputs, bounds, strict=False):
        by_output[step.key[0]][own] = np.arange(first, first + len(own))
    by_entry = (places[each] for places, each in zip(by_output, layout.outputs, strict=True))
    places = np.concatenate([np.zeros(0, np.int32), *by_entry])
    rows, columns = np.concatenate([np.zeros((0, 2), np.int32), *layout.blocks])[places >= 0].T
    order = np.lexsort((columns, rows))
    starts = np.searchsorted(rows[order], np.arange(len(layout.targets) + 1))
    return Index(starts, columns[order], places[places >= 0][order], list(parts), bounds, lengths)


class StoredTable:
    """The records of a finished reduction, of any format. Each is read when it is needed."""

    def __init__(self, load: Load) -> None:
        self._load, self._record = load, load(MERGE)
        if (version := self._record.data.get("format")) not in (1, FORMAT):
            raise InputError(
                f"the result is stored in format {version}, and this version of ibpbridge reads "
                f"formats 1 to {FORMAT}; reduce again in a new folder"
            )
        self.heading = decode(Heading, self._record)
        self.at = {name: Fraction(top, bottom) for name, top, bottom in self.heading.at}
        self._parts: dict[int, StoredSums | FirstFormatCoefficients] = {}

    @cached_property
    def layout(self) -> Layout:
        return decode(_LayoutOnly, self._record).layout

    @cached_property
    def index(self) -> Index:
        if self.heading.format == FORMAT:
            return decode(_IndexOnly, self._record).index
        parts = self._record.data["parts"]
        outputs = [own for _, _, own in parts]
        count = sum(map(len, outputs))
        mean = np.full(count, self.heading.statistics.terms // max(1, count))  # format 1 has no lengths
        return _index(self.layout, [Step(kind, tuple(key)) for kind, key, _ in parts], outputs, mean)

    def coefficient(self, place: int) -> Coefficient:
        """A sum is brought over one denominator."""
        part, position = self._locate(place)
        return part.coefficient(position)

    def sum(self, place: int) -> FractionSum:
        """One of `Index.sums`."""
        part, position = self._locate(place)
        assert isinstance(part, StoredSums)
        return part.sum(position)

    def fractions(self, place: int) -> list[Coefficient]:
        """Those of a sum, or else the coefficient alone."""
        if not self.index.summed[place]:
            return [self.coefficient(place)]
        fractions = self.sum(place).fractions
        return list(map(fractions.coefficient, range(len(fractions))))

    def batches(self, places: NDArray[Any]) -> Iterator[Coefficients]:
        """The coefficients at these rising, distinct places, which they have as their `outputs`.

        A sum is brought over one denominator, which is slow; `Index.plain` leaves those out.
        """
        cuts = np.searchsorted(places, self.index.bounds)
        for part in np.flatnonzero(np.diff(cuts)).tolist():
            own = places[cuts[part] : cuts[part + 1]].astype(np.int64)
            pieces, terms, left = [], 0, len(own)
            for piece in self._part(part).read(own - self.index.bounds[part]):
                pieces.append(replace(piece, outputs=own[len(own) - left :][: len(piece)]))
                terms, left = terms + len(piece.numerators), left - len(piece)
                if terms >= _BATCH or not left:
                    batch, pieces, terms = Coefficients.joined(pieces), [], 0
                    yield batch

    def factors(self) -> Iterator[Polynomial]:
        """Those of each part, from its first piece. They may be only some of them."""
        for batch in map(self.batches, self.index.plain(self.index.bounds[:-1])[:, None]):
            yield from next(batch).factors

    def _locate(self, place: int) -> tuple[StoredSums | FirstFormatCoefficients, int]:
        part = int(np.searchsorted(self.index.bounds, place, "right")) - 1
        return self._part(part), place - int(self.index.bounds[part])

    def _part(self, part: int) -> StoredSums | FirstFormatCoefficients:
        if part not in self._parts:
            record: Record = self._load(self.index.parts[part])
            reader = StoredSums if self.heading.format == FORMAT else FirstFormatCoefficients
            self._parts[part] = reader(record)
        return self._parts[part]
