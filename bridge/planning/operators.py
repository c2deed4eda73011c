"""From vectors to operators on seeds.

On the seed 1/z^n, the vector with components a_k and trace t = sum_g c_g trace_g gives

    0 = [ sum_k (da_k/dz_k - n_k a_k/z_k) + t (d - L - E - 1) ] / z^n,

where k runs over the uncut lines. Vectors of degree 0, uncut, are the ordinary identities.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ibpbridge.algebra.elimination import PRIME_BITS, Echelon, Integers, Rows, ends_of
from ibpbridge.algebra.hashing import distinct
from ibpbridge.algebra.modular import seeded, seeded_prime
from ibpbridge.algebra.rational import Rational
from ibpbridge.errors import Unlucky
from ibpbridge.family.family import Family
from ibpbridge.family.job import Sector
from ibpbridge.family.keys import keys_of, mask_of
from ibpbridge.intersection.interface import Vectors


def planning_point(count: int, seed: object) -> tuple[int, list[int]]:
    """A prime, and as many values modulo it."""
    source = seeded("planning", seed)
    prime = seeded_prime(source, PRIME_BITS)
    return prime, [source.randrange(1, prime) for _ in range(count)]


class Operators(NamedTuple):
    """Operator i has the terms `ends[i]:ends[i+1]`.

    Term t takes the seed n to n + `shifts[t]`, times `coefficients[t]` . (n, 1, d - L - E - 1).
    """

    ends: Integers
    shifts: Integers
    coefficients: Integers

    @property
    def height(self) -> int:
        return len(self.ends) - 1


class Contributions(NamedTuple):
    """`Operators.coefficients.flat[places]` gets `weights`, times a vector's term, times a family's entry."""

    owners: Integers  # of each shift
    shifts: Integers
    places: Integers
    terms: Integers
    entries: Integers
    weights: Integers

    def operators(self, count: int, coefficients: Integers) -> Operators:
        """Without the shifts whose coefficients all vanish."""
        coefficients = coefficients.reshape(len(self.shifts), self.shifts.shape[1] + 2)
        kept = coefficients.any(axis=1)
        return Operators(
            ends_of(np.bincount(self.owners[kept], minlength=count)), self.shifts[kept], coefficients[kept]
        )


@lru_cache(maxsize=4)
def _functions(family: Family) -> dict[int, Rational]:
    """Those of `NumericFamily`. Equal ones are one object."""
    width, forms = family.size + 1, [form for generator in family.generators for form in generator.a]
    functions = {k * width + j: value for k, form in enumerate(forms) for j, value in form.items()}
    rest = [g.offset for g in family.generators] + [family.one * g.trace for g in family.generators]
    functions |= {at: value for at, value in enumerate(rest, len(forms) * width) if value}
    first: dict[str, Rational] = {}
    return {at: first.setdefault(f"{f.numerator}/{f.denominator}", f) for at, f in functions.items()}


class NumericFamily:
    """A family at the planning point.

    `entries` has the coefficient of z_j in a_k for every generator, k and j, where the last j stands for 1;
    then each generator's offset, and then its trace. `functions` are those that do not vanish, by place.
    """

    def __init__(self, family: Family, seed: object = 0, values: list[int] | None = None) -> None:
        self.family, self.seed, size = family, seed, family.size
        self.prime, own = planning_point(len(family.job.symbols), seed)
        self.values = values or own
        self._line: dict[int, NumericFamily] = {}
        self.dimension = (self.values[-1] - family.momenta - 1) % self.prime
        self.functions, count = _functions(family), len(family.generators)
        different = {id(function): function for function in self.functions.values()}
        numbers = {key: function.at(self.values, self.prime) for key, function in different.items()}
        if not all(numbers.values()):  # a sector could lose its scale, and so its cut
            raise Unlucky("a mass or an invariant vanishes at the planning point")
        self.entries = np.zeros(count * (size * (size + 1) + 2), np.int64)
        self.entries[list(self.functions)] = [numbers[id(function)] for function in self.functions.values()]
        self.generators = self.entries[: -2 * count].reshape(count, size, size + 1)

    def along_line(self, step: int) -> "NumericFamily":
        """On a fixed generic line through this point."""
        if step not in self._line:
            values = [(x + step * pow(x, 3, self.prime)) % self.prime for x in self.values]
            self._line[step] = NumericFamily(self.family, self.seed, values)
        return self._line[step]

    @cached_property
    def units(self) -> Vectors:
        """The generators themselves."""
        return self.combinations(Rows.units(np.arange(len(self.generators))))

    @cached_property
    def ordinary(self) -> Operators:
        return self.operators(self.units)

    def contributions(self, vectors: Vectors, cut: Sector, lines: Sector | Integers) -> Contributions:
        """The vectors lie in M2 for `lines`, which may differ among them, and seeds have unit indices there.

        The cut applies to those lines only, so that ordinary identities can put dots on it.
        """
        count, size, _ = self.generators.shape
        units = np.eye(size + 1, size, dtype=np.int64)
        generator, exponents, owners = vectors.terms[:, 1], vectors.terms[:, 2:], vectors.owners
        on_line = np.broadcast_to(lines, len(vectors.ends) - 1)[owners, None] >> np.arange(size + 1) & 1 > 0
        uncut, on_line = ~(on_line & mask_of(cut, size + 1)), on_line[:, :size]
        alive = (uncut[:, :size] | (exponents == 0)).all(axis=1)
        # On a line, the monomials of a_k that are free of z_k cancel in the sum; linear ones give nothing.
        term, line = np.nonzero(alive[:, None] & uncut[:, :size] & (~on_line | (exponents > 0)))
        pair, variable = np.nonzero((self.generators != 0)[generator[term], line] & uncut[term])
        term, line = term[pair], line[pair]
        entry = (generator[term] * size + line) * (size + 1) + variable
        unit = on_line[term, line]
        weight = exponents[term, line] + (line == variable) - unit
        plain, indexed = np.flatnonzero(weight), np.flatnonzero(~unit)
        groups: list[tuple[Integers | int, ...]] = [
            (term[plain], line[plain], variable[plain], entry[plain], size, weight[plain]),
            (term[indexed], line[indexed], variable[indexed], entry[indexed], line[indexed], -1),
        ]
        for part, first in ((size, self.generators.size), (size + 1, self.generators.size + count)):
            term = np.flatnonzero(alive & (self.entries[first + generator] != 0))
            groups.append((term, size, size, first + generator[term], part, 1))
        columns = zip(*(np.broadcast_arrays(*group) for group in groups), strict=True)
        term, line, variable, entry, parts, weight = map(np.concatenate, columns)
        unit_keys, term_keys = keys_of(units), keys_of(np.column_stack([-exponents, owners]))
        one, shift = distinct(unit_keys[line] - unit_keys[variable] + term_keys[term])
        order = np.argsort(owners[term[one]], kind="stable")
        one, shift = one[order], np.argsort(order)[shift]
        shifts = units[line[one]] - units[variable[one]] - exponents[term[one]]
        return Contributions(owners[term[one]], shifts, shift * (size + 2) + parts, term, entry, weight)

    def operators(self, vectors: Vectors, cut: Sector = 0, lines: Sector | Integers = 0) -> Operators:
        if isinstance(lines, int) and cut & lines:  # most terms vanish on the cut
            alive = ~vectors.terms[:, 2:][:, mask_of(cut & lines, self.family.size)].any(axis=1)
            counts = np.bincount(vectors.owners[alive], minlength=len(vectors.ends) - 1)
            vectors = Vectors(ends_of(counts), vectors.terms[alive])
        found = self.contributions(vectors, cut, lines)
        coefficients = np.zeros(len(found.shifts) * (self.family.size + 2), np.int64)
        values = vectors.terms[found.terms, 0] * self.entries[found.entries] % self.prime
        np.add.at(coefficients, found.places, values * found.weights)
        return found.operators(len(vectors.ends) - 1, coefficients % self.prime)

    def combinations(self, matrix: Rows) -> Vectors:
        """Each row as a vector of degree 0."""
        terms = np.zeros((len(matrix.columns), self.family.size + 2), np.int64)
        terms[:, 0], terms[:, 1] = matrix.values, matrix.columns
        return Vectors(matrix.ends, terms)

    def presolved(self, sector: Sector) -> tuple[Vectors, Integers]:
        """The generators solved for the terms that lead in this sector, for shorter, more triangular rows.

        Vector i has 1 in the column `pivots[i]` of `extended(generators)`, and 0 in the other pivots.
        """
        count, size, _ = self.generators.shape
        is_line, (k, j) = mask_of(sector, size + 1), np.divmod(np.arange(size * (size + 1)), size + 1)
        dots = is_line[k].astype(np.int64) - is_line[j]
        rank = (~is_line[j] & (j < size)).astype(np.int64) - ~is_line[k]
        order = np.concatenate([np.arange(count), count + np.lexsort([k, j, k != j, rank, dots])])
        echelon = Echelon(Rows.of_array(extended(self.generators)[:, order]), len(order), self.prime)
        pivots = np.sort(echelon.pivots)
        rest = echelon.remainders(Rows.units(pivots))
        matrix = np.zeros((count, len(order)), np.int64)
        matrix[rest.owners, rest.columns], matrix[np.arange(count), pivots] = self.prime - rest.values, 1
        return self.combinations(Rows.of_array(matrix[:, :count])), order[pivots]


def extended(generators: Integers) -> Integers:
    """A row for each generator: its unit vector, then its coefficients."""
    return np.hstack([np.eye(len(generators), dtype=np.int64), generators.reshape(len(generators), -1)])
