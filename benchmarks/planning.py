"""Two choices of planning, measured: vectors or ordinary identities, and reusing equivalent sectors.

    python benchmarks/planning.py vectors [JOB:RANK...]
    python benchmarks/planning.py reuse [JOB:RANK...]

The targets are the top sector's numerators up to that rank. The cost of a system is the number of
multiplications that substitute its masters in one probe.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from functools import cache
from math import prod
from pathlib import Path

import flint
import numpy as np
from reductions import Case, job_file

from ibpbridge import load_job
from ibpbridge.algebra.elimination import Integers
from ibpbridge.family import crossings
from ibpbridge.family.job import Sector
from ibpbridge.family.keys import as_array
from ibpbridge.family.request import Request
from ibpbridge.family.sectors import contains, sector_of
from ibpbridge.family.symmetries import equivalent_sectors
from ibpbridge.intersection.flint import FlintEngine
from ibpbridge.planning.cut_system import Outline
from ibpbridge.planning.descent import Descent
from ibpbridge.planning.methods import SUBSTITUTED_ENTRY, method_on
from ibpbridge.planning.operators import NumericFamily
from ibpbridge.planning.seeding import Method
from ibpbridge.planning.survey import Survey, survey
from ibpbridge.workflow.attempt import Attempt
from ibpbridge.workflow.attempts import Planning

JOBS = {
    "vectors": "double-box:4 pentabox:4 double-pentagon:4 gravity-3l:4 form-factor-3l:4 tennis-court:3",
    "reuse": "double-box:4 on-shell-3l:4 form-factor-3l:4 tennis-court:3",
}


def cost(found: Survey, system: Outline) -> int:
    return system.cost(np.array([[s] for s in map(sector_of, found.masters) if contains(s, system.cut)]))


def planned(point: NumericFamily, found: Survey, targets: Integers, method: Method) -> tuple[float, int]:
    """CPU seconds, and the cost."""
    start, descent = time.process_time(), Descent.of(point, found, method, targets)
    for sector in descent.sectors:
        descent.reduce(sector, FlintEngine())
    return time.process_time() - start, cost(found, descent.system())


def vectors(point: NumericFamily, found: Survey, targets: Integers) -> str:
    """Both on the middle one of the spanning cuts."""
    cut = found.spanning_cuts[len(found.spanning_cuts) // 2]
    plain, better = (planned(point, found, targets, each) for each in (Method(cut), method_on(point, cut)))
    saved = SUBSTITUTED_ENTRY * (plain[1] - better[1])
    probes = f"from {max(better[0] - plain[0], 0) / saved:,.0f} probes" if saved > 0 else "never"
    return "ordinary {:.2f} s, cost {:,}; vectors {:.2f} s, {:,}; pay {}".format(*plain, *better, probes)


def maps(point: NumericFamily) -> dict[Sector, Callable[[tuple[int, ...]], tuple[Integers, Integers]]]:
    """To the first sector of each class, where a change of momenta does it: an integral's terms there."""
    family, shape, found = point.family, crossings._Shape(point.family), {}
    ring = flint.nmod_mpoly_ctx.get(("z", family.size), modulus=point.prime)
    variables = [*ring.gens(), ring.constant(1)]

    def mapping(forms: list, lines: tuple[int, ...]) -> Callable:
        linear = [sum(c.at(point.values, point.prime) * variables[k] for k, c in form) for form in forms]

        def terms(integral: tuple[int, ...]) -> tuple[Integers, Integers]:
            numerator = prod((linear[k] ** -n for k, n in enumerate(integral) if n < 0), start=variables[-1])
            indices = -np.array(numerator.monoms(), np.int64)
            indices[:, [forms[k][0][0] for k in lines]] += [integral[k] for k in lines]
            return indices, np.array(list(map(int, numerator.coeffs())))

        return cache(terms)

    for members in equivalent_sectors(family, family.sectors):
        leader, *others = members
        for sector in others:
            lines, options = members[sector][0], []
            for images in members[leader]:
                both = ([shape.quadratic[k] for k in own] for own in (lines, images))
                for matrix in crossings._momentum_maps(*both, family.loops):
                    if crossings._wanted(shape, lines, matrix) == crossings._offered(family, images):
                        options.append(crossings._forms(family, family, matrix))
            if options:
                found[sector] = mapping(min(options, key=lambda forms: sum(map(len, forms))), lines)
    return found


def reuse(point: NumericFamily, found: Survey, targets: Integers) -> str:
    """The terms of a map count as entries of the system. The time to find and apply maps is left out."""
    method, mapped = Method(point.family.job.cut), maps(point)
    each = planned(point, found, targets, method)
    descent, seconds, sizes = Descent.of(point, found, method, targets), 0.0, []
    for sector in descent.sectors:
        if sector in mapped:
            sizes.append([sector, 0])
            for integral, value in zip(*(part.tolist() for part in descent.take([sector])), strict=True):
                integrals, factors = mapped[sector](tuple(integral))
                descent.add(integrals, factors * value % point.prime)
                sizes[-1][1] += len(factors)
        else:
            seconds -= time.process_time()
            descent.reduce(sector)
            seconds += time.process_time()
    system = descent.system()
    total = cost(found, Outline(system.cut, np.vstack([system.sizes, *sizes]), system.remainder))
    return (
        f"{len(sizes)} of {len(descent.sectors)} sectors mapped; "
        f"each solved {each[0]:.2f} s, cost {each[1]:,}; reused {seconds:.2f} s, {total:,}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("choice", choices=JOBS)
    parser.add_argument("jobs", nargs="*", metavar="JOB:RANK")
    arguments = parser.parse_args()
    Planning.warm_up()
    for text in arguments.jobs or JOBS[arguments.choice].split():
        name, rank = text.split(":")
        with tempfile.TemporaryDirectory() as scratch:
            case = Case(name, targets=[{"s": int(rank), "dots": 0, "top_sector_only": True}])
            job = load_job(job_file(case, Path(scratch)))
        point = Attempt(Request(job), "flint", 0, False).point
        found, targets = survey(point, True, True), as_array(job.targets, point.family.size)
        print(
            f"{text}: {(vectors if arguments.choice == 'vectors' else reuse)(point, found, targets)}",
            flush=True,
        )


if __name__ == "__main__":
    main()
