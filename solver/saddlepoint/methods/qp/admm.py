"""`admm`: the quadratic and the box as two blocks, with a penalty of its own for each constraint.

The state is t = z + w/rho, from which z = clip(t) and w = rho·(t - z). One iteration is

    x = argmin ½ x'Px + q'x + Σ rho/2·(v - (2z - t))²,  with v = (x, Ax)
    t += relaxation·(v - z)

Iterations come in rounds. A round works in differences from the point where it began, so that errors of the
linear solve shrink with the steps. Between rounds the penalties adapt, and acceleration restarts.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from saddlepoint.compiled import loop
from saddlepoint.engine import Run
from saddlepoint.linalg.numeric import substitute
from saddlepoint.methods.anderson import Anderson, accelerate, anderson, forget
from saddlepoint.methods.qp import kkt
from saddlepoint.methods.qp.active_set import polish
from saddlepoint.methods.qp.conjugate_gradients import conjugate_gradients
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

_MEMORY = np.dtype(
    [(name, float) for name in ("rho", "relaxation", "spread", "best")]
    + [(name, np.int64) for name in ("adapts", "shortest", "left", "iterations", "idle", "warm")]
)
_SHORTEST_ROUND = 12
_SPREAD = 1e6  # the most that a constraint's penalty may differ from the common one
_SPREAD_UNFACTORED = 3.0  # conjugate gradients slow down as it grows
_PATIENCE = 600  # rounds without a better point


class _Round(NamedTuple):
    rho: Floats
    boost: Floats  # log(rho / the common rho)
    v0: Floats  # where the round began
    z0: Floats  # relative to v0, like all that follow
    w0: Floats
    g0: Floats  # Px + q + A'y there
    lo: Floats
    hi: Floats
    t: Floats
    v: Floats
    b: Floats
    root: Floats  # of rho


def admm(ws: Workspace, goal: Goal, it: Iterate, run: Run, warm: bool) -> Iterator[Report]:
    options, factored = run.options, ws.factor_fits
    K, vectors, history = ws.system, np.zeros((len(_Round._fields), ws.N)), anderson(ws.N)
    shortest = max(_SHORTEST_ROUND, int(ws.factor_work / ws.solve_work) if factored else 0)
    spread = (_SPREAD if factored else _SPREAD_UNFACTORED) if options.adapts_rho else 1.0
    settings = (options.rho or 0.0, options.relaxation or 1.6, spread, math.inf, options.adapts_rho, shortest)
    memory = np.array([(*settings, 0, 0, 0, warm)], _MEMORY)
    work = 2 * ws.solve_work + ws.factor_work / shortest if factored else 50 * ws.nonzeros
    signal = GOING
    while signal != STALLED:
        budget = min(run.budget(work), 2000)
        rows = empty_rows(budget // _SHORTEST_ROUND + 4)
        signal, count, recorded = _iterate(ws.scaled, K, goal, it, memory, vectors, history, budget, rows)
        if signal == SOLVED and factored and (exact := polish(ws, goal, it, steps=3)):
            yield Report(SOLVED, exact, count, rows[:recorded])
            count = recorded = 0
        yield Report(GOING if signal == STALLED else signal, it, count, rows[:recorded])


@loop
def _first_penalties(S: Scaled, it: Iterate, R: _Round, m: Any) -> None:
    """The common rho has the units of w over v. A warm start also says which constraints are active."""
    if m.rho == 0:
        logs, given = 0.0, 0
        for i in range(len(S.lo)):
            for bound in (abs(S.lo[i]), abs(S.hi[i])):
                if 0 < bound < 1e9:
                    logs, given = logs + math.log(bound), given + 1
        m.rho = 0.3 * min(math.exp(-logs / max(given, 1)), 1.0)
    for i in range(len(S.lo)):
        R.v0[i], R.z0[i] = it.v[i], min(max(it.v[i], S.lo[i]), S.hi[i]) - it.v[i]
        if m.warm:
            R.boost[i] = math.log(m.spread) / (3 if abs(it.w[i]) > 1e-6 * m.rho else -3)


@loop
def _begin_round(S: Scaled, it: Iterate, R: _Round, m: Any) -> None:
    for i in range(len(S.lo)):
        if S.lo[i] == S.hi[i]:
            R.rho[i] = m.rho * (1e3 * math.sqrt(m.spread) if m.spread != _SPREAD_UNFACTORED else 30.0)
        elif min(-S.lo[i], S.hi[i]) == math.inf:
            R.rho[i] = m.rho * 1e-6
        else:
            R.rho[i] = m.rho * math.exp(R.boost[i])
        R.z0[i] += R.v0[i] - it.v[i]
        R.v0[i], R.w0[i], R.lo[i], R.hi[i] = it.v[i], it.w[i], S.lo[i] - it.v[i], S.hi[i] - it.v[i]
        R.t[i], R.v[i], R.root[i] = R.z0[i] + it.w[i] / R.rho[i], 0.0, math.sqrt(R.rho[i])
    for j in range(len(S.q)):
        R.g0[j] = it.gradient[j] - it.w[j]


@loop
def _adapt(it: Iterate, R: _Round, m: Any) -> None:
    """Balance the round's primal and dual movement. Then stiffen each constraint whose multiplier is large beside
    that movement, and relax each whose slack is: neither is about to change sides, so neither should hold back
    the rest. Leaves the new z in `z0`."""
    primal = dual = 1e-300
    for i in range(len(R.t)):
        z = min(max(R.t[i], R.lo[i]), R.hi[i])
        primal, dual = primal + R.rho[i] * (z - R.z0[i]) ** 2, dual + (it.w[i] - R.w0[i]) ** 2 / R.rho[i]
        R.z0[i] = z
    if not m.adapts:
        return
    m.rho = min(max(m.rho * min(max((dual / primal) ** 0.25, 1 / 3), 3.0), 1e-9), 1e9)
    movement = 0.1 * (primal + dual) / len(R.t)
    for i in range(len(R.t)):
        slack = min(R.z0[i] - R.lo[i], R.hi[i] - R.z0[i])
        margin = it.w[i] ** 2 / m.rho if it.w[i] != 0 else slack * slack * m.rho
        wanted = math.log(min(max(margin / movement, 1.0), m.spread))
        R.boost[i] += 0.6 * ((wanted if it.w[i] != 0 else -wanted) - R.boost[i])


@loop
def _iterate(
    S: Scaled,
    K: System,
    goal: Goal,
    it: Iterate,
    memory: Any,
    vectors: Floats,
    history: Anderson,
    budget: int,
    rows: Floats,
) -> tuple[int, int, int]:
    m, n, N, V = memory[0], len(S.q), len(S.lo), vectors
    R = _Round(V[0], V[1], V[2], V[3], V[4], V[5], V[6], V[7], V[8], V[9], V[10], V[11])
    rho, lo, hi, t, v, b, d = R.rho, R.lo, R.hi, R.t, R.v, R.b, it.ray
    factored, recorded = len(K.factor.order) == N, 0
    if m.iterations == 0:
        measure(S, goal, it)
        _first_penalties(S, it, R, m)
    for done in range(1, budget + 1):
        if m.left == 0:
            _begin_round(S, it, R, m)
            forget(history)
            m.left = m.shortest * (1 + m.idle // 50) * (1 if m.adapts else 4)  # longer rounds are nearer plain ADMM
            if factored:
                kkt.renew(S, K, rho, 0.0)
        m.left, m.iterations = m.left - 1, m.iterations + 1

        for j in range(n):
            b[j] = rho[j] * (2 * min(max(t[j], lo[j]), hi[j]) - t[j]) - R.g0[j]
        for i in range(n, N):
            b[i] = 2 * min(max(t[i], lo[i]), hi[i]) - t[i] + R.w0[i] / rho[i]
        if factored:
            substitute(K.factor, b, v)
            for i in range(n, N):
                v[i] = b[i] + v[i] / rho[i]
        else:
            conjugate_gradients(S, K, rho, b, v)
        for i in range(N):
            d[i] = v[i] - min(max(t[i], lo[i]), hi[i])

        if m.left == 0 or m.iterations == 1 or done == budget:
            for i in range(N):
                unrelaxed = t[i] + d[i]
                it.v[i], it.w[i] = R.v0[i] + v[i], rho[i] * (unrelaxed - min(max(unrelaxed, lo[i]), hi[i]))
            r = measure(S, goal, it)
            record(rows[recorded], done, r, m.rho)
            recorded += 1
            if m.left == 0:
                for i in range(N):
                    t[i], b[i] = t[i] + d[i], it.w[i] - R.w0[i]
                signal = verdict(r)
                if signal == GOING and r.strict > 0.5 * m.best:
                    signal = diverging(S, it, v, b, K.work[0])
                    if signal == GOING and m.idle > 0:
                        signal = diverging(S, it, it.v, it.w, K.work[0])
                m.idle, m.best = (0, r.strict) if r.strict < 0.95 * m.best else (m.idle + 1, m.best)
                _adapt(it, R, m)
                if signal != GOING or m.idle > _PATIENCE:
                    return (STALLED if signal == GOING else signal), done, recorded
                continue
            if m.iterations == 1 and verdict(r) == SOLVED:
                m.left = 1

        for i in range(N):
            t[i], d[i] = t[i] + m.relaxation * d[i], d[i] * R.root[i]
        accelerate(history, d, t)
    return GOING, budget, recorded
