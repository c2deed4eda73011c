"""Known functions go into a black box, and the same functions must come out."""

import itertools
import random
from collections import Counter
from fractions import Fraction
from math import comb

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known_functions import (
    MANY_STEPS,
    ONE_STEP,
    KnownBox,
    generators,
    known_work,
    random_polynomial,
    reconstructed,
)

from ibpbridge.algebra.black_box import LARGEST_PRIME
from ibpbridge.algebra.modular import primes_below
from ibpbridge.algebra.rational import Rational, polynomial_ring
from ibpbridge.errors import InputError, ReductionError
from ibpbridge.interpolation.schedule import Budget
from ibpbridge.records import Step
from ibpbridge.results.result import Result
from ibpbridge.workflow.steps import run_in_memory

MERSENNE = 2**31 - 1
STD = ("s", "t", "d")
s, t, d = generators(3)
BOX_LIKE = (
    (d - 3) * (3 * d - 10) * (s * s - 7 * s * t + d * t * t) / (4 * (d - 4) ** 2 * s**3 * t * (s + t) ** 2),
    s * 0,
    s**0,
    (s + t) * (d - 4) / (s * (s * d - 3 * t * d + 11 * t)),
    -9 * t**2 / (s * s + 4 * s * t - t * t) ** 2,
)
both_ways = pytest.mark.parametrize("budget", [ONE_STEP, MANY_STEPS], ids=["one step", "many steps"])


def assert_same(result, functions):
    assert result.entries(0) == {i: f for i, f in enumerate(functions) if f}


def fixed(function, values):
    """Term by term, with the exact `Rational` class."""
    point = [values.get(v, x) for v, x in enumerate(generators(function.ring.nvars()))]

    def value(polynomial):
        total = Rational.of(function.ring, 0)
        for powers, c in polynomial.terms():
            term = Rational.of(function.ring, int(c))
            for x, k in zip(point, powers, strict=True):
                term *= x ** int(k)
            total += term
        return total

    return value(function.numerator) / value(function.denominator)


@both_ways
@pytest.mark.parametrize("weights", [(1, 1, 0), (0, 0, 0), (1, 2, 0), (1, 1, 1)])
def test_any_guess_of_the_weights_gives_the_functions(weights, budget):
    assert_same(reconstructed(KnownBox(BOX_LIKE), STD, weights=weights, budget=budget), BOX_LIKE)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 4), st.sampled_from([2, 30, 150]), st.booleans())
def test_random_functions_with_shared_dense_denominators(seed, variables, bits, split):
    source, ring = random.Random(seed), polynomial_ring(variables)
    pool = [
        random_polynomial(source, ring, source.randint(1, 2), 5, source.choice([2, bits])) for _ in range(3)
    ]
    functions = []
    for _ in range(3):
        bottom = ring.constant(source.randint(1, 2**bits))
        for factor in pool:
            bottom *= factor ** source.randint(0, 2)
        functions.append(Rational.quotient(random_polynomial(source, ring, 4, 12, bits), bottom))
    budget = MANY_STEPS if split else ONE_STEP
    assert_same(reconstructed(KnownBox(tuple(functions)), "wxyz"[:variables], budget=budget), functions)


def test_homogeneity_and_even_powers_save_probes():
    x, m, n, e = generators(4)
    even = ((x + m * m + e * n * n) ** 5 * n / (x - 4 * m * m) / (x - (m + n) ** 2) / (x - (m - n) ** 2),)
    mixed = (even[0] * (x + m * n),)
    plain, scaled = (reconstructed(KnownBox(even), "xmne", weights=w) for w in (None, (2, 1, 1, 0)))
    odd = reconstructed(KnownBox(mixed), "xmne")
    for result, functions in ((plain, even), (scaled, even), (odd, mixed)):
        assert_same(result, functions)
    assert scaled.statistics.probes < plain.statistics.probes < odd.statistics.probes


