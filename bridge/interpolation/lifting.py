"""From residues to integers over one common denominator, for many polynomials at once.

Rational reconstruction of each coefficient would need the bits of its numerator and denominator twice over.
With the denominator found from a few of them, the primes only have to hold the largest numerator.

With M the primes' product and y_i = x p_i/M modulo p_i, x is the sum of y_i M/p_i, less a multiple of M.
So the sum of y_i/p_i tells how large x is, and a matrix product gives its limbs in base 10^8.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import flint
import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.compiled import inlined, rounded_alike, unsigned, widened
from ibpbridge.algebra.residues import normal, times
from ibpbridge.interpolation.kernels import Residues, kernel, plain
from ibpbridge.interpolation.terms import integers_of, trimmed

MAX_PRIMES = 4000  # the limbs of as many products fit a machine word
_LIMB = 10**8
_SAMPLE = 12
_SLACK = 6  # a number this many bits below the modulus counts as small
_CERTAIN = 2.0**24  # a quotient in Euclid's algorithm that is no chance


@rounded_alike
def _share(
    residues: Residues, term: int, scales: Residues, primes: Residues, digits: NDArray[np.int32]
) -> float:
    """|x|/M, where y = scales * residues. `digits` get the halves of each y, and then the multiple of M."""
    total = 0.0
    for i in range(len(primes)):
        reciprocal = 1.0 / primes[i]
        y = times(residues[i, unsigned(term)], scales[i], primes[i], reciprocal)
        digits[2 * i], digits[2 * i + 1] = (y & 2**24 - 1) - (y & 2**23) * 2, y + 2**23 >> 24
        total += y * reciprocal
    digits[-1] = -np.rint(total)
    return float(abs(total + digits[-1]))


@inlined
def _expand(digits: NDArray[np.int32], table: NDArray[np.int32], limbs: Residues, start: int) -> None:
    for limb in range(len(table)):
        total = np.int64(0)
        for k in range(len(digits)):
            total += np.int64(digits[k]) * np.int64(table[limb, k])
        limbs[unsigned(start + limb)] = total


@inlined
def _carry(limbs: Residues, start: int, stop: int, signed: bool) -> None:
    """All limbs but the last become as small as they can, or else are not negative."""
    carry, offset = 0, signed * (_LIMB // 2)
    for at in range(start, stop - 1):
        value = limbs[unsigned(at)] + carry
        carry = (value + offset) // _LIMB
        limbs[unsigned(at)] = value - carry * _LIMB
    limbs[unsigned(stop - 1)] += carry


@inlined
def _mixed(a: int, x: int, b: int, y: int, prime: int) -> Any:
    return normal(times(a + prime, x, prime, 1.0 / prime) + times(b + prime, y, prime, 1.0 / prime), prime)


@rounded_alike
def _convergent(limbs: Residues, cofactors: Residues, primes: Residues, needed: float) -> float:
    """Lehmer's form of Euclid's algorithm on M and x, which are the two halves of `limbs`.

    A large quotient after few steps means that b x is small. If that merit exceeds `needed`, it is returned,
    and b is put in the third row of `cofactors`, whose first two are those of the two remainders.
    """
    half = size = len(limbs) // 2
    steps, best = 0, 0.0
    while True:
        for first in (widened(0), half):
            _carry(limbs, first, first + size, True)
        while size > 1 and not (limbs[size - 1] or limbs[half + size - 1]):
            size -= 1
        x = y = 0.0
        for at in range(size - 1, max(size - 5, -1), -1):
            x, y = x * _LIMB + limbs[at], y * _LIMB + limbs[half + at]
        a, b, c, d = widened(1), widened(0), widened(0), widened(1)
        while True:
            quotient = abs(x) / max(abs(y), 1.0)
            if b and quotient * max(abs(c), abs(d)) > _CERTAIN:  # beyond the precision of x and y
                break
            steps += 1
            merit = math.inf if quotient > _CERTAIN else quotient / (steps * steps)
            if merit > best:
                best = merit
                if merit > needed and steps > 1:
                    needed = merit
                    for i in range(len(primes)):
                        cofactors[2, i] = _mixed(c, cofactors[0, i], d, cofactors[1, i], primes[i])
            if quotient > _CERTAIN or not y:
                return needed
            n = int(np.rint(x / y))
            x, y, a, b, c, d = y, x - n * y, c, d, a - n * c, b - n * d
        for at in range(size):
            u, v = limbs[at], limbs[half + at]
            limbs[at], limbs[half + at] = a * u + b * v, c * u + d * v
        for i in range(len(primes)):
            u, v = cofactors[0, i], cofactors[1, i]
            cofactors[0, i], cofactors[1, i] = _mixed(a, u, b, v, primes[i]), _mixed(c, u, d, v, primes[i])


@inlined
def _score(
    residues: Residues, sample: Residues, count: int, scales: Residues, primes: Residues, digits: Any
) -> int:
    """How small the sample is. A random residue adds about 1."""
    score = 0
    for k in range(count):
        share = _share(residues, sample[k], scales, primes, digits)
        for bits in range(_SLACK):
            score += share * (4 << bits) < 1
    return score


@inlined
def _denominator(
    residues: Residues,
    start: int,
    stop: int,
    scales: Residues,
    primes: Residues,
    table: NDArray[np.int32],
    digits: NDArray[np.int32],
    limbs: Residues,
    cofactors: Residues,
    trial: Residues,
    sample: Residues,
) -> int:
    """Multiplies `scales` by what makes these terms small. Returns 0 if that is hopeless."""
    count, term, sampled = widened(0), stop, False
    for k in range(_SAMPLE):
        term = min(term, stop - k * (stop - start) // _SAMPLE) - 1
        while term >= start and not residues[0, term]:
            term -= 1
        sample[count] = term
        count += term >= start
    score = _score(residues, sample, count, scales, primes, digits)
    for _ in range(len(sample) + _SAMPLE):
        merit, tries = 0.0, max(3, _SAMPLE // len(primes))
        for k in range(count):
            if (
                tries
                and merit < math.inf
                and _share(residues, sample[k], scales, primes, digits) * _CERTAIN > 1
            ):
                for limb in range(len(table)):
                    limbs[limb] = table[limb, -1]
                for i in range(len(primes)):
                    cofactors[0, i], cofactors[1, i] = 0, 1
                _expand(digits, table, limbs, len(table))
                merit, tries = _convergent(limbs, cofactors, primes, merit), tries - 1
        for i in range(len(primes)):
            trial[i] = times(scales[i], cofactors[2, i], primes[i], 1.0 / primes[i])
        better = _score(residues, sample, count, trial, primes, digits) if merit else 0
        if merit and better > score + (2 if merit < math.inf else -_SAMPLE):
            score, sampled = better, False
            for i in range(len(primes)):
                scales[i] = trial[i]
            continue
        if count >= _SAMPLE // 2 and score < 2 * count:
            return 0
        if sampled or count == len(sample):
            break
        # A term that needs more of a denominator looks huge.
        largest, sampled = 1 / _CERTAIN, True
        for other in range(start, stop):
            share = _share(residues, other, scales, primes, digits)
            if share > largest:
                largest, sample[count] = share, other
        if largest * _CERTAIN <= 1:
            break
        sample[0], sample[count] = sample[count], sample[0]
        count += 1
        score = _score(residues, sample, count, scales, primes, digits)
    return 1


@kernel("void(M, V, M, V, V, i4[:,::1], i4[::1], V, M, V, V)")
def _denominators(
    residues: Residues,
    ends: Residues,
    scales: Residues,
    hopeful: Residues,
    primes: Residues,
    table: NDArray[np.int32],
    digits: NDArray[np.int32],
    limbs: Residues,
    cofactors: Residues,
    trial: Residues,
    sample: Residues,
) -> None:
    for k in range(len(hopeful)):
        hopeful[k] = _denominator(
            residues, ends[k], ends[k + 1], scales[k], primes, table, digits, limbs, cofactors, trial, sample
        )


@kernel("i8(M, M, M, i8, i8, V, i4[:,::1], i4[::1], V, M, i4[:,::1])")
def _words(
    residues: Residues,
    runs: Residues,
    scales: Residues,
    shift: int,
    period: int,
    primes: Residues,
    table: NDArray[np.int32],
    digits: NDArray[np.int32],
    limbs: Residues,
    words: Residues,
    places: NDArray[np.int32],
) -> int:
    """A run is (polynomial, first term, length) of some f(x), and gives the terms of f(x + shift)."""
    count, width = 0, len(table)
    for run in range(len(runs)):
        own, size = scales[runs[run, 0]], runs[run, 2]
        bound, prime = 0.0 if len(primes) == 1 else math.inf, primes[0]
        for j in range(size - 1 if len(primes) == 1 else -1, -1, -1):
            number = times(residues[0, unsigned(runs[run, 1] + j)], own[0], prime, 1.0 / prime)
            limbs[j] = number = number - prime * (2 * number > prime)
            bound = bound * (abs(shift) + 1) + abs(number)
        if 2 * bound < _LIMB * _LIMB:  # the usual case: all fits one word
            for j in range(size - 2 if shift else -1, -1, -1):
                for at in range(j, size - 1):
                    limbs[unsigned(at)] += shift * limbs[unsigned(at + 1)]
            for j in range(size - 1, -1, -1):
                words[count, 0], places[count, 0], places[count, 1] = limbs[j], run, j
                count += limbs[j] != 0
            continue
        for j in range(size):
            _share(residues, runs[run, 1] + j, own, primes, digits)
            _expand(digits, table, limbs, j * width)
        for step in range(size - 1 if shift else 0):
            for j in range(0 if step % period else size):
                _carry(limbs, j * width, (j + 1) * width, False)
            for at in range((size - 2 - step) * width, (size - 1) * width):
                limbs[unsigned(at)] += shift * limbs[unsigned(at + width)]
        for j in range(size - 1, -1, -1):
            first, sign, present = j * width, 1, 0
            _carry(limbs, first, first + width, False)
            if limbs[first + width - 1] < 0:
                for at in range(first, first + width):
                    limbs[unsigned(at)], sign = -limbs[unsigned(at)], -1
                _carry(limbs, first, first + width, False)
            for k in range(words.shape[1]):
                word = limbs[unsigned(first + 2 * k)] + _LIMB * limbs[unsigned(first + 2 * k + 1)]
                words[unsigned(count), k], present = sign * word, present | word
            places[unsigned(count), 0], places[unsigned(count), 1] = run, j
            count += present != 0
    return count


class Guess(NamedTuple):
    """For the `polynomials` that may have enough primes; the caller has to check them.

    Their terms that are not 0 are `Terms.words`, each with its run and its power, which falls within a run.
    """

    polynomials: Residues
    denominators: Residues
    words: Residues
    runs: Residues
    powers: NDArray[np.int32]


class Lifter:
    """For runs of at most `longest` terms, which come in powers of x - centre and leave in powers of x.

    Around d = 4 the coefficients of a reduction are some ten bits shorter, which often saves a prime.
    """

    def __init__(self, primes: Sequence[int], centre: int = 0, longest: int = 1) -> None:
        modulus, growth = math.prod(map(flint.fmpz, primes)), abs(centre) + 1
        others = [modulus // prime for prime in primes]
        width = 16 * -(-len(str(modulus * growth ** (longest - 1))) // 16)
        numbers = [*(other * half for other in others for half in (1, 2**24)), modulus]
        text = "".join(str(number).zfill(width) for number in numbers)
        digits = np.frombuffer(text.encode(), np.uint8).reshape(len(numbers), -1, 8) - ord("0")
        table = sum(digits[:, ::-1, k] * np.int32(10 ** (7 - k)) for k in range(8))
        self._shared = plain(primes), plain(np.transpose(table), np.int32), np.empty(len(numbers), np.int32)
        self._inverses = plain([pow(int(x % p), -1, p) for x, p in zip(others, primes, strict=True)])
        self._limbs = np.empty(max(2, longest) * width // 8, np.int64)
        self._shift, self._period = -centre, 35 // growth.bit_length()

    def guess(
        self, residues: Residues, owners: Residues, lengths: Residues, count: int, integral: bool = False
    ) -> Guess:
        """residues[prime, term] are in runs, whose `owners` among `count` polynomials never fall.

        If they are `integral`, no denominator is sought.
        """
        residues, edges = plain(residues), np.append(0, np.cumsum(lengths, dtype=np.int64))
        width = len(self._shared[1])
        scales, hopeful = np.tile(self._inverses, (count, 1)), np.ones(count, np.int64)
        if not integral:
            ends, cofactors = (
                edges[np.searchsorted(owners, np.arange(count + 1))],
                np.ones((4, len(residues)), int),
            )
            scratch = self._limbs[: 2 * width], cofactors[:3], cofactors[3], np.empty(2 * _SAMPLE, np.int64)
            _denominators(residues, ends, scales, hopeful, *self._shared, *scratch)
        found = np.flatnonzero(hopeful * scales.any(axis=1))
        ones = np.ones((len(residues), 1), np.int64)
        denominators = self._expanded(ones, np.column_stack([found, 0 * found, 0 * found + 1]), scales)[0]
        scales[found] = scales[found] * np.sign(denominators.sum(axis=1, dtype=float))[:, None].astype(int)
        runs = np.flatnonzero(np.isin(owners, found, kind="table"))
        given = np.column_stack([owners[runs], edges[runs], lengths[runs]])
        words, places = self._expanded(residues, given, scales % self._shared[0])
        return Guess(found, np.abs(denominators), words, runs[places[:, 0]], places[:, 1])

    def _expanded(
        self, residues: Residues, runs: Residues, scales: Residues
    ) -> tuple[Residues, NDArray[np.int32]]:
        size = int(runs[:, 2].sum())
        words, places = np.zeros((size, len(self._shared[1]) // 2), np.int64), np.empty((size, 2), np.int32)
        count = _words(
            residues,
            plain(runs),
            scales,
            self._shift,
            self._period,
            *self._shared,
            self._limbs,
            words,
            places,
        )
        return trimmed(words[:count]), places[:count]


def candidates(residues: Residues, primes: Sequence[int]) -> Iterator[tuple[Residues, int]]:
    """The guess (`Terms.words`, denominator) for one polynomial's residues[prime, term], if there is one."""
    ones = np.ones(residues.shape[1], np.int64)
    if len((guess := Lifter(primes).guess(residues, 0 * ones, ones, 1)).polynomials):
        words = np.zeros((len(ones), guess.words.shape[1]), np.int64)
        words[guess.runs] = guess.words
        yield words, integers_of(guess.denominators)[0]
