"""ADMM's linear step without a factor."""

from saddlepoint.compiled import loop
from saddlepoint.linalg.sparse import dot, line_products
from saddlepoint.methods.qp.form import Scaled
from saddlepoint.methods.qp.kkt import System
from saddlepoint.typing import Floats

_REDUCTION = 0.02
_MOST_STEPS = 100


@loop
def _multiply(S: Scaled, rho: Floats, v: Floats, work: Floats, out: Floats) -> None:
    """out = (P + diag(rho_x) + A' diag(rho_rows) A) x, with x at the head of v, whose tail becomes Ax."""
    n = len(S.q)
    line_products(S.rows, v, v[n:])
    for i in range(n, len(v)):
        work[i] = rho[i] * v[i]
    line_products(S.A, work[n:], out)
    line_products(S.P, v, work)
    for j in range(n):
        out[j] += work[j] + rho[j] * v[j]


@loop
def conjugate_gradients(S: Scaled, K: System, rho: Floats, b: Floats, v: Floats) -> None:
    """Improve v = (x, Ax) towards the solution of the KKT system with the rows eliminated.

    The residual falls by a fixed factor from that of the v given, so the errors shrink with ADMM's own steps.
    """
    n, N, A = len(S.q), len(v), S.A
    r, p, Kp, inverse, work = K.work[0][:n], K.work[1], K.work[2][:n], K.work[3], K.work[4]
    _multiply(S, rho, v, work, Kp)
    size = 0.0
    for j in range(n):
        diagonal, total = K.P_diagonal[j] + rho[j], b[j] - Kp[j]
        for e in range(A.start[j], A.start[j + 1]):
            i = n + A.index[e]
            diagonal, total = diagonal + rho[i] * A.value[e] ** 2, total + A.value[e] * rho[i] * b[i]
        r[j], inverse[j], p[j] = total, 1 / diagonal, total / diagonal
        size += r[j] * p[j]
    enough = _REDUCTION**2 * size
    for _ in range(_MOST_STEPS):
        if not size > enough:
            break
        _multiply(S, rho, p, work, Kp)
        alpha, before, size = size / dot(Kp, p), size, 0.0
        for i in range(N):
            v[i] += alpha * p[i]
        for j in range(n):
            r[j] -= alpha * Kp[j]
            size += r[j] * r[j] * inverse[j]
        for j in range(n):
            p[j] = r[j] * inverse[j] + size / before * p[j]
