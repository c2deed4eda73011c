"""Equal elements that are cheaper to reduce and easier to read."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from math import gcd, lcm

from ibpbridge.family.job import Combination, Job
from ibpbridge.family.labels import is_indices
from ibpbridge.family.request import Request
from ibpbridge.family.sectors import contains, dots_of, sector_of
from ibpbridge.results.result import Result
from ibpbridge.workflow.dlog.ansatz import combination_of
from ibpbridge.workflow.dlog.constants import shorter
from ibpbridge.workflow.reduction import Reduction
from ibpbridge.workflow.steps import run_in_memory

EXTRA_TERMS = 6  # are worth the removal of an element's dots


def with_small_numbers(element: Combination) -> Combination:
    """Rescaled so that its coefficients, written in eps, have coprime integer contents."""
    *invariants, eps = element.terms[0][1].ring.gens()
    contents = []
    for _, value in element.terms:
        top, bottom = (
            part.compose(*invariants, 4 - 2 * eps) for part in (value.numerator, value.denominator)
        )
        sign = 1 if top.leading_coefficient() * bottom.leading_coefficient() > 0 else -1
        contents.append(Fraction(sign * int(top.content()), int(bottom.content())))
    scale = Fraction(lcm(*(c.denominator for c in contents)), gcd(*(c.numerator for c in contents)))
    scale *= 1 if contents[0] > 0 else -1
    return replace(element, terms=tuple((integral, value * scale) for integral, value in element.terms))


def _has_dots(element: Combination) -> bool:
    return any(dots_of(integral) for integral, _ in element.terms)


def without_dots(job: Job, elements: Sequence[Combination], engine: str) -> list[Combination]:
    """Reduced to Laporta's masters, where that removes the dots and adds few terms and no pole in d."""
    found = list(elements)
    if dotted := [n for n, element in enumerate(elements) if _has_dots(element)]:
        sectors = {sector_of(elements[n].terms[0][0]) for n in dotted}
        tops = sorted(s for s in sectors if not any(other != s and contains(other, s) for other in sectors))
        amplitudes = tuple(Combination(str(n), elements[n].terms) for n in dotted)
        problem = replace(job, top_sectors=tuple(tops), amplitudes=amplitudes)
        work = Reduction(Request(problem, symmetries=False, laporta_masters=True), engine)
        result = Result(run_in_memory(work).__getitem__)
        for row, n in enumerate(dotted):
            entries = ((result.masters[column], value) for column, value in result.entries(row).items())
            terms = {master: value for master, value in entries if is_indices(master)}
            reduced = combination_of(terms, elements[n].radicand)
            readable = not any(value.denominator.degrees()[-1] for value in terms.values())
            if readable and 0 < len(terms) <= len(elements[n].terms) + EXTRA_TERMS and not _has_dots(reduced):
                found[n] = reduced
    return found


def without_lower_elements(elements: Sequence[Combination]) -> list[Combination]:
    """Adding numeric multiples of earlier elements keeps eps-form, and often cancels terms."""
    found: list[Combination] = []
    for element in elements:
        earlier = [dict(other.terms) for other in reversed(found) if other.radicand == element.radicand]
        found.append(combination_of(shorter(dict(element.terms), earlier), element.radicand))
    return found


def tidied(elements: Sequence[Combination]) -> list[Combination]:
    """Those of the smallest sectors come first."""
    return list(map(with_small_numbers, without_lower_elements(elements)))
