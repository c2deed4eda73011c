"""What the steps of one block do. Their keys start with the block; `reduction` says which needs which."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np

from ibpbridge.interpolation.ansatz import Ansatz, Problem, find_ansatz
from ibpbridge.interpolation.kernels import Residues
from ibpbridge.interpolation.reconstruction import (
    finish_in_memory,
    interpolate_group,
    lift_group,
    probe_slice,
)
from ibpbridge.interpolation.rounds import first_round, next_round
from ibpbridge.interpolation.schedule import Budget, lifts, round_of
from ibpbridge.records import Load, Record, Step
from ibpbridge.results.stored import to_record


def run_step(step: Step, load: Load, problem: Problem, budget: Budget) -> Record:
    if step.kind == "Degrees":
        return _degrees(problem, budget)
    block, number, *piece = step.key
    ansatz, round = Ansatz.from_record(load(Step("Degrees", (block,)))), round_of(block, number, load)
    if step.kind == "Probe":
        parts = probe_slice(problem, ansatz, round, *piece)
        return Record({}, {f"group{group}": part for group, part in enumerate(parts) if round.groups[group]})
    if step.kind == "Tally":
        left = [output for lift in lifts(block, round) for output in load(lift).data["left"]]
        return Record({"round": asdict(next_round(problem, ansatz, budget, round, left)) if left else None})

    group = piece[0]
    outputs = round.groups[group]
    if step.kind == "Interpolate":
        probes = (load(Step("Probe", (block, number, index))) for index in range(len(round.slices)))
        results = interpolate_group(ansatz, round, group, (probe.arrays[f"group{group}"] for probe in probes))
        return Record({}, {f"output{i}": values for i, values in zip(outputs, results, strict=True)})

    def residues() -> Iterator[Residues]:
        records = [load(Step("Interpolate", (block, earlier, group))) for earlier in range(number + 1)]
        return (np.concatenate([record.arrays[f"output{i}"] for record in records]) for i in outputs)

    primes = [prime for earlier in range(number + 1) for prime in round_of(block, earlier, load).primes]
    done, left = lift_group(problem, ansatz, round, group, primes, residues())
    return to_record(done, {"left": left})


def _degrees(problem: Problem, budget: Budget) -> Record:
    ansatz = find_ansatz(problem)
    round = first_round(problem, ansatz, budget)
    # Fixed values make for long numbers, and so for many primes.
    if round.seconds * (8 if problem.at and not round.direct else 1) > budget.whole_block:
        return ansatz.to_record({"round": asdict(round)})
    done, probes, primes = finish_in_memory(problem, ansatz, round, budget)
    return to_record(done, {"round": None, "probes": probes, "primes": primes})
