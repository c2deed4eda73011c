"""The last check in shares, on a result that is taken for a large one."""

import luigi.scheduler
import luigi.worker
import pytest
from families import EXAMPLES

import ibpbridge
from ibpbridge import verification
from ibpbridge.pipelines import Reduce
from ibpbridge.pipelines.storage import work
from ibpbridge.pipelines.storage.folder import RunFolder
from ibpbridge.pipelines.storage.work import CHECK, verdict_of
from ibpbridge.verification import comparison


@pytest.fixture
def run(monkeypatch, tmp_path):
    monkeypatch.setattr(work, "_REVIEWED_TERMS", 4)
    monkeypatch.setattr(work, "_REVIEWED_TERMS_A_COEFFICIENT", 0)

    def reduce(**options):
        ibpbridge.reduce(EXAMPLES / "box.yaml", tmp_path, workers=2, engine="flint", quiet=True, **options)
        return RunFolder(tmp_path)

    return reduce


def test_the_shares_read_every_file_once_and_leave_no_comparison_to_the_last_step(run, monkeypatch):
    monkeypatch.setattr(verification, "conclude", None)
    store = (folder := run()).store
    reviews = store.log(CHECK).waves[1]
    assert len(reviews) > 1
    read = [file[0] for review in reviews for file in store.load(review).data["files"]]
    assert sorted(read) == sorted(store.path(step).name for step in store.done() - {CHECK, *reviews})
    assert verdict_of(folder).sentence.startswith("verified: all 8 rules")


def test_a_run_with_no_predictions_is_compared_by_the_last_step(run):
    assert verdict_of(run(at="s=3")).sentence.startswith("verified: all 8 rules")


def test_one_wrong_value_fails_the_run(run, monkeypatch):
    values = comparison.entry_values
    monkeypatch.setattr(
        comparison, "entry_values", lambda s, numbers, *at: values(s, numbers, *at) + (numbers == 3)
    )
    with pytest.raises(ibpbridge.ReductionError, match="is wrong"):
        run()


@pytest.mark.parametrize("complete", [False, True])
def test_a_file_that_is_damaged_after_its_review_is_computed_again(run, complete):
    store = run().store
    if not complete:
        store.discard(CHECK)
    trace = store.path(min(step for step in store.done() if step.kind == "Trace"))
    trace.write_bytes(trace.read_bytes()[:-1])
    assert run().store.audit(CHECK)[0] == []


@pytest.mark.usefixtures("run")
def test_luigis_own_worker_runs_the_shares(tmp_path):
    task = Reduce(job=str(EXAMPLES / "box.yaml"), out=str(tmp_path), engine="flint")
    with luigi.worker.Worker(luigi.scheduler.Scheduler(), no_install_shutdown_handler=True) as worker:
        assert worker.add(task)
        assert worker.run()
    assert task.complete()
    assert "Review" in {step.kind for step in RunFolder(tmp_path).store.done()}
