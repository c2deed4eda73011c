"""A `luigid` on loopback, with its default configuration, for the benchmarks that need one."""

import socket
import subprocess
import sys
from pathlib import Path

import psutil

PROGRAMS = Path(sys.executable).parent


class LocalScheduler:
    def __init__(self, folder: Path) -> None:
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = str(probe.getsockname()[1])
        self.url = f"http://127.0.0.1:{port}"
        state = str(folder / "luigi-state")
        self.command = [
            str(PROGRAMS / "luigid"),
            "--address",
            "127.0.0.1",
            "--port",
            port,
            "--state-path",
            state,
        ]
        self.start()

    def start(self) -> None:
        self.process = subprocess.Popen(self.command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    def processor_seconds(self) -> float:
        return sum(psutil.Process(self.process.pid).cpu_times()[:2])

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()
