"""Equations in epsilon-form as df = eps sum_k C_k dlog(W_k) f, with rational matrices C_k.

An entry is a rational one-form times sqrt(r). If r = 1, its letters are the factors of its denominators.
Otherwise they are (P - Q sqrt(r)) / (P + Q sqrt(r)), where P^2 - Q^2 r is a product of such factors.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice, tee
from math import isqrt, prod
from random import Random
from typing import TypeAlias

import flint

from ibpbridge.algebra.factoring import factorise
from ibpbridge.algebra.rational import Polynomial, Rational, Ring, polynomial_ring, polynomial_text
from ibpbridge.interpolation.coefficient import substitute
from ibpbridge.results.result import Result
from ibpbridge.verification.elimination import Elimination, Matrix, Vector
from ibpbridge.verification.points import exact_values, random_point, random_prime

Entry: TypeAlias = tuple[int, int]
Form: TypeAlias = list[Rational]  # a coefficient for each free invariant

_MOST_PRODUCTS = 200_000  # tried for one square root
_CONSTANTS = [sign * Fraction(c) for c in ("4", "1", "16", "2", "8", "3", "12", "1/4") for sign in (1, -1)]


@dataclass(frozen=True)
class Alphabet:
    """The letters W_k, each with its constant matrix C_k."""

    letters: list[str]
    matrices: list[dict[Entry, Fraction]]
    unresolved: list[Entry]  # not found to be sums of dlog forms


@dataclass(frozen=True)
class _Root:
    """outside * prod(sqrt(atom)). Atoms are distinct irreducible polynomials, primes, or -1."""

    outside: Rational
    atoms: frozenset[Rational]

    @staticmethod
    def of(ring: Ring, radicand: Rational | None, fixed: dict[int, Fraction]) -> "_Root":
        if radicand is None:
            return _Root(Rational.of(ring, 1), frozenset())
        (top, below), (bottom, above) = (
            substitute(x, fixed) for x in (radicand.numerator, radicand.denominator)
        )
        content, factors = factorise(top * above * bottom * below)
        numbers = [*flint.fmpz(abs(content)).factor(), (-1, int(content < 0))]
        powers = [(Rational.of(ring, f), int(k)) for f, k in (*factors, *((int(n), k) for n, k in numbers))]
        outside = prod((atom ** (k // 2) for atom, k in powers), start=1 / Rational.of(ring, bottom * below))
        return _Root(outside, frozenset(atom for atom, k in powers if k % 2))

    def over(self, other: "_Root") -> "_Root":
        outside = self.outside / prod(other.atoms - self.atoms, start=other.outside)
        return _Root(outside, self.atoms ^ other.atoms)


def _factors(forms: Sequence[Form]) -> list[Polynomial]:
    denominators = {str(value.denominator): value.denominator for form in forms for value in form}
    found = {str(factor): factor for each in denominators.values() for factor, _ in factorise(each)[1]}
    return sorted(
        found.values(), key=lambda factor: (factor.total_degree(), len(factor), factor.monoms()[::-1])
    )


def _products(degrees: Sequence[int], total: int, start: int = 0) -> Iterator[tuple[int, ...]]:
    """The multisets of positions whose degrees have this sum."""
    if not total:
        yield ()
    for k in range(start, len(degrees)):
        if degrees[k] <= total:
            for rest in _products(degrees, total - degrees[k], k):
                yield k, *rest


def _odd_letters(
    radicand: Polynomial, factors: Sequence[Polynomial]
) -> Iterator[tuple[Polynomial, Polynomial]]:
    """(P, Q) with Q a product of the factors. A candidate for P^2 is first tried at one point."""
    ring, random = radicand.context(), Random(0)
    point = [random.randrange(2**20, 2**21) for _ in range(ring.nvars())]
    values, degrees = [int(f(*point)) for f in factors], [int(f.total_degree()) for f in factors]
    homogeneous = all(len({sum(powers) for powers in f.monoms()}) == 1 for f in (radicand, *factors))
    inside = int(radicand(*point))

    def candidates() -> Iterator[tuple[tuple[int, ...], tuple[int, ...]]]:
        for extra in range(3):
            top = int(radicand.total_degree()) + 2 * extra
            for outer in _products(degrees, extra):
                for total in [top] if homogeneous else range(top + 2):
                    yield from ((outer, norm) for norm in _products(degrees, total))

    def product(positions: tuple[int, ...]) -> Polynomial:
        return prod((factors[k] for k in positions), start=ring.constant(1))

    scales = [(c.denominator**2, c.numerator * c.denominator) for c in _CONSTANTS]
    for outer, norm in islice(candidates(), _MOST_PRODUCTS):
        first, second = inside * prod(values[k] for k in outer) ** 2, prod(values[k] for k in norm)
        for a, b in scales:
            if (square := a * first + b * second) >= 0 and isqrt(square) ** 2 == square:
                content, parts = factorise(
                    a * radicand * product(outer) ** 2 + b * product(norm), squarefree=True
                )
                if content > 0 and isqrt(content) ** 2 == content and all(k % 2 == 0 for _, k in parts):
                    p = prod((f ** (k // 2) for f, k in parts), start=ring.constant(isqrt(content)))
                    q = product(outer) * isqrt(a)
                    yield p / p.gcd(q), q / p.gcd(q)


def _letters(
    radicand: Polynomial, factors: Sequence[Sequence[Polynomial]], free: Sequence[int], names: Sequence[str]
) -> Iterator[tuple[str, Form]]:
    """Each letter with its dlog over sqrt(radicand). `factors` are lists to try, the likeliest first."""

    def text(polynomial: Polynomial) -> str:
        return polynomial_text(polynomial.terms(), names)

    if radicand.is_one():
        for factor in factors[0]:
            yield text(factor), [Rational.quotient(factor.derivative(x), factor) for x in free]
    elif not radicand.is_constant():
        for p, q in (letter for each in factors for letter in _odd_letters(radicand, each)):
            root = f"sqrt({text(radicand)})" if q.is_one() else f"({text(q)})*sqrt({text(radicand)})"
            below = radicand * (p * p - q * q * radicand)
            above = (
                2 * radicand * (q * p.derivative(x) - p * q.derivative(x)) - p * q * radicand.derivative(x)
                for x in free
            )
            yield f"({text(p)}-{root})/({text(p)}+{root})", [Rational.quotient(each, below) for each in above]


class _Span:
    """Letters sampled at random points modulo a prime. Letter k is column k; `room` bounds their number."""

    def __init__(self, symbols: int, width: int, room: int, prime: int) -> None:
        self._room, self._prime, self._count = room, prime, 0
        self._points = [random_point(["x"] * symbols, {}, prime) for _ in range(room + 3)]  # 3 test the fit
        self._elimination = Elimination(room + width * len(self._points), prime)

    def sampled(self, form: Form) -> Vector:
        values = (value.at(point, self._prime) if value else 0 for point in self._points for value in form)
        return dict(enumerate(values, self._room))

    def weights(self, sample: Vector) -> Vector | None:
        """Of the letters whose sum this is, if there are any."""
        rest = self._elimination.reduce(Matrix.of([sample.items()], self._prime))[0]
        return rest if max(rest, default=-1) < self._room else None

    def add(self, sample: Vector) -> None:
        self._elimination.add(Matrix.of([[*sample.items(), (self._count, -1)]], self._prime))
        self._count += 1


def _decompose(
    forms: dict[Entry, Form], letters: Iterator[tuple[str, Form]], symbols: int, room: int
) -> Alphabet:
    """By a linear fit at points. The constants are lifted from several primes, and confirmed by another."""
    width = max(map(len, forms.values()), default=0)
    while True:
        letters, candidates = tee(letters)
        try:
            chosen, support = _fit(forms, candidates, _Span(symbols, width, room, random_prime(62)), room)
            break
        except ZeroDivisionError:
            continue  # the prime divides a denominator, and only finitely many do

    def residues(prime: int) -> list[int]:
        span, found = _Span(symbols, width, len(chosen), prime), []
        for form in chosen.values():
            span.add(span.sampled(form))
        for entry, used in support.items():
            weights = span.weights(span.sampled(forms[entry]))
            if weights is None or weights.keys() - used:
                raise ZeroDivisionError
            found += [weights.get(k, 0) for k in used]
        return found

    if (numbers := exact_values(residues)) is None:
        return Alphabet([], [], list(forms))
    matrices: dict[str, dict[Entry, Fraction]] = {name: {} for name in chosen}
    names, places = list(chosen), ((entry, k) for entry, used in support.items() for k in used)
    for (entry, k), number in zip(places, numbers, strict=True):
        matrices[names[k]][entry] = number
    matrices = {name: matrix for name, matrix in matrices.items() if matrix}
    return Alphabet(
        list(matrices), list(matrices.values()), [entry for entry in forms if entry not in support]
    )


def _fit(
    forms: dict[Entry, Form], letters: Iterator[tuple[str, Form]], span: _Span, room: int
) -> tuple[dict[str, Form], dict[Entry, list[int]]]:
    """The first independent letters that suffice, and those of each entry that is a sum of them."""
    samples = {entry: span.sampled(form) for entry, form in forms.items()}
    chosen, open_entries = dict[str, Form](), list(forms)
    for name, form in letters:
        if span.weights(sample := span.sampled(form)) is None:
            chosen[name] = form
            span.add(sample)
            while open_entries and span.weights(samples[open_entries[-1]]) is not None:
                open_entries.pop()
            if not open_entries or len(chosen) == room:
                break
    fits = {entry: span.weights(sample) for entry, sample in samples.items()}
    return chosen, {entry: sorted(weights) for entry, weights in fits.items() if weights is not None}


def find_alphabet(result: Result, free: Sequence[int]) -> Alphabet:
    """For equations over Q that are in epsilon-form, in the invariants `free`."""
    layout, size, ring = result.layout, len(result.masters), polynomial_ring(len(result.symbols))
    fixed = {result.symbols.index(name): value for name, value in result.at}
    roots = [_Root.of(ring, radicand, fixed) for radicand in layout.column_radicands]
    zero, epsilon = Rational.of(ring, 0), (4 - Rational.of(ring, ring.gens()[-1])) / 2
    classes: dict[frozenset[Rational], dict[Entry, Form]] = {frozenset(): {}}
    for place, x in enumerate(free):
        first = (layout.variables or ()).index(result.symbols[x]) * size
        for i in range(size):
            for j, entry in result.entries(first + i).items():
                root = roots[i].over(roots[j])
                form = classes.setdefault(root.atoms, {}).setdefault((i, j), [zero] * len(free))
                form[place] = entry * root.outside / epsilon
    everything = _factors([form for forms in classes.values() for form in forms.values()])
    alphabet = Alphabet([], [], [])
    for atoms, forms in classes.items():
        radicand = prod(atoms, start=zero + 1).numerator
        own = _factors([*forms.values(), [1 / atom for atom in atoms]])
        letters = _letters(radicand, [own, everything], free, result.symbols)
        # On the double cover each factor gives at most one independent letter, and infinity one more.
        part = _decompose(forms, letters, len(result.symbols), len(everything if atoms else own) + 1)
        alphabet.letters.extend(part.letters)
        alphabet.matrices.extend(part.matrices)
        alphabet.unresolved.extend(part.unresolved)
    return alphabet
