"""Kira's file of preferred masters: single integrals, and sums of them with one term a line."""

import re
from dataclasses import dataclass
from typing import TypeAlias

from ibpbridge.formats.document import YamlValue
from ibpbridge.formats.job.target_list import Entry, parse_entries
from ibpbridge.formats.text import FilePath, plain_signs, read_text, without_comments

# Each term is an integral and the text of its coefficient.
Sum: TypeAlias = list[tuple[Entry, YamlValue]]

# Kira lets the '*' be left out.
_TERM = re.compile(r"^([^\[\]\n]*\[[^\[\]\n]*\]|[ \t]*[0-9]++)[ \t]*(?:\*|(?=\())(.*)", re.MULTILINE)


@dataclass(frozen=True)
class Preferred:
    """Kira ranks every single integral before every sum, wherever they stand in the file."""

    singles: list[Entry]
    sums: list[Sum]

    @property
    def entries(self) -> list[Entry]:
        return [*self.singles, *(entry for terms in self.sums for entry, _ in terms)]


def read_preferred(path: FilePath) -> Preferred:
    """A line that is blank, or only a comment, ends a sum."""
    text, source = plain_signs(without_comments(read_text(path))), str(path)
    if not _TERM.search(text):
        return Preferred(parse_entries(text, source), [])
    preferred = Preferred([], [])
    terms: Sum = []
    after_single = False
    for number, line in enumerate(text.split("\n"), 1):
        term = _TERM.fullmatch(line)
        node = YamlValue(term and term[2], source, line=number)
        if not line.strip():
            terms, after_single = [], False
        elif after_single if term else terms:
            node.fail("each term of a sum needs a coefficient, and blank lines set a sum apart")
        elif term:
            entries = parse_entries(term[1].strip(), source, number)
            if len(entries) != 1 or line.lstrip().startswith("-"):
                node.fail("expected a term such as family[1,1,0]*(-s), with its sign in the coefficient")
            if not terms:
                preferred.sums.append(terms)
            terms.append((entries[0], node))
        else:
            preferred.singles.extend(parse_entries(line, source, number))
            after_single = True
    return preferred
