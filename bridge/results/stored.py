"""The coefficients of one step, in a record that is read a piece at a time.

A piece is a `Coefficients` of a few thousand terms, or one long coefficient. Each array has its own checksum.

    outputs, lengths        of each coefficient: the trace's output, and the terms of its numerator
    pieces                  where each piece ends among the coefficients
    factors.*               all factors, one after the other
    piece<k>.*              the numerators, powers and denominators of piece k

An output that repeats is a sum, which `StoredSums` reads.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.rational import Polynomial
from ibpbridge.interpolation.coefficient import Coefficient, Coefficients
from ibpbridge.interpolation.terms import Terms, narrowed, trimmed
from ibpbridge.records import Record

_PIECE = 2**14  # terms
_KEPT_PIECES = 128  # a rule takes its coefficients from about one piece for each master


def to_record(coefficients: Coefficients | Mapping[int, Coefficient]) -> Record:
    """Its data say how many coefficients, terms and bytes there are."""
    flat = coefficients if isinstance(coefficients, Coefficients) else Coefficients.of(coefficients)
    order = np.argsort(flat.outputs, kind="stable")
    factors = [Terms.from_flint(factor) for factor in flat.factors]
    lengths = flat.lengths[order]
    ends = stretches(lengths, _PIECE)
    arrays = {
        "outputs": narrowed(flat.outputs[order]),
        "lengths": narrowed(lengths),
        "pieces": np.array(ends, np.int64),
        "factors.ends": np.cumsum(list(map(len, factors)), dtype=np.int64),
        **Terms.joined(factors).to_arrays("factors"),
    }
    for number, (start, stop) in enumerate(pairwise([0, *ends])):
        piece = flat.select(order[start:stop])
        numerators = Terms(narrowed(piece.numerators.exponents), _short(trimmed(piece.numerators.words)))
        arrays |= numerators.to_arrays(f"piece{number}")
        arrays[f"piece{number}.powers"] = _short(piece.powers)
        arrays[f"piece{number}.denominators"] = trimmed(piece.denominators)
    size = sum(array.nbytes for array in arrays.values())
    return Record({"count": len(flat), "terms": len(flat.numerators), "bytes": size}, arrays)


def stretches(sizes: NDArray[Any], most: int) -> list[int]:
    """The ends of runs of items, each with a total size up to `most`, or with one item."""
    totals, ends = np.append(0, np.cumsum(sizes, dtype=np.int64)), [0]
    while ends[-1] < len(sizes):
        ends.append(max(ends[-1] + 1, int(np.searchsorted(totals, totals[ends[-1]] + most, "right")) - 1))
    return ends[1:]


def _short(numbers: NDArray[Any]) -> NDArray[Any]:
    """In the shortest signed type that holds them."""
    largest = max(int(numbers.max(initial=0)), -int(numbers.min(initial=0)))
    return np.ascontiguousarray(numbers, np.min_scalar_type(-largest - 1))


class StoredCoefficients:
    """Reads what `to_record` wrote. Coefficients are numbered in the order of their outputs."""

    def __init__(self, record: Record) -> None:
        self._arrays = record.arrays
        self._kept: dict[int, Coefficients] = {}

    @cached_property
    def outputs(self) -> NDArray[np.int64]:
        return self._arrays["outputs"].astype(np.int64)

    @cached_property
    def lengths(self) -> NDArray[np.int64]:
        return self._arrays["lengths"].astype(np.int64)

    def coefficient(self, position: int) -> Coefficient:
        """The last few pieces are kept, unless they are long."""
        number = int(np.searchsorted(self._bounds, position, "right")) - 1
        piece = self._kept.pop(number, None) or self._piece(number)
        if len(piece.numerators) <= _PIECE:
            self._kept[number] = piece
        if len(self._kept) > _KEPT_PIECES:
            del self._kept[next(iter(self._kept))]
        return piece.coefficient(position - self._bounds[number])

    def read(self, positions: NDArray[np.int64]) -> Iterator[Coefficients]:
        """Those at these rising positions, a few at a time."""
        cuts = np.searchsorted(positions, self._bounds)
        for number in np.flatnonzero(np.diff(cuts)).tolist():
            yield self._piece(number).select(
                positions[cuts[number] : cuts[number + 1]] - self._bounds[number]
            )

    @cached_property
    def _bounds(self) -> NDArray[np.int64]:
        return np.append(0, self._arrays["pieces"])

    @cached_property
    def _factors(self) -> tuple[Polynomial, ...]:
        terms, ends = Terms.from_arrays(self._arrays, "factors"), self._arrays["factors.ends"].tolist()
        return tuple(
            Terms(terms.exponents[a:b], terms.words[a:b]).to_flint() for a, b in pairwise([0, *ends])
        )

    def _piece(self, number: int) -> Coefficients:
        own = slice(*self._bounds[number : number + 2])
        terms = Terms.from_arrays(self._arrays, f"piece{number}")
        return Coefficients(
            self.outputs[own],
            self._factors,
            self._arrays[f"piece{number}.powers"].astype(np.int32),
            Terms(terms.exponents, terms.words.astype(np.int64, copy=False)),
            np.cumsum(self.lengths[own]),
            self._arrays[f"piece{number}.denominators"],
        )
