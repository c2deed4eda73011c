"""Small exact rational functions over Q, which python-flint lacks."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, Any, TypeAlias

import flint

Polynomial: TypeAlias = Any  # flint.fmpz_mpoly
Ring: TypeAlias = Any  # flint.fmpz_mpoly_ctx
LongInteger: TypeAlias = Annotated[int, "may pass the 4300 digits that Python prints"]


def polynomial_ring(variables: int) -> Ring:
    """Z[x0, x1, ...]. Users' names never reach flint; they are put in when printing."""
    return flint.fmpz_mpoly_ctx.get(("x", variables), "lex")


def polynomial_text(terms: Iterable[tuple[Sequence[int], int]], names: Sequence[str]) -> str:
    """The sum of the terms (exponents, coefficient), in + - * ^."""
    parts = []
    for exponents, coefficient in terms:
        powers = [name if e == 1 else f"{name}^{e}" for name, e in zip(names, exponents, strict=True) if e]
        if abs(coefficient) != 1 or not powers:
            powers.insert(0, str(flint.fmpz(abs(coefficient))))
        parts.append(("-" if coefficient < 0 else "+") + "*".join(powers))
    return "".join(parts).removeprefix("+") or "0"


def residue(number: Fraction | int, prime: int) -> int:
    """Raises ZeroDivisionError if the prime divides the denominator."""
    if number.denominator % prime == 0:
        raise ZeroDivisionError(f"{prime} divides a denominator")
    return number.numerator * pow(number.denominator, -1, prime) % prime


@dataclass(frozen=True, eq=False)
class Rational:
    """In lowest terms, with a positive leading coefficient below; build it with `of` or `quotient`."""

    numerator: Polynomial
    denominator: Polynomial

    @staticmethod
    def quotient(numerator: Polynomial, denominator: Polynomial) -> Rational:
        if denominator.is_zero():
            raise ZeroDivisionError("division by zero")
        if denominator.is_one():
            return Rational(numerator, denominator)
        common = numerator.gcd(denominator)
        if denominator.leading_coefficient() < 0:
            common = -common
        return Rational(numerator / common, denominator / common)

    @staticmethod
    def of(ring: Ring, value: Fraction | int | Polynomial) -> Rational:
        if isinstance(value, int | Fraction):
            return Rational(ring.constant(value.numerator), ring.constant(value.denominator))
        return Rational(value, ring.constant(1))

    @property
    def ring(self) -> Ring:
        return self.numerator.context()

    def _coerce(self, other: Rational | Fraction | int) -> Rational:
        return other if isinstance(other, Rational) else Rational.of(self.ring, other)

    def __bool__(self) -> bool:
        return not self.numerator.is_zero()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Rational | Fraction | int):
            return NotImplemented
        that = self._coerce(other)
        return bool(self.numerator == that.numerator and self.denominator == that.denominator)

    def __hash__(self) -> int:
        constant = self.constant()
        return hash((str(self.numerator), str(self.denominator)) if constant is None else constant)

    def __neg__(self) -> Rational:
        return Rational(-self.numerator, self.denominator)

    def __add__(self, other: Rational | Fraction | int) -> Rational:
        that = self._coerce(other)
        if self.denominator == that.denominator:
            return Rational.quotient(self.numerator + that.numerator, self.denominator)
        return Rational.quotient(
            self.numerator * that.denominator + that.numerator * self.denominator,
            self.denominator * that.denominator,
        )

    def __sub__(self, other: Rational | Fraction | int) -> Rational:
        return self + -other

    def __rsub__(self, other: Fraction | int) -> Rational:
        return -self + other

    def __mul__(self, other: Rational | Fraction | int) -> Rational:
        that = self._coerce(other)
        return Rational.quotient(self.numerator * that.numerator, self.denominator * that.denominator)

    def __truediv__(self, other: Rational | Fraction | int) -> Rational:
        that = self._coerce(other)
        return Rational.quotient(self.numerator * that.denominator, self.denominator * that.numerator)

    def __rtruediv__(self, other: Fraction | int) -> Rational:
        return self._coerce(other) / self

    def __pow__(self, exponent: int) -> Rational:
        if exponent < 0:
            return Rational.quotient(self.denominator**-exponent, self.numerator**-exponent)
        return Rational(self.numerator**exponent, self.denominator**exponent)

    __radd__ = __add__
    __rmul__ = __mul__

    def derivative(self, variable: int) -> Rational:
        top, bottom = self.numerator, self.denominator
        slope = top.derivative(variable) * bottom - top * bottom.derivative(variable)
        return Rational.quotient(slope, bottom * bottom)

    def constant(self) -> Fraction | None:
        """The value, if no variable appears."""
        if not (self.numerator.is_constant() and self.denominator.is_constant()):
            return None
        return Fraction(
            int(self.numerator.leading_coefficient()), int(self.denominator.leading_coefficient())
        )

    def at(self, point: Sequence[int], prime: int) -> int:
        """The value modulo a prime. Raises ZeroDivisionError on a pole."""
        bottom = int(self.denominator(*point)) % prime
        if not bottom:
            raise ZeroDivisionError("the point lies on a pole")
        return int(self.numerator(*point)) * pow(bottom, -1, prime) % prime

    def text(self, names: Sequence[str]) -> str:
        top = polynomial_text(self.numerator.terms(), names)
        if self.denominator.is_one():
            return top
        return f"({top})/({polynomial_text(self.denominator.terms(), names)})"


def row_reduce(matrix: Sequence[Sequence[Rational]]) -> tuple[list[list[Rational]], list[int]]:
    """The reduced row echelon form of a small matrix, and its pivot columns."""
    rows = [list(row) for row in matrix]
    pivots: list[int] = []
    for column in range(len(rows[0]) if rows else 0):
        rank = len(pivots)
        found = next((i for i in range(rank, len(rows)) if rows[i][column]), None)
        if found is None:
            continue
        rows[rank], rows[found] = rows[found], rows[rank]
        pivot = rows[rank][column]
        rows[rank] = [entry / pivot if entry else entry for entry in rows[rank]]
        for i, row in enumerate(rows):
            if i != rank and (factor := row[column]):
                rows[i] = [a - factor * b if b else a for a, b in zip(row, rows[rank], strict=True)]
        pivots.append(column)
    return rows, pivots


@dataclass(frozen=True)
class Printed:
    """prod(numerator) / prod(denominator) * sqrt(radicand).

    A factor is (polynomial, positive exponent); a polynomial has integer coefficients and uses + - * ^ ( ).
    The numerator has at least one factor. One of them may be many megabytes long.
    """

    numerator: tuple[tuple[str, int], ...]
    denominator: tuple[tuple[str, int], ...] = ()
    radicand: str | None = None  # a polynomial


def accumulate(
    total: dict[Any, Rational], factor: Rational | Fraction, other: Mapping[Any, Rational]
) -> None:
    """Adds factor * other to a sparse sum, and drops the terms that cancel."""
    for key, value in other.items():
        if updated := value * factor + total.pop(key, 0):
            total[key] = updated
