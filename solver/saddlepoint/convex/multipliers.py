"""`multipliers` on a box: Rockafellar's proximal method of multipliers, with semismooth Newton steps and an exact line
search, as in QPALM (Hermans, Themelis and Patrinos, 2022).

With centres x̄ and w̄, the subproblem minimises the piecewise quadratic

    ½ x'Px + q'x + proximal/2·|x - x̄|² + Σ sigma/2·distance(v + w̄/sigma, [lo, hi])²

whose gradient is that of the Lagrangian at w = sigma·(how far v + w̄/sigma overshoots), plus the proximal term.
Once it is minimised, x and w become the centres. One iteration is one Newton step.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from saddlepoint.admm.rho import rho_factor
from saddlepoint.claims.convex.program import Data
from saddlepoint.claims.convex.residuals import Goal, Iterate, measure
from saddlepoint.compiled import loop
from saddlepoint.convex.active_set import guesses, may_guess
from saddlepoint.convex.kkt import system
from saddlepoint.convex.kkt.system import System
from saddlepoint.convex.progress import (
    GOING,
    STALLED,
    Rays,
    Report,
    arrival,
    diverging,
    factorising,
    record,
    rows_for_newton_steps,
    sizes,
)
from saddlepoint.convex.workspace import Workspace
from saddlepoint.engine import Run
from saddlepoint.linalg.sparse import copy, dot, line_products
from saddlepoint.typing import Floats

_STATE = np.dtype(  # balance is in units of w over v, and error is what the linear solve may leave
    [("rho", float), ("balance", float), ("proximal", float), ("best", float), ("error", float)]
    + [(name, np.int64) for name in ("adapts", "inner", "idle", "awaiting")]
)
_FIRST_RHO, _FIXED_RHO, _MOST_RHO = 10.0, 1e3, 1e9
_PROXIMAL = 0.01  # over rho
_EQUALITY_BOOST = 1e3  # an equality never leaves the active set, so a larger penalty costs it no Newton steps
_FORCING = 1e-6  # of the gradient, that a linear solve may leave
_FLAT = 1e-7  # of the first derivative along a line, at which its minimum is found
_SOLVED_SHARE = 0.8  # Rockafellar's sigma², which must be under 1
# A larger rho means fewer subproblems, and more Newton steps for each. So it grows by how few the last one took.
_FEW_STEPS, _GROWTH = (3, 10, 29), (3.0, 1.7, 1.0, 0.5)
_MOST_INNER = 100
_PATIENCE = 100  # subproblems without a better point
_BETTER = 0.9
_SOLVES_PER_STEP = 5  # with refinements
_LAST_PLACES = 1e-15
_MOST_TRIALS = 60  # of a line search; as many bisections would exhaust the digits
_RETREAT = 0.01  # of the bracket, while only its upper end is known


class _Subproblem(NamedTuple):
    x_bar: Floats
    w_bar: Floats
    sigma: Floats
    above: Floats  # v + w̄/sigma - hi; moved with x, not recomputed, so that a large sigma magnifies no rounding
    below: Floats  # v + w̄/sigma - lo
    omega: Floats
    b: Floats
    d: Floats


def multipliers(ws: Workspace, goal: Goal, start: Iterate | None, run: Run) -> Iterator[Report]:
    options = run.options
    kkt = ws.kkt
    if start and may_guess(options):
        yield from guesses(ws, goal, start, run)
    it = start or ws.iterate()
    measure(ws.data, goal, it)
    state = np.zeros(1, _STATE)
    state["rho"] = ws.given_rho(options) or (_FIRST_RHO if options.adapts_rho else _FIXED_RHO)
    state["balance"] = (sizes(it.w)[1] + 1) / (sizes(it.v)[1] + 1) if options.adapts_rho else 1.0
    state["adapts"] = options.adapts_rho
    state["best"] = math.inf
    sub = _Subproblem(*np.zeros((8, kkt.size)))
    rays = Rays.of(ws.program)
    signal = GOING
    while signal != STALLED:
        rows = rows_for_newton_steps(ws, run, _SOLVES_PER_STEP)
        signal, count, excess = _iterate(ws.data, kkt.system, goal, it, state, sub, rays, rows)
        yield Report(GOING if signal == STALLED else signal, it, count, rows[:count], excess, rays.ray)
        yield from factorising(ws, it)


@loop
def _iterate(
    data: Data, K: System, goal: Goal, it: Iterate, state: Any, sub: _Subproblem, rays: Rays, rows: Floats
) -> tuple[int, int, float]:
    m = state[0]
    n = len(data.q)
    for done in range(1, len(rows) + 1):
        if not m.awaiting:
            if m.inner == 0:
                _centre(data, it.v, it.w, sub, m)
            m.error = _linearise(data, it, sub, m)
            if not system.ensure_factor(data, K, sub.omega, m.proximal):
                m.awaiting = True
                return GOING, 0, math.inf
        m.awaiting = False
        system.solve(data, K, sub.b, sub.d, m.error, m.error / (m.rho * m.balance * _EQUALITY_BOOST), 3)
        exact = _step(data, it, sub, m.proximal)
        m.inner += 1

        r = measure(data, goal, it)
        record(rows[done - 1], done, r, m.rho)
        signal = arrival(r)
        remaining, primal, dual = _moves(it, sub, m.proximal)
        if exact or remaining <= _SOLVED_SHARE * (primal + dual) or m.inner >= _MOST_INNER:
            if signal == GOING and r.strict > m.best / 2:
                signal = diverging(data, rays, sub.d, sub.b, it.v[:n], it.w)
            if not _end_subproblem(r.strict, primal, dual, m):
                signal = STALLED
        if signal != GOING:
            break
    return signal, done, r.strict


@loop
def _centre(data: Data, v: Floats, w: Floats, sub: _Subproblem, m: Any) -> None:
    copy(v, sub.x_bar)
    copy(w, sub.w_bar)
    m.proximal = _PROXIMAL * m.balance / m.rho
    for i in range(len(v)):
        sub.sigma[i] = m.rho * m.balance * (_EQUALITY_BOOST if data.lo[i] == data.hi[i] else 1.0)
        sub.above[i] = v[i] - data.hi[i] + w[i] / sub.sigma[i]
        sub.below[i] = v[i] - data.lo[i] + w[i] / sub.sigma[i]


@loop
def _linearise(data: Data, it: Iterate, sub: _Subproblem, m: Any) -> float:
    """Sets the Newton system's weights and right side, and returns the error that its solution may have."""
    n = len(data.q)
    for i in range(len(it.v)):
        it.w[i] = sub.sigma[i] * (max(sub.above[i], 0.0) + min(sub.below[i], 0.0))
        sub.omega[i] = sub.sigma[i] if sub.above[i] >= 0 or sub.below[i] <= 0 else 0.0
        sub.b[i] = 0.0
    line_products(data.A, it.w[n:], sub.b)
    for j in range(n):
        sub.b[j] = -(it.Px[j] + data.q[j] + sub.b[j] + it.w[j] + m.proximal * (it.v[j] - sub.x_bar[j]))
    return max(_FORCING * sizes(sub.b[:n])[0], _LAST_PLACES * (sizes(sub.w_bar)[0] + 1))


