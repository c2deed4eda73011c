"""From the graph of a trace to straight-line code for the kernel.

The operands of node i are `operands[ends[i]:ends[i+1]]`: the pairs of a sum, or twice what is inverted.
Code is a stream of [n, target, x1, y1, ... xn, yn] for a sum, and [-n, target1, x1, ... targetn, xn] for
inversions that do not depend on each other and share one exponentiation. All name slots, not nodes.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.compiled import compiled

CONSTANT, VARIABLE, SUM, INVERSE = range(4)


class Code(NamedTuple):
    stream: NDArray[np.int32]
    late_start: int  # the code from here on depends on the last variable
    slots: NDArray[np.int32]  # of each node
    slot_count: int
    cost: tuple[int, int]


@compiled
def reachable(
    ends: NDArray[np.int64], operands: NDArray[np.int32], outputs: NDArray[np.int32]
) -> NDArray[np.bool_]:
    live = np.zeros(len(ends) - 1, np.bool_)
    for node in outputs:
        live[node] = True
    for node in range(len(live) - 1, -1, -1):
        if live[node]:
            for position in range(ends[node], ends[node + 1]):
                live[operands[position]] = True
    return live


@compiled
def _stages(
    kinds: NDArray[np.int8],
    ends: NDArray[np.int64],
    operands: NDArray[np.int32],
    live: NDArray[np.bool_],
    last: int,
) -> NDArray[np.int64]:
    """Inversions get odd stages, as early as they can be; sums get even ones, as late as they can be.

    Late nodes have stages from 2 * len(kinds) on.
    """
    late = 2 * len(kinds)
    stages = np.zeros(len(kinds), np.int64)
    stages[last] = late
    for node in range(len(kinds)):
        for position in range(ends[node], ends[node + 1]):
            stages[node] = max(stages[node], stages[operands[position]])
        if kinds[node] == INVERSE:
            stages[node] = (stages[node] + 1) | 1
    for node in range(len(kinds)):
        if kinds[node] == SUM:
            stages[node] = 2 * late if stages[node] >= late else late - 2
    for node in range(len(kinds) - 1, -1, -1):
        if live[node]:
            for position in range(ends[node], ends[node + 1]):
                operand = operands[position]
                if kinds[operand] == SUM:
                    stages[operand] = min(stages[operand], stages[node] & ~1)
    return stages


@compiled
def _emit(
    order: NDArray[np.int64],
    stages: NDArray[np.int64],
    ends: NDArray[np.int64],
    operands: NDArray[np.int32],
    uses: NDArray[np.int64],
    slots: NDArray[np.int32],
    slot_count: int,
    stream: NDArray[np.int32],
) -> tuple[int, int]:
    """A slot is free again after its node's last use. Returns the length of the code and the slots in use."""
    free = np.empty(len(slots), np.int32)
    free_count = length = first = 0
    while first < len(order):
        stop = first + 1
        inverting = stages[order[first]] & 1
        while inverting and stop < len(order) and stages[order[stop]] == stages[order[first]]:
            stop += 1
        stream[length] = first - stop if inverting else (ends[order[first] + 1] - ends[order[first]]) // 2
        length += 1
        for node in order[first:stop]:
            if slots[node] < 0 and free_count:
                free_count -= 1
                slots[node] = free[free_count]
            elif slots[node] < 0:
                slots[node] = slot_count
                slot_count += 1
            stream[length] = slots[node]
            length += 1
            for position in range(ends[node] + inverting, ends[node + 1]):
                stream[length] = slots[operands[position]]
                length += 1
        for node in order[first:stop]:
            for position in range(ends[node], ends[node + 1]):
                uses[operands[position]] -= 1
                if uses[operands[position]] == 0:
                    free[free_count] = slots[operands[position]]
                    free_count += 1
        first = stop
    return length, slot_count


def schedule(
    kinds: NDArray[np.int8], ends: NDArray[np.int64], operands: NDArray[np.int32], outputs: NDArray[np.int32]
) -> Code:
    live = reachable(ends, operands, outputs)
    stages = _stages(kinds, ends, operands, live, int(np.flatnonzero(kinds == VARIABLE)[-1]))
    late, given, lengths = stages >= 2 * len(kinds), kinds <= VARIABLE, np.diff(ends)
    uses = np.bincount(operands[np.repeat(live, lengths)], minlength=len(kinds)).astype(np.int64)
    # What must outlast one pass of the late code gets a use that never comes.
    lasting = given.copy()
    lasting[operands[np.repeat(live & late, lengths)]] = True
    lasting &= given | ~late
    lasting[outputs] = True
    uses += lasting
    orders = [np.flatnonzero(live & phase & ~given) for phase in (~late, late)]
    orders = [nodes[np.argsort(stages[nodes], kind="stable")] for nodes in orders]
    # Those values are far more than a cache holds. Laid out in the order of use, they are prefetched.
    steps = np.zeros(len(kinds), np.int64)
    steps[orders[1]] = np.arange(len(orders[1]))
    first_use, reading = np.where(given, -1, len(kinds)), np.repeat(live & late, lengths)
    np.minimum.at(first_use, operands[reading], np.repeat(steps, lengths)[reading])
    slots = np.full(len(kinds), -1, np.int32)
    slot_count = int(lasting.sum())
    slots[np.flatnonzero(lasting)[np.argsort(first_use[lasting], kind="stable")]] = np.arange(slot_count)
    streams, costs, first_free = [], [], slot_count
    for nodes in orders:
        stream = np.empty(int(lengths[nodes].sum()) + 2 * len(nodes), np.int32)
        length, used = _emit(nodes, stages, ends, operands, uses, slots, first_free, stream)
        slot_count = max(slot_count, used)
        streams.append(stream[:length])
        costs.append(int(lengths[nodes].sum()) // 2 + 2 * int((kinds[nodes] == INVERSE).sum()))
    return Code(np.concatenate(streams), len(streams[0]), slots, slot_count, (costs[0], costs[1]))
