"""Kill the processes of runs and damage their files at seeded random moments.

    python benchmarks/soak.py JOB [--kills 100] [--seed 1]

Take a job of a few seconds. Runs alternate between the embedded scheduler and a luigid with a second worker.
After each SIGKILL the same command is given again. Every third run also has records altered, truncated or
deleted; in the others, no finished step may be computed twice. No child may outlive its command, and each run
must export the bytes of an undisturbed one.
"""

import argparse
import contextlib
import random
import subprocess
import tempfile
import time
from collections import Counter
from pathlib import Path

import psutil
from local_scheduler import PROGRAMS, LocalScheduler

from ibpbridge.pipelines.storage.folder import REQUEST_FILE, RunFolder
from ibpbridge.pipelines.storage.work import ReviewStep
from ibpbridge.records import Step

COMMAND = str(PROGRAMS / "ibpbridge")
KILLS_PER_RUN = 6
PATIENCE = 300.0


def export(folder: Path) -> bytes:
    return subprocess.run([COMMAND, "export", str(folder)], check=True, stdout=subprocess.PIPE).stdout


def alive(process: psutil.Process) -> bool:
    with contextlib.suppress(psutil.NoSuchProcess):
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return False


class Trial:
    """One run, from an empty folder to its result."""

    def __init__(self, job: Path, folder: Path, luigid: LocalScheduler | None, workers: int) -> None:
        self.folder, self.luigid, self.log = folder, luigid, folder.with_suffix(".log")
        options = ["--workers", "1", "--scheduler", luigid.url] if luigid else ["--workers", str(workers)]
        self.commands = {"main": [COMMAND, "reduce", str(job), "--out", str(folder), *options]}
        if luigid:
            self.commands["worker"] = [COMMAND, "worker", str(folder), *options]
        self.processes = {name: self.start(name) for name in self.commands}
        self.finished: dict[Step, float] = {}
        self.damaged = False

    def start(self, name: str) -> subprocess.Popen[bytes]:
        with open(self.log, "ab") as stream:
            return subprocess.Popen(self.commands[name], stderr=stream)

    @property
    def running(self) -> bool:
        return self.processes["main"].poll() is None

    def descendants(self, name: str) -> list[psutil.Process]:
        with contextlib.suppress(psutil.NoSuchProcess):
            if self.processes[name].poll() is None:
                return psutil.Process(self.processes[name].pid).children(recursive=True)
        return []

    def kill(self, victim: str, chance: random.Random) -> bool:
        """False if there was no such process."""
        self.check_nothing_lost()
        if victim == "scheduler" and self.luigid:
            self.luigid.kill()
            self.luigid.start()
            return True
        if victim in self.processes:
            if self.processes[victim].poll() is not None:
                return False
            children = self.descendants(victim)
            self.processes[victim].kill()
            self.processes[victim].wait()
            deadline = time.monotonic() + 10
            while any(map(alive, children)):
                self.require(time.monotonic() < deadline, "a child outlived its command")
                time.sleep(0.01)
            self.processes[victim] = self.start(victim)
            return True
        deadline = time.monotonic() + 3
        while self.running and time.monotonic() < deadline:
            with contextlib.suppress(psutil.NoSuchProcess):
                children = [
                    child for name in self.processes for child in self.descendants(name) if alive(child)
                ]
                if found := [c for c in children if ("Singular" in c.name()) == (victim == "Singular")]:
                    chance.choice(found).kill()
                    return True
            time.sleep(0.005)
        return False

    def damage(self, chance: random.Random) -> bool:
        if not (paths := sorted((self.folder / "steps").glob("*"))):
            return False
        path, how, self.damaged = chance.choice(paths), chance.choice(["alter", "truncate", "delete"]), True
        with contextlib.suppress(FileNotFoundError, ValueError), open(path, "r+b") as stream:
            stream.seek(place := chance.randrange(path.stat().st_size))
            if how == "alter":
                stream.write(bytes([path.read_bytes()[place] ^ 1]))
            elif how == "truncate":
                stream.truncate()
            else:
                path.unlink()
        return True

    def check_nothing_lost(self) -> None:
        if not self.damaged and (self.folder / REQUEST_FILE).exists():
            store = RunFolder(self.folder).store
            kept = all(
                (log := store.log(step)) and log.started == when for step, when in self.finished.items()
            )
            self.require(kept, "a finished step was lost")
            again = ReviewStep.kind  # each command reads the files back for itself
            self.finished = {step: log.started for step, log in store.logs().items() if step.kind != again}

    def finish(self) -> bytes:
        for name, process in self.processes.items():
            # A file that is damaged after the last check may fail the command that then reads it.
            self.require(process.wait(PATIENCE) in range(1 + self.damaged), f"{name} failed")
        if self.damaged:
            self.require(self.start("main").wait(PATIENCE) == 0, "the repair failed")
        self.check_nothing_lost()
        return export(self.folder)

    def require(self, condition: bool, complaint: str) -> None:
        if not condition:
            raise SystemExit(f"{self.log.read_text()}\nFAILED: {complaint}")

    def close(self) -> None:
        for process in self.processes.values():
            process.kill()
            process.wait()


def soak(job: Path, total: int, chance: random.Random, scratch: Path, luigid: LocalScheduler) -> None:
    begun = time.monotonic()
    with contextlib.closing(Trial(job, scratch / "undisturbed", None, 1)) as trial:
        trial.processes["main"].wait()
        length = time.monotonic() - begun
        expected = trial.finish()
    kills, runs = Counter[str](), 0
    while kills.total() < total:
        runs += 1
        central = runs % 2 == 0
        victims = ["main", "task", "Singular", *(["worker", "scheduler"] if central else [])]
        trial = Trial(job, scratch / f"run-{runs}", luigid if central else None, chance.randint(1, 3))
        with contextlib.closing(trial):
            for _ in range(KILLS_PER_RUN):
                time.sleep(chance.uniform(0, 0.6 * length))
                victim = chance.choice(victims)
                if trial.running and kills.total() < total and trial.kill(victim, chance):
                    kills[victim] += 1
                if runs % 3 == 0 and trial.damage(chance):
                    kills["file"] += 1
            trial.require(trial.finish() == expected, "the export differs")
        print(f"run {runs}: the same {len(expected)} bytes; {kills.total()} kills so far", flush=True)
    print(f"Passed: {dict(kills)} over {runs} runs of {length:.1f} s, in {time.monotonic() - begun:.0f} s")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("job", type=Path)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        luigid = LocalScheduler(Path(name))
        try:
            soak(options.job, options.kills, random.Random(options.seed), Path(name), luigid)
        finally:
            luigid.kill()


if __name__ == "__main__":
    main()
