"""Planning reaches the right rules where cuts lie, seeds start too narrow, or an attempt fails."""

import pytest
from references import broken_rules, job_of, reference

from ibpbridge.errors import ReductionError, Unlucky
from ibpbridge.family.request import Request
from ibpbridge.planning import cut_system, merging, sharing
from ibpbridge.records import Step
from ibpbridge.results.result import Result
from ibpbridge.workflow.planning_steps import CountStep
from ibpbridge.workflow.reduction import Reduction
from ibpbridge.workflow.steps import run_in_memory
from ibpbridge.workflow.system_steps import DescendStep, TrimStep
from ibpbridge.workflow.trace_steps import FactoriseStep, PlanStep, TraceStep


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


@pytest.fixture
def in_parts(monkeypatch):
    """Systems are shared out after their first sector, and recorded a few relations at a time."""
    for name, seconds in (("SAMPLE", 0), ("WORTH_SHARING", 0), ("SHARE", 0.02)):
        monkeypatch.setattr(sharing, name, seconds)
    monkeypatch.setattr(cut_system, "_PIECE", 40)


@pytest.mark.parametrize(
    ("name", "cuts"), [("double-box-dots", False), ("double-box-top-loop", False), ("crossed-box", True)]
)
def test_a_system_in_parts_gives_the_reference_rules(request, in_parts, name, cuts):
    if cuts:
        request.getfixturevalue("with_cuts")
    records = checked_records(name)
    assert records[Step("Layout")].data["attempt"] == []
    assert all(block["on_cuts"] == cuts for block in records[Step("Plan")].data["blocks"])
    assert not {step.kind for step in records} & {"Trim", "Intersect", "Descend", "Factorise"}  # all freed


def test_several_blocks_share_the_factorised_parts(monkeypatch, in_parts):
    monkeypatch.setattr(merging, "LARGEST_BLOCK", 1)
    blocks = checked_records("double-box-top-loop")[Step("Plan")].data["blocks"]
    assert len(blocks) > 1


@pytest.mark.parametrize("stage", [DescendStep, FactoriseStep])
def test_a_failed_part_leads_to_the_next_attempt(monkeypatch, in_parts, stage):
    fail_below(monkeypatch, stage, 1)
    assert checked_records("double-box")[Step("Layout")].data["attempt"] == [1, 0]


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
