"""Users' formulas: one grammar, evaluated in whichever algebra the reader needs.

sum = product {(+|-) product};  product = power {(*|/) power};  power = {+|-} atom [^ exponent]
atom = number | name | name(...) | name[...] | (sum)
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from fractions import Fraction
from math import comb, prod
from typing import Generic, NoReturn, TypeVar

import flint

from ibpbridge.algebra.rational import Polynomial, Rational, Ring, polynomial_ring
from ibpbridge.errors import InputError
from ibpbridge.formats.text import plain_signs, quoted, suggestion

MAX_PARENTHESES = 100
MAX_EXPONENT = 1000
MAX_DIGITS = 100_000
MAX_TERMS = 1_000_000
MAX_TOTAL_DIGITS = 30_000_000

NAME = re.compile(r"[^\W\d]\w*")
_NUMBER = re.compile(r"([0-9]*)\.?([0-9]*)(?:[eE]([+-]?[0-9]+))?")
_TOKEN = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|{NAME.pattern}|\*\*|\S")

Value = TypeVar("Value")


class Algebra(ABC, Generic[Value]):
    """What a formula's parts mean. A method raises InputError for what has no meaning here."""

    @abstractmethod
    def number(self, value: Fraction) -> Value: ...

    @abstractmethod
    def name(self, name: str) -> Value: ...

    @abstractmethod
    def add(self, left: Value, right: Value) -> Value: ...

    @abstractmethod
    def multiply(self, left: Value, right: Value) -> Value: ...

    @abstractmethod
    def power(self, base: Value, exponent: int) -> Value: ...

    def negate(self, value: Value) -> Value:
        return self.multiply(self.number(Fraction(-1)), value)

    def dot(self, left: Value, right: Value) -> Value:
        raise InputError("'.' can only stand between two momenta")

    def root(self, value: Value) -> Value:
        raise InputError("a square root can only stand in the prefactor of a basis element")

    def indexed(self, name: str, indices: tuple[int, ...]) -> Value:
        raise InputError(
            f"{quoted(name)} is followed by a bracket; there are no functions, and products need '*'"
        )


def _is_number(token: str) -> bool:
    return "0" <= token.removeprefix(".")[:1] <= "9"


def _number(token: str) -> Fraction:
    if len(token) < 20 and token.isdigit():
        return Fraction(int(token))
    found = _NUMBER.fullmatch(token)
    assert found
    whole, decimals, exponent = found.groups("0")
    if len(token) > MAX_DIGITS:
        raise InputError(f"a number has more than the limit of {MAX_DIGITS} digits")
    if len(exponent) > 9 or abs(int(exponent)) > MAX_EXPONENT:
        raise InputError(f"an exponent is beyond the limit of {MAX_EXPONENT}")
    # Python's own int() refuses long digit strings.
    return int(flint.fmpz(whole + decimals)) * Fraction(10) ** (int(exponent) - len(decimals))


