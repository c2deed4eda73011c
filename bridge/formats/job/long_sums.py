"""Sums of integrals as FORM and Mathematica print them, tens of megabytes long. Nothing in them is run.

Most of such a text is monomials. So each distinct factor is read once, a monomial is one integer that holds
its exponents, and polynomials are built only where a sum ends.
"""

import re
from collections.abc import Callable, Collection, Iterable
from fractions import Fraction
from functools import reduce
from typing import Any, NamedTuple, NoReturn, TypeAlias

import flint

from ibpbridge.algebra.rational import Polynomial, Rational
from ibpbridge.errors import InputError
from ibpbridge.family.family import common_denominator
from ibpbridge.family.job import Integral
from ibpbridge.formats.document import parse_integer
from ibpbridge.formats.expression import MAX_DIGITS, MAX_EXPONENT, MAX_PARENTHESES, Scalars
from ibpbridge.formats.text import plain_signs, quoted, without_comments

Linear: TypeAlias = dict[Integral, Rational]  # the empty tuple stands for 1

_POWER = r"(?:\^(?:-?[0-9]++|\(-?[0-9]++\)))?+"
_SIMPLE = rf"(?:\w*+(?:\([^()\[\]]{{0,200}}+\)|\[[^()\[\]]{{0,200}}+\])|\w++(?![(\[])){_POWER}"
_RUN = re.compile(rf"[*/]?+{_SIMPLE}(?:[*/]{_SIMPLE})*+")
_FACTOR = re.compile(rf"[*/]?+{_SIMPLE}")
_OPENING = re.compile(r"([*/]?)(\w*)([(\[]?)")
_EXPONENT = re.compile(_POWER)
_ASSIGNED = re.compile(r"(?:[\w$]+|\[[^\[\]]*\])=")
_DECLARED = re.compile(r"\A(\s*)(?:l|local|g|global)(?=\s+[\w\[][^=]{0,200}=)", re.IGNORECASE)
# Within the expression, a line that begins with a star goes on with a product.
_FORM_COMMENTS = re.compile(r"(?:\s*?^\*.*)*+", re.MULTILINE)
_JUXTAPOSED = re.compile(r"\s(?<=\w\s)\s*+\w")
_QUOTIENTS = ("rat", "prf", "Rat")  # the usual names of FORM's PolyRatFun
_BITS = 48  # of each exponent in a monomial
_REMEMBERED = 200_000  # factors


class _Factor(NamedTuple):
    number: Any  # an integer or a flint.fmpq
    monomial: int
    other: int | None = None  # its place among the reader's `_others`


class _Misread(Exception):
    """The cause, and the position in the text without its white space."""


