"""What a reduction must not depend on."""

import shutil

import numpy as np
import pytest
from families import (
    PRIME,
    example,
    example_document,
    forced_cuts,
    kite_document,
    random_point,
    relations_among,
)
from hypothesis import given, settings
from hypothesis import strategies as st

from ibpbridge.errors import InputError
from ibpbridge.formats.job.job_file import job_from_document
from ibpbridge.workflow.reducer import NumericReducer

few = settings(max_examples=6)
kites = st.tuples(*[st.sampled_from(["0", "msq"])] * 5).map(kite_document)
integrals = st.lists(st.tuples(*[st.sampled_from([1, 1, 1, 0, 2, -1])] * 5), min_size=3, max_size=3)
# Enough to span the masters, so that there are relations to compare.
CORNERS = [tuple(sector >> k & 1 for k in range(5)) for sector in range(32)]
SPANNING = CORNERS + [
    tuple(n + (k == j) * n for k, n in enumerate(corner)) for corner in CORNERS for j in (0, 1, 4)
]


def relations(document, wanted, engine="flint"):
    found = relations_among(NumericReducer(job_from_document(document), wanted, engine))
    assert 0 < len(found) < len(wanted)
    return found


@few
@given(kites, integrals, st.permutations(range(5)))
def test_the_order_of_propagators(kite, wanted, order):
    wanted = SPANNING + wanted
    permuted = kite | {"propagators": [kite["propagators"][k] for k in order]}
    assert relations(kite, wanted) == relations(
        permuted, [[integral[k] for k in order] for integral in wanted]
    )


@few
@given(kites, integrals, st.sampled_from([("l2", "l1"), ("l1+l2", "-l2"), ("p-l1", "l2-l1+2*p")]))
def test_the_routing_of_loop_momenta(kite, wanted, routing):
    lines = [
        line.replace("l1", "({0})").replace("l2", "({1})").format(*routing) for line in kite["propagators"]
    ]
    assert relations(kite, SPANNING + wanted) == relations(kite | {"propagators": lines}, SPANNING + wanted)


@few
@given(kites, integrals)
@pytest.mark.skipif(not shutil.which("Singular"), reason="Singular is not installed")
def test_the_engine(kite, wanted):
    with forced_cuts():
        assert relations(kite, SPANNING + wanted) == relations(kite, SPANNING + wanted, "singular")


@few
@given(kites, integrals)
def test_whether_spanning_cuts_are_used(kite, wanted):
    uncut = relations(kite, SPANNING + wanted)
    with forced_cuts():
        assert relations(kite, SPANNING + wanted) == uncut


def test_the_sign_and_scale_of_a_propagator():
    kite = kite_document(["msq"] * 5)
    scaled = kite | {"propagators": [f"-4*({kite['propagators'][0]})", *kite["propagators"][1:]]}
    plain = NumericReducer(job_from_document(kite), SPANNING, "flint")
    other = NumericReducer(job_from_document(scaled), SPANNING, "flint")
    assert plain.masters == other.masters
    point = [random_point(plain.symbols)]
    factors = [[pow(-4, master[0] - integral[0], PRIME) for master in plain.masters] for integral in SPANNING]
    assert np.array_equal(other.evaluate(point, PRIME), plain.evaluate(point, PRIME) * factors % PRIME)


def test_several_top_sectors_are_the_top_sector_above_them():
    whole = example_document("box") | {"targets": []}
    parts = {k: v for k, v in whole.items() if k != "top_sector"} | {
        "top_sectors": [[1, 1, 1, 0], [0, 1, 1, 1]]
    }
    wanted = [(1, 2, 1, -1), (1, 0, 1, 0), (-2, 1, 1, 1), (0, 1, 0, 1)]
    assert relations(parts, wanted) == relations(whole, wanted)


def test_the_black_box_refuses_bad_input_and_marks_poles():
    job = example("box")
    with pytest.raises(InputError, match="4 indices"):
        NumericReducer(job, [(1, 1, 1)], "flint")
    reducer = NumericReducer(job, [(1, 1, 1, 0)], "flint")
    with pytest.raises(InputError, match="not a prime"):
        reducer.evaluate([[1, 2, 3]], PRIME + 2)
    with pytest.raises(InputError, match="each of s, t, d"):
        reducer.evaluate([[1, 2]], PRIME)
    # The one-mass triangle is -2 (d-3) / ((d-4) s) times its bubble.
    regular, pole = reducer.evaluate([[1, 2, 5], [1, 2, 4]], PRIME)[:, 0].tolist()
    assert dict(zip(reducer.masters, regular, strict=True))[1, 0, 1, 0] == -4 % PRIME
    assert set(pole) == {-1}
