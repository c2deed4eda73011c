"""Times `ibpbridge dlog` on job files, and prints a Markdown table.

python benchmarks/dlog.py examples/double-box.yaml examples/crossed-box.yaml [--keep FOLDER]
"""

import argparse
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from ibpbridge.family.sectors import dots_of, rank_of
from ibpbridge.formats.job.basis_file import read_basis
from ibpbridge.formats.job.job_file import read_job


def processor_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure(job: Path, folder: Path, engine: str) -> str:
    output, before = folder / f"{job.stem}.basis.yaml", processor_seconds()
    output.unlink(missing_ok=True)
    command = [
        Path(sys.executable).with_name("ibpbridge"),
        "dlog",
        job,
        "--output",
        output,
        "--engine",
        engine,
    ]
    status = subprocess.run(command, check=False).returncode
    seconds = processor_seconds() - before
    if not output.exists():
        raise SystemExit(f"{job}: no basis was written")
    elements = read_basis(output, read_job(job))
    integrals = [integral for element in elements for integral, _ in element.terms]
    cells = (
        job.stem,
        len(elements),
        "no" if status else "yes",
        max(map(rank_of, integrals)),
        max(map(dots_of, integrals)),
        f"{seconds:.0f}",
    )
    return "| " + " | ".join(map(str, cells)) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="+", type=Path)
    parser.add_argument("--engine", default="auto")
    parser.add_argument("--keep", type=Path, help="an existing folder for the basis files")
    options = parser.parse_args()
    print("| Family | Elements | Canonical | Highest rank | Most dots | Processor seconds |")
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        for job in options.jobs:
            print(measure(job, options.keep or Path(scratch), options.engine), flush=True)


if __name__ == "__main__":
    main()
