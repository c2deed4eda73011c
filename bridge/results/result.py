"""A finished reduction, read lazily from its records."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import flint
import numpy as np
from numpy.typing import NDArray

from ibpbridge import lazy
from ibpbridge.algebra.rational import Rational
from ibpbridge.errors import InputError
from ibpbridge.family.labels import Label, Named
from ibpbridge.interpolation.coefficient import Coefficient
from ibpbridge.records import Load, Step
from ibpbridge.results.index import MERGE, StoredTable
from ibpbridge.results.layout import Layout
from ibpbridge.results.table import Table
from ibpbridge.results.view import View, entry_values

if TYPE_CHECKING:
    from ibpbridge.results.rule import Rule

Point: TypeAlias = Mapping[str, Fraction | int] | Iterable[tuple[str, Fraction | int]]
RowKey: TypeAlias = Label | tuple[str, Label]


class Result:
    """Row r of the table is `targets[r]`, written in `masters`. Coefficients are read when they are used.

    `at` and `modulus` are what the run fixed. Methods that take their own fix more; they never reduce again.
    With an `eps_order`, the coefficients are series through that power, and the last symbol is `eps`.

    Examples:
        >>> import ibpbridge
        >>> result = ibpbridge.reduce("examples/box.yaml", workers=1, quiet=True)
        >>> result.evaluate({"s": 3, "t": 5, "d": 7})[2, 1, 1, 1][1, 1, 1, 1]
        Fraction(-2, 3)
    """

    def __init__(self, load: Load) -> None:
        self.stored = StoredTable(load)
        self.at = tuple(self.stored.at.items())
        self.modulus = self.stored.heading.modulus
        self.eps_order = self.stored.heading.eps_order
        self.statistics = self.stored.heading.statistics

    @cached_property
    def layout(self) -> Layout:
        """The rows and columns, and their square roots."""
        return self.stored.layout

    @cached_property
    def masters(self) -> tuple[Label, ...]:
        """The columns: index vectors, or the named elements of a basis or a linear system."""
        return self.layout.masters

    @cached_property
    def targets(self) -> tuple[Label, ...]:
        """The rows: index vectors, then named amplitudes. Equations list the masters once a variable."""
        return self.layout.targets

    @cached_property
    def symbols(self) -> tuple[str, ...]:
        """Those of the job, in the order of a point's coordinates."""
        return self.layout.symbols

    @cached_property
    def steps(self) -> tuple[Step, ...]:
        """Those whose records hold the result."""
        return (MERGE, *self.stored.index.parts)

    def table(self, at: Point | None = None, modulus: int | None = None) -> Table:
        """For the exporters. A point on a pole is refused here, before anything is printed."""
        view, layout = self._view(at, modulus), self.layout
        view.refuse_poles()
        return Table(
            layout.family,
            self.symbols,
            self.masters,
            self.targets,
            view.terms,
            layout.variables,
            view.modulus,
            eps_order=self.eps_order,
        )

    def values(self, point: Sequence[int], prime: int) -> NDArray[np.int64]:
        """[row, column] modulo a prime below 2^63, without the square roots of the layout.

        `point` has a number for every symbol; those of the symbols that the run fixed are ignored.
        """
        self._checked(None, prime)
        if len(point) != len(self.symbols):
            raise InputError(f"the point needs one number for each of {', '.join(self.symbols)}")
        index, matrix = self.stored.index, np.zeros((len(self.targets), len(self.masters)), np.int64)
        matrix[index.rows, index.columns] = entry_values(
            self.stored, np.arange(len(index.rows)), point, prime
        )
        return matrix

    def value(self, row: int, column: int, point: Sequence[int], prime: int) -> int:
        """One entry of `values`, modulo a prime of any size. Little else is read."""
        entries = self.stored.index.find(np.array([range(len(self))[row]]), np.array([column]))
        return int(entry_values(self.stored, entries, point, prime)[0])

    @property
    def coefficient_count(self) -> int:
        """Of those that are not 0."""
        return len(self.stored.index.columns)

    def columns(self, row: int) -> list[int]:
        """Where the row is not 0."""
        index = self.stored.index
        columns: list[int] = index.columns[index.span(row)].tolist()
        return columns

    def coefficient(self, row: int, column: int) -> Coefficient:
        """A non-zero entry over one denominator, without the square roots of the layout."""
        return self.stored.coefficient(self.stored.index.place(row, column))

    def entries(self, row: int) -> dict[int, Rational]:
        """The row's non-zero entries by column, without the square roots of the layout."""
        return {column: self.coefficient(row, column).rational() for column in self.columns(row)}

    def evaluate(
        self, at: Point = (), modulus: int | None = None
    ) -> dict[RowKey, dict[Label, Fraction | int]]:
        """{target: {master: non-zero number}}. In differential equations a key is (variable, master)."""
        view = self._view(at, modulus)
        if missing := [name for v, name in enumerate(self.symbols) if v not in view.at]:
            raise InputError(f"the point gives no value for {', '.join(missing)}")
        index, rules = self.stored.index, [dict[Label, Fraction | int]() for _ in self.targets]
        for row, column, number in zip(
            index.rows.tolist(), index.columns.tolist(), view.numbers(), strict=True
        ):
            if number:
                rules[row][self.masters[column]] = number
        return dict(zip(self, rules, strict=True))

    def rule(self, target: Any, at: Point | None = None) -> Rule:
        """A target's SymPy coefficients by master.

        A target is a sequence of indices or a name; in differential equations it is (variable, master).
        """

        row = self._find(target)
        return lazy.rule.Rule(self.layout, row, self._view(at, None).row(row))

    def __getitem__(self, target: Any) -> Rule:
        """The same as `rule(target)`."""
        return self.rule(target)

    def __contains__(self, target: object) -> bool:
        return self._row_of(target) is not None

    def __iter__(self) -> Iterator[RowKey]:
        return map(self._key, range(len(self.targets)))

    def __len__(self) -> int:
        return len(self.targets)

    def __repr__(self) -> str:
        return f"<Result for {self.layout.family}: {len(self)} rules in {len(self.masters)} masters>"

    def _repr_latex_(self) -> str:
        return lazy.rule.table_latex(self.layout, self._view(None, None).row)

    def _key(self, row: int) -> RowKey:
        variables = self.layout.variables
        return (
            self.targets[row]
            if variables is None
            else (variables[row // len(self.masters)], self.targets[row])
        )

    @cached_property
    def _rows(self) -> dict[Any, int]:
        plain = self.layout.variables is None
        keys = [key if plain and isinstance(key, tuple) else _plain(key) for key in self]
        return dict(zip(reversed(keys), reversed(range(len(keys))), strict=True))

    def _row_of(self, target: Any) -> int | None:
        try:
            return self._rows.get(_plain(target))
        except TypeError:  # not hashable, so no target
            return None

    def _find(self, target: Any) -> int:
        if (row := self._row_of(target)) is not None:
            return row
        hint = "" if self.layout.variables is None else "; ask for (variable, master)"
        raise KeyError(f"{target!r} is not among the targets{hint}")

    def _checked(self, at: Point | None, modulus: int | None) -> tuple[dict[int, Fraction], int | None]:
        """The values of the symbols that are still free, and the modulus that applies."""
        if modulus is not None and self.modulus not in (None, modulus):
            raise InputError(f"the result is known modulo {self.modulus} only, and not modulo {modulus}")
        if modulus is not None and not flint.fmpz(modulus).is_probable_prime():
            raise InputError(f"the modulus {modulus} is not a prime")
        fixed, point = dict(self.at), {}
        for name, value in dict(at or ()).items():
            if name not in self.symbols:
                raise InputError(f"{name} is not one of the symbols {', '.join(self.symbols)}")
            if not hasattr(value, "denominator"):
                raise InputError(f"{name} needs an integer or a Fraction, and {value!r} is neither")
            exact = Fraction(int(value.numerator), int(value.denominator))
            if name not in fixed:
                if self.modulus and exact.denominator % self.modulus == 0:
                    raise InputError(f"{name}={exact} has no value modulo {self.modulus}")
                point[self.symbols.index(name)] = exact
            elif fixed[name] != exact:
                raise InputError(f"the run fixed {name}={fixed[name]}, so the result has no value at {exact}")
        return dict(sorted(point.items())), modulus or self.modulus

    def _view(self, at: Point | None, modulus: int | None) -> View:
        return View(self.stored, *self._checked(at, modulus))


def _plain(key: Any) -> Any:
    """Lists as tuples, and named labels as their names."""
    if isinstance(key, Named):
        return key.name
    return tuple(map(_plain, key)) if isinstance(key, list | tuple) else key
