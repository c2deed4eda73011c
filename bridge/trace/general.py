"""Any linear system with parameters, through the same trimming and solver as a reduction."""

import numpy as np

from ibpbridge.algebra.elimination import Echelon, Rows, trim
from ibpbridge.algebra.hashing import places_in
from ibpbridge.errors import InputError, Unlucky
from ibpbridge.family.labels import Equations
from ibpbridge.planning.operators import planning_point
from ibpbridge.trace.block_trace import TracedBlock, traced_block
from ibpbridge.trace.recorder import Recorder
from ibpbridge.trace.recording import cancelled, leftovers


def record_equations(equations: Equations, seed: object, retried: bool) -> TracedBlock:
    """Column 0 is the constant, and column k + 1 is unknown k."""
    prime, values = planning_point(max(1, len(equations.symbols)), seed)
    given = equations.rows
    order = sorted(
        range(len(given)), key=lambda i: (max((k for k, _ in given[i]), default=-1), len(given[i]))
    )
    rows = Rows.of({k + 1: factor.at(values, prime) for k, factor in given[i]} for i in order)
    echelon = Echelon(rows, len(equations.unknowns) + 1, prime)
    if echelon.row_of[0] >= 0:
        if not retried:
            raise Unlucky("the system is inconsistent at one point")
        culprits = sorted(order[row] + 1 for row in echelon.independent[echelon.needed([0])])
        named = ", ".join(map(str, culprits[:20])) + ", ..." * (len(culprits) > 20)
        raise InputError(
            f"{equations.name}: the system is inconsistent: 0 = 1 follows from equation(s) {named}"
        )
    wanted = np.array(equations.targets, np.int64) + 1
    masters = np.unique(echelon.remainders(Rows.units(wanted)).columns)
    needed, unknowns = trim(rows, echelon, wanted)
    recorder, system = Recorder(len(values), seed), rows.take(needed)
    nodes = recorder.rationals(factor for row in needed for _, factor in given[order[row]])
    leftover = len(equations.unknowns) + 1
    known = np.concatenate([unknowns, masters])
    columns = np.concatenate([known, np.setdiff1d(np.append(system.columns, wanted), known)])
    system = Rows(system.ends, places_in(columns, system.columns), nodes)
    others = [Rows.units(masters), leftovers(recorder, len(columns) - len(known), leftover)]
    solution = recorder.solve(system, Rows.stacked(others), places_in(columns, wanted))
    return traced_block(recorder, cancelled(solution, leftover))
