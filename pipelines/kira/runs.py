"""The runs behind one folder of Kira's results. They lie in sectormappings/, which callers leave alone."""

import contextlib
import io
import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from ibpbridge import lazy
from ibpbridge.errors import InputError
from ibpbridge.family.process import Process
from ibpbridge.family.request import Request
from ibpbridge.intersection import choose
from ibpbridge.pipelines.cli.luigi_import import import_unconfigured_luigi
from ibpbridge.pipelines.scheduling.kernels import COMPILING, warm_up
from ibpbridge.pipelines.scheduling.progress import Say, working
from ibpbridge.pipelines.storage.execution import execute, worker_name
from ibpbridge.pipelines.storage.files import atomic_file, writing
from ibpbridge.pipelines.storage.folder import RunFolder, digest_of, package_version
from ibpbridge.pipelines.storage.request_file import request_document
from ibpbridge.pipelines.storage.store import LostRecords, Store
from ibpbridge.pipelines.storage.work import (
    KernelWork,
    reopen_if_damaged,
    request_of,
    require_checked,
    result_of,
    verdict_of,
    work_of,
)
from ibpbridge.records import Load, Step, decode
from ibpbridge.results.layout import Layout
from ibpbridge.results.result import Result
from ibpbridge.workflow.attempts import Planning
from ibpbridge.workflow.process.table_steps import ProcessPlanning
from ibpbridge.workflow.reduction import planning_of

_SMALL = 64, 4, 2000  # sectors, symbols and targets; up to these, starting workers costs more than they save


@dataclass
class Reduced:
    """What a reduction leaves for the exports, which may come in a later call."""

    request: Request
    first: str  # the family that takes the files which name none
    unit: str | None = None  # the symbol that is 1, if the request holds it
    kept: dict[str, list[str]] = field(
        default_factory=dict
    )  # the masters, for a family that drops the others
    lists_only: bool = False  # whether its selection had no range
    zeros_only: bool = False  # after numerical points, Kira exports only the integrals that vanish


def write_text(path: Path, pieces: Iterable[str]) -> None:
    """The file appears whole, or not at all."""
    with writing(path.parent):
        path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_file(path) as raw:
        text = io.TextIOWrapper(raw, encoding="utf-8", newline="\n")
        text.writelines(pieces)
        text.detach()


def remove(paths: Iterable[Path]) -> None:
    """A caller must not take an earlier call's file for this one's."""
    for path in paths:
        with writing(path):
            path.unlink(missing_ok=True)


def _is_small(request: Request) -> bool:
    if not isinstance(problem := request.problem, Process):
        return len(problem.targets) <= _SMALL[2] and len(getattr(problem, "rows", ())) <= _SMALL[2]
    sectors = sum(2 ** top.bit_count() for family in problem.families for top in family.top_sectors)
    sizes = sectors, len(problem.symbols), len(problem.targets)
    return all(size <= most for size, most in zip(sizes, _SMALL, strict=True))


def _copy(step: Step, source: Store, target: Store) -> None:
    """With all that it came from. Whatever is missing will be computed."""
    if not target.has(step) and (log := source.log(step)):
        for needed in {needed for wave in log.waves for needed in wave}:
            _copy(needed, source, target)
        with contextlib.suppress(LostRecords):
            target.save(step, source.load(step), log)


class Runs:
    """Each request has a folder, so a call that comes again goes on from what is there."""

    def __init__(self, directory: Path, workers: int | None, say: Say) -> None:
        self.directory, self.workers, self.say = directory, workers, say
        self.results, self._path = directory / "results", directory / "sectormappings" / "ibpbridge"
        self.engine, self._told = choose("auto"), set[str]()
        self._folders: dict[int, tuple[Request, RunFolder]] = {}

    def note(self, notes: Iterable[str]) -> None:
        """Each is told once."""
        for note in notes:
            self._tell(f"Note: {note}")

    def _tell(self, line: str) -> None:
        if line not in self._told:
            self._told.add(line)
            self.say(line)

    def _folder(self, request: Request) -> RunFolder:
        if id(request) not in self._folders:
            document = request_document(request)
            name = digest_of([document, package_version()])[:16]
            self._folders[id(request)] = request, RunFolder.create(self._path / name, "kira", document)
        return self._folders[id(request)][1]

    def _complete(self, request: Request, work: KernelWork) -> Load:
        folder = self._folder(request)
        reopen_if_damaged(folder)
        if folder.store.has(work.root):
            return folder.store.load
        if not _is_small(request):
            import_unconfigured_luigi()
            settings = lazy.running.Settings(workers=self.workers, say=self._tell)
            lazy.running.drive(folder, work, lazy.running.connect(settings), settings, lead=True)
            return folder.store.load
        store, worker = folder.store, worker_name()

        def visit(step: Step) -> None:
            while not store.has(step):
                try:
                    for wave in work.needs(step, store.load):
                        for needed in wave:
                            visit(needed)
                except LostRecords as lost:
                    again = store.recover(step, lost, ())
                else:
                    again = execute(work, store, step, worker) or []
                for each in again:
                    visit(each)

        with folder.locked(shared=False), working("reducing", self.say):
            warm_up(
                lambda: visit(work.root), lambda: self._tell(COMPILING)
            )  # it loads only the kernels it uses
        return store.load

    def masters(self, request: Request) -> tuple[ProcessPlanning, Load]:
        """The work that chooses them, which is the same for all targets."""
        assert isinstance(request.problem, Process)
        bare = replace(request, problem=replace(request.problem, targets=()))
        bare = next((known for known, _ in self._folders.values() if known == bare), bare)
        planning = ProcessPlanning(bare, self.engine, traces=False)
        return planning, self._complete(bare, planning)

    def _prepared(self, request: Request) -> RunFolder:
        if isinstance(request.problem, Process) and not self._folder(request).store.done():
            planning, _ = self.masters(request)
            _copy(planning.root, self._folder(planning.request).store, self._folder(request).store)
        return self._folder(request)

    def planned(self, request: Request, direct: bool) -> tuple[Planning | ProcessPlanning, Layout, Load]:
        """Up to the traces."""
        self._prepared(request)
        planning = planning_of(request, self.engine, direct)
        load = self._complete(request, planning)
        return planning, decode(Layout, load(planning.root)), load

    def result(self, request: Request) -> Result:
        """Complete and checked."""
        folder = self._prepared(request)
        self._complete(request, work_of(folder, self.engine, request))
        require_checked(folder)
        self._tell(f"Check: {verdict_of(folder).sentence}.")
        return result_of(folder)

    def remember(self, reduced: Reduced | None) -> None:
        """For the exports of later calls."""
        if reduced is None:
            return remove([self._path / "last.json"])
        fields = asdict(replace(reduced, request=None)) | {"request": self._folder(reduced.request).path.name}  # type: ignore[arg-type]
        return write_text(self._path / "last.json", [json.dumps(fields)])

    def recall(self) -> Reduced:
        """The last reduction in this folder."""
        try:
            fields = json.loads((self._path / "last.json").read_bytes())
            return Reduced(**fields | {"request": request_of(RunFolder(self._path / fields["request"]))})
        except (OSError, ValueError, TypeError, KeyError):
            raise InputError(
                f"there is no reduction to export in {self.directory.absolute()}; ibpbridge-kira must run it "
                "first, since it cannot read Kira's database"
            ) from None
