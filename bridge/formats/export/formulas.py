"""A coefficient as one formula in + - * / ^ ( ), which most formats share."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import groupby
from operator import itemgetter
from typing import TypeAlias, TypeVar

import flint

from ibpbridge.algebra.factoring import factorise
from ibpbridge.algebra.rational import Polynomial, Printed, Rational, polynomial_text

Master = TypeVar("Master")
Factors: TypeAlias = tuple[tuple[str, int], ...]

SHARED = 2**14  # products of short factors whose text is kept
_ATOM = re.compile(r"\w++")
_MONOMIAL = re.compile(r"-?[\w*^]++")


def _factors(polynomial: Polynomial, names: Sequence[str]) -> Factors:
    content, found = factorise(polynomial)
    padded = [*names, *[""] * (polynomial.context().nvars() - len(names))]
    factors = tuple((polynomial_text(factor.terms(), padded), int(power)) for factor, power in found)
    return factors if content == 1 else ((str(flint.fmpz(content)), 1), *factors)


def printed_rational(value: Rational, names: Sequence[str]) -> Printed:
    """In irreducible factors, so for small functions only."""
    return Printed(_factors(value.numerator, names) or (("1", 1),), _factors(value.denominator, names))


def power_text(base: str, exponent: int) -> str:
    """The base needs no brackets."""
    return base if exponent == 1 else f"{base}^{exponent}"


def _factor(text: str, exponent: int, first: bool) -> str:
    if exponent == 1:
        return text if _MONOMIAL.fullmatch(text) and (first or text[0] != "-") else f"({text})"
    return f"{text}^{exponent}" if _ATOM.fullmatch(text) else f"({text})^{exponent}"


def product_text(factors: Factors) -> str:
    """Only the last factor may be long, and the others recur in many coefficients."""
    if len(factors) == 1:
        return _factor(*factors[0], True)
    return _leading(factors[:-1]) + _factor(*factors[-1], False) if factors else ""


@lru_cache(SHARED)
def _leading(factors: Factors) -> str:
    first, *others = (_factor(text, exponent, not k) for k, (text, exponent) in enumerate(factors))
    return (first[:-1] if first in ("1", "-1") else f"{first}*") + "".join(f"{text}*" for text in others)


@lru_cache(SHARED)
def _divided(denominator: Factors) -> str:
    below = product_text(denominator)
    if below in ("", "1"):
        return ""
    return f"/{below}" if len(denominator) == 1 and below[0] == "(" else f"/{_enclosed(below)}"


def coefficient_text(value: Printed, root: str = "sqrt({})") -> str:
    """One formula, with the denominator in factors."""
    text = product_text(value.numerator) + _divided(value.denominator)
    return text if value.radicand is None else f"{text}*{root.format(value.radicand)}"


def sum_text(values: Iterable[Printed], root: str = "sqrt({})") -> str:
    """One formula for several."""
    texts = [coefficient_text(value, root) for value in values]
    return "+".join(f"({text})" if k and text[0] == "-" else text for k, text in enumerate(texts)) or "0"


def by_master(
    terms: Iterable[tuple[Master, Printed]], root: str = "sqrt({})"
) -> Iterator[tuple[Master, str]]:
    """One formula for each master, whose terms are neighbours."""
    for master, own in groupby(terms, itemgetter(0)):
        yield master, sum_text((value for _, value in own), root)


def _enclosed(text: str) -> str:
    return text if _ATOM.fullmatch(text) else f"({text})"
