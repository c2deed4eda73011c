"""Stretches of plainly written integrals in YAML or JSON text, which need no YAML parser.

A stretch lies between two items that look the same. The parser reads those, and so finds any fault in the
surroundings where it would have found it in the whole text.
"""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

MARK = "ibpbridge-batch-"
SHORTEST, LONGEST = 8, 5000  # a batch with a fault is read again the slow way

_COUNT = f"{{{SHORTEST},{LONGEST}}}"
_IN_LINE = r"\[ *+-?+[0-9]++(?:, *+-?+[0-9]++)*+ *+\]"
_IN_FLOW = _IN_LINE.replace(" ", r"[ \n]")
_END = r"(?: ++(?:#[^\n]*+)?)?\n"
_NEXT_LINE = rf"(?P=dash)(?P=name){_IN_LINE}{_END}"
_NEXT_ITEM = rf"{_IN_FLOW}[ \n]*+,[ \n]*+"
_STRETCH = re.compile(
    rf"^(?P<dash> *+- ++)(?P<name>\w*+){_IN_LINE}{_END}(?P<block>(?:{_NEXT_LINE}){_COUNT})(?={_NEXT_LINE})"
    rf"|(?<=[\[, \n]){_NEXT_ITEM}(?P<flow>(?:{_NEXT_ITEM}){_COUNT})(?={_NEXT_ITEM})"
    r"|#[^\n]*+",  # so that none begins in a comment
    re.MULTILINE | re.ASCII,
)


@dataclass(frozen=True)
class Stretch:
    """`dash` begins each line of a block list, and is empty in a list between brackets."""

    start: int
    text: str
    dash: str
    name: str

    def _code(self) -> str:
        return re.sub(r"#[^\n]*", "", self.text) if "#" in self.text else self.text

    def size(self) -> int:
        return self._code().count("[")

    def rows(self) -> list[list[int]] | None:
        """None if JSON does not take the numbers, as with 01."""
        code = self._code()
        items = code.replace(self.dash + self.name + "[", ",[")[1:] if self.dash else code.rstrip()[:-1]
        try:
            rows: list[list[int]] = json.loads(f"[{items}]")
        except ValueError:
            return None
        return rows

    def alone(self, line: int) -> str:
        """A document with these targets only, in which they begin in this line."""
        if self.dash:
            return "\n" * (line - 2) + "targets:\n" + self.text
        return "\n" * (line - 1) + "{targets: [" + self.text + "]}"


def stretches(text: str) -> Iterator[Stretch]:
    """The runs of list entries in one style, which are read in bulk."""
    for found in _STRETCH.finditer(text):
        if style := found.lastgroup:
            yield Stretch(found.start(style), found[style], found["dash"] or "", found["name"] or "")


def shortened(text: str, marked: Iterable[tuple[str, Stretch]]) -> str:
    """With one item, its mark, in place of each stretch. Line numbers stay."""
    parts, position = [], 0
    for mark, stretch in marked:
        item = stretch.dash + mark if stretch.dash else f"{mark},"
        indent = stretch.text[len(stretch.text.rstrip(" ")) :]
        parts += [text[position : stretch.start], item, "\n" * stretch.text.count("\n"), indent]
        position = stretch.start + len(stretch.text)
    return "".join([*parts, text[position:]])
