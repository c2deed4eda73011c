"""The three stages of a round: probe slices of the grid, interpolate groups of outputs, lift them."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ibpbridge.errors import ReductionError
from ibpbridge.interpolation.ansatz import Ansatz, Problem
from ibpbridge.interpolation.boxes import VALUES_AT_ONCE, Factors, Numerators
from ibpbridge.interpolation.coefficient import Coefficient, Pole
from ibpbridge.interpolation.grid import head_points, positions
from ibpbridge.interpolation.kernels import Residues, evaluate, plain, scatter
from ibpbridge.interpolation.lifting import candidates, shifted_candidates
from ibpbridge.interpolation.newton import Fibres
from ibpbridge.interpolation.rounds import next_round
from ibpbridge.interpolation.schedule import Budget, Round
from ibpbridge.interpolation.terms import Terms, narrowed

_PIECES = 8
_WORTH_A_SHIFT = 8  # primes
_SELECTION = 2_000  # nanoseconds of probing that justify a selection, for each multiplication of the trace


def probe_slice(problem: Problem, ansatz: Ansatz, round: Round, index: int) -> list[Residues]:
    """For each group, [prime, value]: the numerators on the slice, output after output."""
    start, stop, *_, nanoseconds = round.slices[index]
    heads, outputs = ansatz.heads[start:stop], np.array(round.outputs)
    lengths = ansatz.support.lengths(heads, round.outputs)
    sizes = lengths.sum(axis=1)
    ends = np.cumsum(sizes)
    values = np.empty((len(round.primes), ends[-1]), np.int64)
    cursors, whole = ends - sizes, ansatz.numerators(problem)
    # Runs come in order of degree, so fewer outputs reach the later ones, and the trace can be cut down.
    pieces = min(
        _PIECES, 1 + nanoseconds * len(round.primes) // max(10**8, _SELECTION * round.multiplications)
    )
    for runs in np.array_split(np.flatnonzero(lengths.any(axis=0)), pieces):
        if len(runs):
            reached = np.flatnonzero(lengths[:, runs].any(axis=1))
            reached = reached[np.argsort(outputs[reached])]
            box = whole.select(outputs[reached].tolist()) if len(reached) < whole.outputs else whole
            needed = lengths[reached][:, runs]
            for prime, target in zip(round.primes, values, strict=True):
                _probe_runs(box, ansatz, heads[runs], needed, cursors[reached], target, prime)
            cursors[reached] += needed.sum(axis=1)
    edges = np.append(0, ends)[np.cumsum([len(group) for group in round.groups])]
    return np.split(values, edges[:-1], axis=1)


def _probe_runs(
    box: Numerators,
    ansatz: Ansatz,
    heads: NDArray[np.int16],
    lengths: NDArray[np.int16],
    cursors: Residues,
    target: Residues,
    prime: int,
) -> None:
    """Factors without the last variable are evaluated once a run, and those with it alone once a node."""
    nodes = _nodes(ansatz, prime)
    present = np.array([terms.exponents.any(axis=0) for terms in box.factors.polynomials], bool)
    present = present.reshape(len(present), box.variables)
    in_head, in_tail = present[:, :-1].any(axis=1), present[:, -1]
    head_factors, mixed_factors = box.factors.only(~in_tail), box.factors.only(in_head & in_tail)
    distinct, mixed_rows = np.unique(mixed_factors.powers, axis=0, return_inverse=True)
    mixed_rows = np.where(mixed_factors.powers.any(axis=1), mixed_rows.ravel(), -1)
    mixed_factors = Factors(mixed_factors.polynomials, distinct)
    tail_points = np.repeat(nodes[-1][:, None], box.variables, axis=1)
    tails, bad_tails = box.factors.only(in_tail & ~in_head).products(tail_points, prime)

    spans = lengths.max(axis=0).astype(np.int64)
    ends = np.cumsum(spans)
    first, at_once = 0, max(4096, VALUES_AT_ONCE // box.outputs)
    while first < len(heads):
        part = slice(first, int(np.searchsorted(ends, ends[first] + at_once)))
        first = part.stop
        starts, along = np.cumsum(spans[part]) - spans[part], positions(spans[part])
        origins = head_points(heads[part], nodes)
        points = np.repeat(origins, spans[part], axis=0)
        points[:, -1] = nodes[-1][along]
        values = plain(box.box.evaluate(points, prime))
        by_run, bad_runs = head_factors.products(origins, prime)
        mixed, bad = mixed_factors.products(points, prime)
        bad = bad | (values[:, 0] < 0) | bad_tails[along] | np.repeat(bad_runs, spans[part])
        if bad.any():
            values[bad] = box.repair(points[bad], ansatz.degree, prime)
        needed = np.ascontiguousarray(lengths[:, part])
        scatter(values, bad, starts, needed, by_run, tails, mixed, mixed_rows, cursors, target, prime)


def interpolate_group(ansatz: Ansatz, round: Round, group: int, slices: Iterable[Residues]) -> list[Residues]:
    """For each output of the group, [prime, term]: its numerator's coefficients on its whole shape."""
    ansatz = ansatz.restricted(round.groups[group])
    lengths = ansatz.support.lengths(ansatz.heads, round.groups[group])
    results = [np.empty((len(round.primes), size), np.int64) for size in lengths.sum(axis=1)]
    filled = [0] * len(results)
    for (start, stop, *_), values in zip(round.slices, slices, strict=True):
        taken = 0
        for i, count in enumerate(lengths[:, start:stop].sum(axis=1).tolist()):
            if count:
                results[i][:, filled[i] : filled[i] + count] = values[:, taken : taken + count]
                filled[i], taken = filled[i] + count, taken + count
    runs = lengths.any(axis=0)
    fibres, lengths = Fibres(ansatz.heads[runs]), lengths[:, runs]
    for row, prime in enumerate(round.primes):
        bases = ansatz.support.bases(_nodes(ansatz, prime), prime)
        for result, own in zip(results, lengths, strict=True):
            if result.shape[1] > 1:
                fibres.interpolate(result[row], own, bases, prime)
    return results


