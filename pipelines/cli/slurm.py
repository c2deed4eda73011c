"""A run as one Slurm job. Its script starts `luigid` on the first node, and one worker on every node.

The job calls this module twice: as `allocation DIR ENGINE MINUTES`, and as `node DIR ENGINE MINUTES URL`.
"""

import contextlib
import os
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from ibpbridge import lazy
from ibpbridge.errors import InputError, ReductionError
from ibpbridge.pipelines.cli.luigi_import import import_unconfigured_luigi
from ibpbridge.pipelines.cli.stopping import exit_status

_SELF = (sys.executable, "-P", "-m", "ibpbridge.pipelines.cli.slurm")
_MARGIN = 2.0  # minutes by which workers leave before the limit, but at most a quarter of it


def require_slurm() -> None:
    """Before any folder is made."""
    if not shutil.which("sbatch"):
        raise InputError("sbatch is not on the PATH; without Slurm, start `ibpbridge worker` on each host")


def submit(folder: Path, label: str, workers: int, minutes: int, engine: str, options: Sequence[str]) -> str:
    """Returns the job's number. Jobs of one run have one name, so each waits for the one before."""
    limit = minutes - min(_MARGIN, minutes / 4)
    script = f"#!/bin/sh\nexec {shlex.join([*_SELF, 'allocation', str(folder), engine, str(limit)])}\n"
    command = ["sbatch", "--parsable", f"--job-name=ibpbridge-{label}", "--dependency=singleton"]
    command += [f"--ntasks={workers}", f"--time={minutes}", f"--chdir={folder}", "--output=slurm-%j.log"]
    done = subprocess.run([*command, *options], input=script, capture_output=True, text=True)
    if done.returncode:
        raise ReductionError(f"Slurm refused the job: {done.stderr.strip()}")
    return done.stdout.strip().partition(";")[0]


@contextlib.contextmanager
def _luigid(address: str) -> Iterator[str]:
    """A scheduler with no saved state and none of the user's settings. Yields its URL."""
    with socket.create_server((address, 0)) as probe:
        port = str(probe.getsockname()[1])
    command = [sys.executable, "-P", "-c", "import luigi.cmdline; luigi.cmdline.luigid()"]
    environment = {name: value for name, value in os.environ.items() if not name.startswith("LUIGI_")}
    with tempfile.TemporaryDirectory() as empty:
        command += ["--address", address, "--port", port, "--state-path", f"{empty}/state"]
        with subprocess.Popen(command, cwd=empty, env=environment, stderr=subprocess.DEVNULL) as process:
            try:
                yield f"http://{address}:{port}"
            finally:
                process.kill()


def _allocation(folder: str, *settings: str) -> None:
    nodes = os.environ["SLURM_JOB_NUM_NODES"]
    address = "127.0.0.1" if nodes == "1" else socket.gethostbyname(socket.gethostname())
    if nodes != "1" and address.startswith("127."):
        raise ReductionError(
            f"{socket.gethostname()} resolves to {address}, which other nodes cannot reach; "
            "ask for one node, or start luigid and the workers yourself"
        )
    os.environ["no_proxy"] = address
    with _luigid(address) as url:
        print(f"Luigi's page is at {url} on {socket.gethostname()}.", file=sys.stderr, flush=True)
        spread = [
            f"--nodes={nodes}",
            f"--ntasks={nodes}",
            "--ntasks-per-node=1",
            "--cpu-bind=none",
            "--whole",
        ]
        subprocess.run(
            ["srun", *spread, "--kill-on-bad-exit=0", "--wait=0", *_SELF, "node", folder, *settings, url]
        )
    finished = lazy.work.finished_folder(Path(folder))
    print(f"Complete; {lazy.work.verdict_of(finished).sentence}.", file=sys.stderr)


def _node(folder: str, engine: str, minutes: str, url: str) -> None:
    import_unconfigured_luigi()
    settings = lazy.running.Settings(engine, scheduler=url, time_limit=float(minutes))
    lazy.running.join(Path(folder), settings, lead=os.environ["SLURM_PROCID"] == "0")


if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.exit(exit_status(lambda: (_allocation if sys.argv[1] == "allocation" else _node)(*sys.argv[2:])))
