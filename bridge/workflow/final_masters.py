"""The final masters: what relates them to the survey's, and how a trace in them is recorded."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ibpbridge.algebra.elimination import Rows
from ibpbridge.family.keys import as_array
from ibpbridge.family.labels import Named, label_text
from ibpbridge.family.prescriptions import prescription_notes
from ibpbridge.planning.across_sectors import MagicRelations, Solution
from ibpbridge.planning.cut_system import CutSystem
from ibpbridge.planning.descent import plan_for
from ibpbridge.planning.merging import Block, ChangeOfBasis, numeric_rows
from ibpbridge.planning.sums import Sums
from ibpbridge.planning.survey import Survey
from ibpbridge.trace.block_trace import System, TracedBlock, record_block
from ibpbridge.workflow.attempt import Attempt


@dataclass(frozen=True)
class Finals:
    """The final masters are these of the attempt's candidates."""

    chosen: list[int]


@dataclass(frozen=True)
class Joined(Finals):
    """The rows of the `ChangeOfBasis`: the magic relations, then the definitions that `system` reduces."""

    rows: Rows
    offset: int
    defining: list[int]
    magic: MagicRelations | None
    system: CutSystem
    notes: list[str]

    def change(self, attempt: Attempt, survey: Survey) -> ChangeOfBasis:
        return ChangeOfBasis(self.rows.dictionaries(), self.offset, len(survey.masters), attempt.point.prime)

    def record(
        self, attempt: Attempt, survey: Survey, block: Block, systems: Sequence[System], targets: Sums
    ) -> TracedBlock:
        """The targets in the block's final masters."""
        family = attempt.point.family
        definitions = [(self.system, Sums.of(attempt.definitions(survey), family.size))]
        if self.magic:
            identities = [identity.combination(family) for identity in self.magic.identities]
            definitions.insert(0, (self.magic.system, Sums.of(identities, family.size)))
        masters = as_array(survey.masters, family.size)
        return record_block(
            attempt.point, masters, block, definitions, self.offset, self.defining, systems, targets
        )


def join(attempt: Attempt, survey: Survey, magic: MagicRelations | None) -> Joined:
    """With the first independent ones among the requested masters and then the survey's."""
    family, definitions = attempt.point, attempt.definitions(survey)
    sums = Sums.of(definitions, family.family.size)
    system = plan_for(family, survey, sums.integrals)
    rows = magic.rows.dictionaries() if magic else []
    offset = len(rows) + len(survey.relations)
    rows += numeric_rows(Solution(family, survey, system).table(list(sums.places)), definitions, family)
    change = ChangeOfBasis(rows, offset, len(survey.masters), family.prime)
    notes = list(_notes(attempt, survey, change))
    return Joined(change.chosen, Rows.of(rows), offset, change.defining, magic, system, notes)


def _notes(attempt: Attempt, survey: Survey, change: ChangeOfBasis) -> Iterator[str]:
    yield f"{len(change.chosen)} masters on {len(survey.spanning_cuts)} spanning cut(s)"
    yield from prescription_notes(attempt.point.family, survey.relations)
    if attempt.narrow:
        yield "a sector above the targets has a rapidity divergence, so only their own are used"
    for at, (label, _) in enumerate(attempt.requested):
        if at not in change.supports:
            kind = "basis element" if isinstance(label, Named) else "preferred master"
            cause = "is zero (scaleless)" if change.vanishes(at) else "depends on earlier ones"
            yield f"{kind} {label_text(label)} {cause}, and is left out"
    labels = [label for label, _ in attempt.candidates(survey)]
    fillers = [label_text(labels[c]) for c in change.chosen if not isinstance(labels[c], Named)]
    if attempt.request.basis and fillers:
        yield "the basis is incomplete; ordinary masters fill it up: " + ", ".join(fillers)
