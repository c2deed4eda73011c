"""The examples in the docstrings of the public names."""

import doctest

import pytest
from families import EXAMPLES

import ibpbridge
from ibpbridge import pipelines

NAMES = [*((ibpbridge, name) for name in ibpbridge.__all__), (pipelines, "Reduce")]


@pytest.mark.parametrize(("module", "name"), NAMES, ids=[name for _, name in NAMES])
def test_the_example_runs(module, name, tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(EXAMPLES)
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for test in doctest.DocTestFinder().find(getattr(module, name), name, globs={}):
        runner.run(test)
    assert runner.tries
    assert not runner.failures
