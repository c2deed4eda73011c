"""A crossed family is interpolated in the invariants of its base, and gets its own afterwards.

So one probe serves all crossings, and entries that are images of each other are one output.

Uncrossed -> Substitute(task) -> Merge
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ibpbridge import lazy
from ibpbridge.algebra.elimination import Integers
from ibpbridge.algebra.linear_change import LinearChange
from ibpbridge.interpolation.coefficient import Coefficients
from ibpbridge.interpolation.terms import changes
from ibpbridge.records import Record, Step, decode
from ibpbridge.results.index import Merged
from ibpbridge.results.stored import stretches, to_record
from ibpbridge.results.sums import StoredSums, lengths_and_sums
from ibpbridge.workflow.block_steps import BASE_MEMORY, BlockStage, DegreesStep
from ibpbridge.workflow.forecast import Forecast, ForecastStep
from ibpbridge.workflow.interpolation import MergeStep
from ibpbridge.workflow.steps import Estimate

_AT_ONCE = 2**16  # terms, whose limbs fit the cache
_TERM, _SHEARED_TERM = 120e-9, 20e-9  # seconds


@dataclass(frozen=True)
class Crossed:
    """Row r of the table is that of the traces after `changes[change_of_row[r]]`. The first changes nothing.

    These fields are stored with the layout. There are no changes if no row needs one.
    """

    changes: list[LinearChange] = field(default_factory=list)
    change_of_row: Integers = field(default_factory=lambda: np.zeros(0, np.int64))


class _Task(NamedTuple):
    """The final coefficients from `start` to `stop`, which come from one part."""

    part: Step
    change: int
    start: int
    stop: int
    terms: int
    is_part: bool  # the part holds just these


@dataclass(frozen=True)
class _Tasks:
    """Each final coefficient is that at its position in its task's part. `places` has one for each entry."""

    tasks: list[_Task]
    positions: Integers
    places: Integers


@dataclass(frozen=True)
class _Uncrossed(Merged):
    work: _Tasks


@dataclass(frozen=True)
class _TasksOnly:
    work: _Tasks


class _CrossingStage(BlockStage):
    of_block = False

    @cached_property
    def crossed(self) -> Crossed:
        return decode(Crossed, self.load(self.work.inner.root))

    @cached_property
    def tasks(self) -> _Tasks:
        return decode(_TasksOnly, self.load(UncrossedStep.step())).work

    def seconds_a_term(self) -> list[float]:
        return [_TERM + _SHEARED_TERM * len(change.shears) for change in self.crossed.changes]


class UncrossedStep(_CrossingStage, MergeStep):
    """The table as the traces give it, and the substitutions that remain."""

    def run(self) -> _Uncrossed:
        index = (merged := super().run()).index
        parts = np.searchsorted(index.bounds, index.places, "right") - 1
        keys = np.column_stack([parts, self.crossed.change_of_row[index.rows], index.places])
        keys, places = np.unique(keys, axis=0, return_inverse=True)
        tasks = []
        for start, stop in pairwise([*np.flatnonzero(changes(keys[:, :2])).tolist(), len(keys)]):
            part, change = keys[start, :2].tolist()
            whole = not change and stop - start == int(index.bounds[part + 1] - index.bounds[part])
            terms = int(index.lengths[keys[start:stop, 2]].sum())
            tasks.append(_Task(index.parts[part], change, start, stop, terms, whole))
        positions = keys[:, 2] - index.bounds[keys[:, 0]]
        return _Uncrossed(**vars(merged), work=_Tasks(tasks, positions, places.ravel()))


class SubstituteStep(_CrossingStage):
    """Some coefficients of one part, in the invariants of one crossing."""

    doing = "crossing coefficients"

    @cached_property
    def _task(self) -> _Task:
        return self.tasks.tasks[self.key[0]]

    def needs(self) -> Iterator[Sequence[Step]]:
        yield [UncrossedStep.step()]
        yield [self._task.part]

    def estimate(self) -> Estimate:
        terms = self._task.terms
        return Estimate(terms * self.seconds_a_term()[self._task.change], BASE_MEMORY + 200 * terms)

    def run(self) -> Record:
        task, stored = self._task, StoredSums(self.load(self._task.part))
        positions, batches = self.tasks.positions[task.start : task.stop], []
        for start, stop in pairwise([0, *stretches(stored.lengths[positions], _AT_ONCE)]):
            batch = stored.rows(positions[start:stop])
            if task.change:
                change, seed = self.crossed.changes[task.change], (self.work.seed, *self.key, start)
                batch = lazy.substitution.changed(batch, change, seed)
            batches.append(replace(batch, outputs=start + batch.outputs))
        return to_record(Coefficients.joined(batches))


class CrossingMerge(_CrossingStage, MergeStep):
    """Takes the place of `MergeStep`, and is the same where nothing is crossed."""

    def _parts(self) -> list[Step]:
        return [x.part if x.is_part else SubstituteStep.step(k) for k, x in enumerate(self.tasks.tasks)]

    def needs(self) -> Iterator[Sequence[Step]]:
        yield [self.work.inner.root]
        if not self.crossed.changes:
            yield from super().needs()
            return
        yield [UncrossedStep.step()]
        yield self._parts()

    def frees(self) -> Sequence[Step]:
        spent = {task.part for task in self.tasks.tasks} - set(self._parts()) if self.crossed.changes else ()
        return sorted(step for step in spent if step.kind != DegreesStep.kind)

    def run(self) -> Merged:
        if not self.crossed.changes:
            return super().run()
        merged, parts = decode(Merged, self.load(UncrossedStep.step())), self._parts()
        records = list(map(self.load, parts))
        lengths, sums = lengths_and_sums(list(map(StoredSums, records)))
        index = replace(
            merged.index,
            places=self.tasks.places.astype(np.int32),
            parts=parts,
            bounds=np.array([0, *(task.stop for task in self.tasks.tasks)]),
            lengths=lengths,
            sums=sums,
        )
        sizes = {name: sum(record.data[name] for record in records) for name in ("terms", "bytes")}
        return replace(merged, index=index, statistics=replace(merged.statistics, **sizes))


class CrossingForecast(_CrossingStage, ForecastStep):
    """Takes the place of `ForecastStep`, which counts each output once."""

    def run(self) -> Forecast:
        forecast = super().run()
        if not self.crossed.changes:
            return forecast
        layout, outputs, images = self.work.layout(self.load), 0, np.zeros(len(self.crossed.changes))
        for entries, own in zip(layout.blocks, layout.outputs, strict=True):
            pairs = np.unique(self.crossed.change_of_row[entries[:, 0]] << 32 | own)
            images += np.bincount(pairs >> 32, minlength=len(images))
            outputs += len(np.unique(own))
        images /= max(1, outputs)
        return replace(
            forecast,
            terms=int(forecast.terms * images.sum()),
            bytes=int(forecast.bytes * images.sum()),
            seconds=forecast.seconds + float(forecast.terms * images @ self.seconds_a_term()),
        )


IN_PLACE = {stage.kind: stage for stage in (CrossingMerge, CrossingForecast)}
