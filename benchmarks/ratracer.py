"""ibpbridge beside Ratracer (arXiv:2211.03572), in CPU time on one thread, with no symmetries on either side.

    python benchmarks/ratracer.py probe JOB... [--ratracer PATH]
    python benchmarks/ratracer.py reduce JOB... [--ratracer PATH] [--cap SECONDS]

JOB is a job file, or a reference case with `job` and `rules`. Ratracer gets momentum-space equations, trimmed
to those that the targets need, with one scale set to 1; the time to make them is not counted. Ours counts the
whole command. Without PATH, a job whose file is named as in BASELINES is compared with that figure.
"""

import argparse
import json
import re
import resource
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from ibpbridge.algebra.rational import Rational
from ibpbridge.family.dimensions import mass_dimensions
from ibpbridge.family.family import Family
from ibpbridge.family.job import Integral, Job
from ibpbridge.family.request import Request
from ibpbridge.formats.job.job_file import job_document, job_from_document, read_job
from ibpbridge.intersection import choose
from ibpbridge.pipelines.storage.work import open_result
from ibpbridge.records import Step, decode
from ibpbridge.results.layout import Layout
from ibpbridge.trace.block_trace import TracedBlock
from ibpbridge.verification.elimination import Elimination, Matrix, needed_rows
from ibpbridge.verification.identities import Identities, build_system, identities
from ibpbridge.verification.points import random_point
from ibpbridge.verification.seeds import WIDTHS, Seeds, shell_of
from ibpbridge.workflow.attempts import Planning, masters_of
from ibpbridge.workflow.reduction import Reduction
from ibpbridge.workflow.steps import run_in_memory

PRIME = 2**48 - 59
RUN = 8  # probes that differ in d only, as on a line of the interpolation grid


@dataclass(frozen=True)
class Timing:
    seconds: float
    finished: bool = True
    note: str = ""


# Ratracer at rank 4 on one core of a shared AMD EPYC.
BASELINES = {
    ("probe", "double-pentagon"): Timing(0.050),
    ("reduce", "double-box"): Timing(0.43),
    ("reduce", "crossed-box"): Timing(0.83),
    ("reduce", "pentabox"): Timing(47 * 60, finished=False),
}


def load(path: Path) -> Job:
    if path.suffix == ".json" and "rules" in (case := json.loads(path.read_text())):
        return job_from_document(case["job"] | {"targets": [rule["integral"] for rule in case["rules"]]})
    return read_job(path)


def sufficient_system(family: Family, masters: int) -> tuple[Identities, list[Integral]]:
    """The narrowest that leaves the targets with no more masters than we have, and its seeds."""
    job = family.job
    operators = identities(job, random_point(job.symbols, {}, PRIME), PRIME)
    for width in WIDTHS:
        seeds = Seeds(family, family.sectors, width).reach(map(shell_of, job.targets)).array()
        system = build_system(operators, seeds, job.targets, family.sectors, PRIME)
        elimination = Elimination(len(system.integrals), PRIME)
        elimination.add(system.matrix, system.matrix.simplest_first())
        targets = Matrix.of(([(column, 1)] for column in system.listed if column >= 0), PRIME)
        if len(set(elimination.reduce(targets).columns)) <= masters:
            return system, list(map(tuple, seeds.tolist()))
    raise SystemExit(f"no seeds reduce {job.name} to {masters} masters")


def unknown(column: int) -> str:
    """Ratracer orders by the number and sum of the indices, then by each. Complements keep the sum fixed."""
    digits = [column >> shift & 63 for shift in (18, 12, 6, 0)]
    return f"integral{[*(1 + x for x in digits), *(64 - x for x in digits)]}".replace(" ", "")


def equation_lines(job: Job, masters: int) -> Iterator[str]:
    """In Kira's format, with a last equation for each target, so that only the targets are outputs."""
    family = Family(job)
    system, seeds = sufficient_system(family, masters)
    operators, size = family.generators, family.size  # in the order of `identities`
    names = [*(f"x{k}" for k in range(len(job.invariants))), "d"]
    dimension = Rational.of(job.ring, job.ring.gens()[-1])

    @cache
    def coefficient(number: int, lowered: int, indices: tuple[tuple[int, int], ...], diagonal: bool) -> str:
        trace, forms = operators[number].trace, operators[number].a
        parts = (-n * forms[k].get(k if diagonal else lowered, family.one * 0) for k, n in indices)
        return sum(parts, dimension * trace * diagonal).text(names)

    targets = [column for column in system.listed.tolist() if column >= 0]
    for place in needed_rows(system.matrix, len(system.integrals), targets, PRIME):
        position, number = divmod(place, len(operators))
        seed = seeds[position]
        for column in system.matrix[place]:
            shift = (system.integrals[column] - seed).tolist()
            raised = [shift.index(1)] if any(shift) else range(size)
            lowered = shift.index(-1) if -1 in shift else size
            text = coefficient(number, lowered, tuple((k, seed[k]) for k in raised), not any(shift))
            yield f"{unknown(column)}*({text})\n"
        yield "\n"
    for number, column in enumerate(targets):
        yield f"target@{number}*(-1)\n{unknown(column)}*(1)\n\n"


