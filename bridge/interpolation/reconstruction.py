"""From the probes of a group of outputs to their residues, and from those to checked coefficients."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.elimination import ends_of, ranges
from ibpbridge.errors import ReductionError
from ibpbridge.interpolation.ansatz import Ansatz, Outline, Problem
from ibpbridge.interpolation.coefficient import Coefficients, Pole
from ibpbridge.interpolation.grid import Cells, Needs, positions
from ibpbridge.interpolation.kernels import Residues, evaluate, invert, multiply
from ibpbridge.interpolation.lifting import Lifter
from ibpbridge.interpolation.newton import Fibres
from ibpbridge.interpolation.points import Grid
from ibpbridge.interpolation.probing import probe_slice
from ibpbridge.interpolation.rounds import plan_round
from ibpbridge.interpolation.schedule import Agenda, Budget, Round
from ibpbridge.interpolation.sparse import solve_runs
from ibpbridge.interpolation.terms import Terms, integers_of, narrowed

_PIECE = 2**18  # values, which stay in the cache


@dataclass(frozen=True, eq=False)
class Images:
    """[prime, term] of some outputs, one after the other. Each has its whole part of the grid."""

    outputs: Residues
    sizes: Residues
    residues: Residues

    def only(self, outputs: Residues) -> Residues:
        """The residues of those that are among these."""
        kept = np.isin(self.outputs, outputs)
        return self.residues if kept.all() else self.residues.compress(kept.repeat(self.sizes), axis=1)


def _cells(support: Needs, heads: NDArray[Any], outputs: Residues) -> Cells:
    """By output, and then by run."""
    cells = support.all_cells(heads, outputs)
    return cells.take(np.argsort(narrowed(cells.owners), kind="stable"))


def _pieces(cells: Cells, count: int, primes: int) -> Iterator[tuple[slice, Cells, slice, Residues]]:
    """A few of `count` outputs at a time, with their cells, their terms and their sizes."""
    firsts = np.searchsorted(cells.owners, np.arange(count + 1))
    ends = ends_of(cells.lengths)[firsts]
    edges = np.append(np.flatnonzero(np.diff(ends[:-1] * primes // _PIECE, prepend=-1)), count)
    for start, stop in itertools.pairwise(edges.tolist()):
        runs, owners, lengths = cells.take(slice(firsts[start], firsts[stop]))
        terms = slice(ends[start], ends[stop])
        yield slice(start, stop), Cells(runs, owners - start, lengths), terms, np.diff(ends[start : stop + 1])


def interpolate_group(
    grid: Grid, round: Round, agenda: Agenda, group: int, probed: Iterable[Residues]
) -> list[Images]:
    """`probed` has the group's values from all slices in turn, in any number of arrays."""
    outputs = agenda.outputs[agenda.span(round.groups[group])]
    cells, rank = _cells(*grid.probed, outputs), np.zeros(len(grid.probed[1]), np.int32)
    rank[agenda.runs] = np.arange(len(agenda.runs))
    order = np.argsort(narrowed(ranks := rank[cells.runs]), kind="stable")
    ends, ranks = ends_of(cells.lengths), ranks[order]
    residues = np.empty((len(round.primes), ends[-1]), np.int64)
    arrays, values = iter(probed), np.zeros(0, np.int64)
    for each in round.slices:
        own = order[slice(*np.searchsorted(ranks, np.array([each.start, each.stop], np.int32)))]
        places = ranges(ends[own], cells.lengths[own])
        for row in residues[each.first_prime : each.stop_prime] if len(own) else ():
            while not len(values):
                values = next(arrays).ravel()
            row[places], values = values[: len(places)], values[len(places) :]
    if grid.sequence is not None:
        runs = _cells(grid.support, grid.heads, outputs).runs
        counts, lengths = grid.sequence.counts[outputs], grid.sequence.lengths[outputs]
        for row, prime in zip(residues, round.primes, strict=True):
            solve_runs(row, grid.ratios(prime)[1][runs], counts, lengths, prime)
    bases = []
    for prime in round.primes:
        *nodes, last = grid.nodes(prime)
        bases.append(grid.support.bases([*nodes, (last - _centre(grid, round)) % prime], prime))
    images = []
    for part, (runs, owners, lengths), terms, sizes in _pieces(cells, len(outputs), len(round.primes)):
        fibres = Fibres(
            owners, grid.heads[runs] if grid.sequence is None else np.zeros((len(runs), 0), np.int16)
        )
        for row, basis in zip(residues, bases, strict=True):
            fibres.interpolate(row[terms], lengths, basis)
        images.append(Images(outputs[part], sizes, residues[:, terms]))
    return images


