"""A small work with the shape of a reduction, whose steps the tests can watch, hold and break.

As a script: toy_work.py lead|join FOLDER CONTROL [--scheduler URL] [--workers N] ...
In CONTROL, `events` gets a line for each step that starts, and a step waits while `hold-NAME` exists.
It takes as many MiB as `eat-NAME` says.
"""

import argparse
import os
import sys
import time
from pathlib import Path

import numpy as np

from ibpbridge.errors import InputError, ReductionError
from ibpbridge.pipelines.cli.stopping import exit_status
from ibpbridge.pipelines.scheduling import running
from ibpbridge.pipelines.storage.folder import RunFolder
from ibpbridge.pipelines.storage.step_log import step_name
from ibpbridge.pipelines.storage.work import Checked
from ibpbridge.records import Record, Step
from ibpbridge.workflow.steps import Estimate

BLOCKS, LENGTH = 3, 100
ERRORS = {"input": InputError, "reduction": ReductionError, "bug": KeyError, "memory": MemoryError}


class Toy:
    """Block b sums the squares of seed, seed + 1, ... in b + 2 batches."""

    root = Step("Merge")

    def __init__(self, control, seed=7, pause=0.0):
        self.control, self.seed, self.pause = Path(control), seed, pause

    def warm_up(self):
        pass

    def needs(self, step, load):
        if step.kind == "Merge":
            yield [Step("Survey")]
            yield [Step("Fold", (b,)) for b in range(load(Step("Survey")).data["blocks"])]
        elif step.kind == "Fold":
            trace = Step("Trace", step.key)
            yield [trace]
            if (self.control / "fail-needs").exists():
                raise ReductionError("told to fail")
            yield [Step("Batch", (*step.key, i)) for i in range(load(trace).data["batches"])]
        elif step.kind == "Batch":
            yield [Step("Trace", step.key[:1])]
        elif step.kind == "Trace":
            yield [Step("Survey")]

    def estimate(self, step, load):
        return Estimate(0.01, 1 << 30, LENGTH) if step.kind == "Batch" else Estimate(0.01)

    def frees(self, step, load):
        return list(self.needs(step, load))[1] if step.kind == "Fold" else []

    def run(self, step, load):
        self._obey(step_name(step))
        if step.kind == "Survey":
            return Record({"blocks": BLOCKS, "seed": self.seed, "notes": ["a toy"]})
        if step.kind == "Trace":
            return Record({"batches": step.key[0] + 2, "notes": ["a toy"]})
        if step.kind == "Batch":  # reads an ancestor that it does not name
            first = load(Step("Survey")).data["seed"] + LENGTH * step.key[1]
            return Record({}, {"squares": np.arange(first, first + LENGTH) ** 2})
        inputs = list(self.needs(step, load))[1]
        if step.kind == "Fold":
            return Record({}, {"sum": np.array([sum(load(s).arrays["squares"].sum() for s in inputs)])})
        return Record({"sums": [int(load(s).arrays["sum"][0]) for s in inputs]})

    def _obey(self, name):
        self._log("start", name)
        eat = self.control / f"eat-{name}"
        _ballast = np.ones(int(eat.read_text()) << 20, np.uint8) if eat.exists() else None
        while (self.control / f"hold-{name}").exists():
            time.sleep(0.01)
        if (self.control / f"fail-{name}").exists():
            raise ERRORS[(self.control / f"fail-{name}").read_text()]("told to fail")
        time.sleep(self.pause)
        self._log("end", name)

    def _log(self, event, name):
        with open(self.control / "events", "a") as stream:
            stream.write(f"{event} {name} {os.getpid()} {os.getppid()}\n")


def checked(folder, control, pause=0.0):
    return Checked(Toy(control, folder.request["seed"], pause), "flint", folder.store)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("role", choices=["lead", "join"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("control", type=Path)
    parser.add_argument("--scheduler")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--memory", type=int, default=1 << 14, help="MiB")
    parser.add_argument("--seed", type=int, default=7)
    parser.add_argument("--pause", type=float, default=0.0)
    parser.add_argument("--patience", type=float, default=60.0)
    parser.add_argument("--silence", type=float)
    parser.add_argument("--time-limit", type=float)
    options = parser.parse_args()
    if options.silence:
        sys.modules["ibpbridge.pipelines.scheduling.link"].SILENCE = options.silence
    memory = options.memory << 20
    settings = running.Settings(
        "flint", options.workers, memory, options.scheduler, options.patience, time_limit=options.time_limit
    )
    link = running.connect(settings)
    if options.role == "lead":
        folder = RunFolder.create(options.folder, "toy", {"seed": options.seed})
    else:
        folder = running.wait_for_run(options.folder, settings.say)
    running.drive(
        folder, checked(folder, options.control, options.pause), link, settings, options.role == "lead"
    )


if __name__ == "__main__":
    sys.exit(exit_status(main))
