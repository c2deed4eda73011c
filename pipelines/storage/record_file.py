"""The file that a step leaves.

    ibpbridge record 1 <SHA-256 of the head> <length of the head>\\n
    head       JSON: the request's digest, the step, its log, the checksum of the contents
    contents   JSON: the record's data; type, shape, place and checksum of each array
    arrays     raw bytes

Each part is checked when it is read, so one array can be had without the others. A freed record keeps its
head only.
"""

import contextlib
import errno
import functools
import hashlib
import io
import json
import math
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ibpbridge.records import Record

_MAGIC = b"ibpbridge record 1 "
_FIRST_LINE = len(_MAGIC) + 64 + 1 + 12 + 1
_READ_AHEAD = 1 << 17  # bytes; a small record then takes one open, and many small arrays take few
_NUMERIC_KINDS = "biufc"


class Unreadable(Exception):
    """The file is missing, damaged or freed."""


class Opened:
    """How often this process has opened a record; each time is a round trip to a shared file system."""

    count = 0


@dataclass(frozen=True)
class Head:
    """The JSON fields of a record file, and how many bytes they take."""

    fields: dict[str, Any]
    length: int  # with the first line
    ahead: bytes  # some of what follows

    @property
    def freed(self) -> bool:
        return "contents" not in self.fields


def write(stream: BinaryIO, fields: dict[str, Any], record: Record | None) -> None:
    """`fields` go into the head. Without a record, this is what remains of a freed one."""
    parts: list[Any] = []
    if record is not None:
        index, offset = {}, 0
        for name, array in record.arrays.items():
            if array.dtype.kind not in _NUMERIC_KINDS:
                raise TypeError(f"the array {name} holds {array.dtype}, and a record holds numbers only")
            raw = _bytes_of(np.ascontiguousarray(array))
            index[name] = [array.dtype.str, array.shape, offset, _checksum(raw)]
            parts.append(raw)
            offset += raw.size
        contents = _encode({"data": record.data, "arrays": index})
        parts.insert(0, contents)
        fields = fields | {"contents": [len(contents), _checksum(contents), offset]}
    head = _encode(fields)
    for part in (_first_line(head), head, *parts):
        stream.write(part)


def read_head(path: Path, ahead: bool = False) -> Head:
    """Without the arrays. Raises Unreadable if the file is damaged."""
    with _opened(path) as stream:
        size = os.fstat(stream.fileno()).st_size
        line = stream.read(_FIRST_LINE)
        length = line[-13:-1]
        head = stream.read(min(size, int(length))) if length.isdigit() else b""
        following = stream.read(_READ_AHEAD) if ahead else b""
    if line != _first_line(head):
        raise Unreadable
    fields = json.loads(head)
    contents, _, arrays = fields.get("contents", (0, "", 0))
    if size != _FIRST_LINE + len(head) + contents + arrays:
        raise Unreadable
    return Head(fields, _FIRST_LINE + len(head), following)


def read_record(path: Path, head: Head, lost: Callable[[], Exception]) -> Record:
    """An array is read whenever it is looked up, and raises `lost()` then if it is damaged."""
    if head.freed:
        raise Unreadable
    length, checksum, _ = head.fields["contents"]
    contents = _contents(path, head.length, length, checksum, head.ahead[:length])
    arrays = _LazyArrays(path, head.length + length, contents["arrays"], head.ahead[length:], lost)
    return Record(contents["data"], arrays)


def check(path: Path, head: Head) -> None:
    """Reads every byte, a piece at a time."""
    if head.freed:
        return
    length, checksum, rest = head.fields["contents"]
    index = _contents.__wrapped__(path, head.length, length, checksum, head.ahead[:length])["arrays"]
    at_hand = len(head.ahead) == length + rest
    with io.BytesIO(head.ahead) if at_hand else _opened(path) as stream:
        stream.seek(length if at_hand else head.length + length)
        for dtype, shape, _, expected in index.values():
            size, digest = math.prod(shape) * np.dtype(dtype).itemsize, hashlib.sha256()
            for start in range(0, size, 1 << 22):
                digest.update(stream.read(min(1 << 22, size - start)))
            if digest.hexdigest() != expected:
                raise Unreadable


class _LazyArrays(Mapping[str, NDArray[Any]]):
    def __init__(
        self, path: Path, start: int, index: dict[str, Any], ahead: bytes, lost: Callable[[], Exception]
    ) -> None:
        self._path, self._start, self._index, self._lost = path, start, index, lost
        self._ahead = 0, ahead  # the bytes after what was read last, and their place

    def __getitem__(self, name: str) -> NDArray[Any]:
        try:
            return self._array(*self._index[name])
        except Unreadable:
            raise self._lost() from None

    def _array(self, dtype: str, shape: list[int], offset: int, checksum: str) -> NDArray[Any]:
        if np.dtype(dtype).kind not in _NUMERIC_KINDS:  # raw bytes must never become object pointers
            raise Unreadable
        array = np.empty(shape, dtype)
        raw: Any = _bytes_of(array)
        first, ahead = self._ahead
        if first <= offset and offset + raw.size <= first + len(ahead):
            raw[:] = np.frombuffer(ahead, np.uint8, raw.size, offset - first)
        else:
            with _opened(self._path) as stream:
                stream.seek(self._start + offset)
                if stream.readinto(raw) != raw.size:
                    raise Unreadable
                self._ahead = offset + raw.size, stream.read(_READ_AHEAD)
        if _checksum(raw) != checksum:
            self._ahead = 0, b""  # the file may be repaired
            raise Unreadable
        return array

    def __contains__(self, name: object) -> bool:
        return name in self._index

    def __iter__(self) -> Iterator[str]:
        return iter(self._index)

    def __len__(self) -> int:
        return len(self._index)


@functools.lru_cache(maxsize=64)  # keyed by the checksum, so never stale
def _contents(path: Path, start: int, length: int, checksum: str, contents: bytes) -> Any:
    """`contents` is as much of them as was read ahead."""
    if len(contents) < length:
        with _opened(path) as stream:
            stream.seek(start)
            contents = stream.read(length)
    if _checksum(contents) != checksum:
        raise Unreadable
    return json.loads(contents)


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        Opened.count += 1
        with open(path, "rb") as stream:
            yield stream
    except OSError as error:
        # ESTALE: another NFS client replaced the file. Other errors say nothing about its contents.
        if error.errno in (errno.ENOENT, errno.ESTALE):
            raise Unreadable from None
        raise


def _bytes_of(array: NDArray[Any]) -> NDArray[np.uint8]:
    return array.reshape(-1).view(np.uint8)


def _first_line(head: bytes) -> bytes:
    return _MAGIC + f"{_checksum(head)} {len(head):012d}\n".encode()


def _checksum(raw: Any) -> str:
    return hashlib.sha256(raw).hexdigest()


def _encode(value: Any) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()
