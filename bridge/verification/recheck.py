"""Compare a stored result with Laporta's method at a random point."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from math import prod
from random import SystemRandom

from ibpbridge.errors import InputError, ReductionError
from ibpbridge.family.family import Family
from ibpbridge.family.sectors import integrals_in
from ibpbridge.formats.table import Equations, Label, label_text
from ibpbridge.rational import residue
from ibpbridge.relations.maximal_cut import family_of
from ibpbridge.request import Request
from ibpbridge.result import Result
from ibpbridge.verification.labels import master_sums, row_sums, row_text, stored_values
from ibpbridge.verification.laporta import (
    Coefficients,
    Dependent,
    GivenSystem,
    System,
    Unreduced,
    widening_systems,
)
from ibpbridge.verification.points import SMALL_PRIME, random_point, random_prime, small_fraction
from ibpbridge.verification.seeds import WIDTHS, equation_count, shells

_CHEAP_EQUATIONS = 12_000  # about half a second
_CHEAP_DENSE_WORK = 250**3
_POINTS_FOR_A_SMALL_PRIME = 6
_MOST_POLES = 200
_MOST_LIFTING_PRIMES = 400


def is_cheap(request: Request) -> bool:
    """Whether `verify` is likely to take under a second, so that every run can afford it."""
    problem = request.problem
    if request.modulus is not None and request.modulus < SMALL_PRIME:
        return False
    if isinstance(problem, Equations):
        sizes = len(problem.rows), len(problem.unknowns)
        return prod(sizes) * min(sizes) <= _CHEAP_DENSE_WORK  # nothing says that it stays sparse
    family = Family(problem)
    sums = (*problem.amplitudes, *request.basis)
    wanted = {*problem.targets, *(integral for each in sums for integral, _ in each.terms)}
    if request.differential_equations:
        for top in problem.top_sectors:
            for rank in (0, 2):
                wanted.update(integrals_in(top, family.size, 0, rank))
    return equation_count(family, shells(family, wanted, WIDTHS[0])) <= _CHEAP_EQUATIONS


def verify(request: Request, result: Result) -> str:
    """Says what was checked. Raises ReductionError if the result is wrong, or if that cannot be decided."""
    modulus, fixed = request.modulus, dict(request.at)
    large = modulus is None or modulus >= SMALL_PRIME
    prime = modulus if large and modulus else random_prime()
    point = random_point(result.symbols, {}, prime)
    system, table = _sufficient(_systems(request, result), result, point, prime)
    if large and not fixed:
        _compare(result, stored_values(result, point, prime), table, point, prime)
    else:
        _check_special(system, result, fixed, modulus or prime, 1 if large else _POINTS_FOR_A_SMALL_PRIME)
    source = "given equations" if isinstance(request.problem, Equations) else "momentum-space identities"
    where = "the run's point" if len(fixed) == len(result.symbols) else "a random point"
    return (
        f"verified: all {len(result.targets)} rules agree at {where} with an elimination of the {source}, "
        f"and the {len(result.masters)} masters are independent in it"
    )


def _systems(request: Request, result: Result) -> Iterable[System]:
    problem = request.problem
    if isinstance(problem, Equations):
        positions = {name: k for k, name in enumerate(problem.unknowns)}

        def places(labels: Sequence[Label]) -> list[int]:
            return [positions.get(label_text(label), -1) for label in labels]

        _require([problem.unknowns[k] for k in problem.targets], result)
        return [GivenSystem(problem, places(result.targets), places(result.masters))]
    if not request.differential_equations:
        _require([*map(label_text, problem.targets), *(each.name for each in problem.amplitudes)], result)
    family = family_of(problem)
    rows = [row.terms for row in row_sums(family, request.basis, result.layout)]
    masters = [master.terms for master in master_sums(problem, request.basis, result.layout)]
    return widening_systems(family, rows, masters, request.symmetries)


def _require(names: Iterable[str], result: Result) -> None:
    present = set(map(label_text, result.targets))
    if missing := [name for name in names if name not in present]:
        raise ReductionError(f"the result has no rule for {missing[0]}")


def _sufficient(
    systems: Iterable[System], result: Result, point: Sequence[int], prime: int
) -> tuple[System, Coefficients]:
    """The first system that writes every row in the masters at a generic point, and what it gives.

    Every equation is true, so wider seeds could not undo a relation among masters, nor change a coefficient.
    """
    for system in systems:
        outcome = system.solve(point, prime)
        if isinstance(outcome, Dependent):
            *others, last = (label_text(result.masters[m]) for m in outcome.masters)
            cause = f"is a combination of {', '.join(others)}" if others else "is zero"
            raise ReductionError(f"the masters are not independent: {last} {cause}")
        if not isinstance(outcome, Unreduced):
            return system, outcome
    assert isinstance(outcome, Unreduced)
    raise ReductionError(
        f"could not decide whether the rule for {row_text(result.layout, outcome.row)} is right: after "
        f"{system.equations} equations it still holds {outcome.left}, which the masters do not span"
    )


def _compare(
    result: Result, stored: Coefficients, table: Coefficients, point: Sequence[int], prime: int
) -> None:
    wrong = [
        (row, column)
        for row, values in enumerate(table)
        for column, value in enumerate(values)
        if value != stored[row][column]
    ]
    if wrong:
        row, column = wrong[0]
        at = "".join(f"{name}={value}, " for name, value in zip(result.symbols, point, strict=True))
        should = table[row][column] if table[row][column] >= 0 else "infinite"
        others = f"; {len(wrong)} coefficients differ in all" if wrong[1:] else ""
        raise ReductionError(
            f"the coefficient of {label_text(result.masters[column])} in {row_text(result.layout, row)} is "
            f"wrong: at {at}modulo {prime}, it is {stored[row][column]} and should be {should}{others}"
        )


def _check_special(
    system: System, result: Result, fixed: dict[str, Fraction], prime: int, points: int
) -> None:
    """The result is the generic one at a point where the identities may degenerate."""
    checked: list[list[int]] = []
    for _ in range(_MOST_POLES):
        point = random_point(result.symbols, fixed, prime)
        if point in checked:
            continue
        try:
            stored = stored_values(result, point, prime)
        except (InputError, ZeroDivisionError):
            continue  # a pole, which a small field makes likely
        try:
            agrees = system.solve(point, prime) == stored
        except ZeroDivisionError:
            agrees = False
        if not agrees:
            exact = [fixed.get(name, Fraction(x)) for name, x in zip(result.symbols, point, strict=True)]
            _compare(result, stored, _limit(system, exact, prime), point, prime)
        checked.append(point)
        if len(checked) == points:
            break
    if not checked:
        raise ReductionError(f"could not decide: every point tried lies on a pole modulo {prime}")


def _limit(system: System, point: Sequence[Fraction], prime: int) -> Coefficients:
    """The generic coefficients at a special point, modulo the prime; -1 stands for a pole.

    They are found exactly, over Q, at a generic point that differs from it by a multiple of the prime.
    """
    step = prime
    while step < SMALL_PRIME:
        step *= prime
    near = [x + step * SystemRandom().randrange(1, 2**16) for x in point]
    product, lifted = 1, list[list[int]]()
    for _ in range(_MOST_LIFTING_PRIMES):
        large = random_prime(512)
        table = system.solve([residue(x, large) for x in near], large)
        if not isinstance(table, list):
            break
        inverse = pow(product, -1, large)
        lifted = [
            [old + product * ((new - old) * inverse % large) for old, new in zip(before, now, strict=True)]
            for before, now in zip(lifted or table, table, strict=True)
        ]
        product *= large
        if (values := _reduced(lifted, product, prime)) is not None:
            return values
    raise ReductionError("could not decide: the identities degenerate at the run's point and also near it")


def _reduced(lifted: Coefficients, product: int, prime: int) -> Coefficients | None:
    table: Coefficients = []
    for row in lifted:
        table.append([])
        for value in row:
            if (fraction := small_fraction(value, product)) is None:
                return None
            table[-1].append(residue(fraction, prime) if fraction.denominator % prime else -1)
    return table
