"""From vectors and seeds to a linear system at the planning point.

On the seed 1/z^n, the vector with components a_k and trace t = sum_g c_g trace_g gives

    0 = [ sum_k (da_k/dz_k - n_k a_k/z_k) + t (d - L - E - 1) ] / z^n,

where k runs over the uncut lines. The generators of M1 themselves, uncut, give the ordinary identities.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ibpbridge.algebra.elimination import PRIME_BITS, Integers, Rows
from ibpbridge.algebra.modular import seeded, seeded_prime
from ibpbridge.errors import Unlucky
from ibpbridge.family.family import Family
from ibpbridge.family.job import Integral, Sector
from ibpbridge.family.keys import keys_of, mask_of, sectors_of
from ibpbridge.intersection.interface import Vectors


def planning_point(count: int, seed: object) -> tuple[int, list[int]]:
    """A prime, and as many values modulo it."""
    source = seeded("planning", seed)
    prime = seeded_prime(source, PRIME_BITS)
    return prime, [source.randrange(1, prime) for _ in range(count)]


class Operators(NamedTuple):
    """Operator `owners[i]` takes seed n to n + `shifts[i]`, times `coefficients[i]` . (n, 1, d-L-E-1)."""

    size: int
    owners: Integers
    shifts: Integers
    coefficients: Integers


class NumericFamily:
    """A family at the planning point, or at another."""

    def __init__(self, family: Family, seed: object = 0, values: list[int] | None = None) -> None:
        self.family, self.seed = family, seed
        self.prime, own = planning_point(len(family.job.symbols), seed)
        self.values = values or own
        self.traces = np.array([generator.trace for generator in family.generators], np.int64)
        self.generators = np.zeros((len(self.traces), family.size, family.size + 1), np.int64)
        for g, generator in enumerate(family.generators):
            for k, form in enumerate(generator.a):
                for j, value in form.items():
                    self.generators[g, k, j] = value.at(self.values, self.prime)
                    if not self.generators[g, k, j]:  # a sector could lose its scale, and so its cut
                        raise Unlucky("a mass or an invariant vanishes at the planning point")
        self.offsets = np.array(
            [g.offset.at(self.values, self.prime) if g.offset else 0 for g in family.generators]
        )
        self._line: dict[int, NumericFamily] = {}

    def along_line(self, step: int) -> "NumericFamily":
        """On a fixed generic line through this point."""
        if step not in self._line:
            self._line[step] = NumericFamily(
                self.family, self.seed, [(x + step * pow(x, 3, self.prime)) % self.prime for x in self.values]
            )
        return self._line[step]

    @cached_property
    def unit_vectors(self) -> Vectors:
        terms = np.zeros((len(self.traces), self.family.size + 2), np.int64)
        terms[:, 0], terms[:, 1] = 1, np.arange(len(terms))
        return Vectors(np.arange(len(terms) + 1), terms)

    @cached_property
    def ordinary(self) -> Operators:
        return self.operators(self.unit_vectors, 0)

    def operators(self, vectors: Vectors, cut: Sector) -> Operators:
        size = self.family.size
        uncut, units = ~mask_of(cut, size + 1), np.eye(size + 1, size, dtype=np.int64)
        factors, generator, exponents = vectors.terms[:, 0], vectors.terms[:, 1], vectors.terms[:, 2:]
        present = (self.generators != 0) & uncut[:size, None] & uncut
        term, line, variable = np.nonzero(present[generator])
        values = factors[term] * self.generators[generator[term], line, variable] % self.prime
        traced = np.flatnonzero((self.traces | self.offsets)[generator])
        # The trace terms follow, as if they had neither a line nor a variable.
        split, nowhere = len(term), np.full(len(traced), size)
        term, line, variable = (
            np.concatenate(pair) for pair in ((term, traced), (line, nowhere), (variable, nowhere))
        )
        owners, unit_keys = vectors.owners[term], keys_of(units)
        keys = (unit_keys[line] - unit_keys[variable] - keys_of(exponents)[term]) * (
            2 * len(vectors.ends) + 1
        ) + owners
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        coefficients = np.zeros((len(first), size + 2), np.int64)
        powers = exponents[term[:split], line[:split]] + (line == variable)[:split]
        np.add.at(coefficients, (group[:split], line[:split]), -values)
        np.add.at(coefficients[:, size], group[:split], values * powers)
        for part, weights in ((size, self.offsets), (size + 1, self.traces)):
            np.add.at(
                coefficients[:, part],
                group[split:],
                factors[traced] * weights[generator[traced]] % self.prime,
            )
        coefficients %= self.prime
        kept = coefficients.any(axis=1)
        first = first[kept]
        shifts = units[line[first]] - units[variable[first]] - exponents[term[first]]
        return Operators(len(vectors.ends) - 1, owners[first], shifts, coefficients[kept])


class Batch(NamedTuple):
    """Every operator on every seed; the operator runs fastest."""

    operators: Operators
    seeds: Integers


@dataclass(frozen=True)
class SeededSystem:
    """Column i is `integrals[i]`. `terms` tells, for each entry, from which term of its operators it came."""

    integrals: Integers
    rows: Rows
    terms: Integers

    def columns_of(self, integrals: Iterable[Integral]) -> Integers:
        keys = keys_of(self.integrals)
        order = np.argsort(keys)
        return order[np.searchsorted(keys[order], keys_of(as_array(integrals, self.integrals.shape[1])))]

    def integral(self, column: int) -> Integral:
        return tuple(self.integrals[column].tolist())


def as_array(integrals: Iterable[Integral], size: int) -> Integers:
    """One integral a row, also if there is none."""
    return np.array(list(integrals), np.int64).reshape(-1, size)


def assemble(
    point: NumericFamily,
    batches: Sequence[Batch],
    sectors: Sequence[Sector],
    lowest: Sequence[Integral],
    others: Iterable[Integral],
) -> SeededSystem:
    """Integrals outside `sectors` are zero. `lowest` get the first columns; the rest follow Laporta's order.

    `others` get a column even if no relation holds them.
    """
    size = point.family.size
    dimension = (point.values[-1] - point.family.momenta - 1) % point.prime
    listed = as_array([*lowest, *others], size)
    keys, seeds, shifts = [keys_of(listed)], [np.arange(len(listed))], [np.zeros(len(listed), np.int64)]
    rows, values, terms = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
    height, seed_count, shift_count = 0, len(listed), 1
    for operators, batch in batches:
        factors = operators.coefficients
        entries = (
            batch @ factors[:, :size].T + factors[:, size] + factors[:, size + 1] * dimension
        ) % point.prime
        seed, term = np.nonzero(entries)
        keys.append(keys_of(batch)[seed] + keys_of(operators.shifts)[term])
        seeds.append(seed_count + seed)
        shifts.append(shift_count + term)
        rows.append(height + seed * operators.size + operators.owners[term])
        values.append(entries[seed, term])
        terms.append(term)
        height, seed_count, shift_count = (
            height + len(batch) * operators.size,
            seed_count + len(batch),
            shift_count + len(factors),
        )
    _, first, group = np.unique(np.concatenate(keys), return_index=True, return_inverse=True)
    all_seeds = np.concatenate([listed, *(batch.seeds for batch in batches)])
    all_shifts = np.concatenate(
        [np.zeros((1, size), np.int64), *(batch.operators.shifts for batch in batches)]
    )
    integrals = all_seeds[np.concatenate(seeds)[first]] + all_shifts[np.concatenate(shifts)[first]]
    sector = sectors_of(integrals)
    dots, rank = np.maximum(integrals - 1, 0).sum(axis=1), np.maximum(-integrals, 0).sum(axis=1)
    order = np.lexsort(
        [
            *np.abs(integrals).T,
            rank,
            dots,
            sector,
            (integrals > 0).sum(axis=1),
            np.minimum(first, len(lowest)),
        ]
    )
    order = order[np.isin(sector[order], sectors)]
    column = np.full(len(first), -1)
    column[order] = np.arange(len(order))
    columns, row = column[group[len(listed) :]], np.concatenate(rows)
    kept = np.flatnonzero(columns >= 0)
    kept = kept[np.argsort(row[kept], kind="stable")]
    matrix = Rows.from_entries(height, row[kept], columns[kept], np.concatenate(values)[kept])
    return SeededSystem(integrals[order], matrix, np.concatenate(terms)[kept])
