"""The processes that run steps. They are forked and then kept, each with a pipe of its own.

The standard library's pools break as a whole when one process is killed, and cannot end a single task.
"""

import contextlib
import ctypes
import gc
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
            self.pipes[pid].send(step)

    def outcomes(self, timeout: float) -> Iterator[Outcome]:
        """Returns as soon as a step ends."""
        readable = wait(list(self.pipes.values()), timeout)
        for pid in [pid for pid, pipe in self.pipes.items() if pipe in readable]:
            try:
                outcome, retire = self.pipes[pid].recv()
                del self.running[self.steps.pop(pid)]
            except (EOFError, OSError):
                step, cause = self.steps.get(pid), self.end(pid)
                outcome, retire = step and Outcome(step, "died", cause), False
            if retire:
                self.end(pid)
            if outcome:
                yield outcome

    def end(self, pid: int) -> str:
        """Kills a child with all that it has started, and says how it ended."""
        with _signals_held():
            if step := self.steps.pop(pid, None):
                del self.running[step]
                with contextlib.suppress(psutil.Error):
                    for descendant in psutil.Process(pid).children(recursive=True):
                        descendant.kill()
            os.kill(pid, signal.SIGKILL)
            self.pipes.pop(pid).close()
            if (code := os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])) >= 0:
                return f"its process ended with status {code}"
            return f"its process was ended by signal {-code} ({signal.strsignal(-code)})"

    def close(self) -> None:
        with _signals_held():
            for pid in list(self.pipes):
                self.end(pid)
            shutil.rmtree(self._temporary, ignore_errors=True)

    def _fork(self) -> int:
        (ours, theirs), parent = Pipe(), os.getpid()
        with _signals_held(), theirs:
            if (pid := os.fork()) == 0:
                self._become_child(parent, ours, theirs)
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
            tempfile.tempdir, baseline = self._temporary, peak_memory()
            for number in _STOP_SIGNALS:  # the parent decides
                signal.signal(number, signal.SIG_DFL if number == signal.SIGTERM else signal.SIG_IGN)
            signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)
            while os.getppid() == parent:
                outcome = self._attempt(theirs.recv())
                grown = peak_memory() - baseline > _RETIRE_ABOVE
                theirs.send((outcome, grown or outcome.state in ("failed", "memory")))
        finally:
            os._exit(1)

    def _attempt(self, step: Step) -> Outcome:
        try:
            lost = self._execute(step)
        except Exception as error:
            return failure(step, error)
        return Outcome(step, "done") if lost is None else Outcome(step, "lost", lost=tuple(lost))


@contextlib.contextmanager
def _signals_held() -> Iterator[None]:
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
