"""All that decides a result. The engine and the number of workers do not."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from ibpbridge.algebra.rational import Rational
from ibpbridge.family.job import Combination, Job
from ibpbridge.family.labels import Equations
from ibpbridge.family.process import Process


@dataclass(frozen=True)
class Request:
    """`reduce` or `deq` for a job or a process, `solve` for equations."""

    problem: Job | Process | Equations
    differential_equations: bool = False
    symmetries: bool = True
    laporta_masters: bool = False
    basis: tuple[Combination, ...] = ()
    at: tuple[tuple[str, Fraction], ...] = ()  # in the order of the symbols
    modulus: int | None = None
    eps_order: int | None = None  # the coefficients are Laurent series through this power of eps

    @cached_property
    def seed(self) -> int:
        """A digest of every number in the request.

        All primes and points are drawn from it. So they are the same on every host, and yet no input can be
        made to fit them: a multiple of one run's prime changes that prime.
        """
        digest = hashlib.sha256(repr([(hex(x.numerator), hex(x.denominator)) for _, x in self.at]).encode())
        texts: dict[int, bytes] = {}  # readers share equal coefficients
        for value in self._coefficients():
            if id(value) not in texts:
                texts[id(value)] = f"{value.numerator}/{value.denominator},".encode()
            digest.update(texts[id(value)])
        return int.from_bytes(digest.digest()[:16])

    def _coefficients(self) -> Iterator[Rational]:
        problem = self.problem
        if isinstance(problem, Equations):
            yield from (value for row in problem.rows for _, value in row)
            return
        for job in problem.families if isinstance(problem, Process) else [problem]:
            yield from (value for row in job.gram for value in row)
            for line in job.propagators:
                yield from (*line.coefficients, line.constant)
        relations = problem.relations if isinstance(problem, Process) else ()
        for combination in (*problem.amplitudes, *relations, *self.basis):
            yield from (value for _, value in combination.terms)
            yield from filter(None, [combination.radicand])
