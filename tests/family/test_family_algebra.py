from fractions import Fraction

import pytest
from families import example, kite_document
from hypothesis import assume, given
from hypothesis import strategies as st

from ibpbridge.algebra.rational import Rational, polynomial_ring
from ibpbridge.family.family import Family
from ibpbridge.family.sectors import sector_text
from ibpbridge.family.symmetries import canonical_orderings, equivalent_sectors
from ibpbridge.formats.job.job_file import job_from_document
from ibpbridge.planning.operators import NumericFamily
from ibpbridge.planning.survey import survey

RING = polynomial_ring(2)
polynomials = st.dictionaries(st.tuples(st.integers(0, 2), st.integers(0, 2)), st.integers(-3, 3)).map(
    RING.from_dict
)
rationals = st.builds(Rational.quotient, polynomials, polynomials.filter(lambda p: p(5, 1009)))


def value(function):
    return Fraction(int(function.numerator(5, 1009)), int(function.denominator(5, 1009)))


@given(rationals, rationals)
def test_rational_functions_follow_fractions(a, b):
    assume(value(b))
    assert value((a + b) * (a - 2) / b**2) == (value(a) + value(b)) * (value(a) - 2) / value(b) ** 2
    assert a * b / b == a


def test_the_massless_box_has_a_scale_only_where_opposite_lines_meet():
    assert set(Family(example("box")).sectors) == {s for s in range(16) if s & 5 == 5 or s & 10 == 10}


def test_the_double_pentagon_has_the_papers_cuts_and_five_relations():
    found = survey(NumericFamily(Family(example("double-pentagon"))), symmetries=True, laporta=True)
    cuts = "1,5,7 1,5,8 1,6,8 2,4,8 2,5,7 2,6,7 2,6,8 3,4,7 3,4,8 3,6,7 1,3,4,5"
    assert set(map(sector_text, found.spanning_cuts)) == set(cuts.split())
    assert (len(found.masters), len(found.relations), len(found.finals)) == (113, 5, 108)


@pytest.mark.parametrize(
    ("masses", "cut", "order"),
    [(["0"] * 5, [], 4), (["0", "msq", "msq", "0", "msq"], [], 2), (["0"] * 5, [1], 1), (["0"] * 5, [5], 4)],
)
def test_the_kite_has_the_symmetries_of_its_graph(masses, cut, order):
    family = Family(job_from_document(kite_document(masses) | {"cut": cut}))
    assert len(canonical_orderings(family, 31)[1]) == order


def test_bubbles_in_different_channels_are_not_equivalent():
    assert len(equivalent_sectors(Family(example("box")), [5, 10])) == 2
