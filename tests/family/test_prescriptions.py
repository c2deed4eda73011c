"""Energy flow and i0. The expected symmetries are changes of momenta, worked out by hand."""

import math

import pytest
from families import example, kite_document

from ibpbridge.errors import InputError
from ibpbridge.family.family import Family
from ibpbridge.family.prescriptions import prescription_notes
from ibpbridge.family.symmetries import (
    canonical_orderings,
    dotted_integrals,
    equivalent_sectors,
    image,
    self_relations,
)
from ibpbridge.formats.job.job_file import job_document, job_from_document
from ibpbridge.planning.operators import NumericFamily
from ibpbridge.planning.survey import survey

KITE = kite_document(["0"] * 5)
SUNRISE = KITE | {
    "propagators": ["l1^2-msq", "l2^2-msq", "msq-(l1+l2-p)^2"],
    "top_sector": [1, 1, 1],
    "cut": [1, 2, 3],
}
# Two massive tadpoles, each with a linear line.
EIKONAL = {
    "loop_momenta": ["k", "l"],
    "external_momenta": ["v"],
    "invariants": ["w"],
    "scalar_products": {"v^2": 1},
    "propagators": ["k^2-1", "l^2-1", "2*k*v+w", "2*l*v+w"],
    "top_sector": [1, 1, 1, 1],
}


def symmetry_relations(family, dots):
    """For the integrals of every sector that have no numerator and at most these many dots."""
    for members in equivalent_sectors(family, family.sectors):
        (first, orderings), *others = members.items()
        yield from self_relations(family, dotted_integrals(first, family.size, dots), orderings)
        for sector, (ordering, *_) in others:
            for integral in dotted_integrals(sector, family.size, dots):
                yield image(family, integral, ordering, orderings[0])


def family(document, **keys):
    return Family(job_from_document(document | keys))


def order(document, **keys):
    found = family(document, **keys)
    return len(canonical_orderings(found, found.job.top_sectors[0])[1])


def notes(document, **keys):
    found = family(document, **keys)
    return " ".join(prescription_notes(found, survey(NumericFamily(found), True, True).relations))


@pytest.mark.parametrize(
    ("flow", "expected"),
    [
        ({}, 6),
        ({1: "l1", 2: "l2", 3: "p-l1-l2"}, 6),
        ({1: "-l1", 2: "-2*l2", 3: "l1+l2-p"}, 6),
        ({1: "l1", 2: "l2", 3: "l1+l2-p"}, 2),
        ({1: "l1", 2: "-l2"}, 1),
        ({1: "l1", 2: "l2"}, 2),
        ({1: "l1"}, 2),
    ],
)
def test_the_cut_sunrise_exchanges_only_lines_that_flow_alike(flow, expected):
    assert order(SUNRISE, energy_flow=flow) == expected


@pytest.mark.parametrize(
    ("cut", "flow", "expected"),
    [
        ([5], {5: "l1-l2"}, 2),  # each mirror reverses the middle line, and both together keep it
        ([1, 2], {1: "l1", 2: "p-l1"}, 2),
        ([1, 2], {1: "l1", 2: "l1-p"}, 1),  # the exchange needs p -> -p
        ([1, 3, 5], {1: "l1", 3: "p-l2", 5: "l2-l1"}, 2),  # l1 <-> p-l2
        ([1, 3, 5], {1: "l1", 3: "l2-p", 5: "l2-l1"}, 1),
        ([], {5: "l1-l2"}, 4),
    ],
)
def test_a_line_that_stays_in_place_must_keep_its_direction(cut, flow, expected):
    assert order(KITE, cut=cut, energy_flow=flow) == expected


def test_a_physical_cut_may_exchange_the_incoming_momenta():
    document = {
        "loop_momenta": ["l"],
        "external_momenta": ["p1", "p2"],
        "invariants": ["s", "msq"],
        "scalar_products": {"p1^2": 0, "p2^2": 0, "p1*p2": "s/2"},
        "propagators": ["l^2-msq", "(l-p1-p2)^2-msq", "(l-p1)^2"],
        "cut": [1, 2],
    }
    assert order(document, energy_flow={1: "l", 2: "p1+p2-l"}) == 2  # l -> p1+p2-l with p1 <-> p2
    assert order(document, energy_flow={1: "l", 2: "l-p1-p2"}) == 1


