"""Run folders that earlier versions wrote. Beside each lies the JSON export that the same version gave."""

import io
import json
import shutil
from pathlib import Path

import pytest
from export_values import value_of
from families import EXAMPLES

import ibpbridge
from ibpbridge.formats.export.writers import write_table
from ibpbridge.pipelines import Reduce
from ibpbridge.pipelines.command_line import ibpbridge as command
from ibpbridge.results import first_format, view

RELEASED = Path(__file__).parent / "0.1.0"
POINT = {"s": 1234567, "t": 7654321, "msq": 918273, "a": 5551212, "d": 31415926}


def evaluated(node, key=""):
    if isinstance(node, dict):
        return {k: evaluated(value, key if key == "matrices" else k) for k, value in node.items()}
    if isinstance(node, list):
        return [evaluated(value, key) for value in node]
    return value_of(node, POINT) if key in ("coefficient", "matrices") else node


def assert_as_released(folder):
    stream = io.StringIO()
    write_table(ibpbridge.open_result(folder).table(), "json", stream)
    released = json.loads((RELEASED / f"{folder.name}.json").read_text())
    assert evaluated(json.loads(stream.getvalue())) == evaluated(released)


@pytest.mark.parametrize("name", ["box", "equations", "system"])
def test_a_released_folder_opens_with_the_same_values(name, capsys):
    assert_as_released(RELEASED / name)
    for action in ("verify", "status"):
        command.main([action, str(RELEASED / name)], standalone_mode=False)
    said = capsys.readouterr().out
    assert "verified" in said.lower()
    assert "State:     complete" in said


@pytest.mark.parametrize("name", ["box", "equations", "system"])
def test_a_released_folder_is_also_read_in_batches(name, monkeypatch):
    monkeypatch.setattr(view, "_WORTH_FACTORING", 0)
    monkeypatch.setattr(first_format, "_AT_ONCE", 3)
    assert_as_released(RELEASED / name)


def test_a_complete_released_run_is_not_done_again(tmp_path):
    folder = shutil.copytree(RELEASED / "box", tmp_path / "box")
    assert Reduce(job=str(EXAMPLES / "box.yaml"), out=str(folder)).complete()
    ibpbridge.reduce(EXAMPLES / "box.yaml", folder, workers=1, quiet=True)
    assert (folder / "steps/Merge").read_bytes() == (RELEASED / "box/steps/Merge").read_bytes()


@pytest.mark.parametrize("lost", ["Check", "Lift_0_0_0"])
def test_an_unfinished_or_damaged_released_run_begins_again(tmp_path, lost):
    folder = shutil.copytree(RELEASED / "box", tmp_path / "box")
    (folder / "steps" / lost).unlink()
    ibpbridge.reduce(EXAMPLES / "box.yaml", folder, workers=1, quiet=True)
    assert_as_released(folder)
