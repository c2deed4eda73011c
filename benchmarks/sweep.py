"""Special kinematics against the second method: bananas, propagators and vertices to three loops.

Masses come from {0, m, M}. External legs are on shell, at threshold or at a pseudo-threshold. Each family is
reduced at one point modulo a prime, and every rule is compared with a momentum-space elimination.

    python benchmarks/sweep.py [--count 12] [--seed 0] [--topology kite]
"""

import argparse
import random
import sys
import time
from fractions import Fraction
from typing import Any, NamedTuple

from ibpbridge.errors import InputError, ReductionError
from ibpbridge.family.request import Request
from ibpbridge.formats.job.job_file import job_from_document
from ibpbridge.results.result import Result
from ibpbridge.verification import verify
from ibpbridge.workflow.reduction import Reduction
from ibpbridge.workflow.steps import run_in_memory

PRIME = 2**31 - 1


class Topology(NamedTuple):
    """`cuts` has, for each external leg, lines whose masses make its thresholds."""

    loops: int
    momenta: str
    cuts: tuple[tuple[int, ...], ...]


TOPOLOGIES = {
    "bubble": Topology(1, "l1 l1-p", ((0, 1),)),
    "sunrise": Topology(2, "l1 l2 l1+l2-p", ((0, 1, 2),)),
    "banana": Topology(3, "l1 l2 l3 l1+l2+l3-p", ((0, 1, 2, 3),)),
    "kite": Topology(2, "l1 l1-p l2 l2-p l1-l2", ((0, 1),)),
    "nested": Topology(3, "l1 l1-p l2 l3 l1-l2-l3", ((1, 2, 3, 4),)),
    "eye": Topology(3, "l1 l2 l1-l3 l2-l3 l3-p", ((0, 2, 4),)),
    "mercedes": Topology(3, "l1 l2 l3-p l1-l2 l2-l3 l3-l1", ((0, 2, 5),)),
    "ladder": Topology(3, "l1 l1-p l2 l2-p l3 l3-p l1-l2 l2-l3", ((0, 1),)),
    "triangle": Topology(1, "l1 l1-p l1+q", ((0, 1), (0, 2), (1, 2))),
    "planar vertex": Topology(2, "l1 l1-p l1+q l2-p l2+q l1-l2", ((0, 1), (0, 2), (3, 4))),
    "crossed vertex": Topology(2, "l1 l1-p l2 l2+q l1+l2-p l1+l2+q", ((0, 1), (2, 3), (4, 5))),
    "banana vertex": Topology(3, "l1-p l1+q l2 l3 l1-l2-l3", ((0, 2, 3, 4), (1, 2, 3, 4), (0, 1))),
}


def family(name: str, source: random.Random) -> dict[str, Any]:
    """A job's keys, with the corner, some dots and some numerators as targets."""
    loops, text, cuts = TOPOLOGIES[name]
    momenta = text.split()
    masses = [source.choice(["0", "m", "m", "M"]) for _ in momenta]

    def special(cut: tuple[int, ...]) -> str:
        threshold = "+".join(masses[k] for k in cut)
        pseudo_threshold = "".join(source.choice("+-") + masses[k] for k in cut)
        return f"({source.choice([source.choice(['m', 'M']), threshold, pseudo_threshold])})^2"

    legs = dict(zip(("p^2", "q^2", "(p+q)^2"), map(special, cuts), strict=False))
    size = loops * (loops + 1) // 2 + loops * (1 + (len(cuts) > 1))
    corner = [1] * len(momenta) + [0] * (size - len(momenta))
    targets = [corner]
    for changes in (1, 1, 2, 2):
        targets.append(list(corner))
        for k in source.choices(range(size), k=changes):
            targets[-1][k] += 1 if corner[k] else -1
    return {
        "name": name,
        "loop_momenta": [f"l{k + 1}" for k in range(loops)],
        "external_momenta": ["p", "q"][: 1 + (len(cuts) > 1)],
        "invariants": ["m", "M"],
        "scalar_products": legs,
        "propagators": [f"({q})^2-{mass}^2" for q, mass in zip(momenta, masses, strict=True)],
        "top_sector": corner,
        "targets": targets,
    }


def check(document: dict[str, Any], source: random.Random) -> int:
    """The number of masters. Raises unless the two methods agree."""
    job = job_from_document(document)
    at = tuple((symbol, Fraction(source.randrange(PRIME))) for symbol in job.symbols)
    request = Request(job, at=at, modulus=PRIME)
    result = Result(run_in_memory(Reduction(request, "flint")).__getitem__)
    verify(request, result)
    return len(result.masters)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--count", type=int, default=12, help="families of each topology")
    parser.add_argument("--seed", type=int, default=0, help="of the first family")
    parser.add_argument("--topology", action="append", choices=list(TOPOLOGIES))
    options, failures = parser.parse_args(), 0
    for name in options.topology or TOPOLOGIES:
        for seed in range(options.seed, options.seed + options.count):
            source, start = random.Random(f"{name} {seed}"), time.process_time()
            document = family(name, source)
            try:
                outcome = f"{check(document, source)} masters"
            except (InputError, ReductionError) as error:
                outcome, failures = f"FAILED: {error}\n  {document}", failures + 1
            print(f"{name} {seed}: {outcome}, {time.process_time() - start:.1f} s", flush=True)
    print(f"{failures} failed")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
