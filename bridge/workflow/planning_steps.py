"""The steps of one attempt to take a request to its traces.

Count(share) and Survey; Intersect(cut) and Trim(cut) for each spanning cut; Join if a cut lies; then Plan and
Trace(block). A step that fails says so in its record, and so does each that needs it.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any, NamedTuple

from ibpbridge import intersection
from ibpbridge.errors import Unlucky
from ibpbridge.family.derivatives import FactoredSum, factored_derivative
from ibpbridge.family.job import Combination, Job, Sector
from ibpbridge.family.labels import Equations, Label, Named, label_text
from ibpbridge.family.prescriptions import prescription_notes
from ibpbridge.family.request import Request
from ibpbridge.family.sectors import contains, maximal, sector_of, sector_text
from ibpbridge.formats.kira.masters import is_sum_name
from ibpbridge.intersection.interface import Vectors
from ibpbridge.planning.cut_system import CutSystem, Seeding, plan_cut_system
from ibpbridge.planning.divergences import divergence, lost_corners
from ibpbridge.planning.maximal_cut import family_of
from ibpbridge.planning.merging import (
    Block,
    ChangeOfBasis,
    Labelled,
    form_blocks,
    merged_cut,
    merged_table,
    symmetry_rows,
)
from ibpbridge.planning.seeding import NumericFamily
from ibpbridge.planning.survey import Survey, joined, survey
from ibpbridge.records import Load, Record, Step
from ibpbridge.results.layout import Layout, layout_of_equations
from ibpbridge.trace.block_trace import record_block
from ibpbridge.trace.general import record_equations
from ibpbridge.workflow.steps import Estimate

LAYOUT = Step("Layout")
SURVEY_SHARE = 6000  # sectors times the squared number of propagators: about a second
LEVELS = 4  # each has its own prime and point, and wider seeds; the last uses no spanning cuts


class Target(NamedTuple):
    label: Label
    combination: Combination | FactoredSum


def narrowed(request: Request) -> Request:
    """With no sector above the integrals that it names."""
    job = request.problem
    if not isinstance(job, Job) or not (job.targets or job.amplitudes):
        return request
    sums = (integral for each in (*job.amplitudes, *request.basis) for integral, _ in each.terms)
    tops = maximal(map(sector_of, (*job.targets, *job.preferred_masters, *sums)))
    return replace(request, problem=replace(job, top_sectors=tops))


def _first_failure(steps: Iterable[Step], load: Load) -> dict[str, Any] | None:
    return next((data for step in steps if "failed" in (data := load(step).data)), None)


def _tainted(steps: Iterable[Step], load: Load) -> set[int]:
    return {master for step in steps for master in load(step).data.get("tainted", ())}


class Attempt:
    def __init__(self, request: Request, engine: str, level: int, narrow: bool) -> None:
        self.request, self.engine, self.level = narrowed(request) if narrow else request, engine, level
        self.key = (level, int(narrow)) if level or narrow else ()
        self.seed = request.seed + level
        self._derivatives: dict[int, list[FactoredSum]] = {}

    def step(self, kind: str, *key: int) -> Step:
        return Step(kind, (*key, *self.key))

    @cached_property
    def job(self) -> Job:
        assert isinstance(self.request.problem, Job)
        return self.request.problem

    @cached_property
    def point(self) -> NumericFamily:
        return NumericFamily(family_of(self.job), self.seed)

    @cached_property
    def _counts(self) -> list[Step]:
        sectors = sum(2 ** (top & ~self.job.cut).bit_count() for top in self.job.top_sectors)
        shares = 1 + min(sectors * len(self.job.propagators) ** 2 // SURVEY_SHARE, 15)
        return [self.step("Count", share) for share in range(shares)]

    @cached_property
    def requested(self) -> list[Labelled]:
        """The masters that the user asked for."""
        basis = [Labelled(Named("basis", element.name), element) for element in self.request.basis]
        singles = [Labelled.of(integral, self.job.ring) for integral in self.job.preferred_masters]
        # Kira ranks its sums after its single integrals.
        return sorted(basis + singles, key=lambda each: is_sum_name(each.combination.name))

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

    def waves(self, load: Load, traces: bool) -> Iterator[Sequence[Step]]:
        """What a layout needs."""
        if isinstance(self.request.problem, Equations):
            yield [self.step("Trace", 0)]
            return
        yield [plan := self.step("Plan")]
        if traces:
            yield [self.step("Trace", block) for block in range(len(load(plan).data.get("blocks", ())))]

    def failure(self, load: Load, traces: bool) -> dict[str, Any] | None:
        return _first_failure((step for wave in self.waves(load, traces) for step in wave), load)

    def needs(self, step: Step, load: Load) -> Iterator[Sequence[Step]]:
        if isinstance(self.request.problem, Equations) or step.kind == "Count":
            return
        if step.kind == "Survey":
            yield self._counts
        elif step.kind == "Trace":
            yield [self.step("Plan")]
        elif step.kind == "Trim":
            yield [self.step("Survey"), self.step("Intersect", step.key[0])]
        else:
            yield [self.step("Survey")]
            if step.kind == "Plan" and "failed" not in load(self.step("Survey")).data:
                yield from self._trims(load)

    def estimate(self, step: Step, load: Load) -> Estimate:
        if isinstance(self.request.problem, Equations):
            return Estimate(2e-5 * sum(map(len, self.request.problem.rows)))
        if step.kind == "Trace":
            entries = load(self.step("Plan")).data["entries"][step.key[0]]
            return Estimate(2e-4 * entries, 20_000 * entries)
        if step.kind in ("Intersect", "Trim", "Join"):
            cut = self.job.cut if step.kind == "Join" else step.key[0]
            sectors = sum(contains(sector, cut) for sector in load(self.step("Survey")).data["sectors"])
            return Estimate(2e-5 * sectors * len(self.job.propagators) ** 3, 2**28)
        return Estimate(1.0 if step.kind == "Count" else 0.1)

    def spent(self, load: Load) -> list[Step]:
        """What nothing reads once the traces are there."""
        cuts = [] if isinstance(self.request.problem, Equations) else load(self.step("Plan")).data["cuts"]
        return [self.step(kind, cut) for cut in cuts for kind in ("Intersect", "Trim")]

    def run(self, step: Step, load: Load) -> Record:
        if failure := _first_failure((needed for wave in self.needs(step, load) for needed in wave), load):
            return Record(failure)
        if isinstance(problem := self.request.problem, Equations):
            return record_equations(problem, self.seed, self.level > 0)
        if step.kind == "Count":
            request, share = self.request, (step.key[0], len(self._counts))
            found = survey(self.point, request.symmetries, request.laporta_masters, *share, self.level)
            return found.to_record()
        if step.kind == "Survey":
            parts = [Survey.from_record(load(count)) for count in self._counts]
            return joined(parts[0].sectors, parts).to_record()
        found = self._survey(load)
        if step.kind == "Intersect":
            return self._intersect(found, step.key[0])
        if step.kind == "Trim":
            return self._trim(found, load(self.step("Intersect", step.key[0])), step.key[0])
        if step.kind == "Join":
            return self._join(found)
        return self._trace(found, load, step.key[0]) if step.kind == "Trace" else self._plan(found, load)

    def _survey(self, load: Load) -> Survey:
        return Survey.from_record(load(self.step("Survey")))

    def _seeding(self, found: Survey, cut: Sector) -> Seeding:
        targets = self.targets(found, range(len(self.candidates(found))))
        combinations = [target.combination for target in targets] + self.definitions(found)
        return Seeding(self.point, found, cut, (i for c in combinations for i, *_ in c.terms), self.level)

    def _intersect(self, found: Survey, cut: Sector) -> Record:
        seeding = self._seeding(found, cut)
        with intersection.started(self.engine) as engine:
            seeding.intersect(engine)
        bases = seeding.vectors.items()
        arrays = {
            f"{name}{sector}": array
            for sector, (_, basis) in bases
            for name, array in basis._asdict().items()
        }
        return Record({"degrees": [[sector, degree] for sector, (degree, _) in bases]}, arrays)

    def _trim(self, found: Survey, intersections: Record, cut: Sector) -> Record:
        seeding = self._seeding(found, cut)
        for sector, degree in intersections.data["degrees"]:
            seeding.vectors[sector] = (
                degree,
                Vectors(*(intersections.arrays[f"{n}{sector}"] for n in Vectors._fields)),
            )
        with intersection.started(self.engine) as engine:
            return plan_cut_system(seeding, engine).to_record()

    def _join(self, found: Survey) -> Record:
        with intersection.started(self.engine) as engine:
            cut_system = plan_cut_system(Seeding(self.point, found, self.job.cut, (), self.level), engine)
        return Record({"tainted": cut_system.tainted})

    def _trims(self, load: Load) -> Iterator[list[Step]]:
        """The spanning cuts, and a merged one if they lie.

        A relation among masters on a cut may have lost terms to that cut. Join finds the whole relations,
        with no cut but the job's, and their masters are taken from one merged cut that sees them all.
        """
        found = self._survey(load)
        cuts = found.spanning_cuts if self.level < LEVELS - 1 else [self.job.cut]
        yield (steps := [self.step("Trim", cut) for cut in cuts])
        if tainted := _tainted(steps, load):
            if merged_cut(found, tainted) != self.job.cut and cuts != [self.job.cut]:
                yield [self.step("Join")]
                tainted |= _tainted([self.step("Join")], load)
            yield [self.step("Trim", merged_cut(found, tainted))]

    def _plan(self, found: Survey, load: Load) -> Record:
        steps = sorted({step for wave in self._trims(load) for step in wave})
        cut_systems = {
            step.key[0]: CutSystem.from_record(load(step)) for step in steps if step.kind == "Trim"
        }
        tainted = _tainted(steps, load)
        merged = cut_systems.get(merged_cut(found, tainted)) if tainted else None
        table = merged_table(found, cut_systems) if tainted == set(merged.tainted if merged else ()) else None
        if table is None:
            raise Unlucky("the spanning cuts disagree on a shared master")
        change = ChangeOfBasis(table, self.point, self.definitions(found), len(found.relations))
        if merged:
            lost = lost_corners(found, table, change.rows[: change.offset], self.point.prime)
            if cause := divergence(self.point.family, merged.sources, lost):
                return Record({"failed": cause, "divergent": True})
        blocks = form_blocks(change, found, cut_systems)
        notes = [f"{len(change.chosen)} masters on {len(found.spanning_cuts)} spanning cut(s)"]
        notes += prescription_notes(self.point.family, found.relations)
        if merged:
            notes.append(
                f"relations join {len(tainted)} masters across cuts; merged cut: {sector_text(merged.cut)}"
            )
        if self.key and self.key[1]:
            notes.append("a sector above the targets has a rapidity divergence, so only their own are used")
        for at, (label, _) in enumerate(self.requested):
            if at not in change.supports:
                kind = "basis element" if isinstance(label, Named) else "preferred master"
                cause = "is zero (scaleless)" if change.vanishes(at) else "depends on earlier ones"
                notes.append(f"{kind} {label_text(label)} {cause}, and is left out")
        fillers = [self.candidates(found)[c].label for c in change.chosen]
        fillers = [label for label in fillers if not isinstance(label, Named)]
        if self.request.basis and fillers:
            notes.append(
                "the basis is incomplete; ordinary masters fill it up: " + ", ".join(map(label_text, fillers))
            )
        return Record(
            {
                "cuts": list(cut_systems),
                "chosen": change.chosen,
                "defining": change.defining,
                "blocks": [asdict(block) for block in blocks],
                "entries": [sum(cut_systems[cut].entries for cut in block.cuts) for block in blocks],
                "notes": notes,
            }
        )

    def _trace(self, found: Survey, load: Load, number: int) -> Record:
        plan, definitions = load(self.step("Plan")).data, self.definitions(found)
        block = Block(**plan["blocks"][number])
        cut_systems = {cut: CutSystem.from_record(load(self.step("Trim", cut))) for cut in block.cuts}
        defining = {row: definitions[row] for row in plan["defining"]}
        targets = [target.combination for target in self.targets(found, plan["chosen"])]
        return record_block(self.point, found, cut_systems, block, defining, len(found.relations), targets)

    def layout(self, load: Load) -> Layout:
        if isinstance(problem := self.request.problem, Equations):
            return layout_of_equations(problem, load(self.step("Trace", 0)).data["entries"])
        found = self._survey(load)
        plan, candidates, job = load(self.step("Plan")).data, self.candidates(found), self.job
        entries = [load(self.step("Trace", block)).data["entries"] for block in range(len(plan["blocks"]))]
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
        )

    def masters(self, load: Load) -> list[Label]:
        """All final masters, whether or not a target needs them."""
        candidates = self.candidates(self._survey(load))
        return [candidates[chosen].label for chosen in load(self.step("Plan")).data["chosen"]]
