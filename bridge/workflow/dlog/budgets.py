"""Work that ends when its processor time is spent.

A single factorisation can take hours, and no signal handler runs meanwhile. So the work is done in a forked
process, which a timer kills; what it has sent by then is kept.
"""

import json
import os
import signal
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from multiprocessing.connection import Connection, Pipe, wait
from typing import Generic, NoReturn, TypeVar

from ibpbridge.records import Record, decode, encode

Key = TypeVar("Key")
Message = TypeVar("Message")

OUT_OF_TIME = "its time is spent"


@dataclass
class Outcome(Generic[Message]):
    """The last message, and why the work stopped early, or "" if it did not."""

    last: Message | None = None
    stopped: str = ""


def spent() -> float:
    """The processor seconds of this process, and of those that it has waited for."""
    return sum(os.times()[:4])


def limit(seconds: float) -> None:
    """For forked work: it is killed after this much more time of its own."""
    signal.setitimer(signal.ITIMER_PROF, max(seconds, 1e-3))


def _serve(work: Callable[[], Iterable[object]], seconds: float, pipe: Connection) -> NoReturn:
    try:
        for number in (signal.SIGPROF, signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_DFL)
        limit(seconds)
        for message in work():
            pipe.send_bytes(json.dumps(encode(message).data).encode())
    except Exception as error:
        pipe.send_bytes(json.dumps(str(error) or type(error).__name__).encode())
    finally:
        os._exit(0)


def bounded(
    works: Mapping[Key, Callable[[], Iterable[Message]]],
    kind: type[Message],
    seconds: float,
    workers: int = 1,
) -> Iterator[tuple[Key, Outcome[Message]]]:
    """Each work has so many seconds to yield dataclasses of this kind. The first to end comes first."""
    waiting, running = list(works), dict[Connection, tuple[Key, int, Outcome[Message]]]()
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                key, (ours, theirs) = waiting.pop(0), Pipe(duplex=False)
                if not (pid := os.fork()):
                    for pipe in (ours, *running):  # so that it ends at its next message if we are gone
                        pipe.close()
                    _serve(works[key], seconds, theirs)
                running[ours] = key, pid, Outcome()
                theirs.close()
            ready = wait(list(running))
            for pipe in [pipe for pipe in running if pipe in ready]:
                key, pid, outcome = running[pipe]
                try:
                    data = json.loads(pipe.recv_bytes())
                except (EOFError, OSError):
                    del running[pipe]
                    pipe.close()
                    if number := -os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]):
                        outcome.stopped = (
                            OUT_OF_TIME if number == signal.SIGPROF else f"signal {number} ended it"
                        )
                    yield key, outcome
                else:
                    if isinstance(data, str):
                        outcome.stopped = data
                    else:
                        outcome.last = decode(kind, Record(data))
    finally:
        for pipe, (_, pid, _) in running.items():
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)
            pipe.close()


def within(seconds: float, work: Callable[[], Message], kind: type[Message]) -> Outcome[Message]:
    """The value of one function."""
    ((_, outcome),) = bounded({0: lambda: [work()]}, kind, seconds)
    return outcome
