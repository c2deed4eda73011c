"""The values of --at, --modulus and --cut."""

import re
from collections.abc import Sequence
from fractions import Fraction

import flint

from ibpbridge.errors import InputError
from ibpbridge.family.job import Job, Sector
from ibpbridge.formats.document import located, parse_integer
from ibpbridge.formats.expression import parse_number
from ibpbridge.formats.job.integrals import IndexRules
from ibpbridge.formats.text import plain_signs, quoted, suggestion

MAX_MODULUS_BITS = 256


def parse_point(text: str, symbols: Sequence[str]) -> tuple[tuple[str, Fraction], ...]:
    """`s=3,t=5/7`, in the order of the symbols. `eps=x` sets d to 4-2x, unless eps is a symbol."""
    values: dict[str, Fraction] = {}
    with located("--at"):
        for part in filter(str.strip, re.split("[,;]", plain_signs(text))):
            name, equals, number = (piece.strip() for piece in part.replace("->", "=").partition("="))
            if not equals:
                raise InputError(
                    f"expected name=value, found {quoted(part)} (decimals are written with a point)"
                )
            if name not in symbols and not (name == "eps" and "d" in symbols):
                raise InputError(f"unknown symbol {quoted(name)}; {suggestion(name, symbols)}")
            with located(f"the value of {name} must be a rational number"):
                value = parse_number(number)
            if name not in symbols:
                name, value = "d", 4 - 2 * value
            if name in values:
                raise InputError(f"{name} is given twice")
            values[name] = value
    return tuple((name, values[name]) for name in symbols if name in values)


def parse_modulus(text: str | int) -> int:
    """A prime, which may be written as a formula: 2^31-1."""
    with located("--modulus"):
        value = parse_number(str(text))
        if value.numerator.bit_length() > MAX_MODULUS_BITS:
            raise InputError(f"the modulus is beyond the limit of 2^{MAX_MODULUS_BITS}")
        if value.denominator != 1 or value < 2 or not flint.fmpz(value.numerator).is_prime():
            raise InputError(f"the modulus {quoted(str(text))} is not prime")
    return value.numerator


def parse_cut(text: str, job: Job) -> Sector:
    """`1,3,4,5`: propagators counted from 1. The job's own cut is not added."""
    with located("--cut"):
        words = text.strip().strip("[]{}").replace(",", " ").split()
        return IndexRules.of(job).cut([parse_integer(word) for word in words])