class _Reader:
    def __init__(
        self, scalars: Scalars, families: Collection[str], integral: Callable[[str, list[int]], Integral]
    ) -> None:
        self.scalars, self.families, self.integral = scalars, families, integral
        self.one = scalars.number(Fraction(1))
        self._variables = {str(x): k for k, x in enumerate(scalars.ring.gens())}
        self._factors: dict[str, _Factor] = {}
        self._others: list[Linear] = []  # the factors that are no monomials
        self._exponents: dict[int, tuple[int, ...]] = {}

    def sum(self, text: str, at: int, depth: int) -> tuple[Linear, int]:
        """Up to the first character that continues no sum."""
        if depth > MAX_PARENTHESES:
            raise InputError(f"parentheses are nested deeper than the limit of {MAX_PARENTHESES}")
        groups: dict[tuple[int, ...], dict[int, Any]] = {}
        known = self._factors
        while True:
            number, monomial, others = 1, 0, list[int]()
            while (sign := text[at : at + 1]) in ("+", "-"):
                number, at = number if sign == "+" else -number, at + 1
            if sign in ("*", "/"):
                raise _Misread(f"unexpected {sign!r}", at)
            while True:
                try:
                    if run := _RUN.match(text, at):
                        pieces = _FACTOR.findall(text, at, run.end())
                        factors = [known.get(piece) or self._simple(piece, depth) for piece in pieces]
                        at = run.end()
                    else:
                        factor, at = self._factor(text, at, depth)
                        factors = [factor]
                except (InputError, ZeroDivisionError) as error:
                    raise _Misread(
                        error if isinstance(error, InputError) else "division by zero", at
                    ) from None
                for value, exponents, other in factors:
                    number, monomial = number * value, monomial + exponents
                    if other is not None:
                        others.append(other)
                if (sign := text[at : at + 1]) not in ("*", "/"):
                    break
            terms = groups.setdefault(tuple(others), {})
            terms[monomial] = terms[monomial] + number if monomial in terms else number
            if sign not in ("+", "-"):
                try:
                    return self._collected(groups), at
                except InputError as error:
                    raise _Misread(f"in the sum that ends here, {error}", at) from None

    def _simple(self, piece: str, depth: int) -> _Factor:
        if 4 < len(piece) < 1000 and piece.isdigit() and piece.isascii():  # these seldom come twice
            return _Factor(int(piece), 0)
        try:
            factor, end = self._factor(piece, 0, depth)
        except _Misread as fault:
            raise InputError(fault.args[0]) from None
        assert end == len(piece)
        if len(self._factors) < _REMEMBERED:
            self._factors[piece] = factor
        return factor

    def _factor(self, text: str, at: int, depth: int) -> tuple[_Factor, int]:
        """With the operator before it and the exponent after it."""
        opening = _OPENING.match(text, at)
        assert opening
        (operator, name, bracket), at = opening.groups(), opening.end()
        if not name and bracket == "[" and (end := text.find("]", at, at + 200) + 1):  # a name of FORM
            name, bracket, at = text[at - 1 : end], "", end
        if not (name or bracket == "("):
            raise InputError("expected a number, a name or '('")
        value: Linear | None = None
        if bracket:
            value, at = self._bracketed(text, at, name, ")" if bracket == "(" else "]", depth)
        power = _EXPONENT.match(text, at)
        assert power
        exponent = parse_integer(power[0].strip("^()") or "1") * (-1 if operator == "/" else 1)
        if abs(exponent) > MAX_EXPONENT:
            raise InputError(f"an exponent is beyond the limit of {MAX_EXPONENT}")
        if value is None and name.isascii() and name.isdigit():
            if len(name) * abs(exponent) > MAX_DIGITS:
                raise InputError(f"a number has more than the limit of {MAX_DIGITS} digits")
            return _Factor(flint.fmpq(flint.fmpz(name)) ** exponent, 0), power.end()
        if value is None:
            value = {(): (symbol := self.scalars.name(name))}
            if symbol.denominator.is_one() and str(symbol.numerator) in self._variables:
                return _Factor(1, exponent << _BITS * self._variables[str(symbol.numerator)]), power.end()
        if exponent != 1:
            value = {(): self.scalars.power(self._scalar(value), exponent)}
        self._others.append(value)
        return _Factor(1, 0, len(self._others) - 1), power.end()

    def _scalar(self, value: Linear) -> Rational:
        if value.keys() - {()}:
            raise InputError("it is not linear in the integrals")
        return value[()] if value else self.one * 0

    def _bracketed(self, text: str, at: int, name: str, closing: str, depth: int) -> tuple[Linear, int]:
        if name and (name in self.families or name not in ("num", "den", *_QUOTIENTS)):
            if (end := text.find(closing, at, at + 1000)) < 0:
                raise InputError(f"the bracket after {quoted(name)} is not closed")
            words = [word.strip('{}"') for word in text[at:end].split(",")]
            family = name if name in self.families else words.pop(0)
            if family not in self.families:
                raise InputError(f"{quoted(name)} is no family, and its first argument is none either")
            return {self.integral(family, list(map(parse_integer, words))): self.one}, end + 1
        value, at = self.sum(text, at, depth + 1)
        if name in _QUOTIENTS and text[at : at + 1] == ",":
            below, at = self.sum(text, at + 1, depth + 1)
            value = self._product(value, {(): self.scalars.power(self._scalar(below), -1)})
        elif name == "den":
            value = {(): self.scalars.power(self._scalar(value), -1)}
        if text[at : at + 1] != closing:
            raise _Misread(f"expected an operator or {closing!r}", at)
        return value, at + 1

    def _product(self, left: Linear, right: Linear) -> Linear:
        factor, form = (left, right) if right.keys() - {()} else (right, left)
        if (scalar := self._scalar(factor)) is self.one:
            return form
        return {key: scalar if c is self.one else self.scalars.multiply(scalar, c) for key, c in form.items()}

    def _polynomial(self, terms: dict[int, Any]) -> Rational:
        """It may have negative exponents."""
        ring, known, half = self.scalars.ring, self._exponents, 1 << _BITS - 1
        shifts = range(0, _BITS * ring.nvars(), _BITS)
        bias = sum(half << shift for shift in shifts)
        for monomial in terms.keys() - known.keys():
            known[monomial] = tuple((monomial + bias >> shift) % (2 * half) - half for shift in shifts)
            if max(map(abs, known[monomial])) > MAX_EXPONENT:
                raise InputError(f"an exponent is beyond the limit of {MAX_EXPONENT}")
        exponents: Iterable[tuple[int, ...]] = [known[monomial] for monomial in terms]
        lowest = tuple(min(0, *column) for column in zip(*exponents, strict=True))
        if any(lowest):
            exponents = (tuple(a - b for a, b in zip(each, lowest, strict=True)) for each in exponents)
        scale = reduce(flint.fmpz.lcm, {number.denominator for number in terms.values()}, flint.fmpz(1))
        numbers = ((number * scale).numerator for number in terms.values())
        below = ring.from_dict({tuple(-power for power in lowest): scale})
        return Rational.quotient(ring.from_dict(dict(zip(exponents, numbers, strict=True))), below)

    def _collected(self, groups: dict[tuple[int, ...], dict[int, Any]]) -> Linear:
        parts: dict[Integral, list[Rational]] = {}
        products: dict[tuple[int, ...], Linear] = {}  # few differ, such as those of den(d-4) and eps
        for others, terms in groups.items():
            scalars = tuple(k for k in others if self._others[k].keys() <= {()})
            if scalars not in products:
                products[scalars] = reduce(self._product, (self._others[k] for k in scalars), {(): self.one})
            factors = [products[scalars], *(self._others[k] for k in others if k not in scalars)]
            first: Linear = {(): self.one if terms == {0: 1} else self._polynomial(terms)}
            for key, value in reduce(self._product, factors, first).items():
                parts.setdefault(key, []).append(value)
        return {key: total for key, values in parts.items() if (total := self._total(values))}

    def _total(self, values: list[Rational]) -> Rational:
        """Over one denominator, which saves a gcd of long polynomials for each term."""
        if len(values) == 1:
            return values[0]
        alike: dict[str, tuple[Rational, list[Polynomial]]] = {}
        for value in values:
            alike.setdefault(str(value.denominator), (value, []))[1].append(value.numerator)
        below = common_denominator([value for value, _ in alike.values()], self.scalars.ring)
        return Rational.quotient(
            sum(sum(tops) * (below / v.denominator) for v, tops in alike.values()), below
        )


