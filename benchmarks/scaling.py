"""Predict how a finished run would scale on a cluster; with --all, measure two workers and Luigi's own too.

    python benchmarks/scaling.py RUN_FOLDER [--cores 15,60,120,480] [--latency 1] [--per-host 30]
    python benchmarks/scaling.py RUN_FOLDER --all [--case rank-5]     makes the run, unless it is there

1. The run's graph is replayed through a real luigid and 120 real workers on loopback. Each task only sleeps
   for its logged time, or for a fixed fraction of it if the replay would be long. That measures what a task
   costs the scheduler and a host's loop, with idle polling.
2. The graph is simulated with the logged times, those costs, the workers' own priorities, and a stated
   latency for each file that a task or a host's loop opens, writes or frees.

The replay's own length stands beside the simulation's, as a check. Neither sees a file server that is
overloaded, nor cores that share memory bandwidth.
"""

import argparse
import copy
import heapq
import math
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import reductions
from local_scheduler import PROGRAMS, LocalScheduler

from ibpbridge.errors import InputError, ReductionError
from ibpbridge.pipelines.scheduling import running
from ibpbridge.pipelines.scheduling.graph import Graph
from ibpbridge.pipelines.scheduling.worker import listing_interval
from ibpbridge.pipelines.storage.files import atomic_file
from ibpbridge.pipelines.storage.folder import RunFolder
from ibpbridge.pipelines.storage.record_file import Opened
from ibpbridge.pipelines.storage.work import CHECK, complete_folder, work_of
from ibpbridge.records import Load, Record, Step
from ibpbridge.workflow.forecast import FORECAST
from ibpbridge.workflow.steps import Estimate

MEASURED_CORES = 120
LONGEST_REPLAY = 40.0  # seconds
READY, STORED = -2, -1
WRITING = 4  # file operations for one record: look, create, link, unlink


class Replay:
    """The logged graph as a work whose steps only sleep."""

    def __init__(self, path: Path, processor_time: bool, root: Step | None = None) -> None:
        self.store = complete_folder(path).store
        self.logs = self.store.logs()
        self.root = root or CHECK
        self.seconds = {
            s: log.processor_seconds if processor_time else log.seconds for s, log in self.logs.items()
        }

    def shortened(self, factor: float) -> "Replay":
        shorter = copy.copy(self)
        shorter.seconds = {step: factor * seconds for step, seconds in self.seconds.items()}
        return shorter

    def warm_up(self) -> None:
        pass

    def needs(self, step: Step, load: Load) -> Iterator[Sequence[Step]]:
        return iter(self.logs[step].waves)

    def estimate(self, step: Step, load: Load) -> Estimate:
        return self.logs[step].estimate

    def frees(self, step: Step, load: Load) -> Sequence[Step]:
        return ()

    def run(self, step: Step, load: Load) -> Record:
        time.sleep(self.seconds[step])
        is_read = step.kind in (FORECAST.kind, "Tally")  # by the lead, for its progress
        return self.store.load(step) if is_read else Record()


@dataclass(frozen=True)
class Costs:
    scheduler: float = 0.0  # seconds a task; there is one scheduler
    loop: float = 0.0  # seconds a task; each host has one loop
    naming: float = 0.0  # seconds for each host to find a task's needs and estimate
    notice: float = 0.0  # seconds until a host sees another's record
    start: float = 0.0  # seconds until a worker is ready
    byte: float = 0.0  # seconds to store one
    latency: float = 0.0  # seconds a file operation


def simulate(replay: Replay, cores: int, per_host: int, costs: Costs) -> tuple[float, list[Step]]:
    """The run's length, and the chain of steps each of which made the next one ready."""
    graph = Graph(replay, lambda step: Record())
    hosts = math.ceil(cores / per_host)
    idle = [core % hosts for core in range(cores)]
    scheduler_free, named, loop_free = 0.0, 0.0, [0.0] * hosts
    cause: dict[Step, Step | None] = {}
    queue: list[tuple[float, Step]] = []
    events: list[tuple[float, Step, int]] = []  # a step is READY, is STORED, or leaves a host's core

    def discover(now: float, finished: Step | None) -> None:
        nonlocal named
        if ready := graph.finish({finished} if finished else set()):
            named = max(named, now + costs.notice * (hosts > 1)) + costs.naming * len(ready)
        for step in ready:
            cause[step] = finished
            heapq.heappush(events, (named, step, READY))

    discover(costs.start, None)
    while not graph.complete:
        now, step, host = heapq.heappop(events)
        if host == READY:
            heapq.heappush(queue, (-graph.nodes[step].priority, step))
        elif host == STORED:
            discover(now, step)
        else:
            idle.insert(0, host)
        while idle and queue and not (events and events[0][0] == now):
            host, step = idle.pop(), heapq.heappop(queue)[1]
            scheduler_free = max(now, loop_free[host], scheduler_free) + costs.scheduler
            loop_free[host] = scheduler_free + costs.loop
            log = replay.logs[step]
            length = replay.seconds[step] + costs.byte * log.size + costs.latency * (log.opens + WRITING)
            freeing = costs.latency * WRITING * len(log.frees)  # other hosts do not wait for it
            heapq.heappush(events, (loop_free[host] + length + freeing * (hosts == 1), step, STORED))
            heapq.heappush(events, (loop_free[host] + length + freeing, step, host))
    chain = [replay.root]
    while earlier := cause[chain[-1]]:
        chain.append(earlier)
    return now, chain[::-1]


