"""A long-lived Singular. Scripts and results go through files, as its terminal hangs on a long line."""

import ctypes
import os
import shutil
import signal
import sys
import tempfile
from pathlib import Path

import pexpect

from ibpbridge import singular_lib
from ibpbridge.errors import ReductionError

TIME_LIMIT = 3600.0  # seconds for one script
_DONE = "ibpbridge-done"
_PR_SET_PDEATHSIG = 1


def _die_with_parent() -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


class SingularProcess:
    """Starts on first use, in a folder of its own, with ibpbridge.lib loaded."""

    def __init__(self) -> None:
        self._child: pexpect.spawn[str] | None = None
        self.folder = Path()

    def _start(self) -> "pexpect.spawn[str]":
        self.folder = Path(tempfile.mkdtemp(prefix="ibpbridge-"))
        environment = os.environ | {"SINGULARPATH": str(singular_lib.folder())}
        try:
            child = pexpect.spawn(
                "Singular",
                ["-q", "-t", "--no-rc", "--no-warn"],
                cwd=str(self.folder),
                env=environment,
                echo=False,
                encoding="utf-8",
                codec_errors="replace",
                preexec_fn=_die_with_parent,
            )
        except (pexpect.ExceptionPexpect, OSError) as error:
            shutil.rmtree(self.folder, ignore_errors=True)
            raise ReductionError(f"Singular did not start: {error}") from error
        child.delaybeforesend = child.delayafterread = None
        child.ptyproc.delayafterclose = 0.001  # type: ignore[attr-defined]
        return child

    def run(self, script: str, time_limit: float = TIME_LIMIT) -> None:
        """After any failure the process is gone, and the next script starts a new one."""
        if self._child is None:
            self._child = self._start()
            script = 'LIB "ibpbridge.lib";\n' + script
        child = self._child
        (self.folder / "script").write_text(script, encoding="utf-8")
        try:
            child.sendline(f'< "script";\n"{_DONE}";')
            outcome = child.expect_exact([_DONE, pexpect.EOF, pexpect.TIMEOUT], timeout=time_limit)
        except OSError:
            outcome = 1
        lines = [line.strip(" >\r") for line in (child.before or "").splitlines()]
        # Singular reports an error with a question mark, and goes on.
        errors = [line for line in lines if line.startswith("?")]
        if outcome or errors:
            self.close()
            cause = ["reported an error", "ended unexpectedly", f"gave no answer in {time_limit:g} s"][
                outcome
            ]
            detail = " ".join((errors or lines)[:3])
            raise ReductionError(
                f"Singular {cause}{': ' * bool(detail)}{detail}. --engine flint does without it"
            )

    def close(self) -> None:
        if self._child is not None:
            child, self._child = self._child, None
            if child.isalive():
                child.kill(signal.SIGKILL)  # SIGINT would only open a prompt
                child.wait()
            child.close()
            shutil.rmtree(self.folder, ignore_errors=True)