class _Parser(Generic[Value]):
    def __init__(self, text: str, algebra: Algebra[Value]) -> None:
        self.tokens: list[str] = ["", *reversed(_TOKEN.findall(plain_signs(text)))]
        self.algebra = algebra
        self.depth = 0

    def take(self, *choices: str) -> str:
        return self.tokens.pop() if self.tokens[-1] in choices else ""

    def unexpected(self, wanted: str) -> NoReturn:
        token = self.tokens[-1]
        if not token:
            raise InputError(f"{wanted} is missing at the end")
        if token == ",":
            raise InputError("unexpected ',' (decimals are written with a point)")
        raise InputError(f"expected {wanted} before {quoted(token)}")

    def close(self, bracket: str) -> None:
        """The empty bracket is the end of the text."""
        token = self.tokens[-1]
        if token == bracket:
            self.tokens.pop()
        elif token == "(" or _is_number(token) or NAME.match(token):
            self.unexpected("an operator such as '*'")
        elif bracket or token == ",":
            self.unexpected(repr(bracket))
        else:
            raise InputError(f"unexpected {quoted(token)}")

    def sum(self) -> Value:
        terms = [self.product()]
        while self.tokens[-1] in ("+", "-"):
            terms.append(self.product())
        # In pairs: adding one term at a time would be quadratic in the length of a polynomial.
        while len(terms) > 1:
            odd = terms[-1:] if len(terms) % 2 else []
            terms = [*map(self.algebra.add, terms[::2], terms[1::2]), *odd]
        return terms[0]

    def product(self) -> Value:
        value = self.power()
        while operator := self.take("*", "/"):
            factor = self.power()
            value = self.algebra.multiply(
                value, factor if operator == "*" else self.algebra.power(factor, -1)
            )
        return value

    def sign(self) -> int:
        sign = 1
        while operator := self.take("+", "-"):
            sign *= 1 if operator == "+" else -1
        return sign

    def power(self) -> Value:
        sign = self.sign()
        value = self.atom()
        if self.take("."):
            value = self.algebra.dot(value, self.atom())
        if self.take("^", "**"):
            exponent = self.exponent()
            if self.take("^", "**"):
                raise InputError("a^b^c is ambiguous; use parentheses")
            if abs(exponent) > MAX_EXPONENT:
                raise InputError(f"an exponent is beyond the limit of {MAX_EXPONENT}")
            if exponent.denominator > 2:
                raise InputError("an exponent must be an integer")
            value = self.algebra.root(value) if exponent.denominator == 2 else value
            value = self.algebra.power(value, exponent.numerator)
        return value if sign > 0 else self.algebra.negate(value)

    def literal(self, wanted: str) -> Fraction:
        sign = self.sign()
        if not _is_number(self.tokens[-1]):
            self.unexpected(wanted)
        return sign * _number(self.tokens.pop())

    def exponent(self) -> Fraction:
        if not self.take("("):
            return self.literal("an integer exponent")
        value = self.literal("an integer exponent")
        if self.take("/"):
            value /= self.literal("a number")
        self.close(")")
        return value

    def bracketed(self, closing: str) -> Value:
        self.depth += 1
        if self.depth > MAX_PARENTHESES:
            raise InputError(f"parentheses are nested deeper than the limit of {MAX_PARENTHESES}")
        value = self.sum()
        self.close(closing)
        self.depth -= 1
        return value

    def atom(self) -> Value:
        if self.take("("):
            return self.bracketed(")")
        if _is_number(self.tokens[-1]):
            return self.algebra.number(_number(self.tokens.pop()))
        if not NAME.match(self.tokens[-1]):
            self.unexpected("a number or a name")
        name = self.tokens.pop()
        if not (opening := self.take("(", "[")):
            return self.algebra.name(name)
        closing = ")" if opening == "(" else "]"
        if name in ("sqrt", "Sqrt"):
            return self.algebra.root(self.bracketed(closing))
        return self.algebra.indexed(name, self.indices(name, closing))

    def indices(self, name: str, closing: str) -> tuple[int, ...]:
        found = []
        while True:
            sign = self.sign()
            token = self.tokens[-1]
            if not (token.isascii() and token.isdigit() and len(token) < 30):
                break
            found.append(sign * int(self.tokens.pop()))
            if self.take(closing):
                return tuple(found)
            if not self.take(","):
                break
        raise InputError(
            f"{quoted(name)} is followed by a bracket without integer indices; "
            "there are no functions, and products need '*'"
        )


def evaluate(text: str, algebra: Algebra[Value]) -> Value:
    """The error names the cause and the formula; the caller adds the place."""
    try:
        parser = _Parser(text, algebra)
        value = parser.sum()
        parser.close("")
    except ZeroDivisionError:
        raise InputError(f"in {quoted(text)}: division by zero") from None
    except InputError as error:
        raise InputError(f"in {quoted(text)}: {error}") from None
    return value


def names_in(text: str) -> set[str]:
    """The symbols of a formula, which need not be well formed."""
    return {token for token in _TOKEN.findall(plain_signs(text)) if NAME.match(token)}


def _digits(polynomial: Polynomial) -> float:
    """Of the sum of its coefficients' sizes, which bounds the coefficients of any product."""
    return float(0.302 * (sum(map(abs, polynomial.coeffs()), flint.fmpz(0)) - 1).bit_length())


