"""Polynomials over Z with millions of terms, as numpy arrays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.rational import Polynomial, Ring, polynomial_ring, polynomial_text

WORD = 10**16
FEW_TERMS = 200  # up to here flint and plain Python are quicker than arrays
_PRINTED_AT_ONCE = 2**21  # bytes
_UNIT = b"\1*"  # stands for a factor 1, which is not printed


@dataclass(frozen=True, eq=False)
class Terms:
    """Term i is sum_j words[i, j] * WORD^j times a monomial; its words share one sign.

    No term is 0 and no monomial repeats. Decimal words are the same whatever primes were used, and print
    without arithmetic on long integers.
    """

    exponents: NDArray[Any]  # [term, variable], unsigned
    words: NDArray[np.int64]

    @staticmethod
    def of(exponents: NDArray[Any], integers: NDArray[Any]) -> Terms:
        """From an array of Python integers; zeros are dropped."""
        kept = integers != 0
        return Terms(narrowed(exponents[kept]), words_of(integers[kept]))

    @staticmethod
    def joined(parts: Sequence[Terms]) -> Terms:
        """The rows of all parts, one after the other."""
        if len(parts) < 2:
            return parts[0] if parts else Terms(np.zeros((0, 1), np.uint8), np.zeros((0, 1), np.int64))
        exponents = np.concatenate([part.exponents for part in parts])
        return Terms(exponents, stacked_words([part.words for part in parts]))

    @staticmethod
    def from_flint(polynomial: Polynomial) -> Terms:
        exponents = np.array([list(map(int, powers)) for powers in polynomial.monoms()], np.int64)
        integers = np.array(list(map(int, polynomial.coeffs())), object)
        return Terms.of(exponents.reshape(len(integers), polynomial.context().nvars()), integers)

    @staticmethod
    def from_arrays(arrays: Mapping[str, NDArray[Any]], name: str) -> Terms:
        return Terms(arrays[f"{name}.exponents"], arrays[f"{name}.words"])

    def to_arrays(self, name: str) -> dict[str, NDArray[Any]]:
        return {f"{name}.exponents": self.exponents, f"{name}.words": self.words}

    def __len__(self) -> int:
        return len(self.words)

    @property
    def ring(self) -> Ring:
        return polynomial_ring(self.exponents.shape[1])

    def integers(self) -> NDArray[Any]:
        return integers_of(self.words)

    def to_flint(self) -> Polynomial:
        monomials = map(tuple, self.exponents.tolist())
        return self.ring.from_dict(dict(zip(monomials, self.integers().tolist(), strict=True)))

    def placed(self, columns: Sequence[int], variables: int) -> Terms:
        """In a ring of more variables, where variable i becomes `columns[i]`, in the same order."""
        if len(columns) == variables:
            return self
        exponents = np.zeros((len(self), variables), self.exponents.dtype)
        exponents[:, list(columns)] = self.exponents[:, : len(columns)]
        return Terms(exponents, self.words)

    def substituted(self, point: Mapping[int, Fraction]) -> tuple[Terms, int]:
        """The polynomial with these variables fixed, as terms over a positive integer."""
        if not len(self) or not point:
            return self, 1
        exponents, integers, divisor = self.exponents.copy(), self.integers(), 1
        # The last variable runs fastest in a stored polynomial, so fixing it first merges neighbours.
        for variable, value in sorted(point.items(), reverse=True):
            if degree := int(exponents[:, variable].max()):
                powers = [value.numerator**k * value.denominator ** (degree - k) for k in range(degree + 1)]
                integers = integers * np.array(powers, object)[exponents[:, variable]]
                divisor *= value.denominator**degree
                exponents[:, variable] = 0
                exponents, integers = _merged(exponents, integers)
                order = np.lexsort(exponents.T[::-1])[::-1]
                exponents, integers = _merged(exponents[order], integers[order])
        return Terms.of(exponents, integers), divisor

    def reduced(self, factor: int, modulus: int) -> Terms:
        """Times `factor`, with coefficients in 1..modulus-1."""
        return Terms.of(self.exponents, self.integers() * factor % modulus)

    def text(self, names: Sequence[str]) -> str:
        """A long polynomial comes as a sum of (polynomial in the last variable) * monomial."""
        if len(self) <= FEW_TERMS:
            return polynomial_text(self.to_flint().terms(), names)
        return self.texts(np.array([len(self)]), names)[0]

    def texts(self, ends: NDArray[Any], names: Sequence[str]) -> list[str]:
        """The polynomials that end at these rows, each as a long one. None is empty."""
        width = 16 * self.words.shape[1] + sum(len(name) + 8 for name in names)
        step = max(1, _PRINTED_AT_ONCE // width)
        firsts = np.zeros(len(self), bool)
        firsts[ends[:-1]] = firsts[:1] = True
        parts = (slice(start, start + step) for start in range(0, len(self), step))
        pieces = (_nested_text(self.exponents[part], self.words[part], firsts[part], names) for part in parts)
        return "".join(pieces).split("\n")[1:]


def words_of(integers: NDArray[Any]) -> NDArray[np.int64]:
    """An array of integers, which may be Python's, as [integer, word]."""
    signs = np.where(integers < 0, -1, 1)
    rest, columns = np.abs(integers), []
    while (rest >= WORD).any():
        columns.append((rest % WORD).astype(np.int64) * signs)
        rest = rest // WORD
    columns.append(rest.astype(np.int64) * signs)
    return np.stack(columns, axis=1)


