"""Partial fractions as nested sums, in which neighbouring terms share their common factors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.rational import Printed
from ibpbridge.interpolation.coefficient import Coefficients
from ibpbridge.interpolation.terms import changes, integers_of
from ibpbridge.results.printing import decimals

_UNIT = "\1"  # a number 1, which is printed only if no product follows


def _paths(exponents: NDArray[Any], factors: Sequence[str]) -> tuple[NDArray[np.int64], NDArray[Any]]:
    """For each term the numbers of its powers, filled up with 0; and the texts of these powers."""
    rows, columns = np.nonzero(exponents)
    base = int(exponents.max(initial=0)) + 1
    used, which = np.unique(columns * base + exponents[rows, columns], return_inverse=True)
    texts = [factors[code // base] + f"^{code % base}" * (code % base > 1) for code in used.tolist()]
    depths = np.arange(len(rows)) - np.searchsorted(rows, rows)
    paths = np.zeros((len(exponents), depths.max(initial=0) + 1), np.int64)
    paths[rows, depths] = which + 1
    return paths, np.array(["", *texts], object)


def _magnitudes(integers: NDArray[Any]) -> NDArray[Any]:
    texts = np.array(decimals(np.abs(integers)) if len(integers) else [], object)
    texts[np.abs(integers) == 1] = _UNIT
    return texts


def nested(batch: Coefficients, columns: Sequence[int], factors: Sequence[str]) -> list[Printed]:
    """The outermost factor is that of `columns[0]`, which is written `factors[0]`, such as *q1 or /(s+t).

    Terms are the leaves of a tree of their factors. A node with several children is a bracket, and the
    greatest common divisor of its terms stands before it.
    """
    paths, texts = _paths(batch.numerators.exponents[:, columns], factors)
    paths = np.column_stack([np.repeat(np.arange(len(batch)), batch.lengths), paths])
    order, words = np.lexsort(paths.T[::-1]), batch.numerators.words
    paths, numbers = paths[order], (integers_of(words) if words[:, 1:].any() else words[:, 0])[order]
    count, depth = paths.shape
    begins = [changes(paths[:, : level + 1]) for level in range(depth)]

    def content(starts: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(np.abs(np.gcd.reduceat(numbers, starts)) * np.sign(numbers[starts]))

    firsts = np.flatnonzero(begins[0])
    contents = content(firsts)
    numbers = numbers // np.repeat(contents, batch.lengths)
    pieces = np.full((count, 2 * depth), "", object)  # sign, openings, number, closings
    negative = np.zeros(count, bool)
    for level in range(1, depth):
        starts = np.flatnonzero(begins[level])
        stops = np.append(starts[1:], count)
        closings = texts[paths[starts, level]]
        if level + 1 < depth:
            bracket = np.add.reduceat(begins[level + 1], starts, dtype=np.int64) > 1
            common = np.where(bracket, content(starts), 1)
            numbers = numbers // np.repeat(common, stops - starts)
            negative[starts] |= common < 0
            pieces[starts[bracket], level] = _magnitudes(common[bracket]) + "*("
            closings[bracket] = ")" + closings[bracket]
        pieces[stops - 1, -level] = closings
    pieces[:, 0] = np.array(["+", "-"], object)[(negative | (numbers < 0)).astype(int)]
    pieces[firsts, 0], pieces[:, depth] = "\n", _magnitudes(numbers)
    sums = "".join(pieces.ravel().tolist()).replace(f"{_UNIT}*", "").replace(_UNIT, "1").split("\n")[1:]

    tops, bottoms = contents.astype(object), integers_of(batch.denominators)
    shared = np.gcd(tops, bottoms)
    return [
        Printed(
            tuple((each, 1) for each in (top, text) if each != "1") or (("1", 1),),
            ((bottom, 1),) * (bottom != "1"),
        )
        for top, text, bottom in zip(decimals(tops // shared), sums, decimals(bottoms // shared), strict=True)
    ]
