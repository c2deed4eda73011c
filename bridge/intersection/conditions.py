"""Membership of M2 as linear conditions on the coefficients of the multipliers: a Macaulay matrix."""

from typing import NamedTuple

import numpy as np

from ibpbridge.algebra.elimination import Integers
from ibpbridge.algebra.hashing import distinct
from ibpbridge.family.job import Sector
from ibpbridge.family.keys import keys_of, mask_of


class Conditions(NamedTuple):
    """In condition number `condition[i]`, term `term[i]` has the coefficient `generators.flat[entry[i]]`."""

    height: int
    condition: Integers
    term: Integers
    entry: Integers


def conditions(generators: Integers, cut: Sector, sector: Sector, terms: Integers) -> Conditions:
    """For every line k of the sector, each monomial of a_k that is free of z_k must vanish."""
    size = generators.shape[1]
    allowed = mask_of(sector, size)[:, None] & ~mask_of(cut, size + 1) & ~np.eye(size, size + 1, dtype=bool)
    present = (generators != 0) & allowed
    term, line, variable = np.nonzero(present[terms[:, 1]] & (terms[:, 2:] == 0)[:, :, None])
    units = keys_of(np.eye(size + 1, size, dtype=np.int64))
    keys = (keys_of(terms[:, 2:])[term] + units[variable]) * (2 * size + 1) + line
    one, condition = distinct(keys)
    entry = (terms[term, 1] * size + line) * (size + 1) + variable
    return Conditions(len(one), condition, term, entry)
