"""Derivatives of integrals by an invariant, as integrals of the same family.

An integral depends on the external momenta through their Gram matrix G alone. So the derivative by x is the
explicit one plus the motion dp_i = sum_j C_ij p_j, for any C with C G + G C^T = dG/dx. If det G = 0, that is
solved for a largest set of momenta with a regular Gram matrix, and the others follow them.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations_with_replacement

from ibpbridge.algebra.rational import Polynomial, Rational, accumulate, row_reduce
from ibpbridge.family.dimensions import scalings
from ibpbridge.family.family import Affine, Family, common_denominator
from ibpbridge.family.job import Combination, Integral
from ibpbridge.family.sectors import contains, sector_of


@dataclass(frozen=True)
class FactoredSum:
    """A `Combination` whose coefficients are products of two factors, and whose integrals may repeat.

    Multiplied out, five-point coefficients have hundreds of terms. The factors are short, and equal ones are
    mostly one object, so a reader can keep their values by `id`.
    """

    name: str
    terms: tuple[tuple[Integral, Rational, Rational], ...]
    radicand: Rational | None


@lru_cache(maxsize=8)
def _inverse_gram(family: Family) -> tuple[list[list[Rational]], dict[int, Affine]]:
    """The echelon form of G, and the inverse of its regular part by row and column."""
    gram = family.job.gram
    echelon, regular = row_reduce(gram)
    bordered = [
        [*(gram[i][j] for j in regular), *(family.one * int(i == j) for j in regular)] for i in regular
    ]
    rows = zip(regular, row_reduce(bordered)[0], strict=True)
    return echelon, {i: dict(zip(regular, row[len(regular) :], strict=True)) for i, row in rows}


def _motion(family: Family, variable: int, order: tuple[int, ...]) -> dict[int, Affine]:
    """C as {i: {j: C_ij}}. The change of p_i.p_j is left to whichever of the two is first in `order`."""
    gram, zero = family.job.gram, family.one * 0
    echelon, regular = _inverse_gram(family)
    motion: dict[int, Affine] = {i: {} for i in order}
    for i, j in combinations_with_replacement([i for i in order if i in regular], 2):
        accumulate(motion[i], gram[i][j].derivative(variable) / (2 if i == j else 1), regular[j])
    for i in set(order) - set(regular):
        # p_i = n + sum(share * p_j), with n orthogonal to everything. The integral ignores n, which IBP
        # identities do not know. So n only follows its dimension: then equations are integrable and scale.
        rates = (each.external_momenta[i] for each in scalings(family.job) if each.anchor == variable)
        rate = sum(rates, zero) / Rational.of(family.ring, family.ring.gen(variable))
        accumulate(motion[i], rate, {i: family.one})
        for j, row in zip(regular, echelon, strict=False):
            accumulate(motion[i], row[i].derivative(variable) - rate * row[i], {j: family.one})
            accumulate(motion[i], row[i], motion[j])
    return motion


@lru_cache(maxsize=512)
def _slopes(family: Family, variable: int, order: tuple[int, ...]) -> list[Affine]:
    """The derivative of each inverse propagator."""
    slopes = []
    for line in family.job.propagators:
        slope: Affine = {}
        accumulate(slope, line.constant.derivative(variable), {family.size: family.one})
        for (i, j), coefficient in zip(family.pairs, line.coefficients, strict=True):
            accumulate(slope, coefficient.derivative(variable), family.products[i][j])
        slopes.append(slope)
    for i, speeds in _motion(family, variable, order).items():
        for j, speed in speeds.items():
            forms = family.directional_derivatives(family.loops + i, family.loops + j)
            for slope, form in zip(slopes, forms, strict=True):
                accumulate(slope, speed, form)
    return slopes


def _order(family: Family, integral: Integral) -> tuple[int, ...]:
    """The external momenta, first those in the fewest lines: each line that moves gets a dot."""
    lines = [0] * (family.momenta - family.loops)
    for index, line in zip(integral, family.job.propagators, strict=True):
        if index > 0:
            for j in {j for (_, j), value in zip(family.pairs, line.coefficients, strict=True) if value}:
                if j >= family.loops:
                    lines[j - family.loops] += 1
    return tuple(sorted(range(len(lines)), key=lines.__getitem__))


def factored_derivative(family: Family, combination: Combination, variable: int) -> FactoredSum:
    """By invariant number `variable`. The radicand R stays: (sqrt(R) g)' = sqrt(R) (g' + R' g / 2R).

    Each term has at most one dot and one numerator more than the one it comes from. Terms that the job's cut
    removes are left out; scaleless ones are not.
    """
    radicand = combination.radicand
    growth = family.one * 0 if radicand is None else radicand.derivative(variable) / (radicand * 2)
    terms = []
    for integral, coefficient in combination.terms:
        terms += [(integral, coefficient.derivative(variable), family.one), (integral, coefficient, growth)]
        multiples = {index: coefficient * -index for index in set(integral)}
        for k, slope in enumerate(_slopes(family, variable, _order(family, integral))):
            for lowered, value in slope.items() if integral[k] else ():
                shifted = tuple(n + (j == k) - (j == lowered) for j, n in enumerate(integral))
                terms.append((shifted, multiples[integral[k]], value))
    kept = tuple((i, a, b) for i, a, b in terms if a and b and contains(sector_of(i), family.job.cut))
    return FactoredSum(combination.name, kept, radicand)


def derivative(family: Family, combination: Combination, variable: int) -> Combination:
    """`factored_derivative`, multiplied out. Summing over one denominator saves all but one gcd a term."""
    ring = family.ring
    outer = Rational.of(ring, common_denominator([value for _, value in combination.terms], ring))
    cleared = Combination(  # the same function, with its denominator moved under the root
        combination.name,
        tuple((integral, value * outer) for integral, value in combination.terms),
        (combination.radicand or family.one) / outer**2,
    )
    terms = factored_derivative(family, cleared, variable).terms
    slopes = {id(slope): slope for _, _, slope in terms}
    inner = common_denominator(list(slopes.values()), ring)
    numerators = {key: slope.numerator * (inner / slope.denominator) for key, slope in slopes.items()}
    total: dict[Integral, Polynomial] = defaultdict(int)
    for integral, coefficient, slope in terms:
        total[integral] += coefficient.numerator * numerators[id(slope)]
    denominator = outer.numerator * inner
    sums = ((i, Rational.quotient(total[i], denominator)) for i in sorted(total) if not total[i].is_zero())
    return Combination(combination.name, tuple(sums), combination.radicand)
