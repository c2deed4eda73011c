"""The installed command against published tables and an independent elimination."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from references import broken_rules, job_of, reference
from small_runs import altered, reduced

from ibpbridge import reduce
from ibpbridge.family.request import Request

PUBLISHED = """box1l-equal-mass-kira doublebox2l-massless-neatibp kite2l-massless-fire prop2l-linear-kira
prop2l-linear-high-powers-fire prop3l-onshell-fire sunrise2l-three-masses-kira triangle1l-three-masses-kira
vertex2l-ggh-tp1-kira vertex2l-ggh-tp2-kira""".split()  # noqa: SIM905
COMPUTED = """box crossed-box double-box double-box-dots double-box-one-mass hqet-propagator numeric-vacuum
onshell-propagator pentagon phase-space sunrise three-loop-ladder zero-gram-triangle""".split()  # noqa: SIM905


@pytest.mark.parametrize(
    ("name", "symmetries"), [*((name, True) for name in COMPUTED), ("double-box", False)]
)
def test_computed_case(name, symmetries):
    case, kind = reference(name), "with_symmetries" if symmetries else "without_symmetries"
    result = reduce(job_of(case), symmetries=symmetries, engine="flint", workers=1, quiet=True)
    assert broken_rules(case, result) == []
    most = case[f"masters_{kind}"]
    assert case.get(f"fewest_{kind}", most) <= len(result.masters) <= most


def test_the_checker_sees_a_wrong_coefficient():
    case = reference("box")
    result = reduced(Request(job_of(case)))
    assert broken_rules(case, altered(result, 0, result.columns(0)[0], "2")) == [[2, 1, 1, 1]]


@pytest.mark.parametrize("case", PUBLISHED)
def test_published_case(shared, case):
    command = shutil.which("ibpbridge", path=Path(sys.executable).parent)
    done = subprocess.run(
        [
            sys.executable,
            shared / "check-reference",
            shared / "reference" / "published" / f"{case}.json",
            "--workers",
            "1",
        ],
        env=os.environ | {"IBPBRIDGE": f"'{command}'"},
        capture_output=True,
        text=True,
    )
    assert "1 passed, 0 failed" in done.stdout, done.stdout + done.stderr
