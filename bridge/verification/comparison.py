"""Comparing stored coefficients with an elimination, also where the run's point or modulus is special."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import compress, islice
from random import SystemRandom
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.rational import residue
from ibpbridge.errors import InputError, ReductionError
from ibpbridge.family.labels import is_indices, label_text
from ibpbridge.family.sectors import sector_of, sector_text
from ibpbridge.results.result import Result
from ibpbridge.results.view import entry_values
from ibpbridge.verification.elimination import Matrix
from ibpbridge.verification.labels import row_text
from ibpbridge.verification.laporta import Dependent, LaportaSystem, Lost, Reduced, Unreduced
from ibpbridge.verification.points import SMALL_PRIME, exact_values, random_point, random_prime

Entry: TypeAlias = tuple[int, int]  # the place of a row in the system, and a master

_POINTS_FOR_A_SMALL_PRIME = 6
_MOST_POINTS = 200
_MOST_DEGENERATE_POINTS = 8
_MOST_PRIMES = 20


class WrongResult(ReductionError):
    """The second method contradicts the result, in `row` if that is known."""

    def __init__(self, message: str, row: int | None = None) -> None:
        super().__init__(message)
        self.row = row


class Undecided(ReductionError):
    """The second method neither confirms nor contradicts the result."""

    def __init__(self, message: str, row: int | None = None) -> None:
        super().__init__(message)
        self.row = row


class NeedsLimit(Exception):
    """The identities degenerate at the run's point, or disagree there in `row`. Only a limit can decide."""

    def __init__(self, row: int | None = None) -> None:
        self.row = row


@dataclass(frozen=True)
class Prediction:
    """The `table` of these rows at one point, from a comparison that has not read the result yet."""

    rows: list[int]
    cut: int
    reading: int | None
    point: list[int]
    prime: int
    table: Matrix
    hidden: list[int]


