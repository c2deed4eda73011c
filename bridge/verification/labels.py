"""What the rows and columns of a stored table stand for."""

from collections.abc import Sequence

from ibpbridge.errors import ReductionError
from ibpbridge.family.derivatives import FactoredSum, factored_derivative
from ibpbridge.family.family import Family
from ibpbridge.family.job import Combination, Job
from ibpbridge.formats.table import Label, Named, label_text
from ibpbridge.layout import Layout
from ibpbridge.rational import Rational
from ibpbridge.result import Result


def _sums(job: Job, named: Sequence[Combination], labels: Sequence[Label]) -> list[Combination]:
    known = {each.name: each for each in named}
    one = Rational.of(job.ring, 1)
    if unknown := [label.name for label in labels if isinstance(label, Named) and label.name not in known]:
        raise ReductionError(f"the result holds {unknown[0]}, which the request does not define")
    return [
        known[label.name] if isinstance(label, Named) else Combination(label_text(label), ((label, one),))
        for label in labels
    ]


def master_sums(job: Job, basis: Sequence[Combination], layout: Layout) -> list[Combination]:
    return _sums(job, basis, layout.masters)


def row_sums(
    family: Family, basis: Sequence[Combination], layout: Layout
) -> Sequence[Combination | FactoredSum]:
    job = family.job
    if layout.variables is None:
        return _sums(job, job.amplitudes, layout.targets)
    masters = master_sums(job, basis, layout)
    return [
        factored_derivative(family, each, job.symbols.index(x)) for x in layout.variables for each in masters
    ]


def row_text(layout: Layout, row: int) -> str:
    text = label_text(layout.targets[row])
    if layout.variables is None:
        return text
    return f"the derivative of {text} by {layout.variables[row // len(layout.masters)]}"


def stored_values(result: Result, point: Sequence[int], prime: int) -> list[list[int]]:
    """`Result.values` for a prime of any size."""
    if prime < 2**63:
        values: list[list[int]] = result.values(point, prime).tolist()
        return values
    table = [[0] * len(result.masters) for _ in result.targets]
    for row, line in enumerate(table):
        for column, entry in result.entries(row).items():
            line[column] = entry.at(list(point) or [0], prime)
    return table