def lift_group(
    problem: Problem,
    ansatz: Ansatz,
    round: Round,
    group: int,
    primes: list[int],
    residues: Iterable[Residues],
) -> tuple[dict[int, Coefficient], list[int]]:
    """The outputs that passed their check and are not 0, and those that need more primes.

    `residues` has [prime, term] for each output of the group, for the primes of all rounds so far.
    """
    free = [v for v in range(problem.box.variables) if v not in problem.at]
    variables = max(1, problem.box.variables)
    factors = [terms.placed(free, variables).to_flint() for terms in ansatz.factors.polynomials]
    ansatz = ansatz.restricted(round.groups[group])
    centre = ansatz.factors.centre() if len(primes) <= _WORTH_A_SHIFT else 0
    done: dict[int, Coefficient] = {}
    left: list[int] = []
    lengths = (row for _, rows in ansatz.support.batches(ansatz.heads, round.groups[group]) for row in rows)
    for output, own, values in zip(round.groups[group], lengths, residues, strict=True):
        found = (
            None
            if left and round.cheap
            else _Numerator(ansatz, output, own, values).lifted(round, centre, primes)
        )
        if found is None:
            left.append(output)
        elif len(found[0]):
            powers = zip(factors, (-ansatz.factors.powers[output]).tolist(), strict=True)
            done[output] = Coefficient(
                Fraction(1, found[1]), found[0].placed(free, variables), tuple((f, k) for f, k in powers if k)
            )
            if problem.modulus and found[1] % problem.modulus == 0:
                try:
                    done[output].reduced(problem.modulus)
                except Pole:
                    raise Pole(None, output) from None
    return done, left


