"""Finished coefficients after a linear change of the invariants.

A shear is a Taylor shift along each line of monomials, which takes only additions. They are exact, on limbs
of eight digits that are carried only when they may overflow.
"""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.linear_change import LinearChange, Shear
from ibpbridge.algebra.modular import random_residues, seeded, seeded_prime
from ibpbridge.errors import ReductionError
from ibpbridge.interpolation.coefficient import Coefficients
from ibpbridge.interpolation.kernels import Residues, evaluate
from ibpbridge.interpolation.terms import WORD, Terms, changes, narrowed, trimmed

_LIMB = 10**8  # the square root of `WORD`


def _largest(limbs: Residues) -> int:
    return max(int(limbs.max()), -int(limbs.min()))


def _carried(limbs: Residues) -> Residues:
    """In place, if there are limbs enough. All become small, and only the last may be negative."""
    for k in range(len(limbs) + 2):
        if k + 1 == len(limbs):
            if _largest(limbs[k]) < _LIMB:
                break
            limbs = np.concatenate([limbs, np.zeros_like(limbs[:1])])
        limbs[k + 1] += (carry := limbs[k] // _LIMB)
        limbs[k] -= carry * _LIMB
    return limbs


def _words(limbs: Residues) -> Residues:
    """As `Terms.words`."""
    if len(limbs) == 1 and _largest(limbs) < WORD:
        return limbs.T
    signs = np.where((limbs := _carried(limbs))[-1] < 0, -1, 1)
    words = (limbs := _carried(limbs * signs))[::2]
    words[: len(limbs) // 2] += limbs[1::2] * _LIMB
    return trimmed(np.ascontiguousarray((words * signs).T))


class _Runs:
    """Run r is a monomial of one numerator, times the polynomial limbs[:, r] in the last variable.

    Its key has a digit for each other variable, at the place where the change leaves it. Above those it
    counts the numerators down, so that stored terms have falling keys.
    """

    def __init__(self, batch: Coefficients, change: LinearChange) -> None:
        terms, size, self._change = batch.numerators, len(change.places), change
        firsts = changes(terms.exponents[:, :-1])
        firsts[batch.ends[:-1]] = True
        starts, powers = np.flatnonzero(firsts), terms.exponents[:, -1]
        heads = terms.exponents[starts, :-1].astype(np.int64)
        self._base, self._count = int(heads.sum(axis=1).max()) + 1, len(batch)
        self._top, self._width = self._base**size, int(powers.max()) + 1
        kind = np.int64 if self._top * self._count < 2**63 else object
        self._places = np.array([*(self._base ** (size - 1 - k) for k in change.places), 0], kind)
        owners = self._count - 1 - np.searchsorted(batch.ends, starts, "right")
        self._keys: NDArray[Any] = heads @ self._places[:-1] + owners.astype(kind) * self._top
        limbs = np.zeros((2 * terms.words.shape[1] - 1, len(starts) * self._width), np.int64)
        limbs[::2, (np.cumsum(firsts) - 1) * self._width + powers] = terms.words.T
        self._limbs, self._bound = limbs.reshape(len(limbs), -1, self._width), WORD

    def _exponents(self, variable: int) -> Residues:
        above = self._keys // self._places[variable]
        return np.asarray(above - above // self._base * self._base, np.int64)

    def shear(self, shear: Shear) -> None:
        """Longer lines come first. Level k holds the k-th run from the top of each, and so is a slice."""
        powers, step = self._exponents(shear.variable), self._places[[shear.variable, shear.other]] @ [1, -1]
        feet, lines = np.unique(self._keys - powers.astype(self._keys.dtype) * step, return_inverse=True)
        tops = np.zeros(len(feet), np.int64)
        np.maximum.at(tops, lines, powers)
        order = np.argsort(narrowed(tops), kind="stable")[::-1]
        ranks, counts = np.empty_like(order), np.cumsum(np.bincount(tops)[::-1])[::-1]
        ranks[order], starts = np.arange(len(order)), np.append(0, np.cumsum(counts))
        sources = np.full(starts[-1], len(lines))  # a run of zeros
        sources[starts[tops[lines] - powers] + ranks[lines]] = np.arange(len(lines))
        self._limbs = np.concatenate([self._limbs, np.zeros_like(self._limbs[:, :1])], 1).take(sources, 1)
        highest = feet[order] + tops[order].astype(feet.dtype) * step
        self._keys = np.concatenate([highest[:count] - k * step for k, count in enumerate(counts.tolist())])

        factor = shear.factor
        for done, count in enumerate(counts[1:].tolist(), 1):  # Horner's rule
            self._make_room(1 + abs(factor))
            for lower, upper in pairwise(starts[done::-1].tolist()):
                target, source = self._limbs[:, lower : lower + count], self._limbs[:, upper : upper + count]
                if factor == -1:
                    target -= source
                else:
                    target += source if factor == 1 else factor * source

    def _make_room(self, growth: int) -> None:
        if self._bound * growth >= 2**62:
            self._bound = _largest(self._limbs)
            if self._bound * growth >= 2**58:
                self._limbs, self._bound = _carried(self._limbs), _LIMB
        self._bound *= growth

    def numerators(self, flips: Residues) -> tuple[Terms, Residues]:
        """With their ends, after the change's permutation. Those with an odd flip change their sign."""
        change, width, order = self._change, self._width, np.argsort(self._keys)[::-1]
        self._keys = self._keys[order]
        owners = self._count - 1 - np.asarray(self._keys // self._top, np.int64)
        heads, odd = np.full((len(order), len(change.places) + 1), width), flips[owners]
        for variable, (place, sign) in enumerate(zip(change.places, change.signs, strict=True)):
            heads[:, place] = self._exponents(variable)
            odd = odd + heads[:, place] * (sign < 0)
        limbs = self._limbs.take(order, 1)[:, :, ::-1] * (1 - 2 * (odd & 1))[:, None]
        words = _words(limbs.reshape(len(limbs), -1))
        present = np.flatnonzero(words.any(axis=1))
        exponents = narrowed(heads).take(runs := present // width, 0)
        exponents[:, -1] = (runs + 1) * width - 1 - present
        ends = np.searchsorted(owners[runs], np.arange(self._count), "right")
        return Terms(exponents, words.take(present, 0)), ends


def changed(batch: Coefficients, change: LinearChange, seed: object) -> Coefficients:
    """The same outputs. Each numerator is checked at a random point."""
    images = change.images(batch.numerators.ring)
    factors = [factor.compose(*images) for factor in batch.factors]
    turned = np.array([factor.leading_coefficient() < 0 for factor in factors], bool)
    flips, runs = batch.powers[:, turned].sum(axis=1, dtype=np.int64) & 1, _Runs(batch, change)
    for shear in change.shears:
        runs.shear(shear)
    terms, ends = runs.numerators(flips)

    prime = seeded_prime(source := seeded("substitution", seed), 47)
    point = random_residues(source, prime, 1, len(images))
    moved = np.array([[int(image(*point[0].tolist()) % prime) for image in images]])
    expected = evaluate(batch.numerators, batch.ends, moved, prime)[0] * (1 - 2 * flips) % prime
    if (evaluate(terms, ends, point, prime)[0] != expected).any():
        raise ReductionError("a crossed coefficient differs from its original at the crossed point")
    factors = [-factor if turn else factor for factor, turn in zip(factors, turned, strict=True)]
    return replace(batch, factors=tuple(factors), numerators=terms, ends=ends)
