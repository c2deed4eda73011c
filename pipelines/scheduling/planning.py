"""`ibpbridge plan`: a run that stops once it knows what the rest will take."""

from collections.abc import Iterator
from pathlib import Path

from ibpbridge import verification
from ibpbridge.family.labels import label_text
from ibpbridge.family.request import Request
from ibpbridge.intersection import choose
from ibpbridge.pipelines.scheduling.memory import REMEDY, MemoryBudget
from ibpbridge.pipelines.scheduling.progress import amount, counted, duration
from ibpbridge.pipelines.scheduling.running import Settings, connect, drive
from ibpbridge.pipelines.storage.folder import RunFolder, digest_of
from ibpbridge.pipelines.storage.plans import plan_folder
from ibpbridge.pipelines.storage.request_file import request_document
from ibpbridge.pipelines.storage.work import create_folder, work_of
from ibpbridge.records import decode
from ibpbridge.results.layout import Layout
from ibpbridge.workflow.forecast import FORECAST, Forecast

_START = 1.0  # seconds that a command takes before its first step
# The rounds count the kernels' operations at a slow host's pace, and nothing round them. So short rounds take
# longer than that, and the seconds beyond `_SHORT_ROUNDS` take from 0.4 to 0.9 of it, by the host.
_SHORT_ROUNDS, _SHORT_PACE, _LONG_PACE = 20.0, 1.5, 0.6
_OPERATION = 1.5e-8  # seconds, of the self-check


def plan(request: Request, path: Path | None, settings: Settings) -> Iterator[str]:
    """The lines that the command prints."""
    engine, connection = choose(settings.engine), connect(settings)
    folder = create_folder(request, path or plan_folder(digest_of(request_document(request))))
    work = work_of(folder, engine, request)
    work.root = FORECAST
    for damaged in folder.store.audit(FORECAST)[0] if folder.store.has(FORECAST) else ():
        for step in (damaged, FORECAST):
            folder.store.discard(step)
    drive(folder, work, connection, settings, lead=True, notes=getattr(request.problem, "notes", ()))
    return _lines(folder, settings)


def _lines(folder: RunFolder, settings: Settings) -> Iterator[str]:
    store, cores = folder.store, settings.processes
    forecast, logs = decode(Forecast, store.load(FORECAST)), store.logs()
    layout = decode(Layout, store.load(logs[FORECAST].waves[0][0]))
    yield f"Masters:   {len(layout.masters)}"
    yield from (f"           {label_text(master)}" for master in layout.masters)
    yield f"Probes:    about {forecast.probes:,}"

    check = _OPERATION * verification.sample.allowance_of(sum(map(len, layout.blocks)), forecast.terms)
    short = min(forecast.seconds, _SHORT_ROUNDS)
    rounds = _SHORT_PACE * short + _LONG_PACE * (forecast.seconds - short)
    left = _START + max(check, (check + rounds) / cores)
    spent = sum(log.seconds for log in logs.values())
    whole = left + max(spent / cores, *(log.seconds for log in logs.values()))
    workers = counted(cores, "worker")
    yield f"Time:      about {duration(whole)} on {workers}, of which {duration(left)} are left"

    budget = MemoryBudget(settings.memory, settings.say)
    peaks = [log.memory for log in logs.values()]  # the least of them is about what a process inherits
    own = max(forecast.memory, max(peaks) - min(peaks))
    alone = budget.shared + own
    together = max(alone, min(budget.limit, budget.shared + cores * own))
    yield f"Memory:    about {amount(together)}; {amount(alone)} for the largest step alone"
    if budget.shared + forecast.memory > budget.limit:
        yield f"           Only {amount(budget.limit)} are allowed. {REMEDY}."
    yield f"Result:    about {counted(forecast.terms, 'term')}, {amount(forecast.bytes)} in the run folder"
