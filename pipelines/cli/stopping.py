"""How a command ends: 0 for a complete, checked result, 2 for bad input, 1 for all else."""

import errno
import gc
import io
import os
import signal
import sys
import time
import traceback
from collections.abc import Callable
from types import FrameType
from typing import Any

from ibpbridge.errors import InputError, ReductionError

BEGUN = time.monotonic()  # this is among the first modules that a command imports


class _OutputError(OSError):
    """Standard output refused a write."""


class _StandardOutput(io.FileIO):
    """The system's error does not say which file it is about, so it is marked here."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except BrokenPipeError:
            raise
        except OSError as error:
            raise _OutputError(error.errno, error.strerror) from None


def _watch_standard_output() -> None:
    old = sys.stdout
    if old is sys.__stdout__ and isinstance(old, io.TextIOWrapper):
        old.flush()
        raw = _StandardOutput(old.fileno(), "w", closefd=False)
        by_line = old.line_buffering or old.write_through
        sys.stdout = io.TextIOWrapper(
            io.BufferedWriter(raw), old.encoding, old.errors, line_buffering=by_line
        )


def exit_status(command: Callable[[], int | None]) -> int:
    """SIGTERM and SIGHUP act like Ctrl-C, so that children are ended and the scheduler is told."""
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, _interrupt)
    _watch_standard_output()
    try:
        status = command() or 0
        sys.stdout.flush()
    except (InputError, ReductionError) as error:
        return _fail(f"Error: {error}", 2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        return _fail("Stopped. The same command goes on from the steps that were finished.")
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # else Python tries to flush it again
        if isinstance(error, _OutputError):
            full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
            cause = "is full" if full else "cannot be written"
            return _fail(f"Error: standard output {cause} ({error.strerror}), so the output is incomplete")
        return 1 if isinstance(error, BrokenPipeError) else _fail(f"Error: {error}")
    except MemoryError:
        return _fail("Error: out of memory")
    except Exception as error:
        if os.environ.get("IBPBRIDGE_TRACEBACK"):
            traceback.print_exc()
        return _fail(f"Internal error: {type(error).__name__}: {error} (IBPBRIDGE_TRACEBACK=1 shows where)")
    return status


def run_command(command: Callable[[], int | None], bad_input: int = 2) -> None:
    """As the whole of a process, which it ends."""
    # We use processes, and no BLAS; its threads would only slow the start and be forked.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(1_000_000)  # imports and exports make many objects and few cycles
    status = exit_status(command)
    status = bad_input if status == 2 else status
    if "numpy" in sys.modules:  # all is flushed, and tearing down takes a tenth of a short command
        os._exit(status)
    sys.exit(status)


def _interrupt(number: int, frame: FrameType | None) -> None:
    raise KeyboardInterrupt


def _fail(message: str, status: int = 1) -> int:
    print(message, file=sys.stderr, flush=True)
    return status
