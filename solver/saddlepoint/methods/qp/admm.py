"""`admm` for a QP: the shared core on a box, judged after each round, and polished at the end."""

from collections.abc import Iterator

from saddlepoint.compiled import loop
from saddlepoint.cones.product import product_of
from saddlepoint.engine import Run
from saddlepoint.methods.admm import MOVE, State, advance, end_round, prepare
from saddlepoint.methods.qp.active_set import polish
from saddlepoint.methods.qp.form import Scaled
from saddlepoint.methods.qp.kkt import System
from saddlepoint.methods.qp.residuals import (
    GOING,
    SOLVED,
    STALLED,
    Goal,
    Iterate,
    diverging,
    measure,
    record,
    verdict,
)
from saddlepoint.methods.qp.workspace import Report, Workspace, empty_rows
from saddlepoint.typing import Floats

_SHORTEST_ROUND = 12
_NO_CONES = product_of([], [], 0, [])


def admm(ws: Workspace, goal: Goal, it: Iterate, run: Run, warm: bool) -> Iterator[Report]:
    factored = ws.factor_fits
    shortest = max(_SHORTEST_ROUND, int(ws.factor_work / ws.solve_work) if factored else 0)
    state, work = prepare(ws, _NO_CONES, run.options, warm, shortest)
    signal = GOING
    while signal != STALLED:
        budget = min(run.budget(work), 2000)
        rows = empty_rows(budget // _SHORTEST_ROUND + 4)
        signal, count, recorded = _iterate(ws.scaled, ws.system, goal, it, state, budget, rows)
        if signal == SOLVED and factored and (exact := polish(ws, goal, it, steps=3)):
            yield Report(SOLVED, exact, count, rows[:recorded])
            count = recorded = 0
        yield Report(GOING if signal == STALLED else signal, it, count, rows[:recorded])


@loop
def _iterate(
    S: Scaled, K: System, goal: Goal, it: Iterate, state: State, budget: int, rows: Floats
) -> tuple[int, int, int]:
    m, done, recorded = state.memory[0], 0, 0
    if m.iterations == 0:
        measure(S, goal, it)
    while done < budget:
        done += advance(S, K, it, state, budget - done)
        r = measure(S, goal, it)
        record(rows[recorded], done, r, m.rho)
        signal, recorded = verdict(r), recorded + 1
        if m.left:
            if m.iterations == 1 and signal == SOLVED:
                m.left = 1
            continue
        if signal == GOING and r.strict > 0.5 * m.best:
            signal = diverging(S, it, state.vectors[MOVE], state.pull, K.work[0])
            if signal == GOING and m.idle > 0:
                signal = diverging(S, it, it.v, it.w, K.work[0])
        hopeful = end_round(it, state, r.strict)
        if signal != GOING or not hopeful:
            return (STALLED if signal == GOING else signal), done, recorded
    return GOING, budget, recorded
