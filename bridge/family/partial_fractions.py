"""Dependent propagators, split into independent sets by partial fractions.

A circuit is a smallest set of lines with a relation sum c_k D_k = c. If c is not 0, multiplying by
sum c_k D_k / c removes one of them. If c is 0, the relation moves powers to the circuit's pivot, until one of
the other lines is gone. That is done even where the pivot is absent (a broken circuit), so that no relation
is left among the sectors that remain. The others still belong to the parts: symmetries may lead to them.

Linear lines that add up to zero, all with +i0, have no such relation: their poles pinch.
"""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from ibpbridge.algebra.rational import Rational, accumulate, row_reduce
from ibpbridge.errors import InputError
from ibpbridge.family.derivatives import factored_derivative
from ibpbridge.family.family import Affine, Family
from ibpbridge.family.job import Combination, Integral, Job, Propagator, Sector, Signs
from ibpbridge.family.process import Process
from ibpbridge.family.rewriting import Rewriting, Terms, product
from ibpbridge.family.sectors import contains, lines_of, maximal, sector_of, sector_text

# Each integral is the number of a part, followed by its indices; it is multiplied by all its factors.
PartSum = list[tuple[Integral, *tuple[Rational, ...]]]


@dataclass(frozen=True)
class _Rule:
    """Where the `lines` are present, 1 = sum of weight * D_k / D_pivot; without a pivot, of weight * D_k.

    Lines that pinch have no weights.
    """

    lines: Sector
    weights: dict[int, Rational]
    pivot: int | None


