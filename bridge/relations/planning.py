"""The steps from a request to its traces.

Count(share) and Survey; Intersect(cut) and Trim(cut, level) for each spanning cut; Join(level) if a cut lies;
then Plan, Trace(block) and Layout.
"""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from typing import NamedTuple

from ibpbridge import engines
from ibpbridge.engines.interface import Vectors
from ibpbridge.errors import ReductionError
from ibpbridge.family.derivatives import FactoredSum, factored_derivative
from ibpbridge.family.job import Combination, Integral, Job, Sector
from ibpbridge.family.prescriptions import prescription_notes
from ibpbridge.family.sectors import contains, sector_text
from ibpbridge.formats.table import Equations, Label, Named, label_text
from ibpbridge.layout import Layout
from ibpbridge.relations.block_trace import record_block
from ibpbridge.relations.elimination import Echelon, Rows
from ibpbridge.relations.general import layout_of_equations, record_equations
from ibpbridge.relations.layer import Layer, Seeding, plan_layer
from ibpbridge.relations.maximal_cut import family_of
from ibpbridge.relations.merging import (
    Block,
    ChangeOfBasis,
    Labelled,
    form_blocks,
    merged_cut,
    merged_table,
    symmetry_rows,
)
from ibpbridge.relations.seeding import Point
from ibpbridge.relations.survey import Survey, joined, survey
from ibpbridge.request import Request
from ibpbridge.steps import Estimate, Load, Record, Step, run_in_memory
from ibpbridge.trace import kernel

SURVEY, PLAN, LAYOUT = Step("Survey"), Step("Plan"), Step("Layout")
SURVEY_SHARE = 6000  # sectors times the squared number of propagators: about a second
LEVELS = 3  # of width tried for all cuts together, while they disagree


class Target(NamedTuple):
    label: Label
    combination: Combination | FactoredSum


