"""How far a run is, and telling the user."""

import contextlib
import sys
import time
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

from ibpbridge import lazy
from ibpbridge.interpolation.schedule import Round
from ibpbridge.pipelines.scheduling.graph import Graph
from ibpbridge.pipelines.scheduling.heartbeat import heard, heartbeat
from ibpbridge.pipelines.storage.step_log import StepLog, step_name
from ibpbridge.pipelines.storage.store import LostRecords, Store
from ibpbridge.records import Load, Step, decode
from ibpbridge.workflow.steps import Estimate, stage_of, stage_order

if TYPE_CHECKING:
    from ibpbridge.workflow.forecast import Forecast

Say: TypeAlias = Callable[[str], None]

_QUIET_START = 2.0  # seconds; a short run shows no progress
_BAR_INTERVAL, _LINE_INTERVAL, _NEW_STAGE_INTERVAL = 0.5, 4.0, 3.0
_FORECAST, _PROBE, _ROUNDS = Step("Forecast"), Step("Probe"), ("Probe", "Interpolate", "Lift")
_OF_PLANNING = "about {} of planning left"
_PRIOR_SECONDS = 1.0  # the weight of the guess that the estimates are right
_SHARED_OUT = "Descend"  # the steps of a large system
_AFTER_THEM = {"Factorise": 0.6, "Trace": 0.5, "Degrees": 0.4}  # their usual times, as fractions of that


def to_standard_error(line: str) -> None:
    """Prints a line, which also resets the heartbeat."""
    heard()
    print(line, file=sys.stderr, flush=True)


def working(doing: str, say: Say = to_standard_error) -> AbstractContextManager[None]:
    """Tells what goes on inside, whenever nothing else has been said for some seconds."""
    return heartbeat(lambda seconds: say(f"[{duration(seconds)}] {doing}"))


def duration(seconds: float) -> str:
    """In seconds, minutes or hours, whichever reads best."""
    if seconds < 100:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def amount(size: int) -> str:
    """A number of bytes, in the largest unit that fits."""
    for unit, scale in (("GiB", 1 << 30), ("MiB", 1 << 20), ("KiB", 1 << 10)):
        if size >= scale:
            return f"{size / scale:.1f} {unit}"
    return f"{size} B"


def counted(number: int, noun: str) -> str:
    """The number and the noun, in the plural if need be."""
    return f"{number:,} {noun}" + ("" if number == 1 else "es" if noun.endswith("s") else "s")


@dataclass(frozen=True)
class Standing:
    """Only of the steps that are known: later ones depend on results that do not exist yet."""

    steps: dict[str, tuple[int, int]]  # done and known, by kind
    active: list[str]  # the kinds with steps that can run
    probes_done: int
    probes_left: int
    seconds_done: float
    seconds_left: float  # of one core
    longest_left: float
    outlook: str  # a sentence with a place for that time; nothing while too little is known

    @property
    def percentage(self) -> int:
        whole = max(self.seconds_done + self.seconds_left, 1e-9)
        return int(99 * self.seconds_done / whole) if self.outlook not in ("", _OF_PLANNING) else 0

    def time_left(self, cores: int) -> str:
        seconds = max(self.seconds_left / max(cores, 1), self.longest_left)
        return self.outlook.format(duration(seconds)) if seconds >= 1 else ""

    def line(self, cores: int) -> str:
        parts = [
            ", ".join("{} {}/{}".format(stage_of(kind).doing, *self.steps[kind]) for kind in self.active)
        ]
        if self.probes_left:
            parts.append(f"{self.probes_done:,} of {self.probes_done + self.probes_left:,} probes")
        return "; ".join(filter(None, [self.time_left(cores), *parts]))  # a narrow terminal cuts the end


class Totals:
    """Sums over the finished steps. Their measured times correct the estimates of the same kind."""

    def __init__(self, load: Load) -> None:
        self._load = load
        self.forecast: Forecast | None = None
        self.logs: dict[Step, StepLog] = {}
        self._count: Counter[str] = Counter()
        self._measured: dict[str, float] = {}
        self._estimated: dict[str, float] = {}
        self._probes = 0
        self._opened: dict[tuple[int, ...], Round | None] = {}

    def add(self, step: Step, log: StepLog) -> None:
        self.logs[step] = log
        self._count[step.kind] += 1
        self._measured[step.kind] = self._measured.get(step.kind, 0.0) + log.seconds
        self._estimated[step.kind] = self._estimated.get(step.kind, 0.0) + log.estimate.seconds
        self._probes += log.estimate.probes
        with contextlib.suppress(LostRecords):
            if step == _FORECAST:
                self.forecast = decode(lazy.forecast.Forecast, self._load(step))
            elif step.kind == "Tally":
                self._opened[step.key] = decode(lazy.block_steps.Opening, self._load(step)).round

    def expected(self, step: Step, estimate: Estimate | None) -> float:
        measured = self._measured.get(step.kind, 0.0)
        if estimate is None or not estimate.seconds:
            return measured / max(self._count[step.kind], 1)
        estimated = self._estimated.get(step.kind, 0.0)
        return estimate.seconds * (measured + _PRIOR_SECONDS) / (estimated + _PRIOR_SECONDS)

    def standing(self, graph: Graph, elapsed: Mapping[Step, float]) -> Standing:
        left = [max(self.expected(s, graph.ready.get(s)) - elapsed.get(s, 0.0), 0.0) for s in graph.nodes]
        done, wanted = Counter(step.kind for step in graph.done), Counter(step.kind for step in graph.nodes)
        outlook, seconds = "" if _FORECAST in graph.nodes else "at least {} left", sum(left)
        if self.forecast:
            speed = self.expected(_PROBE, Estimate(1.0))
            spent = sum(self._estimated.get(kind, 0.0) for kind in _ROUNDS)
            # It guesses at rounds that are not open yet. None follows when all blocks are whole.
            is_open = not done["Tally"] or wanted["Tally"]
            guess = speed * (self.forecast.revised_seconds(self._opened) - spent) if is_open else 0.0
            outlook, seconds = "about {} left", max(seconds, guess)
        elif not outlook and done[_SHARED_OUT]:
            each = self._measured.get(_SHARED_OUT, 0.0) / done[_SHARED_OUT]
            known = {step.kind for step in (*graph.done, *graph.ready)}
            later = sum(share for kind, share in _AFTER_THEM.items() if kind not in known)
            outlook, seconds = _OF_PLANNING, seconds + later * each * (done + wanted)[_SHARED_OUT]
        return Standing(
            {
                kind: (done[kind], done[kind] + wanted[kind])
                for kind in sorted(done | wanted, key=stage_order)
            },
            sorted({step.kind for step in graph.ready}, key=stage_order),
            self._probes,
            sum(estimate.probes for estimate in graph.ready.values()),
            sum(self._measured.values()),
            seconds,
            max(left, default=0.0),
            outlook,
        )


