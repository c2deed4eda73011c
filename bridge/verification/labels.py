"""What the rows and columns of a stored table stand for."""

from collections.abc import Callable, Sequence
from typing import Any

from ibpbridge.algebra.rational import Rational
from ibpbridge.errors import ReductionError
from ibpbridge.family.derivatives import FactoredSum, factored_derivative
from ibpbridge.family.family import Family
from ibpbridge.family.job import Combination, Integral, Job
from ibpbridge.family.labels import Label, Named, label_text
from ibpbridge.family.process import Process
from ibpbridge.results.layout import Layout


def label_sums(
    job: Job | Process, named: Sequence[Combination], labels: Sequence[Label]
) -> list[Combination]:
    """What each label stands for."""
    own: Callable[[Any], Integral] = job.integral if isinstance(job, Process) else tuple
    known = {each.name: each for each in named}
    one = Rational.of(job.ring, 1)
    if unknown := [label.name for label in labels if isinstance(label, Named) and label.name not in known]:
        raise ReductionError(f"the result holds {unknown[0]}, which the request does not define")
    return [
        known[label.name]
        if isinstance(label, Named)
        else Combination(label_text(label), ((own(label), one),))
        for label in labels
    ]


def master_sums(job: Job | Process, basis: Sequence[Combination], layout: Layout) -> list[Combination]:
    """Each master of the table as a sum of integrals."""
    return label_sums(job, basis, layout.masters)


def row_sums(
    family: Family, basis: Sequence[Combination], layout: Layout, rows: Sequence[int]
) -> Sequence[Combination | FactoredSum]:
    """What these rows of the table reduce: integrals, amplitudes, or derivatives of masters."""
    job = family.job
    if layout.variables is None:
        return label_sums(job, job.amplitudes, [layout.targets[row] for row in rows])
    masters, variables = master_sums(job, basis, layout), list(map(job.symbols.index, layout.variables))
    places = (divmod(row, len(masters)) for row in rows)
    return [factored_derivative(family, masters[m], variables[x]) for x, m in places]


def row_text(layout: Layout, row: int) -> str:
    """How messages name a row of the table."""
    text = label_text(layout.targets[row])
    if layout.variables is None:
        return text
    return f"the derivative of {text} by {layout.variables[row // len(layout.masters)]}"
