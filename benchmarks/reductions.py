"""Whole reductions with their Mathematica export: time, memory, probes and size, and each by stage.

    python benchmarks/reductions.py [CASE...] [--keep FOLDER] [--baseline COMMAND] [--ratracer PATH]
    python benchmarks/reductions.py [CASE...] --forecasts

A CASE may also be one of the groups `public`, `paper`, `loops` and `on-shell`. Each runs the installed
command from an empty run folder, with two workers and numba's cache warm. Its targets are listed one by one.
Memory is the largest sum of the proportional set sizes of all its processes, sampled twice a second.

With --forecasts, a case is timed in `masters`, and then runs `plan` and a `reduce` that goes on from it. The
table has each prediction over what followed. Progress lines count if they or the truth have 3 s or more left.
"""

import argparse
import json
import re
import shutil
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil
import ratracer
import yaml

from ibpbridge import load_job, open_result
from ibpbridge.family.family import Family
from ibpbridge.family.sectors import integrals_in
from ibpbridge.pipelines.storage.folder import RunFolder
from ibpbridge.workflow import interpolation  # noqa: F401 (defines the steps)
from ibpbridge.workflow.steps import stage_order

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
COMMAND = str(Path(sys.executable).with_name("ibpbridge"))


JOBS = Path(__file__).resolve().with_name("jobs")
START = 1.0  # seconds that a command takes before its first step
UNITS = {"s": 1, "min": 60, "h": 3600, "KiB": 2**10, "MiB": 2**20, "GiB": 2**30}
TUBE_POINT = ("--at", "s12=3,s23=17,s34=-29,s45=41,s51=101,d=1009", "--modulus", "2147483647")


class Case(NamedTuple):
    job: str  # in `jobs`, or else in the examples
    options: tuple[str, ...] = ()
    rank: int | None = None  # replaces the targets by the top sector's numerators of this rank
    every_sector: bool = False  # and those of all other sectors with a scale
    summed: bool = False  # makes one amplitude of the targets
    targets: object = None  # replaces the targets, as in a job file


GROUPS = {
    "public": "diamond2l box1l diamond3l tth2l-b16 xbox2l2m box2l tth2l-b25 single-top",
    "paper": "double-box crossed-box pentabox double-pentagon",
    "loops": "gravity-3l form-factor-3l propagator-4l tennis-court vacuum-4l",
    "on-shell": "on-shell-3l hqet-3l heavy-form-factor-3l",
}
CASES = {
    **{name: Case(name) for name in [*" ".join(GROUPS.values()).split(), "banana-3l", "pentabox-one-mass"]},
    "diamond2l-large": Case("diamond2l", targets=[{"r": 11, "s": 6, "dots": 6}]),
    "double-box-rank-12": Case("double-box", targets=[{"s": 12, "dots": 0, "top_sector_only": True}]),
    "tube": Case("tube", TUBE_POINT),
    "tube-zigzag": Case("tube", TUBE_POINT, targets=[[1, 1, 1, 1, 1, 1, 1, 1, -8, -6, -6]]),
    "pentabox-amplitude": Case("pentabox", summed=True),
    "pentabox-series": Case("pentabox", ("--eps-order", "0")),
    "table": Case("double-box", rank=4, every_sector=True),
    "amplitude": Case("double-box", rank=4, every_sector=True, summed=True),
    "cut-1345": Case("double-pentagon", ("--cut", "1,3,4,5")),
    "flint": Case("double-pentagon", ("--engine", "flint")),
    "one-worker": Case("double-pentagon", ("--workers", "1")),
    "no-symmetries": Case("double-pentagon", ("--no-symmetries",)),
    "canonical": Case("double-pentagon", ("--basis", str(EXAMPLES / "double-pentagon.basis.yaml"))),
    **{f"rank-{rank}": Case("double-pentagon", rank=rank) for rank in (2, 3, 4, 5)},
    "up-to-rank-6": Case("double-pentagon", targets=[{"s": 6, "dots": 0, "top_sector_only": True}]),
}


class Usage(NamedTuple):
    seconds: float
    processor_seconds: float
    memory: int
    said: str = ""

    def then(self, other: "Usage") -> "Usage":
        return Usage(self[0] + other[0], self[1] + other[1], max(self.memory, other.memory))

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.processor_seconds:.1f} CPU s, {self.memory / 2**20:.0f} MiB"


def measure(*arguments: str | Path, command: str = COMMAND) -> Usage:
    before, start, peak = psutil.Process().cpu_times(), time.monotonic(), 0
    with tempfile.TemporaryFile("w+") as messages:
        child = psutil.Popen([command, *map(str, arguments)], stdout=messages, stderr=messages)
        while child.poll() is None:
            with suppress(psutil.Error):
                family = [child, *child.children(recursive=True)]
                peak = max(peak, sum(process.memory_full_info().pss for process in family))
            for _ in range(100):  # `wait` would sleep ever longer
                if child.poll() is None:
                    time.sleep(0.005)
        seconds, after = time.monotonic() - start, psutil.Process().cpu_times()
        messages.seek(0)
        said = messages.read()
        if child.wait():
            sys.exit(said)
    used = after.children_user + after.children_system - before.children_user - before.children_system
    return Usage(seconds, used, peak, said)


