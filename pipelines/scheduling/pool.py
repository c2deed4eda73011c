"""The processes that run steps.

They are forked and then kept: a fork for each task, as Luigi's own worker does it, costs more than a small
step. Each has its own pipe, so a killed one cannot block the others.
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
import threading
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from multiprocessing.connection import Connection, Pipe, wait
from typing import Literal, NoReturn

import psutil
from numba.core import event

from ibpbridge.errors import InputError, ReductionError
from ibpbridge.pipelines.storage.execution import peak_memory
from ibpbridge.records import Step

_RETIRE_ABOVE = 256 << 20  # bytes of growth; ending the process is the only sure way to give them back
_PR_SET_PDEATHSIG = 1
_STOP_SIGNALS = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP}
_COLLECTED_AFTER = 100_000  # new objects; steps make many, and few cycles
_WARMING = threading.Lock()


@dataclass(frozen=True)
class Outcome:
    step: Step
    state: Literal["done", "lost", "input", "failed", "died"]
    cause: str = ""
    details: str = ""  # the traceback of an unexpected error
    lost: tuple[Step, ...] = ()


@dataclass
class _Child:
    pid: int
    pipe: Connection
    step: Step | None = None


def failure(step: Step, error: Exception) -> Outcome:
    if isinstance(error, InputError | ReductionError):
        return Outcome(step, "input" if isinstance(error, InputError) else "failed", str(error))
    cause = "out of memory" if isinstance(error, MemoryError) else f"{type(error).__name__}: {error}"
    return Outcome(step, "failed", cause, "".join(traceback.format_exception(error)))


class _FirstCompilation(event.Listener):  # type: ignore[misc]
    """numba sends the event only for what its cache lacks."""

    def __init__(self, tell: Callable[[], None]) -> None:
        self._untold = [tell]

    def on_start(self, _: object) -> None:
        if self._untold:
            self._untold.pop()()

    def on_end(self, _: object) -> None:
        pass


def warm_up(load_kernels: Callable[[], None], if_compiling: Callable[[], None]) -> None:
    """Loads the compiled code before any fork, so that every child has it.

    A thread does it, because the compiler's callbacks would swallow a Ctrl-C.
    """
    errors: list[Exception] = []

    def load() -> None:
        try:
            with event.install_listener("numba:compile", _FirstCompilation(if_compiling)):
                load_kernels()
        except Exception as error:
            errors.append(error)
        finally:
            _WARMING.release()

    thread = threading.Thread(target=load, daemon=True)
    _WARMING.acquire()  # an interrupted run may still be at it
    thread.start()
    thread.join()
    if errors:
        raise errors[0]


class Pool:
    def __init__(self, size: int, execute: Callable[[Step], list[Step] | None], lock: int) -> None:
        """The children close the descriptor `lock`, so that it is released when this process ends."""
        self.size = size
        self._execute, self._lock = execute, lock
        self._children: list[_Child] = []
        self._temporary = tempfile.mkdtemp(prefix="ibpbridge-")  # a killed child cannot remove its own files

    @property
    def free(self) -> int:
        return self.size - sum(child.step is not None for child in self._children)

    def start(self, step: Step) -> None:
        child = next((child for child in self._children if child.step is None), None) or self._fork()
        child.step = step
        with contextlib.suppress(OSError):  # it was killed; `outcomes` will say so
            child.pipe.send_bytes(json.dumps([step.kind, step.key]).encode())

    def outcomes(self, timeout: float) -> Iterator[Outcome]:
        """Returns as soon as a step ends."""
        readable = wait([child.pipe for child in self._children], timeout)
        for child in [child for child in self._children if child.pipe in readable]:
            step, child.step = child.step, None
            try:
                state, cause, details, lost, retire = json.loads(child.pipe.recv_bytes())
            except (EOFError, OSError):
                status = self._end(child)
                if step:
                    yield Outcome(step, "died", _cause_of_death(status))
                continue
            if retire:
                self._end(child)
            if step:
                yield Outcome(step, state, cause, details, tuple(Step(k, tuple(key)) for k, key in lost))

    def close(self) -> None:
        with _signals_held():
            for child in list(self._children):
                self._end(child)
            shutil.rmtree(self._temporary, ignore_errors=True)

    def _end(self, child: _Child) -> int:
        with _signals_held():
            self._children.remove(child)
            if child.step is not None:
                with contextlib.suppress(psutil.Error):
                    for descendant in psutil.Process(child.pid).children(recursive=True):
                        descendant.kill()
            os.kill(child.pid, signal.SIGKILL)
            child.pipe.close()
            return os.waitpid(child.pid, 0)[1]

    def _fork(self) -> _Child:
        ours, theirs = Pipe()
        parent = os.getpid()
        with _signals_held():
            pid = os.fork()
            if pid == 0:
                self._become_child(parent, ours, theirs)
            theirs.close()
            self._children.append(_Child(pid, ours))
        return self._children[-1]

    def _become_child(self, parent: int, ours: Connection, theirs: Connection) -> NoReturn:
        try:
            if sys.platform == "linux":
                ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
            for pipe in (ours, *(child.pipe for child in self._children)):
                pipe.close()
            os.close(self._lock)
            gc.freeze()  # a collection would touch, and so copy, every page that we share with the parent
            gc.set_threshold(_COLLECTED_AFTER)
            tempfile.tempdir = self._temporary
            signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            signal.signal(signal.SIGHUP, signal.SIG_IGN)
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
            retire = outcome.state == "failed" or peak_memory() - baseline > _RETIRE_ABOVE
            steps = [[other.kind, other.key] for other in outcome.lost]
            pipe.send_bytes(
                json.dumps([outcome.state, outcome.cause, outcome.details, steps, retire]).encode()
            )


@contextlib.contextmanager
def _signals_held() -> Iterator[None]:
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _cause_of_death(status: int) -> str:
    if not os.WIFSIGNALED(status):
        return f"its process ended with status {os.waitstatus_to_exitcode(status)}"
    number = os.WTERMSIG(status)
    hint = "; if memory ran out, lower --workers or --memory" if number == signal.SIGKILL else ""
    return f"its process was ended by signal {number} ({signal.strsignal(number)}){hint}"
