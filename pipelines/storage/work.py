"""From a run folder to the library's work, with a last step that checks the whole."""

import json
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from ibpbridge import lazy
from ibpbridge.errors import InputError, ReductionError
from ibpbridge.family.request import Request
from ibpbridge.pipelines.storage.files import atomic_file
from ibpbridge.pipelines.storage.folder import EQUATIONS_REPORT, REQUEST_FILE, RunFolder
from ibpbridge.pipelines.storage.request_file import request_document, request_from_document
from ibpbridge.pipelines.storage.store import LostRecords, Store
from ibpbridge.records import Load, Record, Step
from ibpbridge.workflow.steps import Estimate, Work

if TYPE_CHECKING:
    from ibpbridge.results.result import Result

CHECK = Step("Check")


class Verdict(NamedTuple):
    """What the second method found: `passed`, `undecided` or `wrong`, and the same in words."""

    state: str
    sentence: str


class KernelWork(Work, Protocol):
    def warm_up(self) -> None: ...


class Checked:
    """A run is complete when every stored byte has been read back and `check` has found no fault."""

    root = CHECK

    def __init__(self, work: KernelWork, engine: str, store: Store, check: Callable[[], Record]) -> None:
        self._work, self._store, self._check = work, store, check
        self.engine = engine

    def warm_up(self) -> None:
        self._work.warm_up()

    def needs(self, step: Step, load: Load) -> Iterator[Sequence[Step]]:
        return iter([[self._work.root]]) if step == CHECK else self._work.needs(step, load)

    def estimate(self, step: Step, load: Load) -> Estimate:
        return Estimate() if step == CHECK else self._work.estimate(step, load)

    def frees(self, step: Step, load: Load) -> Sequence[Step]:
        return () if step == CHECK else self._work.frees(step, load)

    def run(self, step: Step, load: Load) -> Record:
        if step != CHECK:
            return self._work.run(step, load)
        lost, spent = self._store.audit(self._work.root)
        if lost:
            raise LostRecords(self._store.folder, lost)
        for leftover in sorted(spent):  # of a killed process, or of a repair
            self._store.free(leftover)
        return self._check()


class _Verified(Checked):
    """Its check is the second method, which has compiled code of its own."""

    def warm_up(self) -> None:

        super().warm_up()
        lazy.verification.warm_up()


def create_folder(request: Request, path: Path, source: Path | None = None) -> RunFolder:
    """With `source`, the run converts the finished result there to the request's basis."""
    document = request_document(request)
    if source is not None:
        finished = finished_folder(source)
        lazy.conversion.require_convertible(request, request_of(finished))
        document["converts"] = finished.store.digest
    return RunFolder.create(path, request.problem.name, document, source)


def request_of(folder: RunFolder) -> Request:
    return request_from_document(folder.request, str(folder.path / REQUEST_FILE))


def work_of(folder: RunFolder, engine: str) -> Checked:
    """`engine` is singular or flint."""
    request = request_of(folder)
    work: KernelWork
    if folder.source is None:
        work = lazy.reduction.Reduction(request, engine)
    else:
        source = finished_folder(Path(folder.source))
        if source.store.digest != folder.request["converts"]:
            raise InputError(f"{source.path} no longer holds the result that {folder.path} converts")
        work = lazy.conversion.Conversion(request, _result(source), engine)
    return _Verified(work, engine, folder.store, lambda: _check(request, _result(folder)))


def complete_folder(path: Path) -> RunFolder:
    """Whatever its check found."""
    folder = RunFolder(path)
    if not folder.store.has(CHECK):
        raise ReductionError(f"the run in {path} is not complete; `ibpbridge status` shows how far it is")
    return folder


def finished_folder(path: Path, unchecked: bool = False) -> RunFolder:
    folder = complete_folder(path)
    require_checked(folder, unchecked)
    return folder


def verdict_of(folder: RunFolder) -> Verdict:
    """Records that have no verdict hold the second method's sentence among their lines, if it ran."""
    data = folder.store.load(CHECK).data
    if "verdict" in data:
        return Verdict(*data["verdict"])
    unchecked = "the second method has not checked this result; `ibpbridge verify` does"
    return Verdict("passed", next((x for x in data.get("lines", ()) if x.startswith("verified")), unchecked))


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
        verdict = Verdict("passed", lazy.verification.verify(request_of(folder), _result(folder)))
    except lazy.verification.Undecided as doubt:
        return Verdict("undecided", str(doubt))
    except lazy.verification.WrongResult as fault:
        verdict = Verdict("wrong", str(fault))
    if verdict.state != verdict_of(folder).state and (log := store.log(CHECK)):
        try:
            store.save(CHECK, Record(store.load(CHECK).data | {"verdict": list(verdict)}), log, replace=True)
        except (OSError, ReductionError, InputError) as error:
            return Verdict(verdict.state, f"{verdict.sentence} (the folder does not record this: {error})")
    return verdict


def open_result(folder: str | Path, *, unchecked: bool = False) -> "Result":
    """The result of a complete run. Coefficients are read, and their checksums compared, on demand.

    With `unchecked`, also one that its check could not decide.
    """
    return _result(finished_folder(Path(folder), unchecked))


def _result(folder: RunFolder) -> "Result":

    return lazy.result.Result(folder.store.load)


def _check(request: Request, result: "Result") -> Record:

    data: dict[str, Any] = {"lines": []}
    try:
        data["verdict"] = ["passed", lazy.verification.self_check(request, result)]
    except lazy.verification.Undecided as doubt:
        data["verdict"] = ["undecided", str(doubt)]
    if request.differential_equations:
        report = lazy.equations.check_equations(request, result)
        data["lines"] += report.lines
        if report.document:
            data["equations"] = report.document
    return Record(data)


def reopen_if_damaged(folder: RunFolder) -> None:
    """The last step audits all the others, and has the lost ones computed again."""
    if folder.store.has(CHECK) and folder.store.audit(CHECK)[0]:
        folder.store.discard(CHECK)


def save_reports(folder: RunFolder) -> None:
    if report := folder.store.load(CHECK).data.get("equations"):
        with atomic_file(folder.path / EQUATIONS_REPORT, folder.store.scratch) as stream:
            stream.write(json.dumps(report, indent=1).encode() + b"\n")
