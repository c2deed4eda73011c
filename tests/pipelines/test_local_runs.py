import os
import resource
import signal

import pytest

from ibpbridge.pipelines.scheduling.status import status_lines
from ibpbridge.pipelines.storage.folder import RunFolder
from ibpbridge.pipelines.storage.store import LostRecords
from ibpbridge.records import Step


def flip(path, position=-1):
    content = bytearray(path.read_bytes())
    content[position] ^= 1
    path.write_bytes(content)


def status(toy, toy_module):
    folder = RunFolder(toy.folder)
    return "\n".join(status_lines(folder, toy_module.checked(folder, toy.control), details=True))


def test_each_step_runs_once_and_a_second_run_does_nothing(toy):
    assert toy.lead().ends_with(0).count("Note: a toy") == 1
    toy.check()
    assert "complete already" in toy.lead().ends_with(0)
    assert len(toy.started()) == len(set(toy.started())) == toy.STEPS


def test_spent_records_are_freed_and_their_logs_kept(toy):
    toy.lead("--pause", 0.02).ends_with(0)
    store = RunFolder(toy.folder).store
    with pytest.raises(LostRecords):
        store.load(Step("Batch", (1, 0)))
    log = store.log(Step("Batch", (1, 0)))
    assert log.waves == ((Step("Trace", (1,)),),)
    assert log.estimate.probes == 100
    assert log.seconds >= 0.02
    assert log.memory > 1 << 20


def test_another_request_is_refused(toy):
    toy.lead().ends_with(0)
    assert "another job" in toy.lead("--seed", 8).ends_with(2)
    (toy.folder / "request.json").write_text("{")
    assert "another job" in toy.lead("--seed", 8).ends_with(2)
    toy.lead().ends_with(0)
    toy.check()
    assert len(toy.started()) == toy.STEPS


def test_gates_come_first_and_then_the_largest_wave(toy):
    toy.lead("--workers", 1).ends_with(0)
    order = toy.started()
    assert sorted(order[1:4]) == ["Trace_0", "Trace_1", "Trace_2"]
    assert [name[:7] for name in order[4:9]] == ["Batch_2"] * 4 + ["Fold_2"]


@pytest.mark.parametrize(("error", "exit_status"), [("input", 2), ("reduction", 1), ("bug", 1)])
def test_a_failed_step_fails_the_run_and_status_names_it(toy, toy_module, error, exit_status):
    (toy.control / "fail-Fold_1").write_text(error)
    assert "told to fail" in toy.lead().ends_with(exit_status)
    report = status(toy, toy_module)
    assert "State:     failed" in report
    assert "Fold_1" in report
    assert "told to fail" in report
    assert ("Traceback" in report) == (error == "bug")
    (toy.control / "fail-Fold_1").unlink()
    toy.lead().ends_with(0)
    assert "Failure" not in status(toy, toy_module)


def test_a_failure_to_name_the_next_steps_is_reported_too(toy, toy_module):
    (toy.control / "fail-needs").touch()
    assert "told to fail" in toy.lead().ends_with(1)
    assert "told to fail" in status(toy, toy_module)


def test_status_of_a_running_command_and_refusal_of_a_second(toy, toy_module, until):
    toy.hold("Batch_0_1")
    first = toy.lead()
    until(lambda: RunFolder(toy.folder).store.has(Step("Fold", (1,))) if toy.started() else False)
    until(lambda: "800 done, 100 left" in status(toy, toy_module))
    assert "State:     running" in status(toy, toy_module)
    assert "another ibpbridge command" in toy.lead().ends_with(1)
    toy.release("Batch_0_1")
    first.ends_with(0)
    assert "State:     complete" in status(toy, toy_module)


def test_a_killed_step_is_tried_again_but_not_for_ever(toy):
    toy.hold("Fold_0")
    lead = toy.lead()
    for attempt in (1, 2, 3):
        os.kill(toy.runner("Fold_0", attempt)[0], signal.SIGKILL)
    assert "signal 9" in lead.ends_with(1)
    lead = toy.lead()
    os.kill(toy.runner("Fold_0", 4)[0], signal.SIGKILL)
    toy.release("Fold_0")
    lead.ends_with(0)
    toy.check()


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_a_stopped_command_leaves_no_child_and_loses_only_the_step_in_flight(toy, until, gone, number):
    toy.hold("Merge")
    lead = toy.lead()
    toy.runner("Merge")
    children = lead.family()
    assert children
    lead.send_signal(number)
    lead.ends_with(-number if number == signal.SIGKILL else 1)
    until(lambda: gone(children), 5)
    toy.release("Merge")
    toy.lead().ends_with(0)
    toy.check()
    assert toy.started()[toy.STEPS :] == ["Merge"]


@pytest.mark.parametrize("damage", ["flip", "truncate", "delete", "swap"])
def test_a_damaged_result_is_computed_again_from_freed_inputs(toy, toy_module, damage):
    toy.lead().ends_with(0)
    path = toy.folder / "steps" / "Fold_1"
    if damage == "flip":
        flip(path)
    elif damage == "delete":
        path.unlink()
    else:
        path.write_bytes(
            path.read_bytes()[:-3] if damage == "truncate" else path.with_name("Fold_0").read_bytes()
        )
    assert "damaged" in status(toy, toy_module)
    assert "Fold_1" in toy.lead().ends_with(0)
    toy.check()
    assert set(toy.started()[toy.STEPS :]) == {"Fold_1", "Batch_1_0", "Batch_1_1", "Batch_1_2"}
    with pytest.raises(LostRecords):
        RunFolder(toy.folder).store.load(Step("Batch", (1, 0)))


def test_damage_during_a_run_is_repaired(toy, until):
    toy.hold("Batch_2_3")
    lead = toy.lead()
    until(lambda: all((toy.folder / "steps" / name).exists() for name in ("Fold_0", "Fold_1", "Batch_2_0")))
    for name in ("Survey", "Trace_2", "Batch_2_0", "Fold_0"):
        flip(toy.folder / "steps" / name, 120 if name == "Trace_2" else -1)
    toy.release("Batch_2_3")
    lead.ends_with(0)
    toy.check()


def test_a_full_disk_is_a_clear_error_and_the_run_resumes(toy):
    def small_files():  # a batch needs more
        resource.setrlimit(resource.RLIMIT_FSIZE, (1200, 1200))

    assert "no room on the disk" in toy.lead(preexec_fn=small_files).ends_with(1)
    toy.lead().ends_with(0)
    toy.check()
    assert not list((toy.folder / "partial").iterdir())
