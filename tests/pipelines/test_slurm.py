"""The manual's recipe on a real one-node Slurm, in a network namespace that has only loopback."""

import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from ibpbridge.pipelines.storage.folder import RunFolder

ROOT = Path(__file__).resolve().parents[2]
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
ISOLATED = ("unshare", "--net", "--uts")
CONFIGURATION = """\
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={root}/munge
StateSaveLocation={root}/state
SlurmdSpoolDir={root}/spool
SlurmctldPidFile={root}/slurmctld.pid
SlurmdPidFile={root}/slurmd.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
MpiDefault=none
MailProg=/bin/true
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2
PartitionName=test Nodes=localhost Default=YES
"""


@pytest.fixture
def slurm(start, until, tmp_path):
    """Runs a line of shell on the cluster, and gives its output."""
    for program in ("slurmctld", "slurmd", "sbatch", "munged", "unshare", "nsenter", "ip"):
        if not shutil.which(program, path=PATH):
            pytest.skip(
                f"needs {program}; on Debian: apt-get install slurmctld slurmd slurm-client munge iproute2"
            )
    if os.geteuid() or subprocess.run([*ISOLATED, "true"], capture_output=True).returncode:
        pytest.skip("needs root, and the right to make a network namespace")
    (tmp_path / "slurm.conf").write_text(CONFIGURATION.format(root=tmp_path))
    (tmp_path / "key").write_bytes(os.urandom(64))
    (tmp_path / "key").chmod(0o600)
    environment = os.environ | {
        "PATH": PATH,
        "SLURM_CONF": str(tmp_path / "slurm.conf"),
        "TMPDIR": str(tmp_path),
    }
    files = " ".join(f"--{name}-file={name}" for name in ("key", "pid", "seed"))
    # Slurm resolves names with AI_ADDRCONFIG, which wants some address other than 127.0.0.1.
    network = "ip link set lo up; ip address add 127.0.0.2/8 dev lo; hostname localhost"
    munge = f'exec munged --foreground --force --socket="$PWD/munge" {files}'
    first = start(*ISOLATED, "sh", "-ec", f"{network}; {munge}", env=environment)
    until((tmp_path / "munge").exists, 20)
    inside = ("nsenter", f"--target={first.pid}", "--net", "--uts")
    for daemon in ("slurmctld", "slurmd"):
        start(*inside, daemon, "-D", env=environment)

    def shell(line, check=True):
        options = {"cwd": tmp_path, "env": environment, "capture_output": True, "text": True, "timeout": 120}
        done = subprocess.run([*inside, "bash", "-ec", line], **options)
        assert not (check and done.returncode), done.stderr
        return done.stdout.strip() if check else done

    wait = "until {}; do [ $SECONDS -lt 90 ]; sleep 0.3; done"
    shell(wait.format('[ "$(sinfo -h -o %t)" = idle ]'))
    shell.drain = lambda: shell(wait.format('[ -z "$(squeue -h)" ]'))
    yield shell
    shell("scancel --partition=test")
    shell.drain()


def test_a_job_that_is_cancelled_and_submitted_again_gives_the_same_bytes(slurm, tmp_path, until):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    section = (ROOT / "docs/cluster.md").read_text().partition("\n## Slurm\n")[2].partition("\n## ")[0]
    submit, cancel, export = re.findall(r"```bash\n(.*?)```", section, re.S)
    folder = tmp_path / "runs/slurm"
    slurm("ibpbridge reduce examples/double-box.yaml --out plain --workers 1")

    job = slurm(f"{submit}echo $job")
    store = RunFolder(folder).store
    kept = until(store.logs)
    worker = psutil.Process(int(next(iter(kept.values())).worker.rpartition("-")[2]))
    worker.send_signal(signal.SIGSTOP)  # so that the run cannot end first; Slurm wakes what it cancels
    slurm(f"job={job}; {cancel}")
    slurm.drain()
    assert "Stopped." in (folder / f"slurm-{job}.log").read_text()
    assert "not complete" in slurm(export, check=False).stderr

    job = slurm(f"{submit}echo $job")
    slurm.drain()
    log = (folder / f"slurm-{job}.log").read_text()
    assert f"{min(2, len(os.sched_getaffinity(0)))} worker" in log
    assert "Complete; verified" in log
    assert "JobState=COMPLETED" in slurm(f"scontrol show job {job}")
    assert kept.items() <= store.logs().items()
    slurm(f"{export}ibpbridge export plain | cmp - table.json")

    refused = slurm(submit.replace("--workers 2", "--workers 2 --sbatch=--partition=absent"), check=False)
    assert refused.returncode == 1
    assert "Slurm refused the job" in refused.stderr


def test_submitting_without_slurm_is_bad_input(command, tmp_path):
    options = ("--out", "run", "--workers", 2, "--time-limit", 10)
    said = command("submit", ROOT / "examples/box.yaml", *options, env={"PATH": ""}).ends_with(2)
    assert "sbatch is not on the PATH" in said
    assert not (tmp_path / "run").exists()
