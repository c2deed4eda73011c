"""The square root of an entry, and the error for a point on one of its poles."""

from collections.abc import Mapping
from fractions import Fraction

import flint

from ibpbridge.algebra.rational import Polynomial, Rational, polynomial_text
from ibpbridge.errors import InputError
from ibpbridge.family.labels import label_text
from ibpbridge.interpolation.coefficient import Pole, substitute
from ibpbridge.results.layout import Layout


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
