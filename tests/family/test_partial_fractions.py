"""Partial fractions are identities among functions of the scalar products, which fractions can check."""

from fractions import Fraction
from itertools import product
from math import prod

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from ibpbridge.errors import InputError
from ibpbridge.family.job import is_dependent
from ibpbridge.family.partial_fractions import Partition
from ibpbridge.formats.job.job_file import job_from_document

PRODUCTS = (Fraction(1009, 7), Fraction(-313, 11), Fraction(8191, 13))  # l^2, l.p and l.q
POINT = (10007, 4)  # m and d


def partition(propagators, **more):
    kinematics = {"loop_momenta": ["l"], "external_momenta": ["p", "q"], "invariants": ["m"]}
    kinematics["scalar_products"] = {"p^2": 1, "q^2": 2, "p*q": 5}
    family = {"name": "F", "propagators": propagators, "top_sector": [1] * len(propagators)}
    return Partition(job_from_document(kinematics | {"families": [family | more]}))


def number(function):
    return Fraction(int(function.numerator(*POINT)), int(function.denominator(*POINT)))


def integrand(job, indices):
    values = (
        sum(number(c) * x for c, x in zip(line.coefficients, PRODUCTS, strict=True)) + number(line.constant)
        for line in job.propagators
    )
    return prod(value**-n for value, n in zip(values, indices, strict=True))


small = st.integers(-1, 2)
lines = st.tuples(small, small, small, st.sampled_from(["0", "0", "m", "3"])).filter(lambda c: any(c[:3]))


@given(st.lists(st.tuples(lines, st.integers(-2, 3)), min_size=2, max_size=6))
def test_the_terms_add_up_to_the_integrand(factors):
    texts = [f"({a})*l^2+({b})*l*p+({c})*l*q-{mass}" for (a, b, c, mass), _ in factors]
    indices, split = tuple(index for _, index in factors), partition(texts)
    try:
        terms = split.terms((0, *indices)).items()
    except InputError as error:
        assume("pinch" not in str(error))
        raise
    total = sum(number(c) * integrand(split.parts[key[0]].family.job, key[1:]) for key, c in terms)
    assert total == integrand(split.process.families[0], indices)
    assert not any(is_dependent(part.family.job) for part in split.parts)


@given(st.lists(st.tuples(st.integers(1, 3), small, st.integers(1, 2)), min_size=2, max_size=4, unique=True))
def test_no_relation_is_left_among_the_sectors(flows):
    """n lines through the origin of a plane, no two parallel, leave n - 1 of their pairs independent."""
    assume(all(a * e != b * c for (a, b, _), (c, e, _) in product(flows, repeat=2) if (a, b) != (c, e)))
    assume(len({flow[:2] for flow in flows} - {(0, 0)}) == len(flows))
    split = partition([f"{scale}*(({a})*l*p+({b})*l*q)" for a, b, scale in flows])
    (splitting,) = split.splittings
    assert sum(not splitting.rule_for(top) for top in splitting.top_sectors) == len(flows) - 1


def test_a_term_that_loses_a_cut_line_is_dropped():
    split = partition(["l^2", "l^2-m", "l*p"], cut=[1])
    ((key, coefficient),) = split.terms((0, 1, 1, 0)).items()
    assert (split.own_integral(key[0], key[1:]), number(coefficient)) == (
        (0, 1, 0, 0),
        Fraction(-1, POINT[0]),
    )
    assert not partition(["l^2", "l^2-m"], cut=[1, 2]).terms((0, 1, 1))


def test_ill_defined_families_are_refused():
    with pytest.raises(InputError, match="lines 1,2,3 are all cut"):
        partition(["l*p", "l*q", "l*(p+q)"], cut=[1, 2, 3])
    with pytest.raises(InputError, match="poles pinch"):
        partition(["l*p", "-l*p"]).terms((0, 1, 1))


def test_linear_lines_are_one_line_only_if_their_signs_of_i0_agree():
    split = partition(["l*p", "-l*p"], i0={2: -1})
    assert [(split.own_integral(k[0], k[1:]), c) for k, c in split.terms((0, 0, 1)).items()] == [
        ((0, 1, 0), -1)
    ]
    split = partition(["l*p", "-l*p"])
    assert [(split.own_integral(k[0], k[1:]), c) for k, c in split.terms((0, 0, 1)).items()] == [
        ((0, 0, 1), 1)
    ]
