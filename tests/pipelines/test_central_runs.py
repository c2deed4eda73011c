import http.server
import json
import signal
import threading

import pytest

from ibpbridge.pipelines.storage import folder as folders


def workers_that_worked(toy):
    return {int(worker) for _, _, _, worker in toy.events()}


def test_workers_join_early_and_late_and_no_step_runs_twice(toy, luigid, until):
    options = ("--scheduler", luigid.url, "--workers", 1)
    early = toy.join(*options)
    until(lambda: "Waiting for a run" in early.said)
    toy.hold("Trace_0")
    lead = toy.lead("--scheduler", luigid.url, "--workers", 0)
    assert toy.runner("Trace_0")[1] == early.pid
    late = toy.join(*options)
    assert toy.runner("Fold_2")[1] == late.pid

    def shown():
        return {task["name"]: task for task in luigid.tasks("RUNNING") if task["status_message"]}

    until(lambda: shown().keys() >= {"ibpbridge.Trace", "ibpbridge.Run"})
    assert shown()["ibpbridge.Trace"]["display_name"].startswith("ibpbridge.Trace(")
    assert "recording traces" in shown()["ibpbridge.Run"]["status_message"]
    toy.release("Trace_0")
    for process in (lead, early, late):
        process.ends_with(0)
    toy.join(*options).ends_with(0)
    toy.check()
    assert len(toy.started()) == toy.STEPS
    assert {task["status"] for task in luigid.tasks()} == {"DONE"}
    merge = next(
        task_id for task_id in luigid.client.task_list("", "") if task_id.startswith("ibpbridge.Merge")
    )
    assert len(luigid.client.dep_graph(merge)) == toy.STEPS


def test_two_runs_of_one_job_share_a_scheduler(toy, other_toy, luigid):
    leads = [run.lead("--scheduler", luigid.url, "--pause", 0.02) for run in (toy, other_toy)]
    for run, lead in zip((toy, other_toy), leads, strict=True):
        lead.ends_with(0)
        run.check()
        assert workers_that_worked(run) == {lead.pid}


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM, signal.SIGSTOP])
def test_the_step_of_a_lost_worker_is_taken_over(toy, luigid, number):
    """A stopped process stands for a host that has fallen silent."""
    toy.hold("Fold_1")
    lead = toy.lead("--scheduler", luigid.url, "--workers", 1)
    toy.runner("Fold_1")
    helper = toy.join("--scheduler", luigid.url, "--silence", 3 if number == signal.SIGSTOP else 1000)
    toy.runner("Fold_0")
    lead.send_signal(number)
    assert toy.runner("Fold_1", 2)[1] == helper.pid
    toy.release("Fold_1")
    helper.ends_with(0)
    toy.check()
    if number == signal.SIGSTOP:
        lead.send_signal(signal.SIGCONT)
        lead.ends_with(0)
        toy.check()


def test_slices_go_out_in_a_batch_and_come_back_from_a_killed_worker(toy, luigid):
    toy.hold("Batch_2_0")
    lead = toy.lead("--scheduler", luigid.url, "--workers", 1)
    toy.runner("Batch_2_0")
    batch = sorted(task["params"]["key"] for task in luigid.tasks("BATCH_RUNNING"))
    assert batch == ["2,0", "2,1", "2,2", "2,3"]  # half of the nine
    helper = toy.join("--scheduler", luigid.url)
    for name in ("Fold_0", "Fold_1"):
        toy.runner(name)
    assert [name for name in toy.started() if name.startswith("Batch_2")] == ["Batch_2_0"]
    lead.kill()
    lead.wait()
    toy.release("Batch_2_0")
    helper.ends_with(0)
    toy.check()
    assert len(toy.started()) == toy.STEPS + 1


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_the_run_outlives_its_scheduler(toy, luigid, until, number):
    """After SIGTERM luigid comes back with its state, and after SIGKILL without."""
    toy.hold("Survey")
    lead = toy.lead("--scheduler", luigid.url)
    toy.runner("Survey")
    luigid.end(number)
    until(lambda: "does not answer" in lead.said)
    toy.release("Survey")
    luigid.begin()
    lead.ends_with(0)
    toy.check()
    assert len(toy.started()) == toy.STEPS


def test_a_scheduler_that_stays_away_is_a_clear_error(toy, luigid):
    toy.hold("Survey")
    lead = toy.lead("--scheduler", luigid.url, "--patience", 1)
    toy.runner("Survey")
    luigid.end()
    assert "cannot reach the scheduler" in lead.ends_with(1)
    assert "cannot reach the scheduler" in toy.join("--scheduler", luigid.url, "--patience", 0.5).ends_with(1)
    assert "--scheduler" in toy.join("--scheduler", "ftp://127.0.0.1").ends_with(2)


def test_a_worker_of_another_version_is_refused(toy, luigid, monkeypatch):
    monkeypatch.setattr(folders, "package_version", lambda: "0.0.1")
    folders.RunFolder.create(toy.folder, "toy", {"seed": 7})
    assert "0.0.1" in toy.join("--scheduler", luigid.url).ends_with(2)
    assert toy.started() == []


def test_a_task_that_we_did_not_offer_is_never_loaded(toy, tmp_path, until):
    """Luigi's own worker would import the module that the scheduler names."""
    (tmp_path / "planted.py").write_text("open('imported', 'w')")
    asked = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            asked.append(self.path)
            task = {
                "task_id": "Planted_1",
                "task_module": "planted",
                "task_family": "Planted",
                "task_params": {},
            }
            self.rfile.read(int(self.headers["Content-Length"]))
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps({"response": task if "get_work" in self.path else []}).encode())

        def log_message(self, *arguments):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        environment = {"PYTHONPATH": str(tmp_path), "TMPDIR": str(tmp_path)}
        lead = toy.lead("--scheduler", f"http://127.0.0.1:{server.server_port}", env=environment)
        until(lambda: asked.count("/api/get_work") >= 3)
        lead.terminate()
        lead.ends_with(1)
        server.shutdown()
    assert not (tmp_path / "imported").exists()
    assert toy.started() == []


def test_a_lost_record_is_computed_again_although_the_scheduler_holds_it_done(toy, luigid):
    toy.lead("--scheduler", luigid.url).ends_with(0)
    (toy.folder / "steps" / "Merge").write_bytes(b"")
    toy.lead("--scheduler", luigid.url).ends_with(0)
    toy.check()


def test_a_worker_leaves_at_its_time_limit_and_hands_back_its_task(toy, luigid):
    toy.hold("Survey")
    assert "time limit" in toy.lead("--scheduler", luigid.url, "--time-limit", 0.02).ends_with(1)
    assert toy.started() == ["Survey"]
    assert luigid.tasks("RUNNING") == []
    toy.release("Survey")
    toy.join("--scheduler", luigid.url).ends_with(0)
    toy.check()
