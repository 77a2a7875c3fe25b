"""First slacks and multipliers for interior-point steps."""

import math

from saddlepoint.compiled import loop
from saddlepoint.linalg.numeric import substitute
from saddlepoint.linalg.sparse import line_products
from saddlepoint.methods.qp import kkt
from saddlepoint.methods.qp.form import Scaled
from saddlepoint.methods.qp.interior import Sides
from saddlepoint.methods.qp.kkt import System
from saddlepoint.methods.qp.residuals import Iterate, sizes
from saddlepoint.typing import Floats


@loop
def cold_start(S: Scaled, K: System, B: Sides, it: Iterate, omega: Floats, b: Floats) -> None:
    """Mehrotra's start: the least primal and dual points that meet the equations, moved well inside the bounds."""
    n = len(S.q)
    for i in range(len(omega)):
        omega[i] = 1e8 if S.lo[i] == S.hi[i] else 1.0 if min(-S.lo[i], S.hi[i]) < math.inf else 1e-4
        b[i], it.w[i] = min(max(0.0, S.lo[i]), S.hi[i]) * (omega[i] if i < n else 1.0), 0.0
    kkt.refactor(S, K, omega, 1e-8, 0.0, 1e-14)
    substitute(K.factor, b, it.v)
    line_products(S.P, it.v, b)
    for i in range(len(b)):
        b[i] = -b[i] - S.q[i] if i < n else 0.0
    substitute(K.factor, b, it.w)
    for j in range(n):
        it.w[j] *= omega[j]
    line_products(S.rows, it.v, it.v[n:])
    _move_inside(S, B, it)


@loop
def _move_inside(S: Scaled, B: Sides, it: Iterate) -> None:
    logs, given = 0.0, 0
    for k in range(len(B.at)):
        B.lam[k] = B.sign[k] * it.w[B.at[k]]
        if 0 < abs(B.h[k]) < 1e9:
            logs, given = logs + math.log(abs(B.h[k])), given + 1
    # A bound this far away would swamp the averages below; it is centred afterwards instead.
    far = 1e3 * max(sizes(it.v)[0], math.exp(logs / max(given, 1)), 1.0)
    lift_s = lift_lam = 1e-2
    for k in range(B.inequalities):
        i = B.at[k]
        B.s[k] = B.h[k] - B.sign[k] * it.v[i]
        if S.hi[i] - S.lo[i] < math.inf:
            B.lam[k] = max(B.lam[k], 0.0)
        lift_s, lift_lam = max(lift_s, -1.5 * B.s[k]), max(lift_lam, -1.5 * B.lam[k])
    products = all_s = all_lam = 0.0
    near = 0
    for k in range(B.inequalities):
        if B.s[k] <= far:
            s, lam = B.s[k] + lift_s, B.lam[k] + lift_lam
            products, all_s, all_lam, near = products + s * lam, all_s + s, all_lam + lam, near + 1
    mu = far
    if near:
        lift_s, lift_lam, mu = lift_s + 0.5 * products / all_lam, lift_lam + 0.5 * products / all_s, 2 * products / near
    for k in range(B.inequalities):
        B.lam[k] = B.lam[k] + lift_lam if B.s[k] <= far else mu / B.s[k]
        B.s[k] += lift_s


@loop
def warm_start(B: Sides, it: Iterate, gap: float) -> None:
    """The given point, only as far inside the bounds as its residuals call for."""
    X, W = sizes(it.v)[1] + 1e-3, sizes(it.w)[1] + 1e-3
    violation = 0.0
    for k in range(len(B.at)):
        B.lam[k], slack = B.sign[k] * it.w[B.at[k]], B.h[k] - B.sign[k] * it.v[B.at[k]]
        violation = max(violation, -slack if k < B.inequalities else abs(slack))
        B.s[k] = slack if k < B.inequalities else 0.0
    mu = max(violation * W, sizes(it.gradient)[0] * X, gap / max(B.inequalities, 1), 1e-10 * X * W)
    for k in range(B.inequalities):
        s, lam = max(B.s[k], 0.0), max(B.lam[k], 0.0)
        if s * W >= lam * X:
            B.s[k] = max(s, math.sqrt(mu * X / W))
            B.lam[k] = max(lam, mu / B.s[k])
        else:
            B.lam[k] = max(lam, math.sqrt(mu * W / X))
            B.s[k] = max(s, mu / B.lam[k])
