"""Predict how a finished run would scale on a cluster.

    python benchmarks/scaling.py RUN_FOLDER [--cores 15,60,120,480] [--live]

1. The run's graph is replayed through a real luigid and real workers on loopback. Each task sleeps for its
   logged time, sped up to keep this short. That measures what a task costs the scheduler and a worker's loop.
2. The graph is simulated with the logged times, those costs and the workers' own priorities.

Idle polling is counted as a cost of the tasks, so a small graph gets too large a figure for each.
With --live, step 1 runs at the true speed, and so checks the simulation. Neither sees a slow shared file
system, nor cores that share memory bandwidth.
"""

import argparse
import heapq
import math
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import psutil
from local_scheduler import LocalScheduler

from ibpbridge.pipelines.scheduling import running
from ibpbridge.pipelines.scheduling.graph import Graph
from ibpbridge.pipelines.scheduling.worker import TICK
from ibpbridge.pipelines.storage.files import atomic_file
from ibpbridge.pipelines.storage.folder import RunFolder
from ibpbridge.pipelines.storage.work import CHECK, Checked, Findings, finished_folder
from ibpbridge.records import Load, Record, Step
from ibpbridge.workflow.steps import Estimate

MEASURED_CORES = 120
MEASURING_SECONDS = 30.0


class Replay:
    """The logged graph as a work whose steps only sleep."""

    def __init__(
        self, path: Path, processor_time: bool, root: Step | None = None, speed: float = 1.0
    ) -> None:
        self.logs = finished_folder(path).store.logs()
        self.root, self.speed = root or self.logs[CHECK].waves[0][0], speed
        self.seconds = {
            s: log.processor_seconds if processor_time else log.seconds for s, log in self.logs.items()
        }

    def warm_up(self) -> None:
        pass

    def needs(self, step: Step, load: Load) -> Iterator[Sequence[Step]]:
        return iter(self.logs[step].waves)

    def estimate(self, step: Step, load: Load) -> Estimate:
        return self.logs[step].estimate

    def frees(self, step: Step, load: Load) -> Sequence[Step]:
        return self.logs[step].frees

    def run(self, step: Step, load: Load) -> Record:
        time.sleep(self.seconds[step] / self.speed)
        return Record()


@dataclass(frozen=True)
class Costs:
    scheduler: float = 0.0  # seconds a task; there is one scheduler
    loop: float = 0.0  # seconds a task; each host has one loop
    notice: float = 0.0  # seconds until a host sees that a step is ready
    start: float = 0.0  # seconds until a worker is ready
    byte: float = 0.0  # seconds to store one


def simulate(replay: Replay, cores: int, per_host: int, costs: Costs) -> tuple[float, list[Step]]:
    """The run's length, and the chain of steps each of which made the next one ready."""
    graph = Graph(replay, lambda step: Record())
    hosts = math.ceil(cores / per_host)
    idle = [core % hosts for core in range(cores)]
    scheduler_free, loop_free = 0.0, [0.0] * hosts
    cause: dict[Step, Step | None] = {}
    queue: list[tuple[float, Step]] = []
    events: list[tuple[float, Step, int]] = []  # a step ends on a host, or becomes visible (host -1)

    def discover(now: float, finished: Step | None) -> None:
        for step in graph.finish({finished} if finished else set()):
            cause[step] = finished
            heapq.heappush(events, (now + costs.notice, step, -1))

    discover(costs.start, None)
    while not graph.complete:
        now, step, host = heapq.heappop(events)
        if host < 0:
            heapq.heappush(queue, (-graph.priority(step), step))
        else:
            idle.insert(0, host)
            discover(now, step)
        while idle and queue and not (events and events[0][0] == now):
            host, step = idle.pop(), heapq.heappop(queue)[1]
            scheduler_free = max(now, loop_free[host], scheduler_free) + costs.scheduler
            loop_free[host] = scheduler_free + costs.loop
            length = replay.seconds[step] + costs.byte * replay.logs[step].size
            heapq.heappush(events, (loop_free[host] + length, step, host))
    chain = [replay.root]
    while earlier := cause[chain[-1]]:
        chain.append(earlier)
    return now, chain[::-1]


