"""What planning hands to interpolation: the table's rows and columns, and which trace fills which entry."""

from dataclasses import dataclass

from ibpbridge.algebra.rational import Rational
from ibpbridge.family.labels import Equations, Label, Named


@dataclass(frozen=True)
class Layout:
    """Output i of the trace of block b is the entry `blocks[b][i]` = (row, column); others are 0.

    A trace takes every symbol. Rows and `variables` are those of `Table`. A true entry is the trace's value
    times sqrt(row's radicand) / sqrt(column's radicand); a radicand of None is 1.
    """

    family: str
    symbols: tuple[str, ...]
    masters: tuple[Label, ...]
    targets: tuple[Label, ...]
    blocks: tuple[tuple[tuple[int, int], ...], ...]
    block_names: tuple[str, ...]
    row_radicands: tuple[Rational | None, ...]
    column_radicands: tuple[Rational | None, ...]
    variables: tuple[str, ...] | None = None


def layout_of_equations(equations: Equations, entries: list[list[int]]) -> Layout:
    """The table of a solved system, whose trace gives these entries."""
    names = ("1", *equations.unknowns)
    used = {column: at for at, column in enumerate(sorted({column for _, column in entries}))}
    return Layout(
        equations.name,
        equations.symbols,
        tuple(Named("unknown", names[column]) for column in used),
        tuple(Named("unknown", equations.unknowns[k]) for k in equations.targets),
        (tuple((row, used[column]) for row, column in entries),),
        ("system",),
        (None,) * len(equations.targets),
        (None,) * len(used),
    )
