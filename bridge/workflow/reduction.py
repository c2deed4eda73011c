"""A whole reduction as a graph of steps: planning, then interpolation of each block, then the merge.

    Layout -> Degrees(block) ------------------------------------------------------------> Merge
                  \\-> Probe(slice) -> Interpolate(group) -> Lift(group) -> Tally -> Collect -/

Degrees finishes a cheap block by itself. A Tally opens another round if some outputs have not lifted.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict
from fractions import Fraction
from typing import Any

from ibpbridge import lazy
from ibpbridge.algebra.black_box import BlackBox
from ibpbridge.family.dimensions import mass_dimensions
from ibpbridge.family.job import Job
from ibpbridge.family.request import Request
from ibpbridge.interpolation import schedule
from ibpbridge.interpolation.coefficient import Pole
from ibpbridge.interpolation.schedule import Budget, Round, lifts, opening_step, probes, round_of
from ibpbridge.records import Load, Record, Step
from ibpbridge.results.layout import Layout, trace_step
from ibpbridge.results.result import FORMAT, MERGE, Statistics, pole_error, square_root
from ibpbridge.trace.program import Trace
from ibpbridge.workflow.attempts import Planning
from ibpbridge.workflow.steps import Estimate, Work

_KINDS = ("Degrees", "Probe", "Interpolate", "Lift", "Tally", "Collect", "Merge")
_BASE_MEMORY = 200 * 2**20


class Interpolation:
    """The exact table of what `planning` traces. Its root gives a `Layout` and needs the traces.

    `weights()` guesses what makes the entries homogeneous, with a number for each symbol.
    """

    root = MERGE

    def __init__(
        self,
        planning: Work,
        open_trace: Callable[[Record], BlackBox],
        weights: Callable[[], tuple[int, ...]],
        at: Sequence[tuple[str, Fraction]] = (),
        modulus: int | None = None,
        budget: Budget = Budget(),  # noqa: B008 (frozen)
        seed: int = 0,
    ) -> None:
        self._planning, self._open_trace, self._weights = planning, open_trace, weights
        self._at, self._modulus, self._budget, self._seed = tuple(at), modulus, budget, seed

    def needs(self, step: Step, load: Load) -> Iterator[Sequence[Step]]:
        if step.kind not in _KINDS:
            yield from self._planning.needs(step, load)
        elif step.kind == "Merge":
            yield [self._planning.root]
            yield [Step("Degrees", (block,)) for block in self._blocks(load)]
            rounds = {block: load(Step("Degrees", (block,))).data["round"] for block in self._blocks(load)}
            costs = [(-round["seconds"], block) for block, round in rounds.items() if round]
            if costs:
                yield [Step("Collect", (block,)) for _, block in sorted(costs)]
        elif step.kind == "Degrees":
            yield [self._planning.root]
            yield [trace_step(step.key[0], load(self._planning.root))]
        elif step.kind == "Collect":
            for number in itertools.count():
                yield [opening_step(step.key[0], number)]
                if not load(opening_step(step.key[0], number)).data["round"]:
                    break
        else:
            block, number = step.key[:2]
            yield [opening_step(block, number)]
            if step.kind == "Interpolate":
                yield probes(block, round_of(block, number, load))
            elif step.kind == "Lift":
                yield [Step("Interpolate", (block, earlier, step.key[2])) for earlier in range(number + 1)]
            elif step.kind == "Tally":
                yield lifts(block, round_of(block, number, load))

    def run(self, step: Step, load: Load) -> Record:
        if step.kind not in _KINDS:
            return self._planning.run(step, load)
        if step.kind == "Merge":
            return self._merge(load)
        if step.kind == "Collect":
            return self._collect(step.key[0], load)

        block, planned = step.key[0], load(self._planning.root)
        at = self._point(planned.data["symbols"])
        box = self._open_trace(load(trace_step(block, planned)))
        weights = self._weights() if step.kind == "Degrees" else ()
        try:
            return lazy.block_steps.run_step(
                step, load, lazy.ansatz.Problem(box, weights, at, self._modulus, self._seed), self._budget
            )
        except Pole as pole:
            layout = Layout.from_record(planned)
            raise pole_error(layout, layout.blocks[block][pole.output], pole, at, self._modulus) from None

    def estimate(self, step: Step, load: Load) -> Estimate:
        if step.kind not in _KINDS:
            return self._planning.estimate(step, load)
        if step.kind == "Degrees":
            return Estimate(0.5, _BASE_MEMORY)
        if step.kind in ("Tally", "Collect", "Merge"):
            return Estimate(0.05, _BASE_MEMORY)
        round, piece = round_of(step.key[0], step.key[1], load), step.key[2]
        primes = len(round.primes)
        if step.kind == "Probe":
            *_, points, terms, nanoseconds = round.slices[piece]
            return Estimate(primes * nanoseconds / 1e9, _BASE_MEMORY + 12 * primes * terms, primes * points)
        terms = round.group_terms[piece]
        if step.kind == "Interpolate":
            return Estimate(
                primes * terms * schedule.INTERPOLATED_TERM / 1e9, _BASE_MEMORY + 24 * primes * terms
            )
        values = (round.earlier_primes + primes) * terms
        return Estimate(values * schedule.LIFTED_TERM / 1e9, _BASE_MEMORY + 24 * values)

    def frees(self, step: Step, load: Load) -> Sequence[Step]:
        if step.kind not in _KINDS:
            return self._planning.frees(step, load)
        if step.kind == "Tally":
            return probes(step.key[0], round_of(step.key[0], step.key[1], load))
        if step.kind == "Collect":
            done = [lift for round in self._rounds(step.key[0], load) for lift in lifts(step.key[0], round)]
            return [Step("Interpolate", lift.key) for lift in done]
        return ()

    def _point(self, symbols: Sequence[str]) -> Mapping[int, Fraction]:
        return dict(sorted((symbols.index(name), Fraction(value)) for name, value in self._at))

    def _blocks(self, load: Load) -> list[int]:
        return [block for block, entries in enumerate(load(self._planning.root).data["blocks"]) if entries]

    def _rounds(self, block: int, load: Load) -> list[Round]:
        rounds: list[Round] = []
        while data := load(opening_step(block, len(rounds))).data["round"]:
            rounds.append(Round(**data))
        return rounds

    def _collect(self, block: int, load: Load) -> Record:
        rounds = self._rounds(block, load)
        steps = [lift for round in rounds for lift in lifts(block, round)]
        probed, primes = sum(round.probes for round in rounds), sum(len(round.primes) for round in rounds)
        return Record(_summary(steps, load) | {"probes": probed, "primes": primes})

    def _merge(self, load: Load) -> Record:
        planned, summaries = load(self._planning.root), []
        for block in self._blocks(load):
            step = Step("Degrees", (block,))
            data = load(step).data
            summaries.append(
                load(Step("Collect", (block,))).data if data["round"] else data | _summary([step], load)
            )
        parts = [part for summary in summaries for part in summary["parts"]]

        layout = Layout.from_record(planned)
        at = self._point(layout.symbols)
        for entry in (layout.blocks[key[0]][output] for _, key, outputs in parts if at for output in outputs):
            try:
                square_root(layout, entry, at)
            except Pole as pole:
                raise pole_error(layout, entry, pole, at, self._modulus) from None

        probed, terms, size = (
            sum(summary[name] for summary in summaries) for name in ("probes", "terms", "bytes")
        )
        primes = max((summary["primes"] for summary in summaries), default=0)
        return Record(
            {
                "format": FORMAT,
                "layout": layout.to_record([]).data,
                "at": [[layout.symbols[v], hex(x.numerator), hex(x.denominator)] for v, x in at.items()],
                "modulus": self._modulus,
                "parts": parts,
                "statistics": asdict(Statistics(probed, primes, terms, size)),
            }
        )


def _summary(steps: Sequence[Step], load: Load) -> dict[str, Any]:
    """Which of these steps hold which non-zero outputs, and how much that is."""
    records = [(step, load(step).data) for step in steps]
    return {
        "parts": [[step.kind, list(step.key), data["outputs"]] for step, data in records if data["outputs"]],
        "terms": sum(data["terms"] for _, data in records),
        "bytes": sum(data["bytes"] for _, data in records),
    }


class Reduction(Interpolation):
    """All the work for a request. `Result` opens what it leaves."""

    def __init__(self, request: Request, engine: str) -> None:

        self.request = request
        self.planning = Planning(request, engine)
        super().__init__(
            self.planning, _open_trace, self._mass_dimensions, request.at, request.modulus, seed=request.seed
        )

    def warm_up(self) -> None:
        """Loads every kernel, so that forked processes do not each have to."""
        lazy.block_steps  # noqa: B018

        self.planning.warm_up()

    def _mass_dimensions(self) -> tuple[int, ...]:

        problem = self.request.problem
        if not isinstance(problem, Job):
            return tuple(int(name not in ("d", "eps")) for name in problem.symbols) or (0,)
        return (*(mass_dimensions(problem) or [0] * len(problem.invariants)), 0)


def _open_trace(record: Record) -> BlackBox:

    return Trace.from_record(record)
