"""What families gain from each other: crossings, and the sectors that different families share.

    python benchmarks/sharing.py [crossings] [sectors]

`crossings` compares one interpolation with substitutions against probing each crossing, in CPU time.
`sectors` counts the multiplications of a probe in the sectors that earlier families have too. They are solved
with the family's own identities, or else each integral that the other sectors need is mapped to the earlier
family by a change of momenta. What that family must then solve besides is not counted.
"""

import argparse
import re
import time
from dataclasses import replace
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ibpbridge.family.crossings import find_crossings
from ibpbridge.family.matching import Matching
from ibpbridge.family.partial_fractions import Partition
from ibpbridge.family.process import Process
from ibpbridge.family.request import Request
from ibpbridge.family.rewriting import Rewriting
from ibpbridge.family.sectors import contains, integrals_in, sector_of
from ibpbridge.formats.job.job_file import job_from_document
from ibpbridge.planning.cut_system import matrix_entries
from ibpbridge.planning.descent import plan_for
from ibpbridge.workflow.attempts import Planning
from ibpbridge.workflow.planning_steps import SurveyStep
from ibpbridge.workflow.process.table_steps import ProcessPlanning
from ibpbridge.workflow.reduction import Reduction
from ibpbridge.workflow.steps import run_in_memory

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
FOUR_LEGS = ["".join(order) for order in permutations("123")]
FIVE_LEGS = ["1234", "2345", "1352", "2143", "1243", "3214", "1324", "3451", "4512", "5123", "1245", "4531"]


def process_of(rank: int, *examples: tuple[str, list[str]]) -> Process:
    """Each example in these orders of its legs, with its targets up to the rank."""
    families: list[dict[str, Any]] = []
    for example, orders in examples:
        job = yaml.safe_load((EXAMPLES / f"{example}.yaml").read_text())
        lines, top, momenta = job.pop("propagators"), job.pop("top_sector"), job["external_momenta"]
        targets = [x for x in job.pop("targets") if -sum(min(n, 0) for n in x) <= rank]
        legs = [*momenta, f"(-{'-'.join(momenta)})"]
        for order in orders:
            moved = {old: legs[int(new) - 1] for old, new in zip(momenta, order, strict=True)}
            crossed = [re.sub(r"p\d", lambda leg, moved=moved: moved[leg[0]], line) for line in lines]
            name = f"F{len(families)}"
            families.append({"name": name, "propagators": crossed, "top_sector": top, "targets": targets})
    return job_from_document(job | {"families": families})


def crossings() -> None:
    for example, rank in (("pentabox", 4), ("double-pentagon", 3)):
        seconds = []
        for count, direct in ((1, True), (4, False), (4, True)):
            request = Request(process_of(rank, (example, FIVE_LEGS[:count])))
            work = Reduction(request, "flint", ProcessPlanning(request, "flint", direct=direct))
            work.warm_up()
            begun = time.process_time()
            run_in_memory(work)
            seconds.append(time.process_time() - begun)
        print(f"{example}, rank {rank}:", end=" ")
        print("alone {:.1f} s; four crossings {:.1f} s, or {:.1f} s if each is probed".format(*seconds))


def _map(process: Process, matching: Matching, sector: int) -> Rewriting | None:
    """From a sector of the last family to the first family that has it."""
    *earlier, last = process.families
    for number, family in enumerate(earlier):
        if matching.first_like((len(earlier), sector), number):
            pair = Partition(Process("pair", (family, replace(last, top_sectors=(sector,)))))
            if (image := find_crossings(pair.parts, True).images[1]) and not image.copy:
                return image.rewriting(pair.one)
    return None


def _shared(name: str, process: Process, rank: int) -> None:
    job, matching = process.families[-1], Matching(Partition(process), True)
    planning = Planning(Request(job), "flint", traces=False)
    attempt = planning.final(load := run_in_memory(planning).__getitem__)
    survey, targets = (
        SurveyStep.read(attempt, load),
        integrals_in(*job.top_sectors, len(job.propagators), 0, rank),
    )
    system = plan_for(attempt.point, survey, np.array(list(targets)))
    sizes = dict(system.sizes.tolist())
    masters = {sector: sum(contains(sector, sector_of(x)) for x in survey.masters) for sector in sizes}
    maps = {sector: found for sector in sizes if (found := _map(process, matching, sector))}
    others = system.relations[~np.isin(system.origins[system.relations[:, 0], 0], list(maps))]
    operators = attempt.point.operators(system.vectors, 0, system.lines)
    columns = np.unique(matrix_entries(others, operators, system.unknowns, np.zeros(1, np.int64)).columns)
    needed = [
        (sector_of(x), tuple(x)) for x in system.unknowns[columns[columns < len(system.unknowns)]].tolist()
    ]
    total, own = (sum(sizes[sector] * masters[sector] for sector in some) for some in (sizes, maps))
    mapped = sum(len(maps[sector](x)) * masters[sector] for sector, x in needed if sector in maps)
    print(f"{name}, rank {rank}: {len(maps)} of {len(sizes)} sectors are shared;", end=" ")
    print(f"they are {own / total:.0%} of the multiplications, and the maps would be {mapped / total:.0%}")


def sectors() -> None:
    for earlier, later, orders in (
        ("double-box", "crossed-box", FOUR_LEGS),
        ("pentabox", "double-pentagon", FIVE_LEGS[:1]),
        ("pentabox", "double-pentagon", FIVE_LEGS),
    ):
        process = process_of(0, (earlier, orders), (later, orders[:1]))
        _shared(f"{later} after {len(orders)} of {earlier}", process, 4)


def main() -> None:
    cases = {case.__name__: case for case in (crossings, sectors)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", choices=[*cases, []], metavar="CASE")
    for name in parser.parse_args().cases or cases:
        cases[name]()


if __name__ == "__main__":
    main()
