"""The entries of a stored table at a point or modulo a prime: one at a time, or in batches.

Batches take what is regular. An entry that has a square root, or may lie on a pole, is always taken alone.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from fractions import Fraction
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.rational import Polynomial, Printed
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

Value = TypeVar("Value")

_OVERHEAD = 25  # terms; a coefficient costs as much time or memory as these, besides its own
_WORTH_FACTORING = 60_000  # terms; about half a second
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
        """Column, coefficient and radicand of each non-zero entry. Short numerators are factored."""
        span = self._index.span(row)
        for entry, column in enumerate(self._index.columns[span].tolist(), span.start):
            coefficient, radicand = self._entry(entry, row)
            if coefficient:
                yield column, coefficient, radicand

    def refuse_poles(self) -> None:
        """Raises InputError for the first entry that has no value."""
        if not self.point and self.modulus == self._stored.heading.modulus:
            return
        doubtful = np.zeros(len(self._index.lengths), bool)
        for batch in self._stored.batches(np.arange(len(doubtful))):
            doubtful[batch.outputs] = self._special.doubtful(batch)
        for entry in np.flatnonzero(doubtful[self._index.places] | self._rooted).tolist():
            self._entry(entry, int(self._index.rows[entry]))

    def numbers(self) -> list[Fraction | int | None]:
        """Each entry, or None for 0. No symbol may be free."""
        return self._converted(range(len(self._index.places)), self._numbers, self._number)

    def terms(self, row: int, names: Sequence[str]) -> Iterator[tuple[int, Printed]]:
        """As `Table.terms`. A large table is printed ahead, so its rows are best taken in order."""
        names = tuple(names) or ("unused",)
        if self._small:
            for column, coefficient, radicand in self.row(row):
                yield column, coefficient.printed(names, radicand)
            return
        starts, columns = self._lists
        for entry in range(starts[row], starts[row + 1]):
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
    def _stretch_bounds(self) -> list[int]:
        statistics = self._stored.heading.statistics
        most = _STRETCH * statistics.terms // statistics.bytes
        return [0, *stretches(self._index.lengths[self._index.places] + _OVERHEAD, most)]

    def _print_stretch(self, entry: int, names: tuple[str, ...]) -> None:
        after = int(np.searchsorted(self._stretch_bounds, entry, "right"))
        entries = range(*self._stretch_bounds[after - 1 : after + 1])
        self._held = range(0), (), []  # frees the last stretch first
        texts = self._converted(
            entries, partial(printed, names=names), lambda _, value, root: value.printed(names, root)
        )
        self._held = entries, names, texts

    def _converted(
        self,
        entries: range,
        many: Callable[[Coefficients], Sequence[Value]],
        one: Callable[[int, Coefficient, Polynomial | None], Value],
    ) -> list[Value | None]:
        """Each stored coefficient is converted once, however many entries share it. None stands for 0."""
        span = slice(entries.start, entries.stop)
        places, which = np.unique(self._index.places[span], return_inverse=True)
        plain = np.zeros(len(places), bool)
        plain[which[~self._rooted[span]]] = True
        values: list[Value | None] = [None] * len(places)
        doubtful = np.zeros(len(places), bool)
        for batch in self._stored.batches(places[plain]):
            if (doubts := self._special.doubtful(batch)).any():
                doubtful[np.searchsorted(places, batch.outputs)] = doubts
                batch = batch.select(np.flatnonzero(~doubts))
            if len(batch) and len(batch := self._special.of(batch)):
                for k, value in zip(
                    np.searchsorted(places, batch.outputs).tolist(), many(batch), strict=True
                ):
                    values[k] = value
        found = [values[k] for k in which.tolist()]
        for k in np.flatnonzero(doubtful[which] | self._rooted[span]).tolist():
            row = int(self._index.rows[entries[k]])
            coefficient, radicand = self._entry(entries[k], row)
            found[k] = one(row, coefficient, radicand) if coefficient else None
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

    def _entry(self, entry: int, row: int) -> tuple[Coefficient, Polynomial | None]:
        """The true entry: a coefficient, and the polynomial under its square root."""
        position = row, int(self._index.columns[entry])
        with _naming_poles(self._stored, position, self.at, self.modulus):
            powers, radicand = square_root(self._layout, position, self.at)
            stored = self._stored.coefficient(int(self._index.places[entry]))
            coefficient = self._specialised(stored).times(powers)
            if self.modulus is None:
                return coefficient.factored(), radicand
            try:
                return coefficient.reduced(self.modulus), radicand
            except Pole:
                stored.substituted(self.point, self.modulus)  # names the factor, if it is one
                raise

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
    places, which = np.unique(stored.index.places[entries[entries >= 0]], return_inverse=True)
    by_place = [residues.values(batch, coordinates or [0], prime) for batch in stored.batches(places)]
    values = np.zeros(len(entries), residues.residue_type(prime))
    if by_place:
        values[entries >= 0] = np.concatenate(by_place)[which]
    for k in np.flatnonzero(values < 0).tolist():
        at = _with_fixed(stored, dict(enumerate(map(Fraction, coordinates))))
        with _naming_poles(stored, stored.index.entry(entries[k]), at, prime):
            coefficient = stored.coefficient(int(stored.index.places[entries[k]]))
            for factor, power in coefficient.factors:
                if power < 0 and factor(*coordinates) % prime == 0:
                    raise Pole(factor)
            # The prime divides the integer below the line, and perhaps the numerator too.
            if rest := coefficient.reduced(prime):
                values[k] = residues.values(Coefficients.of({0: rest}), coordinates or [0], prime)[0]
            else:
                values[k] = 0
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
