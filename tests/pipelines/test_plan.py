"""`ibpbridge plan`, and the forecast behind it."""

import os
import re
from dataclasses import replace

import pytest
from families import EXAMPLES, example_document
from references import reference
from small_runs import one_loop

from ibpbridge import load_job
from ibpbridge.family.request import Request
from ibpbridge.interpolation.schedule import Budget, Round
from ibpbridge.pipelines.scheduling.graph import Graph
from ibpbridge.pipelines.scheduling.progress import Totals
from ibpbridge.pipelines.storage import plans
from ibpbridge.pipelines.storage.folder import RunFolder
from ibpbridge.pipelines.storage.step_log import StepLog
from ibpbridge.records import decode
from ibpbridge.results.result import Result
from ibpbridge.workflow.forecast import FORECAST, Forecast
from ibpbridge.workflow.reduction import Reduction
from ibpbridge.workflow.steps import Estimate, run_in_memory

BOX = EXAMPLES / "box.yaml"


@pytest.mark.parametrize("out", [(), ("--out", "run")])
def test_reduce_goes_on_from_a_plan(command, tmp_path, out):
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    said = command("plan", BOX, *out, env=environment).ends_with(0)
    assert f"Masters:   {reference('box')['masters_with_symmetries']}\n" in said
    assert re.findall(r"^(\w+): +about", said, re.M) == ["Probes", "Time", "Memory", "Result"]
    (request,) = tmp_path.rglob("request.json")
    planned = RunFolder(request.parent).store.logs()
    assert "Check" not in {step.kind for step in planned}
    assert "Going on from" in command("reduce", BOX, "--out", "run", env=environment).ends_with(0)
    assert planned.items() < RunFolder(tmp_path / "run").store.logs().items()
    assert not list(tmp_path.glob("cache/ibpbridge/plans/*"))


def test_only_the_latest_plans_are_kept(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    for age, digest in enumerate("abcde"):
        os.utime(RunFolder.create(plans.plan_folder(digest), "toy", {}).path, (age, age))
    assert sorted(path.name for path in tmp_path.glob("ibpbridge/plans/*")) == ["c", "d", "e"]


def test_long_numbers_in_the_kinematics_are_foreseen_to_take_more_primes():
    mass, targets = "1234567/7654321*s", [[3, 2, 2, 2]]
    lines = [f"({momentum})^2-{mass}" for momentum in ("l", "l+p1", "l+p1+p2", "l+p1+p2+p3")]
    products = example_document("box")["scalar_products"]
    work = Reduction(Request(one_loop(["s", "t"], products, lines, targets=targets)), "flint")
    work.budget, whole, work.root = Budget(whole_block=0), work.root, FORECAST
    forecast = decode(Forecast, (records := run_in_memory(work))[FORECAST])
    work.root = whole
    actual = Result(run_in_memory(work, records).__getitem__).statistics
    assert actual.primes > 3
    assert 1 / 3 < forecast.probes / actual.probes < 3


def test_the_forecast_comes_before_any_probe_and_is_near_what_follows():
    work = Reduction(Request(load_job(EXAMPLES / "double-box.yaml")), "flint")
    work.budget, whole, work.root = Budget(whole_block=0), work.root, FORECAST
    graph, totals = Graph(work, lambda step: records[step]), Totals(lambda step: records[step])
    graph.update(set(records := {}))
    assert totals.standing(graph, {}).time_left(1) == ""

    forecast = decode(Forecast, run_in_memory(work, records)[FORECAST])
    assert "Probe" not in {step.kind for step in records}
    totals.add(FORECAST, StepLog((), (), Estimate(), (), 0, 0, 0, 0, 0, ""))
    graph.update(set(records))
    totals.forecast = replace(totals.forecast, seconds=600)
    assert totals.standing(graph, {}).time_left(2) == "about 5 min left"

    work.root = whole
    actual = Result(run_in_memory(work, records).__getitem__).statistics
    for name in ("probes", "terms"):
        assert 1 / 2 < getattr(forecast, name) / getattr(actual, name) < 2


def test_rounds_that_open_or_stay_away_revise_the_forecast():
    """Two blocks were expected to take 4 primes of 10 s and 2 of 50 s."""
    forecast = Forecast(0, 0, 0, 140, None, 0, [(0, 10, 4), (3, 50, 2)])
    second = Round(1, [101], 1, False, [], [], 1, 1, 0, 2.0)
    assert forecast.revised_seconds({}) == 140
    assert forecast.revised_seconds({(3, 0): None}) == 40 + 50
    assert forecast.revised_seconds({(0, 0): second, (3, 0): second}) == (10 + 3 * 2) + (50 + 2)
    assert forecast.revised_seconds({(0, 0): second, (0, 1): None}) == (10 + 2) + 100
