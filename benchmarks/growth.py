"""How CPU time and memory grow with loops, rank, dots and scales: a table, and the manual's plot.

    pip install -e ".[plot]" && python benchmarks/growth.py [--output FILE]

Each point is a whole reduction with its export, as in reductions.py.
"""

import argparse
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

from matplotlib.figure import Figure
from reductions import EXAMPLES, Case, job_file, reduce_and_export, warm_up

Run = tuple[int, Path, tuple[str, ...]]  # the abscissa, a job file, and options


def top_sector(rank: int, dots: int = 0) -> list[dict[str, int]]:
    return [{"s": rank, "dots": dots, "top_sector_only": True}]


def loops(folder: Path) -> Iterator[Run]:
    """The massless ladder vertex at rank 3."""
    for count in (1, 2, 3, 4):
        momenta = [f"l{k}" for k in range(1, count + 1)]
        rungs = [f"({a}-{b})^2" for a, b in zip(momenta, [*momenta[1:], "0"], strict=True)]
        lines = [f"({momentum}{leg})^2" for momentum in momenta for leg in ("+p1", "-p2")] + rungs
        job = {
            "name": "ladder",
            "loop_momenta": momenta,
            "external_momenta": ["p1", "p2"],
            "invariants": ["s"],
            "scalar_products": {"p1^2": 0, "p2^2": 0, "p1*p2": "s/2"},
            "propagators": [line.replace("-0", "") for line in lines],
            "targets": top_sector(3),
        }
        (path := folder / "ladder.yaml").write_text(json.dumps(job))
        yield count, path, ()


def rank(folder: Path) -> Iterator[Run]:
    """The double box."""
    for count in (2, 4, 8, 12, 16, 20):
        yield count, job_file(Case("double-box", targets=top_sector(count)), folder), ()


def dots(folder: Path) -> Iterator[Run]:
    """The double box at rank 2."""
    for count in range(6):
        yield count, job_file(Case("double-box", targets=top_sector(2, count)), folder), ()


def scales(folder: Path) -> Iterator[Run]:
    """The pentabox at rank 4, with the other invariants fixed."""
    path = job_file(Case("pentabox"), folder)
    names = json.loads(path.read_text())["invariants"]
    for count in range(1, len(names)):
        fixed = [f"{name}={value}" for name, value in zip(names[count:], (1, -3, 7, 13), strict=False)]
        yield count, path, ("--at", ",".join(fixed))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--output", type=Path, default=EXAMPLES.parent / "docs" / "figures" / "growth.svg")
    output = parser.parse_args().output
    warm_up()
    figure = Figure(figsize=(10, 4.5), layout="constrained")
    panels = figure.subplots(2, 4, sharex="col", sharey="row")
    titles = "Ladder vertex, rank 3", "Double box", "Double box, rank 2", "Pentabox, rank 4"
    labels = "Loops", "Rank", "Dots", "Free invariants"
    for series, title, label, (above, below) in zip(
        (loops, rank, dots, scales), titles, labels, panels.T, strict=True
    ):
        points = []
        with tempfile.TemporaryDirectory() as scratch:
            for x, job, options in series(Path(scratch)):
                usage, _ = reduce_and_export(job, Path(scratch, str(x)), options)
                print(f"{label} {x}: {usage}", flush=True)
                points.append((x, usage.processor_seconds, usage.memory / 2**20))
        xs, seconds, memory = zip(*points, strict=True)
        above.semilogy(xs, seconds, "o-")
        below.plot(xs, memory, "o-")
        above.set_title(title)
        below.set(xlabel=label, xticks=xs)
    panels[0, 0].set_ylabel("CPU seconds")
    panels[1, 0].set(ylabel="MiB", ylim=(0, None))
    figure.savefig(output, metadata={"Date": None, "Creator": None})


if __name__ == "__main__":
    main()