class Splitting:
    """The partial fractions of one family. Raises InputError if its integrals are ill defined."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self._family = Family(job)
        self.one = self._family.one
        circuits = {lines: c for top in job.top_sectors for lines, c in self._circuits(top).items()}
        rules = [self._rule(lines, weights) for lines, weights in sorted(circuits.items())]
        self._circuit_lines = sorted(circuits)
        self._rules = sorted(rules, key=lambda rule: (rule.pivot is not None, bool(rule.weights)))
        self._known: dict[Integral, Terms] = {}

    def _circuits(self, top: Sector) -> dict[Sector, dict[int, Rational]]:
        """The weights c_k of each circuit within the sector."""
        found, seen, pending = {}, {top}, [top]
        while pending:
            lines = lines_of(pending.pop())
            columns = (self.job.propagators[k].coefficients for k in lines)
            rows, pivots = row_reduce(list(zip(*columns, strict=True)))
            dependent = 0
            for free in sorted(set(range(len(lines))) - set(pivots), reverse=True):
                weights = {lines[p]: -row[free] for p, row in zip(pivots, rows, strict=False) if row[free]}
                weights[lines[free]] = self.one
                circuit = sum(1 << k for k in weights)
                found[circuit] = weights
                dependent |= circuit
            if dependent:  # every other circuit lacks a line of the last one
                fresh = {dependent ^ 1 << k for k in lines_of(circuit)} - seen
                seen |= fresh
                pending += fresh
        return found

    def _rule(self, lines: Sector, weights: dict[int, Rational]) -> _Rule:
        job = self.job
        if total := sum((c * job.propagators[k].constant for k, c in weights.items()), self.one * 0):
            return _Rule(lines, {k: c / total for k, c in weights.items()}, None)
        if contains(job.cut, lines):
            raise InputError(f"{job.name}: the lines {sector_text(lines)} are all cut, and are dependent")
        numbers = [(c * self._family.line_scales[k]).constant() for k, c in weights.items()]
        if not lines & job.cut and None not in numbers and len({x > 0 for x in numbers if x}) == 1:
            return _Rule(lines, {}, None)
        pivot = lines_of(lines & ~job.cut)[0]
        others = {k: -c / weights[pivot] for k, c in weights.items() if k != pivot}
        return _Rule(lines ^ 1 << pivot, others, pivot)

    def rule_for(self, sector: Sector) -> _Rule | None:
        """None if partial fractions leave the sector as it is."""
        for rule in self._rules:
            if contains(sector, rule.lines) and (
                rule.pivot is None
                or any(contains(top, sector | 1 << rule.pivot) for top in self.job.top_sectors)
            ):
                return rule
        return None

    @cached_property
    def top_sectors(self) -> list[Sector]:
        """The largest whose lines are independent and hold the cut; first those that no rule changes."""
        found, seen, pending = [], set(self.job.top_sectors), list(self.job.top_sectors)
        while pending:
            sector = pending.pop()
            if circuit := next((lines for lines in self._circuit_lines if contains(sector, lines)), 0):
                fresh = {sector ^ 1 << k for k in lines_of(circuit)} - seen
                seen |= fresh
                pending += fresh
            elif contains(sector, self.job.cut):
                found.append(sector)
        return sorted(maximal(found), key=lambda sector: self.rule_for(sector) is not None)

    def denominators(self, powers: Integral) -> Terms:
        """The partial fractions of a product of lines, also those that lose a cut line."""
        if powers not in self._known:
            # A rule lowers the total power, or moves power to an uncut line that comes before the others.
            order = sorted(range(len(powers)), key=lambda k: self.job.cut >> k & 1)
            terms, heap = {powers: self.one}, [(0, [0], powers)]
            while heap:
                *_, old = heapq.heappop(heap)
                if old in terms and (rule := self.rule_for(sector_of(old))):
                    if not rule.weights:
                        raise InputError(
                            f"{self.job.name}: an integral holds the lines {sector_text(rule.lines)}, which "
                            "add up to zero with the same sign of i0, so that their poles pinch; the job's "
                            "key `i0` states other signs"
                        )
                    new = {
                        tuple(n + (j == rule.pivot) - (j == k) for j, n in enumerate(old)): weight
                        for k, weight in rule.weights.items()
                    }
                    for each in new.keys() - terms.keys():
                        heapq.heappush(heap, (-sum(each), [each[k] for k in order], each))
                    accumulate(terms, terms.pop(old), new)
            self._known[powers] = terms
        return self._known[powers]


@dataclass(frozen=True)
class Part:
    """An ordinary family within the user's. Its propagator k is their `lines[k]`; added ones follow."""

    owner: int  # the position of the user's family
    lines: tuple[int, ...]
    tops: tuple[Sector, ...]  # in the user's numbering
    family: Family
    rewriting: Rewriting  # from the user's propagators

    def own_sector(self, sector: Sector) -> Sector:
        """In the user's numbering."""
        return sum(1 << self.lines[k] for k in lines_of(sector))


def _parts(owner: int, splitting: Splitting, one: Rational) -> Iterator[Part]:
    """Top sectors are completed with the user's other propagators, and then with plain scalar products."""
    job, zero = splitting.job, one * 0
    given, size = len(job.propagators), len(job.propagators[0].coefficients)
    plain = [Propagator(tuple(one if j == k else zero for j in range(size)), zero) for k in range(size)]
    pool, completed = [*job.propagators, *plain], dict[tuple[int, ...], list[Sector]]()
    for top in splitting.top_sectors:
        order = sorted(range(len(pool)), key=lambda k: not top >> k & 1)
        pivots = row_reduce(list(zip(*(pool[k].coefficients for k in order), strict=True)))[1]
        completed.setdefault(tuple(sorted(order[pivot] for pivot in pivots)), []).append(top)
    for lines, tops in completed.items():

        def moved(sector: Sector, lines: tuple[int, ...] = lines) -> Sector:
            return sum(1 << k for k, line in enumerate(lines) if sector >> line & 1)

        def kept(signs: Signs, lines: tuple[int, ...] = lines) -> Signs:
            return tuple((lines.index(line), sign) for line, sign in signs if line in lines)

        chosen = ",".join(str(line + 1) for line in lines if line < given)
        family = Family(
            replace(
                job,
                name=job.name if lines[:given] == tuple(range(given)) else f"{job.name} (lines {chosen})",
                propagators=tuple(pool[line] for line in lines),
                top_sectors=tuple(map(moved, tops)),
                cut=moved(job.cut),
                energy_flow=kept(job.energy_flow),
                i0=kept(job.i0),
            )
        )
        forms = [
            {lines.index(k): one} if k in lines else form_of(line, family)
            for k, line in enumerate(job.propagators)
        ]
        yield Part(owner, lines, tuple(tops), family, Rewriting(forms, size, one))


