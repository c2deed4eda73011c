"""Planning reaches the right rules where cuts lie, seeds start too narrow, or an attempt fails."""

import pytest
from references import broken_rules, job_of, reference

from ibpbridge.errors import ReductionError, Unlucky
from ibpbridge.family.request import Request
from ibpbridge.records import Step
from ibpbridge.results.result import Result
from ibpbridge.workflow.planning_steps import CountStep, PlanStep, TraceStep, TrimStep
from ibpbridge.workflow.reduction import Reduction
from ibpbridge.workflow.steps import run_in_memory


def checked_records(name):
    case = reference(name)
    job = job_of(case)
    at = tuple((symbol, case["point"][symbol]) for symbol in job.symbols)
    records = run_in_memory(Reduction(Request(job, at=at, modulus=case["modulus"]), "flint"))
    result = Result(records.__getitem__)
    assert broken_rules(case, result) == []
    assert len(result.masters) == case["masters_with_symmetries"]
    return records


def fail_below(monkeypatch, stage, level):
    run = stage.run

    def failing(self):
        if self.work.level < level:
            raise Unlucky("told to fail")
        return run(self)

    monkeypatch.setattr(stage, "run", failing)


def test_cuts_that_lie_are_passed_over(with_cuts):
    blocks = checked_records("double-box-top-loop")[Step("Plan")].data["blocks"]
    assert not all(block["on_cuts"] for block in blocks)


@pytest.mark.parametrize(
    "name", ["double-box", "crossed-box", "double-box-one-mass", "pentagon", "hqet-propagator"]
)
def test_module_intersection_gives_the_reference_rules(with_cuts, name):
    assert all(block["on_cuts"] for block in checked_records(name)[Step("Plan")].data["blocks"])


@pytest.mark.parametrize("name", ["onshell-propagator", "double-box-dots"])
def test_seeds_widen_within_the_first_attempt(name):
    assert checked_records(name)[Step("Layout")].data["attempt"] == []


@pytest.mark.parametrize(("stage", "level"), [(CountStep, 1), (TrimStep, 2), (PlanStep, 3), (TraceStep, 1)])
def test_a_failed_attempt_leads_to_the_next(monkeypatch, stage, level):
    fail_below(monkeypatch, stage, level)
    assert checked_records("sunrise")[Step("Layout")].data["attempt"] == [level, 0]


def test_the_cause_is_named_when_every_attempt_fails(monkeypatch):
    fail_below(monkeypatch, TrimStep, 99)
    with pytest.raises(ReductionError, match=r"no plan was found in .* attempts: told to fail"):
        checked_records("box")
