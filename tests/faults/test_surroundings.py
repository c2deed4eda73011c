"""A command does not depend on the user's Luigi settings, and says when its output is lost."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

INPUTS = Path(__file__).with_name("inputs")
JOB = INPUTS / "kira-export-amplitude.yaml"
COMMAND = Path(sys.executable).with_name("ibpbridge")


def run(*command, **options):
    return subprocess.run(command, stderr=subprocess.PIPE, text=True, timeout=120, **options)


def test_python_ignores_the_settings_of_the_scheduler(tmp_path):
    settings = tmp_path / "more.cfg"
    settings.write_text("[scheduler]\nretry_count=many\n[resources]\ncores=all\n")
    script = "import sys, ibpbridge; assert len(ibpbridge.reduce(sys.argv[1], workers=1).targets) == 3"
    environment = os.environ | {"LUIGI_CONFIG_PATH": str(settings)}
    done = run(sys.executable, "-c", script, JOB, cwd=INPUTS / "luigi-cfg", env=environment)
    assert done.returncode == 0, done.stderr


def test_the_command_reads_no_luigi_settings(tmp_path):
    (tmp_path / "luigi.cfg").write_text("not a section\n")
    environment = os.environ | {"LUIGI_CONFIG_PATH": str(tmp_path / "luigi.cfg"), "LUIGI_CONFIG_PARSER": "no"}
    done = run(COMMAND, "reduce", JOB, "--out", "run", "--workers", "1", cwd=tmp_path, env=environment)
    assert done.returncode == 0, done.stderr
    assert "luigi" not in done.stderr.replace(str(tmp_path), "").lower()
    assert (tmp_path / "run").is_dir()


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_standard_output_is_named():
    with open("/dev/full", "w") as full:
        done = run(COMMAND, "singular-script", JOB, stdout=full)
    assert done.returncode == 1
    assert "Error: standard output is full" in done.stderr
