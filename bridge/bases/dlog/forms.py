"""Differential forms that are linear in the unknowns of an ansatz, and their residues.

A form is only known up to a number, which changes neither its poles nor whether a residue is constant.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from math import isqrt
from typing import TypeAlias

from ibpbridge.algebra.factoring import Key, factorise
from ibpbridge.algebra.rational import Polynomial, Rational
from ibpbridge.family.family import common_denominator

Row: TypeAlias = dict[int, Polynomial]  # sum_k row[k] a_k over the unknowns a; no entry is zero
Power: TypeAlias = tuple[Polynomial, int]  # a polynomial and twice its exponent


@lru_cache(maxsize=4096)
def _factors(key: Key) -> tuple[tuple[Key, int], ...]:
    found = factorise(key.polynomial)[1]
    return tuple((Key(f if f.leading_coefficient() > 0 else -f), int(power)) for f, power in found)


def degree(polynomial: Polynomial, variable: int) -> int:
    """In this variable."""
    return int(polynomial.degrees()[variable])


def coefficients(polynomial: Polynomial, variable: int) -> list[Polynomial]:
    """From the constant term upwards."""
    generator, found = polynomial.context().gen(variable), []
    while not polynomial.is_zero():
        polynomial, rest = divmod(polynomial, generator)
        found.append(rest)
    return found


def leading(row: Row, variable: int) -> Row:
    """The coefficient of the highest power of the variable."""
    top = max(degree(entry, variable) for entry in row.values())
    return {
        k: coefficients(entry, variable)[-1] for k, entry in row.items() if degree(entry, variable) == top
    }


def content(row: Row) -> Polynomial:
    """The greatest common divisor of the entries, with the sign of the first."""
    entries = sorted(row.values(), key=len)
    common = entries[0].gcd(entries[0])
    for entry in entries[1:]:
        if common.is_one():
            break
        if not divmod(entry, common)[1].is_zero():
            common = common.gcd(entry)
    return common if row[min(row)].leading_coefficient() > 0 else -common


@dataclass(frozen=True)
class Form:
    """The row times the powers, times the differentials of the variables.

    The row's entries have no common factor, and the powers are of distinct irreducible polynomials.
    """

    row: Row
    powers: tuple[Power, ...]
    variables: tuple[int, ...]

    @staticmethod
    def of(row: Row, powers: Iterable[Power], variables: Iterable[int]) -> "Form":
        row = {k: entry for k, entry in row.items() if not entry.is_zero()}
        if not row:
            return Form({}, (), tuple(variables))
        common = content(row)
        exponents: dict[Key, int] = {}
        for polynomial, twice in (*powers, (common, 2)):
            if twice and not polynomial.is_constant():
                for factor, power in _factors(Key(polynomial)):
                    exponents[factor] = exponents.get(factor, 0) + twice * power
        return Form(
            row if common.is_one() else {k: entry / common for k, entry in row.items()},
            tuple((key.polynomial, twice) for key, twice in exponents.items() if twice),
            tuple(variables),
        )

    @staticmethod
    def of_quotients(
        row: Mapping[int, Rational], powers: Iterable[Power], variables: Iterable[int]
    ) -> "Form":
        values = list(row.values())
        below = common_denominator(values, values[0].ring)
        cleared = {k: value.numerator * (below / value.denominator) for k, value in row.items()}
        return Form.of(cleared, [*powers, (below, -2)], variables)

    @property
    def identity(self) -> object:
        entries = frozenset((k, Key(entry)) for k, entry in self.row.items())
        return entries, frozenset((Key(factor), twice) for factor, twice in self.powers), self.variables

    @property
    def size(self) -> int:
        return sum(map(len, self.row.values()))

    def without(self, variable: int) -> list[int]:
        return [other for other in self.variables if other != variable]

    def poles(self, variable: int) -> list[Polynomial]:
        return [factor for factor, twice in self.powers if twice == -2 and degree(factor, variable)]

    def root_degree(self, variable: int) -> int:
        """The degree of the polynomial under the square root."""
        return sum(degree(factor, variable) for factor, twice in self.powers if twice % 2)

    def growth(self, variable: int) -> int:
        """Twice the power of the variable at infinity: -2 for a simple pole there."""
        top = max(degree(entry, variable) for entry in self.row.values())
        return 2 * top + sum(twice * degree(factor, variable) for factor, twice in self.powers)

    def substituted(self, images: list[Polynomial], jacobian: Polynomial) -> "Form":
        row = {k: entry.compose(*images) for k, entry in self.row.items()}
        powers = [(factor.compose(*images), twice) for factor, twice in self.powers]
        return Form.of(row, [*powers, (jacobian, 2)], self.variables)


def remainder(polynomial: Polynomial, divisor: list[Polynomial], variable: int, top: int) -> list[Polynomial]:
    """The coefficients of c^(top - n + 1) polynomial modulo the divisor c x^n + ..."""
    *lower, head = divisor
    parts = coefficients(polynomial, variable)
    parts += [head * 0] * (max(top + 1, len(lower)) - len(parts))
    while len(parts) > len(lower):
        last = parts.pop()
        if not head.is_one():
            parts = [part * head for part in parts]
        for k, part in enumerate(lower, start=len(parts) - len(lower)):
            parts[k] -= last * part
    return parts


def residue_at_infinity(form: Form, variable: int) -> Form:
    """The form in the other variables that the leading powers of this one leave."""
    powers = [(coefficients(factor, variable)[-1], twice) for factor, twice in form.powers]
    return Form.of(leading(form.row, variable), powers, form.without(variable))


def linear_residue(form: Form, pole: Polynomial, variable: int) -> Form:
    """The residue at a pole that is linear in this variable."""
    divisor = coefficients(pole, variable)
    top = max(degree(entry, variable) for entry in form.row.values())
    row = {k: remainder(entry, divisor, variable, top)[0] for k, entry in form.row.items()}
    powers, scale = [], 2 * top + 2
    for factor, twice in form.powers:
        if factor != pole:
            order = degree(factor, variable)
            powers.append((remainder(factor, divisor, variable, order)[0], twice))
            scale += twice * order
    return Form.of(row, [*powers, (divisor[1], -scale)], form.without(variable))


Pair: TypeAlias = tuple[Polynomial, Polynomial]


class QuadraticPole:
    """Values u + v w on a x^2 + b x + c = 0, where x = (h w - b)/(2 a) and h^2 w^2 is the discriminant."""

    def __init__(self, pole: Polynomial, variable: int) -> None:
        self.pole, self.variable = pole, variable
        self.divisor = constant, linear, square = coefficients(pole, variable)
        discriminant = linear * linear - 4 * square * constant
        self.outside = pole**0
        for factor, power in _factors(Key(discriminant)):
            self.outside *= factor.polynomial ** (power // 2)
        self.inside = discriminant / self.outside**2

    def value(self, polynomial: Polynomial, top: int) -> Pair:
        """Of 2 a^top times a polynomial of degree at most top, which is at least 1."""
        constant, slope = remainder(polynomial, self.divisor, self.variable, top)
        return 2 * self.divisor[2] * constant - self.divisor[1] * slope, slope * self.outside

    def product(self, first: Pair, second: Pair) -> Pair:
        (u, v), (s, t) = first, second
        return u * s + v * (t * self.inside), u * t + v * s

    def square_root(self, form: Form) -> tuple[Pair, list[Power]] | None:
        """The part of the form's square root that depends on x; None if it stays a nested root.

        If u^2 - v^2 w^2 = n^2, then sqrt(u + v w) = (u + n + v w)/sqrt(2 (u + n)).
        """
        radicand = one = self.pole**0
        for factor, twice in form.powers:
            if twice % 2 and degree(factor, self.variable):
                radicand = radicand * factor
        if not (order := degree(radicand, self.variable)):
            return (one, one * 0), []
        u, v = self.value(radicand, order)
        common = u.gcd(v)
        u, v, powers = u / common, v / common, [(self.divisor[2], -order), (common, 1)]
        if v.is_zero():
            return (one, v), powers
        number, factors = factorise(u * u - v * v * self.inside, squarefree=True)
        if number < 0 or isqrt(number) ** 2 != number or any(power % 2 for _, power in factors):
            return None
        norm = one * isqrt(number)
        for factor, power in factors:
            norm *= factor ** (power // 2)
        total = min(u + norm, u - norm, key=len)
        return (total, v), [*powers, (total, -1)]

    def residues(self, form: Form) -> Iterator[Form]:
        """The difference and the sum of the residues at the two roots."""
        root = self.square_root(form)
        if root is None:
            return
        weight, powers = root

        def primitive(row: Row, twice: int) -> Row:
            common = content({k: entry for k, entry in row.items() if not entry.is_zero()})
            powers.append((common, twice))
            return {k: entry / common for k, entry in row.items()}

        top = max(1, *(degree(entry, self.variable) for entry in form.row.values()))
        scale = 2 * top
        for factor, twice in form.powers:
            if not (order := degree(factor, self.variable)):
                powers.append((factor, twice))
            elif factor != self.pole and (power := twice // 2):
                u, v = primitive(dict(enumerate(self.value(factor, order))), 2 * power).values()
                scale += 2 * power * order
                if power < 0:
                    powers.append((u * u - v * v * self.inside, 2 * power))
                for _ in range(abs(power)):
                    u_v = self.product(weight, (u, v if power > 0 else -v))
                    first, second = primitive(dict(enumerate(u_v)), 2).values()
                    weight = first, second
        powers += [(self.divisor[2], -scale), (self.outside, -2)]
        parts: Row = {}
        for k, entry in form.row.items():
            parts[k], parts[~k] = self.value(entry, top)
        parts = primitive(parts, 2)
        values = {k: self.product((parts[k], parts[~k]), weight) for k in form.row}
        rest = form.without(self.variable)
        yield Form.of({k: u for k, (u, _) in values.items()}, [*powers, (self.inside, -1)], rest)
        yield Form.of({k: v for k, (_, v) in values.items()}, powers, rest)
