"""The installed command against published tables and an independent elimination."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

PUBLISHED = """box1l-equal-mass-kira doublebox2l-massless-neatibp kite2l-massless-fire prop2l-linear-kira
prop2l-linear-high-powers-fire prop3l-onshell-fire sunrise2l-three-masses-kira triangle1l-three-masses-kira
vertex2l-ggh-tp1-kira vertex2l-ggh-tp2-kira""".split()  # noqa: SIM905
COMPUTED = """box crossed-box double-box double-box-dots double-box-one-mass hqet-propagator numeric-vacuum
onshell-propagator pentagon phase-space sunrise three-loop-ladder zero-gram-triangle""".split()  # noqa: SIM905
RUNS = [
    *((f"published/{name}", "") for name in PUBLISHED),
    *((f"computed/{name}", "--engine flint") for name in COMPUTED),
    ("computed/double-box", "--no-symmetries"),
    ("computed/double-box-top-loop", "--engine flint --numeric"),
]


@pytest.mark.parametrize(("case", "options"), RUNS)
def test_reference_case(shared, case, options):
    command = shutil.which("ibpbridge", path=Path(sys.executable).parent)
    done = subprocess.run(
        [
            sys.executable,
            shared / "check-reference",
            shared / "reference" / f"{case}.json",
            "--workers",
            "1",
            *options.split(),
        ],
        env=os.environ | {"IBPBRIDGE": f"'{command}'"},
        capture_output=True,
        text=True,
    )
    assert "1 passed, 0 failed" in done.stdout, done.stdout + done.stderr
