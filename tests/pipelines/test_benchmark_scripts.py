"""The simulation of benchmarks/scaling.py, against schedules worked out by hand."""

import importlib
from pathlib import Path

import pytest

from ibpbridge.pipelines.storage.folder import RunFolder
from ibpbridge.pipelines.storage.step_log import StepLog
from ibpbridge.records import Record, Step
from ibpbridge.workflow.steps import Estimate


@pytest.fixture
def scaling(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).resolve().parents[2] / "benchmarks")
    return importlib.import_module("scaling")


def test_a_logged_graph_is_replayed_wave_by_wave(scaling, tmp_path):
    store = RunFolder.create(tmp_path, "toy", {}).store
    probes = tuple(Step("Probe", (i,)) for i in range(4))
    graph = {
        Step("Survey"): (1, ()),
        **{probe: (seconds, ()) for probe, seconds in zip(probes, (2, 2, 2, 6), strict=True)},
        Step("Check"): (3, ((Step("Survey"),), probes)),
    }
    for step, (seconds, waves) in graph.items():
        store.save(step, Record(), StepLog(waves, (), Estimate(seconds), (), seconds, seconds, 0, 0, 0, ""))
    replay = scaling.Replay(tmp_path, False, Step("Check"))

    def length(cores, **costs):
        return scaling.simulate(replay, cores, 1, scaling.Costs(**costs))[0]

    assert [length(cores) for cores in (1, 2, 4)] == [16, 10, 10]
    assert length(1, scheduler=0.5, start=2) == 16 + 6 * 0.5 + 2
    assert [length(cores, notice=1) for cores in (1, 4)] == [16, 13]  # one host has nothing to notice
    assert length(4, naming=0.5) == 10 + 6 * 0.5
    assert scaling.simulate(replay.shortened(0.5), 4, 1, scaling.Costs())[0] == 5
    assert length(4, latency=0.25) == 10 + 3 * 0.25 * scaling.WRITING
    assert scaling.simulate(replay, 4, 1, scaling.Costs())[1] == [Step("Survey"), probes[3], Step("Check")]
