"""The run folder: everything that the processes of a run share.

request.json   what is computed, with the versions of the format and of the package
steps/         one record for each finished step
failures/      the cause of each step's last failure, for `status`
workers/       what each worker is doing, for `status`
partial/       files that are being written
"""

import contextlib
import errno
import fcntl
import functools
import hashlib
import json
import os
import re
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ibpbridge.errors import InputError, ReductionError
from ibpbridge.pipelines.storage import record_file
from ibpbridge.pipelines.storage.files import PARTIAL, atomic_file, writing
from ibpbridge.pipelines.storage.store import Store
from ibpbridge.records import Step

FORMAT_VERSION = 2
REQUEST_FILE = "request.json"
EQUATIONS_REPORT = "equations-check.json"
_LAST_STEP = Step("Check")
_LOCK_PATIENCE = 1.0  # seconds; a process that was just killed may not have let go yet


@functools.cache
def package_version() -> str:
    """Of the installed distribution."""
    from importlib.metadata import version  # slow, and an export does not need it

    return version("ibpbridge")


def _release(version: str) -> list[int]:
    return [int(number) for number in re.findall("[0-9]+", version)]


def digest_of(document: Any) -> str:
    """A checksum that does not depend on the order of keys."""
    return _checksum(_canonical(document))


def _canonical(document: Any) -> str:
    return json.dumps(document, sort_keys=True, check_circular=False)


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


class DamagedRequest(InputError):
    """The folder's request file fails its checksum."""


