"""Normal forms against SymPy's Groebner bases, and their text against its value."""

from fractions import Fraction
from math import prod

import pytest
import sympy
from export_values import PRIME, value_of
from hypothesis import example, given, settings
from hypothesis import strategies as st
from sympy.polys.groebnertools import groebner
from sympy.polys.orderings import MonomialOrder

from ibpbridge.algebra.modular import primes_below
from ibpbridge.algebra.rational import polynomial_ring, polynomial_text, residue
from ibpbridge.errors import ReductionError
from ibpbridge.formats.export.formulas import coefficient_text
from ibpbridge.interpolation.coefficient import Coefficient, Coefficients
from ibpbridge.interpolation.terms import Terms
from ibpbridge.results.apart import groebner as search
from ibpbridge.results.apart import linear
from ibpbridge.results.apart.decomposition import Decomposer
from ibpbridge.results.apart.text import nested

RING = polynomial_ring(3)
S, T, D = RING.gens()
CURVED = [S * S - 4 * T, S * T + S + T, S * D - 2 * T, D * D + 1]
STRAIGHT = [S, T, S + T, S - T, 2 * S + 3 * T, S + 1, S + T - 2**40, S + D, D - 4, 3 * D - 10]
TABLE = CURVED + STRAIGHT
POINT = {"s": 1009, "t": 2003, "d": 3001}

integers = st.one_of(st.integers(-9, 9), st.sampled_from([2**61 - 1, -(3**90), next(primes_below(2**48))]))
numerators = st.dictionaries(
    st.tuples(*[st.integers(0, 3)] * 3), integers.filter(bool), min_size=1, max_size=6
)


def powers(numbers, most):
    return st.dictionaries(st.sampled_from(numbers), st.sampled_from([-1, -1, -2, -3, 1]), max_size=most)


def function(numerator, exponents):
    factors = tuple((TABLE[k], power) for k, power in exponents.items())
    return Coefficient(Fraction(5, 6), Terms.from_flint(RING.from_dict(numerator)), factors)


def apart(coefficient, decomposer=None):
    ((_, own, found),) = (decomposer or Decomposer(TABLE, 0)).decomposed(Coefficients.of({0: coefficient}))
    return own, found


def terms_of(own, found):
    """By the exponents of all the table's inverses, and of the variables."""
    terms = {}
    for row, number in zip(found.numerator.exponents.tolist(), found.numerator.integers(), strict=True):
        inverses = dict(zip(own, row, strict=False))
        terms[*(inverses.get(k, 0) for k in range(len(TABLE))), *row[len(own) :]] = number * found.scale
    return terms


class Order(MonomialOrder):
    """The degree of the denominator, few of the early inverses, and then the numerator by degree."""

    def __call__(self, monomial):
        inverses, variables = monomial[: len(TABLE)], monomial[len(TABLE) :]
        degree = sum(power * int(each.total_degree()) for power, each in zip(inverses, TABLE, strict=True))
        return degree, [-power for power in inverses], sum(variables), variables


def normal_form(numerator, exponents):
    ring, *symbols = sympy.ring(f"q:{len(TABLE)},s,t,d", sympy.QQ, Order())

    def lifted(terms):
        return ring({(*[0] * len(TABLE), *map(int, monomial)): int(number) for monomial, number in terms})

    ideal = [symbols[k] * lifted(TABLE[k].terms()) - 1 for k, power in exponents.items() if power < 0]
    basis, value = groebner(ideal, ring), lifted(numerator.items()) * sympy.QQ(5, 6)
    for k, power in exponents.items():
        value = (value * (symbols[k] ** -power if power < 0 else lifted(TABLE[k].terms()))).rem(basis)
    return {monomial: Fraction(int(c.numerator), int(c.denominator)) for monomial, c in value.items()}


def decomposes_as_in_sympy(numerator, exponents):
    expected = normal_form(numerator, exponents)
    found = list(Decomposer(TABLE, 0).decomposed(Coefficients.of({0: function(numerator, exponents)})))
    if found:
        assert terms_of(*found[0][1:]) == expected
    else:  # given up, which only a far longer form may be
        bits = max(
            number.numerator.bit_length() + number.denominator.bit_length() for number in expected.values()
        )
        assert len(expected) > 200 or bits > 250