def job_file(case: Case, folder: Path) -> Path:
    path = next(path for home in (JOBS, EXAMPLES) if (path := home / f"{case.job}.yaml").exists())
    job = yaml.safe_load(path.read_text())
    if case.targets:
        job["targets"] = case.targets
    (listed := folder / "job.yaml").write_text(json.dumps(job))
    job["targets"] = list(map(list, load_job(listed).targets))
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
    listed.write_text(json.dumps(job))
    return listed


def reduce_and_export(
    job: Path, out: Path, options: tuple[str, ...] = (), command: str = COMMAND
) -> tuple[Usage, int]:
    """Also the bytes of the export."""
    if out.exists():
        sys.exit(f"{out} exists; a benchmark starts from an empty run folder")
    usage = measure("reduce", job, "--out", out, "--workers", "2", *options, command=command)
    table = out.with_suffix(".m")
    usage = usage.then(measure("export", out, "--format", "mathematica", "--output", table, command=command))
    size = table.stat().st_size
    table.unlink()
    return usage, size


def warm_up(command: str = COMMAND) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        reduce_and_export(EXAMPLES / "double-box.yaml", Path(scratch, "warm"), command=command)


def run(name: str, folder: Path, arguments: argparse.Namespace) -> None:
    job, out, options = job_file(CASES[name], folder), folder / name, CASES[name].options
    usage, size = reduce_and_export(job, out, options)
    result = open_result(out)
    counts = result.statistics
    print(f"{name}: {len(result.targets)} x {len(result.masters)}, {usage}")
    print(
        f"  {counts.probes} probes, {counts.primes} primes, {counts.terms} terms, export {size / 1e6:.1f} MB"
    )
    stages = defaultdict(list)
    for step, log in RunFolder(out).store.logs().items():
        stages[step.kind].append(log)
    for kind in sorted(stages, key=stage_order):
        seconds, memory = sum(log.seconds for log in stages[kind]), max(log.memory for log in stages[kind])
        print(f"  {kind:12}{len(stages[kind]):5} tasks{seconds:8.1f} s{memory / 2**20:7.0f} MiB")
    if arguments.baseline:
        theirs, _ = reduce_and_export(job, folder / f"{name}-baseline", options, arguments.baseline)
        ratio = theirs.processor_seconds / usage.processor_seconds
        print(f"  baseline: {theirs}; {ratio:.1f} times our CPU time")
    if arguments.ratracer and not (options or CASES[name].summed):
        with tempfile.TemporaryDirectory() as scratch:
            peer = ratracer.reduction(arguments.ratracer, load_job(job), Path(scratch), arguments.cap)
        print(f"  Ratracer, on one thread: {ratracer.cell(peer)}")
    sys.stdout.flush()


def quantity(text: str, pattern: str) -> float:
    """The number that stands for {} in the pattern, in seconds or bytes."""
    found = re.search(pattern.format(r"([\d.]+) (\w+)"), text)
    return float(found[1]) * UNITS[found[2]] if found else 0.0


def progress_ratios(usage: Usage, wording: str) -> list[float]:
    """For each line with a time left. Its clock starts a little after the command, at the first step."""
    lines = [(quantity(line, r"^\[{}\]"), quantity(line, wording)) for line in usage.said.splitlines()]
    pairs = [(said, max(usage.seconds - START - at, 0.5)) for at, said in lines if at and said]
    return [said / left for said, left in pairs if max(said, left) >= 3]


def forecast(name: str, folder: Path, arguments: argparse.Namespace) -> None:
    job, out, workers = job_file(CASES[name], folder), folder / name, ("--workers", arguments.workers)
    masters = measure("masters", job, *workers)
    plan = measure("plan", job, "--out", out, *workers, *CASES[name].options)
    rest = measure("reduce", job, "--out", out, *workers, *CASES[name].options)
    seconds = plan.seconds + rest.seconds - START
    ratios = [
        quantity(plan.said, "Time: +about {}") / seconds,
        quantity(plan.said, "of which {}") / rest.seconds,
        quantity(plan.said, "Memory: +about {}") / max(plan.memory, rest.memory),
    ]
    lines = progress_ratios(plan, "about {} of planning") + progress_ratios(rest, "about {} left")
    cells = [f"{masters.seconds:.1f} s", f"{seconds:.1f} s", *(f"{ratio:.2f}" for ratio in ratios)]
    print("|", " | ".join([name, *cells, f"{min(lines):.2f} to {max(lines):.2f}" if lines else "None"]), "|")
    sys.stdout.flush()


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"`public` by default; {', '.join(CASES)}")
    parser.add_argument("--keep", type=Path, help="leave the run folders here")
    parser.add_argument("--baseline", help="another ibpbridge command, to run beside this one")
    parser.add_argument(
        "--ratracer", type=Path, default=shutil.which("ratracer"), help="by default from the PATH"
    )
    parser.add_argument("--cap", type=int, default=600, help="CPU seconds after which Ratracer is stopped")
    parser.add_argument("--forecasts", action="store_true", help="compare `plan` and progress with the run")
    parser.add_argument("--workers", default="2", help="for --forecasts")
    arguments = parser.parse_args()
    names = [name for case in arguments.cases or ["public"] for name in GROUPS.get(case, case).split()]
    if unknown := set(names) - CASES.keys():
        parser.error(f"unknown case {unknown.pop()}")
    for command in filter(None, (COMMAND, arguments.baseline)):
        warm_up(command)
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        if arguments.forecasts:
            print("| Job | masters | Whole run | Time | Time left | Memory | Progress lines |")
        for name in names:
            (forecast if arguments.forecasts else run)(name, folder, arguments)


if __name__ == "__main__":
    main()