def _check_size(terms: int, degrees: Sequence[int], total_degree: int, digits: float) -> None:
    """Refuse a polynomial before it is expanded, from bounds on its size."""
    if max(degrees) > MAX_EXPONENT:
        raise InputError(f"an exponent is beyond the limit of {MAX_EXPONENT}")
    used = sum(degree > 0 for degree in degrees)
    terms = min(terms, prod(degree + 1 for degree in degrees), comb(total_degree + used, used))
    if digits > MAX_DIGITS:
        raise InputError(f"a number has more than the limit of {MAX_DIGITS} digits")
    if terms > MAX_TERMS or terms * digits > MAX_TOTAL_DIGITS:
        raise InputError(f"it expands beyond the limit of {MAX_TERMS} terms or {MAX_TOTAL_DIGITS} digits")


def _check_product(left: Polynomial, right: Polynomial) -> None:
    if left.is_one() or right.is_one() or left.is_zero() or right.is_zero():
        return
    degree = int(left.total_degree() + right.total_degree())
    bits = left.leading_coefficient().bit_length() + right.leading_coefficient().bit_length()
    if len(left) * len(right) > 1000 or degree > MAX_EXPONENT or bits > MAX_DIGITS:
        degrees = [int(a + b) for a, b in zip(left.degrees(), right.degrees(), strict=True)]
        _check_size(len(left) * len(right), degrees, degree, _digits(left) + _digits(right))


def _check_power(base: Polynomial, exponent: int) -> None:
    if exponent > 1 and not (base.is_one() or base.is_zero()):
        terms = comb(len(base) + exponent - 1, exponent)
        degrees = [int(degree) * exponent for degree in base.degrees()]
        _check_size(terms, degrees, int(base.total_degree()) * exponent, _digits(base) * exponent)


class Scalars(Algebra[Rational]):
    """Rational functions of named symbols, of bounded size."""

    def __init__(self, ring: Ring, values: Mapping[str, Rational]) -> None:
        self.ring = ring
        self.values = dict(values)

    @staticmethod
    def of(symbols: Sequence[str], eps: bool = False) -> "Scalars":
        """With `eps`, that name means (4-d)/2, unless it is a symbol itself."""
        ring = polynomial_ring(max(1, len(symbols)))
        values = {name: Rational.of(ring, x) for name, x in zip(symbols, ring.gens(), strict=False)}
        if eps and "d" in values:
            values.setdefault("eps", (4 - values["d"]) / 2)
        return Scalars(ring, values)

    def number(self, value: Fraction) -> Rational:
        return Rational.of(self.ring, value)

    def name(self, name: str) -> Rational:
        if name not in self.values:
            raise InputError(f"unknown symbol {quoted(name)}; {suggestion(name, self.values)}")
        return self.values[name]

    def negate(self, value: Rational) -> Rational:
        return -value

    def add(self, left: Rational, right: Rational) -> Rational:
        if left.denominator != right.denominator:
            _check_product(left.denominator, right.denominator)
            _check_product(left.numerator, right.denominator)
            _check_product(left.denominator, right.numerator)
        return left + right

    def multiply(self, left: Rational, right: Rational) -> Rational:
        _check_product(left.numerator, right.numerator)
        _check_product(left.denominator, right.denominator)
        return left * right

    def power(self, base: Rational, exponent: int) -> Rational:
        if not base and not exponent:
            raise InputError("0^0 has no value")
        _check_power(base.numerator, abs(exponent))
        _check_power(base.denominator, abs(exponent))
        return base**exponent


def parse_coefficient(text: str, symbols: Sequence[str]) -> Rational:
    """A rational function in `polynomial_ring(max(1, len(symbols)))`; `eps` is (4-d)/2."""
    return evaluate(text, Scalars.of(symbols, eps=True))


def parse_number(text: str) -> Fraction:
    """A formula with no symbol."""
    value = parse_coefficient(text, ()).constant()
    assert value is not None
    return value
