"""YAML as a tree of text that knows where it came from.

Scalars stay text until a reader asks for a number or a flag. So `y`, `n` and `on` are names, `0.1` is exact,
and no tag can build an object.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn

import yaml

from ibpbridge.errors import InputError
from ibpbridge.formats.batches import MARK, Stretch, shortened, stretches
from ibpbridge.formats.text import MAX_INPUT_SIZE, FilePath, plain_signs, quoted, read_text, suggestion

MAX_NESTING = 50
MAX_ALIASED_VALUES = 100_000

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_INTEGER = re.compile(r"([+-]?)\s*([0-9]{1,30})(?:\.0*)?")
_CURLY_QUOTES = str.maketrans("\u201c\u201d\u201e\u2018\u2019", '"""\'\'')


def parse_integer(text: str) -> int:
    """With an optional sign. Raises InputError."""
    found = _INTEGER.fullmatch(plain_signs(text).strip())
    if not found:
        raise InputError(f"expected an integer, found {quoted(text)}")
    return int(found[1] + found[2])


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put the place in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


@dataclass(slots=True)
class YamlValue:
    """A value of a document, with the place that error messages name."""

    value: str | list[YamlValue] | dict[str, YamlValue] | None
    source: str
    key: str = ""
    line: int | None = None

    @property
    def place(self) -> str:
        parts = (self.source, f"line {self.line}" if self.line else "", self.key)
        return ", ".join(part for part in parts if part)

    def fail(self, cause: str) -> NoReturn:
        raise InputError(f"{self.place}: {cause}")

    def _expected(self, what: str) -> NoReturn:
        if isinstance(self.value, str):
            self.fail(f"expected {what}, found {quoted(self.value)}")
        found = "nothing" if self.value is None else "a list" if isinstance(self.value, list) else "keys"
        self.fail(f"expected {what}, found {found}")

    def text(self) -> str:
        if not isinstance(self.value, str):
            self._expected("a single value")
        return self.value.strip()

    def integer(self) -> int:
        text = self.text()
        try:
            return parse_integer(text)
        except InputError as error:
            self.fail(str(error))

    def items(self) -> list[YamlValue]:
        """A key with nothing after it is an empty list."""
        if self.value is None:
            return []
        if not isinstance(self.value, list):
            self._expected("a list")
        return self.value

    def one_or_more(self) -> list[YamlValue]:
        return [self] if isinstance(self.value, str) else self.items()

    def pair(self, form: str) -> tuple[YamlValue, YamlValue]:
        if not isinstance(self.value, list) or len(self.value) != 2:
            self.fail(f"expected {form}")
        return self.value[0], self.value[1]

    def entries(self) -> dict[str, YamlValue]:
        if self.value is None or self.value == []:
            return {}
        if not isinstance(self.value, dict):
            self._expected("'key: value' entries")
        return self.value

    def fields(self, required: Collection[str], optional: Collection[str] = ()) -> dict[str, YamlValue]:
        """Every allowed key; one that is absent holds nothing."""
        entries, known = self.entries(), [*required, *optional]
        for key, node in entries.items():
            if key not in known:
                hint = "put a space after the colon" if ":" in key else suggestion(key, known)
                YamlValue(None, self.source, self.key, node.line).fail(f"unknown key {quoted(key)}; {hint}")
        for key in required:
            if key not in entries:
                self.fail(f"the key {key!r} is missing")
        return {key: entries.get(key) or YamlValue(None, self.source, key) for key in known}

    def plain(self) -> Any:
        """Without places, and without the spaces inside values."""
        if isinstance(self.value, list):
            return [item.plain() for item in self.value]
        if isinstance(self.value, dict):
            return {"".join(key.split()): item.plain() for key, item in self.value.items()}
        return self.value and "".join(self.value.split())


@dataclass(slots=True, kw_only=True)
class TargetBatch(YamlValue):
    """Stands for `size` neighbours among a job's targets. `nodes` gives them one by one, and slowly."""

    size: int
    rows: Callable[[], Sequence[Sequence[int]] | None]
    nodes: Callable[[], list[YamlValue]]
    name: str = ""  # of the family, if it is written before each


