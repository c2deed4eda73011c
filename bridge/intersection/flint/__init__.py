"""The intersection by linear algebra, degree by degree, as in the Buchberger-Moeller algorithm.

Terms are tried in ascending order, except multiples of leading terms already found. A term whose conditions
depend on those of smaller terms leads a new element of the Groebner basis: that dependence.
"""

import numpy as np

from ibpbridge.algebra.elimination import Echelon, Integers, Rows, ends_of
from ibpbridge.family.keys import exponents_of
from ibpbridge.intersection.conditions import conditions
from ibpbridge.intersection.interface import Intersection, Vectors, ascending


def _terms(problem: Intersection, degree: int, leading: Integers) -> Integers:
    count, size, _ = problem.generators.shape
    exponents = exponents_of(~problem.cut, size, degree)
    terms = np.ones((len(exponents) * count, size + 2), np.int64)
    terms[:, 1], terms[:, 2:] = np.tile(np.arange(count), len(exponents)), np.repeat(exponents, count, axis=0)
    for lead in leading:
        terms = terms[(terms[:, 1] != lead[1]) | (terms[:, 2:] < lead[2:]).any(axis=1)]
    return terms[ascending(terms)]


class FlintEngine:
    """The engine that needs no other program."""

    def intersect(self, problem: Intersection) -> Vectors:
        standard = leading = np.zeros((0, problem.generators.shape[1] + 2), np.int64)
        found: list[Integers] = []
        for degree in range(problem.degree + 1):
            terms = np.concatenate([standard, _terms(problem, degree, leading)])
            count, numbers = len(terms), np.arange(len(terms))
            height, condition, term, entry = conditions(
                problem.generators, problem.cut, problem.sector, terms
            )
            # A column for each term, below the conditions, records how a row was combined. Conditions that
            # few terms meet are eliminated first.
            place = np.argsort(np.argsort(-np.bincount(condition, minlength=height), kind="stable"))
            rows = Rows.from_entries(
                count,
                np.concatenate([term, numbers]),
                np.concatenate([count + place[condition], numbers]),
                np.concatenate([problem.generators.flat[entry], np.ones(count, np.int64)]),
            )
            echelon = Echelon(rows, count + height, problem.prime)
            tails, is_leading = echelon.tails(), echelon.pivots < count
            for row in np.flatnonzero(is_leading):
                tail = slice(tails.ends[row], tails.ends[row + 1])
                found.append(terms[[row, *tails.columns[tail]]])
                found[-1][1:, 0] = tails.values[tail]
            standard, leading = terms[~is_leading], np.concatenate([leading, terms[is_leading]])
        return Vectors(
            ends_of(np.array([len(vector) for vector in found], np.int64)),
            np.concatenate([standard[:0], *found]),
        )