@dataclass
class Comparison:
    """Row i of each system is the row `rows[i]` of the result. `operations` counts those of the systems."""

    result: Result
    rows: Sequence[int]
    limits: bool = True  # whether a limit may be taken, which costs tens of eliminations or more
    operations: int = 0
    point: list[int] = field(default_factory=list)  # of the last generic elimination
    prime: int = 0
    share: tuple[int, int] = (0, 1)  # only the k-th of n parts of the stored terms is compared

    def settle(self, systems: Iterable[LaportaSystem]) -> Reduced:
        """Finds the first system that writes every row in the masters at a generic point.

        Every equation is true, so wider seeds undo no relation among masters, and change no coefficient.
        """
        result = self.result
        for self._system in systems:
            outcome = self._generic()
            if isinstance(outcome, Dependent | Lost):
                outcome = self._generic()  # the first prime or point may have been unlucky
            if isinstance(outcome, Reduced):
                return outcome
            if isinstance(outcome, Dependent):
                *others, last = (label_text(result.masters[m]) for m in outcome.masters)
                cause = f"is a combination of {', '.join(others)}" if others else "is zero"
                raise WrongResult(f"the masters are not independent: {last} {cause}")
            if isinstance(outcome, Lost):
                raise self._lost(outcome.sector)
        assert isinstance(outcome, Unreduced)
        row = self.rows[outcome.row]
        raise Undecided(
            f"could not decide whether the rule for {row_text(result.layout, row)} is right: after "
            f"{self._system.equations} equations it still holds {outcome.left}, "
            "which the masters do not span",
            row,
        )

    def finite(self, entries: list[Entry]) -> list[Entry]:
        """The most of these that have values at one point. In a tiny field, every point is a pole of some."""
        result, best = self.result, list[Entry]()
        if (result.modulus or SMALL_PRIME) >= SMALL_PRIME or next(self._special_points(entries), None):
            return entries
        for point, prime, _ in islice(self._special_points([]), _MOST_DEGENERATE_POINTS):
            best = max(best, [each for each in entries if self._stored([each], point, prime)], key=len)
        return best or entries

    def compare(self, generic: Reduced, entries: Sequence[Entry]) -> None:
        """Compares these entries, and all that the result has as 0. `generic` is what `settle` gave."""
        result = self.result
        found_entries = [(i, m) for i, row in enumerate(generic.rows) for m in row]
        entries = [*self._own(entries), *compress(found_entries, self.numbers(found_entries) < 0)]
        if result.at or result.modulus:
            return self._compare_special(generic, entries)
        for last in (False, True):
            if (stored := self._stored(entries, self.point, self.prime)) is not None:
                found = _values(generic, entries)
                if stored == found:
                    return None
                if last:
                    raise self._wrong(entries, stored, found, self.point, self.prime)
            if not isinstance(again := self._generic(), Reduced):
                break
            generic = again
        raise Undecided("could not decide: two random points in a row were special")

    def numbers(self, entries: Sequence[Entry]) -> NDArray[np.int64]:
        """Where the result's index has them, or -1."""
        places, masters = np.array(entries, np.int64).reshape(-1, 2).T
        return self.result.stored.index.find(np.array(self.rows, np.int64)[places], masters)

    def _own(self, entries: Sequence[Entry]) -> Iterable[Entry]:
        """Those of our share. Its coefficients are neighbours where they are stored."""
        (share, shares), index = self.share, self.result.stored.index
        if shares == 1:
            return entries
        places, which = np.unique(index.places[self.numbers(entries)], return_inverse=True)
        lengths = index.lengths[places]
        middles = np.cumsum(lengths) - lengths // 2
        return compress(entries, middles[which] * shares // (lengths.sum() + 1) == share)

    def _reduce(self, point: Sequence[int], prime: int) -> Reduced | Dependent | Unreduced | Lost | None:
        """None where the input has a pole."""
        if not hasattr(self, "_system"):
            raise Undecided("could not decide by a prediction alone")
        before = self._system.operations
        try:
            return self._system.reduce(point, prime)
        except ZeroDivisionError:
            return None
        finally:
            self.operations += self._system.operations - before

    def _generic(self) -> Reduced | Dependent | Unreduced | Lost:
        for _ in range(_MOST_PRIMES):
            self.prime = random_prime()
            self.point = random_point(self.result.symbols, {}, self.prime)
            if (outcome := self._reduce(self.point, self.prime)) is not None:
                return outcome
        raise Undecided("could not decide: the input has a pole at every point tried")

    def _stored(self, entries: Sequence[Entry], point: Sequence[int], prime: int) -> list[int] | None:
        try:
            values: list[int] = entry_values(self.result.stored, self.numbers(entries), point, prime).tolist()
        except (InputError, ZeroDivisionError):
            return None  # a pole, which a small field makes likely
        return values

    def _special_points(self, entries: Sequence[Entry]) -> Iterator[tuple[list[int], int, list[int]]]:
        """Distinct points that the run allows, each with its prime and the stored values."""
        result, seen = self.result, set()
        for _ in range(_MOST_POINTS):
            prime = result.modulus or random_prime()
            try:
                point = random_point(result.symbols, dict(result.at), prime)
            except ZeroDivisionError:
                continue
            if (prime, *point) not in seen:
                seen.add((prime, *point))
                if (stored := self._stored(entries, point, prime)) is not None:
                    yield point, prime, stored

    def _compare_special(self, generic: Reduced, entries: Sequence[Entry]) -> None:
        """The result is the generic one at a point where the identities may degenerate."""
        small = (self.result.modulus or SMALL_PRIME) < SMALL_PRIME
        agreed, degenerate = 0, []
        for point, prime, stored in self._special_points(entries):
            outcome = self._reduce(point, prime)
            if not isinstance(outcome, Reduced) or outcome.hidden != generic.hidden:
                degenerate.append((point, prime, stored))
                if not small or len(degenerate) == _MOST_DEGENERATE_POINTS:
                    break
                continue
            if (found := _values(outcome, entries)) != stored:
                if not self.limits:
                    raise NeedsLimit(self.rows[_differing(entries, stored, found)[0][0][0]])
                self._compare_limit(generic, entries, point, prime, stored)
            if (agreed := agreed + 1) == (_POINTS_FOR_A_SMALL_PRIME if small else 1):
                return
        if not agreed and not degenerate:
            modulo = f" modulo {self.result.modulus}" if self.result.modulus else ""
            raise Undecided(f"could not decide: every point tried lies on a pole{modulo}")
        for point, prime, stored in degenerate[
            : max(0, (_POINTS_FOR_A_SMALL_PRIME if small else 1) - agreed)
        ]:
            if self.limits:
                self._compare_limit(generic, entries, point, prime, stored)
            elif not agreed:
                raise NeedsLimit

    def _compare_limit(
        self, generic: Reduced, entries: Sequence[Entry], point: list[int], prime: int, stored: list[int]
    ) -> None:
        """The coefficients are found over Q, at a generic point that differs by a multiple of the prime."""
        step, fixed = prime, dict(self.result.at)
        while step < SMALL_PRIME:
            step *= prime
        near = [
            fixed.get(name, Fraction(x)) + step * SystemRandom().randrange(1, 2**16)
            for name, x in zip(self.result.symbols, point, strict=True)
        ]

        def residues(large: int) -> list[int]:
            outcome = self._reduce([residue(x, large) for x in near], large)
            if not isinstance(outcome, Reduced) or outcome.hidden != generic.hidden:
                raise ZeroDivisionError
            return _values(outcome, entries)

        if (exact := exact_values(residues)) is None:
            raise Undecided("could not decide: the identities degenerate at the run's point and also near it")
        found = [residue(value, prime) if value.denominator % prime else -1 for value in exact]
        if found != stored:
            raise self._wrong(entries, stored, found, point, prime)

    def _wrong(
        self, entries: Sequence[Entry], stored: list[int], found: list[int], point: Sequence[int], prime: int
    ) -> WrongResult:
        """A value of -1 stands for a pole."""
        result, wrong = self.result, _differing(entries, stored, found)
        (i, master), value, should = wrong[0]
        at = "".join(f"{name}={x}, " for name, x in zip(result.symbols, point, strict=True))
        others = f"; {len(wrong)} coefficients differ in all" if wrong[1:] else ""
        return WrongResult(
            f"the coefficient of {label_text(result.masters[master])} in "
            f"{row_text(result.layout, self.rows[i])} is wrong: at {at}modulo {prime}, it is {value} "
            f"and should be {should if should >= 0 else 'infinite'}{others}",
            self.rows[i],
        )

    def _lost(self, sector: int) -> ReductionError:
        cause = (
            f"the sector with lines {sector_text(sector)} has a scale, yet the identities of a higher sector "
            "make it zero; some integral there needs a regulator besides d"
        )
        masters = filter(is_indices, self.result.masters)
        if any(sector_of(master) == sector for master in masters):
            return Undecided(f"could not decide: {cause}")
        return WrongResult(f"the result rests on a false zero: {cause}")


def _values(reduced: Reduced, entries: Sequence[Entry]) -> list[int]:
    values, last, row = [], -1, dict[int, int]()
    for i, master in entries:
        if i != last:
            last, row = i, reduced.rows[i]
        values.append(row.get(master, 0))
    return values


def _differing(entries: Sequence[Entry], stored: list[int], found: list[int]) -> list[tuple[Entry, int, int]]:
    return sorted(each for each in zip(entries, stored, found, strict=True) if each[1] != each[2])
