"""The identities of a process as a linear system in text, for those who solve it in a later step."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from operator import mul
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.elimination import PRIME_BITS, Echelon, Integers, Rows
from ibpbridge.algebra.modular import seeded, seeded_prime
from ibpbridge.algebra.rational import Rational, accumulate
from ibpbridge.family.family import Affine, Family
from ibpbridge.family.job import Integral
from ibpbridge.family.keys import as_array, keys_of, sectors_of
from ibpbridge.family.kira_order import kira_order

# (shift, form): on the seed n, the integral n + shift has the coefficient form . (n, 1).
_Identity = list[tuple[Integral, Affine]]


def _identities(family: Family) -> Iterator[_Identity]:
    size, dimension = family.size, Rational.of(family.ring, family.ring.gens()[-1])
    for generator in family.generators:
        forms: dict[Integral, Affine] = {}
        constant = (dimension - family.momenta - 1) * generator.trace + (generator.offset or 0)
        accumulate(forms.setdefault((0,) * size, {}), constant, {size: family.one})
        for k, derivative in enumerate(generator.a):
            for j, value in derivative.items():
                shift = tuple((i == k) - (i == j) for i in range(size))
                accumulate(forms.setdefault(shift, {}), value, {k: -family.one, size: family.one * (j == k)})
        yield [(shift, form) for shift, form in forms.items() if form]


class _Solved(NamedTuple):
    """The entries of the rows that are needed, in order: each is a term of an identity on a seed."""

    rows: Integers
    terms: Integers
    columns: Integers
    integrals: Integers  # by column
    left: Integers  # columns


@dataclass(frozen=True)
class TrimmedIdentities:
    """Those on the `seeds` that the `wanted` integrals of one family need, in Kira's order of integrals.

    Row r is identity r % (their number) on seed r // (their number).
    """

    family: Family
    seeds: Sequence[Integral]
    wanted: Sequence[Integral]
    preferred: Sequence[Integral]
    ordering: int
    seed: int

    @cached_property
    def _terms(self) -> list[tuple[int, Integral, Affine]]:
        """Each with the number of its identity."""
        return [(k, *term) for k, identity in enumerate(_identities(self.family)) for term in identity]

    @cached_property
    def _extended(self) -> Integers:
        """The seeds, with a last index 1."""
        return np.column_stack([as_array(self.seeds, self.family.size), np.ones(len(self.seeds), np.int64)])

    def _entries(self, point: Sequence[int], prime: int) -> Iterator[tuple[NDArray[Any], ...]]:
        """Rows, terms, values, and the keys of their integrals."""
        alive, seeds = np.array(self.family.sectors, np.int64), self._extended[:, :-1]
        shifted = cache(lambda shift: (np.isin(sectors_of(seeds + shift), alive), keys_of(seeds + shift)))
        for term, (number, shift, form) in enumerate(self._terms):
            values = self._extended[:, list(form)] @ [x.at(point, prime) for x in form.values()] % prime
            kept = np.flatnonzero((values > 0) & shifted(shift)[0])
            rows = kept * len(self.family.generators) + number
            yield rows, np.full(len(kept), term), values[kept], shifted(shift)[1][kept]

    @cached_property
    def _solved(self) -> _Solved:
        source, size, count = seeded("identities", self.seed), self.family.size, len(self.family.generators)
        prime = seeded_prime(source, PRIME_BITS)
        point = [source.randrange(prime) for _ in self.family.job.symbols]
        rows, terms, values, keys = map(np.concatenate, zip(*self._entries(point, prime), strict=True))
        wanted, shifts = as_array(self.wanted, size), as_array((shift for _, shift, _ in self._terms), size)
        keys, which = np.unique(np.append(keys, keys_of(wanted)), return_inverse=True)
        some, integrals = np.full(len(keys), -1), np.empty((len(keys), size), np.int64)
        some[which[: len(rows)]] = np.arange(len(rows))
        some = some[some >= 0]
        integrals[which[some]] = self._extended[rows[some] // count, :-1] + shifts[terms[some]]
        integrals[which[len(rows) :]] = wanted
        ranks = np.full(len(keys), len(self.preferred))
        for rank, key in enumerate(keys_of(as_array(self.preferred, size))):
            ranks[keys == key] = rank
        order = kira_order(ranks, integrals, self.ordering)
        columns, wanted = np.split(np.argsort(order)[which], [len(rows)])

        leads = np.zeros(len(self.seeds) * count, np.int64)
        np.maximum.at(leads, rows, columns)
        matrix = Rows.from_entries(len(leads), rows, columns, values)
        simplest_first = np.lexsort([np.diff(matrix.ends), leads])
        echelon = Echelon(matrix.take(simplest_first), len(order), prime)
        needed = simplest_first[echelon.independent[echelon.needed(wanted)]]
        mixture = np.random.default_rng(prime).integers(1, prime, len(wanted))
        left = echelon.remainders(Rows(np.array([0, len(wanted)]), wanted, mixture)).columns
        turns = np.full(len(leads), -1)
        turns[needed] = np.arange(len(needed))
        kept = np.flatnonzero(turns[rows] >= 0)
        kept = kept[np.argsort(turns[rows[kept]], kind="stable")]
        return _Solved(rows[kept], terms[kept], columns[kept], integrals[order], np.sort(left))

    @property
    def left(self) -> list[Integral]:
        """The integrals in which these identities write the wanted ones."""
        return list(map(tuple, self._solved.integrals[self._solved.left].tolist())) if self.wanted else []

    def equations(self, name: Callable[[Integral], str]) -> Iterator[str]:
        """Each is a sum that vanishes: a line name*(coefficient) for each term, and then a blank line."""
        if not self.wanted:
            return
        family, (rows, terms, columns, integrals, _) = self.family, self._solved
        texts = np.empty((len(rows), 2), object)
        used, places = np.unique(columns, return_inverse=True)
        texts[:, 0] = np.array([name(tuple(each)) for each in integrals[used].tolist()], object)[places]
        for term, (_, _, form) in enumerate(self._terms):
            own = np.flatnonzero(terms == term)
            seeds = self._extended[rows[own] // len(family.generators)][:, list(form)]
            _, firsts, places = np.unique(keys_of(seeds), return_index=True, return_inverse=True)
            values = (sum(map(mul, form.values(), seed), family.one * 0) for seed in seeds[firsts].tolist())
            texts[own, 1] = np.array([f"*({x.text(family.job.symbols)})\n" for x in values], object)[places]
        for start, stop in pairwise([*np.flatnonzero(np.diff(rows, prepend=-1)).tolist(), len(rows)]):
            yield "".join(texts[start:stop].flat) + "\n"
