"""The search in one sector: ansatz after ansatz, until there are as many dlog integrals as masters."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from ibpbridge.bases.dlog.loops import routings
from ibpbridge.errors import ReductionError
from ibpbridge.family.family import Family
from ibpbridge.family.job import Combination, Sector
from ibpbridge.workflow.dlog.ansatz import DlogAnsatz, ansaetze
from ibpbridge.workflow.dlog.budgets import OUT_OF_TIME, limit, spent, within
from ibpbridge.workflow.dlog.equations import independent_on_cut
from ibpbridge.workflow.dlog.tidying import with_small_numbers

_ONE_ANSATZ = 0.5  # of the time that is left; the same integrals may be far cheaper with another inner loop


@dataclass(frozen=True)
class Finds:
    """A basis of the sector: `found` dlog integrals, and then ordinary masters. `cause` says why, if any."""

    elements: list[Combination]
    found: int
    cause: str = ""
    seconds: float = 0.0


@dataclass(frozen=True)
class _Solved:
    candidates: list[Combination]
    elliptic: bool


def _solved(ansatz: DlogAnsatz, sector: Sector) -> _Solved:
    candidates, analysis = ansatz.solve(sector)
    return _Solved(list(map(with_small_numbers, candidates)), analysis.elliptic)


def search_sector(
    family: Family, sector: Sector, masters: list[Combination], engine: str, seconds: float, skipped: int
) -> Iterator[Finds]:
    """Yields where it stands, in a forked process. It passes over the first `skipped` complete sets."""
    deadline, found, tried = spent() + seconds, list[Combination](), list[Combination]()
    count, elliptic, late, any_ansatz = len(masters), False, False, False
    best = Finds(masters, 0)
    for ansatz in ansaetze(family, sector):
        outcome = within(_ONE_ANSATZ * (deadline - spent()), partial(_solved, ansatz, sector), _Solved)
        limit(deadline - spent())
        any_ansatz, late = True, late or outcome.stopped == OUT_OF_TIME
        if outcome.last is None:
            if outcome.stopped != OUT_OF_TIME:
                raise ReductionError(outcome.stopped)
            continue
        elliptic |= outcome.last.elliptic
        if fresh := [each for each in outcome.last.candidates if each not in tried]:
            tried += fresh
            pool = fresh + found if len(found) >= count else found + fresh
            chosen = independent_on_cut(family.job, sector, pool + masters, engine)
            found = [pool[n] for n in chosen if n < len(pool)]
            elements = [(pool + masters)[n] for n in chosen[:count]]
            if len(found) < count:
                yield (best := Finds(elements, len(found)))
            elif (skipped := skipped - 1) < 0:
                yield Finds(elements, count, "", seconds - (deadline - spent()))
                return
    causes = ["it has an elliptic leading singularity"] * elliptic + [OUT_OF_TIME] * late
    if not any(routings(family, sector)):
        causes.append("one of its lines is not the square of a momentum")
    elif not any_ansatz:
        causes.append("each of its loops has a vanishing Gram determinant or more than five lines")
    cause = ", and ".join(causes) or "no ansatz holds more"
    yield Finds(best.elements, best.found, cause, seconds - (deadline - spent()))
