"""What planning hands to interpolation: the table's rows and columns, and which trace fills which entry."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ibpbridge.family.labels import Equations, Named
from ibpbridge.records import Labels, Radicands


@dataclass(frozen=True, eq=False)
class Layout:
    """The entry `blocks[b][i]` = (row, column) is output `outputs[b][i]` of block b's trace; others are 0.

    Equal entries share an output. Without `outputs`, entry i is output i.

    A trace takes every symbol. Rows and `variables` are those of `Table`. A true entry is the trace's value
    times sqrt(row's radicand) / sqrt(column's radicand); a radicand of None is 1.
    """

    family: str
    symbols: tuple[str, ...]
    masters: Labels
    targets: Labels
    blocks: tuple[NDArray[Any], ...]
    block_names: tuple[str, ...]
    row_radicands: Radicands
    column_radicands: Radicands
    variables: tuple[str, ...] | None = None
    outputs: tuple[NDArray[Any], ...] = ()

    def __post_init__(self) -> None:
        blocks = tuple(np.asarray(block, np.int32).reshape(-1, 2) for block in self.blocks)
        outputs = self.outputs or [np.arange(len(block)) for block in blocks]
        object.__setattr__(self, "blocks", blocks)
        object.__setattr__(self, "outputs", tuple(np.asarray(each, np.int32) for each in outputs))

    def entry(self, block: int, output: int) -> tuple[int, int]:
        """The first one that the output fills."""
        row, column = self.blocks[block][np.argmax(self.outputs[block] == output)].tolist()
        return row, column

    def has_root(self, rows: NDArray[Any], columns: NDArray[Any]) -> NDArray[np.bool_]:
        """Which of these entries have a radicand in their row or their column."""
        above = np.array([radicand is not None for radicand in self.row_radicands], bool)
        below = np.array([radicand is not None for radicand in self.column_radicands], bool)
        found: NDArray[np.bool_] = above[rows] | below[columns]
        return found


def layout_of_equations(equations: Equations, entries: NDArray[Any], outputs: NDArray[Any]) -> Layout:
    """The table of a solved system, whose trace gives these entries."""
    names = ("1", *equations.unknowns)
    rows, columns = entries.T
    used, places = np.unique(columns, return_inverse=True)
    return Layout(
        equations.name,
        equations.symbols,
        tuple(Named("unknown", names[column]) for column in used.tolist()),
        tuple(Named("unknown", equations.unknowns[k]) for k in equations.targets),
        (np.column_stack([rows, places]),),
        ("system",),
        (None,) * len(equations.targets),
        (None,) * len(used),
        outputs=(outputs,),
    )
