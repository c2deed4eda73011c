"""A Kira jobs file as `ibpbridge-kira` runs it: a reduction for each folder of results, then the exports."""

from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path

import flint

from ibpbridge.errors import InputError
from ibpbridge.formats.document import YamlValue, located, parse_integer, read_yaml
from ibpbridge.formats.expression import NAME, parse_number
from ibpbridge.formats.job.job_file import read_ordering
from ibpbridge.formats.job.target_list import Entry
from ibpbridge.formats.kira.jobs import EXPORTS, REDUCTIONS, KiraJobs, Listing
from ibpbridge.formats.text import quoted, read_text, suggestion

_UNSUPPORTED = {"amplitude_translate": "write the sum under 'amplitudes' in an ibpbridge job file"}
_STAGES = ("run_symmetries", "run_initiate", "run_triangular", "run_back_substitution")


def _flag(node: YamlValue | None, *others: str) -> str:
    """`false` if it is absent."""
    text = "false" if node is None or node.value is None else node.text().lower()
    if node is not None and text not in ("true", "false", *others):
        node.fail(f"expected {', '.join(('true', *others))} or false, found {quoted(node.text())}")
    return text


@dataclass
class ReductionJob:
    """All reductions with one `alt_dir`, as Kira would leave them in one database."""

    jobs: KiraJobs
    solves: bool = False  # else it ends with the list of masters
    writes_input: bool = False
    ordering: int = 0
    checks_masters: bool = False
    points: Listing | None = None
    points_per_file: int = 1000
    kept_positions: list[tuple[YamlValue, list[YamlValue]]] = field(default_factory=list)  # with their family
    kept_sectors: list[Listing] = field(default_factory=list)

    def add(self, node: YamlValue) -> None:
        self.jobs.options.clear()
        self.jobs.read_reduction(node)
        options = self.jobs.options
        stages = {key: _flag(options.get(key), "masters", "input", "sectorwise") for key in _STAGES}
        generates = isinstance(getattr(options.get("generate_input"), "value", None), dict)
        if generates or _flag(options.get("generate_input")) == "true":
            if "weight_notation" not in options or _flag(options["weight_notation"]) == "true":
                options["generate_input"].fail("weights are not supported: add 'weight_notation: false'")
            self.writes_input = True
        elif stages["run_initiate"] == "input":
            self.writes_input = True
        elif stages["run_initiate"] != "masters":
            self.solves |= (
                set(stages.values()) == {"false"}
                or stages["run_back_substitution"] != "false"
                or _flag(options.get("run_firefly"), "back") != "false"
            )
        if "integral_ordering" in options:
            self.ordering = read_ordering(options["integral_ordering"])
        self.checks_masters |= _flag(options.get("check_masters")) == "true"
        self._add_points(options.get("numerical_points"))
        self._add_kept(options)

    def _add_points(self, node: YamlValue | None) -> None:
        if node is not None and isinstance(node.value, dict):
            fields = node.fields(("file",), ("points_per_output_file",))
            if (size := fields["points_per_output_file"]).value is not None:
                self.points_per_file = size.integer()
                if self.points_per_file < 1:
                    size.fail("a file holds at least one point")
            node = fields["file"]
        if node is not None and node.value is not None:
            self.points = self.jobs.listing(node)

    def _add_kept(self, options: dict[str, YamlValue]) -> None:
        nothing = YamlValue(None, "")
        for item in options.get("select_masters_reduction", nothing).one_or_more():
            if isinstance(item.value, str):
                self.kept_sectors.append(self.jobs.listing(item))
            else:
                family, positions = item.pair("[family, [positions]] or a file")
                self.kept_positions.append((family, positions.one_or_more()))
        files = options.get("set_zero_sectors", nothing).fields((), ("files",))["files"]
        self.kept_sectors += map(self.jobs.listing, files.one_or_more())


@dataclass(frozen=True)
class ExportJob:
    """`kind` is Kira's name of it. `jobs` has its lists and ranges."""

    kind: str
    directory: Path
    jobs: KiraJobs
    restores_unit: bool


@dataclass(frozen=True)
class Call:
    """Kira, too, runs every reduction before any export."""

    reductions: dict[Path, ReductionJob]
    exports: list[ExportJob]


def read_call(path: Path, folder: Path) -> Call:
    """Files are named relative to `folder`, and are not opened yet."""
    call = Call({}, [])
    for item in read_yaml(path).fields(("jobs",))["jobs"].items():
        for kind, node in item.entries().items():
            if kind.startswith("run_") or kind == "integral_ordering":
                continue  # older FeynHelpers puts these beside the job, where Kira passes over them
            if kind in ("merge", "dgl"):
                node.fail(f"the job {kind!r} is not supported")
            if kind not in (*REDUCTIONS, *EXPORTS):
                node.fail(f"unknown job {quoted(kind)}; {suggestion(kind, (*REDUCTIONS, *EXPORTS))}")
            place = node.entries().get("alt_dir")
            directory = folder / (place.text() if place and place.value else "")
            jobs = KiraJobs(folder, refused=_UNSUPPORTED, skips_bare_lists=True)
            if kind in EXPORTS:
                jobs.read_export(kind, node)
                restores = _flag(jobs.options.get("reconstruct_mass")) == "true"
                call.exports.append(ExportJob(kind, directory, jobs, restores))
                continue
            job = call.reductions.setdefault(directory, ReductionJob(jobs))
            job.add(node)
            if job.jobs.systems and (job.jobs.seeds or kind == "reduce_sectors"):
                node.fail("families and a user-defined system need different values of alt_dir")
            if kind != "reduce_sectors" and not job.jobs.systems:
                node.fail("the key 'input_system' is missing")
    return call


@dataclass(frozen=True)
class Points:
    """One block of a file of `numerical_points`. Each row has its line in the file."""

    prime: int
    symbols: tuple[str, ...]
    rows: list[tuple[int, list[Fraction]]]


def _number(word: str) -> Fraction:
    return Fraction(int(word)) if word.isascii() and word.isdigit() and len(word) < 99 else parse_number(word)


def read_points(path: Path) -> list[Points]:
    """Each block is `prime P`, a line of symbols, and rows of rational numbers."""
    blocks: list[Points] = []
    prime = None
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if not (words := line.partition("#")[0].replace(",", " ").split()):
            continue
        with located(f"{path}, line {number}"):
            if words[0] == "prime":
                prime = parse_integer(" ".join(words[1:]))
                if not (2 < prime < 2**63 and flint.fmpz(prime).is_prime()):
                    raise InputError(f"{prime} is not an odd prime below 2^63")
            elif prime is not None:
                if not all(map(NAME.fullmatch, words)) or len(set(words)) < len(words):
                    raise InputError("expected the names of the symbols, each once")
                if any(block.prime == prime for block in blocks):
                    raise InputError(f"the prime {prime} has a block already, whose files this would replace")
                blocks.append(Points(prime, tuple(words), []))
                prime = None
            elif not blocks:
                raise InputError("expected a line such as 'prime 2147483647'")
            elif len(words) != len(blocks[-1].symbols):
                raise InputError(f"expected a number for each of {', '.join(blocks[-1].symbols)}")
            else:
                blocks[-1].rows.append((number, values := list(map(_number, words))))
                if any(value.denominator % blocks[-1].prime == 0 for value in values):
                    raise InputError("the prime divides a denominator")
    if not any(block.rows for block in blocks):
        raise InputError(f"{path}: there is no point")
    return blocks


def listed_entries(listings: list[Listing]) -> list[Entry]:
    """The integrals of all these files."""
    return [entry for listing in listings for entry in listing.read()]
