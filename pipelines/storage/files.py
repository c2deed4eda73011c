"""Files that appear whole or not at all, also on NFS and after a crash."""

import contextlib
import errno
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from ibpbridge.errors import ReductionError

PARTIAL = ".partial"


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns the system's refusals into one clear error."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise ReductionError(
                f"no room on the disk for {path} ({error.strerror}); make room and run the same command again"
            ) from None
        raise ReductionError(f"cannot write {path}: {error.strerror or error}") from None


@contextlib.contextmanager
def atomic_file(
    path: Path, scratch: Path | None = None, replace: bool = True, durable: bool = True
) -> Iterator[BinaryIO]:
    """A stream whose contents become `path` at the end. Without `replace`, the first writer wins.

    The partial file lies in `scratch`, on the same file system, or else beside `path`. Unless the file is
    `durable`, a crash of the machine may leave it damaged; that is for files with a checksum.
    """
    partial = (scratch or path.parent) / f".{os.urandom(8).hex()}{PARTIAL}"
    with writing(path):
        try:
            with open(partial, "xb") as stream:
                yield stream
                if durable:
                    stream.flush()
                    os.fsync(stream.fileno())  # NFS reports a full disk only here or on close
            _publish(partial, path, replace)
            if durable:
                _sync_folder(path.parent)
        finally:
            partial.unlink(missing_ok=True)


def _publish(partial: Path, path: Path, replace: bool) -> None:
    # NFS may report the failure of a link or rename that took place, if the server's first reply was lost.
    if not replace:
        with contextlib.suppress(OSError):  # some file systems have no hard links; they get the rename
            os.link(partial, path)
        if path.exists():
            return
    try:
        os.replace(partial, path)
    except FileNotFoundError:
        if not path.exists():
            raise


def _sync_folder(folder: Path) -> None:
    with contextlib.suppress(OSError):  # not every file system can
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
