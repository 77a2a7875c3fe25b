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
    [(name, float) for name in ("rho", "growth", "proximal", "balance", "tolerance", "best", "enough")]
    + [(name, np.int64) for name in ("guess", "steps", "inner", "idle")]
)
_STIFF = 1e7  # the penalty for a start whose active set is probably right
_PATIENCE = 60  # subproblems without a better point
_MOST_INNER = 200


class _Subproblem(NamedTuple):
    x_bar: Floats
    w_bar: Floats
    sigma: Floats
    above: Floats  # v + w̄/sigma - hi; moved with x, not recomputed, so that a large sigma magnifies no rounding
    below: Floats  # v + w̄/sigma - lo
    violation: Floats  # at the end of the subproblem before


def multipliers(ws: Workspace, goal: Goal, it: Iterate, run: Run, warm: bool) -> Iterator[Report]:
    options, guess = run.options, warm and bool(np.count_nonzero(it.w))
    rho = options.rho or (_STIFF if guess else 1e1 if options.adapts_rho else 1e4)
    memory, vectors = _memory(rho, options.adapts_rho, guess, 1.0), np.zeros((9, ws.N))
    work, signal = ws.factor_work + 5 * (ws.solve_work + ws.nonzeros), GOING
    while signal != STALLED:
        rows = empty_rows(min(run.budget(work), 25))
        signal, count = _iterate(ws.scaled, ws.system, goal, it, memory, vectors, rows)
        yield Report(GOING if signal == STALLED else signal, it, count, rows[:count])


def polish(ws: Workspace, goal: Goal, it: Iterate, steps: int) -> Iterate | None:
    """The solution on the active set that an iterate suggests, corrected a few times; None if that is no better."""
    exact = ws.iterate()
    exact.v[:], exact.w[:] = it.v, it.w
    memory = _memory(10 * _STIFF, False, True, 0.01)
    signal, _ = _iterate(ws.scaled, ws.system, goal, exact, memory, np.zeros((9, ws.N)), empty_rows(steps))
    return exact if signal == SOLVED else None


def _memory(rho: float, adapts: bool, guess: bool, enough: float) -> Any:
    return np.array([(rho, 10.0 if adapts else 1.0, 0.0, 0.0, math.inf, math.inf, enough, guess, 0, 0, 0)], _MEMORY)


@loop
def _centre(S: Scaled, it: Iterate, sub: _Subproblem) -> None:
    copy(it.v, sub.x_bar)
    copy(it.w, sub.w_bar)
    for i in range(len(it.v)):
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
    sub = _Subproblem(vectors[0], vectors[1], vectors[2], vectors[3], vectors[4], vectors[5])
    sigma, above, below, omega, b, d = sub.sigma, sub.above, sub.below, vectors[6], vectors[7], vectors[8]
    if m.steps == 0:
        measure(S, goal, it)
        m.balance = (sizes(w)[0] + 1) / (sizes(v)[0] + 1)
        m.proximal = m.balance * min(0.1 / m.rho, 1e-4)
        for i in range(N):
            sigma[i], sub.violation[i] = m.rho * m.balance, math.inf
        _centre(S, it, sub)

    for done in range(1, len(rows) + 1):
        # The active set. A guessed one follows the multipliers' signs, wherever the bounds have moved.
        guessing = m.guess and m.steps == 0
        for i in range(N):
            upper, lower = above[i] >= 0, below[i] <= 0
            if guessing and S.lo[i] < S.hi[i]:
                upper = sub.w_bar[i] > max(S.hi[i] - v[i], 0.0) * m.balance
                lower = -sub.w_bar[i] > max(v[i] - S.lo[i], 0.0) * m.balance
            w[i] = sigma[i] * (above[i] if upper else below[i] if lower else 0.0)
            omega[i] = sigma[i] if upper or lower else 0.0
        line_products(S.A, w[n:], b)
        for i in range(N):
            b[i] = -(it.Px[i] + S.q[i] + b[i] + w[i] + m.proximal * (v[i] - sub.x_bar[i])) if i < n else 0.0
        start = sizes(b[:n])[0]
        if m.inner == 0:
            m.tolerance = min(m.tolerance, 0.1 * start + 1e-300)

        kkt.renew(S, K, omega, m.proximal)
        error = max(1e-9 * start, 1e-15 * (sizes(sub.w_bar)[0] + 1))
        kkt.solve(S, K, b, d, error, error / (m.rho * m.balance), 3)

        dv, Pd = omega, K.work[0]
        copy(d, dv)
        line_products(S.rows, d, dv[n:])
        line_products(S.P, d, Pd)
        alpha, exact, slope = 1.0, True, -dot(b[:n], d)
        if not guessing and slope < 0:
            alpha, exact = _line_search(sub, dv, slope, dot(d[:n], Pd) + m.proximal * dot(d[:n], d))
        for i in range(N):
            v[i], above[i], below[i] = v[i] + alpha * dv[i], above[i] + alpha * dv[i], below[i] + alpha * dv[i]
            w[i] = sigma[i] * (max(above[i], 0.0) + min(below[i], 0.0))
            if guessing and K.shift[i] == (m.proximal if i < n else -1e100) and S.lo[i] < S.hi[i]:
                w[i] = 0.0  # a bound that the guess missed has no multiplier yet

        r = measure(S, goal, it)
        record(rows[done - 1], done, r, m.rho)
        signal, remaining = verdict(r), 0.0
        if signal == SOLVED and r.strict > m.enough and done < len(rows):
            signal = GOING
        for j in range(n):
            remaining = max(remaining, abs(it.gradient[j] + m.proximal * (v[j] - sub.x_bar[j])))
        m.steps, m.inner = m.steps + 1, m.inner + 1

        if exact or remaining <= m.tolerance or m.inner >= _MOST_INNER:
            worst = 1e-300
            for i in range(N):
                d[i], b[i] = v[i] - sub.x_bar[i], w[i] - sub.w_bar[i]
                worst = max(worst, abs(b[i]) / sigma[i])
            if signal == GOING and r.strict > 0.5 * m.best:
                signal = diverging(S, it, d, b, Pd)
            m.idle, m.best = (0 if r.strict < 0.9 * m.best else m.idle + 1), min(m.best, r.strict)
            if m.growth > 1 and not guessing:
                # A constraint whose violation falls slowly gets a larger penalty, the worst ones most.
                most = 1e10 * (sizes(w)[0] + 1) / (sizes(v)[0] + 1)
                for i in range(N):
                    violation = abs(b[i]) / sigma[i]
                    if violation > 0.1 * sub.violation[i]:
                        sigma[i] = min(
                            sigma[i] * max(m.growth * math.sqrt(violation / worst), 1.0), max(most, sigma[i])
                        )
                    sub.violation[i] = violation
                m.rho = sizes(sigma)[0] / m.balance
                m.proximal = max(0.2 * m.proximal, min(m.proximal, 1e-22 * most))
            m.inner, m.tolerance = 0, 0.3 * m.tolerance
            _centre(S, it, sub)
            if m.idle > _PATIENCE:
                signal = STALLED
        if signal != GOING:
            return signal, done
    return GOING, len(rows)
