"""Lists of integrals: one a line as for Kira, or a Mathematica list."""

import os
import re
from collections.abc import Iterable
from typing import NamedTuple

from ibpbridge.errors import InputError
from ibpbridge.formats.document import YamlValue, located, parse_integer
from ibpbridge.formats.expression import NAME
from ibpbridge.formats.job.integrals import MAX_INDEX, MAX_TARGETS
from ibpbridge.formats.text import (
    MAX_FILE_SIZE,
    MEGABYTE,
    FilePath,
    plain_signs,
    quoted,
    read_text,
    without_comments,
)

MAX_LIST_SIZE = 1024 * MEGABYTE

_INTEGER = "-?[0-9]{1,9}+"
# The spellings that programs write, which long lists are made of. `_ITEM` reads these too, but slowly.
_PLAIN_INDICES = re.compile(r"-?[0-9]{1,9}(?:,-?[0-9]{1,9})*+")
_USUAL = re.compile(
    rf"""
    (?: (?:(?<![^\n])[ ]*-[ ])?
        (?: ({NAME.pattern})? (?: \[(?=[-0-9, ]*+\]) | \((?=[-0-9, ]*+\)) )
          | \[ ({NAME.pattern}) ,[ ]? (?=[-0-9, ]*+\]) )
        ({_INTEGER}(?:,[ ]?{_INTEGER})*+) [\])] ,?[ ]*
      | ({_INTEGER}(?:[, ][ ]?{_INTEGER})*+) (?![^\n])
    ) (\n*)
    """,
    re.VERBOSE,
)
_ITEM = re.compile(
    rf"""
      \[\s*["']?(?P<inner_name>{NAME.pattern})["']?\s*,(?P<inner>[^\[\]{{}}()]*)\]
    | (?P<name>{NAME.pattern})?(?(name)\s*)(?:\[(?P<square>[^\[\]{{}}()]*)\]|\((?P<round>[^\[\]{{}}()]*)\))
    | \{{(?P<curly>[-+0-9\s"']*,[-+0-9,\s"']*)\}}
    | (?P<bare>["']?[-+]?[0-9][-+0-9,; \t"']*+)(?![^\n])
    | (?P<word>{NAME.pattern})
    | (?P<opening>[{{\[]) | (?P<closing>[}}\]])
    | (?<![^\n])[ \t]*-(?=[ \t\[]|[^\W\d]) | [\s,;"']
    """,
    re.VERBOSE,
)


_IS_LINE = {index: index > 0 for index in range(-MAX_INDEX, MAX_INDEX + 1)}


class Entry(NamedTuple):
    """name[indices]; either part may be missing."""

    name: str
    indices: tuple[int, ...]
    source: str
    line: int

    @property
    def node(self) -> YamlValue:
        return YamlValue(None, self.source, line=self.line)


def samples(entries: Iterable[Entry]) -> list[Entry]:
    """The first of each length and sector, and of those with too large an index: checking them checks all."""
    first: dict[tuple[bool | None, ...], Entry] = {}
    for entry in entries:
        first.setdefault(tuple(map(_IS_LINE.get, entry.indices)), entry)
    return list(first.values())


def first_of_each_name(entries: Iterable[Entry]) -> dict[str, YamlValue]:
    """Where each family is first named, for messages."""
    first: dict[str, Entry] = {}
    for entry in entries:
        first.setdefault(entry.name, entry)
    return {name: entry.node for name, entry in first.items() if name}


def parse_indices(text: str, separators: str = ",") -> tuple[int, ...]:
    """Integers between separators, which may be quoted."""
    if _PLAIN_INDICES.fullmatch(text):
        return tuple(map(int, text.split(",")))
    return tuple(parse_integer(index.strip().strip("\"'")) for index in re.split(separators, text))


def _require_few(count: int, source: str) -> None:
    if count > MAX_TARGETS:
        raise InputError(f"{source}: the list holds more than the limit of {MAX_TARGETS} integrals; split it")


def parse_entries(text: str, source: str, line: int = 1) -> list[Entry]:
    """`line` is the number of the text's first line."""
    text = plain_signs(without_comments(text)).replace("\\\n", "")
    # All but the outermost bracket close an entry. Without brackets, a line is one.
    _require_few(max(map(text.count, "])}")) - 1, source)
    if text.count("\n") > MAX_TARGETS and not any(bracket in text for bracket in "])}"):
        _require_few(sum(1 for _ in re.finditer(r"\S.*", text)), source)
    entries, position, depth = [], 0, 0
    while position < len(text):
        if usual := _USUAL.match(text, position):
            name, inner_name, listed, bare, ends = usual.groups("")
            indices = listed.split(",") if listed else bare.replace(",", " ").split()
            entries.append(Entry(name or inner_name, tuple(map(int, indices)), source, line))
            position, line = usual.end(), line + len(ends)
            continue
        node = YamlValue(None, source, line=line)
        found = _ITEM.match(text, position)
        if not found:
            rest = text[position : position + 80].partition("\n")[0]
            hint = "a list holds single integrals, no sums" if rest[0] in "*+-" else "expected family[1,1,0]"
            node.fail(f"cannot read {quoted(rest)}; {hint}")
        depth += bool(found["opening"]) - bool(found["closing"])
        if depth < 0:
            node.fail(f"{found[0]!r} closes nothing")
        if found.lastgroup not in (None, "opening", "closing"):
            with located(node.place):
                entries.append(Entry(*_parts(found), source, line))
        position, line = found.end(), line + found[0].count("\n")
    if depth:
        raise InputError(f"{source}: a bracket is not closed; is the file cut short?")
    _require_few(len(entries), source)
    return entries


def _parts(found: re.Match[str]) -> tuple[str, tuple[int, ...]]:
    if found["bare"]:
        return "", parse_indices(found["bare"].rstrip(",; \t"), r"\s*[,;]\s*|\s+")
    if found["word"]:
        return found["word"], ()
    return found["name"] or found["inner_name"] or "", parse_indices(found[found.lastgroup or 0])


def read_entries(path: FilePath) -> list[Entry]:
    """The entries of a list, which may be integrals or names."""
    # Reading reserves memory up to the limit, so only a large file gets the large one.
    large = os.path.isfile(path) and os.path.getsize(path) > MAX_FILE_SIZE
    return parse_entries(read_text(path, MAX_LIST_SIZE if large else MAX_FILE_SIZE), str(path))


def only_integrals(entries: list[Entry]) -> list[Entry]:
    """The same entries. One with no indices is an error."""
    for entry in entries:
        if not entry.indices:
            entry.node.fail(f"cannot read {quoted(entry.name)}; expected family[1,1,0]")
    return entries


def read_integrals(path: FilePath) -> list[Entry]:
    """The entries of a list that holds integrals only."""
    return only_integrals(read_entries(path))
