"""From a run folder to the library's work, with a last step that checks the whole."""

import json
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from ibpbridge import lazy
from ibpbridge.errors import InputError, ReductionError
from ibpbridge.family.labels import Equations
from ibpbridge.family.request import Request
from ibpbridge.pipelines.storage.files import atomic_file
from ibpbridge.pipelines.storage.folder import (
    EQUATIONS_REPORT,
    REQUEST_FILE,
    RunFolder,
    digest_of,
    package_version,
)
from ibpbridge.pipelines.storage.plans import adopt_plan
from ibpbridge.pipelines.storage.step_log import step_name
from ibpbridge.pipelines.storage.store import Inspection, LostRecords, Store
from ibpbridge.records import Load, Step, decode, encode
from ibpbridge.results.layout import Layout
from ibpbridge.workflow.steps import Estimate, Stage, StagedWork, Work, stage_of

if TYPE_CHECKING:
    from ibpbridge.results.result import Result
    from ibpbridge.verification import Eliminated
    from ibpbridge.workflow.reduction import Reduction

# A share of the check reads at least so many terms, so that choosing the sample again in each costs little.
_REVIEWED_TERMS, _REVIEWED_TERMS_A_COEFFICIENT, _MOST_REVIEWS = 1 << 20, 256, 128


class Verdict(NamedTuple):
    """What the second method found: `passed`, `undecided` or `wrong`, and the same in words."""

    state: str
    sentence: str


class KernelWork(Work, Protocol):
    """Work whose compiled code can be loaded before processes are forked."""

    def warm_up(self) -> None: ...


@dataclass(frozen=True)
class Findings:
    """The record of the check. `equations` is the report on differential equations."""

    lines: Sequence[str] = ()
    verdict: Verdict | None = None
    equations: Any = None


class EliminateStep(Stage["_Verified"]):
    """The self-check's own eliminations. Step 1 takes a larger sample, if the forecast allows for one."""

    doing, last = "eliminating by the second method", True

    def needs(self) -> Iterator[Sequence[Step]]:
        yield [EliminateStep.step(0), lazy.forecast.FORECAST] if self.key[0] else [self.work.planned]

    def estimate(self) -> Estimate:
        return Estimate(1.0, 1 << 26)

    def run(self) -> "Eliminated":
        layout, terms = decode(Layout, self.load(self.work.planned)), 0
        if self.key[0]:
            terms = decode(lazy.forecast.Forecast, self.load(lazy.forecast.FORECAST)).terms
            if _eliminated(self.load, 0).suffices(layout, terms):
                return lazy.verification.Eliminated([])
        return lazy.verification.eliminate(self.work.request, layout, terms)


def _eliminated(load: Load, number: int) -> "Eliminated":
    found = decode(lazy.verification.Eliminated, load(EliminateStep.step(number)))
    return found if found.predictions or not number else _eliminated(load, 0)


@dataclass(frozen=True)
class Review:
    """`sentence` is that of the whole check, if this share of the coefficients is as predicted."""

    files: list[Inspection]
    sentence: str | None


class ReviewStep(Stage["_Verified"]):
    """One of several equal shares of a large check: of reading the files back, and of the coefficients."""

    doing, last = "checking a share", True

    def needs(self) -> Iterator[Sequence[Step]]:
        yield self.work.checked

    def estimate(self) -> Estimate:
        return Estimate(0.2, 1 << 26)

    def run(self) -> Review:
        (share, shares), work = self.key, self.work
        steps = (step for step in work.store.done() if step.kind != self.kind)
        own = [step for step in steps if zlib.crc32(step_name(step).encode()) % shares == share]
        result, eliminated = lazy.result.Result(self.load), work.eliminated(self.load)
        sentence = lazy.verification.confirm(work.request, result, eliminated, (share, shares))
        return Review(list(map(work.store.inspect, sorted(own))), sentence)


class CheckStep(Stage["Checked"]):
    """Reads back every stored byte that no review has, and then runs the work's check."""

    doing, last = "checking", True

    def needs(self) -> Iterator[Sequence[Step]]:
        yield self.work.checked
        if reviews := self.work.reviews(self.load):
            yield reviews

    def estimate(self) -> Estimate:
        return Estimate()

    def run(self) -> Findings:
        store, reviews = self.work.store, [decode(Review, self.load(s)) for s in self.work.reviews(self.load)]
        lost, spent = store.audit(*self.work.checked, known=(file for each in reviews for file in each.files))
        if lost:
            raise LostRecords(store.folder, lost)
        for leftover in spent:  # of a killed process, or of a repair
            store.free(leftover)
        return self.work.findings({each.sentence for each in reviews})


