"""`admm` for a conic program: the shared core, judged after each round."""

from collections.abc import Iterator

from saddlepoint.engine import Run
from saddlepoint.methods.admm import MOVE, SLACK, advance, end_round, prepare
from saddlepoint.methods.conic.program import Program, Report, Triple, row_of
from saddlepoint.methods.qp.residuals import GOING, SOLVED, STALLED, Goal, verdict

_SHORTEST_ROUND = 25


def admm(program: Program, goal: Goal, start: Triple | None, run: Run) -> Iterator[Report]:
    ws, n, zero = program.workspace, program.n, program.cones.zero
    per_iteration = ws.solve_work + program.projection_work
    shortest = max(_SHORTEST_ROUND, int(ws.factor_work / per_iteration) if ws.factor_fits else 0)
    state, work = prepare(ws, program.product, run.options, start is not None, shortest)
    it, point = program.iterate(start or program.origin())
    m = state.memory[0]
    program.measure(goal, it, point.s)
    while True:
        count = advance(ws.scaled, ws.system, it, state, run.budget(work + program.projection_work))
        point.s[zero:] = state.vectors[SLACK, n + zero :]
        r = program.measure(goal, it, point.s)
        signal, ray, rows, hopeful = verdict(r), None, row_of(r, m["rho"], count), True
        if not m["left"]:
            if signal == GOING and r.strict > 0.5 * m["best"]:
                signal, ray = program.diverging(state.vectors[MOVE, :n], state.pull[n:], point)
                if signal == GOING and m["idle"]:
                    signal, ray = program.diverging(point.x, point.y)
            hopeful = end_round(it, state, r.strict)
        elif m["iterations"] > 1 or signal != SOLVED:
            signal = GOING  # where a step ends must not change the answer
        yield Report(signal, point, count, rows, r.excess, ray)
        if signal == STALLED or not hopeful:
            return
