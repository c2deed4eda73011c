import io
import json
from fractions import Fraction

import pytest
from export_values import PRIME, value_of
from families import example, kite_document
from references import reference
from small_runs import box, bubble, finish, one_loop, reduced

from ibpbridge.errors import InputError
from ibpbridge.family.request import Request
from ibpbridge.formats.export.writers import write_table
from ibpbridge.formats.job.job_file import job_from_document
from ibpbridge.records import Step
from ibpbridge.verification import verify
from ibpbridge.workflow.attempts import Planning, masters_of
from ibpbridge.workflow.reduction import Reduction
from ibpbridge.workflow.steps import run_in_memory


@pytest.mark.parametrize(
    ("name", "without", "with_symmetries"), [("double-box", 12, 8), ("crossed-box", 16, 12)]
)
def test_the_published_numbers_of_masters(name, without, with_symmetries):
    assert len(masters_of(example(name), symmetries=False, engine="flint")) == without
    assert len(masters_of(example(name), engine="flint")) == with_symmetries


@pytest.mark.parametrize("name", ["double-box-top-loop", "four-loop-banana", "pentabox", "double-pentagon"])
def test_the_reference_numbers_of_masters(name):
    case = reference(name)
    assert len(masters_of(job_from_document(case["job"]), engine="flint")) == case["masters_with_symmetries"]


def test_symmetries_respect_the_cut():
    """The two lines of an equal-mass bubble can be exchanged, unless one of them is cut."""
    kite = kite_document(["0", "0", "0", "0", "0"])
    assert len(masters_of(job_from_document(kite), engine="flint")) == 2
    bubbles = job_from_document(
        kite_document(["msq"] * 5) | {"cut": [1], "targets": [[2, 1, 0, 1, 0], [1, 2, 0, 1, 0]]}
    )
    result = reduced(Request(bubbles))
    assert result.entries(0) != result.entries(1)


def mixed_factors(result):
    denominators = [
        entry.denominator for row in range(len(result.targets)) for entry in result.entries(row).values()
    ]
    factors = [factor.degrees() for denominator in denominators for factor, _ in denominator.factor()[1]]
    return [degrees for degrees in factors if degrees[-1] and any(degrees[:-1])]


def test_default_masters_split_the_denominators_and_laporta_masters_do_not():
    job = example(
        "double-pentagon",
        cut=[2, 3, 4, 5, 7],
        targets=[[-3, 1, 1, 1, 1, 0, 1, 0, 0, 0, 0]],
        top_sector=[0, 1, 1, 1, 1, 0, 1, 0, 0, 0, 0],
    )
    assert mixed_factors(reduced(Request(job, laporta_masters=True)))
    assert not mixed_factors(reduced(Request(job)))


def test_preferred_masters_are_honoured_or_named():
    job = box(targets=[[1, 0, 1, 0]], preferred_masters=[[1, 1, 1, 0], [2, 0, 1, 0], [1, 1, 0, 0]])
    notes = "\n".join(run_in_memory(Planning(Request(job), "flint"))[Step("Join")].data["notes"])
    assert "[2, 0, 1, 0] depends on earlier ones" in notes
    assert "[1, 1, 0, 0] is zero" in notes
    rule = reduced(Request(job)).evaluate({"s": 3, "t": 5, "d": 7})[1, 0, 1, 0]
    assert rule == {(1, 1, 1, 0): Fraction(-(7 - 4) * 3, 2 * (7 - 3))}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"targets": [[1, 1, 0, 0], [1, 0, 0, 0]]}, {(1, 1, 0, 0): {}, (1, 0, 0, 0): {}}),
        ({"targets": [[0, 0, 0, 0], [0, -1, 0, 0]]}, {(0, 0, 0, 0): {}, (0, -1, 0, 0): {}}),
        ({"targets": [[1, 1, 0, 0]], "top_sector": [1, 1, 0, 0]}, {(1, 1, 0, 0): {}}),
        ({"targets": [[1, 0, 1, 0]], "cut": [2]}, {(1, 0, 1, 0): {}}),
        ({"targets": [[1, 1, 1, 1], [1, 1, 1, 1]]}, {(1, 1, 1, 1): {(1, 1, 1, 1): 1}}),
    ],
)
def test_degenerate_targets_get_a_complete_table(changes, expected):
    assert reduced(Request(box(**changes))).evaluate({"s": 3, "t": 5, "d": 7}) == expected


def test_a_point_on_a_pole_names_it():
    request = Request(bubble(targets=[[2, 1]]), at=(("s", Fraction(4)), ("msq", Fraction(1))))
    with pytest.raises(InputError, match=r"s-4\*msq"):
        finish(Reduction(request, "flint"))


def test_a_sunrise_at_light_like_momentum_reduces_to_vacuum_integrals():
    """Averaging over directions makes (l.p)^2 proportional to p^2, so the integral is that at p = 0."""
    lines = ["l1^2-msq", "l2^2", "(l1+l2+p)^2-msq", "l1*p", "l2*p"]
    sunrise = kite_document() | {
        "scalar_products": {"p^2": 0},
        "propagators": lines,
        "top_sector": [1, 1, 1, 0, 0],
    }
    vacuum = sunrise | {"external_momenta": [], "scalar_products": {}, "top_sector": [1, 1, 1]}
    vacuum["propagators"] = [line.replace("+p", "") for line in lines[:3]]
    point = {"s": 3, "msq": 5, "d": 7}
    request = Request(job_from_document(sunrise | {"targets": [[2, 1, 1, 0, 0], [1, 1, 1, -2, 0]]}))
    found = reduced(request).evaluate(point)
    expected = reduced(Request(job_from_document(vacuum | {"targets": [[2, 1, 1]]}))).evaluate(point)[2, 1, 1]
    assert {master[:3]: value for master, value in found[2, 1, 1, 0, 0].items()} == expected
    assert found[1, 1, 1, -2, 0] == {}
    assert verify(request, reduced(request)).startswith("verified")


@pytest.mark.parametrize("name", ["I", "gen", "h", "z1", "x0", "x1", "ring", "lambda", "on", "s12"])
def test_an_invariant_may_have_a_name_that_a_backend_uses(name):
    job = one_loop(
        [name],
        {"p1^2": 0, "p2^2": 0, "(p1+p2)^2": name},
        ["l^2", "(l+p1)^2", "(l+p1+p2)^2"],
        targets=[[1, 1, 1]],
    )
    result, stream = finish(Reduction(Request(job), "auto")), io.StringIO()
    write_table(result.table(), "json", stream)
    (term,) = json.loads(stream.getvalue())["rules"][0]["terms"]
    assert value_of(term["coefficient"], {name: 4, "d": 5}) == PRIME - 1  # -2 (d-3) / ((d-4) s)
    assert {str(symbol) for symbol in result[1, 1, 1][1, 0, 1].free_symbols} == {name, "d"}


def test_dots_on_massive_lines_keep_the_threshold_out_of_the_rules():
    """One dot on any line of a sunrise is a derivative by its mass, and these span the sector."""
    job = example("sunrise", targets=[[1, 1, 1, -1, 0], [2, 1, 1, 0, 0]])

    def degree(result):
        entries = (entry for row in range(2) for entry in result.entries(row).values())
        return max(sum(entry.denominator.degrees()[:-1]) for entry in entries)

    assert degree(reduced(Request(job))) == 0 < degree(reduced(Request(job, laporta_masters=True)))
