"""The state of a run, from its folder alone. Nothing is written."""

import contextlib
import time
from collections.abc import Iterator
from typing import Any

from ibpbridge.pipelines.scheduling import host
from ibpbridge.pipelines.scheduling.graph import Graph
from ibpbridge.pipelines.scheduling.progress import Standing, Totals, amount, counted, duration
from ibpbridge.pipelines.storage.folder import RunFolder, package_version
from ibpbridge.pipelines.storage.step_log import named_step
from ibpbridge.pipelines.storage.store import LostRecords
from ibpbridge.pipelines.storage.work import CHECK, verdict_of
from ibpbridge.results.index import MERGE
from ibpbridge.workflow.attempts import LAYOUT
from ibpbridge.workflow.process.master_steps import SplitStep
from ibpbridge.workflow.steps import Work, stage_of, stage_order
from ibpbridge.workflow.system_steps import IntersectStep

_FRESH = 60.0  # seconds; a worker reports every few, and the hosts' clocks may differ a little


def live_workers(folder: RunFolder) -> dict[str, dict[str, Any]]:
    """The reports of the workers that are still running, by name."""
    return {
        name: report
        for name, report in folder.reports("workers").items()
        if time.time() - report["time"] < _FRESH and not host.has_ended(report["space"], report["pid"])
    }


def status_lines(folder: RunFolder, work: Work, details: bool = False) -> Iterator[str]:
    """What `ibpbridge status` prints."""
    store, graph, tally = folder.store, Graph(work, folder.store.load), Totals(folder.store.load)
    with contextlib.suppress(Exception):  # a worker has met the same error, and has reported it
        graph.update(store.done())
    for step, log in store.logs().items():
        tally.add(step, log)
    standing, workers = tally.standing(graph, {}), live_workers(folder)
    cores = sum(report["processes"] for report in workers.values())
    failures = {
        name: report
        for name, report in folder.reports("failures").items()
        if named_step(name) not in graph.done
    }
    damaged = store.audit(work.root)[0] if graph.complete else list(graph.blocked)

    if damaged:
        state = "damaged; the command that made this folder will repair it"
    elif graph.complete:
        state = "complete"
    else:
        state = "running" if workers or folder.in_use() else "failed" if failures else "stopped"
    yield f"Run:       {folder.label} in {folder.path}, {amount(store.size())}"
    if folder.version != package_version():
        yield f"Version:   begun by ibpbridge {folder.version}"
    yield f"State:     {state}"
    if CHECK in graph.done and not damaged:
        yield f"Check:     {verdict_of(folder).sentence}"
    if not graph.complete:
        yield "Stage:     " + ", ".join(stage_of(kind).doing for kind in standing.active)
    if "apart" not in folder.request:
        yield from _cuts(folder, graph, tally)
    if (
        graph.complete
        and not damaged
        and MERGE in graph.done
        and "statistics" in (merged := store.load(MERGE).data)
    ):
        yield f"Probes:    {merged['statistics']['probes']:,} done, 0 left"
    if not graph.complete:
        yield f"Probes:    {standing.probes_done:,} done, {standing.probes_left:,} left of the slices planned"
        cores = cores or host.usable_cores()
        left = standing.time_left(cores)
        yield f"Time:      {left} on {counted(cores, 'core')}" if left else "Time:      not yet known"
    for name, report in workers.items():
        running = ", ".join(report["running"]) or "nothing"
        yield f"Worker:    {name}, {counted(report['processes'], 'process')}, running {running}"
    for name, report in failures.items():
        yield f"Failure:   {name} on {report['worker']}, {time.ctime(report['time'])}: {report['cause']}"
        if details:
            yield from report["details"].splitlines()
    yield ""
    yield from _stage_table(standing, tally)


def _cuts(folder: RunFolder, graph: Graph, tally: Totals) -> Iterator[str]:
    if SplitStep.step() in graph.done | graph.nodes.keys():  # the blocks of a process are no cuts
        return
    try:
        names = folder.store.load(LAYOUT).data["block_names"]
    except LostRecords:
        cuts = {step.key[0] for step in graph.done | graph.nodes.keys() if step.kind == IntersectStep.kind}
        trimmed = cuts - {step.key[0] for step in graph.nodes if step.kind == IntersectStep.kind}
        yield f"Cuts:      {len(trimmed)} of {len(cuts)} intersected" if cuts else "Cuts:      not yet known"
        return
    yield f"Cuts:      {len(names)} traced"
    for block, name in enumerate(names):
        steps = [step for step in graph.done | graph.nodes.keys() if step.key[:1] == (block,)]
        steps = [step for step in steps if stage_of(step.kind).of_block]
        done = sum(tally.logs[step].estimate.probes for step in steps if step in tally.logs)
        left = sum(graph.ready[step].probes for step in steps if step in graph.ready)
        kinds = sorted({step.kind for step in steps if step in graph.ready}, key=stage_order)
        state = ", ".join(stage_of(kind).doing for kind in kinds) or "done"
        yield f"           {name}: {state}" + (f"; {done:,} of {done + left:,} probes" if done + left else "")


def _stage_table(standing: Standing, tally: Totals) -> Iterator[str]:
    yield f"{'Task':<14}{'Done':>7}{'Known':>7}{'Time':>10}{'Longest':>10}{'Peak memory':>13}"
    for kind, (done, known) in standing.steps.items():
        logs = [log for step, log in tally.logs.items() if step.kind == kind]
        row = f"{kind:<14}{done:>7}{known:>7}"
        if logs:
            times, memory = [log.seconds for log in logs], max(log.memory for log in logs)
            row += f"{duration(sum(times)):>10}{duration(max(times)):>10}{amount(memory):>13}"
        yield row
