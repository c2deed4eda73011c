"""The steps from a finished result to its partial fractions: Denominators -> Apart(share) -> Reunite."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ibpbridge import lazy
from ibpbridge.algebra.rational import Rational
from ibpbridge.interpolation.coefficient import Coefficient
from ibpbridge.interpolation.terms import Terms
from ibpbridge.records import Step, decode
from ibpbridge.results.apart.denominators import survey
from ibpbridge.results.apart.fractions import DENOMINATORS, Denominators, Fractions
from ibpbridge.results.index import StoredTable
from ibpbridge.results.specialising import Specialisation
from ibpbridge.results.stored import stretches, to_record
from ibpbridge.workflow.steps import Estimate, Stage, StagedWork

_SHARE = 2**20  # terms of one step
_OVERHEAD = 500  # terms; a coefficient costs as much as these, besides its own
_TERM_SECONDS = 1.5e-6
_TERM_BYTES = 1500  # of the longest coefficient
_BASE_MEMORY = 200 * 2**20


@dataclass(frozen=True)
class Gathered:
    """What the user is told."""

    notes: list[str]


class ApartStage(Stage["PartialFractions"]):
    """A step of `PartialFractions`."""

    def plan(self) -> Denominators:
        return decode(Denominators, self.load(DENOMINATORS))


class DenominatorsStep(ApartStage):
    """Orders the table's denominators, and shares out its coefficients."""

    doing = "listing the denominators"

    def run(self) -> Denominators:
        denominators, classes = survey(self.work.stored, self.work.point)
        order = np.argsort(classes, kind="stable")
        ends = stretches(self.work.lengths[order] + _OVERHEAD, _SHARE) if denominators else []
        steps = np.zeros(len(order) * bool(denominators), np.int32)
        steps[order[: len(steps)]] = np.repeat(np.arange(len(ends)), np.diff([0, *ends]))
        return Denominators([Rational.of(each.context(), each) for each in denominators], steps)


class ApartStep(ApartStage):
    """The partial fractions of one share of the coefficients, each checked at a random point."""

    doing = "taking partial fractions"

    def needs(self) -> Iterator[Sequence[Step]]:
        yield [DENOMINATORS]

    def estimate(self) -> Estimate:
        lengths = self.work.lengths[self.plan().steps == self.key[0]]
        seconds = _TERM_SECONDS * int((lengths + _OVERHEAD).sum())
        return Estimate(seconds, _BASE_MEMORY + _TERM_BYTES * int(lengths.max()))

    def run(self) -> Fractions:
        plan, special = self.plan(), Specialisation(self.work.point, None, False)
        found: list[tuple[int, list[int], Coefficient]] = []
        denominators = [each.numerator for each in plan.denominators]
        decomposer = lazy.decomposition.Decomposer(denominators, (self.work.seed, self.key))
        for batch in self.work.stored.batches(
            self.work.stored.index.plain(np.flatnonzero(plan.steps == self.key[0]))
        ):
            batch = batch.select(np.flatnonzero(~special.doubtful(batch)))
            if len(batch) and len(batch := special.of(batch)):
                found += decomposer.decomposed(batch)
        inverses = sorted({k for _, own, _ in found for k in own})
        width, coefficients = len(inverses) + len(self.work.stored.layout.symbols), {}
        for place, own, value in found:
            exponents = np.zeros((len(value.numerator), width), value.numerator.exponents.dtype)
            exponents[:, [*map(inverses.index, own), *range(len(inverses), width)]] = (
                value.numerator.exponents
            )
            coefficients[place] = replace(value, numerator=Terms(exponents, value.numerator.words))
        return Fractions(to_record(coefficients), inverses, decomposer.not_unique)


class ReuniteStep(ApartStage):
    """Asks for all shares."""

    doing = "gathering the partial fractions"

    def _shares(self) -> list[Step]:
        return list(map(ApartStep.step, np.unique(self.plan().steps).tolist()))

    def needs(self) -> Iterator[Sequence[Step]]:
        yield [DENOMINATORS]
        yield self._shares()

    def run(self) -> Gathered:
        count = sum(decode(Fractions, self.load(step)).not_unique for step in self._shares())
        note = (
            f"the partial fractions of {count} coefficient(s) are right but not in the canonical form, "
            "since the Groebner basis of their denominators is too large"
        )
        return Gathered([note] if count else [])


class PartialFractions(StagedWork):
    """The work that takes a stored table apart at a point. `apart_table` opens what it leaves."""

    root, stages = ReuniteStep.step(), ApartStage

    def __init__(self, stored: StoredTable, point: Mapping[int, Fraction], seed: object) -> None:
        self.stored, self.point, self.seed = stored, point, seed
        self.lengths = stored.index.lengths * ~stored.index.summed  # sums of fractions stay as they are

    def warm_up(self) -> None:
        """Loads the kernels that this table needs, so that forked processes do not each have to."""
        lazy.decomposition.warm_up(self.stored.factors())
