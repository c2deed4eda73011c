"""The denominators of a table, in the one order that all its partial fractions follow."""

from collections import Counter
from collections.abc import Mapping
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.factoring import factorise
from ibpbridge.algebra.rational import Polynomial
from ibpbridge.interpolation.coefficient import substitute
from ibpbridge.results.index import StoredTable


def is_linear(polynomial: Polynomial) -> bool:
    """It may have a constant term."""
    return bool(polynomial.total_degree() == 1)


def in_last_only(polynomial: Polynomial) -> bool:
    """Whether it depends on the last variable alone, which in a reduction is d."""
    return not any(polynomial.degrees()[:-1])


def survey(stored: StoredTable, point: Mapping[int, Fraction]) -> tuple[list[Polynomial], NDArray[np.int64]]:
    """The irreducible denominators at the point, and a class for each stored coefficient.

    Those that are not linear come first. Then the commonest do, since a normal form prefers the earlier ones:
    so it seldom calls for one that a coefficient lacks. Coefficients of one class above 0 share a Groebner
    basis, and class 0 needs none.
    """
    found: dict[str, Polynomial] = {}
    parts: dict[str, list[str]] = {}
    uses, numbers = Counter[str](), {frozenset[str](): 0}
    classes = np.zeros(len(stored.index.lengths), np.int64)
    for batch in stored.batches(stored.index.plain()):
        names = [str(factor) for factor in batch.factors]
        for name, factor in zip(names, batch.factors, strict=True):
            if name not in parts:
                pieces = factorise(substitute(factor, point)[0])[1] if point else [(factor, 1)]
                own = {str(part): part for part, _ in pieces}
                found, parts[name] = found | own, list(own)
        patterns, which, counts = np.unique(batch.powers < 0, axis=0, return_inverse=True, return_counts=True)
        own_classes = []
        for pattern, count in zip(patterns, counts.tolist(), strict=True):
            below = {part for k in np.flatnonzero(pattern).tolist() for part in parts[names[k]]}
            uses.update(dict.fromkeys(below, count))
            inner = frozenset(part for part in below if not in_last_only(found[part]))
            straight = all(is_linear(found[part]) for part in inner)
            own_classes.append(0 if straight else numbers.setdefault(inner, len(numbers)))
        classes[batch.outputs] = np.array(own_classes)[which.ravel()]
    ordered = sorted(uses, key=lambda name: (is_linear(found[name]), -uses[name], len(name), name))
    return [found[name] for name in ordered], classes
