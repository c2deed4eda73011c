"""What an engine computes.

A vector is sum_g c_g(z) G_g over the generators G_g of M1, so it lies in M1. With the cut's z set to zero, it
lies in M2 if a_k = 0 on the cut's lines and z_k divides a_k on the sector's other lines. The multipliers c
form a module. Its reduced Groebner basis is unique, so both engines give the same answer term by term.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ibpbridge.algebra.elimination import Integers, ends_of, ranges
from ibpbridge.family.job import Sector


@dataclass(frozen=True)
class Intersection:
    """`generators[g, k, j]` is the coefficient of z_j in a_k at the planning point; the last j is 1."""

    generators: Integers
    prime: int
    cut: Sector
    sector: Sector
    degree: int  # of the multipliers


class Vectors(NamedTuple):
    """Vector i has the rows `ends[i]:ends[i+1]` of `terms`: (coefficient, generator, exponents of z).

    Vectors ascend and terms descend in degree reverse lexicographic order, ties going by generator.
    Each leading coefficient is 1.
    """

    ends: Integers
    terms: Integers

    @staticmethod
    def stacked(parts: Sequence["Vectors"], size: int) -> "Vectors":
        """One after the other, for a family of `size` propagators."""
        lengths = np.concatenate([np.zeros(0, np.int64), *(np.diff(part.ends) for part in parts)])
        return Vectors(
            ends_of(lengths), np.concatenate([np.zeros((0, size + 2), np.int64), *(p.terms for p in parts)])
        )

    @property
    def owners(self) -> Integers:
        return np.repeat(np.arange(len(self.ends) - 1), np.diff(self.ends))

    @property
    def degrees(self) -> Integers:
        degrees: Integers = self.terms[self.ends[:-1], 2:].sum(axis=1)
        return degrees

    def take(self, vectors: Integers) -> "Vectors":
        lengths = np.diff(self.ends)[vectors]
        return Vectors(ends_of(lengths), self.terms[ranges(self.ends[vectors], lengths)])


def ascending(terms: Integers) -> Integers:
    """The permutation that sorts terms."""
    return np.lexsort([terms[:, 1], *-terms[:, 2:].T, terms[:, 2:].sum(axis=1)])


class Engine(Protocol):
    """Computes module intersections."""

    def intersect(self, problem: Intersection) -> Vectors:
        """The elements of the reduced Groebner basis up to the degree bound."""
