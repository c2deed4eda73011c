"""A Kira or Reduze folder as a job. Nothing is ever written there."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from ibpbridge.algebra.rational import Rational
from ibpbridge.errors import InputError
from ibpbridge.family.job import Combination, Integral, Job, Sector, is_dependent
from ibpbridge.family.process import Process, bare
from ibpbridge.family.sectors import contains, maximal, sector_of, sector_text
from ibpbridge.formats.document import YamlValue, located, read_yaml
from ibpbridge.formats.expression import Scalars, evaluate
from ibpbridge.formats.job.integrals import MAX_TARGETS, IndexRules, ProcessRules
from ibpbridge.formats.job.target_list import Entry, first_of_each_name, only_integrals, samples
from ibpbridge.formats.kira.config import KiraConfig
from ibpbridge.formats.kira.jobs import KiraJobs, Range
from ibpbridge.formats.kira.masters import Preferred, Sum, read_preferred
from ibpbridge.formats.kira.ranges import integrals_in_ranges
from ibpbridge.formats.kira.sum_names import sum_name
from ibpbridge.formats.text import MAX_FILE_SIZE, quoted, read_text, suggestion

Problem = TypeVar("Problem", Job, Process)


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


def require_known(config: KiraConfig, asked: Iterable[tuple[str, YamlValue]]) -> None:
    """Each name, with the place where it stands, must be that of a family."""
    for name, node in asked:
        if name not in config.families:
            node.fail(f"unknown family {quoted(name)}; {suggestion(name, config.families)}")


def _choose(config: KiraConfig, family: str | None, asked: Sequence[tuple[str, YamlValue]]) -> list[str]:
    """In the order of their definitions."""
    require_known(config, asked)
    if family is not None and family not in config.families:
        raise InputError(f"--family: unknown family {quoted(family)}; {suggestion(family, config.families)}")
    wanted = {family} if family else {name for name, _ in asked}
    return [name for name in config.families if name in wanted or not wanted]


def checked(entry: Entry, rules: IndexRules | ProcessRules) -> Integral:
    """The entry's integral."""
    with located(entry.node.place):
        return rules.of_family(entry.name, entry.indices)


def preferred_in(jobs: KiraJobs) -> Preferred:
    """The contents of the files of preferred masters."""
    files = [read_preferred(path) for path in dict.fromkeys(each.existing() for each in jobs.preferred)]
    singles = only_integrals([entry for file in files for entry in file.singles])
    return Preferred(singles, [terms for file in files for terms in file.sums])


def relations_in(jobs: KiraJobs) -> list[Sum]:
    """The sums of `extra_relations`. An integral that stands alone is zero."""
    files = [read_preferred(path) for path in dict.fromkeys(each.existing() for each in jobs.relations)]
    singles = only_integrals([entry for file in files for entry in file.singles])
    alone = [[(entry, replace(entry.node, value="1"))] for entry in singles]
    return alone + [terms for file in files for terms in file.sums]


def _combination(name: str, terms: Sum, rules: IndexRules | ProcessRules, scalars: Scalars) -> Combination:
    total: dict[Integral, Rational] = {}
    for entry, coefficient in terms:
        if entry.name and entry.name not in rules.families:
            known = ", ".join(rules.families)
            entry.node.fail(f"this sum mixes the families {known} and {entry.name}, which is not reduced")
        integral = checked(entry, rules)
        with located(coefficient.place):
            value = evaluate(coefficient.text(), scalars)
            total[integral] = scalars.add(total[integral], value) if integral in total else value
    return Combination(name, tuple(term for term in total.items() if term[1]))


