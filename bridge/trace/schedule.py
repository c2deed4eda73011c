"""From the graph of a trace to straight-line code for the kernel.

The operands of node i are `operands[ends[i]:ends[i+1]]`: the pairs of a sum, or twice what is inverted.
Code is a stream of [n, target, x1, y1, ... xn, yn] for a sum, and [-n, 0, target1, x1, ... targetn, xn] for
inversions that do not depend on each other and share one exponentiation. They name slots' first lanes.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.compiled import compiled, unsigned
from ibpbridge.algebra.lanes import LANES
from ibpbridge.trace.kernel import LOOK_AHEAD

CONSTANT, VARIABLE, SUM, INVERSE = range(4)
_LATE = 2**29  # the first stage of the nodes that depend on the last variable
_SLOT, _USES, _TOUCHED = range(3)


class Stages(NamedTuple):
    """The `nodes` that some outputs need, the stage of every node, and the cost as in `BlackBox`."""

    nodes: NDArray[np.int64]
    stages: NDArray[np.int32]
    cost: tuple[int, int]


class Code(NamedTuple):
    """The `late` stream depends on the last variable. `constants` has each one's number and its slot."""

    early: NDArray[np.int32]
    late: NDArray[np.int32]
    constants: NDArray[np.int64]
    inputs: NDArray[np.int32]
    outputs: NDArray[np.int32]
    slot_count: int


@compiled
def reachable(
    ends: NDArray[np.int64], operands: NDArray[np.int32], outputs: NDArray[np.int32]
) -> NDArray[np.bool_]:
    """Whether each node is needed by an output."""
    live = np.zeros(len(ends) - 1, np.bool_)
    for node in outputs:
        live[node] = True
    for node in range(len(live) - 1, -1, -1):
        if live[node]:
            for position in range(ends[node], ends[node + 1]):
                live[unsigned(operands[unsigned(position)])] = True
    return live


@compiled
def _stages(
    kinds: NDArray[np.int8],
    ends: NDArray[np.int64],
    operands: NDArray[np.int32],
    nodes: NDArray[np.int64],
    stages: NDArray[np.int32],
) -> tuple[int, int]:
    """Inversions get odd stages, as early as they can be; sums get even ones, as late as they can be."""
    early = late = 0
    for node in nodes:
        stage, cost = np.int64(stages[node]), (ends[node + 1] - ends[node]) // 2
        for position in range(ends[node], ends[node + 1]):
            stage = max(stage, np.int64(stages[unsigned(operands[unsigned(position)])]))
        if kinds[node] == INVERSE:
            stage, cost = (stage + 1) | 1, 3
        stages[node] = stage
        early += cost * (stage < _LATE)
        late += cost * (stage >= _LATE)
    for node in nodes:
        if kinds[node] == SUM:
            stages[node] = 2 * _LATE if stages[node] >= _LATE else _LATE - 2
    for at in range(len(nodes) - 1, -1, -1):
        node = nodes[at]
        stage = np.int64(stages[node]) & ~1
        for position in range(ends[node], ends[node + 1]):
            operand = unsigned(operands[unsigned(position)])
            stages[operand] = min(np.int64(stages[operand]), stage | (kinds[operand] != SUM) << 31)
    return early, late


def stages_of(
    kinds: NDArray[np.int8], ends: NDArray[np.int64], operands: NDArray[np.int32], outputs: NDArray[np.int32]
) -> Stages:
    """The first half of scheduling, which is enough to tell the cost."""
    nodes, stages = np.flatnonzero(reachable(ends, operands, outputs)), np.zeros(len(kinds), np.int32)
    stages[np.flatnonzero(kinds == VARIABLE)[-1]] = _LATE
    return Stages(nodes, stages, _stages(kinds, ends, operands, nodes, stages))


@compiled
def _emit(
    order: NDArray[np.int64],
    stages: NDArray[np.int32],
    ends: NDArray[np.int64],
    operands: NDArray[np.int32],
    state: NDArray[np.int32],
    slot_count: int,
    free: NDArray[np.int32],
    stream: NDArray[np.int32],
) -> tuple[int, int, int]:
    """A slot is free again after its node's last use. Returns the ends of the streams and of the slots."""
    # What must outlast a pass of the late code gets a use that never comes. Those values are far more than a
    # cache holds, so they are laid out in the order of their use.
    for node in order:
        for position in range(ends[node], ends[node + 1]):
            operand = unsigned(operands[unsigned(position)])
            state[operand, _USES] += 1
            if (stages[operand] < _LATE) & (stages[node] >= _LATE) & (state[operand, _SLOT] < 0):
                state[operand, _SLOT] = slot_count * LANES
                state[operand, _USES] += 1
                slot_count += 1
    free_count = length = early = first = 0
    while first < len(order):
        stop, stage = first + 1, stages[order[first]]
        inverting = stage & 1
        while inverting and stop < len(order) and stages[order[stop]] == stage:
            stop += 1
        stream[length] = first - stop if inverting else (ends[order[first] + 1] - ends[order[first]]) // 2
        length += 1 + inverting
        for at in range(first, stop):
            node = order[at]
            if state[node, _SLOT] < 0 and free_count:
                free_count -= 1
                state[node, _SLOT] = free[free_count]
            elif state[node, _SLOT] < 0:
                state[node, _SLOT] = slot_count * LANES
                slot_count += 1
            stream[length], state[node, _TOUCHED] = state[node, _SLOT], at
            length += 1
            for position in range(ends[node], ends[node + 1], 2):
                x, y = unsigned(operands[unsigned(position)]), unsigned(operands[unsigned(position + 1)])
                swapped = state[x, _TOUCHED] < state[y, _TOUCHED]  # the one that is fetched early is second
                stream[unsigned(length + swapped)] = state[x, _SLOT]
                stream[unsigned(length + 1 - swapped)] = state[y, _SLOT]
                state[x, _TOUCHED] = state[y, _TOUCHED] = at
                length += 2 - inverting
        for at in range(first, stop):
            for position in range(ends[order[at]], ends[order[at] + 1]):
                operand = unsigned(operands[unsigned(position)])
                state[operand, _USES] -= 1
                free[unsigned(free_count)] = state[operand, _SLOT]
                free_count += state[operand, _USES] == 0
        first, early = stop, length if stage < _LATE else early
    return early, length, slot_count


def schedule(
    kinds: NDArray[np.int8],
    ends: NDArray[np.int64],
    operands: NDArray[np.int32],
    outputs: NDArray[np.int32],
    staged: Stages,
) -> Code:
    """The code for these outputs."""
    nodes, stages, cost = staged
    own, variables = kinds[nodes], np.flatnonzero(kinds == VARIABLE)
    constants, order = nodes[own == CONSTANT], nodes[own > VARIABLE]
    order, given = order[np.argsort(stages[order], kind="stable")], np.append(constants, variables)
    state = np.zeros((len(kinds), 3), np.int32)
    state[nodes, _SLOT] = -1
    state[given, _SLOT] = LANES * np.arange(len(given))
    state[given, _USES] = state[outputs, _USES] = 1
    stream = np.zeros(2 * (sum(cost) + len(order)) + LOOK_AHEAD, np.int32)
    free = np.empty(len(order) + 1, np.int32)
    early, length, slot_count = _emit(order, stages, ends, operands, state, len(given), free, stream)
    numbers = np.searchsorted(np.flatnonzero(kinds == CONSTANT), constants)
    slots = state[:, _SLOT]
    placed = np.array([numbers, slots[constants] // LANES])
    return Code(stream[:early], stream[early:length], placed, slots[variables], slots[outputs], slot_count)
