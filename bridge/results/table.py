"""A result as the exporters see it: rules whose coefficients are printed one at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from ibpbridge.algebra.rational import Printed
from ibpbridge.family.labels import Label


@dataclass(frozen=True)
class Table:
    """`terms(row, names)` yields (position in `masters`, non-zero coefficient), with `names` for `symbols`.

    A coefficient that is a sum of fractions comes as one term for each, with the same position.

    Differential equations have `variables`: row v * len(masters) + i is then the derivative of master i
    by variable v, and `targets` repeats the masters once for each variable.

    A table in partial fractions has `denominators(names)`. If `terms` is given further names, one for the
    inverse of each of these, it uses them; else it divides within the polynomials of a `Printed`.
    """

    family: str
    symbols: tuple[str, ...]
    masters: tuple[Label, ...]
    targets: tuple[Label, ...]
    terms: Callable[[int, Sequence[str]], Iterator[tuple[int, Printed]]]
    variables: tuple[str, ...] | None = None
    modulus: int | None = None
    denominators: Callable[[Sequence[str]], list[str]] | None = None
    eps_order: int | None = None  # where the series stop, if the coefficients are series
