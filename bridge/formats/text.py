"""Text as people save it: any usual encoding, any line ending, typographic signs."""

import codecs
import difflib
import os
import re
import unicodedata
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import TypeAlias

from ibpbridge.errors import InputError

FilePath: TypeAlias = str | PathLike[str]

MEGABYTE = 1 << 20
MAX_FILE_SIZE = 16 * MEGABYTE  # for a file that is read on a guess
MAX_INPUT_SIZE = 512 * MEGABYTE  # for one that the user names: it may list millions of targets

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = b"\t\n" + bytes(range(32, 127))
_SPACES = re.compile("[\x0b\x0c\xa0\u2000-\u200a\u202f\u205f\u3000]")
_INVISIBLE = re.compile("[\u200b-\u200f\u2060\ufeff]")
# YAML refuses these even in a comment, or takes them for the end of the comment.
_UNPRINTABLE = re.compile("[\x01-\x08\x0e-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")
_COMMENT = re.compile(r"#[^\n]*|\(\*.*?(?:\*\)|(?P<unclosed>\Z))", re.DOTALL)
_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)  # left over from copying a Markdown page
_SIGNS = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\ufe63\uff0d", "-")
    | dict.fromkeys("\xb7\xd7\u22c5\u2217", "*")
)
_SUPERSCRIPTS = "\u2070\xb9\xb2\xb3\u2074\u2075\u2076\u2077\u2078\u2079"


def _characters(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    head = data[:4096]
    if 4 * head.count(0) > len(head):
        # UTF-16 without a mark: the high byte of every ASCII character is zero.
        return data.decode("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be")
    return data.decode("utf-8", errors="replace")


def decode(data: bytes, source: str) -> str:
    """The text, with newlines for line ends and ordinary spaces for the typographic ones."""
    try:
        text = _characters(data)
    except UnicodeDecodeError as error:
        raise InputError(f"{source}: not a text file, or cut short (invalid {error.encoding})") from None
    if text.isascii() and not text.encode().translate(None, _PLAIN):
        return _FENCE.sub("", text) if "```" in text else text
    if "\0" in text:
        raise InputError(f"{source}: not a text file (it holds zero bytes)")
    text = re.sub("\r+\n?", lambda end: "\n" * (1 if end[0][-1] == "\n" else len(end[0])), text)
    text = _INVISIBLE.sub("", _SPACES.sub(" ", text)).removesuffix("\x1a")
    text = _UNPRINTABLE.sub("\ufffd", text)
    # No file says which legacy code page it is in, so such bytes may stand in comments only.
    if "\ufffd" in text and "\ufffd" in (code := without_comments(text)):
        line = code.count("\n", 0, code.index("\ufffd")) + 1
        raise InputError(f"{source}, line {line}: a character is not valid text; save the file as UTF-8")
    return _FENCE.sub("", text) if "```" in text else text


def without_comments(text: str) -> str:
    """Those of YAML and Kira, and those of Mathematica. Line numbers stay."""

    def blank(comment: re.Match[str]) -> str:
        return comment[0] if comment["unclosed"] == "" else "\n" * comment[0].count("\n")

    return _COMMENT.sub(blank, text)


def read_bytes(path: FilePath, limit: int = MAX_INPUT_SIZE) -> bytes:
    """The whole file. One that is unreadable or too long raises InputError."""
    parts = []
    try:
        with Path(path).open("rb") as stream:
            size = os.fstat(stream.fileno()).st_size  # a pipe has none
            while size <= limit and (part := stream.read(MEGABYTE)):
                parts.append(part)
                size = max(size, sum(map(len, parts)))
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({getattr(error, 'strerror', None) or error})") from None
    if size > limit:
        raise InputError(f"{path}: larger than the limit of {limit // MEGABYTE} MB")
    return b"".join(parts)


def read_text(path: FilePath, limit: int = MAX_INPUT_SIZE) -> str:
    """The whole file, in whichever encoding `decode` finds."""
    return decode(read_bytes(path, limit), str(path))


def plain_signs(text: str) -> str:
    """A formula as it would have been typed, if it was pasted from a paper."""
    if text.isascii():
        return text
    text = re.sub(f"[{_SUPERSCRIPTS}]+", lambda power: "^" + unicodedata.normalize("NFKC", power[0]), text)
    return unicodedata.normalize("NFC", text).translate(_SIGNS)


def quoted(text: str) -> str:
    """For a message: on one line, and short."""
    return repr(text if len(text) <= 70 else text[:67] + "...")


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word."""
    names = list(known)
    close = [name for name in names if name.lower() == word.lower()]
    close = close or difflib.get_close_matches(word[:100], names, n=1)
    if close:
        return f"did you mean {close[0]!r}?"
    return "known: " + (", ".join(names[:30]) or "none")
