"""A Kira or Reduze folder as a job. Nothing is ever written there."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import comb
from pathlib import Path

from ibpbridge.errors import InputError
from ibpbridge.family.family import Family
from ibpbridge.family.job import Integral, Job, Sector
from ibpbridge.family.sectors import contains, integrals_in, maximal, sector_of, sector_text
from ibpbridge.formats.document import Node, located, read_yaml
from ibpbridge.formats.integrals import Shape
from ibpbridge.formats.kira_config import KiraConfig
from ibpbridge.formats.kira_jobs import KiraJobs, Range
from ibpbridge.formats.target_list import Entry
from ibpbridge.formats.text import MAX_FILE_SIZE, quoted, read_text, suggestion

MAX_RANGE = 1_000_000


def find_jobs(folder: Path) -> tuple[KiraJobs, list[str]]:
    """The folder's one jobs file, or the only one that reduces; else none. With a note on the choice."""
    found = {}
    for path in sorted((*folder.glob("*.yaml"), *folder.glob("*.yml"))):
        if path.is_file() and not path.name.startswith(".") and path.stat().st_size <= MAX_FILE_SIZE:
            text = re.sub("#.*", "", read_text(path))
            if re.search(r"""^[ \t{]*["']?jobs["']?[ \t]*:""", text, re.MULTILINE):
                found[path] = "reduce_sectors" in text or "reduce_user_defined_system" in text
    chosen = [path for path, reduces in found.items() if reduces] or list(found)
    if len(chosen) == 1 and "jobs" in (root := read_yaml(chosen[0])).entries():
        return KiraJobs.read(root, folder), [f"read the jobs file {chosen[0].name}"]
    names = ", ".join(path.name for path in found)
    return KiraJobs(folder), [
        f"none of the jobs files {names} is read: name one in place of the folder"
    ] * bool(found)


def _choose(config: KiraConfig, family: str | None, asked: Sequence[tuple[str, Node]]) -> str:
    for name, node in asked:
        if name not in config.families:
            node.fail(f"unknown family {quoted(name)}; {suggestion(name, config.families)}")
    if family is not None:
        if family not in config.families:
            raise InputError(
                f"--family: unknown family {quoted(family)}; {suggestion(family, config.families)}"
            )
        return family
    names = list(dict.fromkeys(name for name, _ in asked)) or list(config.families)
    if len(names) > 1:
        raise InputError(
            f"{config.folder}: there are several families; choose one with --family: {', '.join(names)}"
        )
    return names[0]


def _own(entries: Sequence[Entry], shape: Shape) -> list[Integral]:
    found = []
    for entry in entries:
        if entry.name in ("", shape.name):
            with located(entry.node.place):
                found.append(shape.check(entry.indices))
    return found


def _in_range(bounds: Range, shape: Shape, job: Job, sectors: Sequence[Sector]) -> Iterator[Integral]:
    """Like Kira, leave out the sectors that vanish."""
    most_dots: dict[Sector, int] = {}
    for top in [shape.sector(node) for node in bounds.sectors] or job.top_sectors:
        positive = bounds.positive
        if positive is None:
            positive = top.bit_count() + (bounds.dots or 0)
        if positive < top.bit_count():
            bounds.node.fail(f"r = {positive} is less than the {top.bit_count()} lines of sector {top}")
        for sector in sectors:
            if contains(top, sector):
                dots = positive - sector.bit_count()
                if bounds.dots is not None and not bounds.dots_from_top:
                    dots = min(dots, bounds.dots)
                most_dots[sector] = max(dots, most_dots.get(sector, 0))
    count = sum(
        comb(sector.bit_count() + dots, dots)
        * comb(shape.size - sector.bit_count() + bounds.rank, bounds.rank)
        for sector, dots in most_dots.items()
    )
    if count > MAX_RANGE:
        bounds.node.fail(f"the range holds {count} integrals, more than the limit of {MAX_RANGE}")
    for sector, most in most_dots.items():
        for dots in range(most + 1):
            for rank in range(bounds.rank + 1):
                yield from integrals_in(sector, shape.size, dots, rank)


def _top_sectors(
    job: Job, declared: bool, asked: Sequence[Sector], listed: Sequence[Integral]
) -> tuple[Sector, ...]:
    """Those that the jobs file asks for, else the family's own; widened to hold every listed target."""
    tops = list(asked or (job.top_sectors if declared or not listed else ()))
    for sector in reversed(maximal(map(sector_of, listed))):
        if not any(contains(top, sector) for top in tops):
            tops.append(next(top for top in job.top_sectors if contains(top, sector)) if declared else sector)
    return maximal(tops)


def kira_job(
    jobs: KiraJobs, family: str | None, targets: Sequence[Entry] | None, notes: Sequence[str]
) -> Job:
    """`targets` take the place of all the targets and sectors of the jobs file."""
    for system in jobs.systems:
        system.node.fail("this job reduces a user-defined system; give it to `ibpbridge solve`")
    config = KiraConfig(jobs.folder)
    if targets is not None:
        jobs = replace(jobs, seeds=[], ranges=[], lists=[])
    lists = [each for each in jobs.lists if not (family and each.family) or each.family.text() == family]
    entries = [*(targets or ()), *(entry for listing in lists for entry in listing.read())]
    asked = [(entry.name, entry.node) for entry in entries if entry.name]
    # Seeds often name more families than the targets do.
    named = jobs.named_families if not (asked or jobs.ranges) else replace(jobs, seeds=[]).named_families
    asked += [(node.text(), node) for node in named]
    name = _choose(config, family, asked or [(node.text(), node) for node in jobs.named_families])
    job, shape = config.job(name)
    notes = [*notes, *job.notes]
    if jobs.ignored:
        notes.append(f"ignored in the jobs file: {', '.join(dict.fromkeys(jobs.ignored))}")
    if others := sorted({other for other, _ in asked} - {name}):
        notes.append(f"left out what is asked of the other families: {', '.join(others)}")

    # With nothing selected, Kira reduces all its seeds.
    ranges = jobs.ranges if jobs.ranges or jobs.lists else jobs.seeds
    sectors = [
        sector
        for bounds in (*jobs.seeds, *jobs.ranges)
        if bounds.covers(name)
        for sector in [shape.sector(node) for node in bounds.sectors]
        or (job.top_sectors if bounds in jobs.seeds or not jobs.seeds else ())
    ]
    listed = _own(entries, replace(shape, top_sectors=maximal((*job.top_sectors, *sectors))))
    tops = _top_sectors(job, config.has_top_sectors(name), sectors, listed)
    if tops != job.top_sectors:
        notes.append(
            f"took the top sector from what is asked for: lines {' and '.join(map(sector_text, tops))}"
        )
    job = replace(job, top_sectors=tops)
    if ranges := [bounds for bounds in ranges if bounds.covers(name)]:
        nonzero = Family(job).sectors
        listed += [integral for bounds in ranges for integral in _in_range(bounds, shape, job, nonzero)]

    preferred = [entry for listing in jobs.preferred for entry in listing.read()]
    _choose(config, name, [(entry.name, entry.node) for entry in preferred if entry.name])
    own = _own(preferred, shape)
    inside = [master for master in own if any(contains(top, sector_of(master)) for top in tops)]
    if len(inside) < len(preferred):
        notes.append(
            f"left out {len(preferred) - len(inside)} preferred masters of other families or higher sectors"
        )
    return replace(
        job,
        targets=tuple(dict.fromkeys(listed)),
        preferred_masters=tuple(dict.fromkeys(inside)),
        notes=tuple(notes),
    )
