"""The identities of a process as a linear system in text, for those who solve it in a later step."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter

import numpy as np

from ibpbridge.algebra.elimination import PRIME_BITS, Echelon, Integers, Rows
from ibpbridge.algebra.modular import seeded, seeded_prime
from ibpbridge.algebra.rational import Rational, accumulate
from ibpbridge.family.family import Affine, Family
from ibpbridge.family.job import Integral
from ibpbridge.family.keys import as_array, keys_of, sectors_of
from ibpbridge.family.kira_order import kira_weight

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


@dataclass(frozen=True)
class TrimmedIdentities:
    """Those on the `seeds` that the `wanted` integrals of one family need, in Kira's order of integrals."""

    family: Family
    seeds: Sequence[Integral]
    wanted: Sequence[Integral]
    preferred: Sequence[Integral]
    ordering: int
    seed: int

    @cached_property
    def _operators(self) -> list[_Identity]:
        return list(_identities(self.family))

    def _entries(self, point: Sequence[int], prime: int) -> Iterator[tuple[Integers, Integers, Integers]]:
        """Rows, integrals and values. Row r is identity r % (their number) on seed r // (their number)."""
        size, alive = self.family.size, np.array(self.family.sectors, np.int64)
        seeds = as_array(self.seeds, size)
        extended = np.column_stack([seeds, np.ones(len(seeds), np.int64)])
        for number, identity in enumerate(self._operators):
            for shift, form in identity:
                values = extended[:, list(form)] @ [value.at(point, prime) for value in form.values()] % prime
                kept = np.flatnonzero((values > 0) & np.isin(sectors_of(seeds + shift), alive))
                yield (
                    kept * len(self._operators) + number,
                    (seeds[kept] + shift).astype(np.int16),
                    values[kept],
                )

    @cached_property
    def _solved(self) -> tuple[list[int], list[Integral]]:
        source, size = seeded("identities", self.seed), self.family.size
        prime = seeded_prime(source, PRIME_BITS)
        point = [source.randrange(prime) for _ in self.family.job.symbols]
        rows, integrals, values = map(np.concatenate, zip(*self._entries(point, prime), strict=True))
        integrals = np.concatenate([integrals, as_array(self.wanted, size).astype(np.int16)])
        keys = np.concatenate(
            [keys_of(part) for part in np.array_split(integrals, len(integrals) // 2**16 + 1)]
        )
        _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
        distinct: list[Integral] = list(map(tuple, integrals[firsts].tolist()))
        ranks = {integral: rank for rank, integral in enumerate(self.preferred)}
        weights = [(ranks.get(each, len(ranks)), kira_weight(each, self.ordering)) for each in distinct]
        order = sorted(range(len(distinct)), key=weights.__getitem__)
        columns = np.argsort(order)[which]
        height = len(self.seeds) * len(self._operators)
        matrix, leads = (
            Rows.from_entries(height, rows, columns[: len(rows)], values),
            np.zeros(height, np.int64),
        )
        np.maximum.at(leads, rows, columns[: len(rows)])
        simplest_first = np.lexsort([np.diff(matrix.ends), leads])
        echelon, wanted = Echelon(matrix.take(simplest_first), len(order), prime), columns[len(rows) :]
        needed = simplest_first[echelon.independent[echelon.needed(wanted)]]
        mixture = np.random.default_rng(prime).integers(1, prime, len(wanted))
        left = echelon.remainders(Rows(np.array([0, len(wanted)]), wanted, mixture)).columns
        return needed.tolist(), [distinct[order[column]] for column in sorted(left.tolist())]

    @property
    def left(self) -> list[Integral]:
        """The integrals in which these identities write the wanted ones."""
        return self._solved[1] if self.wanted else []

    def equations(self) -> Iterator[list[tuple[Integral, str]]]:
        """Each is a sum that vanishes, with the text of its coefficients."""
        family, alive = self.family, set(self.family.sectors)
        texts: dict[tuple[int, object], str] = {}
        getters = {id(form): itemgetter(*form) for identity in self._operators for _, form in identity}
        for row in self._solved[0] if self.wanted else ():
            place, number = divmod(row, len(self._operators))
            seed, terms = (*self.seeds[place], 1), []
            for shift, form in self._operators[number]:
                if (key := (id(form), getters[id(form)](seed))) not in texts:
                    value = sum((c * seed[k] for k, c in form.items()), family.one * 0)
                    texts[key] = value.text(family.job.symbols)
                if texts[key] != "0":
                    integral = tuple(map(sum, zip(seed, shift, strict=False)))
                    if sum(1 << k for k, index in enumerate(integral) if index > 0) in alive:
                        terms.append((integral, texts[key]))
            yield terms
