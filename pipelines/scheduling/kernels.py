"""Loading the compiled code before any fork, so that every child has it."""

import compileall
import os
import subprocess
import sys
import threading
from collections.abc import Callable

from numba.core import event

import ibpbridge.pipelines
from ibpbridge.pipelines.scheduling import host
from ibpbridge.trace import recorder

COMPILING = "Compiling the kernels, which only the first run after installing has to do."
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
    helpers: list[subprocess.Popen[bytes]] = []

    def begin() -> None:
        if_compiling()
        if host.usable_cores() > 1:  # it compiles the recorder, which takes half the time and is loaded last
            helpers.append(
                subprocess.Popen([sys.executable, "-P", "-m", __name__], stderr=subprocess.DEVNULL)
            )

    def load() -> None:
        try:
            with event.install_listener("numba:compile", first := _FirstCompilation(begin)):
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
    try:
        thread.join()
    finally:
        for helper in helpers:
            helper.kill()
            helper.wait()
    if errors:
        raise errors[0]


if __name__ == "__main__":
    recorder.warm_up()
