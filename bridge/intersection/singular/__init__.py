"""The intersection by Groebner bases in Singular. It gets generated names and expanded residues only."""

import re
from pathlib import Path

import jinja2
import numpy as np

from ibpbridge.algebra.elimination import Integers, ends_of
from ibpbridge.errors import ReductionError
from ibpbridge.family.sectors import lines_of
from ibpbridge.intersection.flint import FlintEngine
from ibpbridge.intersection.interface import Intersection, Vectors, ascending
from ibpbridge.intersection.singular.process import SingularProcess

_TEMPLATE = jinja2.Template(
    Path(__file__).with_name("intersect.sing.jinja").read_text(encoding="utf-8"),
    undefined=jinja2.StrictUndefined,
)
_TERM = re.compile(r"([+-]?)(?:(\d+)\*)?((?:z\d+(?:\^\d+)?\*)*)gen\((\d+)\)")
HIGHEST_DEGREE = 1  # of the multipliers, in a reduction
_POWER = re.compile(r"z(\d+)\^?(\d*)")


def parse_vectors(text: str, size: int, prime: int) -> Vectors:
    """Singular's notation for a module, brought to the normal form of `Vectors`."""
    if _TERM.sub("", text).strip(",0\n"):
        raise ReductionError(f"Singular's answer is not a module: {text[:80]!r}")
    exponents: dict[str, list[int]] = {}
    vectors: list[Integers] = []
    for part in text.split(","):
        rows = []
        for sign, number, monomial, generator in _TERM.findall(part):
            if monomial not in exponents:
                powers = {int(k): int(power or 1) for k, power in _POWER.findall(monomial)}
                exponents[monomial] = [powers.get(k, 0) for k in range(size)]
            rows.append([int(sign + (number or "1")) % prime, int(generator) - 1, *exponents[monomial]])
        if rows:
            terms = np.array(rows, np.int64)
            terms[:, 0] = terms[:, 0] * pow(rows[0][0], -1, prime) % prime
            vectors.append(terms)
    lengths = np.array([len(vector) for vector in vectors], np.int64)
    unsorted = Vectors(ends_of(lengths), np.concatenate([np.zeros((0, size + 2), np.int64), *vectors]))
    return unsorted.take(ascending(unsorted.terms[unsorted.ends[:-1]]))


class SingularEngine:
    """The engine that keeps one Singular process."""

    def __init__(self) -> None:
        self.process = SingularProcess()

    def intersect(self, problem: Intersection) -> Vectors:
        size, lines = problem.generators.shape[1], lines_of(problem.sector)
        variables = [k for k in range(size) if not problem.cut >> k & 1]
        rows = [
            [
                "+".join([*(f"{form[j]}*z{j}" for j in variables if form[j]), f"{form[size]}*h"])
                for form in problem.generators[:, k].tolist()
            ]
            for k in lines
        ]
        self.process.run(
            _TEMPLATE.render(
                prime=problem.prime, variables=variables, lines=lines, rows=rows, degree=problem.degree
            )
        )
        vectors = parse_vectors(
            (self.process.folder / "vectors").read_text(encoding="utf-8"), size, problem.prime
        )
        return vectors.take(np.flatnonzero(vectors.degrees <= problem.degree))


class SharedWork:
    """Singular, but for dense problems: there its Groebner bases take six times as long as linear algebra."""

    def __init__(self, singular: SingularEngine) -> None:
        self.singular = singular

    def intersect(self, problem: Intersection) -> Vectors:
        return (self.singular if problem.degree <= HIGHEST_DEGREE else FlintEngine()).intersect(problem)