class RunFolder:
    """Opens an existing folder; `create` makes one."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        header, digest = _read_header(path)
        self.request: dict[str, Any] = header["request"]
        self.version: str = header["package"]
        self.format: int = header["format"]
        # Unique, so that two runs on one scheduler share no task, wherever each host mounts the folder.
        self.label: str = header["label"]
        self.source: str | None = header["source"]
        self.store = Store(self.path / "steps", self.path / "partial", digest)

    @staticmethod
    def create(path: Path, name: str, request: dict[str, Any], source: Path | None = None) -> "RunFolder":
        """Opens the folder if it holds this request already, and refuses it if it holds another.

        An earlier version's run is kept if it is complete, and else begins again.
        """
        refusal = InputError(f"{path} holds a run of another job, or with other options; use a new folder")
        if path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file, and a run needs a folder")
        header = {
            "format": FORMAT_VERSION,
            "package": package_version(),
            "label": f"{name}-{os.urandom(3).hex()}",
            "source": source and str(source.absolute()),
            "request": request,
        }
        text = _canonical(request)
        digest = _checksum(text)
        try:
            found = _read_header(path) if (path / REQUEST_FILE).exists() else None
            damaged = False
        except DamagedRequest:
            found, damaged = None, True
        if found is None:
            digests = _record_digests(path)
            if digests - {digest}:
                raise refusal
            if damaged and not (path / "steps").is_dir():
                raise InputError(f"{path / REQUEST_FILE} was not written by ibpbridge; use a new folder")
            _make_folders(path)
            _write_header(path, header, text, replace=damaged)
        folder = RunFolder(path)
        if folder.store.digest != digest:
            raise refusal
        if (_release(folder.version), folder.format) < (_release(package_version()), FORMAT_VERSION):
            if folder.store.has(_LAST_STEP) and not folder.store.audit(_LAST_STEP)[0]:
                return folder
            with folder.locked(shared=False):  # the steps on the way mean other things in each version
                for step in sorted(folder.store.done(), key=_LAST_STEP.__ne__):
                    folder.store.discard(step)
                _write_header(path, header, text, replace=True)
            return RunFolder(path)
        folder.check_version()
        if folder.source != header["source"]:  # the finished run that this one converts was moved
            _write_header(path, header | {"label": folder.label}, text, replace=True)
            return RunFolder(path)
        return folder

    def check_version(self) -> None:
        """Reading a result needs only a known format; adding to a run needs the same code."""
        if self.version != package_version():
            raise InputError(
                f"{self.path} was begun by ibpbridge {self.version}, and this is {package_version()}; "
                "every process of a run must have the same version"
            )

    @contextlib.contextmanager
    def locked(self, shared: bool) -> Iterator[int]:
        """Workers of a central scheduler share the lock; a local run holds it alone. Yields its descriptor.

        The lock only saves work: records are right whoever writes them, so we go on where there are no locks.
        """
        _make_folders(self.path)
        with writing(self.path / "lock"):
            descriptor = os.open(self.path / "lock", os.O_RDWR | os.O_CREAT, 0o666)
        try:
            if self._acquire(descriptor, fcntl.LOCK_SH if shared else fcntl.LOCK_EX) and not shared:
                self.tidy()
            yield descriptor
        finally:
            os.close(descriptor)

    def in_use(self) -> bool:
        try:
            with open(self.path / "lock", "r+b") as stream:
                fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno == errno.EAGAIN
        return False

    def _acquire(self, descriptor: int, mode: int) -> bool:
        deadline = time.monotonic() + _LOCK_PATIENCE
        while True:
            try:
                fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno not in (errno.EAGAIN, errno.EACCES):
                    return False
                if time.monotonic() > deadline:
                    raise ReductionError(
                        f"another ibpbridge command is running in {self.path}; "
                        "commands can share a run only if all of them use --scheduler"
                    ) from None
                time.sleep(0.05)
            else:
                return True

    def tidy(self) -> None:
        """Removes what killed processes left, and the reports of earlier failures."""
        reports = (path for board in ("workers", "failures") for path in (self.path / board).glob("*.report"))
        for path in [*self.store.scratch.glob(f".*{PARTIAL}"), *reports]:
            with contextlib.suppress(OSError):
                path.unlink()

    def post(self, board: str, name: str, report: dict[str, Any] | None) -> None:
        """Leaves a report for `status`, or takes it down. Nothing depends on it, so it may fail."""
        path = self.path / board / f"{name}.report"
        with contextlib.suppress(OSError, ReductionError):
            if report is None:
                path.unlink(missing_ok=True)
            else:
                with atomic_file(path, self.store.scratch, durable=False) as stream:
                    stream.write(json.dumps(_sealed(report)).encode())

    def reports(self, board: str) -> dict[str, dict[str, Any]]:
        paths = sorted((self.path / board).glob("*.report"))
        return {path.stem: report for path in paths if (report := _unsealed(path))}


def _sealed(document: dict[str, Any]) -> dict[str, Any]:
    return document | {"checksum": digest_of(document)}


def _unsealed(path: Path) -> dict[str, Any] | None:
    try:
        document = json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return None
    if not isinstance(document, dict) or document.pop("checksum", None) != digest_of(document):
        return None
    return document


def _header_digest(header: dict[str, Any], request: str) -> str:
    """`digest_of(header)`, given the canonical text of its request, which may be megabytes long."""
    return _checksum(_canonical(header | {"request": 0}).replace('"request": 0', f'"request": {request}', 1))


@functools.lru_cache(maxsize=2)  # a command opens its folder several times; nobody changes the header
def _parsed_header(raw: bytes) -> tuple[dict[str, Any], str] | None:
    try:
        header = json.loads(raw)
    except ValueError:
        return None
    if not isinstance(header, dict):
        return None
    request = _canonical(header.get("request"))
    sound = header.pop("checksum", None) == _header_digest(header, request)
    return (header, _checksum(request)) if sound else None


def _read_header(path: Path) -> tuple[dict[str, Any], str]:
    """With the digest of its request."""
    file = path / REQUEST_FILE
    if not file.is_file():
        raise InputError(f"{path} is not a run folder: it has no {REQUEST_FILE}")
    if (parsed := _parsed_header(file.read_bytes())) is None:
        raise DamagedRequest(f"{file} is damaged; the command that made this folder will restore it")
    header, _ = parsed
    if header.get("format") not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{file} has format version {header.get('format')}, from ibpbridge {header.get('package')}; "
            f"this one reads versions 1 to {FORMAT_VERSION}"
        )
    return parsed


def _write_header(path: Path, header: dict[str, Any], request: str, replace: bool) -> None:
    sealed = header | {"checksum": _header_digest(header, request)}
    with atomic_file(path / REQUEST_FILE, path / "partial", replace, durable=replace) as stream:
        stream.write(json.dumps(sealed, check_circular=False).encode() + b"\n")


def _make_folders(path: Path) -> None:
    with writing(path):
        for name in ("steps", "partial", "failures", "workers"):
            (path / name).mkdir(parents=True, exist_ok=True)


def _record_digests(path: Path) -> set[str]:
    digests = set()
    for file in filter(Path.is_file, (path / "steps").glob("*")):
        with contextlib.suppress(record_file.Unreadable):
            digests.add(record_file.read_head(file).fields["request"])
    return digests