def _centre(grid: Grid, round: Round) -> int:
    return 0 if round.direct else grid.centre


def lift_group(
    outline: Outline,
    round: Round,
    agenda: Agenda,
    group: int,
    images: Iterable[tuple[Sequence[int], Iterable[Images]]],
) -> tuple[Coefficients, Residues]:
    """The outputs that passed their check and are not 0, and those that need more primes.

    `images` has, for each round so far, its primes and at least the group's outputs, in their order.
    """
    grid, span = outline.grid, agenda.span(round.groups[group])
    outputs, primes = agenda.outputs[span], list[int]()
    cells = _cells(grid.support, grid.heads, outputs)
    residues = np.empty((round.earlier_primes + len(round.primes), int(cells.lengths.sum())), np.int64)
    for some, parts in images:
        rows, primes = residues[len(primes) : len(primes) + len(some)], [*primes, *some]
        np.concatenate([part.only(outputs) for part in parts], axis=1, out=rows)
    lifter = Lifter(primes, _centre(grid, round), int(cells.lengths.max(initial=1)))
    done, left = [], []
    for part, own, terms, sizes in _pieces(cells, len(outputs), len(primes)):
        places = np.arange(span.start + part.start, span.start + part.stop)
        found, passed = _lifted(grid, lifter, round, agenda, places, own, residues[:, terms])
        done.append(found)
        left.append(outputs[part][~passed])
        if not passed.all():
            witness = residues[round.earlier_primes, terms][(~passed).repeat(sizes)]
            _require_shape(grid, round, agenda, places, own, witness, ~passed)
    return _completed(outline, Coefficients.joined(done)), np.concatenate(left)


def _lifted(
    grid: Grid,
    lifter: Lifter,
    round: Round,
    agenda: Agenda,
    places: Residues,
    cells: Cells,
    residues: Residues,
) -> tuple[Coefficients, NDArray[np.bool_]]:
    """The numerators that are not 0, and which outputs passed. `places` count among the open outputs."""
    guess = lifter.guess(residues, cells.owners, cells.lengths, len(places), round.direct)
    outputs, check, scaling = agenda.outputs[places], agenda.check, grid.scaling
    starts = np.flatnonzero(np.diff(guess.runs, prepend=-1))
    runs, owners, _ = cells.take(guess.runs[starts])
    lengths, exponents = np.diff(starts, append=len(guess.runs)), grid.support.exponents(grid.heads[runs])
    along, words = narrowed(guess.powers * int(grid.support.strides[-1])), guess.words
    if scaling.unit is not None and scaling.weights[-1]:  # the unit's exponent changes along a run
        exponents, owner_of = exponents.repeat(lengths, axis=0), owners.repeat(lengths)
        exponents[:, -1] = along
        exponents = scaling.restored(outputs[owner_of], exponents)
        order = np.lexsort([*exponents.T[::-1], -owner_of])[::-1]
        exponents, words = exponents[order], words[order]
    else:
        exponents = scaling.restored(outputs[owners], exponents)
        exponents = exponents.astype(np.promote_types(exponents.dtype, along.dtype)).repeat(lengths, axis=0)
        exponents[:, -1] = along
    ends = ends_of(lengths)[np.searchsorted(owners, guess.polynomials, "right")]
    terms = Terms(exponents, words)
    integers = Terms(np.zeros((len(ends), 1), np.uint8), guess.denominators)
    divisors = evaluate(integers, np.arange(len(ends)) + 1, np.zeros((1, 1), np.int64), check.prime)[0]
    expected = multiply(divisors, check.values[places[guess.polynomials]], check.prime)
    good = (evaluate(terms, ends, check.point[None], check.prime)[0] == expected) & (divisors != 0)
    passed = np.zeros(len(places), bool)
    passed[guess.polynomials[good]] = True
    no_powers = np.zeros((len(ends), 0), np.int8)
    found = Coefficients(outputs[guess.polynomials], (), no_powers, terms, ends, guess.denominators)
    return found.select(np.flatnonzero(good & (found.lengths > 0))), passed