def form_of(line: Propagator, family: Family) -> Affine:
    """Any propagator in those of the family."""
    form: Affine = {family.size: line.constant} if line.constant else {}
    for (i, j), value in zip(family.pairs, line.coefficients, strict=True):
        if value:
            accumulate(form, value, family.products[i][j])
    return form


class Partition:
    """A process as ordinary families, in the order of the user's."""

    def __init__(self, process: Process) -> None:
        self.process, self.one = process, Rational.of(process.ring, 1)
        self.splittings = list(map(Splitting, process.families))
        self.parts = [part for k, each in enumerate(self.splittings) for part in _parts(k, each, self.one)]
        self._homes: dict[tuple[int, Sector], int | None] = {}

    def home(self, owner: int, sector: Sector) -> int | None:
        """The part that takes a sector without dependent lines; None if it lacks a cut line."""
        if (owner, sector) not in self._homes:
            holding = (
                number
                for number, part in enumerate(self.parts)
                if part.owner == owner and any(contains(top, sector) for top in part.tops)
            )
            is_cut = contains(sector, self.process.families[owner].cut)
            self._homes[owner, sector] = next(holding) if is_cut else None
        return self._homes[owner, sector]

    def pieces(self, integral: Integral) -> Iterator[tuple[Integral, Rational, int | None]]:
        """Its partial fractions, still in the user's indices, each with its coefficient and its `home`."""
        owner, *indices = integral
        splitting = self.splittings[owner]
        for powers, value in splitting.denominators(tuple(max(n, 0) for n in indices)).items():
            piece = tuple(power + min(n, 0) for power, n in zip(powers, indices, strict=True))
            yield piece, self.one if value is splitting.one else value, self.home(owner, sector_of(powers))

    def terms(self, integral: Integral) -> Terms:
        """An integral of the process in those of the parts."""
        total: Terms = {}
        for piece, value, number in self.pieces(integral):
            if number is not None:
                for indices, factor in self.parts[number].rewriting(piece).items():
                    key, term = (number, *indices), product(value, factor, self.one)
                    total[key] = total[key] + term if key in total else term
        return total

    def sum_of(self, combination: Combination) -> PartSum:
        """Without its square root."""
        return [(key, c, f) for integral, c in combination.terms for key, f in self.terms(integral).items()]

    def derivative(self, combination: Combination, variable: int) -> PartSum:
        """As `factored_derivative`."""
        shares: dict[int, list[tuple[Integral, Rational]]] = {}
        for integral, coefficient in combination.terms:
            for key, factor in self.terms(integral).items():
                shares.setdefault(key[0], []).append((key[1:], product(coefficient, factor, self.one)))
        return [
            ((number, *indices), first, second)
            for number, terms in shares.items()
            for indices, first, second in factored_derivative(
                self.parts[number].family, replace(combination, terms=tuple(terms)), variable
            ).terms
        ]

    def own_integral(self, number: int, indices: Sequence[int]) -> Integral | None:
        """An integral of a part as one of the process; None if it holds an added numerator."""
        part = self.parts[number]
        own = [0] * len(self.process.families[part.owner].propagators)
        for line, index in zip(part.lines, indices, strict=True):
            if line < len(own):
                own[line] = index
            elif index:
                return None
        return (part.owner, *own)
