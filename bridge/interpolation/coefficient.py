"""One reconstructed function: how it is stored, specialised and printed."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, TypeAlias

import flint
import numpy as np

from ibpbridge import lazy
from ibpbridge.algebra.black_box import LARGEST_PRIME
from ibpbridge.algebra.factoring import factorise
from ibpbridge.algebra.rational import Polynomial, Printed, Rational, polynomial_text, residue
from ibpbridge.interpolation.terms import FEW_TERMS, Terms

Powers: TypeAlias = tuple[tuple[Polynomial, int], ...]

_WORTH_THE_KERNEL = 5_000  # terms; loading it takes half a second
_WORTH_CANCELLING = 5_000  # terms


class Pole(ArithmeticError):
    """`factor` is the polynomial that vanishes, or None where the modulus divides a constant."""

    def __init__(self, factor: Polynomial | None = None, output: int = 0) -> None:
        self.factor, self.output = factor, output


@dataclass(frozen=True, eq=False)
class Coefficient:
    """scale * numerator * prod(factor^power), where a power may be negative.

    Factors are distinct, irreducible and not constant, with positive leading coefficients.
    """

    scale: Fraction
    numerator: Terms
    factors: Powers = ()

    def __bool__(self) -> bool:
        return bool(self.scale) and len(self.numerator) > 0

    def times(self, powers: Iterable[tuple[Polynomial, int]]) -> Coefficient:
        """The polynomials need not be irreducible, and those with a positive power may be 0."""
        scale, exponents = self.scale, {str(factor): [factor, power] for factor, power in self.factors}
        for polynomial, power in powers:
            content, parts = factorise(polynomial)
            scale *= Fraction(content) ** power
            for factor, multiplicity in parts:
                exponents.setdefault(str(factor), [factor, 0])[1] += power * multiplicity
        factors = tuple((factor, power) for factor, power in exponents.values() if power)
        return Coefficient(scale, self.numerator, factors)

    def substituted(self, point: Mapping[int, Fraction], modulus: int | None = None) -> Coefficient:
        """With some variables fixed. `modulus` says that the numerator is known modulo it only."""
        if not point:
            return self
        scale, powers = self.scale, []
        for factor, power in self.factors:
            rest, divisor = substitute(factor, point)
            if power < 0 and (rest.is_zero() or (modulus and rest.content() % modulus == 0)):
                raise Pole(factor)
            scale /= Fraction(divisor) ** power
            powers.append((rest, power))
        numerator, divisor = self.numerator.substituted(point)
        return Coefficient(scale / divisor, numerator).times(powers)

    def cancelled(self) -> Coefficient:
        """Without the factors that a substitution left both above and below, unless the numerator is long."""
        if not self or len(self.numerator) > _WORTH_CANCELLING:
            return self
        content, top = self.numerator.to_flint().primitive()
        factors = []
        for factor, power in self.factors:
            while power < 0 and (division := divmod(top, factor))[1].is_zero():
                top, power = division[0], power + 1
            if power:
                factors.append((factor, power))
        return Coefficient(self.scale * int(content), Terms.from_flint(top), tuple(factors))

    def factored(self) -> Coefficient:
        """With a short numerator moved among the factors."""
        if len(self.numerator) > FEW_TERMS:
            return self
        one = Terms.from_flint(self.numerator.ring.constant(1))
        return replace(self, numerator=one).times([(self.numerator.to_flint(), 1)])

    def reduced(self, modulus: int) -> Coefficient:
        """With the scale taken into the numerator, and small factors still looking as they do over Q."""
        scale, half, factors = self.scale, modulus // 2, []
        if scale.denominator % modulus == 0:
            content = math.gcd(*self.numerator.integers())
            if (scale * content).denominator % modulus == 0:
                raise Pole
            primitive = Terms.of(self.numerator.exponents, self.numerator.integers() // content)
            return Coefficient(scale * content, primitive, self.factors).reduced(modulus)
        number = residue(scale, modulus)
        for factor, power in self.factors:
            balanced = {powers: (c + half) % modulus - half for powers, c in factor.terms()}
            rest = factor.context().from_dict(balanced)
            if rest.is_constant():
                number *= pow(int(rest.leading_coefficient()), power, modulus)
            else:
                factors.append((rest, power))
        return Coefficient(Fraction(1), self.numerator.reduced(number % modulus, modulus), tuple(factors))

    def value(self, point: Sequence[int], prime: int, plain_terms: int = _WORTH_THE_KERNEL) -> int:
        """Modulo any prime, at coordinates in 0..prime-1. Beyond `plain_terms`, the kernel is loaded."""
        if self.scale.denominator % prime == 0:
            return self.reduced(prime).value(point, prime)
        value = residue(self.scale, prime)
        for factor, power in self.factors:
            base = int(factor(*point) % prime)
            if power < 0 and not base:
                raise Pole(factor)
            value = value * pow(base, power, prime) % prime
        if len(self.numerator) > plain_terms and prime < LARGEST_PRIME:
            return (
                value
                * int(lazy.kernels.evaluate(self.numerator, np.array([point], np.int64), prime)[0])
                % prime
            )
        constant, _ = self.numerator.substituted(dict(enumerate(map(Fraction, point))))
        return value * int(constant.integers().sum()) % prime

    def rational(self) -> Rational:
        top = self.numerator.to_flint() * self.scale.numerator
        bottom = top.context().constant(self.scale.denominator)
        for factor, power in self.factors:
            if power > 0:
                top *= factor**power
            else:
                bottom *= factor**-power
        return Rational.quotient(top, bottom)

    def printed(self, names: Sequence[str], radicand: Polynomial | None = None) -> Printed:
        texts = [(polynomial_text(factor.terms(), names), power) for factor, power in self.factors]
        texts.sort(key=lambda item: (len(item[0]), item[0]))
        above = [(_decimal(self.scale.numerator), 1), *(item for item in texts if item[1] > 0)]
        above.append((self.numerator.text(names), 1))
        below = [(_decimal(self.scale.denominator), 1), *((text, -k) for text, k in texts if k < 0)]
        return Printed(
            tuple(item for item in above if item[0] != "1") or (("1", 1),),
            tuple(item for item in below if item[0] != "1"),
            None if radicand is None else polynomial_text(radicand.terms(), names),
        )


def substitute(polynomial: Polynomial, point: Mapping[int, Fraction]) -> tuple[Polynomial, int]:
    """A small polynomial with some variables fixed, as a polynomial over a positive integer."""
    degrees = [int(degree) for degree in polynomial.degrees()]
    used = [(v, x.numerator, x.denominator) for v, x in point.items() if degrees[v] > 0]
    if not used:
        return polynomial, 1
    sums: dict[tuple[int, ...], Any] = {}
    for monomial, number in polynomial.terms():
        powers = list(map(int, monomial))
        for variable, top, bottom in used:
            number *= top ** powers[variable] * bottom ** (degrees[variable] - powers[variable])
            powers[variable] = 0
        sums[tuple(powers)] = sums.get(tuple(powers), 0) + number
    return polynomial.context().from_dict(sums), math.prod(bottom ** degrees[v] for v, _, bottom in used)


def _decimal(number: int) -> str:
    return str(flint.fmpz(number))  # Python refuses to print more than 4300 digits
