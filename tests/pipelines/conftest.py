import contextlib
import importlib.util
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from luigi.rpc import RemoteScheduler

from ibpbridge.pipelines.storage.folder import RunFolder
from ibpbridge.records import Step

TOY = Path(__file__).with_name("toy_work.py")
PROGRAMS = Path(sys.executable).parent


def _until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
    return found


class Started(subprocess.Popen):
    def __init__(self, command, log, **options):
        self.log = log
        with open(log, "w") as stream:
            super().__init__(list(map(str, command)), stderr=stream, stdout=stream, **options)

    @property
    def said(self):
        return self.log.read_text()

    def ends_with(self, status):
        assert self.wait(120) == status, self.said
        assert "Traceback" not in self.said
        return self.said

    def family(self):
        with contextlib.suppress(psutil.Error):
            return psutil.Process(self.pid).children(recursive=True)
        return []


@pytest.fixture
def until():
    return _until


@pytest.fixture
def gone():
    def check(processes):
        for process in processes:
            with contextlib.suppress(psutil.NoSuchProcess):
                if process.status() != psutil.STATUS_ZOMBIE:
                    return False
        return True

    return check


@pytest.fixture
def start(tmp_path):
    """Starts a process, which ends with the test at the latest."""
    started = []

    def begin(*command, **options):
        options.setdefault("env", os.environ | {"no_proxy": "127.0.0.1", "TMPDIR": str(tmp_path)})
        options["preexec_fn"] = options.get("preexec_fn") or (
            lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
        )
        started.append(Started(command, tmp_path / f"process-{len(started)}.log", cwd=tmp_path, **options))
        return started[-1]

    yield begin
    for process in started:
        process.kill()
        process.wait()


@pytest.fixture
def command(start):
    return lambda *arguments, **options: start(PROGRAMS / "ibpbridge", *arguments, **options)


class Luigid:
    """The real scheduler with its default configuration, on loopback."""

    def __init__(self, start, folder):
        self._start, self._state = start, folder / "luigi-state"
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.port = probe.getsockname()[1]
        self.url = f"http://127.0.0.1:{self.port}"
        self.client = RemoteScheduler(self.url)
        self.begin()

    def begin(self):
        options = ["--address", "127.0.0.1", "--port", self.port, "--state-path", self._state]
        self.process = self._start(PROGRAMS / "luigid", *options)
        _until(lambda: "Scheduler starting up" in self.process.said)

    def end(self, number=signal.SIGKILL):
        self.process.send_signal(number)
        self.process.wait()

    def tasks(self, status=""):
        return list(self.client.task_list(status, "").values())


@pytest.fixture
def luigid(start, tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return Luigid(start, tmp_path)


@pytest.fixture(scope="session")
def toy_module():
    specification = importlib.util.spec_from_file_location("toy_work", TOY)
    module = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    return module


class ToyRun:
    STEPS = 1 + 3 + 9 + 3 + 1

    def __init__(self, start, root):
        self._start, self.folder, self.control = start, root / "run", root / "control"
        self.control.mkdir(parents=True)
        (self.control / "events").touch()

    def lead(self, *arguments, **options):
        return self._start(sys.executable, TOY, "lead", self.folder, self.control, *arguments, **options)

    def join(self, *arguments):
        return self._start(sys.executable, TOY, "join", self.folder, self.control, *arguments)

    def hold(self, name):
        (self.control / f"hold-{name}").touch()

    def release(self, name):
        (self.control / f"hold-{name}").unlink()

    def events(self):
        return [line.split() for line in (self.control / "events").read_text().splitlines()]

    def started(self):
        return [name for event, name, _, _ in self.events() if event == "start"]

    def runner(self, name, attempt=1):
        """The process that has begun the step, and its worker."""
        _until(lambda: self.started().count(name) >= attempt)
        return [(int(p), int(w)) for e, n, p, w in self.events() if (e, n) == ("start", name)][attempt - 1]

    def check(self, seed=7):
        def squares_below(n):
            return (n - 1) * n * (2 * n - 1) // 6

        store = RunFolder(self.folder).store
        expected = [squares_below(seed + 100 * batches) - squares_below(seed) for batches in (2, 3, 4)]
        assert store.load(Step("Merge")).data["sums"] == expected
        assert store.has(Step("Check"))
        assert store.audit(Step("Check"))[0] == []


@pytest.fixture
def toy(start, tmp_path):
    return ToyRun(start, tmp_path / "first")


@pytest.fixture
def other_toy(start, tmp_path):
    return ToyRun(start, tmp_path / "second")