def _with_masters(
    job: Problem, rules: IndexRules | ProcessRules, preferred: Preferred, config: KiraConfig
) -> Problem:
    """Those of other families and of higher sectors are left out."""

    def inside(integral: Integral) -> bool:
        own, indices = (
            (job.families[integral[0]], integral[1:]) if isinstance(job, Process) else (job, integral)
        )
        return any(contains(top, sector_of(indices)) for top in own.top_sectors)

    def ours(entry: Entry) -> bool:
        return not entry.name or entry.name in rules.families

    require_known(config, first_of_each_name(preferred.entries).items())
    scalars = config.scalars(job.symbols)
    singles = list(filter(inside, (checked(entry, rules) for entry in preferred.singles if ours(entry))))
    sums = [
        _combination(sum_name(number), terms, rules, scalars)
        for number, terms in enumerate(preferred.sums, 1)
        if any(ours(entry) for entry, _ in terms)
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


def _with_tops(
    job: Job, index_rules: IndexRules, config: KiraConfig, jobs: KiraJobs, entries: Sequence[Entry]
) -> Job:
    sectors = [
        sector
        for bounds in (*jobs.seeds, *jobs.ranges)
        if bounds.covers(job.name)
        for sector in [index_rules.sector(node) for node in bounds.sectors]
        or (job.top_sectors if bounds in jobs.seeds or not jobs.seeds else ())
    ]
    widest = replace(index_rules, top_sectors=maximal((*job.top_sectors, *sectors)))
    listed = [checked(entry, widest) for entry in samples(e for e in entries if e.name in ("", job.name))]
    tops = _top_sectors(job, config.has_top_sectors(job.name), sectors, listed)
    note = f"took the top sector from what is asked for: lines {' and '.join(map(sector_text, tops))}"
    return replace(job, top_sectors=tops, notes=job.notes + (note,) * (tops != job.top_sectors))


def selected_ranges(jobs: KiraJobs, name: str, has_list: bool) -> list[Range]:
    """Kira reduces all the seeds of a family of which nothing is selected."""
    ranges = [bounds for bounds in jobs.ranges if bounds.covers(name)]
    if ranges or has_list or any(each.family is None or each.family.text() == name for each in jobs.lists):
        return ranges
    return [bounds for bounds in jobs.seeds if bounds.covers(name)]


def _targets(job: Job, index_rules: IndexRules, jobs: KiraJobs, entries: Sequence[Entry]) -> list[Integral]:
    listed = index_rules.padded_all(entry.indices for entry in entries if entry.name in ("", job.name))
    if ranges := selected_ranges(jobs, job.name, bool(listed)):
        listed += integrals_in_ranges(ranges, index_rules, job)
    return list(dict.fromkeys(listed))


def kira_process(
    config: KiraConfig, jobs: KiraJobs, names: Sequence[str], entries: Sequence[Entry], restore_unit: bool
) -> Process:
    """Without targets. The top sectors hold the `entries`, the preferred masters and the relations."""
    preferred, relations = preferred_in(jobs), relations_in(jobs)
    related = [entry for terms in relations for entry, _ in terms]
    require_known(config, first_of_each_name([*entries, *related]).items())
    if len(names) > 1 and (nameless := [entry for entry in entries if not entry.name]):
        nameless[0].node.fail(f"the integral needs the name of its family: {', '.join(names)}")
    # The coefficients of a sum need not have one mass dimension, so there the unit symbol stays 1.
    read = [config.job(name, restore_unit and not (preferred.sums or relations), False) for name in names]
    if len({job.symbols for job, _ in read}) > 1:
        read = [config.job(name, False, False) for name in names]
    families = []
    for job, index_rules in read:
        job = _with_tops(job, index_rules, config, jobs, entries)
        named = (entry for entry in (*preferred.entries, *related) if entry.name == job.name)
        sectors = [sector_of(checked(entry, index_rules)) for entry in named]
        families.append(replace(job, top_sectors=maximal((*job.top_sectors, *sectors))))
    notes = [
        n if n.startswith(("symbol_", f"{config.unit} ")) else f"{j.name}: {n}"
        for j in families
        for n in j.notes
    ]
    rules, scalars = ProcessRules([each for _, each in read]), config.scalars(families[0].symbols)
    process = Process(
        names[0] if len(names) == 1 else "process",
        tuple(map(bare, families)),
        relations=tuple(_combination(str(k), terms, rules, scalars) for k, terms in enumerate(relations, 1)),
        notes=tuple(dict.fromkeys(notes)),
    )
    return _with_masters(process, rules, preferred, config)


def kira_job(
    jobs: KiraJobs, family: str | None, targets: Sequence[Entry] | None, notes: Sequence[str]
) -> Job | Process:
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
    if any(not bounds.families for bounds in jobs.ranges) and len(config.families) > 1:
        seeded = jobs.named_families if all(bounds.families for bounds in jobs.seeds) else []
        asked += [(node.text(), node) for node in seeded] or config.families.items()
    names = _choose(config, family, asked or [(node.text(), node) for node in fallback])
    problem: Job | Process
    if len(names) > 1 or jobs.relations:
        problem = kira_process(config, jobs, names, [e for e in entries if e.name in ("", *names)], True)
        members = enumerate(zip(problem.families, ProcessRules.of(problem).rules, strict=True))
        listed = [(k, *each) for k, (job, rules) in members for each in _targets(job, rules, jobs, entries)]
    else:
        preferred = preferred_in(jobs)
        job, index_rules = config.job(names[0], restore_unit=not preferred.sums)
        job = _with_tops(job, index_rules, config, jobs, entries)
        listed, problem = (
            _targets(job, index_rules, jobs, entries),
            _with_masters(job, index_rules, preferred, config),
        )
    if len(listed) > MAX_TARGETS:
        raise InputError(
            f"{jobs.folder}: the jobs file asks for more than the limit of {MAX_TARGETS} integrals"
        )
    notes = [*notes, *problem.notes]
    if jobs.ignored:
        notes.append(f"ignored in the jobs file: {', '.join(dict.fromkeys(jobs.ignored))}")
    if others := sorted({other for other, _ in asked} - set(names)):
        notes.append(f"left out what is asked of the other families: {', '.join(others)}")
    problem = replace(problem, targets=tuple(listed), notes=tuple(notes), lacks_targets=not has_selection)
    return Process.of(problem) if isinstance(problem, Job) and is_dependent(problem) else problem
