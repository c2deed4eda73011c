import os
import queue
import threading

import pytest
from click.testing import CliRunner
from families import EXAMPLES

from ibpbridge.pipelines import command_line
from ibpbridge.pipelines.cli import commands
from ibpbridge.pipelines.scheduling import heartbeat, progress
from ibpbridge.pipelines.scheduling.progress import working


@pytest.fixture(autouse=True)
def short_silence(monkeypatch):
    monkeypatch.setattr(heartbeat, "SILENCE", 0.01)


def test_the_innermost_phase_speaks_until_it_ends():
    outer, inner = queue.Queue(), queue.Queue()
    with working("reading", outer.put):
        with working("compiling", inner.put):
            before = outer.qsize()
            assert all(inner.get(timeout=60).endswith(" s] compiling") for _ in range(3))
            assert outer.qsize() <= before + 1
        said = inner.qsize()
        assert all(outer.get(timeout=60).endswith("reading") for _ in range(before + 3))
    assert inner.qsize() == said


def test_a_forked_process_can_have_its_own():
    with working("reading", lambda line: None):
        if (child := os.fork()) == 0:
            spoke = threading.Event()
            with working("a step", lambda line: spoke.set()):
                os._exit(0 if spoke.wait(60) else 1)
        assert os.waitpid(child, 0)[1] == 0


@pytest.mark.parametrize("command", ["masters", "verify", "export"])
def test_a_command_that_says_nothing_itself_is_not_silent(command, monkeypatch):
    lines, seen = queue.Queue(), []
    monkeypatch.setattr(progress, "print", lambda line, **_: lines.put(line), raising=False)
    monkeypatch.setattr(commands, command, lambda *_, **__: seen.append(lines.get(timeout=60)))
    assert CliRunner().invoke(command_line.ibpbridge, [command, str(EXAMPLES)]).exit_code == 0
    assert command[:6] in seen[0]
