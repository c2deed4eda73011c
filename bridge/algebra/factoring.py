"""Factoring over Z that works for coefficients of any size."""

import flint

from ibpbridge.algebra.rational import Polynomial


def factorise(polynomial: Polynomial, squarefree: bool = False) -> tuple[int, list[tuple[Polynomial, int]]]:
    """The content with its sign, and primitive factors with their multiplicities.

    python-flint 0.9 overflows a C int when it sorts factors over Z, but not over Q.
    """
    ring, over_q = polynomial.context(), flint.fmpq_mpoly(polynomial)
    content, factors = over_q.factor_squarefree() if squarefree else over_q.factor()
    return int(content), [
        (ring.from_dict({powers: c.numer() for powers, c in factor.terms()}), int(multiplicity))
        for factor, multiplicity in factors
    ]