class Planning:
    def __init__(self, request: Request, engine: str) -> None:
        self.request, self.engine, self.root = request, engine, LAYOUT
        self._derivatives: dict[int, list[FactoredSum]] = {}

    @staticmethod
    def warm_up() -> None:
        """Loads the compiled code, so that forked processes inherit it."""
        Echelon(Rows.of([{0: 1}]), 1).needed([0])
        kernel.warm_up()

    @cached_property
    def job(self) -> Job:
        assert isinstance(self.request.problem, Job)
        return self.request.problem

    @cached_property
    def point(self) -> Point:
        return Point(family_of(self.job))

    @cached_property
    def _counts(self) -> list[Step]:
        sectors = sum(2 ** (top & ~self.job.cut).bit_count() for top in self.job.top_sectors)
        shares = 1 + min(sectors * len(self.job.propagators) ** 2 // SURVEY_SHARE, 15)
        return [Step("Count", (share,)) for share in range(shares)]

    @cached_property
    def requested(self) -> list[Labelled]:
        """The masters that the user asked for."""
        basis = [Labelled(Named("basis", element.name), element) for element in self.request.basis]
        return basis + [Labelled.of(integral, self.job.ring) for integral in self.job.preferred_masters]

    def candidates(self, found: Survey) -> list[Labelled]:
        """The final masters are the first of these that are independent."""
        return self.requested + [Labelled.of(integral, self.job.ring) for integral in found.finals]

    def targets(self, found: Survey, chosen: Sequence[int]) -> list[Target]:
        """The rows of the table; for differential equations they depend on the final masters."""
        job = self.job
        if not self.request.differential_equations:
            amplitudes = [
                Labelled(Named("amplitude", amplitude.name), amplitude) for amplitude in job.amplitudes
            ]
            integrals = [Labelled.of(target, job.ring) for target in dict.fromkeys(job.targets)]
            return [Target(*row) for row in integrals + amplitudes]
        candidates, variables = self.candidates(found), range(len(job.invariants))
        for c in set(chosen) - self._derivatives.keys():
            self._derivatives[c] = [
                factored_derivative(self.point.family, candidates[c].combination, v) for v in variables
            ]
        return [Target(candidates[c].label, self._derivatives[c][v]) for v in variables for c in chosen]

    def definitions(self, found: Survey) -> list[Combination]:
        return symmetry_rows(found, self.job.ring) + [
            candidate.combination for candidate in self.candidates(found)
        ]

    def needs(self, step: Step, load: Load) -> Iterator[Sequence[Step]]:
        if isinstance(self.request.problem, Equations):
            if step == LAYOUT:
                yield [Step("Trace", (0,))]
        elif step.kind == "Count":
            return
        elif step == SURVEY:
            yield self._counts
        elif step.kind in ("Intersect", "Join"):
            yield [SURVEY]
        elif step.kind == "Trim":
            yield [SURVEY, Step("Intersect", step.key[:1])]
        elif step == PLAN:
            yield [SURVEY]
            yield from self._attempts(load)
        else:
            yield [PLAN]
            if step == LAYOUT:
                yield [Step("Trace", (block,)) for block in range(len(load(PLAN).data["blocks"]))]

    def estimate(self, step: Step, load: Load) -> Estimate:
        if isinstance(self.request.problem, Equations):
            return Estimate(2e-5 * sum(map(len, self.request.problem.rows)) * (step != LAYOUT))
        if step.kind == "Trace":
            entries = load(PLAN).data["entries"][step.key[0]]
            return Estimate(2e-4 * entries, 20_000 * entries)
        if step.kind in ("Intersect", "Trim", "Join"):
            cut = self.job.cut if step.kind == "Join" else step.key[0]
            sectors = sum(contains(sector, cut) for sector in load(SURVEY).data["sectors"])
            return Estimate(2e-5 * sectors * len(self.job.propagators) ** 3, 2**28)
        return Estimate(1.0 if step.kind == "Count" else 0.1)

    def frees(self, step: Step, load: Load) -> Sequence[Step]:
        if step != LAYOUT or isinstance(self.request.problem, Equations):
            return ()
        cuts, level = load(PLAN).data["cuts"], load(PLAN).data["level"]
        return [spent for cut in cuts for spent in (Step("Intersect", (cut,)), Step("Trim", (cut, level)))]

    def run(self, step: Step, load: Load) -> Record:
        if isinstance(problem := self.request.problem, Equations):
            if step != LAYOUT:
                return record_equations(problem)
            return layout_of_equations(problem, load(Step("Trace", (0,))).data["entries"]).to_record([])
        if step.kind == "Count":
            request, shares = self.request, len(self._counts)
            return survey(
                self.point, request.symmetries, request.laporta_masters, step.key[0], shares
            ).to_record()
        if step == SURVEY:
            parts = [Survey.from_record(load(count)) for count in self._counts]
            return joined(parts[0].sectors, parts).to_record()
        found = Survey.from_record(load(SURVEY))
        if step.kind == "Intersect":
            return self._intersect(found, *step.key)
        if step.kind == "Trim":
            return self._trim(found, load(Step("Intersect", step.key[:1])), *step.key)
        if step.kind == "Join":
            return self._join(found, *step.key)
        if step.kind == "Trace":
            return self._trace(found, load, *step.key)
        return self._plan(found, load) if step == PLAN else self._layout(found, load)

    def _seeding(self, found: Survey, cut: Sector, level: int) -> Seeding:
        targets = self.targets(found, range(len(self.candidates(found))))
        combinations = [target.combination for target in targets] + self.definitions(found)
        return Seeding(self.point, found, cut, (i for c in combinations for i, *_ in c.terms), level)

    def _intersect(self, found: Survey, cut: Sector) -> Record:
        seeding = self._seeding(found, cut, 0)
        with engines.started(self.engine) as engine:
            seeding.intersect(engine)
        bases = seeding.vectors.items()
        arrays = {
            f"{name}{sector}": array
            for sector, (_, basis) in bases
            for name, array in basis._asdict().items()
        }
        return Record({"degrees": [[sector, degree] for sector, (degree, _) in bases]}, arrays)

    def _trim(self, found: Survey, intersections: Record, cut: Sector, level: int) -> Record:
        seeding = self._seeding(found, cut, level)
        for sector, degree in intersections.data["degrees"]:
            seeding.vectors[sector] = (
                degree,
                Vectors(*(intersections.arrays[f"{n}{sector}"] for n in Vectors._fields)),
            )
        with engines.started(self.engine) as engine:
            return plan_layer(seeding, engine).to_record()

    def _join(self, found: Survey, level: int) -> Record:
        with engines.started(self.engine) as engine:
            layer = plan_layer(Seeding(self.point, found, self.job.cut, (), level), engine)
        return Record({"tainted": layer.tainted})

    def _attempts(self, load: Load) -> Iterator[list[Step]]:
        """Sets of cuts, until one is consistent.

        A relation among masters on a cut may have lost terms to that cut. Join finds the whole relations,
        with no cut but the job's, and their masters are taken from one merged cut that sees them all.
        """
        found = Survey.from_record(load(SURVEY))
        for level in range(LEVELS):
            steps = [Step("Trim", (cut, level)) for cut in found.spanning_cuts]
            yield steps
            if tainted := {master for step in steps for master in load(step).data["tainted"]}:
                whole = tainted
                if merged_cut(found, tainted) != self.job.cut:
                    yield [Step("Join", (level,))]
                    whole = set(load(Step("Join", (level,))).data["tainted"])
                if not tainted <= whole:
                    continue
                merged = Step("Trim", (merged_cut(found, whole), level))
                yield (steps := sorted({*steps, merged}))
                if not whole <= set(load(merged).data["tainted"]):
                    continue
            if merged_table(found, {s.key[0]: Layer.from_record(load(s)) for s in steps}) is not None:
                return
        raise ReductionError("the spanning cuts disagree on a shared master, however wide the seeds")

    def _plan(self, found: Survey, load: Load) -> Record:
        *_, steps = self._attempts(load)
        layers = {step.key[0]: Layer.from_record(load(step)) for step in steps}
        table = merged_table(found, layers) or {}
        change = ChangeOfBasis(table, self.point.values, self.definitions(found), len(found.relations))
        blocks = form_blocks(change, found, layers)
        notes = [f"{len(change.chosen)} masters on {len(found.spanning_cuts)} spanning cut(s)"]
        notes += prescription_notes(self.point.family, found.relations)
        if tainted := {master for layer in layers.values() for master in layer.tainted}:
            merged = sector_text(merged_cut(found, tainted))
            notes.append(f"relations join {len(tainted)} masters across cuts; merged cut: {merged}")
        for at, (label, _) in enumerate(self.requested):
            if at not in change.supports:
                kind = "basis element" if isinstance(label, Named) else "preferred master"
                cause = "is zero (scaleless)" if change.vanishes(at) else "depends on earlier ones"
                notes.append(f"{kind} {label_text(label)} {cause}, and is left out")
        fillers = [self.candidates(found)[c].label for c in change.chosen if c >= len(self.request.basis)]
        if self.request.basis and fillers:
            notes.append(
                "the basis is incomplete; ordinary masters fill it up: " + ", ".join(map(label_text, fillers))
            )
        return Record(
            {
                "cuts": list(layers),
                "level": steps[0].key[1] if steps else 0,
                "chosen": change.chosen,
                "defining": change.defining,
                "blocks": [asdict(block) for block in blocks],
                "entries": [sum(layers[cut].entries for cut in block.cuts) for block in blocks],
                "notes": notes,
            }
        )

    def _trace(self, found: Survey, load: Load, number: int) -> Record:
        plan, definitions = load(PLAN).data, self.definitions(found)
        block = Block(**plan["blocks"][number])
        layers = {cut: Layer.from_record(load(Step("Trim", (cut, plan["level"])))) for cut in block.cuts}
        defining = {row: definitions[row] for row in plan["defining"]}
        targets = [target.combination for target in self.targets(found, plan["chosen"])]
        return record_block(self.point, found, layers, block, defining, len(found.relations), targets)

    def _layout(self, found: Survey, load: Load) -> Record:
        plan, candidates, job = load(PLAN).data, self.candidates(found), self.job
        entries = [load(Step("Trace", (block,))).data["entries"] for block in range(len(plan["blocks"]))]
        whole = self.request.differential_equations or self.request.basis
        used = plan["chosen"] if whole else sorted({column for block in entries for _, column in block})
        place, targets = {column: at for at, column in enumerate(used)}, self.targets(found, plan["chosen"])
        return Layout(
            job.name,
            job.symbols,
            tuple(candidates[column].label for column in used),
            tuple(target.label for target in targets),
            tuple(tuple((row, place[column]) for row, column in block) for block in entries),
            tuple("cut " + " and ".join(map(sector_text, block["cuts"])) for block in plan["blocks"]),
            tuple(target.combination.radicand for target in targets),
            tuple(candidates[column].combination.radicand for column in used),
            job.invariants if self.request.differential_equations else None,
        ).to_record([])

    def masters(self, load: Load) -> list[Label]:
        """All final masters, whether or not a target needs them."""
        candidates = self.candidates(Survey.from_record(load(SURVEY)))
        return [candidates[chosen].label for chosen in load(PLAN).data["chosen"]]


def masters_of(
    job: Job, symmetries: bool = True, laporta: bool = False, engine: str = "auto"
) -> list[Integral]:
    """The masters of the job's top sectors."""
    request = Request(replace(job, targets=(), amplitudes=()), symmetries=symmetries, laporta_masters=laporta)
    planning = Planning(request, engine)
    planning.root = PLAN
    return [
        master
        for master in planning.masters(run_in_memory(planning).__getitem__)
        if isinstance(master, tuple)
    ]
