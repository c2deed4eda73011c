"""The vector kernel beside the plain evaluator, on the traces of a job.

    python benchmarks/kernel.py JOB

Times are CPU time for one multiplication at one point, the median of five. The last line is the kernel at its
best: long sums, with every operand in the first-level cache.
"""

import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from ibpbridge import load_job
from ibpbridge.family.request import Request
from ibpbridge.records import Step, decode
from ibpbridge.results.layout import Layout
from ibpbridge.trace.block_trace import TracedBlock
from ibpbridge.trace.kernel import LONGEST_SUM
from ibpbridge.trace.plain import evaluate_plainly
from ibpbridge.trace.program import Trace
from ibpbridge.trace.recorder import Recorder
from ibpbridge.workflow.attempts import LAYOUT, Planning
from ibpbridge.workflow.steps import run_in_memory

PRIME = 2**48 - 59
RUNS, RUN = 64, 8  # lines of the grid, and values of d on each


def seconds(action: Callable[[], object]) -> float:
    times = []
    for _ in range(5):
        start = time.process_time()
        action()
        times.append(time.process_time() - start)
    return float(np.median(times))


def report(name: str, trace: Trace) -> None:
    generator = np.random.default_rng(0)
    points = generator.integers(1, PRIME, (RUNS, trace.variables)).repeat(RUN, axis=0)
    points[:, -1] = generator.integers(1, PRIME, len(points))
    plain = partial(evaluate_plainly, trace, points[0].tolist(), PRIME)
    if trace.evaluate(points, PRIME)[0].tolist() != plain():
        sys.exit(f"{name}: the two evaluators disagree")
    early, late = trace.cost
    probe = seconds(partial(trace.evaluate, points, PRIME)) / len(points)
    print(
        f"{name:24}{early:8}{late:8}{trace.code.slot_count:7}{probe * 1e6:9.1f}"
        f"{probe / (early / RUN + late) * 1e9:10.2f}{seconds(plain) / (early + late) * 1e9:10.0f}"
    )


def long_sums() -> Trace:
    recorder = Recorder(1)
    nodes = [recorder.variables[0]]
    for count in range(4000):
        recent, k = np.array(nodes[-60:]), np.arange(LONGEST_SUM)
        x, y = recent[k % len(recent)], recent[-1 - (k + count) % len(recent)]
        nodes += recorder.sums(1, 0 * k, x, y).tolist()
    return recorder.finish(nodes[-1:])


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    records = run_in_memory(Planning(Request(load_job(sys.argv[1])), "flint"))
    layout = decode(Layout, records[LAYOUT])
    print(
        f"{'trace':24}{'a run':>8}{'a point':>8}{'slots':>7}{'us/probe':>9}{'kernel ns':>10}{'plain ns':>10}"
    )
    for block, name in enumerate(layout.block_names):
        if len(layout.blocks[block]):
            report(name, decode(TracedBlock, records[Step("Trace", (block,))]).trace)
    report("long sums in cache", long_sums())


if __name__ == "__main__":
    main()
