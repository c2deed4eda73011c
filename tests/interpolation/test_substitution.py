"""A change of the invariants in stored coefficients, against flint's composition."""

import random
from fractions import Fraction

import pytest

from ibpbridge.algebra.linear_change import LinearChange
from ibpbridge.errors import ReductionError
from ibpbridge.formats.expression import parse_coefficient
from ibpbridge.interpolation import substitution
from ibpbridge.interpolation.coefficient import Coefficient, Coefficients
from ibpbridge.interpolation.terms import Terms

MANY = "abcefghijklmno"


def values_of(names, texts):
    return [parse_coefficient(text, (*names, "d")) for text in texts.split(",")]


def batch_of(ring, degree, digits):
    source, (x, y, *_, d) = random.Random(degree), ring.gens()
    coefficients = {}
    for output, size in enumerate((1, 30, 2, 12)):
        polynomial = ring.constant(0)
        for _ in range(size):
            term = source.randint(-(10**digits), 10**digits) * d ** source.randint(0, 3)
            for _ in range(source.randint(0, degree) if size > 1 else degree):
                term *= source.choice(ring.gens()[:-1])
            polynomial += term
        factors = ((x, -1), (x + y, -output), (y * d - 1, 3))
        coefficients[output] = Coefficient(Fraction(1, 7), Terms.from_flint(polynomial)).times(factors)
    return Coefficients.of(coefficients)


@pytest.mark.parametrize(
    ("names", "texts", "degree", "digits"),
    [
        ("st", "t,s", 5, 2),
        ("st", "-s-t,s", 90, 15),
        ("st", "1000-s-t,-t", 12, 16),
        ("stm", "t,4*m-s-t,m", 20, 50),
        ("abcef", "e-a-b,a-c-e,c-a-f,f-b-c,b-e-f", 7, 17),  # five legs in the order 1, 3, 5, 2, 4
        (MANY, ",".join(["-a-b", *MANY[2:], "a"]), 30, 3),  # too many digits for one key
    ],
)
def test_the_numbers_and_the_order_of_terms_are_flints(names, texts, degree, digits):
    values = values_of(names, texts)
    ring, change = values[0].ring, LinearChange.of(values)
    images, batch = [*(x.numerator for x in values), ring.gens()[-1]], batch_of(ring, degree, digits)
    assert [x.compose(*images) for x in change.inverse_images(ring)] == list(ring.gens())
    found = substitution.changed(batch, change, 0)
    assert all(factor.leading_coefficient() > 0 for factor in found.factors)
    for k in range(len(batch)):
        old, new = batch.coefficient(k).rational(), found.coefficient(k).rational()
        assert new.numerator * old.denominator.compose(*images) == new.denominator * old.numerator.compose(
            *images
        )
        terms = found.coefficient(k).numerator
        normal = Terms.from_flint(terms.to_flint())
        assert terms.exponents.tolist() == normal.exponents.tolist()
        assert terms.words[:, : normal.words.shape[1]].tolist() == normal.words.tolist()


@pytest.mark.parametrize("texts", ["2*s,t", "s/2,2*t", "s+t,s-t", "s+t^2,t", "s+10^6,t"])
def test_other_changes_are_left_to_probing(texts):
    assert LinearChange.of(values_of("st", texts)) is None


def test_a_wrong_shear_is_found():
    change = LinearChange.of(values := values_of("st", "-s-t,s"))
    change.shears[0] = change.shears[0]._replace(factor=2)
    with pytest.raises(ReductionError, match="crossed point"):
        substitution.changed(batch_of(values[0].ring, 3, 3), change, 0)
