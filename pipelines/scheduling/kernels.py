"""Loading the compiled code before any fork, so that every child has it."""

import threading
from collections.abc import Callable

from numba.core import event

_WARMING = threading.Lock()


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
    """A thread does it, because the compiler's callbacks would swallow a Ctrl-C."""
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