def test_a_dense_numerator_takes_one_probe_for_each_term():
    result = reconstructed(KnownBox(((1 + s + t) ** 6 * (2 + d**3) + 1,)), STD)
    assert result.statistics.probes == result.statistics.terms * 2 == 28 * 4


def test_a_common_denominator_costs_no_prime():
    function = ((s + 2 * t + 3 * d + 1) ** 8 + 2**40 * s * t * d + 1) / 3**9
    result = reconstructed(KnownBox((function,)), STD)
    assert_same(result, [function])
    assert result.statistics.primes == 1


@both_ways
def test_powers_of_the_distance_to_a_pole_save_a_prime(budget):
    function = (s + 2 * t + 5 * (d - 4)) ** 9 * (s - t + 7 * (d - 4) ** 2) ** 3 + s
    function /= 6 * (d - 4) ** 2
    assert max(function.numerator.coeffs()) > LARGEST_PRIME
    result = reconstructed(KnownBox((function,)), STD, budget=budget)
    assert_same(result, [function])
    assert result.statistics.primes == 1


def test_no_symbols():
    (unused,) = generators(1)
    result = reconstructed(KnownBox((unused**0 * Fraction(-(10**50), 7), unused * 0)), (), weights=(0,))
    assert result.evaluate() == {(1, 0): {(0, 0): Fraction(-(10**50), 7)}}
    assert [(p.numerator, p.denominator) for _, p in result.table().terms(0, ())] == [
        (((str(-(10**50)), 1),), (("7", 1),))
    ]


@pytest.mark.parametrize("values", [2**22, 100])
def test_an_output_is_evaluated_about_where_it_is_needed(monkeypatch, values):
    monkeypatch.setattr("ibpbridge.interpolation.rounds._CHUNK", 1)
    for module in ("probing", "denominators", "grid"):
        monkeypatch.setattr(f"ibpbridge.interpolation.{module}.VALUES_AT_ONCE", values)
    monkeypatch.setattr("ibpbridge.interpolation.denominators._KEPT_VALUES", values)
    probes = Counter()

    class Costly(KnownBox):
        cost = (0, 10**8)

        def evaluate(self, points, prime):
            if prime > LARGEST_PRIME - 2**20:
                probes.update(dict.fromkeys(map(id, self.functions), len(points)))
            return super().evaluate(points, prime)

    functions = tuple(((s + 2 * t + d + 1) ** k + 1) / (s - t) for k in (14, 2, 7))
    assert_same(reconstructed(Costly(functions), STD, budget=Budget(1000, 1000, 1000)), functions)
    large, small, middle = (probes[id(function)] for function in functions)
    assert large == comb(17, 3) + 1 and small < large / 2 and small < middle < large


def test_no_step_reads_more_than_a_few_records(monkeypatch):
    monkeypatch.setattr("ibpbridge.interpolation.rounds._CHUNK", 1)

    class Costly(KnownBox):
        cost = (0, 10**8)

    functions = tuple(((s + k * t + 1) ** 15 + 3**40 * d) / (s - t) for k in range(1, 7))
    work, reads = known_work([Costly(functions)], STD, budget=Budget(0, 1e-9, 1e-9, 4)), {}

    class Counted:
        root, needs, frees = work.root, work.needs, work.frees

        def run(self, step, load):
            reads[step] = set()
            return work.run(step, lambda other: reads[step].add(other) or load(other))

    records = run_in_memory(Counted())
    assert_same(Result(records.__getitem__), functions)
    kinds = Counter(step.kind for step in reads if step.key[1:2] == (0,))
    assert kinds["Probe"] > 4 and kinds["Interpolate"] > 4 and kinds["Gather"]
    assert max(sum(other.kind in ("Probe", "Gather") for other in own) for own in reads.values()) <= 4
    assert not any(step.kind in ("Probe", "Gather", "Interpolate") for step in records)