def integers_of(words: NDArray[np.int64]) -> NDArray[Any]:
    """The inverse of `words_of`, with Python's integers."""
    total = words[:, -1].astype(object)
    for column in words.T[-2::-1]:
        total = total * WORD + column.astype(object)
    return total


def stacked_words(parts: Sequence[NDArray[np.int64]]) -> NDArray[np.int64]:
    """The rows of all parts, with as many words as the widest has."""
    words = np.zeros((sum(map(len, parts)), max(part.shape[1] for part in parts)), np.int64)
    row = 0
    for part in parts:
        words[row : row + len(part), : part.shape[1]] = part
        row += len(part)
    return words


def trimmed(words: NDArray[np.int64]) -> NDArray[np.int64]:
    """Without the highest words, where they are 0 in every row."""
    while words.shape[1] > 1 and not words[:, -1].any():
        words = words[:, :-1]
    return words


def narrowed(exponents: NDArray[Any]) -> NDArray[Any]:
    """In the smallest type that holds them."""
    return np.ascontiguousarray(exponents, np.min_scalar_type(int(exponents.max(initial=0))))


def changes(rows: NDArray[Any]) -> NDArray[np.bool_]:
    """Where a row differs from the one before it."""
    changed = np.zeros(len(rows), bool)
    changed[:1] = True
    for column in rows.T:
        changed[1:] |= column[1:] != column[:-1]
    return changed


def _merged(exponents: NDArray[Any], integers: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    starts = np.flatnonzero(changes(exponents))
    return exponents[starts], np.add.reduceat(integers, starts)


def _characters(texts: Sequence[str], choice: NDArray[Any]) -> NDArray[np.uint8]:
    """Row i is texts[choice[i]], padded with zero bytes."""
    table: NDArray[np.bytes_] = np.array([text.encode() for text in texts])
    return table.take(choice).view(np.uint8).reshape(len(choice), -1)


def _powers(name: str, exponents: NDArray[Any]) -> NDArray[np.uint8]:
    texts = ["", f"*{name}", *(f"*{name}^{k}" for k in range(2, int(exponents.max()) + 1))]
    return _characters(texts, exponents)


@cache
def _quads() -> NDArray[np.uint32]:
    """The four bytes of each number below 10^4: first without leading zeros, and then with them."""
    quads = np.arange(10**4)[:, None]
    places = 10 ** np.arange(3, -1, -1)
    full = (quads // places % 10 + ord("0")).astype(np.uint8)
    return np.concatenate([full * (quads >= places), full]).view(np.uint32).ravel()


def _digits(words: NDArray[np.int64]) -> NDArray[np.uint8]:
    """Row i is the magnitude of coefficient i, with zero bytes for leading zeros."""
    begun = np.zeros(len(words), bool)
    columns: list[NDArray[np.uint32]] = []
    for word in np.abs(words.T[::-1]):
        largest = word.max()
        for place in (10**12, 10**8, 10**4, 1):
            if columns or largest >= place:
                quad = word // place
                word = word - quad * place
                columns.append(_quads().take(quad + 10**4 * begun))
                begun |= quad != 0
    return np.stack(columns, axis=1).view(np.uint8)


def _nested_text(
    exponents: NDArray[Any], words: NDArray[np.int64], firsts: NDArray[np.bool_], names: Sequence[str]
) -> str:
    """Each term is a row of a byte matrix, from which the padding is then deleted.

    A line break comes before each of the `firsts`. Terms that differ in the last variable only are a run.
    """
    opens = changes(exponents[:, :-1]) | firsts
    closes = np.roll(opens, -1)
    heads, alone = exponents[closes, :-1], opens[closes]
    headed = heads.any(axis=1)
    bracketed = headed & ~alone
    monomials = np.hstack(
        [_characters(["", ")"], bracketed)]
        + [_powers(name, column) for name, column in zip(names, heads.T, strict=False)]
    )
    negative = np.any([column < 0 for column in words.T], axis=0)
    kinds = negative + np.uint8(4) * firsts
    kinds[opens] += np.uint8(2) * bracketed
    signs = _characters(["+", "-", "+(", "+(-", "\n", "\n-", "\n(", "\n(-"], kinds)
    digits = _digits(words)
    multiplied = exponents[:, -1] > 0
    multiplied[closes] |= headed & alone
    units = np.flatnonzero(multiplied & (np.abs(words[:, 0]) == 1))
    digits[units[~words[units, 1:].any(axis=1)], -1] = _UNIT[0]
    endings = np.zeros((len(words), monomials.shape[1]), np.uint8)
    endings[closes] = monomials
    rows = np.hstack([signs, digits, _powers(names[-1], exponents[:, -1]), endings])
    return rows.tobytes().translate(None, b"\0").replace(_UNIT, b"").decode()
