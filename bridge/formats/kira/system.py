"""Kira's user-defined systems: one term a line, and a blank line after each equation."""

import gzip
import io
import re
import zlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

from ibpbridge.algebra.rational import Rational
from ibpbridge.errors import InputError
from ibpbridge.family.job import Integral
from ibpbridge.family.kira_order import kira_order
from ibpbridge.family.labels import Equations
from ibpbridge.family.sectors import complexity
from ibpbridge.formats.document import YamlValue, located
from ibpbridge.formats.expression import NAME, Scalars, evaluate, names_in
from ibpbridge.formats.job.integrals import integral_text
from ibpbridge.formats.job.kinematics import MAX_INVARIANTS
from ibpbridge.formats.job.target_list import parse_indices
from ibpbridge.formats.text import MEGABYTE, decode, plain_signs, quoted, read_bytes

MAX_SYSTEM_SIZE = 256 * MEGABYTE

_TERM = re.compile(rf"(?:([0-9]{{1,60}})|({NAME.pattern})\s*\[([^\[\]]*)\])\s*(?:\*\s*(.+))?")


def system_text(path: Path) -> str:
    """The file's text, unpacked if it is gzipped."""
    data = read_bytes(path, MAX_SYSTEM_SIZE)
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_SYSTEM_SIZE + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path}: cannot be unpacked ({error})") from None
        if len(data) > MAX_SYSTEM_SIZE:
            raise InputError(f"{path}: unpacks to more than the limit of {MAX_SYSTEM_SIZE // MEGABYTE} MB")
    return decode(data, str(path))


def system_files(path: Path) -> list[Path]:
    """The file itself, or the equation files of a folder."""
    if not path.is_dir():
        return [path]
    return sorted(file for pattern in ("[!.]*.kira", "[!.]*.kira.gz") for file in path.glob(pattern))


def is_kira_system(text: str) -> bool:
    """Whether the first line with content rules out YAML and JSON."""
    first = re.search(r"^[ \t]*([^\s#][^\n#]*)", text, re.MULTILINE)
    return bool(first and ":" not in first[1] and first[1][0] not in "-{%")


@dataclass(frozen=True)
class Order:
    """Kira's `integral_ordering`. The families `first` are the simplest; those of targets alone come last."""

    ordering: int
    first: Sequence[str]
    targets: Collection[str]

    def sorted(self, unknowns: dict[str, tuple[str, Integral]], families: Iterable[str]) -> tuple[str, ...]:
        """Each unknown has its family and its indices."""
        others = {family for name, (family, _) in unknowns.items() if name not in self.targets}
        listed = dict.fromkeys([*self.first, *sorted(families, key=lambda family: family not in others)])
        ranks = {family: rank for rank, family in enumerate(listed)}
        groups, integrals = [ranks[f] for f, _ in unknowns.values()], [i for _, i in unknowns.values()]
        return tuple(map([*unknowns].__getitem__, kira_order(groups, integrals, self.ordering).tolist()))


class _Reader:
    def __init__(self) -> None:
        self.families: dict[str, int] = {}  # the numbers of indices, in the order of appearance
        self.parts: dict[str, tuple[str, Integral]] = {}
        self.spellings: dict[tuple[str, str], str] = {}
        self.coefficients: dict[str, YamlValue] = {}  # each text once, with its first place

    def unknown(self, head: str, arguments: str) -> str:
        """Its one spelling. Integers have no head."""
        indices = parse_indices(arguments) if head else (int(arguments),)
        if self.families and bool(head) == ("" in self.families):
            raise InputError("the unknowns must be all integrals or all integers")
        size = self.families.setdefault(head, len(indices))
        if len(indices) != size:
            raise InputError(f"{head} has {len(indices)} indices here, and {size} before")
        name = head + integral_text(indices) if head else str(indices[0])
        self.parts[name] = head, indices
        return name

    def rows(self, text: str, source: str) -> Iterator[list[tuple[str, str]]]:
        row: list[tuple[str, str]] = []
        for number, line in enumerate(plain_signs(text).split("\n"), 1):
            code = line.partition("#")[0].strip()
            if not code:
                if row and "#" not in line:
                    yield row
                    row = []
                continue
            found = _TERM.fullmatch(code)
            if not found:
                YamlValue(None, source, line=number).fail(
                    f"expected a term such as T[1,0]*(d-4) or 12*(d-4), found {quoted(code)}"
                )
            spelling, coefficient = (found[2] or "", found[1] or found[3]), found[4] or "1"
            if spelling not in self.spellings:
                try:
                    self.spellings[spelling] = self.unknown(*spelling)
                except InputError as error:
                    raise InputError(f"{source}, line {number}: {error}") from None
            if coefficient not in self.coefficients:
                self.coefficients[coefficient] = YamlValue(coefficient, source, line=number)
            row.append((self.spellings[spelling], coefficient))
        if row:
            yield row


def kira_system(
    name: str, texts: Sequence[tuple[str, str]], unit: str | None = None, order: Order | None = None
) -> Equations:
    """From (source, text) of each file. Larger integers, and integrals later in Laporta's order, go first.

    The symbol `unit` is 1.
    """
    reader = _Reader()
    written = [row for source, text in texts for row in reader.rows(text, source)]
    if not written:
        raise InputError(f"{texts[0][0]}: there is no equation")
    if len(written) > 1 and len(reader.parts) < len(written) and all(len(row) == 1 for row in written):
        raise InputError(f"{texts[0][0]}: a blank line ends an equation, and here one follows every term")
    found = {symbol for text in reader.coefficients for symbol in names_in(text) if symbol != unit}
    symbols = tuple(sorted(found, key=lambda symbol: (symbol == "d", symbol)))
    if len(symbols) > MAX_INVARIANTS:
        raise InputError(f"{texts[0][0]}: more symbols than the limit of {MAX_INVARIANTS}")
    scalars, values = Scalars.of(symbols), {}
    if unit:
        scalars.values[unit] = scalars.number(Fraction(1))
    for text, node in reader.coefficients.items():
        with located(node.place):
            values[text] = evaluate(text, scalars)
    if order and "" not in reader.families:
        unknowns = order.sorted(reader.parts, reader.families)
    else:
        ranks = {family: rank for rank, family in enumerate(reader.families)}
        weights = {name: (ranks[f], complexity(i)) if f else i for name, (f, i) in reader.parts.items()}
        unknowns = tuple(sorted(weights, key=weights.__getitem__))
    positions = {unknown: k for k, unknown in enumerate(unknowns)}
    rows = []
    for terms in written:
        row: dict[int, Rational] = {}
        for unknown, text in terms:
            k = positions[unknown]
            row[k] = row[k] + values[text] if k in row else values[text]
        rows.append(tuple((k, row[k]) for k in sorted(row) if row[k]))
    return Equations(name, symbols, unknowns, tuple(filter(None, rows)), tuple(range(len(unknowns))))
