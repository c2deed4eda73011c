"""What planning hands to interpolation: the table's rows and columns, and which trace fills which entry."""

from dataclasses import dataclass
from typing import Any

from ibpbridge.algebra.rational import Rational, polynomial_ring
from ibpbridge.family.labels import Equations, Label, Named
from ibpbridge.records import Record, Step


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

    def to_record(self, notes: list[str]) -> Record:
        return Record(
            {
                "family": self.family,
                "symbols": list(self.symbols),
                "masters": [_label_data(label) for label in self.masters],
                "targets": [_label_data(label) for label in self.targets],
                "blocks": [[list(entry) for entry in block] for block in self.blocks],
                "block_names": list(self.block_names),
                "row_radicands": [_radicand_data(value) for value in self.row_radicands],
                "column_radicands": [_radicand_data(value) for value in self.column_radicands],
                "variables": None if self.variables is None else list(self.variables),
                "notes": notes,
            }
        )

    @staticmethod
    def from_record(record: Record) -> "Layout":
        data = record.data
        ring = polynomial_ring(max(1, len(data["symbols"])))

        def radicand(parts: Any) -> Rational | None:
            if parts is None:
                return None
            return Rational(*(ring.from_dict({tuple(powers): c for powers, c in part}) for part in parts))

        return Layout(
            data["family"],
            tuple(data["symbols"]),
            tuple(map(_label, data["masters"])),
            tuple(map(_label, data["targets"])),
            tuple(tuple((row, column) for row, column in block) for block in data["blocks"]),
            tuple(data["block_names"]),
            tuple(map(radicand, data["row_radicands"])),
            tuple(map(radicand, data["column_radicands"])),
            None if data["variables"] is None else tuple(data["variables"]),
        )


def trace_step(block: int, layout: Record) -> Step:
    """The block's trace, from the attempt at planning that gave this layout."""
    return Step("Trace", (block, *layout.data.get("attempt", ())))


def _label_data(label: Label) -> Any:
    return {"kind": label.kind, "name": label.name} if isinstance(label, Named) else list(label)


def _label(data: Any) -> Label:
    return Named(data["kind"], data["name"]) if isinstance(data, dict) else tuple(data)


def _radicand_data(value: Rational | None) -> Any:
    if value is None:
        return None
    parts = value.numerator, value.denominator
    return [[[list(map(int, powers)), int(c)] for powers, c in part.terms()] for part in parts]


def layout_of_equations(equations: Equations, entries: list[list[int]]) -> Layout:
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
