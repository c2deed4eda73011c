"""The records of one run. A step is done when its file is there; damage shows when the file is read."""

import contextlib
import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from ibpbridge.errors import ReductionError
from ibpbridge.pipelines.storage import record_file
from ibpbridge.pipelines.storage.files import atomic_file, writing
from ibpbridge.pipelines.storage.record_file import Head, Unreadable
from ibpbridge.pipelines.storage.step_log import StepLog, named_step, step_name
from ibpbridge.records import Record, Step

_WORTH_SYNCING = 2.0  # seconds of work; waiting for the disk takes as long as a small step does


class LostRecords(ReductionError):
    """Records that were needed are missing, damaged or freed."""

    def __init__(self, folder: Path, steps: Iterable[Step]) -> None:
        self.folder, self.steps = folder, tuple(steps)
        more = f" (and {len(self.steps) - 1} more)" if len(self.steps) > 1 else ""
        super().__init__(
            f"{folder / step_name(self.steps[0])}{more} is missing or damaged; "
            "the command that made this folder will compute it again"
        )


class Inspection(NamedTuple):
    """What reading every byte of a step's file showed. Steps go by their names, which are quick to store."""

    name: str
    sound: bool
    freed: bool
    needs: list[str]
    frees: list[str]


class Store:
    """The records of one run, a file for each step."""

    def __init__(self, folder: Path, scratch: Path, digest: str) -> None:
        """Each record names its step and the request's `digest`, so a misplaced file counts as damaged."""
        self.folder, self.scratch, self.digest = folder, scratch, digest
        self._steps: dict[str, Step | None] = {}

    def path(self, step: Step) -> Path:
        return self.folder / step_name(step)

    def has(self, step: Step) -> bool:
        return self.path(step).exists()

    def done(self) -> set[Step]:
        """Listing the folder also makes an NFS client drop what it had cached about missing files."""
        try:
            names = os.listdir(self.folder)
        except FileNotFoundError:
            return set()
        self._steps.update({name: named_step(name) for name in names if name not in self._steps})
        return {step for step in map(self._steps.get, names) if step}

    def save(self, step: Step, record: Record, log: StepLog, replace: bool = False) -> None:
        durable = replace or log.seconds > _WORTH_SYNCING
        with atomic_file(self.path(step), self.scratch, replace, durable) as stream:
            record_file.write(stream, self._fields(step, log), record)

    def load(self, step: Step) -> Record:
        def lost() -> LostRecords:
            return LostRecords(self.folder, [step])

        try:
            return record_file.read_record(self.path(step), self._head(step, ahead=True), lost)
        except Unreadable:
            raise lost() from None

    def log(self, step: Step) -> StepLog | None:
        try:
            return StepLog.from_document(self._head(step).fields["log"])
        except Unreadable:
            return None

    def logs(self) -> dict[Step, StepLog]:
        return {step: log for step in sorted(self.done()) if (log := self.log(step))}

    def free(self, step: Step) -> None:
        """The head stays, so the step still counts as done until something tries to read it."""
        with contextlib.suppress(Unreadable):
            head = self._head(step)
            if not head.freed:
                fields = {key: value for key, value in head.fields.items() if key != "contents"}
                with atomic_file(self.path(step), self.scratch, durable=False) as stream:
                    record_file.write(stream, fields, None)

    def discard(self, step: Step) -> None:
        with writing(self.path(step)):
            self.path(step).unlink(missing_ok=True)

    def recover(self, step: Step, lost: LostRecords, named: Iterable[Step]) -> list[Step]:
        """Makes undone what `step` could not read, and returns it.

        The other steps that it `named` are looked at too, so that all are computed again side by side.
        """
        if lost.folder != self.folder:  # of a finished run that this one reads
            raise ReductionError(str(lost))
        if step in self.done():  # another worker was faster, and has freed the inputs
            return []
        kinds = {missed.kind for missed in lost.steps}
        suspects = dict.fromkeys([*lost.steps, *named])
        found = {other: self.inspect(other) for other in suspects}
        unreadable = [s for s, each in found.items() if not each.sound or (each.freed and s.kind in kinds)]
        for other in unreadable:
            self.discard(other)
        return unreadable

    def inspect(self, step: Step) -> Inspection:
        found = Inspection(step_name(step), False, False, [], [])
        with contextlib.suppress(Unreadable):
            log = (head := self._head(step, ahead=True)).fields["log"]
            needs = [name for wave in log["waves"] for name in wave]
            found = found._replace(freed=head.freed, needs=needs, frees=log["frees"])
            record_file.check(self.path(step), head)
            return found._replace(sound=True)
        return found

    def audit(self, *roots: Step, known: Iterable[Inspection] = ()) -> tuple[list[Step], list[Step]]:
        """Among these and all that they came from: the lost records, and those that may be due to be freed.

        A record that is `known` to be sound is not read again.
        """
        sound = {each.name: each for each in known if each.sound}
        lost, spent, seen = set[str](), set[str](), set(stack := list(map(step_name, roots)))
        while stack:
            found = sound.get(name := stack.pop()) or self.inspect(*_steps([name]))
            lost.update(() if found.sound else [name])
            spent.update(found.frees)
            seen.update(fresh := set(found.needs) - seen)
            stack.extend(fresh)
        # Any other record may have been repaired since, and then its freed inputs are back.
        freed = {name for name, each in sound.items() if each.freed} if seen <= sound.keys() else set()
        return _steps(lost - spent), _steps(spent - freed)

    def size(self) -> int:
        return sum(self.path(step).stat().st_size for step in self.done())

    def _fields(self, step: Step, log: StepLog) -> dict[str, object]:
        return {"request": self.digest, "step": step_name(step), "log": log.document()}

    def _head(self, step: Step, ahead: bool = False) -> Head:
        head = record_file.read_head(self.path(step), ahead)
        if (head.fields["request"], head.fields["step"]) != (self.digest, step_name(step)):
            raise Unreadable
        return head


def _steps(names: Iterable[str]) -> list[Step]:
    return sorted(filter(None, map(named_step, names)))
