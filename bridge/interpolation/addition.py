"""The exact sum of some coefficients, over the denominator that it is known to have.

A sum's numerator has far more terms than any summand's, and so would take far more probes. Modulo primes,
each summand is multiplied by the factors that it lacks, in Horner's way, and what cancels is divided out.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import flint
import numpy as np

from ibpbridge.algebra.compiled import compiled, unsigned
from ibpbridge.algebra.modular import primes_below
from ibpbridge.algebra.residues import normal, times
from ibpbridge.errors import ReductionError
from ibpbridge.interpolation.coefficient import Coefficients
from ibpbridge.interpolation.kernels import Matrix, Residues, multiply
from ibpbridge.interpolation.lifting import Lifter
from ibpbridge.interpolation.terms import WORD, Terms, changes, integers_of, narrowed, words_of

_LAST_KEY = 2**63 - 1
_MOST_GROWTH = 64  # of a quotient's runs over those of the dividend


class _Runs(NamedTuple):
    """Run r is a monomial, packed in a key, times a polynomial in the last variable modulo each prime."""

    keys: Residues  # rising
    rows: Residues  # [run, prime * power]


@compiled
def _merge(
    first_keys: Residues,
    first_rows: Residues,
    other_keys: Residues,
    other_rows: Residues,
    size: int,
    terms: Residues,
    moduli: Residues,
    keys: Residues,
    rows: Residues,
) -> int:
    """Adds up the first runs times terms[0], and the other runs times each further term.

    A term is a key, a cursor, 1 or -1 if it is that number, and its residues. There are `size` other runs; if
    that is negative, they are the result so far. Returns the number of runs, or -1 if they do not fit.
    """
    count, width = 0, len(moduli)
    while True:
        stop = count if size < 0 else size
        key = first = terms[0, 0] + first_keys[terms[0, 1]] if terms[0, 1] < len(first_keys) else _LAST_KEY
        for t in range(1, len(terms)):
            if terms[t, 1] < stop:
                key = min(key, terms[t, 0] + other_keys[unsigned(terms[t, 1])])
        if key == _LAST_KEY or count == len(keys):
            return count if key == _LAST_KEY else -1
        run, at, present = unsigned(count), unsigned(terms[0, 1]), size >= 0
        for k in range(width):
            rows[run, k] = first_rows[at, k] if first == key else 0
        for k in range(width if first == key and terms[0, 2] != 1 else 0):
            rows[run, k] = times(rows[run, k], terms[0, 3 + k], moduli[k], 1.0 / moduli[k])
        terms[0, 1] += first == key
        for t in range(1, len(terms)):
            at, sign = unsigned(terms[t, 1]), terms[t, 2]
            if terms[t, 1] < stop and other_keys[at] + terms[t, 0] == key:
                terms[t, 1] += 1
                minus = sign >> 1
                for k in range(width if sign else 0):
                    rows[run, k] = normal(rows[run, k] + (other_rows[at, k] ^ minus) - minus, moduli[k])
                for k in range(0 if sign else width):
                    product = times(other_rows[at, k], terms[t, 3 + k], moduli[k], 1.0 / moduli[k])
                    rows[run, k] = normal(rows[run, k] + product, moduli[k])
        for k in range(0 if present else width):  # a quotient ends where its runs become 0
            present |= rows[run, k] != 0
        keys[run] = key
        count += present


class _Adder:
    """For one sum and one set of primes. No factor has both the last variable and another."""

    def __init__(
        self, parts: Coefficients, lacking: Residues, cancelled: Residues, primes: list[int]
    ) -> None:
        self._parts, self._primes, self._cancelled = parts, primes, cancelled
        degrees = np.array([list(map(int, factor.degrees())) for factor in parts.factors], np.int64)
        degrees = degrees.reshape(len(parts.factors), parts.numerators.exponents.shape[1])
        own = np.maximum.reduceat(parts.numerators.exponents, parts.ends - parts.lengths)
        *self.sizes, self.width = ((own + lacking @ degrees).max(axis=0) + 1).tolist()
        self._places = np.array([math.prod(self.sizes[v + 1 :]) for v in range(len(self.sizes))], np.int64)
        self._along, self._lacking = np.flatnonzero(degrees[:, -1]).tolist(), lacking
        self._across = degrees[:, -1] == 0
        self._moduli = np.repeat(primes, self.width)
        self._factor = lru_cache(None)(self._factor_terms)
        self._matrix = lru_cache(None)(self._matrix_of)

    def _factor_terms(self, number: int) -> list[tuple[int, int]]:
        """Keys and coefficients, from the lowest up."""
        terms = self._parts.factors[number].terms()
        return sorted((int(self._places @ list(map(int, powers[:-1]))), int(c)) for powers, c in terms)

    def _matrix_of(self, lacking: tuple[int, ...], prime: int) -> Matrix:
        """Multiplies by the factors in the last variable, and divides. Remainders cancel in the sum."""
        above = below = flint.nmod_poly([1], prime)
        for number, power in zip(self._along, lacking, strict=True):
            terms = {int(powers[-1]): int(c % prime) for powers, c in self._parts.factors[number].terms()}
            factor = flint.nmod_poly([terms.get(k, 0) for k in range(max(terms) + 1)], prime)
            above, below = above * factor**power, below * factor ** int(self._cancelled[number])
        entries = np.zeros((self.width, self.width), np.int64)
        for power in range(self.width - above.degree()):
            column = list(map(int, (above.left_shift(power) // below).coeffs()))
            entries[: len(column), power] = column
        return Matrix(entries, prime)

    def _part(self, number: int, scale: int) -> _Runs:
        terms = self._parts.select(np.array([number])).numerators
        firsts = changes(terms.exponents[:, :-1])
        places = terms.exponents[:, -1], np.cumsum(firsts) - 1
        keys, blocks = terms.exponents[firsts, :-1] @ self._places, []
        for prime in self._primes:
            values = terms.words[:, -1] % prime
            for column in terms.words.T[-2::-1]:
                values = (multiply(values, WORD % prime, prime) + column) % prime
            dense = np.zeros((self.width, len(keys)), np.int64)
            dense[places] = multiply(values, scale % prime, prime) if scale != 1 else values
            blocks.append(
                self._matrix(tuple(self._lacking[number, self._along].tolist()), prime).times(dense)
            )
        return _Runs(keys[::-1].copy(), np.ascontiguousarray(np.vstack(blocks).T[::-1]))

    def _merged(
        self, first: _Runs, other: _Runs | None, terms: Sequence[tuple[int, int]], divisor: int = 1
    ) -> _Runs:
        """Without `other`, the result stands for it."""
        table = np.zeros((len(terms), 3 + len(self._moduli)), np.int64)
        for row, (key, number) in zip(table, terms, strict=True):
            row[0], row[2] = key, number * divisor if abs(number * divisor) == 1 else 0
            if row[2] != 1:
                row[3:] = np.repeat([number * pow(divisor, -1, p) % p for p in self._primes], self.width)
        size = -1 if other is None else len(other.keys)
        room = len(first.keys) * _MOST_GROWTH if other is None else len(first.keys) + size * (len(terms) - 1)
        for most in (min(room, 2 * (len(first.keys) + size + 1)), room):
            result = _Runs(np.empty(most, np.int64), np.empty((most, len(self._moduli)), np.int64))
            if (count := _merge(*first, *(other or result), size, table.copy(), self._moduli, *result)) >= 0:
                return _Runs(result.keys[:count], result.rows[:count])
        raise ReductionError("a factor that cancels on a line does not divide the sum of an amplitude")

    def _sum(self, scales: list[int], lacking: Residues, numbers: Residues) -> _Runs:
        """The factor that most parts lack is taken out of those first."""
        total = nothing = _Runs(np.zeros(0, np.int64), np.zeros((0, len(self._moduli)), np.int64))
        while lacking.any():
            factor = int(np.count_nonzero(lacking, axis=0).argmax())
            own = lacking[:, factor] > 0
            common = lacking[own].min(axis=0)
            inner = self._sum(scales, lacking[own] - common, numbers[own])
            last = [(0, 1)]
            for terms in map(self._factor, np.arange(len(common)).repeat(common).tolist()):
                if len(last) > 1 and len(terms) > 1:
                    inner, last = self._merged(nothing, inner, [(0, 1), *last]), [(0, 1)]
                last = [(key + other, c * e) for key, c in last for other, e in terms]  # one is a monomial
            total = self._merged(total, inner, [(0, 1), *last])
            lacking, numbers = lacking[~own], numbers[~own]
        for number in numbers.tolist():
            part = self._part(number, scales[number])
            total = self._merged(total, part, [(0, 1), (0, 1)]) if len(total.keys) else part
        return total

    def numerator(self, scales: list[int]) -> Terms:
        """Of the parts times these integers."""
        total = self._sum(scales, self._lacking * self._across, np.arange(len(scales)))
        for number in np.arange(len(self._across)).repeat(self._cancelled * self._across).tolist():
            (lowest, divisor), *rest = self._factor(number)
            total = self._merged(
                total, None, [(-lowest, 1), *((key - lowest, -c) for key, c in rest)], divisor
            )
        count = len(total.keys)
        residues = total.rows[::-1].reshape(count, len(self._primes), self.width).swapaxes(0, 1)
        runs = np.zeros(count, np.int64), np.full(count, self.width)
        guess = Lifter(self._primes, 0, self.width).guess(
            residues.reshape(len(self._primes), -1), *runs, 1, True
        )
        heads = total.keys[::-1, None] // self._places % np.array(self.sizes, np.int64)
        exponents = narrowed(np.column_stack([heads, np.full(count, self.width)]))[guess.runs]
        exponents[:, -1] = guess.powers
        return Terms(exponents, guess.words)


def added(
    parts: Coefficients, output: int, poles: dict[str, int], ceiling: int, spare: int = 0
) -> Coefficients:
    """`poles` has the power below the line of each factor of the sum, by its text. The caller checks it.

    The primes lie below `ceiling`. They hold any sum with `spare` bits left, which a division might need.
    """
    used = np.flatnonzero(parts.powers.any(axis=0))
    parts = replace(parts, factors=tuple(parts.factors[f] for f in used), powers=parts.powers[:, used])
    common = parts.powers.min(axis=0).astype(np.int64)
    lacking = parts.powers - common
    cancelled = (-common - np.array([poles.get(str(f), 0) for f in parts.factors], np.int64)).clip(0)
    denominators = integers_of(parts.denominators).tolist()
    denominator = math.lcm(*denominators)
    scales = [denominator // each for each in denominators]
    norms = np.array([math.log2(int(sum(map(abs, factor.coeffs())))) for factor in parts.factors])
    largest = np.maximum.reduceat(np.abs(parts.numerators.words), parts.ends - parts.lengths)
    sizes = [(top * scale).bit_length() for top, scale in zip(integers_of(largest), scales, strict=True)]
    bits = int((lacking @ norms + sizes).max()) + len(parts).bit_length() + 3 + spare
    primes = list(itertools.islice(primes_below(ceiling), bits // 47 + 1))
    terms = _Adder(parts, lacking, cancelled, primes).numerator(scales)
    if not len(terms):
        return Coefficients.of({})
    powers, below = (common + cancelled)[None], words_of(np.array([denominator], object))
    return Coefficients(np.array([output]), parts.factors, powers, terms, np.array([len(terms)]), below)
