"""A table that is written in partial fractions wherever those are the shorter."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.rational import Printed, Rational, polynomial_text
from ibpbridge.interpolation.coefficient import Coefficient, Pole
from ibpbridge.interpolation.terms import Terms, integers_of
from ibpbridge.records import Load, Record, Step, decode
from ibpbridge.results import residues
from ibpbridge.results.apart.denominators import in_last_only
from ibpbridge.results.apart.text import nested
from ibpbridge.results.index import StoredTable
from ibpbridge.results.poles import square_root
from ibpbridge.results.stored import StoredCoefficients, stretches
from ibpbridge.results.table import Table

DENOMINATORS = Step("Denominators")

_STRETCH = 2**23  # terms of the plain coefficients whose partial fractions are held as text at once
_OVERHEAD = 25  # terms, for each coefficient


@dataclass(frozen=True, eq=False)
class Denominators:
    """The table's, in their order; and for each stored coefficient the number of the step that takes it."""

    denominators: list[Rational]
    steps: NDArray[np.int32]


@dataclass(frozen=True)
class Fractions:
    """Polynomials in the inverses of some denominators, and then the symbols. Their outputs are places."""

    coefficients: Record
    inverses: list[int]
    not_unique: int


def _length(value: Printed) -> int:
    """Nearly that of its text."""
    factors = (*value.numerator, *value.denominator)
    return sum(len(text) + 1 + 2 * (power > 1) + 2 * (not text.isalnum()) for text, power in factors)


class _Apart:
    """Each entry of `plain` beside its partial fractions, which are printed ahead."""

    def __init__(self, plain: Table, stored: StoredTable, at: dict[int, Fraction], load: Load) -> None:
        self._plain, self._at, self._load = plain, at, load
        self._layout, self._index = stored.layout, stored.index
        plan = decode(Denominators, load(DENOMINATORS))
        self._denominators, self._steps = [each.numerator for each in plan.denominators], plan.steps
        self._held: tuple[range, tuple[str, ...], dict[int, Printed]] = range(0), (), {}

    def denominators(self, names: Sequence[str]) -> list[str]:
        return [polynomial_text(each.terms(), names) for each in self._denominators]

    def terms(self, row: int, names: Sequence[str]) -> Iterator[tuple[int, Printed]]:
        span, names, symbols = self._index.span(row), tuple(names), names[: len(self._plain.symbols)]
        if row not in self._held[0] or names != self._held[1]:
            self._print_stretch(row, names)
        places = dict(zip(self._index.columns[span].tolist(), self._index.places[span].tolist(), strict=True))
        for column, compact in self._plain.terms(row, symbols):
            value = self._held[2].get(places[column])
            if value and (self._layout.row_radicands[row] or self._layout.column_radicands[column]):
                value = self._with_root(value, (row, column), compact, symbols)
            yield column, value if value and _length(value) < _length(compact) else compact

    def _with_root(
        self, value: Printed, entry: tuple[int, int], compact: Printed, names: Sequence[str]
    ) -> Printed | None:
        """The quotient of square roots stays outside the sum. None if that would show a pole that cancels."""
        powers, radicand = square_root(self._layout, entry, self._at)
        factor = Coefficient(Fraction(1), Terms.from_flint(self._denominators[0] ** 0)).times(powers)
        try:
            root = (factor.reduced(self._plain.modulus) if self._plain.modulus else factor).printed(
                names, radicand
            )
        except Pole:
            return None
        if {text for text, _ in root.denominator if not text.isdigit()} - dict(compact.denominator).keys():
            return None
        above = tuple(item for item in root.numerator if item[0] != "1")
        return Printed(above + value.numerator, value.denominator + root.denominator, root.radicand)

    @cached_property
    def _row_bounds(self) -> list[int]:
        totals = np.append(0, np.cumsum(self._index.lengths[self._index.places] + _OVERHEAD))
        return [0, *stretches(np.diff(totals[self._index.starts]), _STRETCH)]

    def _print_stretch(self, row: int, names: tuple[str, ...]) -> None:
        after = int(np.searchsorted(self._row_bounds, row, "right"))
        rows = range(*self._row_bounds[after - 1 : after + 1])
        places = np.unique(self._index.places[self._index.starts[rows.start] : self._index.starts[rows.stop]])
        self._held = rows, names, {}
        for step in np.unique(self._steps[places]).tolist():
            self._held[2].update(self._printed(step, places, names))

    def _factors(self, inverses: list[int], names: Sequence[str]) -> dict[int, str]:
        """How each column of a step is written, the outermost first. The short factors in d go innermost."""
        symbols, short = names[: len(self._plain.symbols)], names[len(self._plain.symbols) :]
        spelled = [f"/{text}" if text in symbols else f"/({text})" for text in self.denominators(symbols)]
        factors = [f"*{short[k]}" if short else spelled[k] for k in inverses] + [f"*{x}" for x in symbols]
        late = [in_last_only(self._denominators[k]) for k in inverses] + [x == symbols[-1] for x in symbols]
        return {column: factors[column] for column in np.argsort(late, kind="stable").tolist()}

    def _printed(
        self, step: int, places: NDArray[np.int32], names: Sequence[str]
    ) -> Iterator[tuple[int, Printed]]:
        found, modulus = decode(Fractions, self._load(Step("Apart", (step,)))), self._plain.modulus
        stored, factors = StoredCoefficients(found.coefficients), self._factors(found.inverses, names)
        for batch in stored.read(np.flatnonzero(np.isin(stored.outputs, places))):
            if modulus:  # which may divide the sum's integer denominator, though not the function's
                batch = batch.select(np.flatnonzero(integers_of(batch.denominators) % modulus))
                batch = residues.reduced(batch, modulus) if len(batch) else batch
            if len(batch):
                texts = nested(batch, list(factors), list(factors.values()))
                yield from zip(batch.outputs.tolist(), texts, strict=True)


def apart_table(plain: Table, stored: StoredTable, point: dict[int, Fraction], load: Load) -> Table:
    """`plain` is the stored table at the point, and `load` reads the steps that took it apart there."""
    at = point | {stored.layout.symbols.index(name): value for name, value in stored.at.items()}
    apart = _Apart(plain, stored, at, load)
    if not apart.denominators(plain.symbols):
        return plain
    return replace(plain, terms=apart.terms, denominators=apart.denominators)