class _Numerator:
    """The terms of one output that are not 0 modulo every prime, from the highest down."""

    def __init__(self, ansatz: Ansatz, output: int, lengths: NDArray[np.int16], values: Residues) -> None:
        self._ansatz, self._output, self._values = ansatz, output, values
        self._runs = np.flatnonzero(lengths)
        self._lengths = lengths[self._runs]
        self._kept = np.flatnonzero(values.any(axis=0))[::-1]
        self._residues = values.take(self._kept, axis=1)

    @cached_property
    def _exponents(self) -> NDArray[Any]:
        shape, scaling, heads = self._ansatz.support, self._ansatz.scaling, self._ansatz.heads[self._runs]
        if scaling.unit is not None and scaling.weights[-1]:
            return scaling.restored(self._output, shape.exponents(heads, self._lengths)[self._kept])
        # The unit's exponent is the same all along a run.
        runs = np.repeat(np.arange(len(heads)), self._lengths)[self._kept]
        present = np.zeros(len(heads), bool)
        present[runs] = True
        rows = scaling.restored(
            self._output, shape.exponents(heads[present], np.ones(present.sum(), np.int64))
        )
        along = narrowed(positions(self._lengths)[self._kept] * shape.strides[-1])
        rows = rows.astype(np.promote_types(rows.dtype, along.dtype))
        exponents: NDArray[Any] = rows.take(np.cumsum(present)[runs] - 1, axis=0)
        exponents[:, -1] = along
        return exponents

    def lifted(self, round: Round, centre: int, primes: list[int]) -> tuple[Terms, int] | None:
        """Integer terms over a denominator, once they pass the round's check."""
        for terms, denominator in self._guesses(round.direct, centre, primes):
            if _agrees(terms, denominator, self._output, round.check):
                return terms, denominator
        # More primes cannot mend a wrong shape or a wrong probe.
        image = self._residues[-len(round.primes), :, None]
        if round.direct or not _agrees(self._terms(image), 1, self._output, round.witness):
            raise ReductionError("an interpolated coefficient differs from the trace at a fresh point")
        return None

    def _terms(self, words: Residues) -> Terms:
        return Terms(self._exponents, words)

    def _guesses(self, direct: bool, centre: int, primes: list[int]) -> Iterator[tuple[Terms, int]]:
        if direct or not len(self._kept):
            yield self._terms(self._residues[0, :, None]), 1
            return
        guesses = candidates(self._residues, primes)
        if centre and self._lengths.max() > 1:
            guesses = itertools.chain(
                guesses, shifted_candidates(self._values, self._lengths, self._kept, centre, primes)
            )
        for words, denominator in guesses:
            yield self._terms(words), denominator


def _agrees(terms: Terms, denominator: int, output: int, sample: Sequence[Any]) -> bool:
    prime, point, values = sample
    return bool(int(evaluate(terms, np.array([point]), prime)[0]) == denominator * values[output] % prime)


def _nodes(ansatz: Ansatz, prime: int) -> list[Residues]:
    nodes = ansatz.support.nodes(prime)
    if ansatz.scaling.unit is not None:
        nodes[ansatz.scaling.unit][:] = 1
    return nodes


def finish_in_memory(
    problem: Problem, ansatz: Ansatz, round: Round, budget: Budget
) -> tuple[dict[int, Coefficient], int, int]:
    """All rounds from the first: the non-zero outputs, and how many probes and primes they took."""
    done: dict[int, Coefficient] = {}
    residues: dict[int, list[Residues]] = {output: [] for output in round.outputs}
    primes: list[int] = []
    probes = 0
    while True:
        primes, probes, left = primes + round.primes, probes + round.probes, []
        slices = [probe_slice(problem, ansatz, round, index) for index in range(len(round.slices))]
        for group, outputs in enumerate(round.groups):
            if outputs:
                fresh = interpolate_group(ansatz, round, group, [parts[group] for parts in slices])
                for output, values in zip(outputs, fresh, strict=True):
                    residues[output].append(values)
                known = (np.concatenate(residues[output]) for output in outputs)
                lifted, failed = lift_group(problem, ansatz, round, group, primes, known)
                done.update(lifted)
                left += failed
        if not left:
            return done, probes, len(primes)
        round = next_round(problem, ansatz, budget, round, left)
