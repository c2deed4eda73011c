"""The examples of the manual, in order. Blocks marked `bash` start a server, and are left out."""

import os
import re
import shutil
import sys
from pathlib import Path

import pytest
import yaml

import ibpbridge

ROOT = Path(__file__).resolve().parents[2]


def examples(page, language):
    blocks = re.findall(rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.S | re.M)
    assert blocks
    return "".join(blocks)


@pytest.fixture
def shell(start, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return lambda script: start("bash", "-ec", script, env=os.environ | {"PATH": path}).ends_with(0)


def test_commands_page(shell, tmp_path):
    assert "State:     complete" in shell(examples("commands.md", "sh"))
    assert (tmp_path / "runs/box-deq/equations-check.json").exists()


def test_cluster_page(luigid, shell):
    said = shell(examples("cluster.md", "sh").replace("http://127.0.0.1:8082", luigid.url))
    assert "this worker did" in said
    assert '"rules"' in said


def test_the_job_of_the_processes_page():
    job = yaml.safe_load(examples("processes.md", "yaml").rpartition("amplitudes:")[0])
    result = ibpbridge.reduce(job, workers=1, quiet=True)
    assert str(result["B", (1, 1, 1)]["A", (1, 1)]) == "1/(ma - mb)"


def test_python_page(shell, tmp_path):
    (tmp_path / "page.py").write_text(examples("python.md", "python"))
    shell("python page.py")
    assert (tmp_path / "masters.txt").exists()
