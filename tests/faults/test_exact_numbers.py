"""Numbers that could be mistaken for others modulo a prime."""

from fractions import Fraction
from itertools import islice
from math import prod
from pathlib import Path

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from small_runs import finish, one_loop

from ibpbridge.algebra.modular import primes_below
from ibpbridge.family.labels import Named
from ibpbridge.family.request import Request
from ibpbridge.formats.equations_file import equations_from_document, read_equations
from ibpbridge.formats.job.job_file import read_job
from ibpbridge.planning import operators
from ibpbridge.planning.operators import planning_point
from ibpbridge.trace import recorder
from ibpbridge.trace.program import Trace
from ibpbridge.workflow.reduction import Reduction

INPUTS = Path(__file__).with_name("inputs")
POINT = {"s": 3, "d": 5}
SPECIAL = [
    *(2**k - 1 for k in (31, 61, 89, 107, 127)),
    *(2**31 - 19, 2**47 - 115),
    *(prod(islice(primes_below(bound), 3)) for bound in (2**48, 2**47, 2**48 - 2**32)),
]
integers = st.one_of(
    st.sampled_from(SPECIAL), st.builds(pow, st.sampled_from([2, 3]), st.integers(0, 200))
).flatmap(lambda n: st.sampled_from([n, n + 1, -7 * n]))
numbers = st.builds(Fraction, integers, integers)
few = settings(max_examples=12)


def values(problem, point=POINT, **options):
    return finish(Reduction(Request(problem, **options), "flint")).evaluate(point)


def test_a_small_coefficient():
    job, rule = read_job(INPUTS / "small-coefficient.yaml"), Named("amplitude", "A")
    assert values(job)[rule] == {(1, 1): Fraction(3, 2**72)}
    assert values(job, modulus=1000003)[rule] == {(1, 1): 3 * pow(2, -72, 1000003) % 1000003}


def test_numbers_that_arise_in_the_elimination():
    found = values(read_equations(INPUTS / "halving.yaml"), {})
    for k in (70, 89):
        assert found[Named("unknown", f"x{k}")] == {Named("unknown", "1"): Fraction(1, 2**k)}


def assert_right_with_mass(mass, weight):
    """The tadpole with a dot is (d-2)/(2 m^2) times the tadpole."""
    amplitude = {"name": "A", "terms": [{"integral": [2, 0], "coefficient": f"{weight}*s+s^2"}]}
    job = one_loop(["s"], {"p1^2": "s"}, [f"l^2-({mass})", "(l+p1)^2"], amplitudes=[amplitude])
    assert values(job)[Named("amplitude", "A")] == {(1, 0): (3 * weight + 9) * Fraction(3, 2) / mass}


@few
@given(numbers, numbers)
@example(Fraction(2**89 - 1), Fraction(2**89))
def test_any_mass_and_coefficient(mass, weight):
    assert_right_with_mass(mass, weight)


@few
@given(numbers, numbers)
def test_any_system(a, b):
    system = {"symbols": ["s"], "unknowns": ["x", "y"], "equations": [f"x=({a})*s*y", f"({b})*y=1"]}
    found = values(equations_from_document(system), {"s": 3})
    assert found[Named("unknown", "x")] == {Named("unknown", "1"): 3 * a / b}


def test_multiples_of_each_prime_that_a_run_uses(monkeypatch):
    used, evaluate, draw = set(), Trace.evaluate, operators.seeded_prime
    with monkeypatch.context() as patch:
        patch.setattr(Trace, "evaluate", lambda *given: used.add(given[2]) or evaluate(*given))
        for module in (operators, recorder):
            patch.setattr(module, "seeded_prime", lambda *given: used.add(p := draw(*given)) or p)
        assert_right_with_mass(Fraction(1), Fraction(1))
    assert len(used) >= 5
    for number in (*used, prod(used)):
        assert_right_with_mass(Fraction(number), Fraction(number + 1))
        assert_right_with_mass(Fraction(1, number), Fraction(number))


@pytest.mark.parametrize("power", [1, -1])
def test_an_unlucky_planning_prime_leads_to_another(monkeypatch, power):
    monkeypatch.setattr(Request, "seed", 0)
    assert_right_with_mass(Fraction(planning_point(0, 0)[0]) ** power, Fraction(1))


def test_a_special_planning_point_leads_to_another(monkeypatch):
    """The first attempt finds the bubble on shell, with one master less."""
    monkeypatch.setattr(Request, "seed", 0)
    mass = planning_point(2, 0)[1][0]
    job = one_loop(["s"], {"p1^2": "s"}, [f"l^2-{mass}", "(l+p1)^2"], targets=[[2, 1]])
    found = values(job)
    monkeypatch.undo()
    assert found == values(job)
    assert len(found[2, 1]) == 2
