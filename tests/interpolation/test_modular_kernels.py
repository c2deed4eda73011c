"""The compiled loops and the array polynomials, against Python's integers and flint."""

import math
import random
from fractions import Fraction

import flint
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from known_functions import random_polynomial

from ibpbridge.algebra.factoring import factorise
from ibpbridge.algebra.modular import primes_below
from ibpbridge.algebra.rational import polynomial_ring, residue
from ibpbridge.interpolation import kernels
from ibpbridge.interpolation.lifting import candidates
from ibpbridge.interpolation.newton import line_coefficients
from ibpbridge.interpolation.terms import WORD, Terms

LARGE = primes_below(2**48)
PRIMES = [next(LARGE) for _ in range(5)]
primes = st.sampled_from([PRIMES[0], 2**31 - 1, 2**30 + 3, 101])
seeds = st.integers(0, 10**6)


@given(primes, st.lists(st.tuples(st.integers(-(2**48), 2**48), st.integers(-(2**48), 2**48)), min_size=1))
def test_products_and_inverses(prime, pairs):
    a, b = np.array(pairs).T % prime
    assert kernels.multiply(a, b, prime).tolist() == [x * y % prime for x, y in pairs]
    assert kernels.invert(a, prime).tolist() == [pow(x, prime - 2, prime) for x, _ in pairs]


def test_the_longest_sums_of_the_largest_residues():
    prime, size = PRIMES[0], 700
    values, matrix = np.full(size, prime - 1), np.full((size, size), prime - 1)
    kernels.sweep(values, np.array([0]), np.array([size]), None, matrix, False, prime)
    assert values.tolist() == list(range(1, size + 1))


@given(seeds, st.integers(1, 70))
def test_interpolation_on_a_line(seed, size):
    source = random.Random(seed)
    coefficients = [source.randrange(PRIMES[0]) for _ in range(size)]
    values = [int(flint.nmod_poly(coefficients, PRIMES[0])(t)) for t in range(1, size + 1)]
    assert line_coefficients(np.array(values), PRIMES[0]).tolist() == coefficients


@given(st.integers(1, 5), st.data())
def test_decimal_words(count, data):
    half = math.prod(PRIMES[:count]) // 2
    edges = [x for x in (half, -half, WORD, -WORD, WORD - 1, PRIMES[0], 10**4) if abs(x) <= half]
    numbers = data.draw(st.lists(st.integers(-half, half) | st.sampled_from(edges), min_size=1))
    residues = np.array([[residue(Fraction(x, 6), p) for x in numbers] for p in PRIMES[:count]])
    words = kernels.decimal_words(residues, PRIMES[:count], 6)
    assert [sum(w * WORD**j for j, w in enumerate(row)) for row in words.tolist()] == numbers
    assert all(min(row) >= 0 or max(row) <= 0 for row in words.tolist())


@given(seeds)
def test_a_denominator_that_one_term_needs_is_found(seed):
    source = random.Random(seed)
    numbers = [
        Fraction(source.getrandbits(source.randint(1, 36)) + 1, source.choice((1, 2, 4))) for _ in range(300)
    ]
    numbers[source.randrange(300)] = Fraction(2**30 + 1, 7)
    residues = np.array([[residue(x, PRIMES[0]) for x in numbers]])
    guesses = candidates(residues, PRIMES[:1])
    assert numbers in ([Fraction(int(x), bottom) for x in words[:, 0]] for words, bottom in guesses)


@given(seeds, st.integers(1, 4), st.sampled_from([3, 600]), st.sampled_from([3, 53, 200]), primes)
def test_terms_print_evaluate_and_substitute(seed, variables, count, bits, prime):
    source, ring = random.Random(seed), polynomial_ring(variables)
    polynomial = random_polynomial(source, ring, 300 // variables**2, count, bits)
    terms = Terms.from_flint(polynomial)
    assert terms.to_flint() == polynomial
    assert flint.fmpz_mpoly(terms.text(ring.names()), ring) == polynomial

    points = [[source.randrange(prime) for _ in range(variables)] for _ in range(2)]
    points.append([*points[-1][:-1], 0])
    assert kernels.evaluate(terms, np.array(points), prime).tolist() == [
        polynomial(*x) % prime for x in points
    ]

    at = {
        v: Fraction(source.randint(-3, 3), source.randint(1, 3))
        for v in range(variables)
        if source.randrange(2)
    }
    rest, divisor = terms.substituted(at)
    wanted = flint.fmpq_mpoly(polynomial).subs(
        {v: flint.fmpq(x.numerator, x.denominator) for v, x in at.items()}
    )
    assert flint.fmpq_mpoly(rest.to_flint()) == wanted * divisor


def test_factors_with_long_coefficients():
    x, y = polynomial_ring(2).gens()
    first, second = 3 * x + 2**70 * y, 3 * x - (2**70 + 3) * y
    content, factors = factorise(-6 * first * second)
    assert (content, sorted(map(str, factors))) == (-6, sorted(map(str, [(first, 1), (second, 1)])))
