"""Names for what is not an integral of a family, and linear systems of such unknowns."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias, TypeGuard

from ibpbridge.algebra.rational import Rational
from ibpbridge.family.job import Integral


@dataclass(frozen=True)
class Named:
    """A row or column that is not an integral of the family. `kind` is its key in the JSON export."""

    kind: Literal["amplitude", "basis", "unknown"]
    name: str


class FamilyIntegral(NamedTuple):
    """An integral of one of several families."""

    family: str
    indices: Integral


Label: TypeAlias = Integral | FamilyIntegral | Named


def is_indices(label: Label) -> TypeGuard[Integral]:
    """Whether it is an integral of a job that has one family."""
    return type(label) is tuple


def label_text(label: Label) -> str:
    """The name, or the indices in brackets."""
    if isinstance(label, FamilyIntegral):
        return label.family + label_text(label.indices)
    return label.name if isinstance(label, Named) else f"[{', '.join(map(str, label))}]"


@dataclass(frozen=True)
class Equations:
    """The input of `solve`: each row says sum(coefficient * unknown) = 0.

    `unknowns` run from the simplest to the most complex, and rows name them by position. Position -1 is the
    constant 1, for inhomogeneous systems. Coefficients live in `polynomial_ring(max(1, len(symbols)))`.
    """

    name: str
    symbols: tuple[str, ...]
    unknowns: tuple[str, ...]
    rows: tuple[tuple[tuple[int, Rational], ...], ...]
    targets: tuple[int, ...]
