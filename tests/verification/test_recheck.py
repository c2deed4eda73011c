import copy
import json
import re
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import pytest
from small_runs import altered, basis_of, box, bubble, one_loop, reduced

from ibpbridge.errors import ReductionError
from ibpbridge.family.family import Family
from ibpbridge.family.labels import label_text
from ibpbridge.family.request import Request
from ibpbridge.family.sectors import corner
from ibpbridge.formats.equations_file import equations_from_document
from ibpbridge.formats.job.job_file import job_from_document, read_job
from ibpbridge.verification import comparison, laporta, self_check, verify
from ibpbridge.verification.seeds import WIDTHS

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
BOX = box(targets=[[2, 1, 1, 1], [1, 1, 1, -2], [1, 1, 0, 0]])
BUBBLE = bubble(targets=[[2, 1], [3, -1]])
ROOTS = basis_of(BUBBLE, ([2, 0], "eps"), ([2, 1], "eps", "s*(s-4*msq)"))
AMPLITUDE = {"name": "A", "terms": [{"integral": [1, 2, 1, 1], "coefficient": "s/(t+1)"}]}
SYSTEM = {"symbols": ["a", "b"], "unknowns": ["x", "y", "z"], "equations": ["a*x+y=1", "x-b*(y+z)=0"]}


def at(**values):
    return tuple((name, Fraction(value)) for name, value in values.items())


REQUESTS = {
    "plain": Request(BOX),
    "no symmetries": Request(BUBBLE, symmetries=False),
    "cut": Request(replace(BOX, cut=0b0101)),
    "amplitude": Request(box(amplitudes=[AMPLITUDE])),
    "basis with a root": Request(BUBBLE, basis=ROOTS),
    "incomplete basis": Request(BUBBLE, basis=ROOTS[1:]),
    "equations": Request(bubble(), differential_equations=True),
    "equations of a basis": Request(bubble(), differential_equations=True, basis=ROOTS),
    "solve": Request(equations_from_document(SYSTEM)),
    "part of a point": Request(BOX, at=at(t="5/7")),
    "numbers": Request(BOX, at=at(s=3, t=5, d="1/3"), modulus=2**31 - 1),
    "modulus": Request(BOX, modulus=2**31 - 1),
    "large modulus": Request(BOX, modulus=2**61 - 1),
    "small modulus": Request(BOX, modulus=101),
    "vanishing Gram determinant": Request(BOX, at=at(s=1, t=-1)),
    "integer dimension": Request(BUBBLE, at=at(d=4)),
}


@pytest.mark.parametrize("name", REQUESTS)
def test_a_right_result_passes(name):
    assert verify(REQUESTS[name], reduced(REQUESTS[name])).startswith("verified")


@pytest.mark.parametrize("name", REQUESTS)
def test_an_altered_coefficient_is_named(name):
    result = reduced(REQUESTS[name])
    row = max(row for row in range(len(result)) if result.columns(row))
    column = result.columns(row)[-1]
    master, target = (re.escape(label_text(x)) for x in (result.masters[column], result.targets[row]))
    with pytest.raises(ReductionError, match=f"coefficient of {master} in .*{target}.* is wrong"):
        verify(REQUESTS[name], altered(result, row, column, "2"))


def test_every_coefficient_of_the_double_box_is_compared():
    request = Request(read_job(EXAMPLES / "double-box.yaml"))
    result = faulty = reduced(request)
    assert self_check(request, result) == verify(request, result)
    assert "8 masters" in verify(request, result)
    entries = [(row, column) for row in range(len(result)) for column in result.columns(row)]
    for row, column in entries:
        faulty = altered(faulty, row, column, "(s+1)/s")
    with pytest.raises(ReductionError, match=f"{len(entries)} coefficients differ"):
        verify(request, faulty)


def test_a_point_where_the_masters_degenerate_is_checked_as_a_limit(monkeypatch):
    # At msq = 0 the tadpole is scaleless, so the identities there say nothing about its coefficient.
    job = one_loop(["s", "msq"], {"p1^2": "s"}, ["l^2-msq", "(l+p1)^2"], targets=[[1, 2]])
    request, limits = Request(job, at=at(msq=0)), []
    limit = comparison.exact_values
    monkeypatch.setattr(comparison, "exact_values", lambda *arguments: limits.append(1) or limit(*arguments))
    result = reduced(request)
    assert verify(request, result).startswith("verified")
    assert limits
    with pytest.raises(ReductionError, match=r"coefficient of \[1, 0\] in \[1, 2\] is wrong"):
        verify(request, altered(result, 0, result.masters.index((1, 0)), "3"))


def test_masters_that_a_symmetry_relates_are_refused():
    with pytest.raises(ReductionError, match=r"not independent: \[0, 1\] is a combination of \[1, 0\]"):
        verify(Request(BUBBLE), reduced(Request(BUBBLE, symmetries=False)))


def test_a_result_that_needs_symmetries_does_not_pass_without_them():
    with pytest.raises(ReductionError, match="could not decide"):
        verify(Request(BUBBLE, symmetries=False), reduced(Request(BUBBLE)))


def test_a_missing_rule_is_named():
    with pytest.raises(ReductionError, match=r"no rule for \[4, 1\]"):
        verify(Request(replace(BUBBLE, targets=(*BUBBLE.targets, (4, 1)))), reduced(Request(BUBBLE)))


def test_a_scaleless_master_is_named():
    result = copy.copy(reduced(Request(BOX)))
    result.masters = ((1, 1, 0, 0), *result.masters[1:])
    result.layout = replace(result.layout, masters=result.masters)
    with pytest.raises(ReductionError, match=r"\[1, 1, 0, 0\] is zero"):
        verify(Request(BOX), result)


def test_seeds_that_are_too_narrow_are_widened_and_never_pass(monkeypatch):
    request = Request(bubble(targets=[[4, 3]]))
    narrow = replace(WIDTHS[0], dots=-4)
    monkeypatch.setattr(laporta, "WIDTHS", (narrow, *WIDTHS))
    assert verify(request, reduced(request)).startswith("verified")
    monkeypatch.setattr(laporta, "WIDTHS", (narrow,))
    with pytest.raises(ReductionError, match=r"could not decide whether the rule for \[4, 3\]"):
        verify(request, reduced(request))


def test_a_relation_from_a_sector_above_the_targets_is_found(shared):
    case = json.loads((shared / "reference/published/vertex2l-ggh-tp1-kira.json").read_text())
    job = job_from_document(case["job"])
    family = Family(job)
    targets = tuple(corner(sector, family.size) for sector in family.sectors if sector.bit_count() <= 3)
    request = Request(replace(job, targets=targets), symmetries=False)
    assert verify(request, reduced(request)).startswith("verified")