@pytest.mark.parametrize("modulus", [None, MERSENNE])
@pytest.mark.parametrize("weights", [None, (1, 1, 1, 1, 1, 0)])
def test_a_numerator_that_fills_little_of_its_grid_takes_few_probes(weights, modulus):
    class Costly(KnownBox):
        cost = (0, 10**7)

    a, b, c, e, f, x = generators(6)
    large = ((a + 3**20 * b * x) ** 4 * (c - e + 2 * f) ** 4 + b**4 * c**3 * e) / (a - c) / (x - 4)
    functions = (large, large * (x + 17) + b**4 * f**4 / (a - c), a * 0, (a + b) / c, (a - 7 * b) / c, x)
    result = reconstructed(Costly(functions), "abcefx", weights=weights, modulus=modulus, budget=MANY_STEPS)
    if modulus:
        point = [2, 3, 5, 7, 11, 13]
        assert result.values(point, modulus).tolist() == [[each.at(point, modulus) for each in functions]]
    else:
        assert_same(result, functions)
    assert result.statistics.probes <= result.statistics.primes * 5 * 15 * 6  # monomials in a b, c e f and x


def test_many_variables():
    x = generators(20)
    functions = (sum(a * b for a, b in itertools.pairwise(x)) / (x[0] * x[19] - x[3] * x[7] + 5 * x[9]),)
    assert_same(reconstructed(KnownBox(functions), [f"x{i}" for i in range(20)]), functions)


def test_high_degrees():
    (x,) = generators(1)
    functions = ((x**300 + 7) / (2 * x - 1) ** 40,)
    assert_same(reconstructed(KnownBox(functions), "x"), functions)


@both_ways
def test_bad_points_are_repaired(budget):
    """The analysis keeps clear of them here, as it does in effect with its large primes."""
    box = KnownBox(BOX_LIKE, fails=lambda point, prime: prime > LARGEST_PRIME - 2**20 and sum(point) % 9 == 0)
    assert_same(reconstructed(box, STD, budget=budget), BOX_LIKE)


@pytest.mark.parametrize(("power", "budget"), [(0, MANY_STEPS), (1, ONE_STEP)])
def test_unlucky_primes_are_replaced(power, budget):
    """Each prime that a run uses is made to divide leading coefficients, and then a denominator too."""
    seen = KnownBox(BOX_LIKE)
    reconstructed(seen, STD)
    assert next(primes_below(LARGEST_PRIME)) in seen.primes
    for prime in sorted(seen.primes):
        functions = (
            (prime * s**3 + t) / (prime * t * t + d + s),
            prime * t**5 / (d - 77),
            (s + d) / prime**power,
        )
        assert_same(reconstructed(KnownBox(functions), STD, budget=budget), functions)


def test_a_box_that_is_no_rational_function_gives_no_result():
    class Spoilt(KnownBox):
        def evaluate(self, points, prime):
            values = super().evaluate(points, prime)
            values[1::7] = (values[1::7] + (prime > LARGEST_PRIME - 2**20 or prime == MERSENNE)) % prime
            return values

    for modulus in (None, MERSENNE):
        with pytest.raises(ReductionError):
            reconstructed(Spoilt(BOX_LIKE), STD, modulus=modulus)


@both_ways
@pytest.mark.parametrize(
    "at",
    [
        {0: Fraction(3)},
        {1: Fraction(10**30 + 1, 7**20)},
        {2: Fraction(-13, 5)},
        {0: Fraction(2), 2: Fraction(3)},
        {0: Fraction(1, 3), 1: Fraction(10**40), 2: Fraction(22, 7)},
    ],
)
def test_fixed_variables(at, budget):
    named = {STD[v]: x for v, x in at.items()}
    result = reconstructed(KnownBox(BOX_LIKE), STD, weights=(1, 1, 0), at=named, budget=budget)
    assert_same(result, [fixed(f, at) for f in BOX_LIKE])
    assert dict(result.at) == named


