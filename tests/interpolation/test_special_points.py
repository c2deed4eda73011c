"""Real traces at special points: a run with fixed values must agree with the analytic result there."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from families import example

from ibpbridge.errors import InputError
from ibpbridge.family.request import Request
from ibpbridge.formats.job.job_file import job_from_document
from ibpbridge.records import decode
from ibpbridge.results.result import Result
from ibpbridge.trace.block_trace import TracedBlock
from ibpbridge.workflow.reduction import Reduction
from ibpbridge.workflow.steps import run_in_memory

MERSENNE = 2**31 - 1
BUBBLE = {
    "loop_momenta": ["k"],
    "external_momenta": ["p"],
    "invariants": ["s", "m", "n"],
    "scalar_products": {"p*p": "s"},
    "propagators": ["k^2-m^2", "(k+p)^2-n^2"],
    "top_sector": [1, 1],
    "targets": [[2, 1], [2, 2], [3, 1], [2, 0]],
}


@pytest.fixture(scope="module")
def planned():
    request = Request(job_from_document(BUBBLE))
    records = run_in_memory(Reduction(request, "flint"))
    plan = {step: record for step, record in records.items() if step.kind in ("Layout", "Trace")}
    return request, plan, Result(records.__getitem__)


def fixed(planned, at):
    request, plan, _ = planned
    request = replace(request, at=tuple((name, Fraction(value)) for name, value in at.items()))
    return Result(run_in_memory(Reduction(request, "flint"), dict(plan)).__getitem__)


def test_a_dot_on_the_tadpole(planned):
    """The derivative of (m^2)^(d/2-1) by m^2."""
    assert planned[2].evaluate({"s": 5, "m": 3, "n": 7, "d": 11})[2, 0] == {
        (1, 0): Fraction(11 - 2, 2 * 3**2)
    }


def test_fixed_values_agree_with_the_analytic_result(planned):
    generic = {"s": 5, "m": 3, "n": 7, "d": 11}
    for at in (
        {"s": 0},
        {"m": 2, "n": 2},
        {"s": 4, "m": 2},
        {"s": 5, "m": 2, "n": 1},
        *({"d": d} for d in range(7)),
    ):
        point = generic | at
        assert fixed(planned, at).evaluate(point) == planned[2].evaluate(point)


def test_a_point_where_a_pivot_vanishes_is_reached_as_a_limit():
    request = Request(
        example("double-box", targets=[[1, 1, 1, 1, 1, 1, 1, -2, 0], [1, 1, 1, 0, 1, 1, 1, 0, -2]])
    )
    records, limits = run_in_memory(Reduction(request, "flint")), 0
    plan = {step: record for step, record in records.items() if step.kind in ("Layout", "Trace")}
    traces = [decode(TracedBlock, record).trace for step, record in plan.items() if step.kind == "Trace"]
    for at in ({"s": 5, "t": -5}, *({"d": d} for d in range(7))):
        point = {"s": 5, "t": 3, "d": 11} | at
        if any(
            trace.evaluate(np.array([list(point.values())]), MERSENNE).min(initial=0) < 0 for trace in traces
        ):
            try:
                expected = Result(records.__getitem__).evaluate(point)
            except InputError:  # a true pole
                continue
            limits += 1
            assert fixed((request, plan, None), at).evaluate(point) == expected
    assert limits, "no pivot vanished, so no limit was tested"


def test_a_threshold_is_a_pole(planned):
    with pytest.raises(InputError, match=r"s=9,m=1,n=2 lies on a pole: .* s-m\^2-2\*m\*n-n\^2"):
        fixed(planned, {"s": 9, "m": 1, "n": 2})
