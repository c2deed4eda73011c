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
from ibpbridge.records import Record, Step
from ibpbridge.workflow.steps import Estimate, Work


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
    waves, opens = [], Opened.count
    for wave in work.needs(step, store.load):
        waves.append(tuple(wave))
        named.extend(wave)
    estimate = work.estimate(step, store.load)
    record = work.run(step, store.load)
    frees = tuple(work.frees(step, functools.partial(_load_with, store, step, record)))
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


def _load_with(store: Store, own: Step, record: Record, step: Step) -> Record:
    return record if step == own else store.load(step)
