"""Integrals and sectors as users write them, checked against their family."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from ibpbridge.errors import InputError
from ibpbridge.family.job import Integral, Job, Sector
from ibpbridge.family.process import Process
from ibpbridge.family.sectors import contains, sector_of, sector_text
from ibpbridge.formats.document import YamlValue, located, parse_integer
from ibpbridge.formats.text import quoted, suggestion

MAX_INDEX = 100
MAX_TARGETS = 10_000_000

_WRITTEN = re.compile(r"([^\s\[\](),]*)\s*[\[(]([^\[\]()]*)[\])]")


def integral_text(integral: Sequence[int]) -> str:
    """The indices in brackets, with no spaces."""
    return "[" + ",".join(map(str, integral)) + "]"


@dataclass(frozen=True)
class IndexRules:
    """What the integrals of a family look like. Indices may stop after the `listed` propagators."""

    name: str
    listed: int
    size: int
    top_sectors: tuple[Sector, ...] | None = None

    @staticmethod
    def of(job: Job) -> "IndexRules":
        """A job does not say which numerators were added, so any last ones of that form are optional."""
        listed = len(job.propagators)
        while listed > max(job.top_sectors, default=0).bit_length():
            line = job.propagators[listed - 1]
            if line.constant or [value for value in line.coefficients if value] != [1]:
                break
            listed -= 1
        return IndexRules(job.name, listed, len(job.propagators), job.top_sectors)

    def _padded(self, indices: Sequence[int]) -> Integral:
        if not self.listed <= len(indices) <= self.size:
            count = f"{self.listed} propagators" + f" ({self.size} with the numerators)" * (
                self.listed < self.size
            )
            shown = integral_text(indices[:40])
            raise InputError(f"wrong length: {shown} has {len(indices)} indices, but the family has {count}")
        return (*indices, *[0] * (self.size - len(indices)))

    def check(self, indices: Sequence[int]) -> Integral:
        integral = self._padded(indices)
        if max(map(abs, integral)) > MAX_INDEX:
            raise InputError(f"{integral_text(indices)} has an index beyond the limit of {MAX_INDEX}")
        sector = sector_of(integral)
        if self.top_sectors is not None and not any(contains(top, sector) for top in self.top_sectors):
            tops = " or ".join(map(sector_text, self.top_sectors))
            raise InputError(
                f"{integral_text(indices)} is outside the top sector: its positive indices are at "
                f"{sector_text(sector)}, and the top sector has the lines {tops}"
            )
        return integral

    def padded_all(self, checked: Iterable[Integral]) -> list[Integral]:
        """With zeros for the added numerators."""
        zeros = (0,) * self.size
        return [indices + zeros[len(indices) :] for indices in checked]

    def integral(self, node: YamlValue) -> Integral:
        """From [1, 1, 0], or the text `family[1,1,0]`."""
        if isinstance(node.value, str):
            written = _WRITTEN.fullmatch(node.text())
            if not written:
                node.fail(f"expected an integral such as [1, 1, 0], found {quoted(node.value)}")
            if written[1] not in ("", self.name):
                node.fail(f"{quoted(node.value)} is not of the family {self.name!r}")
            with located(node.place):
                return self.check([parse_integer(index) for index in written[2].split(",")])
        indices = [index.integer() for index in node.items()]
        with located(node.place):
            return self.check(indices)

    @property
    def families(self) -> list[str]:
        return [self.name]

    def of_family(self, name: str, indices: Sequence[int]) -> Integral:
        """`name` is one of `families`."""
        return self.check(indices)

    def term(self, family: YamlValue, integral: YamlValue) -> Integral:
        """From the keys `family`, which may be absent, and `integral`."""
        if family.value is not None and family.text() != self.name:
            family.fail(f"unknown family {quoted(family.text())}; the job defines {self.name!r}")
        return self.integral(integral)

    def sector(self, node: YamlValue) -> Sector:
        """From [1, 1, 0], or from Kira's notations for the same: 3 and b110."""
        if not isinstance(node.value, str):
            flags = [flag.integer() for flag in node.items()]
            if set(flags) - {0, 1}:
                node.fail("a sector is a list of 0 and 1, one for each propagator")
            with located(node.place):
                return sector_of(self._padded(flags))
        text = node.text()
        if re.fullmatch("b[01]+", text):
            if not self.listed <= len(text) - 1 <= self.size:
                node.fail(f"the sector {quoted(text)} needs one digit for each of {self.listed} propagators")
            return int(text[:0:-1], 2)
        sector = node.integer()
        if not 0 <= sector < 1 << self.size:
            node.fail(f"the sector {quoted(text)} does not fit a family of {self.size} propagators")
        return sector

    def cut(self, lines: Sequence[int]) -> Sector:
        """From the numbers of propagators, counted from 1."""
        for line in lines:
            if not 1 <= line <= self.size:
                raise InputError(f"cannot cut propagator {line}: they are numbered from 1 to {self.size}")
            if lines.count(line) > 1:
                raise InputError(
                    f"propagator {line} is cut twice; a cut lists numbers of propagators, from 1"
                )
        cut = sum(1 << line - 1 for line in lines)
        if self.top_sectors is not None and not any(contains(top, cut) for top in self.top_sectors):
            raise InputError(f"the cut {sector_text(cut)} is outside the top sector")
        return cut

    def read_cut(self, node: YamlValue) -> Sector:
        lines = [line.integer() for line in node.one_or_more()]
        with located(node.place):
            return self.cut(lines)


class ProcessRules:
    """`IndexRules` for each of several families. Its integrals begin with the position of their family."""

    def __init__(self, rules: Sequence[IndexRules]) -> None:
        self.families: Mapping[str, int] = {each.name: position for position, each in enumerate(rules)}
        self.rules = rules

    @staticmethod
    def of(process: Process) -> "ProcessRules":
        sizes = ((job, len(job.propagators)) for job in process.families)
        return ProcessRules([IndexRules(job.name, size, size, job.top_sectors) for job, size in sizes])

    def position(self, name: str) -> int:
        """The name may be left out where there is one family."""
        if name not in self.families and (name or len(self.rules) > 1):
            cause = f"unknown family {quoted(name)}" if name else "the integral needs the name of its family"
            raise InputError(f"{cause}; {suggestion(name, self.families)}")
        return self.families.get(name, 0)

    def of_family(self, name: str, indices: Sequence[int]) -> Integral:
        return (position := self.position(name), *self.rules[position].check(indices))

    def term(self, family: YamlValue, integral: YamlValue) -> Integral:
        """From the keys `family` and `integral`, or from the text `family[1,1,0]` alone."""
        written = _WRITTEN.fullmatch(integral.text()) if isinstance(integral.value, str) else None
        name = family.text() if family.value is not None else written[1] if written else ""
        with located((integral if family.value is None else family).place):
            position = self.position(name)
        return (position, *self.rules[position].integral(integral))

    def integral(self, node: YamlValue) -> Integral:
        """From `family[1,1,0]` or {family: ..., integral: ...}."""
        if isinstance(node.value, dict):
            fields = node.fields(("integral",), ("family",))
            return self.term(fields["family"], fields["integral"])
        return self.term(YamlValue(None, node.source), node)


def rules_of(job: Job | Process) -> IndexRules | ProcessRules:
    """Those that the integrals of a job or a process obey."""
    return ProcessRules.of(job) if isinstance(job, Process) else IndexRules.of(job)
