"""The installed command on real families."""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numba
import psutil
import pytest
import sympy

from ibpbridge import open_result
from ibpbridge.pipelines import tasks
from ibpbridge.pipelines.scheduling.kernels import warm_up
from ibpbridge.pipelines.storage.folder import RunFolder
from ibpbridge.workflow.steps import STAGES

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
BOX, DOUBLE_BOX = EXAMPLES / "box.yaml", EXAMPLES / "double-box.yaml"
PROGRAM = Path(sys.executable).with_name("ibpbridge")


def call(*arguments, status=0, **options):
    done = subprocess.run(
        [PROGRAM, *map(str, arguments)], capture_output=True, text=True, timeout=600, **options
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


@pytest.fixture(scope="module")
def double_box(tmp_path_factory):
    """The folder of an undisturbed run on one worker, and its export."""
    folder = tmp_path_factory.mktemp("double box") / "run"
    done = call("reduce", DOUBLE_BOX, "--out", folder, "--workers", 1)
    assert done.stdout == ""
    assert done.stderr.count("Engine: ") == 1
    assert "8 masters" in done.stderr
    assert str(folder) in done.stderr
    return folder, call("export", folder, "--format", "json").stdout


def test_help_imports_nothing_heavy():
    script = "import sys, ibpbridge.pipelines.command_line; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert not {"luigi", "numba", "numpy", "sympy", "flint", "yaml"} & set(loaded.stdout.split())


def test_an_export_imports_nothing_heavy(double_box):
    script = (
        "import sys, ibpbridge.pipelines.command_line as line;"
        "line.ibpbridge.main(sys.argv[1:], standalone_mode=False); print(*sys.modules, file=sys.stderr)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, "export", double_box[0]], capture_output=True, text=True
    )
    assert done.stdout == double_box[1]
    assert not {"luigi", "numba", "sympy", "yaml"} & set(done.stderr.split())


def test_compiling_is_announced_once_and_loading_never():
    said, kernels = [], [numba.njit(lambda x: x + 1), numba.njit(lambda x: x + 2)]
    for _ in range(2):
        warm_up(lambda: [kernel(1) for kernel in kernels], lambda: said.append("compiling"))
        assert said == ["compiling"]


def test_every_kind_of_step_has_its_task_class(double_box):
    kinds = {step.kind for step in RunFolder(double_box[0]).store.done()}
    assert kinds <= STAGES.keys()
    assert all(issubclass(tasks.task_class(kind), tasks.StepTask) for kind in kinds)


def test_a_target_list_a_cut_and_a_point(tmp_path):
    (tmp_path / "targets").write_text("box[1,1,1,0]\nbox[0,1,1,1]\n")
    options = ("--targets", tmp_path / "targets", "--cut", "1,3", "--at", "s=5/7", "--no-symmetries")
    call("reduce", BOX, "--out", tmp_path / "run", *options)
    call("export", tmp_path / "run", "--output", tmp_path / "table.json")
    rules = {
        tuple(r["integral"]): r["terms"] for r in json.loads((tmp_path / "table.json").read_text())["rules"]
    }
    assert rules[0, 1, 1, 1] == []
    (term,) = rules[1, 1, 1, 0]
    assert term["integral"] == [1, 0, 1, 0]
    assert sympy.cancel(sympy.sympify(f"{term['coefficient']} + 2*(d-3)/((d-4)*5/7)")) == 0
    assert "pole" in call("export", tmp_path / "run", "--at", "d=4", status=2).stderr


def test_the_engine_is_no_part_of_the_request_and_the_options_are(double_box):
    assert (
        "complete already" in call("reduce", DOUBLE_BOX, "--out", double_box[0], "--engine", "flint").stderr
    )
    call("reduce", DOUBLE_BOX, "--out", double_box[0], "--no-symmetries", status=2)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (("reduce", "absent.yaml", "--out", "run"), "absent.yaml"),
        (("reduce", BOX, "--out", "run", "--at", "u=1"), "--at"),
        (("reduce", BOX, "--out", "run", "--workers", 0), "--workers"),
        (("reduce", BOX, "--out", "run", "--from", "."), "--basis"),
        (("reduce", BOX, "--out", BOX), "is a file"),
        (("reduce", BOX), "--out"),
        (("export", "."), "not a run folder"),
    ],
)
def test_bad_input_exits_2_and_leaves_no_folder(tmp_path, arguments, complaint):
    assert complaint in call(*arguments, status=2, cwd=tmp_path).stderr
    assert not list(tmp_path.iterdir())


def test_the_exports_that_a_kira_jobs_file_asks_for_are_written(tmp_path, shared):
    call("reduce", shared / "kira-inputs/feynhelpers-bilinear/job.yaml", "--out", tmp_path)
    assert (tmp_path / "result.m").read_text() == call("export", tmp_path, "--format", "mathematica").stdout


