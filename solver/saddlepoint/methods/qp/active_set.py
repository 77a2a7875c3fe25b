"""Full Newton steps of the method of multipliers on a guessed active set, with a very large penalty.

If the guess is right, one step gives the exact solution; if it is nearly right, a few more correct it. Nothing
guards these steps, so they work on a copy: they polish an answer, and they are a warm start's first try.
"""

import math

from saddlepoint.compiled import loop
from saddlepoint.linalg.sparse import copy
from saddlepoint.methods.qp import kkt
from saddlepoint.methods.qp.form import Scaled
from saddlepoint.methods.qp.kkt import System
from saddlepoint.methods.qp.residuals import GOING, SOLVED, STALLED, Goal, Iterate, measure, record, sizes
from saddlepoint.methods.qp.workspace import Report, Workspace, empty_rows
from saddlepoint.typing import Floats

_STIFF = 1e9


def guess(ws: Workspace, goal: Goal, it: Iterate, steps: int, enough: float = 1.0) -> Report:
    """Reports SOLVED if it brings the residuals within `enough` times their tolerances."""
    exact, rows = ws.iterate(), empty_rows(steps)
    signal, count = _iterate(ws.scaled, ws.system, goal, it.v, it.w, exact, enough, rows)
    return Report(signal, exact, count, rows[:count])


def polish(ws: Workspace, goal: Goal, it: Iterate, steps: int) -> Iterate | None:
    """A far more accurate answer than the iterate, or None."""
    report = guess(ws, goal, it, steps, enough=1e-3)
    return report.iterate if report.signal == SOLVED else None


@loop
def _iterate(
    S: Scaled, K: System, goal: Goal, v0: Floats, w0: Floats, it: Iterate, enough: float, rows: Floats
) -> tuple[int, int]:
    n, N, v, w = len(S.q), len(S.lo), it.v, it.w
    omega, b, d = K.work[kkt.WORK_ROWS - 1], K.work[kkt.WORK_ROWS - 2], it.ray
    copy(v0, v)
    copy(w0, w)
    measure(S, goal, it)
    X, W = sizes(v)[0] + 1, sizes(w)[0] + 1
    balance = 256.0 ** round(math.log(W / X) / math.log(256.0))  # coarse, so that the next solve can reuse the factor
    fewest, worse = N + 1, 0
    for done in range(1, len(rows) + 1):
        # A bound is active if it is crossed, or if its multiplier outweighs its slack.
        changes = 0
        for i in range(N):
            upper, lower = max(w[i], 0.0) > (S.hi[i] - v[i]) * balance, max(-w[i], 0.0) > (v[i] - S.lo[i]) * balance
            if done > 1 and w[i] != 0:
                upper, lower = w[i] > 0, w[i] < 0
            active = upper or lower or S.lo[i] == S.hi[i]
            changes += active != (omega[i] > 0)
            omega[i], b[i] = (_STIFF * balance, (S.hi[i] if upper else S.lo[i]) - v[i]) if active else (0.0, 0.0)
            d[i] = 0.0 if active else -w[i]
        if done > 1:
            fewest, worse = min(fewest, changes), worse + (changes >= fewest)
            if worse > (1 if fewest > 3 else 3):
                return STALLED, done - 1
        for j in range(n):
            b[j] = omega[j] * b[j] - it.gradient[j] - d[j]
            if done == 1:
                for p in range(S.A.start[j], S.A.start[j + 1]):
                    b[j] -= S.A.value[p] * d[n + S.A.index[p]]
        for i in range(N):
            w[i] += d[i]

        kkt.renew(S, K, omega, 10 * balance / _STIFF)
        kkt.solve(S, K, b, d, 1e-11 * W, 1e-11 * X, 2)
        for i in range(N):
            if i < n:
                v[i] += d[i]
            elif omega[i] > 0:
                w[i] += d[i]
        measure(S, goal, it)
        for i in range(N):  # an active variable's multiplier balances its gradient; one of the wrong sign is let go
            if omega[i] > 0:
                at_upper = S.hi[i] - v[i] < v[i] - S.lo[i]
                w[i] -= it.gradient[i] if i < n else 0.0
                if S.lo[i] < S.hi[i]:
                    w[i] = max(w[i], 0.0) if at_upper else min(w[i], 0.0)
                if i < n:
                    v[i] = S.hi[i] if at_upper else S.lo[i]
        r = measure(S, goal, it)
        record(rows[done - 1], done, r, _STIFF * balance)
        if r.strict <= enough:
            return SOLVED, done
        if not sizes(v)[0] < 1e3 * X:
            return STALLED, done
    return GOING, len(rows)
