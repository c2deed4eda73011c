"""The terms of an amplitude, as outputs of their own."""

from dataclasses import replace

import numpy as np

from ibpbridge.algebra.elimination import Integers, ends_of
from ibpbridge.trace.program import Trace
from ibpbridge.trace.schedule import CONSTANT, SUM

_SMALL_SHARE = 10  # the coefficients take at most this part of the operations of their sum


def split(trace: Trace, outputs: Integers) -> tuple[Trace, Integers]:
    """A trace whose outputs from ends[i] to ends[i + 1] add up to output i. Only `outputs` are taken apart.

    The recorder puts a term's coefficient first, and joins the pieces of a long sum with a second factor 1.
    An amplitude that equals some other node stays whole if the first factors there are costly.
    """
    constants = zip(np.flatnonzero(trace.kinds == CONSTANT).tolist(), trace.constants, strict=True)
    ones = {node for node, number in constants if number == 1}
    counts, found = np.ones(trace.outputs, np.int64), list[list[int]]()
    for output in np.unique(outputs).tolist():
        pairs, pieces = [], [node] if trace.kinds[node := trace.results[output]] == SUM else []
        while pieces:
            start, stop = trace.ends[(node := pieces.pop()) : node + 2]
            for x, y in trace.operands[start:stop].reshape(-1, 2).tolist():
                if y in ones and trace.kinds[x] == SUM:
                    pieces.append(x)
                else:
                    pairs.append([x, y])
        first = replace(trace, results=np.array([x for x, _ in pairs], np.int32))
        if len(pairs) > 1 and sum(first.cost) * _SMALL_SHARE <= sum(trace.select([output]).cost):
            counts[output] = len(pairs)
            found += pairs
    results, new = trace.results.repeat(counts), np.arange(len(found))
    results[(counts > 1).repeat(counts)] = len(trace.kinds) + new
    parts = Trace(
        np.append(trace.kinds, np.full(len(new), SUM, np.int8)),
        np.append(trace.ends, trace.ends[-1] + 2 + 2 * new),
        np.append(trace.operands, np.array(found, np.int32)),
        trace.constants,
        results,
    )
    return parts, ends_of(counts)
