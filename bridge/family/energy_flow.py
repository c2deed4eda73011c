"""What a symmetry must keep beside U + F if cut lines carry energy in one direction.

The step function of q.n, for a time direction n, is one more linear propagator. With
sum x_k D_k = l.A.l + 2 l.B + C and q_k = a_k.l + b_k, it adds two kinds of terms to F: the spreads
a_j.adj(A).a_k, and n times the means U (b_k - a_k.A^-1.B). A permutation of lines comes from a change of
momenta that takes flow to flow if it keeps the spreads, and keeps the means up to a Lorentz transformation
that does not reverse time.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import combinations, combinations_with_replacement
from typing import TypeAlias

from ibpbridge.algebra.rational import Polynomial, Rational, row_reduce
from ibpbridge.family.family import Family, common_denominator, common_number, determinant
from ibpbridge.family.job import line_momentum, sign_of
from ibpbridge.family.sectors import contains, lines_of, sector_of

# The coefficients of some polynomials in the parameters x_k, by the exponents of x.
Terms: TypeAlias = dict[tuple[int, ...], list[Rational]]


class Flows:
    """Those of a family's cut lines. A direction is a sign in front of `line_momentum`."""

    def __init__(self, family: Family) -> None:
        self._family, job, loops = family, family.job, family.loops
        momenta = {k: momentum for k in lines_of(job.cut) if (momentum := line_momentum(job, k))}
        self.momenta = {k: [x / common_number(q[:loops]) for x in q] for k, q in momenta.items()}
        self.stated = {k: sign for k, sign in job.energy_flow if k in self.momenta}
        self._physical: dict[tuple[tuple[int, int], ...], bool] = {}

        scaled = zip(job.propagators, family.line_scales, strict=True)
        halves = [[value / scale / 2 for value in line.coefficients] for line, scale in scaled]
        clear = common_denominator([v for row in (*halves, *self.momenta.values()) for v in row], family.ring)
        parameters, zero = family.extended_ring.gens(), family.extended_ring.constant(0)

        def lift(value: Rational) -> Polynomial:
            return family.extend(value.numerator * clear / value.denominator)

        rows = [[zero] * family.momenta for _ in range(loops)]  # [A, B]
        for parameter, row in zip(parameters, halves, strict=False):
            for (i, j), value in zip(family.pairs, row, strict=True):
                rows[i][j] = rows[i][j] + lift(value) * parameter
                if j < loops:
                    rows[j][i] = rows[j][i] + lift(value) * parameter
        lifted = {k: list(map(lift, momentum)) for k, momentum in self.momenta.items()}

        def bordered(k: int, column: Sequence[Polynomial], corner: Polynomial) -> Polynomial:
            above = [[*row[:loops], entry] for row, entry in zip(rows, column, strict=False)]
            return determinant([*above, [*lifted[k][:loops], corner]])

        self._spreads = {
            (j, k): self._terms([bordered(k, lifted[j], zero)])
            for j, k in combinations_with_replacement(lifted, 2)
        }
        self._means = {
            k: self._terms(
                [bordered(k, [row[e] for row in rows], lifted[k][e]) for e in range(loops, family.momenta)]
            )
            for k in lifted
        }

    def _terms(self, polynomials: Sequence[Polynomial]) -> Terms:
        ring, size = self._family.ring, self._family.size
        grouped: dict[tuple[int, ...], list[dict[tuple[int, ...], int]]] = {}
        for at, polynomial in enumerate(polynomials):
            for exponents, coefficient in polynomial.terms():
                powers = tuple(map(int, exponents))
                parts = grouped.setdefault(powers[:size], [{} for _ in polynomials])
                parts[at][powers[size:]] = int(coefficient)
        return {
            powers: [Rational.of(ring, ring.from_dict(part)) for part in parts]
            for powers, parts in grouped.items()
        }

    def _is_physical(self, directions: Mapping[int, int]) -> bool:
        """Whether a sum of flows with positive weights is free of loop momenta.

        Such a sum points to the future, or the cut is empty. A symmetry takes it to another such sum, and
        so cannot reverse time.
        """
        known, loops = tuple(sorted(directions.items())), self._family.loops
        if known not in self._physical:
            flows = [[value * sign for value in self.momenta[k][:loops]] for k, sign in known]
            subsets = (subset for size in range(2, loops + 2) for subset in combinations(flows, size))
            self._physical[known] = any(map(_cancel, subsets))
        return self._physical[known]

    def key(self, ordering: Sequence[int], directions: Mapping[int, int]) -> str:
        """Equal for two orderings with one U + F if the permutation between them keeps these flows."""
        sector = sum(1 << k for k in ordering)

        def ordered(terms: Terms, sign: int) -> list[tuple[list[int], list[Rational]]]:
            kept = [
                ([powers[k] for k in ordering], [value * sign for value in values])
                for powers, values in terms.items()
                if contains(sector, sector_of(powers))
            ]
            return sorted(kept, key=lambda term: term[0])

        lines = [k for k in ordering if k in directions]
        spreads = [
            ordered(self._spreads[min(j, k), max(j, k)], directions[j] * directions[k])
            for j, k in combinations_with_replacement(lines, 2)
        ]
        means = [ordered(self._means[k], directions[k]) for k in lines]
        vectors = [vector for terms in means for _, vector in terms]
        # Nothing else tells which maps of the external momenta reverse time, so they must then stay fixed.
        if vectors and self._is_physical(directions):
            vectors = self._up_to_isometry(vectors)
        numbers = [*(values for terms in spreads for _, values in terms), *vectors]
        exponents = [[powers for powers, _ in terms] for terms in (*spreads, *means)]
        symbols = self._family.job.symbols
        return repr((exponents, [[value.text(symbols) for value in row] for row in numbers]))

    def _up_to_isometry(self, vectors: list[list[Rational]]) -> list[list[Rational]]:
        """The linear relations among sums of external momenta, then their scalar products."""
        relations, pivots = row_reduce(list(zip(*vectors, strict=True)))
        gram, zero = self._family.job.gram, self._family.one * 0

        def product(left: list[Rational], right: list[Rational]) -> Rational:
            return sum((a * b * gram[i][j] for i, a in enumerate(left) for j, b in enumerate(right)), zero)

        return [
            *relations[: len(pivots)],
            *([product(vectors[i], vectors[j]) for j in pivots] for i in pivots),
        ]


def _cancel(vectors: Sequence[Sequence[Rational]]) -> bool:
    """Whether the last vector is a sum of the others with negative numbers for weights."""
    rows, pivots = row_reduce(list(zip(*vectors, strict=True)))
    return pivots == list(range(len(vectors) - 1)) and all(
        sign_of(row[-1]) < 0 for row in rows[: len(pivots)]
    )


@lru_cache(maxsize=4)
def flows_of(family: Family) -> Flows:
    """The family's `Flows`, made once."""
    return Flows(family)
