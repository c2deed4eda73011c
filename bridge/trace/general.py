"""Any linear system with parameters, through the same trimming and solver as a reduction."""

from ibpbridge.algebra.elimination import Echelon, Rows, trim
from ibpbridge.errors import InputError, Unlucky
from ibpbridge.family.labels import Equations
from ibpbridge.planning.seeding import planning_point
from ibpbridge.trace.block_trace import TracedBlock, traced_block
from ibpbridge.trace.recorder import ONE, Recorder
from ibpbridge.trace.recording import require_cancellation
from ibpbridge.trace.solver import Solver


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
        culprits = sorted(order[row] + 1 for row in echelon.needed([0]))
        named = ", ".join(map(str, culprits[:20])) + ", ..." * (len(culprits) > 20)
        raise InputError(
            f"{equations.name}: the system is inconsistent: 0 = 1 follows from equation(s) {named}"
        )
    wanted = [k + 1 for k in equations.targets]
    masters = set[int]().union(*echelon.expand(wanted))
    needed, pivots = trim(rows, echelon, wanted)
    recorder, unknowns = Recorder(len(values), seed), set(pivots.tolist())
    system = [
        {k + 1: [(recorder.rational(factor), ONE)] for k, factor in given[order[row]] if factor}
        for row in needed
    ]
    solver = Solver(recorder, system, unknowns)
    require_cancellation(solver, sorted(set(wanted).union(*system) - unknowns - masters), wanted)
    solution = solver.solve({master: {master: ONE} for master in masters}, wanted)
    return traced_block(recorder, [solution.get(column, {}) for column in wanted])
