"""Memory is a budget. The toy's batches are estimated at 1 GiB each, and its other steps at nothing."""

import pytest

from ibpbridge.pipelines.scheduling import host


@pytest.mark.parametrize(("mebibytes", "most"), [(1800, 1), (2800, 2), (600, 1)])
def test_estimates_limit_what_runs_at_once(toy, mebibytes, most):
    said = toy.lead("--workers", 3, "--memory", mebibytes, "--pause", 0.05).ends_with(0)
    running, counts = 0, []
    for event, name, _, _ in toy.events():
        running += name.startswith("Batch") * (1 if event == "start" else -1)
        counts.append(running)
    assert max(counts) == most
    assert said.count("it is tried alone") == (mebibytes < 1024)


def test_a_hopeless_step_is_refused_before_it_starts(toy):
    said = toy.lead("--memory", 300).ends_with(1)
    assert "is expected to need 1." in said
    assert "Raise --memory" in said
    assert not [name for name in toy.started() if name.startswith("Batch")]


def test_steps_that_outgrow_their_estimates_take_turns(toy, until):
    for name in ("Trace_0", "Trace_1"):
        (toy.control / f"eat-{name}").write_text("300")
        toy.hold(name)
    lead = toy.lead("--memory", 650)
    until(lambda: "Trace_1 waits for memory" in lead.said)
    for name in ("Trace_0", "Trace_1"):
        toy.release(name)
    lead.ends_with(0)
    toy.check()
    events = [(event, name) for event, name, _, _ in toy.events() if name in ("Trace_0", "Trace_1")]
    assert events[2:] == [("end", "Trace_0"), ("start", "Trace_1"), ("end", "Trace_1")]


def test_a_step_that_does_not_fit_alone_is_a_clear_error_and_the_run_resumes(toy):
    (toy.control / "eat-Survey").write_text("400")
    toy.hold("Survey")
    said = toy.lead("--memory", 400).ends_with(1)
    assert "needs more memory than the 400.0 MiB that are allowed" in said
    assert "signal" not in said
    toy.release("Survey")
    toy.lead().ends_with(0)
    toy.check()


def test_a_step_that_the_system_refuses_memory_is_tried_alone(toy):
    (toy.control / "fail-Trace_1").write_text("memory")
    assert "needs more memory than the system gives it" in toy.lead().ends_with(1)
    assert toy.started().count("Trace_1") == 2


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/job/step", {"job/memory.max": 1000, "job/step/memory.max": "max", "job/cpu.max": "500 1000"}),
        (
            "4:memory:/job/step\n1:cpu,cpuacct:/job\n0::/",
            {
                "memory/job/memory.limit_in_bytes": 1000,
                "memory/job/step/memory.limit_in_bytes": 2**63 - 4096,
                "cpu,cpuacct/job/cpu.cfs_quota_us": 500,
                "cpu,cpuacct/job/cpu.cfs_period_us": 1000,
                "cpu,cpuacct/cpu.cfs_quota_us": -1,
                "cpu,cpuacct/cpu.cfs_period_us": 1000,
            },
        ),
    ],
)
def test_control_groups_of_both_versions_set_the_defaults(tmp_path, monkeypatch, membership, files):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(host, "_GROUPS", tmp_path)
    monkeypatch.setattr(host, "_MEMBERSHIP", tmp_path / "membership")
    assert (host.memory_budget(), host.usable_cores()) == (900, 1)
