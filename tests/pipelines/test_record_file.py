import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra import numpy as arrays

from ibpbridge.errors import InputError
from ibpbridge.pipelines.storage import folder as folders
from ibpbridge.pipelines.storage.files import atomic_file
from ibpbridge.pipelines.storage.folder import RunFolder
from ibpbridge.pipelines.storage.record_file import Opened
from ibpbridge.pipelines.storage.step_log import StepLog, named_step, step_name
from ibpbridge.pipelines.storage.store import LostRecords
from ibpbridge.records import Record, Step
from ibpbridge.workflow.steps import Estimate

STEP = Step("Batch", (3, -1))
LOG = StepLog(((Step("Survey"),),), (), Estimate(1.5, 2, 3), ("note",), 0.5, 0.25, 100, 8, 0.0, "host-1")


def stored(path, record):
    store = RunFolder.create(path, "toy", {}).store
    store.save(STEP, record, LOG)
    return store


@given(
    arrays.arrays(
        arrays.integer_dtypes() | arrays.floating_dtypes() | arrays.boolean_dtypes(),
        arrays.array_shapes(min_dims=0, min_side=0),
    )
)
def test_a_record_comes_back_as_it_was(tmp_path_factory, array):
    data = {"large": 7**90, "text": "é", "nested": [[1], {"a": None}]}
    store = stored(tmp_path_factory.mktemp("run"), Record(data, {"plain": array, "turned": array.T}))
    record = store.load(STEP)
    assert record.data == data
    np.testing.assert_array_equal(record.arrays["plain"], array, strict=True)
    np.testing.assert_array_equal(record.arrays["turned"], array.T, strict=True)
    assert store.log(STEP) == LOG
    assert named_step(step_name(STEP)) == STEP


def test_every_altered_byte_and_every_truncation_is_noticed(tmp_path):
    store = stored(tmp_path, Record({"a": 1}, {"x": np.arange(3), "y": np.ones(2)}))
    sound = store.path(STEP).read_bytes()
    assert STEP not in store.audit(STEP)[0]
    for position in range(len(sound)):
        altered = sound[:position] + bytes([sound[position] ^ 4]) + sound[position + 1 :]
        for content in (altered, sound[:position]):
            store.path(STEP).write_bytes(content)
            assert STEP in store.audit(STEP)[0]


def test_one_array_is_read_without_the_others(tmp_path):
    store = stored(tmp_path, Record({}, {"x": np.arange(3), "y": np.ones(2)}))
    store.path(STEP).write_bytes(store.path(STEP).read_bytes()[:-1] + b"!")
    record = store.load(STEP)
    assert record.arrays["x"].tolist() == [0, 1, 2]
    with pytest.raises(LostRecords):
        record.arrays["y"]


def test_objects_are_never_stored(tmp_path):
    with pytest.raises(TypeError, match="numbers only"):
        stored(tmp_path, Record({}, {"x": np.array([2**80])}))
    assert not list(tmp_path.glob("*/*"))


def test_the_first_writer_wins(tmp_path):
    store = stored(tmp_path, Record({"first": True}))
    store.save(STEP, Record({"first": False}), LOG)
    assert store.load(STEP).data == {"first": True}


@pytest.mark.parametrize(("call", "replace"), [("link", False), ("replace", True)])
def test_a_repeated_nfs_request_does_no_harm(tmp_path, monkeypatch, call, replace):
    """If the server's reply is lost, the client asks again, and is told of a failure."""
    once = getattr(os, call)
    monkeypatch.setattr(os, call, lambda *paths: (once(*paths), once(*paths)))
    with atomic_file(tmp_path / "file", replace=replace) as stream:
        stream.write(b"whole")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"whole"]


def test_a_folder_of_a_later_format_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(folders, "FORMAT_VERSION", 3)
        RunFolder.create(tmp_path, "toy", {})
    with pytest.raises(InputError, match=r"format version 3, .* reads versions 1 to 2"):
        RunFolder(tmp_path)


def test_a_users_file_is_not_overwritten(tmp_path):
    (tmp_path / "request.json").write_text('{"mine": 1}')
    with pytest.raises(InputError, match="not written by ibpbridge"):
        RunFolder.create(tmp_path, "toy", {})
    assert (tmp_path / "request.json").read_text() == '{"mine": 1}'


def test_a_small_record_takes_one_open(tmp_path):
    store, before = stored(tmp_path, Record({"a": 1}, {"x": np.arange(3), "y": np.ones(2)})), Opened.count
    assert [len(array) for array in store.load(STEP).arrays.values()] == [3, 2]
    assert Opened.count == before + 1


@pytest.mark.parametrize("place", [1000, 150_000, 300_000, -1])
def test_damage_is_noticed_beyond_what_is_read_ahead(tmp_path, place):
    store = stored(tmp_path, Record({"text": "x" * 200_000}, {"x": np.arange(30_000)}))
    assert store.inspect(STEP).sound
    content = bytearray(store.path(STEP).read_bytes())
    content[place] ^= 1
    store.path(STEP).write_bytes(content)
    assert not store.inspect(STEP).sound
    with pytest.raises(LostRecords):
        store.load(STEP).arrays["x"]


def test_tidying_removes_only_our_own_reports(tmp_path):
    folder, mine = RunFolder.create(tmp_path, "toy", {}), tmp_path / "notes" / "mine.report"
    mine.parent.mkdir()
    mine.touch()
    for board in ("workers", "failures"):
        folder.post(board, "old", {})
    assert len(list(tmp_path.glob("*/*.report"))) == 3
    folder.tidy()
    assert list(tmp_path.glob("*/*.report")) == [mine]
