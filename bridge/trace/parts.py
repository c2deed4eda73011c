"""Some sectors of a system, factorised in a trace of their own. Every block that needs them splices it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ibpbridge.algebra.elimination import Integers
from ibpbridge.planning.cut_system import CutSystem, contain_any
from ibpbridge.planning.operators import NumericFamily
from ibpbridge.trace.graph import ZERO
from ibpbridge.trace.program import Trace
from ibpbridge.trace.recorder import Recorder
from ibpbridge.trace.recording import FactoredSectors, RecordedFamily
from ibpbridge.trace.splicing import Splicer


def _with_values(piece: FactoredSectors, values: Integers) -> FactoredSectors:
    program = piece.factors.program._replace(values=values)
    return replace(piece, factors=piece.factors._replace(program=program))


@dataclass(frozen=True)
class FactoredPart:
    """The values in the pieces' programs are outputs of the trace."""

    pieces: list[FactoredSectors]
    trace: Trace

    @staticmethod
    def of(family: NumericFamily, system: CutSystem, lowest: Integers) -> "FactoredPart":
        recorder = Recorder(len(family.values), family.seed)
        pieces = list(RecordedFamily(recorder, family).factored(system, lowest))
        values = [piece.factors.program.values for piece in pieces]
        outputs, places = np.unique(np.concatenate([[ZERO], *values]), return_inverse=True)
        own = np.split(places[1:], np.cumsum(list(map(len, values))))
        return FactoredPart(list(map(_with_values, pieces, own)), recorder.finish(outputs))

    def spliced(self, splicer: Splicer, lowest: Integers) -> Iterator[FactoredSectors]:
        """As `RecordedFamily.factored`. The other sectors only ever multiply zeros."""
        wanted = np.zeros(self.trace.outputs, np.bool_)
        for piece in self.pieces:
            program, _, places = piece.factors
            sectors = piece.sectors[np.argsort(places[: piece.unknowns])]
            wanted[program.values[contain_any(sectors, lowest)[program.owners // 3]]] = True
        nodes = np.full(len(wanted), ZERO)
        nodes[wanted] = splicer.spliced(self.trace, np.flatnonzero(wanted))
        return (_with_values(piece, nodes[piece.factors.program.values]) for piece in self.pieces)