class Progress:
    """A bar on a terminal, else a line now and then. Each note is told once.

    Only the `lead` follows the whole run, so that each record's log is read once, however many hosts join.
    """

    def __init__(self, store: Store, say: Say, cores: Callable[[], int], lead: bool) -> None:
        self._store, self._say, self._cores, self.lead = store, say, cores, lead
        self._tally = Totals(store.load)
        self._told: set[str] = set()
        self._begun = time.monotonic()
        self._shown = self._begun + _QUIET_START - _NEW_STAGE_INTERVAL
        self._kinds: set[str] = set()
        self._on_terminal = say is to_standard_error and sys.stderr.isatty()
        self._bar: Any = None

    @property
    def forecast(self) -> "Forecast | None":
        return self._tally.forecast

    def say(self, line: str) -> None:
        heard()
        if self._bar is None:
            self._say(line)
        else:
            self._bar.write(line, file=sys.stderr)

    def working(self, doing: str) -> AbstractContextManager[None]:
        """For the time between two updates, should it be long."""
        return heartbeat(lambda _: self.say(f"[{duration(time.monotonic() - self._begun)}] {doing}"))

    def notes(self, notes: Collection[str]) -> None:
        for note in notes:
            if note not in self._told:
                self._told.add(note)
                self.say(f"Note: {note}")

    def repairing(self, lost: Sequence[Step]) -> None:
        if lost:
            more = f" and {len(lost) - 1} more" if len(lost) > 1 else ""
            self.say(f"Computing again what is damaged or missing: {step_name(lost[0])}{more}.")

    def read_logs(self, done: set[Step]) -> None:
        for step in sorted(done - self._tally.logs.keys(), key=lambda step: (stage_order(step.kind), step)):
            if log := self._store.log(step):
                self._tally.add(step, log)
                self.notes(log.notes)

    def update(self, graph: Graph, running: Mapping[Step, float]) -> None:
        if not self.lead:
            return
        self.read_logs(graph.done)
        now, kinds = time.monotonic(), {step.kind for step in running or graph.ready}
        interval = _LINE_INTERVAL if kinds <= self._kinds else _NEW_STAGE_INTERVAL
        if self._bar is not None:
            interval = _BAR_INTERVAL
        if graph.complete or now < self._shown + interval:
            return
        self._shown, self._kinds = now, self._kinds | kinds
        line, percentage = self.overview(graph, running)
        heard()
        if self._on_terminal:
            self._draw(line, percentage)
        else:
            self._say(f"[{duration(now - self._begun)}] {line}")

    def overview(self, graph: Graph, running: Mapping[Step, float]) -> tuple[str, int]:
        now = time.monotonic()
        standing = self._tally.standing(graph, {step: now - since for step, since in running.items()})
        return standing.line(self._cores()), standing.percentage

    def of_step(self, step: Step, estimate: Estimate, since: float) -> tuple[str, int]:
        elapsed, expected = time.monotonic() - since, self._tally.expected(step, estimate)
        probes = f", {counted(estimate.probes, 'probe')}" if estimate.probes else ""
        outlook = f" of about {duration(expected)}" if expected > elapsed else ""
        percentage = min(99, int(100 * elapsed / expected)) if expected else 0
        return f"{stage_of(step.kind).doing}{probes}: {duration(elapsed)}{outlook}", percentage

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def _draw(self, line: str, percentage: int) -> None:
        if self._bar is None:
            from tqdm import tqdm

            class Bar(tqdm):  # type: ignore[type-arg]
                monitor_interval = 0  # no thread, since we fork

            layout = "{elapsed} |{bar:10}| {desc}"
            self._bar = Bar(total=100, bar_format=layout, leave=False, dynamic_ncols=True)
        self._bar.n = percentage
        self._bar.set_description_str(line)