@given(numerators, powers(range(len(CURVED), len(TABLE)), 4))
@example({(0, 0, 0): 1}, {4: -1, 5: -2, 6: -1, 7: -2, 8: -1})
@example({(3, 0, 2): 7, (0, 2, 0): 1}, {4: -2, 5: -1, 12: -2, 13: 1})
def test_linear_denominators(numerator, exponents):
    decomposes_as_in_sympy(numerator, exponents)


@settings(max_examples=25)
@given(numerators, powers(range(len(CURVED)), 1), powers([4, 5, 6, 9, 12], 2))
@example({(2, 1, 0): 3, (0, 0, 1): 1}, {0: -1, 1: -1}, {4: -1})
def test_any_denominators(numerator, curved, straight):
    decomposes_as_in_sympy(numerator, curved | straight)


def test_terms_cancel_between_functions():
    """1/(s (s+t)) + 1/(t (s+t)) = 1/(s t), here written over all three denominators."""
    below, total = {4: -1, 5: -1, 6: -1}, {}
    for numerator in ({(0, 1, 0): 1}, {(1, 0, 0): 1}):
        for monomial, number in terms_of(*apart(function(numerator, below))).items():
            total[monomial] = total.get(monomial, 0) + number
    assert {key: number for key, number in total.items() if number} == {
        tuple(int(k in (4, 5)) for k in range(len(TABLE) + 3)): Fraction(5, 6)
    }


def value(coefficient):
    exact = coefficient.rational()
    return exact.at(list(POINT.values()), PRIME)


@given(st.lists(st.tuples(numerators, powers([4, 5, 6, 12, 13], 4)), min_size=1, max_size=3), st.booleans())
def test_the_text_has_the_value(functions, short):
    """Every function is given all the columns, as in a step's record."""
    coefficients, sums = [function(*each) for each in functions], {}
    for k, coefficient in enumerate(coefficients):
        terms = terms_of(*apart(coefficient))
        below = prod({number.denominator for number in terms.values()})
        polynomial = polynomial_ring(len(TABLE) + 3).from_dict({m: int(c * below) for m, c in terms.items()})
        sums[k] = Coefficient(Fraction(1, below), Terms.from_flint(polynomial))
    spelled = [f"/({polynomial_text(each.terms(), list(POINT))})" for each in TABLE]
    factors = [f"*q{k}" for k in range(len(TABLE))] if short else spelled
    point = POINT | {
        f"q{k}": residue(Fraction(1, int(f(*POINT.values()))), PRIME) for k, f in enumerate(TABLE)
    }
    texts = nested(Coefficients.of(sums), range(len(TABLE) + 3), [*factors, "*s", "*t", "*d"])
    assert [value_of(coefficient_text(text), point) for text in texts] == list(map(value, coefficients))


def test_a_wrong_result_is_an_error(monkeypatch):
    def doubled(*arguments, divided=linear.divided):
        found = divided(*arguments)
        return found._replace(values=2 * found.values % arguments[3])

    monkeypatch.setattr(linear, "divided", doubled)
    with pytest.raises(ReductionError, match="differ from the stored function"):
        apart(function({(2, 1, 1): 3}, {4: -1, 6: -2}))


def test_a_search_that_is_cut_short_still_gives_the_function(monkeypatch):
    monkeypatch.setattr(search, "_MOST_PAIRS", 4)
    coefficient, decomposer = (
        function({(3, 1, 1): 3, (0, 2, 0): 2**70}, {0: -1, 1: -1, 6: -2}),
        Decomposer(TABLE, 0),
    )
    point = [*(pow(int(each(*POINT.values())), -1, PRIME) for each in TABLE), *POINT.values()]
    terms = terms_of(*apart(coefficient, decomposer)).items()
    assert sum(residue(c, PRIME) * prod(map(pow, point, monomial)) for monomial, c in terms) % PRIME == value(
        coefficient
    )
    assert decomposer.not_unique == 1


def test_a_function_with_very_many_partial_fractions_is_left_out():
    below = [S + k * T + k * k * D + k**3 for k in range(1, 25)]
    coefficient = Coefficient(Fraction(1), Terms.from_flint(S**9), tuple((each, -3) for each in below))
    assert not list(Decomposer(below, 0).decomposed(Coefficients.of({0: coefficient})))
