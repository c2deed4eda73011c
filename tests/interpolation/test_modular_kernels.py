"""The compiled loops and the array polynomials, against Python's integers and flint."""

import itertools
import math
import random
from fractions import Fraction

import flint
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from known_functions import random_polynomial

from ibpbridge.algebra.factoring import factorise
from ibpbridge.algebra.modular import primes_below
from ibpbridge.algebra.rational import polynomial_ring, residue
from ibpbridge.interpolation import kernels
from ibpbridge.interpolation.lifting import Lifter
from ibpbridge.interpolation.newton import line_coefficients, line_degrees, line_polynomial
from ibpbridge.interpolation.terms import WORD, Terms, integers_of

LARGE = primes_below(2**48)
PRIMES = [next(LARGE) for _ in range(5)]
primes = st.sampled_from([PRIMES[0], 2**31 - 1, 2**30 + 3, 101])
seeds = st.integers(0, 10**6)


@given(primes, st.lists(st.tuples(st.integers(-(2**48), 2**48), st.integers(-(2**48), 2**48)), min_size=1))
def test_products_and_inverses(prime, pairs):
    a, b = np.array(pairs).T % prime
    assert kernels.multiply(a, b, prime).tolist() == [x * y % prime for x, y in pairs]
    assert kernels.invert(a, prime).tolist() == [pow(x, prime - 2, prime) for x, _ in pairs]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_longest_sums_of_the_largest_residues(sign):
    prime, size = PRIMES[0], 700
    entry = sign * (prime // 2) % prime
    values, matrix = np.full(size, prime - 1), kernels.Matrix(np.tril(np.full((size, size), entry)), prime)
    expected = [-k * entry % prime for k in range(1, size + 1)]
    assert matrix.times(values[:, None])[:, 0].tolist() == expected
    matrix.sweep(values, np.array([0]), np.array([size]), None)
    assert values.tolist() == expected


@given(seeds, primes, st.tuples(*[st.integers(1, 40)] * 3))
def test_matrix_products(seed, prime, sizes):
    generator = np.random.default_rng(seed)
    left, right = generator.integers(0, prime, sizes[:2]), generator.integers(0, prime, sizes[1:])
    left *= generator.integers(0, 2, left.shape)
    assert (kernels.Matrix(left, prime).times(right) == left.astype(object) @ right % prime).all()


@given(seeds, st.integers(1, 70))
def test_interpolation_on_a_line(seed, size):
    source = random.Random(seed)
    coefficients = [source.randrange(PRIMES[0]) for _ in range(size)]
    values = [int(flint.nmod_poly(coefficients, PRIMES[0])(t)) for t in range(1, size + 1)]
    assert line_coefficients(np.array(values), PRIMES[0]).tolist() == coefficients
    assert list(map(int, line_polynomial(np.array(values), PRIMES[0])[0].coeffs())) == coefficients
    longer = [int(flint.nmod_poly(coefficients, PRIMES[0])(t)) for t in range(1, size + 4)]
    assert line_degrees(np.column_stack([longer, [0] * len(longer)]), PRIMES[0])[1].tolist() == [size - 1, -1]


def lifted(numbers, moduli, centre=0, integral=False):
    """The numbers are one run."""
    residues = np.array([[residue(Fraction(x), p) for x in numbers] for p in moduli])
    run = np.array([0]), np.array([len(numbers)])
    guess = Lifter(moduli, centre, len(numbers)).guess(residues, *run, 1, integral)
    assert all(min(row) >= 0 or max(row) <= 0 for row in guess.words.tolist())
    found = [0] * len(numbers)
    for power, top in zip(guess.powers, integers_of(guess.words), strict=True):
        found[power] = Fraction(top, integers_of(guess.denominators)[0])
    return found


@given(st.integers(1, 5), st.sampled_from([0, 4, -1, 63]), st.data())
def test_integers_are_lifted_and_shifted(count, centre, data):
    half = math.prod(PRIMES[:count]) * 499 // 1000
    edges = [x for x in (half, -half, WORD, -WORD, WORD - 1, PRIMES[0], 10**8) if abs(x) <= half]
    numbers = data.draw(st.lists(st.integers(-half, half) | st.sampled_from(edges), min_size=1, max_size=40))
    shifted = list(map(int, flint.fmpz_poly(numbers)(flint.fmpz_poly([-centre, 1])).coeffs()))
    assert lifted(numbers, PRIMES[:count], centre, True) == shifted + [0] * (len(numbers) - len(shifted))


@given(seeds, st.integers(1, 60), st.integers(1, 20))
def test_long_fractions_are_lifted(seed, count, terms):
    source, moduli = random.Random(seed), list(itertools.islice(primes_below(2**48), count))
    bits = source.randint(1, 48 * count - 28)
    bottom = source.getrandbits(48 * count - 27 - bits) + 1
    numbers = [
        Fraction(source.choice((1, -1)) * (source.getrandbits(bits) + 1), bottom) for _ in range(terms)
    ]
    assert lifted(numbers, moduli) == numbers


@given(seeds)
def test_a_denominator_that_one_term_needs_is_found(seed):
    source = random.Random(seed)
    numbers = [
        Fraction(source.getrandbits(source.randint(1, 36)) + 1, source.choice((1, 2, 4))) for _ in range(300)
    ]
    numbers[source.randrange(300)] = Fraction(2**30 + 1, 7)
    assert lifted(numbers, PRIMES[:1]) == numbers


@given(seeds, st.integers(1, 4), st.sampled_from([3, 600]), st.sampled_from([3, 53, 200]), primes)
def test_terms_print_evaluate_and_substitute(seed, variables, count, bits, prime):
    source, ring = random.Random(seed), polynomial_ring(variables)
    polynomial = random_polynomial(source, ring, 300 // variables**2, count, bits)
    terms = Terms.from_flint(polynomial)
    assert terms.to_flint() == polynomial
    assert flint.fmpz_mpoly(terms.text(ring.names()), ring) == polynomial

    points = [[source.randrange(prime) for _ in range(variables)] for _ in range(2)]
    points.append([*points[-1][:-1], 0])
    ends = [len(terms), len(terms), 2 * len(terms)]
    assert kernels.evaluate(Terms.joined([terms, terms]), ends, np.array(points), prime).tolist() == [
        [polynomial(*x) % prime, 0, polynomial(*x) % prime] for x in points
    ]

    at = {
        v: Fraction(source.randint(-3, 3), source.randint(1, 3))
        for v in range(variables)
        if source.randrange(2)
    }
    order = np.random.default_rng(seed).permutation(len(terms))  # stored terms may come in any order
    rest, divisor = Terms(terms.exponents[order], terms.words[order]).substituted(at)
    wanted = flint.fmpq_mpoly(polynomial).subs(
        {v: flint.fmpq(x.numerator, x.denominator) for v, x in at.items()}
    )
    assert flint.fmpq_mpoly(rest.to_flint()) == wanted * divisor


def test_factors_with_long_coefficients():
    x, y = polynomial_ring(2).gens()
    first, second = 3 * x + 2**70 * y, 3 * x - (2**70 + 3) * y
    content, factors = factorise(-6 * first * second)
    assert (content, sorted(map(str, factors))) == (-6, sorted(map(str, [(first, 1), (second, 1)])))
