"""Finished traces as parts of a new one."""

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.compiled import in_place, widened
from ibpbridge.algebra.elimination import Integers
from ibpbridge.errors import Unlucky
from ibpbridge.trace.graph import Graph, add_inverse, add_sum, has_room
from ibpbridge.trace.program import Trace
from ibpbridge.trace.recorder import Recorder
from ibpbridge.trace.schedule import CONSTANT, INVERSE, SUM, VARIABLE, reachable


@in_place
def _repeat(
    graph: Graph,
    kinds: NDArray[np.int8],
    ends: Integers,
    operands: NDArray[np.int32],
    order: Integers,
    first: int,
    nodes: Integers,
    pairs: Integers,
) -> int:
    """Gives the old nodes `order[first:]` new ones. Returns where room ran out, or -1 for a pole."""
    for at in range(first, len(order)):
        old = order[at]
        start, count = ends[old], (ends[old + 1] - ends[old]) // 2
        if not has_room(graph, 1, count):
            return at
        if kinds[old] == INVERSE:
            nodes[old] = add_inverse(graph, nodes[operands[start]], pairs)
            if nodes[old] < 0:
                return -1
        else:
            for k in range(count):
                pairs[k, 0], pairs[k, 1] = nodes[operands[start + 2 * k]], nodes[operands[start + 2 * k + 1]]
            nodes[old] = add_sum(graph, pairs, widened(0), count)
    return len(order)


class Splicer(Recorder):
    """A recorder that can repeat the operations of a trace. What two traces both compute is kept once."""

    def spliced(self, trace: Trace, outputs: Integers, inputs: Integers | None = None) -> Integers:
        """The nodes of these outputs, with the nodes `inputs` for the variables."""
        wanted, lengths = trace.results[outputs], np.diff(trace.ends) // 2
        live, nodes = reachable(trace.ends, trace.operands, wanted), np.zeros(len(trace.kinds), np.int64)
        nodes[trace.kinds == VARIABLE] = self.variables if inputs is None else inputs
        constants = np.flatnonzero(trace.kinds == CONSTANT)
        for at in np.flatnonzero(live[constants]).tolist():
            nodes[constants[at]] = self.constant(trace.constants[at])
        order = np.flatnonzero(live & ((trace.kinds == SUM) | (trace.kinds == INVERSE)))
        pairs, at = np.empty((lengths.max() + 1, 2), np.int64), 0
        while (
            at := _repeat(self._graph, trace.kinds, trace.ends, trace.operands, order, at, nodes, pairs)
        ) < len(order):
            if at < 0:
                raise Unlucky("the recorder's point lies on a pole")
            self._reserve(1, int(lengths[order[at]]))
        found: Integers = nodes[wanted]
        return found


def warm_up() -> None:
    """Loads the compiled code, so that forked processes inherit it."""
    splicer = Splicer(1)
    splicer.spliced(splicer.finish(splicer.variables), np.zeros(1, np.int64))