def _require_shape(
    grid: Grid,
    round: Round,
    agenda: Agenda,
    places: Residues,
    cells: Cells,
    residues: Residues,
    left: NDArray[Any],
) -> None:
    """More primes cannot mend a wrong shape or a wrong probe. `residues` are of the outputs `left`."""
    (runs, owners, lengths), sample = cells.take(left[cells.owners]), agenda.witness
    exponents = grid.support.exponents(grid.heads[runs]).repeat(lengths, axis=0)
    exponents[:, -1] = positions(lengths) * grid.support.strides[-1]
    ends = ends_of(lengths)[np.searchsorted(owners, np.flatnonzero(left), "right")]
    prime, values = sample.prime, sample.values[places[left]]
    point = sample.point.copy()
    if (unit := grid.scaling.unit) is not None:  # move to where it is 1
        z, degrees = pow(int(point[unit]), -1, prime), grid.scaling.degrees[agenda.outputs[places[left]]]
        point = multiply(point, [pow(z, weight, prime) for weight in grid.scaling.weights.tolist()], prime)
        values = multiply(values, [pow(z, degree, prime) for degree in degrees.tolist()], prime)
    point[-1] = (point[-1] - grid.centre) % prime
    found = evaluate(Terms(exponents, residues[:, None]), ends, point[None], prime)[0]
    if round.direct or (found != values).any():
        raise ReductionError("an interpolated coefficient differs from the trace at a fresh point")


def _completed(outline: Outline, numerators: Coefficients) -> Coefficients:
    """With their factors, in all variables of the trace."""
    if not len(numerators):
        return numerators
    frame = outline.frame
    factors, powers = outline.factors.select(numerators.outputs).placed(frame.free, frame.variables)
    terms = numerators.numerators.placed(frame.free, frame.variables)
    found = replace(numerators, factors=factors, powers=powers, numerators=terms)
    if frame.modulus:
        for position in np.flatnonzero(integers_of(found.denominators) % frame.modulus == 0).tolist():
            try:
                found.coefficient(position).reduced(frame.modulus)
            except Pole:
                raise Pole(None, int(found.outputs[position])) from None
    return found


def values_at(coefficients: Coefficients, point: Residues, prime: int) -> Residues:
    """At a point that is meant to be generic; one on a pole gives 0."""
    values = evaluate(coefficients.numerators, coefficients.ends, point[None], prime)[0]
    below = (integers_of(coefficients.denominators) % prime).astype(np.int64)
    for factor, powers in zip(coefficients.factors, coefficients.powers.T, strict=True):
        base = int(factor(*point.tolist()) % prime)
        table = np.array([pow(base, k, prime) for k in range(int(np.abs(powers).max(initial=0)) + 1)])
        values = multiply(values, table[powers.clip(0)], prime)
        below = multiply(below, table[-powers.clip(max=0)], prime)
    return multiply(values, invert(below, prime), prime)


def finish_in_memory(
    problem: Problem, ansatz: Ansatz, round: Round, agenda: Agenda, budget: Budget
) -> tuple[Coefficients, int, int]:
    """All rounds from the first: the non-zero outputs, and how many probes and primes they took."""
    done, images, probes = [], list[tuple[list[int], list[Images]]](), 0
    while True:
        slices = [probe_slice(problem, ansatz, round, agenda, index) for index in range(len(round.slices))]
        images.append((round.primes, []))
        probes, left = probes + round.probes, []
        for group in range(len(round.groups)):
            images[-1][1].extend(
                interpolate_group(ansatz.grid, round, agenda, group, [x[group] for x in slices])
            )
            lifted, failed = lift_group(ansatz, round, agenda, group, images)
            done.append(lifted)
            left.append(failed)
        if not any(map(len, left)):
            return Coefficients.joined(done), probes, round.earlier_primes + len(round.primes)
        round, agenda = plan_round(problem, ansatz, budget, np.concatenate(left), round)
