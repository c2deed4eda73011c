"""Momentum-space IBP and Lorentz identities at a point, as a sparse matrix over a prime field.

They are derived here from the job itself, so that a fault in the Baikov generators cannot hide.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import TypeAlias

import flint
import numpy as np

from ibpbridge.algebra.rational import Rational
from ibpbridge.family.job import Integral, Job, Sector, scalar_product_pairs
from ibpbridge.verification.elimination import Matrix
from ibpbridge.verification.kernels import (
    Columns,
    Indices,
    for_prime,
    number_integrals,
    residue_type,
    write_identities,
)

# An identity on the seed n is the sum over shifts of (c_0 n_0 + c_1 n_1 + ... + c_size) I(n + shift).
Identity: TypeAlias = dict[Integral, list[int]]


def identities(
    job: Job, point: Sequence[int], prime: int, null_vectors: Sequence[Sequence[Rational]] = ()
) -> list[Identity]:
    """d/dl_i . q_j for each loop momentum and each momentum, then a rotation for each pair of external ones.

    Each of the `null_vectors` v adds v . d/dp for each external momentum p.
    Raises ZeroDivisionError if the propagators are singular or dependent at the point.
    """
    loops, size = len(job.loop_momenta), len(job.propagators)
    externals = range(loops, loops + len(job.external_momenta))
    pairs = scalar_product_pairs(loops, len(externals))
    lines = [[value.at(point, prime) for value in line.coefficients] for line in job.propagators]
    inverse = flint.fmpz_mod_mat(lines, flint.fmpz_mod_ctx(prime)).inv().tolist()
    constants = [line.constant.at(point, prime) for line in job.propagators]

    # q_i.q_j as coefficients of the inverse propagators and of 1
    products: dict[tuple[int, int], list[int]] = {}
    for (i, j), entries in zip(pairs, inverse, strict=True):
        row = [int(entry) for entry in entries]
        products[i, j] = products[j, i] = [*row, -sum(a * b for a, b in zip(row, constants, strict=True))]
    for i in externals:
        for j in externals:
            products[i, j] = [0] * size + [job.gram[i - loops][j - loops].at(point, prime)]

    def identity(motions: list[tuple[int, int, int]]) -> Identity:
        """The sum of weight * d/dq_i . q_j over (weight, i, j)."""
        terms: Identity = {(0,) * size: [0] * size + [point[-1] * sum(i == j < loops for _, i, j in motions)]}
        for weight, i, j in motions:
            for k, line in enumerate(lines):
                for (a, b), coefficient in zip(pairs, line, strict=True):
                    if coefficient and i in (a, b):
                        factor = weight * coefficient * (2 if a == b else 1)
                        for lowered, value in enumerate(products[j, a + b - i]):
                            if value:
                                shift = tuple((m == k) - (m == lowered) for m in range(size))
                                terms.setdefault(shift, [0] * (size + 1))[k] -= factor * value
        reduced = {shift: [c % prime for c in form] for shift, form in terms.items()}
        return {shift: form for shift, form in reduced.items() if any(form)}

    found = [identity([(1, i, j)]) for i in range(loops) for j in range(loops + len(externals))]
    for a, b in combinations(externals, 2):
        turns = [((products[k, a][size], k, b), (-products[k, b][size], k, a)) for k in externals]
        found.append(identity([motion for turn in turns for motion in turn]))
    for vector in null_vectors:
        weights = dict(zip(externals, (weight.at(point, prime) for weight in vector), strict=True))
        found += [identity([(weight, i, j) for j, weight in weights.items()]) for i in externals]
    return found


@dataclass(frozen=True)
class Identities:
    """Row r is the identity r % len(identities) on the seed r // len(identities).

    Column `first + c` is `integrals[c]`, simplest first. `listed` has the columns of the integrals that were
    asked for, with -1 for those that vanish.
    """

    matrix: Matrix
    integrals: Indices
    listed: Columns


def _numbered(
    seeds: Indices, shifts: Indices, listed: Indices, sectors: Sequence[Sector]
) -> tuple[Indices, Columns, Columns]:
    """The distinct integrals, and the places among them of the shifted seeds and of the listed ones."""
    size, alive = seeds.shape[1], np.array(sorted(sectors), np.int64)
    shifted, places = np.empty(len(seeds) * len(shifts), np.int32), np.empty(len(listed), np.int32)
    room = 8 * len(seeds) + len(listed) + 1
    while True:
        found, table = np.empty((room, size), np.int16), np.full(2 << room.bit_length(), -1, np.int32)
        count = number_integrals(listed, np.zeros((1, size), np.int16), alive, places, found, table, 0)
        count = number_integrals(seeds, shifts, alive, shifted, found, table, count)
        if count >= 0:
            return found[:count], shifted, places
        room *= 4


def build_system(
    operators: Sequence[Identity],
    seeds: Indices,
    listed: Sequence[Integral],
    sectors: Sequence[Sector],
    prime: int,
    first: int = 0,
) -> Identities:
    """Every identity on every seed. Integrals outside `sectors` are zero; columns below `first` stay free."""
    size = seeds.shape[1]
    shifts = {shift: t for t, shift in enumerate(sorted({(0,) * size}.union(*operators)))}
    integrals, shifted, places = _numbered(
        seeds, np.array(list(shifts), np.int16), np.array(listed, np.int16).reshape(-1, size), sectors
    )
    lines, powers = integrals > 0, np.abs(integrals)
    count, positive = lines.sum(axis=1, dtype=np.int16), (powers * lines).sum(axis=1, dtype=np.int32)
    sector = np.packbits(lines, axis=1, bitorder="little").T
    order = np.lexsort((*powers.T, powers.sum(axis=1, dtype=np.int32), positive, *sector, count))
    column_of = np.full(len(order) + 1, -1, np.int32)  # the last is for the place -1
    column_of[order] = np.arange(first, first + len(order))

    terms, factors = [], []
    for identity in operators:
        for shift, form in (identity or {(0,) * size: [0] * (size + 1)}).items():
            for k in [k for k, factor in enumerate(form) if factor] or [size]:
                terms.append([shifts[shift], k, 0])
                factors.append(form[k])
            terms[-1][2] = 1
        terms[-1][2] = 2
    room, kind = len(seeds) * sum(map(len, operators)), residue_type(prime)
    starts = np.zeros(len(seeds) * len(operators) + 1, np.int64)
    columns, values = np.empty(room, np.int32), np.empty(room, kind)
    write, inverse = for_prime(write_identities, prime)
    table = np.array(terms), np.array(factors, kind)
    write(seeds, column_of[shifted], *table, starts, columns, values, prime, inverse)
    matrix = Matrix(starts, columns[: starts[-1]], values[: starts[-1]])
    return Identities(matrix, integrals[order], column_of[places])