def measure(replay: Replay, per_host: int) -> tuple[Costs, float]:
    """The costs of scheduling, and the length of the replay."""
    forking, count = multiprocessing.get_context("fork"), math.ceil(MEASURED_CORES / per_host)
    ready, loops = forking.Barrier(count + 1), forking.SimpleQueue()

    def serve(lead: bool) -> None:
        settings = running.Settings("flint", per_host, 1 << 60, luigid.url, say=lambda line: None)
        connection = running.connect(settings)
        ready.wait()
        begun = time.process_time()
        running.drive(folder, replay, connection, settings, lead)
        loops.put(time.process_time() - begun)

    with tempfile.TemporaryDirectory() as name:
        luigid, folder = LocalScheduler(Path(name)), RunFolder.create(Path(name, "run"), "replay", {})
        hosts = [forking.Process(target=serve, args=(index == 0,)) for index in range(count)]
        try:
            running.connect(running.Settings(scheduler=luigid.url, say=lambda line: None))
            for host in hosts:
                host.start()
            ready.wait(60)
            before, begun = luigid.processor_seconds(), time.time()
            for host in hosts:
                host.join()
                if host.exitcode:
                    raise SystemExit("a host of the replay failed")
            scheduler, tasks = luigid.processor_seconds() - before, len(replay.logs)
        finally:
            for host in filter(forking.Process.is_alive, hosts):
                host.kill()
            luigid.kill()
        length = max(log.started + log.seconds for log in folder.store.logs().values()) - begun
    return Costs(scheduler / tasks, sum(loops.get() for _ in hosts) / tasks), length


def naming_cost(replay: Replay, path: Path, latency: float) -> float:
    """The replay reads the graph from the logs; a real host derives it from the records."""
    graph = Graph(work_of(RunFolder(path), "flint"), replay.store.load)
    begun, opens = time.process_time(), Opened.count
    try:
        for step in sorted(replay.logs, key=lambda s: replay.logs[s].started + replay.logs[s].seconds):
            graph.finish({step})
    except (TypeError, LookupError, ValueError) as error:
        print(f"Another version made this run ({error!r}), so deriving its graph counts as free")
        return 0.0
    return (time.process_time() - begun + latency * (Opened.count - opens)) / len(replay.logs)


def writing_cost(scratch: Path, size: int = 1 << 25) -> float:
    content, begun = os.urandom(size), time.perf_counter()
    with atomic_file(scratch / "sample") as stream:
        stream.write(content)
    return (time.perf_counter() - begun) / size


def starting_cost(path: Path) -> float:
    script = (
        "import sys, pathlib, ibpbridge.pipelines.scheduling.running as r;"
        "r.work_of(r.RunFolder(pathlib.Path(sys.argv[1])), 'flint').warm_up()"
    )
    for _ in range(2):  # the first may have to compile
        before = sum(os.times()[2:4])
        subprocess.run([sys.executable, "-c", script, str(path)], check=True)
    return sum(os.times()[2:4]) - before


def timed(what: str, program: str, *arguments: str | Path) -> float:
    """Nothing watches the command's memory, since that would take time only from a run on all cores."""
    before, begun = sum(os.times()[2:4]), time.monotonic()
    done = subprocess.run([PROGRAMS / program, *arguments], capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)
    seconds = time.monotonic() - begun
    print(f"{what}: {seconds:.1f} s, {sum(os.times()[2:4]) - before:.1f} CPU s", flush=True)
    return seconds


