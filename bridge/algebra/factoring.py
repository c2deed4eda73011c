"""Factoring over Z that works for coefficients of any size."""

from functools import lru_cache

import flint

from ibpbridge.algebra.rational import Polynomial, polynomial_text


class Key:
    """Makes a polynomial hashable."""

    def __init__(self, polynomial: Polynomial) -> None:
        self.polynomial = polynomial

    def __hash__(self) -> int:
        return hash((len(self.polynomial), *map(int, self.polynomial.degrees())))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Key) and bool(self.polynomial == other.polynomial)


@lru_cache(maxsize=1024)
def factor_text(factor: Key, names: tuple[str, ...]) -> str:
    """A table has few factors, each in many coefficients, and some have hundreds of terms."""
    return polynomial_text(factor.polynomial.terms(), names)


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
