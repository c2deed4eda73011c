"""A line now and then from work that has nothing else to say."""

import contextlib
import os
import threading
import time
from collections.abc import Callable, Iterator

SILENCE = 5.0  # seconds; well under ten, since a call into a library may keep the thread waiting


class _State:
    def __init__(self) -> None:
        self.heard = 0.0
        self.beats: list[threading.Event] = []  # only the last one speaks
        self.speaking = threading.RLock()


_STATE = _State()
# A process that is forked in the middle of a line would inherit the stream's lock, and hang on it.
os.register_at_fork(
    before=lambda: _STATE.speaking.acquire(),
    after_in_parent=lambda: _STATE.speaking.release(),
    after_in_child=_STATE.__init__,  # type: ignore[misc]
)


def heard() -> None:
    """The user has just been told something, so the next beat can wait."""
    _STATE.heard = time.monotonic()


@contextlib.contextmanager
def heartbeat(report: Callable[[float], None]) -> Iterator[None]:
    """Calls `report` with the seconds since entering, after each silence. The innermost one reports."""
    begun, over, beats = time.monotonic(), threading.Event(), _STATE.beats

    def until_due() -> float:
        return max(begun, _STATE.heard) + SILENCE - time.monotonic()

    def beat() -> None:
        while not over.wait(max(until_due(), SILENCE / 20)):
            with _STATE.speaking, contextlib.suppress(OSError):  # a closed stream must not end the work
                if beats[-1:] == [over] and until_due() <= 0:
                    heard()
                    report(time.monotonic() - begun)

    beats.append(over)
    try:
        threading.Thread(target=beat, daemon=True).start()
        yield
    finally:
        with _STATE.speaking:
            beats.remove(over)
            over.set()
