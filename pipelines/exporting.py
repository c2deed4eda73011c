"""From a finished run to a file, as the command `export` and the function of that name do it."""

import contextlib
import io
import os
import sys
import tempfile
from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, TextIO, TypeAlias

from ibpbridge import lazy
from ibpbridge.errors import InputError
from ibpbridge.pipelines.storage.files import atomic_file, writing
from ibpbridge.pipelines.storage.folder import RunFolder
from ibpbridge.pipelines.storage.work import apart_folder, result_of, work_of
from ibpbridge.results.table import Table

if TYPE_CHECKING:
    from ibpbridge.pipelines.scheduling.running import Settings

_Point: TypeAlias = Sequence[tuple[str, Fraction]]


def check_output(path: Path | None) -> None:
    """Before any work is done."""
    if path is not None and path.is_dir():
        raise InputError(f"--output: {path} is a folder")
    if path is not None and not path.parent.is_dir():
        raise InputError(f"--output: there is no folder {path.parent}")


def export(
    folder: RunFolder,
    format: str,
    path: Path | None,
    at: _Point = (),
    modulus: int | None = None,
    apart: "Settings | None" = None,
) -> list[str]:
    """Returns notes for the user. With `apart`, that is how this host takes the partial fractions."""
    table = result_of(folder).table(at, modulus)
    lazy.writers.writer_of(format)
    with contextlib.ExitStack() as stack:
        if apart is not None:
            table = stack.enter_context(_taken_apart(table, folder, at, apart))
        return lazy.writers.write_table(table, format, stack.enter_context(opened(path)))


@contextlib.contextmanager
def _taken_apart(table: Table, source: RunFolder, at: _Point, settings: "Settings") -> Iterator[Table]:
    """The steps are kept beside the result, so that they resume and serve every format."""
    connection = lazy.running.connect(settings)
    with contextlib.ExitStack() as stack:
        parent = source.path / "apart"
        if not os.access(parent if parent.exists() else source.path, os.W_OK):
            settings.say(f"Note: {source.path} cannot be written to, so the partial fractions are not kept")
            parent = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ibpbridge-apart-")))
        result = result_of(source)
        point = {result.symbols.index(name): x for name, x in at if name not in dict(result.at)}
        folder = apart_folder(source, point, parent)
        if settings.scheduler:
            settings.say(f"Other hosts can join the run in {folder.path}.")
        lazy.running.drive(folder, work_of(folder, "flint"), connection, settings, lead=True)
        yield lazy.fractions.apart_table(table, result.stored, point, folder.store.load)


@contextlib.contextmanager
def opened(path: Path | None) -> Iterator[TextIO]:
    """Standard output, or a file that appears only when it is whole."""
    if path is None or str(path) == "-":
        yield sys.stdout
    elif path.is_symlink() or (path.exists() and not path.is_file()):  # not ours to replace
        with writing(path), open(path, "w", encoding="utf-8") as stream:
            yield stream
    else:
        with atomic_file(path) as raw:
            text = io.TextIOWrapper(raw, encoding="utf-8", newline="\n")
            yield text
            text.detach()
