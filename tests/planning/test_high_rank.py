"""Tubes of seeds, against full shells and against a closed form."""

from fractions import Fraction
from itertools import product
from math import prod

import numpy as np
import pytest
from families import example
from hypothesis import given, settings
from hypothesis import strategies as st
from small_runs import one_loop, reduced

from ibpbridge.algebra.hashing import distinct, places_in
from ibpbridge.family.keys import laporta_order
from ibpbridge.family.request import Request
from ibpbridge.family.sectors import complexity
from ibpbridge.planning.numerators import Numerators, paths_of
from ibpbridge.verification import Undecided, sample, self_check, verify

quick = settings(derandomize=True, max_examples=40, deadline=None)
keys = st.lists(st.one_of(st.integers(-3, 3), st.integers(-(2**63), 2**63 - 1)), max_size=60)


@quick
@given(keys, keys)
def test_equal_keys_are_found(listed, asked):
    firsts, numbers = distinct(np.array(listed, np.int64))
    different = list(dict.fromkeys(listed))
    assert firsts.tolist() == [listed.index(key) for key in different]
    assert numbers.tolist() == [different.index(key) for key in listed]
    places = places_in(np.array(listed, np.int64), np.array(asked, np.int64))
    assert places.tolist() == [listed.index(key) if key in listed else -1 for key in asked]


@quick
@given(st.sets(st.tuples(*[st.integers(1, 900)] * 4, *[st.integers(-900, 0)] * 5), min_size=1, max_size=20))
def test_the_order_of_columns_is_that_of_masters(integrals):
    array = np.array(list(integrals))
    order = laporta_order(array, 0b1111, np.zeros(len(array), np.int64))
    assert list(map(tuple, array[order].tolist())) == sorted(integrals, key=complexity)


def test_a_tube_holds_what_lies_near_the_path():
    path = [(k, 0) for k in range(6)] + [(5, k) for k in range(1, 5)]
    points = list(product(range(9), range(9), range(3)))

    def width(point, on):
        steps = [a - b for a, b in zip(point, (*on, 0), strict=True)]
        lowered = -sum(step for step in steps if step < 0)
        return max(sum(step for step in steps if step > 0), lowered and lowered + 1)

    tube = Numerators(0b1000, 4, paths_of(np.array([[-5, -4, 0, 1]])))
    found = tube.widths(np.array([[-a, -b, -c, 1] for a, b, c in points]))
    assert found.tolist() == [min(width(point, on) for on in path) for point in points]


def test_a_tadpole_of_rank_forty():
    """The average of (l.p)^2n is (l^2 p^2)^n (1/2)_n / (d/2)_n, and l^2 = msq under the integral."""
    job = one_loop(["s", "msq"], {"p1^2": "s"}, ["l^2-msq", "l*p1"], top_sector=[1, 0], targets=[[1, -40]])
    expected = prod(Fraction(15 * (2 * k + 1), 7 + 2 * k) for k in range(20))
    assert reduced(Request(job)).evaluate({"s": 3, "msq": 5, "d": 7}) == {(1, -40): {(1, 0): expected}}


@pytest.mark.parametrize("cuts", [False, True])
def test_tubes_give_the_rules_of_the_second_method(request, cuts):
    if cuts:
        request.getfixturevalue("with_cuts")
    targets = [[1, 1, 1, 1, 1, 1, 1, -3, -3], [2, 1, 0, 1, 1, 1, 1, 0, -6]]
    assert paths_of(np.array(targets)) is not None
    asked = Request(example("double-box", targets=targets))
    assert verify(asked, reduced(asked)).startswith("verified: all 2 rules")


def test_a_rule_that_is_out_of_reach_is_checked_on_cuts_or_called_undecided(monkeypatch):
    asked = Request(example("double-box", targets=[[1, 1, 1, 1, 1, 1, 1, 0, -8]]))
    result = reduced(asked)
    monkeypatch.setattr(sample, "_MOST_FOR_ONE_ROW", 1000)
    assert "from 0 of the 1 rules with no cut; 1 on the cut 1,2,3,4,5,6,7" in self_check(asked, result, 1)
    monkeypatch.setattr(sample, "affordable_rows", lambda *arguments: [])
    with pytest.raises(Undecided, match="too many equations"):
        self_check(asked, result, 1)
