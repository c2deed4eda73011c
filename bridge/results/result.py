"""A finished reduction, read lazily from its records."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import flint
import numpy as np
from numpy.typing import NDArray

from ibpbridge import lazy
from ibpbridge.algebra.rational import LongInteger, Polynomial, Printed, Rational, polynomial_text, residue
from ibpbridge.errors import InputError
from ibpbridge.family.labels import Label, Named, label_text
from ibpbridge.interpolation.coefficient import Coefficient, Pole, substitute
from ibpbridge.interpolation.terms import Terms
from ibpbridge.records import Load, Step, decode
from ibpbridge.results.layout import Layout
from ibpbridge.results.stored import StoredCoefficients
from ibpbridge.results.table import Table

if TYPE_CHECKING:
    from ibpbridge.results.rule import Rule

FORMAT = 1
MERGE = Step("Merge")

Point: TypeAlias = Mapping[str, Fraction | int] | Iterable[tuple[str, Fraction | int]]
RowKey: TypeAlias = Label | tuple[str, Label]


@dataclass(frozen=True)
class Statistics:
    """What a result took, and how large it is."""

    probes: int  # evaluations of a trace, over all blocks and primes
    primes: int  # the most that any coefficient needed, without the one that checked it
    terms: int  # of the numerators
    bytes: int


@dataclass(frozen=True)
class Merged:
    """A finished reduction. A part is (kind, key, outputs) of a step that holds coefficients."""

    format: int
    layout: Layout
    at: list[tuple[str, LongInteger, LongInteger]]
    modulus: int | None
    parts: list[tuple[str, tuple[int, ...], list[int]]]
    statistics: Statistics


def pole_error(
    layout: Layout, entry: tuple[int, int], pole: Pole, at: Mapping[int, Fraction], modulus: int | None
) -> InputError:
    """The error that names the entry and the factor that vanishes."""
    row, column = entry
    where = label_text(layout.targets[row])
    if layout.variables is not None:
        where = f"the derivative of {where} by {layout.variables[row // len(layout.masters)]}"
    subject = f"the coefficient of {label_text(layout.masters[column])} in {where}"
    point = ",".join(f"{layout.symbols[v]}={flint.fmpq(x.numerator, x.denominator)}" for v, x in at.items())
    if pole.factor is None:
        there = f"at {point}, " if point else ""
        return InputError(f"{there}{subject} has a pole modulo {modulus}, which divides its denominator")
    factor = polynomial_text(pole.factor.terms(), layout.symbols)
    modulo = "" if substitute(pole.factor, at)[0].is_zero() else f" modulo {modulus}"
    return InputError(f"{point} lies on a pole{modulo}: {subject} has the factor {factor} in its denominator")


class Result:
    """Row r of the table is `targets[r]`, written in `masters`. Coefficients are read when they are used.

    `at` and `modulus` are what the run fixed. Methods that take their own fix more; they never reduce again.

    Examples:
        >>> import ibpbridge
        >>> result = ibpbridge.reduce("examples/box.yaml", workers=1, quiet=True)
        >>> result.evaluate({"s": 3, "t": 5, "d": 7})[2, 1, 1, 1][1, 1, 1, 1]
        Fraction(-2, 3)
    """

    def __init__(self, load: Load) -> None:
        record = load(MERGE)
        if (version := record.data.get("format")) != FORMAT:
            raise InputError(
                f"the result is stored in format {version}, and this version of ibpbridge reads "
                f"format {FORMAT}; reduce again in a new folder"
            )
        merged = decode(Merged, record)
        self.layout = merged.layout
        self.masters, self.targets = self.layout.masters, self.layout.targets
        self.symbols = self.layout.symbols
        self.at = tuple((name, Fraction(top, bottom)) for name, top, bottom in merged.at)
        self.modulus: int | None = merged.modulus
        self.statistics = merged.statistics
        self._load = load
        self._stored: dict[Step, StoredCoefficients] = {}
        self._places: list[dict[int, tuple[Step, int]]] = [{} for _ in self.targets]
        steps = [MERGE]
        for kind, key, outputs in merged.parts:
            steps.append(Step(kind, key))
            for output in outputs:
                row, column = self.layout.blocks[key[0]][output]
                self._places[row][column] = steps[-1], output
        self.steps = tuple(steps)

    def table(self, at: Point | None = None, modulus: int | None = None) -> Table:
        """For the exporters. A point on a pole is refused here, before anything is printed."""
        point, modulus = self._checked(at, modulus)
        if point or modulus != self.modulus:
            self._refuse_poles(point, modulus)

        def terms(row: int, names: Sequence[str]) -> Iterator[tuple[int, Printed]]:
            for column, coefficient, radicand in self._row(row, point, modulus):
                yield column, coefficient.printed(names or ["unused"], radicand)

        layout = self.layout
        return Table(
            layout.family, self.symbols, self.masters, self.targets, terms, layout.variables, modulus
        )

    def values(self, point: Sequence[int], prime: int) -> NDArray[np.int64]:
        """[row, column] modulo a prime below 2^63, without the square roots of the layout.

        `point` has a number for every symbol; those of the symbols that the run fixed are ignored.
        """
        self._checked(None, prime)
        if len(point) != len(self.symbols):
            raise InputError(f"the point needs one number for each of {', '.join(self.symbols)}")
        residues = [int(x) % prime for x in point]
        at = dict(enumerate(map(Fraction, residues)))
        matrix = np.zeros((len(self.targets), len(self.masters)), np.int64)
        for row, places in enumerate(self._places):
            for column in places:
                with self._naming_poles(row, column, at, prime):
                    matrix[row, column] = self.coefficient(row, column).value(residues or [0], prime)
        return matrix

    def value(self, row: int, column: int, point: Sequence[int], prime: int) -> int:
        """One entry of `values`, modulo a prime of any size. Nothing else is read."""
        if column not in self._places[row]:
            return 0
        residues = [int(x) % prime for x in point]
        with self._naming_poles(row, column, dict(enumerate(map(Fraction, residues))), prime):
            return self.coefficient(row, column).value(residues or [0], prime, plain_terms=0)

    @property
    def coefficient_count(self) -> int:
        """Of those that are not 0."""
        return sum(map(len, self._places))

    def columns(self, row: int) -> list[int]:
        """Where the row is not 0."""
        return sorted(self._places[row])

    def coefficient(self, row: int, column: int) -> Coefficient:
        """A non-zero entry as it is stored, without the square roots of the layout."""
        step, output = self._places[row][column]
        return self._part(step)[output]

    def entries(self, row: int) -> dict[int, Rational]:
        """The row's non-zero entries by column, without the square roots of the layout."""
        return {column: self.coefficient(row, column).rational() for column in self.columns(row)}

    def evaluate(
        self, at: Point = (), modulus: int | None = None
    ) -> dict[RowKey, dict[Label, Fraction | int]]:
        """{target: {master: non-zero number}}. In differential equations a key is (variable, master)."""
        point, modulus = self._checked(at, modulus)
        fixed = dict(self.at)
        if missing := [name for v, name in enumerate(self.symbols) if v not in point and name not in fixed]:
            raise InputError(f"the point gives no value for {', '.join(missing)}")
        rules: dict[RowKey, dict[Label, Fraction | int]] = {}
        for row in range(len(self.targets)):
            rule = rules[self._key(row)] = {}
            for column, coefficient, radicand in self._row(row, point, modulus):
                if radicand is not None:
                    raise InputError(
                        f"the rule for {label_text(self.targets[row])} holds sqrt({radicand}) at this point; "
                        "`Result.rule` gives it exactly"
                    )
                number = coefficient.scale * int(coefficient.numerator.integers()[0])
                rule[self.masters[column]] = int(number) if modulus else number
        return rules

    def rule(self, target: Any, at: Point | None = None) -> Rule:
        """A target's SymPy coefficients by master.

        A target is a sequence of indices or a name; in differential equations it is (variable, master).
        """

        row = self._find(target)
        terms = self._row(row, *self._checked(at, None))
        return lazy.rule.Rule(self.layout, row, terms)

    def __getitem__(self, target: Any) -> Rule:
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
        return lazy.rule.table_latex(self.layout, lambda row: self._row(row, {}, self.modulus))

    def _key(self, row: int) -> RowKey:
        variables = self.layout.variables
        return (
            self.targets[row]
            if variables is None
            else (variables[row // len(self.masters)], self.targets[row])
        )

    @cached_property
    def _rows(self) -> dict[Any, int]:
        return {_plain(self._key(row)): row for row in reversed(range(len(self.targets)))}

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

    def _part(self, step: Step) -> StoredCoefficients:
        if step not in self._stored:
            self._stored[step] = StoredCoefficients(self._load(step))
        return self._stored[step]

    @contextmanager
    def _naming_poles(
        self, row: int, column: int, point: Mapping[int, Fraction], modulus: int | None
    ) -> Iterator[None]:
        try:
            yield
        except Pole as pole:
            at = {**point, **{self.symbols.index(name): value for name, value in self.at}}
            raise pole_error(self.layout, (row, column), pole, dict(sorted(at.items())), modulus) from None

    def _refuse_poles(self, point: Mapping[int, Fraction], modulus: int | None) -> None:
        """An entry is read only if something below the line vanishes, at least modulo the prime."""

        def vanishes(number: Any) -> bool:
            return bool((number % modulus if modulus else number) == 0)

        anywhere = any(vanishes(value.denominator) for value in point.values())
        zero: dict[int, bool] = {}  # by identity: the parts keep their factors
        for row, places in enumerate(self._places):
            for column, (step, output) in sorted(places.items()):
                part = self._part(step)
                below = [factor for factor, power in part.factors(output) if power < 0]
                for factor in below:
                    if id(factor) not in zero:
                        zero[id(factor)] = vanishes(substitute(factor, point)[0].content())
                roots = self.layout.row_radicands[row] or self.layout.column_radicands[column]
                if (
                    anywhere
                    or roots
                    or vanishes(part.scale(output).denominator)
                    or any(zero[id(f)] for f in below)
                ):
                    self._entry(row, column, point, modulus)

    def _row(
        self, row: int, point: Mapping[int, Fraction], modulus: int | None
    ) -> Iterator[tuple[int, Coefficient, Polynomial | None]]:
        for column in self.columns(row):
            coefficient, radicand = self._entry(row, column, point, modulus)
            if coefficient:
                yield column, coefficient, radicand

    def _entry(
        self, row: int, column: int, point: Mapping[int, Fraction], modulus: int | None
    ) -> tuple[Coefficient, Polynomial | None]:
        """The true entry: a coefficient, and the polynomial under its square root."""
        with self._naming_poles(row, column, point, modulus):
            fixed = {self.symbols.index(name): value for name, value in self.at}
            powers, radicand = square_root(self.layout, (row, column), {**fixed, **point})
            coefficient = self._specialised(self.coefficient(row, column), point, modulus).times(powers)
            if modulus is None:
                return coefficient.factored(), radicand
            try:
                return coefficient.reduced(modulus), radicand
            except Pole:
                self.coefficient(row, column).substituted(point, modulus)  # names the factor, if it is one
                raise

    def _specialised(
        self, coefficient: Coefficient, point: Mapping[int, Fraction], modulus: int | None
    ) -> Coefficient:
        if not point:
            return coefficient
        if modulus and len(point) + len(self.at) == len(self.symbols):
            try:
                residues = [residue(point.get(v, 0), modulus) for v in range(len(self.symbols))]
                value = coefficient.value(residues, modulus)
                return Coefficient(Fraction(1), Terms.from_flint(coefficient.numerator.ring.constant(value)))
            except (Pole, ZeroDivisionError):
                pass  # over Q the modulus may yet cancel
        return coefficient.substituted(point, self.modulus).cancelled()


def square_root(
    layout: Layout, entry: tuple[int, int], point: Mapping[int, Fraction]
) -> tuple[list[tuple[Polynomial, int]], Polynomial | None]:
    """sqrt(row's radicand) / sqrt(column's) at the point, as powers of polynomials and one radicand.

    With a/b and c/e for the two, this is sqrt(a b c e) / (b c). That holds where b, c and e are positive;
    no polynomial leaves the root, because its sign is not known.
    """
    above, below = layout.row_radicands[entry[0]], layout.column_radicands[entry[1]]
    some = above if above is not None else below
    if some is None or above == below:
        return [], None

    def fixed(radicand: Rational | None, inverted: bool) -> Rational:
        if radicand is None:
            return Rational.of(some.ring, 1)
        top, top_divisor = substitute(radicand.numerator, point)
        bottom, bottom_divisor = substitute(radicand.denominator, point)
        if bottom.is_zero() or (inverted and top.is_zero()):
            raise Pole(radicand.denominator if bottom.is_zero() else radicand.numerator)
        return Rational.quotient(top * bottom_divisor, bottom * top_divisor)

    first, second = fixed(above, False), fixed(below, True)
    powers = [(first.denominator, -1), (second.numerator, -1)]
    product = first.numerator * first.denominator * second.numerator * second.denominator
    content = product.content()
    if not content.is_square():
        return powers, product
    rest = product / content if content else some.ring.constant(1)
    return [*powers, (some.ring.constant(content.isqrt()), 1)], None if rest.is_one() else rest


def _plain(key: Any) -> Any:
    """Lists as tuples, and named labels as their names."""
    if isinstance(key, Named):
        return key.name
    return tuple(map(_plain, key)) if isinstance(key, list | tuple) else key