@both_ways
@pytest.mark.parametrize("at", [{2: 5}, {0: 2, 1: 2}, {0: 2, 1: 2, 2: 5}, {2: 3}])
def test_a_limit_is_taken_where_only_pivots_vanish(at, budget):
    box = KnownBox(BOX_LIKE, tuple(f.numerator for f in (d - 5, s - t, d - 3)))
    result = reconstructed(box, STD, weights=(1, 1, 0), at={STD[v]: x for v, x in at.items()}, budget=budget)
    assert_same(result, [fixed(f, at) for f in BOX_LIKE])


@pytest.mark.parametrize(
    ("at", "factor", "column"),
    [({"d": 4}, "d-4", 0), ({"s": 2, "t": -2, "d": 7}, r"s\+t", 0), ({"s": 4, "t": 1, "d": -11}, r"s\*d", 3)],
)
def test_a_pole_is_named(at, factor, column):
    with pytest.raises(InputError, match=rf"pole: .* of \[0, {column}\] in \[1, 0\] has the factor {factor}"):
        reconstructed(KnownBox(BOX_LIKE), STD, at=at)


def test_a_limit_that_depends_on_the_direction_is_a_pole():
    with pytest.raises(InputError, match="factor t"):
        reconstructed(KnownBox((s * s / t,)), STD, at={"s": 0, "t": 0})


@both_ways
@pytest.mark.parametrize("modulus", [101, MERSENNE, 2**61 - 1])
@pytest.mark.parametrize("at", [{}, {"t": Fraction(5, 7)}, {"s": 3, "t": Fraction(5, 7), "d": 11}])
def test_any_modulus(modulus, at, budget):
    box = KnownBox((*BOX_LIKE, (10**30 * s + t) / 3**40))
    result = reconstructed(box, STD, weights=(1, 1, 0), at=at, modulus=modulus, budget=budget)
    point = [3, 5 * pow(7, -1, modulus) % modulus, 11]
    assert result.values(point, modulus).tolist() == [[f.at(point, modulus) for f in box.functions]]
    assert (result.statistics.primes == 1) == (modulus == MERSENNE)


@pytest.mark.parametrize("modulus", [101, MERSENNE])
def test_a_pole_only_modulo_the_prime(modulus):
    with pytest.raises(InputError, match=f"has a pole modulo {modulus}"):
        reconstructed(KnownBox(BOX_LIKE), STD, at={"d": 4 + modulus}, modulus=modulus)


def test_a_pivot_that_vanishes_only_modulo_the_prime_is_no_pole():
    box = KnownBox(BOX_LIKE, ((d - 5).numerator,))
    result = reconstructed(box, STD, at={"d": 5 + MERSENNE}, modulus=MERSENNE)
    assert result.values([2, 9, 0], MERSENNE).tolist() == [[f.at([2, 9, 5], MERSENNE) for f in BOX_LIKE]]


def test_the_order_of_steps_and_lost_records_change_nothing():
    long = (s + 3**30 * t + d) ** 4 / (s - t)
    boxes = [KnownBox((*BOX_LIKE, long)), KnownBox((s * 0,)), KnownBox((long + 1, d))]
    work = known_work(boxes, STD, budget=MANY_STEPS)
    first = run_in_memory(work)
    assert not any(step.kind in ("Probe", "Interpolate") for step in first)
    assert Step("Tally", (0, 2)) in first

    class Backwards:
        root, run, frees = work.root, work.run, work.frees

        def needs(self, step, load):
            for wave in work.needs(step, load):
                yield wave[::-1]
            assert work.estimate(step, load).seconds >= 0

    kept = {step: record for step, record in first.items() if step.kind in ("Layout", "Trace", "Degrees")}
    for again in (run_in_memory(Backwards()), run_in_memory(work, kept)):
        assert again.keys() == first.keys()
        for step, record in first.items():
            assert again[step].data == record.data
            assert all(again[step].arrays[name].tobytes() == a.tobytes() for name, a in record.arrays.items())

    result = Result({step: first[step] for step in Result(first.__getitem__).steps}.__getitem__)
    assert [result.entries(row) for row in (1, 2)] == [{}, {0: long + 1, 1: d}]
