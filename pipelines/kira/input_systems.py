"""The first of two stages: equations in input_kira/, for a later `reduce_user_defined_system`.

They are the identities that the selection needs. What those leave beside the masters, such as the integrals
of equal sectors, is reduced here and written as further equations. So the second stage has no spare master.
"""

import gzip
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

from ibpbridge.errors import InputError
from ibpbridge.family.family import Family
from ibpbridge.family.job import Integral, is_dependent
from ibpbridge.family.labels import FamilyIntegral, Label
from ibpbridge.family.process import Process
from ibpbridge.family.request import Request
from ibpbridge.family.sectors import sector_of
from ibpbridge.formats.export.kira_results import integral_of, name_of, rules_text
from ibpbridge.formats.kira.jobs import Range
from ibpbridge.pipelines.kira.exports import in_ranges, with_targets
from ibpbridge.pipelines.kira.runs import Runs, remove
from ibpbridge.pipelines.storage.files import atomic_file, writing
from ibpbridge.workflow.process.identities import TrimmedIdentities


def _name(family: str, indices: Integral) -> str:
    return name_of(FamilyIntegral(family, indices))


def write_input(
    request: Request, seeds: Sequence[Range], selected: Mapping[str, Sequence[Label]], runs: Runs
) -> None:
    """One file for each family."""
    process = request.problem
    assert isinstance(process, Process)
    named = [*process.preferred_masters, *(integral for each in request.basis for integral, _ in each.terms)]
    systems, zeros = {}, {}
    for position, job in enumerate(process.families):
        if is_dependent(job) or len(job.propagators) < len(job.propagators[0].coefficients):
            raise InputError(f"{job.name}: an input system needs a complete set of independent propagators")
        family = Family(job)
        alive, ranges = set(family.sectors), [bounds for bounds in seeds if bounds.covers(job.name)]
        asked = dict.fromkeys(integral_of(label).indices for label in selected.get(job.name, ()))
        asked |= dict.fromkeys(integral[1:] for integral in named if integral[0] == position)
        zeros[job.name] = [FamilyIntegral(job.name, each) for each in asked if sector_of(each) not in alive]
        systems[job.name] = TrimmedIdentities(
            family,
            [integral_of(label).indices for label in in_ranges(ranges, process, job.name)],
            [integral for integral in asked if sector_of(integral) in alive],
            [master[1:] for master in process.preferred_masters if master[0] == position],
            process.integral_ordering,
            request.seed,
        )
    left = [FamilyIntegral(name, integral) for name, system in systems.items() for integral in system.left]
    table = runs.result(with_targets(replace(request, basis=()), left)).table()
    for name, system in systems.items():
        rules = (
            (label, table.terms(row, table.symbols))
            for row, label in enumerate(table.targets)
            if integral_of(label).family == name and label not in table.masters
        )
        solved = rules_text("kira2file", table.masters, chain(((zero, ()) for zero in zeros[name]), rules))
        folder = runs.directory / "input_kira" / name
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
        remove(list(folder.glob("SYSTEM_*.kira.gz")))
        with (
            atomic_file(folder / f"SYSTEM_{name}_0000000000.kira.gz") as raw,
            gzip.open(raw, "wt", compresslevel=1, encoding="utf-8") as stream,
        ):
            stream.writelines(system.equations(partial(_name, name)))
            stream.writelines(solved)
        runs.say(f"Wrote the equations of {name} to {folder}.")