CHECK = CheckStep.step()


class Checked(StagedWork):
    """A run is complete when every stored byte has been read back and its check has found no fault."""

    root, stages = CHECK, CheckStep

    def __init__(self, work: KernelWork, engine: str, store: Store, verdict: Verdict | None = None) -> None:
        self.inner = self._kernels = work
        self.engine, self.store, self._verdict = engine, store, verdict
        self.checked = [work.root]  # with whatever else the check needs

    def reviews(self, load: Load) -> list[Step]:
        """The shares of the check, if it has any."""
        return []

    def findings(self, sentences: set[str | None]) -> Findings:
        """`sentences` are those of the reviews."""
        return Findings([], self._verdict)

    def warm_up(self) -> None:
        self._kernels.warm_up()


class _Verified(Checked):
    """Its check is the second method, which has compiled code of its own."""

    def __init__(self, work: "Reduction", engine: str, store: Store) -> None:
        super().__init__(work, engine, store)
        self.request, self.planned = work.request, work.inner.root
        # With fixed values, the points of the check depend on the poles of the result.
        self._ahead = not (
            self.request.at or self.request.modulus or isinstance(self.request.problem, Equations)
        )
        self.checked += [lazy.forecast.FORECAST, *[EliminateStep.step(1)] * self._ahead]

    def stage(self, step: Step, load: Load) -> Stage[Any] | None:
        kind = stage_of(step.kind)
        return (
            kind(self, step.key, load) if kind in (EliminateStep, ReviewStep) else super().stage(step, load)
        )

    def eliminated(self, load: Load) -> "Eliminated":
        return _eliminated(load, 1) if self._ahead else lazy.verification.Eliminated([])

    def reviews(self, load: Load) -> list[Step]:
        result = lazy.result.Result(load)
        terms = max(_REVIEWED_TERMS, _REVIEWED_TERMS_A_COEFFICIENT * result.coefficient_count)
        shares = min(result.statistics.terms // terms, _MOST_REVIEWS)
        return [ReviewStep.step(share, shares) for share in range(shares) if shares > 1]

    def findings(self, sentences: set[str | None]) -> Findings:
        result, load = lazy.result.Result(self.store.load), self.store.load
        try:
            sentence = sentences.pop() if len(sentences) == 1 else None
            sentence = sentence or lazy.verification.conclude(self.request, result, self.eliminated(load))
            verdict = Verdict("passed", sentence)
        except lazy.verification.Undecided as doubt:
            verdict = Verdict("undecided", str(doubt))
        if not self.request.differential_equations:
            return Findings([], verdict)
        report = lazy.equations.check_equations(self.request, result)
        return Findings(report.lines, verdict, report.document)

    def warm_up(self) -> None:
        lazy.verification.warm_up()
        super().warm_up()


def create_folder(request: Request, path: Path, source: Path | None = None) -> RunFolder:
    """With `source`, the run converts the finished result there to the request's basis."""
    document = lazy.request_file.request_document(request)
    if source is not None:
        finished = finished_folder(source)
        lazy.conversion.require_convertible(request, request_of(finished))
        document["converts"] = finished.store.digest
    folder = RunFolder.create(path, request.problem.name, document, source)
    adopt_plan(folder)
    return folder


def apart_folder(source: RunFolder, point: Mapping[int, Fraction], parent: Path) -> RunFolder:
    """For the partial fractions of a finished run. Each point and version has a folder in `parent`."""
    at = [[v, hex(x.numerator), hex(x.denominator)] for v, x in sorted(point.items())]
    document = {"apart": source.label, "seed": source.store.digest, "at": at, "version": package_version()}
    return RunFolder.create(parent / digest_of(document)[:12], "apart", document, source.path)


def _apart_work(folder: RunFolder, engine: str) -> Checked:
    source = complete_folder(Path(folder.source or ""))
    if source.label != folder.request["apart"]:
        raise InputError(f"{source.path} no longer holds the result that {folder.path} takes apart")
    point = {v: Fraction(int(top, 16), int(bottom, 16)) for v, top, bottom in folder.request["at"]}
    work = lazy.apart_steps.PartialFractions(result_of(source).stored, point, folder.request["seed"])
    verdict = Verdict("passed", "each coefficient's partial fractions agree with it at a random point")
    return Checked(work, engine, folder.store, verdict)


def request_of(folder: RunFolder) -> Request:
    """What the run computes."""
    return lazy.request_file.request_from_document(folder.request, str(folder.path / REQUEST_FILE))


def work_of(folder: RunFolder, engine: str, request: Request | None = None) -> Checked:
    """`engine` is singular or flint. Whoever has the folder's `request` saves parsing it again."""
    if "apart" in folder.request:
        return _apart_work(folder, engine)
    request = request or request_of(folder)
    work: Reduction
    if folder.source is None:
        work = lazy.reduction.Reduction(request, engine)
    else:
        source = finished_folder(Path(folder.source))
        if source.store.digest != folder.request["converts"]:
            raise InputError(f"{source.path} no longer holds the result that {folder.path} converts")
        work = lazy.conversion.Conversion(request, result_of(source), engine)
    return _Verified(work, engine, folder.store)


def complete_folder(path: Path) -> RunFolder:
    """Whatever its check found."""
    folder = RunFolder(path)
    if not folder.store.has(CHECK):
        raise ReductionError(f"the run in {path} is not complete; `ibpbridge status` shows how far it is")
    return folder


def finished_folder(path: Path, unchecked: bool = False) -> RunFolder:
    """A complete run whose check lets its result be used."""
    folder = complete_folder(path)
    require_checked(folder, unchecked)
    return folder


def findings_of(folder: RunFolder) -> Findings:
    """What the check of a complete run left."""
    return decode(Findings, folder.store.load(CHECK))


def verdict_of(folder: RunFolder) -> Verdict:
    """Records that have no verdict hold the second method's sentence among their lines, if it ran."""
    if (findings := findings_of(folder)).verdict:
        return findings.verdict
    unchecked = "the second method has not checked this result; `ibpbridge verify` does"
    return Verdict("passed", next((x for x in findings.lines if x.startswith("verified")), unchecked))


def require_checked(folder: RunFolder, unchecked: bool = False) -> None:
    """`unchecked` lets a result pass that the check could not decide, but never one that it found wrong."""
    state, sentence = verdict_of(folder)
    if state == "wrong":
        raise ReductionError(f"the result in {folder.path} failed its check: {sentence}")
    if state == "undecided" and not unchecked:
        raise ReductionError(
            f"the result in {folder.path} is complete, but its check {sentence}. To use it all the same, "
            "give `ibpbridge export` the flag --unchecked, or `open_result` the argument unchecked=True"
        )


def recheck(folder: RunFolder) -> Verdict:
    """Compares every coefficient. The folder keeps the verdict where that changes what may be exported."""
    store = folder.store
    if lost := store.audit(CHECK)[0]:
        raise LostRecords(store.folder, lost)
    try:
        verdict = Verdict("passed", lazy.verification.verify(request_of(folder), result_of(folder)))
    except lazy.verification.Undecided as doubt:
        return Verdict("undecided", str(doubt))
    except lazy.verification.WrongResult as fault:
        verdict = Verdict("wrong", str(fault))
    if verdict.state != verdict_of(folder).state and (log := store.log(CHECK)):
        try:
            store.save(CHECK, encode(replace(findings_of(folder), verdict=verdict)), log, replace=True)
        except (OSError, ReductionError, InputError) as error:
            return Verdict(verdict.state, f"{verdict.sentence} (the folder does not record this: {error})")
    return verdict


def open_result(folder: str | Path, *, unchecked: bool = False) -> "Result":
    """The result of a complete run. Coefficients are read, and their checksums compared, on demand.

    With `unchecked`, also one that its check could not decide.

    Examples:
        >>> import ibpbridge
        >>> _ = ibpbridge.reduce("examples/box.yaml", "runs/box", workers=1, quiet=True)
        >>> ibpbridge.open_result("runs/box")
        <Result for box: 8 rules in 3 masters>
    """
    return result_of(finished_folder(Path(folder), unchecked))


def result_of(folder: RunFolder) -> "Result":
    """Whatever its check found."""
    return lazy.result.Result(folder.store.load)


def reopen_if_damaged(folder: RunFolder) -> None:
    """The last step audits all the others, and has the lost ones computed again."""
    store = folder.store
    if store.has(CHECK) and store.audit(CHECK)[0]:
        store.discard(CHECK)
    for step in () if store.has(CHECK) else store.done():
        if step.kind == ReviewStep.kind:  # files may have been damaged since
            store.discard(step)


def save_reports(folder: RunFolder) -> None:
    """Writes the report on differential equations, if there is one."""
    if report := findings_of(folder).equations:
        with atomic_file(folder.path / EQUATIONS_REPORT, folder.store.scratch) as stream:
            stream.write(json.dumps(report, indent=1).encode() + b"\n")