def node_of(data: object, source: str, key: str = "", depth: int = 0) -> YamlValue:
    """The tree of a document that was built in Python or loaded from JSON."""
    node = YamlValue(None, source, key)
    if depth > MAX_NESTING:
        node.fail(f"nested deeper than the limit of {MAX_NESTING} levels")
    if hasattr(data, "tolist"):
        data = data.tolist()
    if isinstance(data, bool):
        node.fail(f"expected a name or a number, found the Boolean {data}")
    if isinstance(data, Mapping):
        prefix = f"{key}, " if key else ""
        node.value = {str(k): node_of(v, source, f"{prefix}{k}", depth + 1) for k, v in data.items()}
    elif isinstance(data, list | tuple | range):
        node.value = [node_of(v, source, f"{key} {k}".strip(), depth + 1) for k, v in enumerate(data, 1)]
    elif data is not None:
        node.value = str(data)
    return node


class _Builder:
    def __init__(self, text: str, source: str) -> None:
        self.events: Iterator[Any] = yaml.parse(text, Loader=_LOADER)
        self.source = source
        self.anchors: dict[str, tuple[YamlValue, int]] = {}  # with the number of values below each
        self.values = self.aliased = 0

    def document(self) -> YamlValue:
        starts = (event for event in self.events if isinstance(event, yaml.NodeEvent))
        found = [node for event in starts if (node := self.build(event, "", 0)).value is not None]
        if len(found) > 1:
            found[1].fail("a second YAML document begins here; a file holds one")
        if not found:
            raise InputError(f"{self.source}: the file is empty")
        found[0].line = None
        return found[0]

    def build(self, event: Any, key: str, depth: int) -> YamlValue:
        node = YamlValue(None, self.source, key, event.start_mark.line + 1)
        if depth > MAX_NESTING:
            node.fail(f"nested deeper than the limit of {MAX_NESTING} levels")
        if isinstance(event, yaml.AliasEvent):
            return self.alias(str(event.anchor), node)
        if event.tag and event.tag.removeprefix("tag:yaml.org,2002:") not in ("str", "int", "float", "!"):
            node.fail(f"the YAML tag {quoted(event.tag)} is not supported")
        before = self.values
        self.values += 1
        if isinstance(event, yaml.ScalarEvent):
            node.value = event.value if event.style or event.value not in ("", "~") else None
        elif isinstance(event, yaml.SequenceStartEvent):
            node.value = [self.build(item, key, depth + 1) for item in self.children()]
        else:
            node.value = self.mapping(key, depth + 1)
        if event.anchor:
            self.anchors[event.anchor] = node, self.values - before
        return node

    def children(self) -> Iterator[Any]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def mapping(self, outer: str, depth: int) -> dict[str, YamlValue]:
        entries: dict[str, YamlValue] = {}
        for event in self.children():
            key = self.build(event, outer, depth)
            name = key.text()
            if name in entries:
                key.fail(f"duplicate key {quoted(name)}, first given in line {entries[name].line}")
            start = next(self.events)
            value = self.build(start, name[:70], depth).value
            if value == "null" and not getattr(start, "style", None):
                value = None  # only here, so that a list may hold a symbol of that name
            entries[name] = YamlValue(value, self.source, name[:70], key.line)
        return entries

    def alias(self, anchor: str, node: YamlValue) -> YamlValue:
        if anchor not in self.anchors:
            node.fail(f"the alias {quoted('*' + anchor)} has no anchor")
        found, size = self.anchors[anchor]
        self.values += size
        self.aliased += size
        if self.aliased > MAX_ALIASED_VALUES:
            node.fail(f"aliases expand beyond the limit of {MAX_ALIASED_VALUES} values")
        return found


