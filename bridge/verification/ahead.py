"""The self-check in two halves. Its eliminations need only the layout, so they can run beside the probes."""

import contextlib
from dataclasses import dataclass
from random import Random

import numpy as np

from ibpbridge.family.request import Request
from ibpbridge.records import encode
from ibpbridge.results.index import FORMAT, Heading, Index, Statistics
from ibpbridge.results.layout import Layout
from ibpbridge.results.result import Result
from ibpbridge.verification import sample
from ibpbridge.verification.comparison import Comparison, Prediction, Undecided, WrongResult
from ibpbridge.verification.laporta import Reduced
from ibpbridge.verification.process import kind_of, self_check

_CLOSE = 1.5  # a sample this much smaller than the allowance is not worth taking again


@dataclass(frozen=True)
class Eliminated:
    """What the second method expects of a result, found with this many operations allowed."""

    predictions: list[Prediction]
    allowed: int = 0

    def suffices(self, layout: Layout, terms: int) -> bool:
        """For a result of about this many terms."""
        whole = any(not each.cut and len(each.rows) == len(layout.targets) for each in self.predictions)
        return whole or sample.allowance_of(sum(map(len, layout.blocks)), terms) <= _CLOSE * self.allowed


def eliminate(request: Request, layout: Layout, terms: int) -> Eliminated:
    """For a run that fixes no value. After any doubt it predicts nothing, and `conclude` starts afresh."""
    outline = _outline(layout, terms)
    allowed = sample.allowance(outline)
    with contextlib.suppress(WrongResult, Undecided):
        check = kind_of(request)(request, outline, sample.candidate_rows(outline, Random(0)))
        check.predictions = predictions = list[Prediction]()
        check.take_sample(allowed, limits=False)
        return Eliminated(predictions, allowed)
    return Eliminated([], allowed)


def conclude(request: Request, result: Result, eliminated: Eliminated) -> str:
    """`self_check`. Predictions can only confirm: whatever disagrees with one is checked from the start."""
    return confirm(request, result, eliminated) or self_check(request, result)


def confirm(
    request: Request, result: Result, eliminated: Eliminated, share: tuple[int, int] = (0, 1)
) -> str | None:
    """The check's sentence, if the sample agrees with the predictions. All shares (k, n) must give it."""
    if eliminated.predictions:
        with contextlib.suppress(WrongResult, Undecided):
            check = kind_of(request)(request, result, ())
            scale = max(1, sample.allowance(result) / eliminated.allowed)
            for each in eliminated.predictions:
                comparison = Comparison(result, each.rows, point=each.point, prime=each.prime, share=share)
                reading = each.reading and int(each.reading * scale)
                check.read(comparison, Reduced(each.table, frozenset(each.hidden)), each.cut, reading)
            return check.sentence()
    return None


def _outline(layout: Layout, terms: int) -> Result:
    """A result that has every entry of the layout, all of one length, and no values."""
    rows, columns = np.concatenate([np.zeros((0, 2), np.int32), *layout.blocks]).T
    order = np.lexsort((columns, rows))
    starts = np.searchsorted(rows[order], np.arange(len(layout.targets) + 1))
    outline = Result(lambda _: encode(Heading(FORMAT, [], None, Statistics(0, 0, terms, 0))))
    outline.stored.layout = layout
    lengths = np.array([terms // max(1, len(rows))])
    outline.stored.index = Index(
        starts, columns[order], np.zeros_like(columns), [], np.zeros(1, int), lengths
    )
    return outline
