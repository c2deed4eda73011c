"""A Kira or Reduze folder as a job. Nothing is ever written there."""

import re
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

from ibpbridge.algebra.rational import Rational
from ibpbridge.errors import InputError
from ibpbridge.family.job import Combination, Integral, Job, Sector
from ibpbridge.family.sectors import contains, maximal, sector_of, sector_text
from ibpbridge.formats.document import YamlValue, located, read_yaml
from ibpbridge.formats.expression import Scalars, evaluate
from ibpbridge.formats.job.integrals import MAX_TARGETS, IndexRules
from ibpbridge.formats.job.target_list import Entry, first_of_each_name, only_integrals, samples
from ibpbridge.formats.kira.config import KiraConfig
from ibpbridge.formats.kira.jobs import KiraJobs
from ibpbridge.formats.kira.masters import Preferred, Sum, read_preferred
from ibpbridge.formats.kira.ranges import integrals_in_ranges
from ibpbridge.formats.kira.sum_names import sum_name
from ibpbridge.formats.text import MAX_FILE_SIZE, quoted, read_text, suggestion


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


def _choose(config: KiraConfig, family: str | None, asked: Sequence[tuple[str, YamlValue]]) -> str:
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


def _checked(entry: Entry, index_rules: IndexRules) -> Integral:
    with located(entry.node.place):
        return index_rules.check(entry.indices)


def _preferred(jobs: KiraJobs) -> Preferred:
    files = [read_preferred(path) for path in dict.fromkeys(each.existing() for each in jobs.preferred)]
    singles = only_integrals([entry for file in files for entry in file.singles])
    return Preferred(singles, [terms for file in files for terms in file.sums])


def _combination(name: str, terms: Sum, index_rules: IndexRules, scalars: Scalars) -> Combination:
    total: dict[Integral, Rational] = {}
    for entry, coefficient in terms:
        if entry.name not in ("", index_rules.name):
            entry.node.fail(f"this sum mixes the families {index_rules.name} and {entry.name}; a run has one")
        integral = _checked(entry, index_rules)
        with located(coefficient.place):
            value = evaluate(coefficient.text(), scalars)
            total[integral] = scalars.add(total[integral], value) if integral in total else value
    return Combination(name, tuple(term for term in total.items() if term[1]))


def _with_masters(job: Job, index_rules: IndexRules, preferred: Preferred, config: KiraConfig) -> Job:
    """Those of other families and of higher sectors are left out."""

    def inside(integral: Integral) -> bool:
        return any(contains(top, sector_of(integral)) for top in job.top_sectors)

    entries = [*preferred.singles, *(entry for terms in preferred.sums for entry, _ in terms)]
    _choose(config, job.name, list(first_of_each_name(entries).items()))
    scalars = Scalars.of(job.symbols, eps=True)
    if config.unit and config.unit not in job.symbols:
        scalars.values[config.unit] = scalars.number(Fraction(1))
    singles = [_checked(entry, index_rules) for entry in preferred.singles if entry.name in ("", job.name)]
    singles = list(filter(inside, singles))
    sums = [
        _combination(sum_name(number), terms, index_rules, scalars)
        for number, terms in enumerate(preferred.sums, 1)
        if any(entry.name in ("", job.name) for entry, _ in terms)
    ]
    sums = [each for each in sums if all(inside(integral) for integral, _ in each.terms)]
    notes = list(job.notes)
    if others := len(preferred.singles) + len(preferred.sums) - len(singles) - len(sums):
        notes.append(f"left out {others} preferred masters of other families or higher sectors")
    if sums:
        notes.append("in a reduction, the n-th sum of the preferred masters is the basis element BASISLC[n]")
    return replace(
        job, preferred_masters=tuple(dict.fromkeys(singles)), preferred_sums=tuple(sums), notes=tuple(notes)
    )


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
    has_selection = bool(targets is not None or jobs.seeds or jobs.ranges or jobs.lists)
    fallback = jobs.named_families if not targets else []
    if targets is not None:
        jobs = replace(jobs, seeds=[], ranges=[], lists=[])
    lists = [each for each in jobs.lists if not (family and each.family) or each.family.text() == family]
    entries = [*(targets or ()), *(entry for listing in lists for entry in listing.read())]
    asked = list(first_of_each_name(entries).items())
    # Seeds often name more families than the targets do.
    named = jobs.named_families if not (asked or jobs.ranges) else replace(jobs, seeds=[]).named_families
    asked += [(node.text(), node) for node in named]
    name = _choose(config, family, asked or [(node.text(), node) for node in fallback])
    preferred = _preferred(jobs)
    # The coefficients of a sum need not have one mass dimension, so there the unit symbol stays 1.
    job, index_rules = config.job(name, restore_unit=not preferred.sums)
    notes = [*notes, *job.notes]
    if jobs.ignored:
        notes.append(f"ignored in the jobs file: {', '.join(dict.fromkeys(jobs.ignored))}")
    if others := sorted({other for other, _ in asked} - {name}):
        notes.append(f"left out what is asked of the other families: {', '.join(others)}")

    own = [entry for entry in entries if entry.name in ("", name)]
    ranges = [bounds for bounds in jobs.ranges if bounds.covers(name)]
    if not (own or ranges or any(each.family is None or each.family.text() == name for each in lists)):
        # Kira reduces all the seeds of a family of which nothing is selected.
        ranges = [bounds for bounds in jobs.seeds if bounds.covers(name)]
    sectors = [
        sector
        for bounds in (*jobs.seeds, *jobs.ranges)
        if bounds.covers(name)
        for sector in [index_rules.sector(node) for node in bounds.sectors]
        or (job.top_sectors if bounds in jobs.seeds or not jobs.seeds else ())
    ]
    widest = replace(index_rules, top_sectors=maximal((*job.top_sectors, *sectors)))
    checked = [_checked(entry, widest) for entry in samples(own)]
    tops = _top_sectors(job, config.has_top_sectors(name), sectors, checked)
    if tops != job.top_sectors:
        notes.append(
            f"took the top sector from what is asked for: lines {' and '.join(map(sector_text, tops))}"
        )
    job = replace(job, top_sectors=tops, notes=tuple(notes), lacks_targets=not has_selection)
    listed = index_rules.padded_all(entry.indices for entry in own)
    if ranges:
        listed += integrals_in_ranges(ranges, index_rules, job)
    job = replace(job, targets=tuple(dict.fromkeys(listed)))
    if len(job.targets) > MAX_TARGETS:
        raise InputError(
            f"{jobs.folder}: the jobs file asks for more than the limit of {MAX_TARGETS} integrals"
        )
    return _with_masters(job, index_rules, preferred, config)