def _parse(text: str, source: str) -> YamlValue:
    """Long stretches of a job's targets become batches. One that lies anywhere else is put back."""
    found = stretches(text) if "propagators" in text and MARK not in text else ()
    marked = {f"{MARK}{number}": stretch for number, stretch in enumerate(found)}
    while marked:
        try:
            root = _tree(shortened(text, marked.items()), source)
        except InputError as error:
            if MARK in str(error):
                break
            raise
        if not (lists := _target_lists(root)):
            break
        items = (item for targets in lists for item in targets.items())
        marks = [item.value for item in items if isinstance(item.value, str) and item.value in marked]
        if len(set(marks)) < len(marked):
            marked = {mark: marked[mark] for mark in marks}
        elif _count_marks(root) > len(marked):  # an alias has copied some
            break
        else:
            for targets in lists:
                targets.value = [_batch(item, marked) for item in targets.items()]
            return root
    return _tree(text, source)


def _target_lists(root: YamlValue) -> list[YamlValue]:
    """Those of a job's one family, or of each of its `families`."""
    families = root.value.get("families") if isinstance(root.value, dict) else None
    nodes = families.value if families and isinstance(families.value, list) else [root]
    keyed = (node.value for node in nodes if isinstance(node.value, dict) and "propagators" in node.value)
    return [
        keys["targets"] for keys in keyed if "targets" in keys and isinstance(keys["targets"].value, list)
    ]


def _count_marks(node: YamlValue) -> int:
    if node.value is None or isinstance(node.value, str):
        return MARK in (node.value or "")
    return sum(map(_count_marks, node.value.values() if isinstance(node.value, dict) else node.value))


def _batch(item: YamlValue, marked: Mapping[str, Stretch]) -> YamlValue:
    if not isinstance(item.value, str) or not (stretch := marked.get(item.value)):
        return item
    nodes = partial(_one_by_one, stretch, item)
    place = item.source, item.key, item.line
    return TargetBatch(
        stretch.text, *place, size=stretch.size(), rows=stretch.rows, nodes=nodes, name=stretch.name
    )


def _one_by_one(stretch: Stretch, item: YamlValue) -> list[YamlValue]:
    return _tree(stretch.alone(item.line or 1), item.source).entries()["targets"].items()


def _tree(text: str, source: str) -> YamlValue:
    try:
        return _Builder(text, source).document()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        place = f"{source}, line {mark.line + 1}" if mark else source
        begun = error.context_mark
        context = f" {error.context} that begins in line {begun.line + 1}" if begun and error.context else ""
        raise InputError(f"{place}: not valid YAML: {error.problem}{context}") from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(f"{source}: not valid YAML: {error}") from None


def parse_yaml(text: str, source: str) -> YamlValue:
    """The document in a text; `source` names it in messages."""
    if not text.isascii():
        text = text.translate(_CURLY_QUOTES)
    if "\t" not in text or not re.search(r"^[ -]*\t", text, re.MULTILINE):
        return _parse(text.replace("\t", " "), source)
    # YAML forbids tabs in indentation. Take them if every usual width that gives YAML gives the same.
    widths = [2, 4, 8]
    if re.search(r"^\t+ ", text, re.MULTILINE):
        # An editor that fills up with spaces after its tabs uses fewer of them than make a tab.
        longest = max(map(len, re.findall(r"^\t*( *)\S", text, re.MULTILINE)), default=0)
        widths = [width for width in widths if width > longest] or widths
    readings, errors = [], []
    for width in widths:
        try:
            readings.append(_parse(text.expandtabs(width), source))
        except InputError as error:
            errors.append(error)
    if not readings:
        raise InputError(f"{errors[0]} (the file is indented with tabs)")
    if any(reading.plain() != readings[0].plain() for reading in readings[1:]):
        raise InputError(f"{source}: the meaning depends on the width of a tab; indent with spaces")
    return readings[0]


def read_yaml(path: FilePath, limit: int = MAX_INPUT_SIZE) -> YamlValue:
    """The document in a file."""
    return parse_yaml(read_text(path, limit), str(path))
