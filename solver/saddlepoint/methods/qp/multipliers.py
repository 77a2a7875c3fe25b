"""`multipliers`: the proximal method of multipliers, with semismooth Newton steps and an exact line search.

With centres x̄ and w̄, the subproblem minimises the piecewise quadratic

    ½ x'Px + q'x + proximal/2·|x - x̄|² + Σ sigma/2·distance(v + w̄/sigma, [lo, hi])²

whose gradient is that of the Lagrangian at w = sigma·(how far v + w̄/sigma overshoots), plus the proximal term.
Once it is minimised, x and w become the centres. One iteration is one Newton step.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from saddlepoint.compiled import loop
from saddlepoint.engine import Run
from saddlepoint.linalg.sparse import copy, dot, line_products
from saddlepoint.methods.qp import kkt
from saddlepoint.methods.qp.active_set import guess, polish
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
    sizes,
    verdict,
)
from saddlepoint.methods.qp.workspace import Report, Workspace, empty_rows
from saddlepoint.typing import Floats

_MEMORY = np.dtype(
    [(name, float) for name in ("rho", "balance", "proximal", "best")]
    + [(name, np.int64) for name in ("adapts", "steps", "inner", "idle")]
)
_EQUALITY_BOOST = 1e3  # an equality never leaves the active set, so a larger penalty costs it no Newton steps
_PATIENCE = 100  # subproblems without a better point
_MOST_INNER = 100
_GUESSES = 12


class _Subproblem(NamedTuple):
    x_bar: Floats
    w_bar: Floats
    sigma: Floats
    above: Floats  # v + w̄/sigma - hi; moved with x, not recomputed, so that a large sigma magnifies no rounding
    below: Floats  # v + w̄/sigma - lo


def multipliers(ws: Workspace, goal: Goal, it: Iterate, run: Run, warm: bool) -> Iterator[Report]:
    options, work = run.options, ws.factor_work + 5 * (ws.solve_work + ws.nonzeros)
    if warm and options.adapts_rho and not options.rho:
        yield guess(ws, goal, it, 1 if options.record_iterates else min(_GUESSES, run.limit - run.iterations))
    rho = options.rho or (10.0 if options.adapts_rho else 1e3)
    memory = np.array([(rho, 1.0, 0.0, math.inf, options.adapts_rho, 0, 0, 0)], _MEMORY)
    vectors, signal = np.zeros((8, ws.N)), GOING
    while signal != STALLED:
        rows = empty_rows(min(run.budget(work), 100))
        signal, count = _iterate(ws.scaled, ws.system, goal, it, memory, vectors, rows)
        if signal == SOLVED and (exact := polish(ws, goal, it, steps=3)):
            yield Report(SOLVED, exact, count, rows[:count])
            count = 0
        yield Report(GOING if signal == STALLED else signal, it, count, rows[:count])


@loop
def _centre(S: Scaled, it: Iterate, sub: _Subproblem, m: Any) -> None:
    """Start a subproblem. `balance` has the units of w over v, and splits rho between the two proximal terms."""
    copy(it.v, sub.x_bar)
    copy(it.w, sub.w_bar)
    m.proximal, m.inner = 0.01 * m.balance / m.rho, 0
    for i in range(len(it.v)):
        sub.sigma[i] = m.rho * m.balance * (_EQUALITY_BOOST if S.lo[i] == S.hi[i] else 1.0)
        sub.above[i] = it.v[i] - S.hi[i] + it.w[i] / sub.sigma[i]
        sub.below[i] = it.v[i] - S.lo[i] + it.w[i] / sub.sigma[i]


@loop
def _line_search(sub: _Subproblem, dv: Floats, slope: float, curvature: float) -> tuple[float, bool]:
    """The exact minimiser along dv, and whether it is on the first piece. The derivative is piecewise linear,
    so Newton's method inside a bracket lands on its zero."""
    low, high, alpha = 0.0, math.inf, 1.0
    for attempt in range(60):
        derivative, second = slope + alpha * curvature, curvature
        for i in range(len(dv)):
            above, below, move = sub.above[i], sub.below[i], alpha * dv[i]
            active = above + move > 0 or below + move < 0
            change = max(above + move, 0.0) - max(above, 0.0) + min(below + move, 0.0) - min(below, 0.0)
            derivative += sub.sigma[i] * dv[i] * change
            second += sub.sigma[i] * dv[i] * dv[i] if active else 0.0
        if abs(derivative) <= -1e-7 * slope:
            return alpha, attempt == 0
        low, high = (alpha, high) if derivative < 0 else (low, alpha)
        alpha -= derivative / second
        if not low < alpha < high:
            alpha = 2 * low if high == math.inf else math.sqrt(low * high) if low > 0 else 0.01 * high
    return alpha, False