def test_emission_and_absorption_are_different_sectors():
    document = EIKONAL | {"cut": [1, 2]}
    for second, classes in (("l", 1), ("-l", 2)):
        assert len(equivalent_sectors(family(document, energy_flow={1: "k", 2: second}), [7, 11])) == classes


@pytest.mark.parametrize("written", [1, -1])
@pytest.mark.parametrize("signs", [(1, 1), (1, -1), (-1, 1), (-1, -1)])
def test_relations_of_linear_lines_hold_for_the_integrals_in_one_dimension(written, signs):
    """With Schwinger parameters the loops factorise; any even weight may stand for a tadpole."""

    def line(index, factor, sign):  # of exp(-x^2) (factor (2x+1) + i sign)^-index
        points = (x / 50 for x in range(-400, 401))
        return sum(math.exp(-x * x) * (factor * (2 * x + 1) + 1j * sign) ** -index for x in points)

    def value(integral):
        return line(integral[2], 1, signs[0]) * line(integral[3], written, signs[1])

    lines = [*EIKONAL["propagators"][:3], f"{written}*(2*l*v+w)"]
    found = family(EIKONAL, propagators=lines, i0={3: signs[0], 4: signs[1]})
    relations = [r for r in symmetry_relations(found, 2) if r[0][:2] == r[2][:2] == (1, 1)]
    assert bool(relations) == (signs[0] == written * signs[1])
    for first, factor, second in relations:
        assert value(first) == pytest.approx(float(factor) * value(second))


def test_a_conjugate_square_goes_only_to_its_like():
    assert order(SUNRISE, cut=[], i0={1: "+", 2: "+i0", 3: -1}) == 6
    assert order(SUNRISE, cut=[], i0={3: 1}) == 2


def test_a_note_names_what_a_used_symmetry_assumes():
    assert "linear line(s) 3,4" in notes(EIKONAL)
    assert "linear line(s) 4," in notes(EIKONAL, i0={3: 1})
    assert "cut line(s) 1,2,3" in notes(SUNRISE)


@pytest.mark.parametrize(
    "document",
    [
        KITE,
        EIKONAL | {"i0": {3: 1, 4: 1}},
        EIKONAL | {"top_sector": [1, 1, 0, 0]},
        EIKONAL | {"cut": [3, 4]},
        SUNRISE | {"energy_flow": {1: "l1", 2: "l2", 3: "p-l1-l2"}},
        SUNRISE | {"cut": [1]},  # the other two lines are exchanged, whichever way this one flows
        SUNRISE | {"propagators": ["l1^2-msq", "l2^2-2*msq", "(l1+l2-p)^2"]},
    ],
)
def test_there_is_no_note_where_nothing_is_assumed(document):
    assert notes(document) == ""


def test_the_keys_are_stored_only_where_they_are_used():
    job = family(SUNRISE, energy_flow={3: "2*(p-l1-l2)", 1: "l1"}, i0={2: "-"}).job
    document = job_document(job)
    assert (document["energy_flow"], document["i0"]) == ({"1": "l1", "3": "-l1-l2+p"}, {"2": -1})
    assert job_from_document(document) == job
    assert not job_document(example("box")).keys() & {"energy_flow", "i0"}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"energy_flow": {1: "l"}}, "'l' does not flow through propagator 1: give k or -k"),
        ({"energy_flow": {1: "w*k"}}, "does not flow"),
        ({"energy_flow": {1: "0"}}, "does not flow"),
        ({"energy_flow": {3: "k"}}, "not the square of a momentum"),
        ({"energy_flow": ["k"]}, "expected 'key: value' entries"),
        ({"i0": {9: 1}}, "there is no propagator 9"),
        ({"i0": {3: 0}}, "the sign of i0 is"),
        ({"i0": {3: 1, "03": 1}}, "given twice"),
    ],
)
def test_bad_statements_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        family(EIKONAL, **keys)