def test_solve(tmp_path):
    system = {"symbols": ["a"], "unknowns": ["x", "y"], "equations": ["x + a*y = 1", "x - y = 0"]}
    (tmp_path / "system.yaml").write_text(json.dumps(system))
    call("solve", tmp_path / "system.yaml", "--out", tmp_path / "run", "--at", "a=2")
    rules = json.loads(call("export", tmp_path / "run").stdout)["rules"]
    assert [sympy.Rational(rule["terms"][0]["coefficient"]) * 3 for rule in rules] == [1, 1]


def test_a_damaged_result_is_never_exported_and_is_repaired(double_box, tmp_path):
    folder = shutil.copytree(double_box[0], tmp_path / "copy")
    path = RunFolder(folder).store.path(open_result(folder).steps[-1])
    path.write_bytes(path.read_bytes()[:-1])
    assert "damaged" in call("export", folder, "--output", tmp_path / "table", status=1).stderr
    assert not (tmp_path / "table").exists()
    call("verify", folder, status=1)
    call("reduce", DOUBLE_BOX, "--out", folder)
    assert call("export", folder).stdout == double_box[1]


def test_a_conversion_needs_the_same_family(double_box, tmp_path):
    (tmp_path / "basis.yaml").write_text(
        "basis: [{name: f, terms: [{integral: [1, 1, 1, 1], coefficient: s}]}]"
    )
    options = ("--basis", tmp_path / "basis.yaml", "--from", double_box[0], "--out", tmp_path / "run")
    call("reduce", BOX, *options, status=2)
    assert not (tmp_path / "run").exists()


def test_a_worker_takes_over_a_reduction_through_kills(double_box, tmp_path, luigid, command, until):
    folder = tmp_path / "run"
    options = ("--scheduler", luigid.url, "--workers", 1)
    reduce = ("reduce", DOUBLE_BOX, "--out", folder, "--scheduler", luigid.url, "--workers", 0)

    def authors():
        logs = RunFolder(folder).store.logs().values() if (folder / "request.json").exists() else ()
        return {int(log.worker.rpartition("-")[2]) for log in logs}

    first, main = command("worker", folder, *options), command(*reduce)
    until(authors)
    for process in (first, main):
        process.kill()
    luigid.end()
    assert "not complete" in call("export", folder, status=1).stderr
    luigid.begin()
    second, main = command("worker", folder, *options, "--engine", "flint"), command(*reduce)
    for process in (second, main):
        process.ends_with(0)
    assert authors() == {first.pid, second.pid}
    assert call("export", folder).stdout == double_box[1]


def test_killing_singular_and_then_the_command_changes_no_byte(tmp_path, command, until, gone):
    if not shutil.which("Singular"):
        pytest.skip("needs Singular")
    job = ("reduce", Path(DOUBLE_BOX).with_name("double-pentagon.yaml"), "--cut", "1,2,3,4,5")
    command(*job, "--out", tmp_path / "undisturbed", "--engine", "flint").ends_with(0)
    reduce = (*job, "--out", tmp_path / "run", "--engine", "singular", "--workers", 3)
    main = command(*reduce)

    def singular():
        assert main.poll() is None, main.said
        with contextlib.suppress(psutil.NoSuchProcess):
            for child in main.family():
                if "Singular" in child.name() and not gone([child]):
                    child.suspend()  # so that it is still at work when we kill it
                    return child
        return None

    while (caught := until(singular)) and "tried again" not in main.said:
        caught.kill()
    children = main.family()
    os.kill(main.pid, signal.SIGKILL)
    until(lambda: gone(children), 10)
    command(*reduce).ends_with(0)
    assert call("export", tmp_path / "run").stdout == call("export", tmp_path / "undisturbed").stdout


def test_two_workers_share_a_reduction(double_box, tmp_path, luigid, command, until):
    folder = tmp_path / "run"
    first, second = (command("worker", folder, "--scheduler", luigid.url, "--workers", 1) for _ in range(2))
    until(lambda: "Waiting" in first.said and "Waiting" in second.said)
    main = command("reduce", DOUBLE_BOX, "--out", folder, "--scheduler", luigid.url, "--workers", 0)
    # However unequally the machine treats them, one waits for the other to begin.
    until(lambda: first.family() or second.family())
    early, late = (first, second) if first.family() else (second, first)
    until(lambda: (folder / "steps/Survey").exists())
    early.send_signal(signal.SIGSTOP)
    until(late.family)
    early.send_signal(signal.SIGCONT)
    for process in (main, first, second):
        process.ends_with(0)
    authors = {int(log.worker.rpartition("-")[2]) for log in RunFolder(folder).store.logs().values()}
    assert authors == {first.pid, second.pid}
    assert call("export", folder).stdout == double_box[1]
