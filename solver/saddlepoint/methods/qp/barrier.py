"""`barrier_multipliers`: the proximal method of multipliers with one interior-point step for each subproblem.

The subproblem adds proximal/2·|x - x̄|² and delta/2·|w - w̄|², centred on the current iterate, so 1/delta is the
augmented Lagrangian's penalty. Both shrink with mu. They keep the Newton system solvable when rows are dependent
or the optimum is not unique.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from saddlepoint.compiled import loop
from saddlepoint.engine import Run
from saddlepoint.linalg.sparse import copy, dot, line_products
from saddlepoint.methods.qp import interior, kkt
from saddlepoint.methods.qp.active_set import polish
from saddlepoint.methods.qp.form import Scaled
from saddlepoint.methods.qp.interior import Direction, Sides, longest_steps, mean_product, newton
from saddlepoint.methods.qp.interior_start import cold_start, warm_start
from saddlepoint.methods.qp.kkt import MOST_REFINEMENTS, System
from saddlepoint.methods.qp.residuals import (
    GOING,
    NEARLY,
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
    [(name, float) for name in ("least_delta", "most_delta", "guard", "best", "objective")]
    + [(name, np.int64) for name in ("correctors", "warm", "begun", "idle", "short", "inflations")]
)
_PATIENCE = 45  # iterations without a better point
_MOST_ITERATIONS = 500
_CHEAP_POLISH = 3e5


def barrier_multipliers(ws: Workspace, goal: Goal, it: Iterate, run: Run, warm: bool) -> Iterator[Report]:
    S, K, options = ws.scaled, ws.system, run.options
    B = interior.sides_of(S)
    vectors, per_side = np.zeros((6, ws.N)), np.zeros((6, len(B.at)))

    least = 1 / (options.rho or 1e8) if options.adaptive_rho is False else 0.0
    most = 1 / options.rho if options.rho else least or math.inf
    correctors = min(round(1 + math.log2(ws.factor_work / ws.solve_work / 3)), 5)
    memory = np.array([(least, most, 1e-12, math.inf, 0.0, correctors, warm, 0, 0, 0, 0)], _MEMORY)
    work, done, signal = ws.factor_work + 10 * (ws.solve_work + ws.nonzeros), 0, GOING
    while signal != STALLED and done < _MOST_ITERATIONS:
        rows = empty_rows(min(run.budget(work), 100))
        signal, count = _iterate(S, K, B, goal, it, memory, vectors, per_side, rows)
        done += count
        if signal == SOLVED and ws.factor_work < _CHEAP_POLISH and (exact := polish(ws, goal, it, steps=3)):
            yield Report(SOLVED, exact, count, rows[:count])
            count = 0
        yield Report(GOING if signal == STALLED else signal, it, count, rows[:count])
    if memory[0]["best"] < math.inf:
        it.v[:], it.w[:] = vectors[4], vectors[5]


@loop
def _iterate(
    S: Scaled,
    K: System,
    B: Sides,
    goal: Goal,
    it: Iterate,
    memory: Any,
    vectors: Floats,
    per_side: Floats,
    rows: Floats,
) -> tuple[int, int]:
    m, n, count = memory[0], len(S.q), B.inequalities
    omega, b, s, lam = vectors[2], vectors[3], B.s[:count], B.lam[:count]
    D = Direction(vectors[0], per_side[0], per_side[1], per_side[2])
    trial = Direction(vectors[1], per_side[3], per_side[4], per_side[5])
    if not m.begun:
        if m.warm:
            warm_start(B, it, measure(S, goal, it).gap / S.cost)
        else:
            cold_start(S, K, B, it, omega, b)
        interior.gather(B, B.lam, it.w)
        measure(S, goal, it)
        m.begun = True

    for done in range(1, len(rows) + 1):
        for k in range(len(B.at)):
            B.r[k] = B.sign[k] * it.v[B.at[k]] + B.s[k] - B.h[k]
        (X, mean_x), (W, mean_w) = sizes(it.v), sizes(it.w)
        X, W, primal, dual = X + 1, W + 1, sizes(B.r)[0], sizes(it.gradient)[0]
        enough = 0.03 * (goal.eps_abs * goal.size + goal.eps_rel * abs(m.objective)) / S.cost / max(count, 1)
        mu = dot(s, lam) / count if count else min(enough, 1e-8)
        primal_share, dual_share = abs(dot(B.r, B.lam)), abs(dot(it.gradient, it.v))  # of the duality gap

        proximal, delta = 0.01 * mu / (X * X), max(1e-3 * mu / (W * W), 1e-16 * X / W)
        delta = min(max(delta, m.least_delta), m.most_delta)
        interior.weigh(B, delta, omega)
        kkt.refactor(S, K, omega, proximal, m.guard * W / X, 1e-15)
        errors = (
            max(0.01 * dual, 0.1 * min(mu / (mean_x + 1e-3), 1e-3), 1e-16 * W),
            max(0.01 * primal, 0.1 * min(mu / (mean_w + 1e-3), 1e-3), 1e-16 * X),
        )

        # Predict: how far could mu fall in one step?
        for k in range(count):
            D.pull[k] = -s[k] * lam[k]
        dual_error, primal_error, _ = newton(S, K, B, it.gradient, b, D, errors, 2 if count else MOST_REFINEMENTS)
        refinements = MOST_REFINEMENTS if max(dual_error, primal_error) > 0.1 else 0
        alpha = beta = 1.0
        if count:
            alpha, beta = longest_steps(B, D)
            alpha, beta = min(alpha, 1.0), min(beta, 1.0)
            target = mu * min(mean_product(B, D, alpha, beta) / mu, 1.0) ** 3
            # A mu far below what infeasibility adds to the gap jams the iterates against their bounds.
            lagging = ((1 - alpha) * primal_share + (1 - beta) * dual_share) / count
            target = max(target, min(lagging, 10 * mu), min(enough, mu))

            # Correct for curvature, then recentre the products that a longer step would leave far from the target.
            trust = 1.0 if min(alpha, beta) > 0.1 else max(alpha, beta)
            for k in range(count):
                D.pull[k] += target - trust * D.ds[k] * D.dlam[k]
            dual_error, primal_error, _ = newton(S, K, B, it.gradient, b, D, errors, refinements)
            alpha, beta = longest_steps(B, D)
            for _ in range(m.correctors):
                if min(alpha, beta) > 0.9:
                    break
                interior.recentre(B, D, min(1.1 * alpha + 0.2, 1.0), min(1.1 * beta + 0.2, 1.0), target, trial.pull)
                newton(S, K, B, it.gradient, b, trial, errors, refinements)
                new_alpha, new_beta = longest_steps(B, trial)
                gain = min(new_alpha, 1.0) + min(new_beta, 1.0) - min(alpha, 1.0) - min(beta, 1.0)
                if gain > 0 and min(new_alpha, new_beta) >= 0.9 * min(alpha, beta):
                    D, trial, alpha, beta = trial, D, new_alpha, new_beta
                if gain < 0.02:
                    break
            alpha, beta = interior.safe_steps(B, D, alpha, beta)

        if alpha != beta and len(S.P.index):  # unequal steps leave (alpha - beta)·P dx in the dual residual
            line_products(S.P, D.d, b)
            for j in range(n):
                b[j] = (1 - beta) * it.gradient[j] + (alpha - beta) * b[j]
            if sizes(b[:n])[0] > max((1 - 0.5 * min(alpha, beta)) * dual, mu / X):
                alpha = beta = min(alpha, beta)
        for j in range(n):
            it.v[j] += alpha * D.d[j]
        for k in range(len(B.at)):
            B.s[k] += alpha * D.ds[k]
            B.lam[k] += beta * D.dlam[k]

        # Guarding the variables costs dual accuracy, and not guarding them costs primal accuracy.
        if max(dual_error, primal_error) > 0.1:
            change = 10.0 if primal_error > 10 * dual_error else 0.1 if dual_error > 10 * primal_error else 1.0
            m.guard = min(max(m.guard * change, 1e-24), 1e-6)

        # Short steps while infeasibility rules the gap mean that the start was too small for the solution.
        m.short = m.short + 1 if min(alpha, beta) < 0.2 else 0
        if m.short >= 3 and m.inflations < 4 and max(primal_share, dual_share) > 2 * mu * count:
            m.short, m.inflations = 0, m.inflations + 1
            for k in range(count):
                s[k] += primal if primal_share > dual_share else 30 * X
                lam[k] += 30 * W if primal_share > dual_share else dual

        interior.gather(B, B.lam, it.w)
        r = measure(S, goal, it)
        record(rows[done - 1], done, r, 1 / delta)
        signal, m.objective = verdict(r), min(abs(r.objective), abs(r.objective - goal.offset))
        m.idle += 1 if mu > 2 * enough else 3
        if r.strict < m.best:
            m.idle, m.best = (0 if r.strict < 0.9 * m.best else m.idle), r.strict
            copy(it.v, vectors[4])
            copy(it.w, vectors[5])
        if signal == GOING and mu <= 3 * enough and max(r.primal, r.dual) <= goal.eps_abs:
            signal = NEARLY  # what is left of the gap may be rounding
        if signal == GOING and (min(alpha, beta) < 0.9 or r.strict > m.best or m.idle > 0):
            signal = diverging(S, it, D.d, D.d, b)
            if signal == GOING:
                signal = diverging(S, it, it.v, it.w, b)
        if m.idle > _PATIENCE:
            signal = STALLED
        if signal != GOING:
            return signal, done
    return GOING, len(rows)
