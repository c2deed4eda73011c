"""The README and the tutorial, followed from top to bottom as a reader would.

A `yaml` block is the file last named before it. `sh` and `python` blocks are run, and the block after each is
what it must print. Progress goes to standard error and is not compared. `bash` blocks are left out.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import mpmath
import pytest

ROOT = Path(__file__).resolve().parents[2]
RUNNERS = {"sh": ["bash", "-ec"], "python": [sys.executable, "-c"]}


def follow(page, folder):
    """Returns what the page's commands printed."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    text = (ROOT / page).read_text(encoding="utf-8")
    printed, shown = [], []
    for block in re.finditer(r"^```(\w+)\n(.*?)^```", text, re.S | re.M):
        language, body = block.groups()
        if language == "yaml":
            file = folder / re.findall(r"`(\S+\.yaml)`", text[: block.start()])[-1]
            if file.exists():
                assert re.sub(r"(?m)^#.*\n", "", file.read_text()) == body
            else:
                file.write_text(body)
        elif language in RUNNERS:
            command = [*RUNNERS[language], body]
            done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
            printed.append(done.stdout)
        elif language != "bash":
            shown.append(body)
    assert printed == shown
    return printed


def test_readme(tmp_path):
    (rule,) = follow("README.md", tmp_path)
    assert "->" in rule


def test_tutorial_ends_in_the_known_form_factor(tmp_path):
    value = float(follow("docs/tutorial.md", tmp_path)[-1])

    # The textbook form in Feynman parameters: A = (s/2) ∫ dx dy (1 - 4xy) / (m² - s x y) over x + y < 1.
    s, msq = 125**2, 173**2

    def inner(x):
        return mpmath.quad(lambda y: (1 - 4 * x * y) / (msq - s * x * y), [0, 1 - x])

    assert value == pytest.approx(float(s / 2 * mpmath.quad(inner, [0, 1])), abs=1e-8)
