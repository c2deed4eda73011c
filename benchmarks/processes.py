"""Several families in one run, long amplitudes, and `ibpbridge-kira`.

    python benchmarks/processes.py [crossings] [amplitude] [kira] [points] [stages] [--rank N] [--megabytes N]

Each case runs the installed commands with one worker and numba's cache warm, and gives their CPU time.
"""

import argparse
import json
import random
import re
import resource
import subprocess
import sys
import tempfile
import time
from itertools import permutations
from pathlib import Path
from typing import Any

import yaml

from ibpbridge import load_job

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "two-loop-amplitude.yaml"
KINEMATICS = """\
kinematics:
  incoming_momenta: [p1, p2, p3]
  kinematic_invariants: [[s, 2], [t, 2]]
  scalarproduct_rules: [[[p1, p1], 0], [[p2, p2], 0], [[p3, p3], 0], [[p1, p2], s/2], [[p2, p3], t/2],
                        [[p1, p3], -(s+t)/2]]
"""


def timed(folder: Path, command: str, *arguments: str) -> tuple[float, str]:
    """CPU seconds, and the last line of the messages."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    program = Path(sys.executable).with_name(command)
    done = subprocess.run([program, *arguments], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, done.stderr


def reduction(folder: Path, name: str, job: dict[str, Any]) -> float:
    (folder / f"{name}.json").write_text(json.dumps(job))
    return timed(folder, "ibpbridge", "reduce", f"{name}.json", "--out", name, "--workers", "1")[0]


def crossings(folder: Path, options: argparse.Namespace) -> None:
    """The planar and the crossed double box, with the six orders of their legs."""
    job = yaml.safe_load(EXAMPLE.read_text())
    planar, _, crossed = job.pop("families")
    del job["amplitudes"]
    targets = {"targets": {"s": options.rank, "dots": 0, "top_sector_only": True}}
    families = []
    for order in permutations("123"):
        legs = {f"p{k}": f"p{leg}" for k, leg in enumerate(order, 1)}
        for family in (planar, crossed):
            lines = [re.sub(r"p\d", lambda leg, legs=legs: legs[leg[0]], x) for x in family["propagators"]]
            families.append(
                family | targets | {"name": family["name"] + "".join(order), "propagators": lines}
            )
    alone = sum(reduction(folder, family["name"], job | family) for family in families[:2])
    two, twelve = (reduction(folder, f"first{n}", job | {"families": families[:n]}) for n in (2, 12))
    print(f"crossings, rank {options.rank}: the two distinct families take {alone:.1f} s in two runs and")
    print(f"  {two:.1f} s in one; all twelve take {twelve:.1f} s, which is {twelve / two:.1f} times as much")


def amplitude(folder: Path, options: argparse.Namespace) -> None:
    """Terms as FORM prints them, with no brackets."""
    source, size = random.Random(0), 0
    with open(folder / "two-loop-amplitude.out", "w") as stream:
        while size < options.megabytes * 10**6:
            family, rank = source.choice(["planar", "planarSwapped", "crossed"]), source.randint(0, 2)
            indices = [*(source.choice([1, 1, 1, 0]) for _ in range(7)), -rank, -source.randint(0, 1)]
            power = source.randint(0, 8)
            size += stream.write(
                f"       + {source.randint(1, 10**9)}/{2 ** source.randint(0, 6)}"
                f"*{family}({','.join(map(str, indices))})"
                f"*s^{power}*t^{8 - power - rank + indices[-1] + sum(indices[:7])}*ep^{source.randint(0, 4)}"
                f"*den(d - {source.choice([3, 4, 5])})\n"
            )
    (folder / "job.yaml").write_text(EXAMPLE.read_text())
    begun = time.process_time()
    terms = len(load_job(folder / "job.yaml").amplitudes[0].terms)
    reading = time.process_time() - begun
    whole, _ = timed(folder, "ibpbridge", "reduce", "job.yaml", "--out", "run", "--workers", "1")
    print(
        f"amplitude, {size / 1e6:.0f} MB with {terms} integrals: reading {reading:.1f} s, all {whole:.1f} s"
    )


def kira_folder(folder: Path, family: dict[str, Any], targets: list[list[int]]) -> str:
    """Returns the job that reduces the targets, without its last brace."""
    (folder / "config").mkdir()
    (folder / "config" / "kinematics.yaml").write_text(KINEMATICS)
    family |= {"name": "F", "propagators": [[line, 0] for line in family["propagators"]]}
    (folder / "config" / "integralfamilies.yaml").write_text(json.dumps({"integralfamilies": [family]}))
    (folder / "target").write_text("".join(f"F{target}\n" for target in targets))
    return "reduce_sectors: {reduce: [{r: 9, s: 4}], select_integrals: {select_mandatory_list: [[F, target]]}"


def kira(folder: Path, options: argparse.Namespace) -> None:
    """The two passes of AMFlow, on a one-loop box."""
    box = {"loop_momenta": ["l"], "propagators": ["l", "l+p1", "l+p1+p2", "l+p1+p2+p3"]}
    job = kira_folder(folder, box, [[2, 1, 1, 1], [1, 2, 1, -1], [1, 1, 2, 1], [2, 0, 1, 0]])
    (folder / "first.yaml").write_text(
        "jobs: [{reduce_sectors: {reduce: [{r: 5, s: 3}], run_initiate: masters}}]"
    )
    (folder / "second.yaml").write_text(f"jobs: [{{{job}}}}}, {{kira2math: {{target: [[F, target]]}}}}]")
    first, second = (timed(folder, "ibpbridge-kira", f"{name}.yaml")[0] for name in ("first", "second"))
    print(f"kira, one-loop box: {first:.2f} s for the masters, then {second:.2f} s for the rules")


def double_box(folder: Path, rank: int) -> str:
    """As `kira_folder`, with all numerators up to the rank."""
    lines = yaml.safe_load(EXAMPLE.read_text())["families"][0]["propagators"]
    box = {"loop_momenta": ["l1", "l2"], "top_level_sectors": [127], "propagators": lines}
    return kira_folder(
        folder, box, [[*[1] * 7, -a, -b] for a in range(rank + 1) for b in range(rank + 1 - a)]
    )


def points(folder: Path, options: argparse.Namespace) -> None:
    """The rate includes writing the files."""
    job = double_box(folder, options.rank)
    (folder / "jobs.yaml").write_text(f"jobs: [{{{job}, numerical_points: points}}}}]")
    source = random.Random(0)
    for prime in (2**47 - 115, 2**63 - 25):
        rows = (" ".join(str(source.randrange(prime)) for _ in range(3)) for _ in range(20_000))
        (folder / "points").write_text(f"prime {prime}\ns t d\n" + "\n".join(rows))
        rate = re.findall(r"(\d+) a second", timed(folder, "ibpbridge-kira", "jobs.yaml")[1])[0]
        print(f"points, rank {options.rank}, a prime of {prime.bit_length()} bits: {rate} a second")


def stages(folder: Path, options: argparse.Namespace) -> None:
    """alibrary's two modes on the double box at rank 2."""
    double_box(folder, 2)
    selection = "select_integrals: {select_mandatory_list: [[F, target]]}"
    system = f"reduce_user_defined_system: {{input_system: input_kira/F, {selection}}}"
    (folder / "second.yaml").write_text(f"jobs: [{{{system}}}, {{kira2math: {{target: [[F, target]]}}}}]")
    for mode in (f"{selection}, run_initiate: input", "weight_notation: false, generate_input: {level: 0}"):
        (folder / "first.yaml").write_text(
            f"jobs: [{{reduce_sectors: {{reduce: [{{r: 8, s: 2}}], {mode}}}}}]"
        )
        first, second = (timed(folder, "ibpbridge-kira", f"{name}.yaml")[0] for name in ("first", "second"))
        print(f"stages, {mode.rpartition(', ')[2]}: {first:.1f} s to write, {second:.1f} s to solve")


def main() -> None:
    cases = {case.__name__: case for case in (crossings, amplitude, kira, points, stages)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE")
    parser.add_argument("--rank", type=int, default=4)
    parser.add_argument("--megabytes", type=float, default=30)
    options = parser.parse_args()
    if unknown := set(options.cases) - cases.keys():
        parser.error(f"unknown case {min(unknown)}; choose from {', '.join(cases)}")
    for name in options.cases or cases:
        with tempfile.TemporaryDirectory() as folder:
            cases[name](Path(folder), options)


if __name__ == "__main__":
    main()
