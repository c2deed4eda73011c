"""The processes that run steps. They are forked and then kept, each with a pipe of its own.

The standard library's pools break as a whole when one process is killed, and cannot end a single task.
"""

import contextlib
import ctypes
import gc
import json
import os
import shutil
import signal
import sys
import tempfile
import time
import traceback
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection, Pipe, wait
from pathlib import Path
from typing import Literal, NamedTuple, NoReturn

import psutil

from ibpbridge.errors import InputError, ReductionError
from ibpbridge.pipelines.storage.execution import peak_memory
from ibpbridge.records import Step

_RETIRE_ABOVE = 256 << 20  # bytes of growth; ending the process is the only sure way to give them back
_PR_SET_PDEATHSIG = 1
_STOP_SIGNALS = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP}
_COLLECTED_AFTER = 100_000  # new objects; steps make many, and few cycles


class Outcome(NamedTuple):
    """A `crowded` step was ended to make room for others; one that fails for `memory` had it all."""

    step: Step
    state: Literal["done", "lost", "input", "failed", "died", "crowded", "memory"]
    cause: str = ""
    details: str = ""  # the traceback of an unexpected error
    lost: tuple[Step, ...] = ()


def failure(step: Step, error: Exception) -> Outcome:
    """The outcome of a step that raised this."""
    if isinstance(error, InputError | ReductionError):
        return Outcome(step, "input" if isinstance(error, InputError) else "failed", str(error))
    if isinstance(error, MemoryError):
        return Outcome(step, "memory", "out of memory")
    cause = f"{type(error).__name__}: {error}"
    return Outcome(step, "failed", cause, "".join(traceback.format_exception(error)))


class Pool:
    """The children close the descriptor `lock`, so that it is released when this process ends."""

    def __init__(self, size: int, execute: Callable[[Step], list[Step] | None], lock: int) -> None:
        self.size, self._execute, self._lock = size, execute, lock
        self.running: dict[Step, float] = {}  # since when, the oldest first
        self.pipes: dict[int, Connection] = {}  # by process
        self.steps: dict[int, Step] = {}  # by process
        self._temporary = tempfile.mkdtemp(prefix="ibpbridge-")  # a killed child cannot remove its own files

    @property
    def idle(self) -> list[int]:
        return [pid for pid in self.pipes if pid not in self.steps]

    def start(self, step: Step) -> None:
        pid = self.idle[0] if self.idle else self._fork()
        self.steps[pid], self.running[step] = step, time.monotonic()
        with contextlib.suppress(OSError):  # it was killed; `outcomes` will say so
            self.pipes[pid].send_bytes(json.dumps([step.kind, step.key]).encode())

    def outcomes(self, timeout: float) -> Iterator[Outcome]:
        """Returns as soon as a step ends."""
        readable = wait(list(self.pipes.values()), timeout)
        for pid in [pid for pid, pipe in self.pipes.items() if pipe in readable]:
            step = self.steps.get(pid)
            try:
                retire, state, cause, details, lost = json.loads(self.pipes[pid].recv_bytes())
                del self.running[self.steps.pop(pid)]
            except (EOFError, OSError):
                retire, state, cause, details, lost = False, "died", _cause_of_death(self.end(pid)), "", []
            if retire:
                self.end(pid)
            if step:
                yield Outcome(step, state, cause, details, tuple(Step(k, tuple(key)) for k, key in lost))

    def end(self, pid: int) -> int:
        """Kills a child with all that it has started, and returns its wait status."""
        with _signals_held():
            if step := self.steps.pop(pid, None):
                del self.running[step]
                with contextlib.suppress(psutil.Error):
                    for descendant in psutil.Process(pid).children(recursive=True):
                        descendant.kill()
            os.kill(pid, signal.SIGKILL)
            self.pipes.pop(pid).close()
            return os.waitpid(pid, 0)[1]

    def close(self) -> None:
        with _signals_held():
            for pid in list(self.pipes):
                self.end(pid)
            shutil.rmtree(self._temporary, ignore_errors=True)

    def _fork(self) -> int:
        (ours, theirs), parent = Pipe(), os.getpid()
        with _signals_held():
            if (pid := os.fork()) == 0:
                self._become_child(parent, ours, theirs)
            theirs.close()
            self.pipes[pid] = ours
        return pid

    def _become_child(self, parent: int, ours: Connection, theirs: Connection) -> NoReturn:
        try:
            if sys.platform == "linux":
                ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
                with contextlib.suppress(OSError):  # short of memory, the kernel then spares the parent
                    Path("/proc/self/oom_score_adj").write_text("500")
            for pipe in (ours, *self.pipes.values()):
                pipe.close()
            os.close(self._lock)
            gc.freeze()  # a collection would touch, and so copy, every page that we share with the parent
            gc.set_threshold(_COLLECTED_AFTER)
            tempfile.tempdir = self._temporary
            for number in _STOP_SIGNALS:  # the parent decides
                signal.signal(number, signal.SIG_DFL if number == signal.SIGTERM else signal.SIG_IGN)
            signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)
            if os.getppid() == parent:
                self._serve(theirs)
        finally:
            os._exit(1)

    def _serve(self, pipe: Connection) -> None:
        baseline = peak_memory()
        while True:
            kind, key = json.loads(pipe.recv_bytes())
            step = Step(kind, tuple(key))
            try:
                lost = self._execute(step)
                outcome = Outcome(step, "done") if lost is None else Outcome(step, "lost", lost=tuple(lost))
            except Exception as error:
                outcome = failure(step, error)
            retire = outcome.state in ("failed", "memory") or peak_memory() - baseline > _RETIRE_ABOVE
            steps = [[other.kind, other.key] for other in outcome.lost]
            pipe.send_bytes(json.dumps([retire, *outcome[1:4], steps]).encode())


@contextlib.contextmanager
def _signals_held() -> Iterator[None]:
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _cause_of_death(status: int) -> str:
    if (code := os.waitstatus_to_exitcode(status)) >= 0:
        return f"its process ended with status {code}"
    return f"its process was ended by signal {-code} ({signal.strsignal(-code)})"
