"""The entries of a stored table at a point or modulo a prime: one at a time, or in batches.

Batches take what is regular. An entry that has a square root, may lie on a pole, or is a sum of fractions is
always taken alone.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.rational import Polynomial, Printed, polynomial_text
from ibpbridge.errors import InputError
from ibpbridge.family.labels import label_text
from ibpbridge.interpolation.coefficient import Coefficient, Coefficients, Pole
from ibpbridge.interpolation.terms import FEW_TERMS, integers_of
from ibpbridge.results import residues
from ibpbridge.results.index import StoredTable
from ibpbridge.results.poles import pole_error, square_root
from ibpbridge.results.printing import printed
from ibpbridge.results.specialising import Specialisation
from ibpbridge.results.stored import stretches
from ibpbridge.results.sums import added

Value = TypeVar("Value")

_OVERHEAD = 25  # terms; a coefficient costs as much time or memory as these, besides its own
_WORTH_FACTORING = 60_000  # terms; about half a second
_WORTH_ADDING = 2_000  # terms
_STRETCH = (
    2**26
)  # stored bytes whose text is held at once; short coefficients are read again for each stretch


class View:
    """`point` has the values that the run did not fix, and `at` has all. `Index` numbers the entries."""

    def __init__(self, stored: StoredTable, point: Mapping[int, Fraction], modulus: int | None) -> None:
        self._stored, self._index, self._layout = stored, stored.index, stored.layout
        self.point, self.modulus = point, modulus
        self.at = _with_fixed(stored, point)
        self._special = Specialisation(point, modulus, len(self.at) == len(self._layout.symbols))
        self._held: tuple[range, tuple[str, ...], list[Printed | None]] = range(0), (), []

    def row(self, row: int) -> Iterator[tuple[int, Coefficient, Polynomial | None]]:
        """Column, coefficient and radicand of each non-zero entry. Short numerators are factored.

        A sum of fractions repeats its column for each of them.
        """
        span = self._index.span(row)
        for entry, column in enumerate(self._index.columns[span].tolist(), span.start):
            terms, radicand = self._entry(entry, row)
            yield from ((column, term, radicand) for term in terms)

    def refuse_poles(self) -> None:
        """Raises InputError for the first entry that has no value."""
        if not self.point and self.modulus == self._stored.heading.modulus:
            return
        doubtful = np.zeros(len(self._index.lengths), bool)
        for batch in self._stored.batches(self._index.plain()):
            doubtful[batch.outputs] = self._special.doubtful(batch)
        for place in self._index.sums.tolist():
            doubtful[place] = self._stored.sum(place).is_doubtful(self._special)
        for entry in np.flatnonzero(doubtful[self._index.places] | self._rooted).tolist():
            self._entry(entry, int(self._index.rows[entry]))

    def numbers(self) -> list[Fraction | int | None]:
        """Each entry, or None for 0. No symbol may be free."""
        entries = range(len(self._index.places))
        return self._converted(entries, self._numbers, self._number, self._rooted | self._summed)

    def terms(self, row: int, names: Sequence[str]) -> Iterator[tuple[int, Printed]]:
        """As `Table.terms`. A large table is printed ahead, so its rows are best taken in order."""
        names = tuple(names) or ("unused",)
        if self._small:
            for column, coefficient, radicand in self.row(row):
                yield column, coefficient.printed(names, radicand)
            return
        starts, columns = self._lists
        for entry in range(starts[row], starts[row + 1]):
            if self._summed[entry]:
                terms, radicand = self._entry(entry, row)
                root = None if radicand is None else polynomial_text(radicand.terms(), names)
                texts = printed(Coefficients.of(dict(enumerate(terms))), names) if terms else ()
                yield from ((columns[entry], replace(each, radicand=root)) for each in texts)
                continue
            if entry not in self._held[0] or names != self._held[1]:
                self._print_stretch(entry, names)
            if (text := self._held[2][entry - self._held[0].start]) is not None:
                yield columns[entry], text

    @cached_property
    def _small(self) -> bool:
        """Whether we can afford to take each entry alone, and so to factor and cancel it."""
        lengths = self._index.lengths[self._index.places]
        factored = lengths[lengths <= FEW_TERMS].sum()
        return not self._special.complete and bool(_OVERHEAD * len(lengths) + factored <= _WORTH_FACTORING)

    @cached_property
    def _lists(self) -> tuple[list[int], list[int]]:
        return self._index.starts.tolist(), self._index.columns.tolist()

    @cached_property
    def _rooted(self) -> NDArray[np.bool_]:
        return self._layout.has_root(self._index.rows, self._index.columns)

    @cached_property
    def _summed(self) -> NDArray[np.bool_]:
        return self._index.summed[self._index.places]

    @cached_property
    def _stretch_bounds(self) -> list[int]:
        statistics = self._stored.heading.statistics
        most = _STRETCH * statistics.terms // statistics.bytes
        return [0, *stretches(self._index.lengths[self._index.places] * ~self._summed + _OVERHEAD, most)]

    def _print_stretch(self, entry: int, names: tuple[str, ...]) -> None:
        after = int(np.searchsorted(self._stretch_bounds, entry, "right"))
        entries = range(*self._stretch_bounds[after - 1 : after + 1])
        self._held = range(0), (), []  # frees the last stretch first
        texts = self._converted(
            entries,
            partial(printed, names=names),
            lambda _, value, root: value.printed(names, root),
            self._rooted & ~self._summed,
        )
        self._held = entries, names, texts

    def _converted(
        self,
        entries: range,
        many: Callable[[Coefficients], Sequence[Value]],
        one: Callable[[int, Coefficient, Polynomial | None], Value],
        alone: NDArray[np.bool_],
    ) -> list[Value | None]:
        """Each stored coefficient is converted once, however many entries share it.

        None stands for 0, and for a sum that is not taken `alone`.
        """
        span = slice(entries.start, entries.stop)
        places, which = np.unique(self._index.places[span], return_inverse=True)
        plain = np.zeros(len(places), bool)
        plain[which[~alone[span]]] = True
        values: list[Value | None] = [None] * len(places)
        doubtful = np.zeros(len(places), bool)
        for batch in self._stored.batches(self._index.plain(places[plain])):
            if (doubts := self._special.doubtful(batch)).any():
                doubtful[np.searchsorted(places, batch.outputs)] = doubts
                batch = batch.select(np.flatnonzero(~doubts))
            if len(batch) and len(batch := self._special.of(batch)):
                for k, value in zip(
                    np.searchsorted(places, batch.outputs).tolist(), many(batch), strict=True
                ):
                    values[k] = value
        found = [values[k] for k in which.tolist()]
        for k in np.flatnonzero(doubtful[which] | alone[span]).tolist():
            row = int(self._index.rows[entries[k]])
            terms, radicand = self._entry(entries[k], row)
            found[k] = one(row, terms[0], radicand) if terms else None
        return found

    def _numbers(self, batch: Coefficients) -> list[Fraction | int]:
        tops: list[Fraction | int] = batch.numerators.integers().tolist()
        return tops if self.modulus else list(map(Fraction, tops, integers_of(batch.denominators)))

    def _number(self, row: int, coefficient: Coefficient, radicand: Polynomial | None) -> Fraction | int:
        if radicand is not None:
            raise InputError(
                f"the rule for {label_text(self._layout.targets[row])} holds sqrt({radicand}) at this point; "
                "`Result.rule` gives it exactly"
            )
        number = coefficient.scale * int(coefficient.numerator.integers()[0])
        return int(number) if self.modulus else number

    def _entry(self, entry: int, row: int) -> tuple[list[Coefficient], Polynomial | None]:
        """The true entry: the terms that it is the sum of, and the polynomial under its square root.

        There are several only for a sum of fractions, while a symbol is free.
        """
        position, place = (row, int(self._index.columns[entry])), int(self._index.places[entry])
        with _naming_poles(self._stored, position, self.at, self.modulus):
            powers, radicand = square_root(self._layout, position, self.at)
            if self._summed[entry]:
                whole = self._stored.sum(place)
                stored, terms = whole.poles, list(map(self._specialised, whole.terms(self._special)))
                few = sum(len(term.numerator) for term in terms) <= _WORTH_ADDING
                terms = [added(terms)] if self.point and terms and (few or self._special.complete) else terms
            else:
                terms = [self._specialised(stored := self._stored.coefficient(place))]
            terms = [term.times(powers) for term in terms]
            if self.modulus:
                try:
                    terms = [term.reduced(self.modulus) for term in terms]
                except Pole:
                    stored.substituted(self.point, self.modulus)  # names the factor, if it is one
                    raise
            elif len(terms) == 1:
                terms = [terms[0].factored()]
            return list(filter(None, terms)), radicand

    def _specialised(self, coefficient: Coefficient) -> Coefficient:
        if not self.point:
            return coefficient
        if self.modulus and self._special.complete:
            batch = Coefficients.of({0: coefficient})
            if not self._special.doubtful(batch)[0] and len(number := self._special.of(batch)):
                return number.coefficient(0)
        return coefficient.substituted(self.point, self._stored.heading.modulus).cancelled()


def entry_values(
    stored: StoredTable, entries: NDArray[Any], point: Sequence[int], prime: int
) -> NDArray[Any]:
    """These entries, of which -1 is one that is 0, without square roots. Raises InputError on a pole."""
    coordinates = [int(x) % prime for x in point]
    exact = dict(enumerate(map(Fraction, coordinates)))
    places, which = np.unique(stored.index.places[entries[entries >= 0]], return_inverse=True)
    coordinates, by_place = coordinates or [0], np.full(len(places), -1, residues.residue_type(prime))
    for batch in stored.batches(stored.index.plain(places)):
        by_place[np.searchsorted(places, batch.outputs)] = residues.values(batch, coordinates, prime)
    values = np.zeros(len(entries), by_place.dtype)
    values[entries >= 0] = by_place[which]
    for k in np.flatnonzero(values < 0).tolist():
        at, place = _with_fixed(stored, exact), int(stored.index.places[entries[k]])
        with _naming_poles(stored, stored.index.entry(entries[k]), at, prime):
            if stored.index.summed[place]:
                values[k] = stored.sum(place).value(coordinates, prime)
                continue
            (coefficient := stored.coefficient(place)).refuse_pole(coordinates, prime)
            # The prime divides the integer below the line, and perhaps the numerator too.
            rest = coefficient.reduced(prime)
            values[k] = residues.values(Coefficients.of({0: rest}), coordinates, prime)[0] if rest else 0
    return values


def _with_fixed(stored: StoredTable, point: Mapping[int, Fraction]) -> dict[int, Fraction]:
    fixed = {stored.layout.symbols.index(name): value for name, value in stored.at.items()}
    return dict(sorted({**point, **fixed}.items()))


@contextmanager
def _naming_poles(
    stored: StoredTable, entry: tuple[int, int], at: Mapping[int, Fraction], modulus: int | None
) -> Iterator[None]:
    try:
        yield
    except Pole as pole:
        raise pole_error(stored.layout, entry, pole, at, modulus) from None
