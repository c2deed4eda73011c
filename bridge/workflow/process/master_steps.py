"""The steps from a process to its masters. None depends on the targets.

Split -> the masters of each base -> Relate(round) -> the bases' tables -> Match(round) -> Choose
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, chain, count
from typing import TypeVar

import numpy as np

from ibpbridge.algebra.elimination import PRIME_BITS, Echelon, Integers, Rows
from ibpbridge.algebra.modular import random_residues, seeded, seeded_prime
from ibpbridge.errors import InputError, ReductionError, Unlucky
from ibpbridge.family.crossings import Crossings, find_crossings
from ibpbridge.family.job import Combination, Integral, has_square
from ibpbridge.family.labels import Label, Named, label_text
from ibpbridge.family.partial_fractions import Partition
from ibpbridge.family.process import Process
from ibpbridge.family.request import Request
from ibpbridge.family.sectors import lines_of
from ibpbridge.formats.kira.sum_names import is_sum_name
from ibpbridge.records import Load, Record, Step, decode, encode
from ibpbridge.trace.block_trace import TracedBlock, traced_block
from ibpbridge.trace.splicing import Splicer
from ibpbridge.workflow.attempts import LAYOUT
from ibpbridge.workflow.process.candidates import MOST_EXTRA, Classes
from ibpbridge.workflow.process.nested import RELATIONS, Nested, Scope
from ibpbridge.workflow.process.sums import BaseBlock, Copies, Weighted, in_local_masters, spliced_rows, weigh
from ibpbridge.workflow.steps import Estimate, Stage, StagedWork

_POINTS = 4
Value = TypeVar("Value")


class Setting(StagedWork):
    """What the steps of a process share."""

    inner: Nested
    variant: tuple[int, ...]  # tells the steps of direct traces from the others

    def __init__(self, request: Request) -> None:
        assert isinstance(request.problem, Process)
        self.request, self.process = request, request.problem
        self._read: dict[Step, object] = {}
        self._copies: Copies | None = None

    def read(self, kind: type[Value], step: Step, load: Load) -> Value:
        """Decoded once in each process."""
        if step not in self._read:
            self._read[step] = decode(kind, load(step))
        value = self._read[step]
        assert isinstance(value, kind)
        return value

    @cached_property
    def partition(self) -> Partition:
        return Partition(self.process)

    def crossings(self, load: Load) -> Crossings:
        return self.read(Split, SplitStep.step(), load).crossings

    def copies(self, load: Load) -> Copies:
        if self._copies is None:
            crossings = self.crossings(load)
            masters = {base: self.inner.masters(base, load) for base in crossings.bases}
            self._copies = Copies(self.partition, crossings, masters)
        return self._copies

    def single(self, integral: Integral) -> tuple[Label, Combination]:
        return self.process.label(integral), Combination("", ((integral, self.partition.one),))

    @cached_property
    def requested(self) -> list[tuple[Label, Combination]]:
        """The masters that the user asked for. Kira ranks its sums after its single integrals."""
        basis: list[tuple[Label, Combination]]
        basis = [(Named("basis", element.name), element) for element in self.request.basis]
        singles = list(map(self.single, self.process.preferred_masters))
        return sorted(basis + singles, key=lambda each: is_sum_name(each[1].name))

    def finals(self, load: Load) -> list[tuple[Label, Combination]]:
        """The masters of the process."""
        chosen = self.read(Matched, ChooseStep.step(), load)
        return [self.requested[at] for at in chosen.requested] + list(map(self.single, chosen.integrals))


class ProcessStage(Stage[Setting]):
    """One that records tries a few points, of which the first is next to certain to do."""

    tries = 0

    def surveys(self) -> Iterator[Sequence[Step]]:
        yield [SplitStep.step()]
        yield [Scope(base).outer(LAYOUT) for base in self.work.crossings(self.load).bases]

    def scopes(self, weighted: Weighted, purpose: int) -> list[Scope]:
        bases = zip(self.work.crossings(self.load).bases, weighted.wanted, strict=True)
        return [Scope(base, purpose) for base, wanted in bases if len(wanted)]

    def tables(self, weighted: Weighted, purpose: int) -> dict[int, Sequence[BaseBlock]]:
        return {each.base: self.work.inner.blocks(each, self.load) for each in self.scopes(weighted, purpose)}

    def splicer(self) -> Splicer:
        return Splicer(len(self.work.process.symbols), (self.work.request.seed, self.tries))

    def record(self) -> Record:
        for self.tries in range(_POINTS):
            try:
                return super().record()
            except Unlucky as error:
                cause = error
        raise ReductionError(f"{self.doing} failed at {_POINTS} points: {cause}")


@dataclass(frozen=True)
class Split:
    """How the parts of the process come from its bases."""

    crossings: Crossings
    notes: list[str]


class SplitStep(ProcessStage):
    """Takes partial fractions, and finds the families that are images of others."""

    doing = "comparing the families"

    def run(self) -> Split:
        partition, families = self.work.partition, self.work.process.families
        crossings = find_crossings(partition.parts, self.work.request.symmetries)
        notes = []
        for owner, family in enumerate(families):
            if (parts := sum(part.owner == owner for part in partition.parts)) > 1:
                notes.append(f"{family.name}: partial fractions give {parts} families of independent lines")
        if len(crossings.bases) < (parts := sum(image is not None for image in crossings.images)):
            names = ", ".join(partition.parts[base].family.job.name for base in crossings.bases)
            notes.append(f"{parts} families follow by crossings and shifts from {names}")
        return Split(crossings, notes)


@dataclass(frozen=True)
class Related:
    """The sums of `Classes`, in four groups that end at `ends`.

    Those are the integrals that are related, the relations between equal sectors, all other relations, and
    the requested masters with the `candidates`.
    """

    weighted: Weighted
    ends: list[int]
    candidates: list[Integral]
    extra: list[int]
    shared: list[bool]
    of_master: list[int]
    lines: list[int]
    by_family: list[list[int]]


class RelateStep(ProcessStage):
    """Lists the relations between equal sectors of different copies, and the candidates for masters."""

    doing = "finding equal sectors"

    def needs(self) -> Iterator[Sequence[Step]]:
        yield from self.surveys()
        if self.key[0]:
            yield [MatchStep.step(self.key[0] - 1)]

    def run(self) -> Related:
        work, copies = self.work, self.work.copies(self.load)
        classes = Classes(copies, work.request.symmetries)
        extra = [0] * len(classes.classes)
        if self.key[0]:
            extra = decode(Wider, self.load(MatchStep.step(self.key[0] - 1))).extra
        candidates = classes.candidates(extra)
        groups = [
            classes.related(extra),
            classes.relations(extra),
            [*classes.fractions(extra), *map(work.partition.sum_of, work.process.relations)],
            [work.partition.sum_of(each) for _, each in (*work.requested, *map(work.single, candidates))],
        ]
        return Related(
            weigh(copies, chain(*groups), self.splicer()),
            list(accumulate(map(len, groups))),
            candidates,
            extra,
            [each.is_shared for each in classes.classes],
            classes.of_master,
            classes.lines(),
            classes.by_family(),
        )


@dataclass(frozen=True)
class Wider:
    """The `extra` of the next round; empty if there is none."""

    extra: list[int]


@dataclass(frozen=True)
class Matched(Wider):
    """The masters are some of the `requested` ones, and then `integrals`.

    `change` has the local masters in them. `by_family` has those that each family's integrals can hold.
    """

    requested: list[int]
    integrals: list[Integral]
    change: TracedBlock
    by_family: list[list[int]]
    remarks: list[str]


class MatchStep(ProcessStage):
    """Takes the first candidates that the relations leave independent, or asks for another round."""

    doing = "matching masters"

    @cached_property
    def related(self) -> Related:
        return self.work.read(Related, RelateStep.step(*self.key), self.load)

    def needs(self) -> Iterator[Sequence[Step]]:
        yield [RelateStep.step(*self.key)]
        yield from self.work.inner.tables(
            self.scopes(self.related.weighted, RELATIONS + self.key[0]), self.load
        )

    def estimate(self) -> Estimate:
        return Estimate(0.3)

    def _numeric(self, splicer: Splicer, table: Rows) -> tuple[Rows, int]:
        """At one point, with the local masters in the order of their numbers of lines."""
        source = seeded("matching", self.work.request.seed, self.tries)
        prime = seeded_prime(source, PRIME_BITS)
        point = random_residues(source, prime, 1, len(splicer.variables))
        nodes, which = np.unique(table.values, return_inverse=True)
        values = splicer.finish(nodes).evaluate(point, prime)[0]
        if (values < 0).any():
            raise Unlucky("a pivot vanishes")
        places = np.argsort(np.argsort(self.related.lines, kind="stable"))
        return Rows(table.ends, places[table.columns], values[which]), prime

    def run(self) -> Wider:
        related, splicer, weighted = self.related, self.splicer(), self.related.weighted
        width, (probes, equal, offset, _) = len(related.lines), related.ends
        rows = spliced_rows(splicer, weighted.matrix, weighted.matrix.outputs >= 0, weighted.height)
        tables, copies = self.tables(weighted, RELATIONS + self.key[0]), self.work.copies(self.load)
        table = in_local_masters(splicer, copies, weighted, rows, tables, np.ones(width, bool))
        numeric, prime = self._numeric(splicer, table)
        classes = np.array(related.of_master, np.int64)[np.argsort(related.lines, kind="stable")]

        def left(echelon: Echelon) -> Integers:
            return np.bincount(classes[echelon.row_of < 0], minlength=len(related.shared))

        unmatched = left(Echelon(numeric.take(np.arange(equal)), width, prime)) * related.shared > 0
        echelon = Echelon(numeric.take(np.arange(probes, offset)), width, prime)
        relations = probes + echelon.independent
        candidates = numeric.take(np.arange(offset, numeric.height))
        vanishing = np.diff(echelon.remainders(candidates).ends) == 0
        chosen, short = echelon.add(candidates).copy(), left(echelon) > 0
        extra = np.minimum(np.add(related.extra, unmatched | short), MOST_EXTRA).tolist()
        if extra != related.extra:
            return Wider(extra)
        if short.any():
            raise InputError(
                f"{self.work.process.name}: some masters need numerators that the families do not list; "
                "give each family a complete set of propagators"
            )
        change = self._change(splicer, table.take(np.append(relations, offset + chosen)), len(chosen))
        first, entries = len(self.work.requested), change.entries
        return Matched(
            [],
            chosen[chosen < first].tolist(),
            [related.candidates[at - first] for at in chosen[chosen >= first].tolist()],
            change,
            [np.unique(entries[np.isin(entries[:, 0], own), 1]).tolist() for own in related.by_family],
            list(self._remarks(chosen.tolist(), vanishing.tolist(), int(unmatched.sum()))),
        )

    def _change(self, splicer: Splicer, rows: Rows, finals: int) -> TracedBlock:
        """There are as many rows as local masters. The last are the final masters, and the others vanish."""
        width, own = rows.height, np.arange(finals)
        if not finals:
            return traced_block(splicer, Rows.from_entries(width, own, own, own))
        rows = Rows.from_entries(
            width,
            np.append(rows.owners, width - finals + own),
            np.append(rows.columns, width + own),
            np.append(rows.values, np.full(finals, splicer.constant(-1))),
        )
        return traced_block(splicer, splicer.solve(rows, Rows.units(own), np.arange(width)))

    def _remarks(self, chosen: list[int], vanishing: list[bool], unmatched: int) -> Iterator[str]:
        work, process = self.work, self.work.process
        if unmatched:
            yield f"integrals without numerators do not span {unmatched} shared sector(s): masters may repeat"
        if work.request.symmetries and len(work.partition.parts) > 1:
            if any(set(lines_of(job.cut)) - dict(job.energy_flow).keys() for job in process.families):
                yield "families are matched whatever way energy flows through a cut line; see `energy_flow`"
            if any(
                not (has_square(job, k) or k in dict(job.i0))
                for job in process.families
                for top in job.top_sectors
                for k in lines_of(top & ~job.cut)
            ):
                yield "families are matched with +i0 on their linear lines, as they are written; see `i0`"
        for at, (label, _) in enumerate(work.requested):
            if at not in chosen:
                kind = "basis element" if isinstance(label, Named) else "preferred master"
                cause = "is zero (scaleless)" if vanishing[at] else "depends on earlier ones"
                yield f"{kind} {label_text(label)} {cause}, and is left out"


class ChooseStep(ProcessStage):
    """Asks for rounds until the masters are found."""

    doing = "choosing the masters of the process"

    def _rounds(self) -> Iterator[Step]:
        for number in count():
            yield (step := MatchStep.step(number))
            if not decode(Wider, self.load(step)).extra:
                return

    def needs(self) -> Iterator[Sequence[Step]]:
        return ([step] for step in self._rounds())

    def run(self) -> Record:
        *_, last = self._rounds()
        work, matched = self.work, decode(Matched, self.load(last))
        singles = [work.requested[at][0] for at in matched.requested]
        singles += map(work.process.label, matched.integrals)
        notes = list(matched.remarks)
        if work.request.basis and (fillers := [label_text(x) for x in singles if not isinstance(x, Named)]):
            notes.append("the basis is incomplete; ordinary masters fill it up: " + ", ".join(fillers))
        record = encode(matched)
        return replace(record, data=record.data | {"notes": notes})