def _line_of(text: str, position: int) -> int:
    """Of the character that has this position once white space and continuations are removed."""
    number = 0
    for number, line in enumerate(text.split("\n"), 1):
        if (position := position - len("".join(line.removesuffix("\\").split()))) < 0:
            return number
    return number


def read_sum(
    text: str, scalars: Scalars, families: Collection[str], integral: Callable[[str, list[int]], Integral]
) -> Linear:
    """`integral` checks the indices of one of the `families`. An error begins with its line."""
    text = plain_signs(text)
    start = _FORM_COMMENTS.match(text)[0]  # type: ignore[index]
    text = "\n" * start.count("\n") + text[len(start) :]
    text = without_comments(text) if "(*" in text or "#" in text else text
    if end := text.find(";") + 1:
        text = text[:end] + _FORM_COMMENTS.sub("", text[end:], 1)
    text = _DECLARED.sub(r"\1", text)
    joined = re.sub(r"\\\n[ \t]*", "", text)
    compact = "".join(joined.split()).replace("**", "^")

    def fail(cause: object, position: int) -> NoReturn:
        where = f"at {quoted(compact[position : position + 40])}" if position < len(compact) else "at the end"
        raise InputError(f"line {_line_of(text, position)}, {where}: {cause}")

    if gap := _JUXTAPOSED.search(joined):
        fail("an operator such as '*' is missing", len("".join(joined[: gap.start()].split())))
    assigned = _ASSIGNED.match(compact)
    try:
        value, end = _Reader(scalars, families, integral).sum(compact, assigned.end() if assigned else 0, 0)
    except _Misread as fault:
        fail(*fault.args)
    if compact[end:] not in ("", ";"):
        fail("a file holds one expression" if compact[end] == ";" else "expected an operator", end)
    return value
