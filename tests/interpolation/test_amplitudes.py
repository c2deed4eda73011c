"""An amplitude that is added up from its terms, against exact fractions and against the second method."""

import random
from dataclasses import replace
from fractions import Fraction

import pytest
from families import example
from hypothesis import given, settings
from hypothesis import strategies as st
from known_functions import random_polynomial

from ibpbridge.algebra.factoring import factorise
from ibpbridge.algebra.rational import Rational, polynomial_ring
from ibpbridge.family.request import Request
from ibpbridge.interpolation import amplitudes
from ibpbridge.interpolation.addition import added
from ibpbridge.interpolation.coefficient import Coefficient, Coefficients
from ibpbridge.interpolation.schedule import Budget
from ibpbridge.interpolation.terms import Terms
from ibpbridge.results.result import Result
from ibpbridge.verification import verify
from ibpbridge.workflow.reduction import Reduction
from ibpbridge.workflow.steps import run_in_memory


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from([3, 70]))
def test_sums_in_which_poles_cancel(seed, bits):
    source, ring = random.Random(seed), polynomial_ring(4)
    x, y, z, d = ring.gens()
    pool = [x, z, d, x - y, 3 * x + 2**bits * z - y, x * y - 5 * z * z + 1, d - 4, 3 * d - 10, d * d + 1]

    def fraction():
        top, bottom = random_polynomial(source, ring, 4, 8, bits), ring.constant(source.randint(1, 2**bits))
        for factor in source.choices(pool, k=source.randint(0, 6)):
            bottom *= factor
        return Rational.quotient(top, bottom)

    def coefficient(value):
        above = source.choice(pool)
        top = Coefficient(Fraction(1), Terms.from_flint(value.numerator))
        return top.times([(above, 1), (value.denominator * above, -1)])

    first, second, third = fraction(), fraction(), fraction()
    values = [
        value for value in (first + second, -first, third, *[-second - third] * (seed % 5 == 0)) if value
    ]
    expected = sum(values[1:], values[0])
    poles = {str(factor): power for factor, power in factorise(expected.denominator)[1]}
    found = added(Coefficients.of(dict(enumerate(map(coefficient, values)))), 7, poles, 2**48, 100)
    assert found.outputs.tolist() == [7] * bool(expected)
    if expected:
        assert found.coefficient(0).rational() == expected
        assert {str(factor): -power for factor, power in found.coefficient(0).factors if power < 0} == poles


@pytest.fixture(scope="module")
def traced():
    integrals = [[1, 1, 1, 1, 1, 1, 1, -k, k - 3] for k in range(4)]
    coefficients = ["1", "(d-7)/(s-2*t)*s", "3^40*t/(s-3*t)", "s^2/(s^2+t^2)"]
    terms = [{"integral": i, "coefficient": c} for i, c in zip(integrals, coefficients, strict=True)]
    sums = [{"name": "A", "terms": terms}, {"name": "B", "terms": terms[1:2]}]
    request = Request(example("double-box", targets=[[1, 1, 1, 0, 1, 1, 1, 0, -2]], amplitudes=sums))
    return request, run_in_memory(Reduction(request, "flint").planning)


@pytest.mark.parametrize("at", [(), (("t", Fraction(5, 7)),), (("d", Fraction(13, 3)),)])
def test_terms_first_gives_the_same_amplitudes(monkeypatch, traced, at):
    request, plan = replace(traced[0], at=at), traced[1]
    direct = Result(run_in_memory(Reduction(request, "flint"), dict(plan)).__getitem__)
    assert "Add" not in {step.kind for step in direct.steps}
    planned = amplitudes.plan_sums

    def as_if_costly(problem, whole, outputs, budget):
        return planned(problem, (whole[0], replace(whole[1], seconds=1e6), whole[2]), outputs, budget)

    monkeypatch.setattr(amplitudes, "plan_sums", as_if_costly)
    work = Reduction(request, "flint")
    work.budget = Budget(0, 1, 2e-3)
    records = run_in_memory(work, dict(plan))
    result = Result(records.__getitem__)
    assert "Add" in {step.kind for step in result.steps}
    assert [result.entries(row) for row in range(3)] == [direct.entries(row) for row in range(3)]
    assert verify(request, result).startswith("verified: all")
