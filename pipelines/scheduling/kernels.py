"""Loading the compiled code before any fork, so that every child has it."""

import compileall
import os
import threading
from collections.abc import Callable

from numba.core import event

import ibpbridge.pipelines

_WARMING = threading.Lock()


class _FirstCompilation(event.Listener):  # type: ignore[misc]
    """numba sends the event only for what its cache lacks."""

    def __init__(self, tell: Callable[[], None]) -> None:
        self._tell, self.happened = tell, False

    def on_start(self, _: object) -> None:
        if not self.happened:
            self.happened = True
            self._tell()

    def on_end(self, _: object) -> None:
        pass


def warm_up(load_kernels: Callable[[], None], if_compiling: Callable[[], None]) -> None:
    """A thread does it, because the compiler's callbacks would swallow a Ctrl-C."""
    errors: list[Exception] = []

    def load() -> None:
        try:
            with event.install_listener("numba:compile", first := _FirstCompilation(if_compiling)):
                load_kernels()
            # An editable install may have no bytecode either, which costs each command 0.3 s.
            for folder in (*ibpbridge.__path__, *ibpbridge.pipelines.__path__) if first.happened else ():
                if os.access(folder, os.W_OK):
                    compileall.compile_dir(folder, quiet=2)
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