def timed(command: list[str], folder: Path, cap: int | None = None) -> tuple[Timing, str]:
    """CPU time of the command and its children, and what it printed."""

    def limit() -> None:
        if cap:
            resource.setrlimit(resource.RLIMIT_CPU, (cap, cap + 5))
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))

    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    process = subprocess.run(
        command, cwd=folder, preexec_fn=limit, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    if process.returncode not in (0, -signal.SIGXCPU):
        raise SystemExit(f"{command[0]} failed with status {process.returncode}:\n{process.stdout[-2000:]}")
    seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return Timing(seconds, process.returncode == 0), process.stdout


def peer(program: Path, job: Job, masters: int, folder: Path, mode: str, cap: int) -> Timing:
    with (folder / "equations").open("w") as stream:
        stream.writelines(equation_lines(job, masters))
    weights = mass_dimensions(job) or ()
    scale = next((["set", f"x{k}", "1"] for k, weight in enumerate(weights) if weight), [])
    tracing = "load-equations equations solve-equations choose-equation-outputs --family=target"
    start = [str(program.resolve()), *scale, *tracing.split(), "drop-equations", "optimize", "finalize"]
    if mode == "probe":
        timed([*start, "unfinalize", "optimize", "finalize", "save-trace", "trace"], folder)
        # `measure` reports wall time, so take out the share in which the process was not running.
        begun = time.perf_counter()
        timing, text = timed([start[0], "load-trace", "trace", *["measure"] * 5], folder)
        running = min(1.0, timing.seconds / (time.perf_counter() - begun))
        averages = [float(x) for x in re.findall(r"Average time: ([0-9.e+-]+)s", text)]
        return Timing(running * sum(averages) / len(averages), note="63-bit prime")
    scans = ["--factor-scan", "--shift-scan"]
    finish = ["reconstruct", "--to=result", "--threads=1", "--inmem"]
    best = replace(timed([*start, *finish, *scans], folder, cap)[0], note="with scans")
    if best.finished:  # small jobs are quicker without the scans that the manual recommends
        plain = timed([*start, *finish], folder, int(best.seconds) + 1)[0]
        if plain.finished and plain.seconds < best.seconds:
            return replace(plain, note="without scans")
    return best


def reduction(program: Path, job: Job, folder: Path, cap: int) -> Timing:
    """The analytic table, in the masters that know no symmetry."""
    return peer(program, job, len(masters_of(job, symmetries=False, laporta=True)), folder, "reduce", cap)


def our_probe(job: Job) -> tuple[Timing, int]:
    """Summed over the traces of all blocks. Also the number of masters."""
    records = run_in_memory(Planning(Request(job, symmetries=False), choose("auto")))
    layout = decode(Layout, records[Step("Layout")])
    traces = [
        decode(TracedBlock, records[Step("Trace", (block,))]).trace for block in range(len(layout.blocks))
    ]
    scattered = np.random.default_rng(0).integers(1, PRIME, (64 * RUN, len(job.symbols)))
    grid = scattered.copy()
    grid[:, :-1] = np.repeat(scattered[::RUN, :-1], RUN, axis=0)

    def per_probe(points: np.ndarray) -> float:
        start = time.process_time()
        for trace in traces:
            trace.evaluate(points, PRIME)
        return (time.process_time() - start) / len(points)

    per_probe(grid)  # loads the kernel and schedules the traces
    note = f"48-bit prime; {per_probe(scattered):.3g} s at unrelated points"
    return Timing(sum(per_probe(grid) for _ in range(3)) / 3, note=note), len(layout.masters)


def our_reduction(job: Job, folder: Path) -> tuple[Timing, int]:
    Reduction(Request(job), choose("auto")).warm_up()  # compiling is no part of a run
    (folder / "job.json").write_text(json.dumps(job_document(job)))
    program = str(Path(sys.executable).with_name("ibpbridge"))
    timing, _ = timed(
        [program, "reduce", "job.json", "--out", "run", "--no-symmetries", "--workers", "1"], folder
    )
    return timing, len(open_result(folder / "run").masters)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("mode", choices=["probe", "reduce"], help="one numeric probe, or the analytic result")
    parser.add_argument("jobs", nargs="+", type=Path)
    parser.add_argument("--ratracer", type=Path, help="the installed program")
    parser.add_argument("--cap", type=int, default=3600, help="CPU seconds after which Ratracer is stopped")
    arguments = parser.parse_args()
    if arguments.ratracer and not arguments.ratracer.is_file():
        parser.error(f"{arguments.ratracer} is not a file")
    print("| Job | Masters | ibpbridge | Ratracer | Ratracer / ibpbridge |\n|---|---|---|---|---|")
    for path in arguments.jobs:
        job = load(path)
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            ours, masters = our_probe(job) if arguments.mode == "probe" else our_reduction(job, folder)
            theirs = BASELINES.get((arguments.mode, path.stem))
            if arguments.ratracer:
                theirs = peer(arguments.ratracer, job, masters, folder, arguments.mode, arguments.cap)
            elif theirs:
                theirs = replace(theirs, note="baseline, not measured in this run")
        ratio = f"{'' if theirs.finished else 'over '}{theirs.seconds / ours.seconds:.3g}" if theirs else ""
        print(f"| {path.stem} | {masters} | {cell(ours)} | {cell(theirs)} | {ratio} |", flush=True)


def cell(timing: Timing | None) -> str:
    if timing is None:
        return "no baseline"
    text = f"{'' if timing.finished else 'stopped after '}{timing.seconds:.4g} s"
    return f"{text} ({timing.note})" if timing.note else text


if __name__ == "__main__":
    main()