def compare_workers(scratch: Path) -> None:
    """Luigi's worker beside ours on a small job, and two workers beside one on a larger."""
    reductions.warm_up()
    job = reductions.EXAMPLES / "double-box.yaml", "--workers", "2", "--out"
    task = "--module ibpbridge.pipelines ibpbridge.Reduce --local-scheduler --retcode-task-failed 1 --job"
    timed("The double box on our workers", "ibpbridge", "reduce", *job, scratch / "ours")
    timed("The double box on Luigi's", "luigi", *task.split(), *job, scratch / "luigi")
    command = "ibpbridge", "reduce", reductions.EXAMPLES / "double-pentagon.yaml", "--workers"
    one, two = (timed(f"The double pentagon on {n}", *command, n, "--out", scratch / n) for n in "12")
    print(f"Two workers are {one / two:.2f} times as fast as one\n", flush=True)


def predict(options: argparse.Namespace, scratch: Path) -> None:
    replay, per_host, latency = (
        Replay(options.folder, options.processor_time),
        options.per_host,
        options.latency,
    )
    tasks, total = len(replay.logs), sum(replay.seconds.values())
    opens = sum(log.opens for log in replay.logs.values())
    print(f"{tasks} tasks, {total:.0f} s on one core with no overhead, {opens / tasks:.1f} file opens a task")

    def noticing(costs: Costs, cores: int) -> Costs:
        return replace(costs, notice=listing_interval(math.ceil(cores / per_host)) / 2)

    factor = min(1, LONGEST_REPLAY / simulate(replay, MEASURED_CORES, per_host, Costs())[0])
    measured, length = measure(sleeping := replay.shortened(factor), per_host)
    simulated = simulate(sleeping, MEASURED_CORES, per_host, noticing(measured, MEASURED_CORES))[0]
    busy = tasks * measured.scheduler / length
    print(
        f"On {MEASURED_CORES} workers that slept {factor:.0%} of each task, the replay took {length:.1f} s"
        f" (simulated: {simulated:.1f} s), and luigid was busy for {busy:.0%} of that"
    )
    costs = replace(measured, start=starting_cost(options.folder), byte=writing_cost(scratch))
    costs = replace(costs, naming=naming_cost(replay, options.folder, latency / 1e3), latency=latency / 1e3)
    print(
        f"A task costs luigid {1e3 * costs.scheduler:.1f} ms, its host's loop {1e3 * costs.loop:.1f} ms, "
        f"and each host's graph {1e3 * costs.naming:.1f} ms; a host starts in {costs.start:.1f} s "
        f"and writes {1e-6 / costs.byte:.0f} MB/s"
    )
    print(f"\nPredicted, with {latency:g} ms a file operation:")
    print(f"{'Cores':>6}{'Seconds':>10}{'Efficiency':>12}{'Without overheads':>19}")
    for cores in map(int, options.cores.split(",")):
        real, free = (
            simulate(replay, cores, per_host, each)[0] for each in (noticing(costs, cores), Costs())
        )
        print(f"{cores:>6}{real:>10.1f}{total / cores / real:>12.2f}{total / cores / free:>19.2f}")

    shortest, chain = simulate(replay, tasks, 1, Costs())
    seconds = Counter[str]()
    for step in chain:
        seconds[step.kind] += replay.seconds[step]  # type: ignore[assignment]
    parts = ", ".join(f"{kind} {value:.1f} s" for kind, value in seconds.most_common() if value >= 0.05)
    print(f"\nThe critical path is {shortest:.1f} s in {len(chain)} tasks: {parts}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--all", action="store_true", help="needs two idle cores")
    parser.add_argument(
        "--case", default="rank-5", choices=reductions.CASES, metavar="CASE", help="of reductions.py"
    )
    parser.add_argument("--cores", default="2,15,60,120,240,480")
    parser.add_argument("--per-host", type=int, default=30, help="cores of one worker")
    parser.add_argument("--latency", type=float, default=1.0, help="milliseconds a file operation")
    parser.add_argument("--processor-time", action="store_true", help="for a run that shared its machine")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        if options.all:
            compare_workers(Path(name))
        if options.all and not (options.folder / "steps" / CHECK.kind).exists():
            case = reductions.CASES[options.case]
            job = reductions.job_file(case, Path(name))
            timed(options.case, "ibpbridge", "reduce", job, "--out", options.folder, *case.options)
        predict(options, Path(name))


if __name__ == "__main__":
    try:
        main()
    except (InputError, ReductionError) as error:
        sys.exit(f"Error: {error}")
