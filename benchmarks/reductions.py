"""Whole reductions: wall time, memory, probes and size, and time and memory by stage.

    python benchmarks/reductions.py [CASE...] [--keep FOLDER] [--export FORMAT]

Each case runs the installed command from an empty run folder, with numba's cache warm. Memory is the largest
sum of the proportional set sizes of all its processes, sampled twice a second.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil
import yaml

from ibpbridge import load_job, open_result
from ibpbridge.family.family import Family
from ibpbridge.family.sectors import integrals_in
from ibpbridge.pipelines.storage.folder import RunFolder
from ibpbridge.workflow import block_steps  # noqa: F401 (defines the steps)
from ibpbridge.workflow.steps import stage_order

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
COMMAND = str(Path(sys.executable).with_name("ibpbridge"))


class Case(NamedTuple):
    example: str
    options: tuple[str, ...] = ()
    rank: int | None = None  # replaces the targets by the top sector's numerators of this rank
    every_sector: bool = False  # and those of all other sectors with a scale
    summed: bool = False  # makes one amplitude of the targets


CASES = {
    "double-box": Case("double-box"),
    "crossed-box": Case("crossed-box"),
    "pentabox": Case("pentabox"),
    "pentabox-amplitude": Case("pentabox", summed=True),
    "table": Case("double-box", rank=4, every_sector=True),
    "amplitude": Case("double-box", rank=4, every_sector=True, summed=True),
    "cut-1345": Case("double-pentagon", ("--cut", "1,3,4,5")),
    "double-pentagon": Case("double-pentagon"),
    "flint": Case("double-pentagon", ("--engine", "flint")),
    "one-worker": Case("double-pentagon", ("--workers", "1")),
    "no-symmetries": Case("double-pentagon", ("--no-symmetries",)),
    "canonical": Case("double-pentagon", ("--basis", str(EXAMPLES / "double-pentagon.basis.yaml"))),
    **{f"rank-{rank}": Case("double-pentagon", rank=rank) for rank in (2, 3, 4, 5)},
}


class Usage(NamedTuple):
    seconds: float
    processor_seconds: float
    memory: int

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.processor_seconds:.1f} CPU s, {self.memory / 2**20:.0f} MiB"


def measure(*arguments: str | Path) -> Usage:
    before, start, peak = psutil.Process().cpu_times(), time.monotonic(), 0
    with tempfile.TemporaryFile("w+") as messages:
        child = psutil.Popen([COMMAND, *map(str, arguments)], stdout=messages, stderr=messages)
        while child.poll() is None:
            with suppress(psutil.Error):
                family = [child, *child.children(recursive=True)]
                peak = max(peak, sum(process.memory_full_info().pss for process in family))
            with suppress(psutil.TimeoutExpired):
                child.wait(0.5)
        seconds, after = time.monotonic() - start, psutil.Process().cpu_times()
        if child.wait():
            messages.seek(0)
            sys.exit(messages.read())
    used = after.children_user + after.children_system - before.children_user - before.children_system
    return Usage(seconds, used, peak)


def job_file(case: Case, folder: Path) -> Path:
    path = EXAMPLES / f"{case.example}.yaml"
    job = yaml.safe_load(path.read_text())
    if case.rank is not None:
        family = Family(load_job(path))
        sectors = family.sectors if case.every_sector else family.job.top_sectors
        job["targets"] = [
            list(i) for sector in sectors for i in integrals_in(sector, family.size, 0, case.rank)
        ]
    if case.summed:  # with the powers of one scale that give all terms one dimension
        terms = [
            {"integral": target, "coefficient": f"{k}*{job['invariants'][0]}^({sum(target)})"}
            for k, target in enumerate(job.pop("targets"), 1)
        ]
        job["amplitudes"] = [{"name": "A", "terms": terms}]
    (path := folder / "job.yaml").write_text(yaml.safe_dump(job))
    return path


def run(name: str, folder: Path, formats: list[str]) -> None:
    out = folder / name
    if out.exists():
        sys.exit(f"{out} exists; a benchmark starts from an empty run folder")
    usage = measure("reduce", job_file(CASES[name], folder), "--out", out, *CASES[name].options)
    result = open_result(out)
    counts = result.statistics
    size = counts.bytes / 2**20
    print(f"{name}: {len(result.targets)} x {len(result.masters)}, {usage}")
    print(f"  {counts.probes} probes, {counts.primes} primes, {counts.terms} terms, {size:.1f} MiB")
    stages = defaultdict(list)
    for step, log in RunFolder(out).store.logs().items():
        stages[step.kind].append(log)
    for kind in sorted(stages, key=stage_order):
        seconds, memory = sum(log.seconds for log in stages[kind]), max(log.memory for log in stages[kind])
        print(f"  {kind:12}{len(stages[kind]):5} tasks{seconds:8.1f} s{memory / 2**20:7.0f} MiB")
    for format in formats:
        usage = measure("export", out, "--format", format, "--output", exported := folder / "export")
        print(f"  export {format}: {usage}, {exported.stat().st_size / 1e6:.1f} MB")
        exported.unlink()
    sys.stdout.flush()


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"all by default: {', '.join(CASES)}")
    parser.add_argument("--keep", type=Path, help="leave the run folders here")
    parser.add_argument("--export", action="append", default=[], help="also time this export")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - CASES.keys():
        parser.error(f"unknown case {unknown.pop()}")
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run(
            [COMMAND, "reduce", EXAMPLES / "box.yaml", "--out", f"{scratch}/warm"],
            check=True,
            capture_output=True,
        )
        folder = arguments.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        for name in arguments.cases or CASES:
            run(name, folder, arguments.export)


if __name__ == "__main__":
    main()