@loop
def _iterate(
    S: Scaled, K: System, goal: Goal, it: Iterate, memory: Any, vectors: Floats, rows: Floats
) -> tuple[int, int]:
    m, n, N, v, w = memory[0], len(S.q), len(S.lo), it.v, it.w
    sub = _Subproblem(vectors[0], vectors[1], vectors[2], vectors[3], vectors[4])
    sigma, above, below, omega, b, d = sub.sigma, sub.above, sub.below, vectors[5], vectors[6], vectors[7]
    if m.steps == 0:
        measure(S, goal, it)
        m.balance = (sizes(w)[1] + 1) / (sizes(v)[1] + 1) if m.adapts else 1.0
        _centre(S, it, sub, m)

    for done in range(1, len(rows) + 1):
        for i in range(N):
            w[i] = sigma[i] * (max(above[i], 0.0) + min(below[i], 0.0))
            omega[i] = sigma[i] if above[i] >= 0 or below[i] <= 0 else 0.0
        line_products(S.A, w[n:], b)
        for i in range(N):
            b[i] = -(it.Px[i] + S.q[i] + b[i] + w[i] + m.proximal * (v[i] - sub.x_bar[i])) if i < n else 0.0
        kkt.renew(S, K, omega, m.proximal)
        error = max(1e-6 * sizes(b[:n])[0], 1e-15 * (sizes(sub.w_bar)[0] + 1))
        kkt.solve(S, K, b, d, error, error / (m.rho * m.balance * _EQUALITY_BOOST), 3)

        dv, Pd = omega, K.work[0]
        copy(d, dv)
        line_products(S.rows, d, dv[n:])
        line_products(S.P, d, Pd)
        alpha, exact, slope = 0.0, True, -dot(b[:n], d)
        if slope < 0:
            alpha, exact = _line_search(sub, dv, slope, dot(d[:n], Pd) + m.proximal * dot(d[:n], d))
        for i in range(N):
            v[i], above[i], below[i] = v[i] + alpha * dv[i], above[i] + alpha * dv[i], below[i] + alpha * dv[i]
            w[i] = sigma[i] * (max(above[i], 0.0) + min(below[i], 0.0))
        m.steps, m.inner = m.steps + 1, m.inner + 1
        r = measure(S, goal, it)
        record(rows[done - 1], done, r, m.rho)
        signal = verdict(r)

        # Rockafellar's test: the subproblem is solved once its gradient is small beside the move from the centres.
        remaining = primal = dual = 1e-300
        for i in range(N):
            d[i], b[i] = v[i] - sub.x_bar[i], w[i] - sub.w_bar[i]
            dual += b[i] * b[i] / sigma[i]
        for j in range(n):
            primal += m.proximal * d[j] * d[j]
            remaining += (it.gradient[j] + m.proximal * d[j]) ** 2 / m.proximal
        if exact or remaining <= 0.8 * (primal + dual) or m.inner >= _MOST_INNER:
            if signal == GOING and r.strict > 0.5 * m.best:
                signal = diverging(S, it, d, b, Pd)
            m.idle, m.best = (0, r.strict) if r.strict < 0.9 * m.best else (m.idle + 1, m.best)
            if m.adapts:  # a larger rho means fewer subproblems, and more Newton steps for each
                growth = 3.0 if m.inner <= 3 else 1.7 if m.inner <= 10 else 1.0 if m.inner < 30 else 0.5
                m.rho = min(m.rho * growth, 1e9)
                m.balance = min(max(m.balance * min(max((dual / primal) ** 0.25, 0.2), 5.0), 1e-9), 1e9)
            _centre(S, it, sub, m)
            if m.idle > _PATIENCE:
                signal = STALLED
        if signal != GOING:
            return signal, done
    return GOING, len(rows)
