"""The rows that a system must reduce: a long array of single integrals, and then sums."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ibpbridge.algebra.elimination import Integers
from ibpbridge.family.derivatives import FactoredSum
from ibpbridge.family.job import Combination, Integral
from ibpbridge.family.keys import as_array


@dataclass(frozen=True)
class Sums:
    """Row i is `singles[i]`, and the rows of the `combinations` follow."""

    singles: Integers
    combinations: Sequence[Combination | FactoredSum]

    @staticmethod
    def of(combinations: Sequence[Combination | FactoredSum], size: int) -> "Sums":
        return Sums(np.zeros((0, size), np.int64), combinations)

    @property
    def height(self) -> int:
        return len(self.singles) + len(self.combinations)

    @cached_property
    def places(self) -> dict[Integral, int]:
        """Where the combinations' integrals stand in `integrals`."""
        distinct = dict.fromkeys(term[0] for combination in self.combinations for term in combination.terms)
        return {integral: at for at, integral in enumerate(distinct, len(self.singles))}

    @cached_property
    def integrals(self) -> Integers:
        return np.concatenate([self.singles, as_array(self.places, self.singles.shape[1])])