@loop
def _step(data: Data, it: Iterate, sub: _Subproblem, proximal: float) -> bool:
    """Along the Newton direction. Says whether that has minimised the subproblem."""
    n = len(data.q)
    dx = sub.d[:n]
    dv = sub.omega
    copy(dx, dv)
    line_products(data.rows, dx, dv[n:])
    derivative = -dot(dx, sub.b)
    line_products(data.P, dx, sub.b)
    alpha = 0.0
    exact = True
    if derivative < 0:
        alpha, exact = _line_search(sub, dv, derivative, dot(dx, sub.b) + proximal * dot(dx, dx))
    for i in range(len(dv)):
        it.v[i] += alpha * dv[i]
        sub.above[i] += alpha * dv[i]
        sub.below[i] += alpha * dv[i]
        it.w[i] = sub.sigma[i] * (max(sub.above[i], 0.0) + min(sub.below[i], 0.0))
    return exact


@loop
def _line_search(sub: _Subproblem, dv: Floats, first: float, curvature: float) -> tuple[float, bool]:
    """The exact minimiser along dv, and whether it is on the first piece. The derivative, which begins as `first`, is
    piecewise linear, so Newton's method inside a bracket lands on its zero."""
    low, high = 0.0, math.inf
    alpha = 1.0
    for attempt in range(_MOST_TRIALS):
        derivative = first + alpha * curvature
        second = curvature
        for i in range(len(dv)):
            above, below = sub.above[i], sub.below[i]
            move = alpha * dv[i]
            change = max(above + move, 0.0) - max(above, 0.0) + min(below + move, 0.0) - min(below, 0.0)
            derivative += sub.sigma[i] * dv[i] * change
            second += sub.sigma[i] * dv[i] * dv[i] if above + move > 0 or below + move < 0 else 0.0
        if abs(derivative) <= -_FLAT * first:
            return alpha, attempt == 0
        low, high = (alpha, high) if derivative < 0 else (low, alpha)
        alpha -= derivative / second
        if not low < alpha < high:
            alpha = 2 * low if high == math.inf else math.sqrt(low * high) if low > 0 else _RETREAT * high
    return alpha, False


@loop
def _moves(it: Iterate, sub: _Subproblem, proximal: float) -> tuple[float, float, float]:
    """The squares of the subproblem's gradient, and of how far x and w are from their centres, which go to d and b."""
    remaining = primal = dual = 0.0
    for i in range(len(it.v)):
        sub.d[i] = it.v[i] - sub.x_bar[i]
        sub.b[i] = it.w[i] - sub.w_bar[i]
        dual += sub.b[i] ** 2 / sub.sigma[i]
    for j in range(len(it.gradient)):
        primal += proximal * sub.d[j] ** 2
        remaining += (it.gradient[j] + proximal * sub.d[j]) ** 2 / proximal
    return remaining, primal, dual


@loop
def _end_subproblem(excess: float, primal: float, dual: float, m: Any) -> bool:
    """Adapts the penalties, and says whether there is still hope."""
    m.idle = 0 if excess < _BETTER * m.best else m.idle + 1
    m.best = m.best if m.idle else excess
    if m.adapts:
        pace = (m.inner > _FEW_STEPS[0]) + (m.inner > _FEW_STEPS[1]) + (m.inner > _FEW_STEPS[2])
        m.rho = min(m.rho * _GROWTH[pace], _MOST_RHO)
        m.balance = min(max(m.balance * rho_factor(math.sqrt(primal), math.sqrt(dual)), 1 / _MOST_RHO), _MOST_RHO)
    m.inner = 0
    return bool(m.idle <= _PATIENCE)
