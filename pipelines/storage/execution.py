"""Running one step: load, call the library, store."""

import functools
import os
import resource
import socket
import sys
import time

from ibpbridge.pipelines.storage.record_file import Opened
from ibpbridge.pipelines.storage.step_log import StepLog
from ibpbridge.pipelines.storage.store import LostRecords, Store
from ibpbridge.records import Step
from ibpbridge.workflow.steps import Estimate, Work

_KEPT_RECORDS = 64  # a step looks many things up in the same few, and each load is a file open


def worker_name() -> str:
    """The host and the process."""
    return f"{socket.gethostname()}-{os.getpid()}"


def peak_memory(who: int = resource.RUSAGE_SELF) -> int:
    """In bytes."""
    return resource.getrusage(who).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def execute(work: Work, store: Store, step: Step, worker: str) -> list[Step] | None:
    """None if the step is done. Else it met lost records: try again once the returned steps are done."""
    if store.has(step):
        return None
    named: list[Step] = []
    try:
        _compute(work, store, step, worker, named)
    except LostRecords as lost:
        return store.recover(step, lost, named)
    return None


def _compute(work: Work, store: Store, step: Step, worker: str, named: list[Step]) -> None:
    started, clock, processor = time.time(), time.perf_counter(), sum(os.times()[2:4]) + time.process_time()
    waves, opens, load = [], Opened.count, functools.lru_cache(_KEPT_RECORDS)(store.load)
    for wave in work.needs(step, load):
        waves.append(tuple(wave))
        named.extend(wave)
    estimate = work.estimate(step, load)
    record = work.run(step, load)
    frees = tuple(work.frees(step, lambda other: record if other == step else load(other)))
    log = StepLog(
        waves=tuple(waves),
        frees=frees,
        estimate=Estimate(float(estimate.seconds), int(estimate.memory), int(estimate.probes)),
        notes=tuple(record.data.get("notes", ())),
        seconds=time.perf_counter() - clock,
        processor_seconds=sum(os.times()[2:4]) + time.process_time() - processor,
        memory=max(peak_memory(), peak_memory(resource.RUSAGE_CHILDREN)),
        size=sum(array.nbytes for array in record.arrays.values()),
        started=started,
        worker=worker,
        opens=Opened.count - opens,
    )
    store.save(step, record, log)
    for spent in frees:
        store.free(spent)
