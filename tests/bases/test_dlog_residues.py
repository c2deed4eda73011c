"""Partial fractions and constant leading singularities, on forms whose answers are known."""

from fractions import Fraction

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from ibpbridge.algebra.dense import small_fraction
from ibpbridge.algebra.rational import Rational, polynomial_ring, residue
from ibpbridge.bases.dlog.forms import Form
from ibpbridge.bases.dlog.partial_fractions import Analysis, splitting_cost
from ibpbridge.workflow.dlog import constants
from ibpbridge.workflow.dlog.constants import constant_solutions

RING = polynomial_ring(4)
x, y, s, t = RING.gens()
ONE = x**0


def solutions(numerators, powers, variables):
    """(r, numerator) for each solution sqrt(r) * numerator."""
    analysis = Analysis([Form.of(dict(enumerate(numerators)), powers, variables)])
    return [
        (radicand, sum(value * Rational.of(RING, numerators[k]) for k, value in solution.items()))
        for radicand, found in constant_solutions(analysis, RING)
        for solution in found
    ]


def assert_proportional(found, expected):
    assert len(found) == len(expected)
    for radicand, numerator in expected:
        assert any(r == radicand and (n / Rational.of(RING, numerator)).constant() for r, n in found)


@pytest.mark.parametrize(
    ("numerators", "powers", "variables", "expected"),
    [
        ([ONE], [(x, -2), (x - s, -2)], [0], [(1, s)]),
        ([ONE, x + t], [(x, -4), (x - s, -2)], [0], [(1, s * x)]),
        ([ONE], [], [0], []),
        ([ONE], [(x, -4)], [0], []),
        # The residues 1/(s t) and 1/(s (s - t)) cannot both be made constant.
        ([ONE], [(x, -2), (x - s, -2), (x - t, -2)], [0], []),
        ([ONE, x], [(x * x + s * x + t, -2)], [0], [(s * s - 4 * t, ONE), (1, 2 * x + s)]),
        ([ONE, x], [(x, -2), (s * x * x + t, -1)], [0], [(t, ONE), (s, x)]),
        ([ONE], [(x, -2), (y, -2), (s * x + t * y + s * t, -2)], [0, 1], [(1, s * t)]),
        # The residue at x = 0 has a double pole in y.
        ([ONE], [(x, -2), (y, -2), (x + y, -2)], [0, 1], []),
    ],
)
def test_known_forms(numerators, powers, variables, expected):
    assert_proportional(solutions(numerators, powers, variables), expected)


def test_a_nested_root_is_undone():
    # With x = u^2 and v = u - s/u, the form is 2 dv/(v^2 + 2 s - t).
    found = solutions([x + s], [(x * x - t * x + s * s, -2), (x, -1)], [0])
    assert_proportional(found, [(2 * s - t, x + s)])


def test_a_change_of_variables_is_made_where_no_variable_splits():
    # A nodal cubic. With y -> x y, the form is dx dy/(x (x + s x y^3 + t y)), which is linear in x.
    powers = [(x**3 + s * y**3 + t * x * y, -2)]
    form = Form.of({0: ONE}, powers, [0, 1])
    assert [splitting_cost(form, variable) for variable in (0, 1)] == [None, None]
    assert Analysis([form]).exhaustive
    assert_proportional(solutions([ONE], powers, [0, 1]), [(1, t)])


def test_an_elliptic_form_is_recognised():
    powers = [(x * (x - 1) * (x - s) * (x - t), -1)]
    assert Analysis([Form.of({0: ONE}, powers, [0])]).elliptic
    assert solutions([ONE], powers, [0]) == []


@given(st.lists(st.integers(-4, 4), min_size=9, max_size=9))
def test_three_lines_are_normalised_by_their_determinant(numbers):
    a, b, c, d, e, f, g, h, i = numbers
    c, f, i = c + s, f + t, i + s * t
    assume(a * e != b * d and a * h != b * g and d * h != e * g)
    determinant = a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
    lines = [(a * x + b * y + c, -2), (d * x + e * y + f, -2), (g * x + h * y + i, -2)]
    assert_proportional(solutions([ONE], lines, [0, 1]), [(1, determinant)])


def test_the_finite_field_solver_gives_the_same_solutions(monkeypatch):
    problem = [ONE, x, x * x], [(x, -2), (x - s, -2), (x - t, -2)], [0]
    exact = solutions(*problem)
    monkeypatch.setattr(constants, "LARGEST_EXACT_SYSTEM", 0)
    assert len(exact) == 3
    assert solutions(*problem) == exact


@given(st.integers(-(10**4), 10**4), st.integers(1, 10**4))
def test_small_fractions_are_recovered(top, bottom):
    assert small_fraction(residue(Fraction(top, bottom), 2**47 - 115), 2**47 - 115) == Fraction(top, bottom)