def measure(options: argparse.Namespace, tasks: int, speed: float) -> tuple[Costs, float]:
    """The costs, and the length of the replay without its last step."""
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        luigid, hosts = LocalScheduler(scratch), []
        try:
            command = [sys.executable, *sys.argv, "--serve", str(scratch / "run"), luigid.url, str(speed)]
            for index in range(math.ceil(MEASURED_CORES / options.per_host)):
                hosts.append(subprocess.Popen([*command, str(index)], stdout=subprocess.PIPE, text=True))
            for host in hosts:
                if not host.stdout or host.stdout.readline() != "connected\n":
                    raise SystemExit("a worker of the replay did not start")
            before = sum(psutil.Process(luigid.process.pid).cpu_times()[:2])
            folder = RunFolder.create(scratch / "run", "replay", {})
            loops = sum(float(host.communicate()[0]) for host in hosts)
            scheduler = sum(psutil.Process(luigid.process.pid).cpu_times()[:2]) - before
        finally:
            for process in (*hosts, luigid.process):
                process.kill()
                process.wait()
        logs = folder.store.logs()
        length = logs[CHECK].started - min(log.started for log in logs.values())
        byte = writing_cost(scratch)
    return Costs(scheduler / tasks, loops / tasks, TICK / 2, starting_cost(options.folder), byte), length


def serve(options: argparse.Namespace) -> None:
    """One host of the replay. It prints the processor time of its loop."""
    path, url, speed, index = options.serve
    replay = Replay(options.folder, options.processor_time, speed=float(speed))
    settings = running.Settings(
        workers=options.per_host, memory=1 << 60, scheduler=url, say=lambda line: None
    )
    link = running.connect(settings)
    print("connected", flush=True)
    folder = running.wait_for_run(Path(path), settings.say)
    begun = time.process_time()
    running.drive(folder, Checked(replay, "flint", folder.store, Findings), link, settings, lead=index == "0")
    print(time.process_time() - begun)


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
    before = sum(os.times()[2:4])
    subprocess.run([sys.executable, "-c", script, str(path)], check=True)
    return sum(os.times()[2:4]) - before


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--cores", default="2,15,60,120,240,480")
    parser.add_argument("--per-host", type=int, default=30, help="cores of one worker")
    parser.add_argument(
        "--live", action="store_true", help=f"replay {MEASURED_CORES} cores at the true speed"
    )
    parser.add_argument("--processor-time", action="store_true", help="for a run that shared its machine")
    parser.add_argument("--serve", nargs=4, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.serve:
        serve(options)
        return

    replay = Replay(options.folder, options.processor_time, CHECK)
    tasks, total = len(replay.logs), sum(replay.seconds.values())
    ideal = simulate(replay, MEASURED_CORES, options.per_host, Costs())[0]
    costs, length = measure(options, tasks, 1.0 if options.live else max(1.0, ideal / MEASURING_SECONDS))
    print(f"{tasks} tasks, {total:.0f} s on one core without any overhead")
    print(
        f"A task costs the scheduler {1e3 * costs.scheduler:.1f} ms "
        f"and its worker's loop {1e3 * costs.loop:.1f} ms; "
        f"a worker starts in {costs.start:.1f} s and writes {1e-6 / costs.byte:.0f} MB/s"
    )
    print(f"\n{'Cores':>6}{'Seconds':>10}{'Efficiency':>12}{'Without overheads':>19}")
    for cores in map(int, options.cores.split(",")):
        real, free = (simulate(replay, cores, options.per_host, each)[0] for each in (costs, Costs()))
        print(f"{cores:>6}{real:>10.1f}{total / cores / real:>12.2f}{total / cores / free:>19.2f}")
    if options.live:
        length += costs.start + replay.seconds[CHECK]
        print(f"{MEASURED_CORES:>6}{length:>10.1f}{total / MEASURED_CORES / length:>12.2f}  replayed live")

    shortest, chain = simulate(replay, tasks, 1, Costs())
    seconds = Counter[str]()
    for step in chain:
        seconds[step.kind] += replay.seconds[step]  # type: ignore[assignment]
    parts = ", ".join(f"{kind} {value:.1f} s" for kind, value in seconds.most_common())
    print(f"\nThe critical path is {shortest:.1f} s in {len(chain)} tasks: {parts}")
    print(f"The scheduler alone needs {tasks * costs.scheduler:.1f} s")


if __name__ == "__main__":
    main()
