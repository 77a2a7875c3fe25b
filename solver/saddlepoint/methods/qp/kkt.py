"""The linear system that every method solves, for weights omega on v = (x, Ax):

    [P + proximal + omega_x      A'     ] [dx]
    [A                      -1/omega_rows] [dy] = b

Its pattern never changes, so one symbolic factorisation serves all methods and all solves.
"""

import math
from typing import NamedTuple

import numpy as np

from saddlepoint.compiled import kernel, loop
from saddlepoint.linalg.numeric import factorise, substitute
from saddlepoint.linalg.sparse import dot, line_products
from saddlepoint.linalg.symbolic import Factor
from saddlepoint.methods.qp.form import Scaled
from saddlepoint.typing import Flags, Floats, Ints

MOST_REFINEMENTS = 10
WORK_ROWS = 5 + 2 * MOST_REFINEMENTS  # the last two are for the callers
_LONGEST_LEADING = 50


class System(NamedTuple):
    factor: Factor
    values: Floats  # off the diagonal
    P_diagonal: Floats
    shift: Floats  # the system's diagonal, less that of P
    work: Floats


@kernel
def pattern(S: Scaled) -> tuple[Ints, Ints, Floats, Floats, Flags]:
    """Off-diagonal rows, columns and values; P's diagonal; and the variables to eliminate first.

    Taking separable variables before their rows leaves a definite Schur complement, which is far more
    accurate than a pivot on a row's tiny diagonal.
    """
    P, A, n, N = S.P, S.A, len(S.q), len(S.lo)
    most = len(P.index) + len(A.index)
    rows, cols, values = np.empty(most, np.int32), np.empty(most, np.int32), np.empty(most)
    diagonal, leading, k = np.zeros(n), np.zeros(N, np.bool_), 0
    longest = min(_LONGEST_LEADING + 3 * len(A.index) / max(n, 1), 10 + 2 * n)
    for j in range(n):
        leading[j] = A.start[j + 1] - A.start[j] <= longest
        for p in range(P.start[j], P.start[j + 1]):
            if P.index[p] == j:
                diagonal[j] = P.value[p]
                continue
            leading[j] = False
            if P.index[p] > j:
                rows[k], cols[k], values[k] = P.index[p], j, P.value[p]
                k += 1
        for p in range(A.start[j], A.start[j + 1]):
            rows[k], cols[k], values[k] = n + A.index[p], j, A.value[p]
            k += 1
    for j in range(n):
        for p in range(P.start[j], P.start[j + 1]):
            if P.index[p] != j:
                leading[P.index[p]] = False
    return rows[:k], cols[:k], values[:k], diagonal, leading


@loop
def refactor(S: Scaled, K: System, omega: Floats, proximal: float, primal_guard: float, dual_guard: float) -> int:
    """Factor the system with a little more regularisation than it has, which `solve` then takes out again.

    `primal_guard` is the least that a variable gets. A row gets `dual_guard` times what elimination adds to it.
    """
    n, shift = len(S.q), K.shift
    diagonal, floor, inverse = K.work[0], K.work[1], K.work[2]
    for j in range(n):
        shift[j] = proximal + omega[j]
        guarded = shift[j] + primal_guard + dual_guard * K.P_diagonal[j]
        diagonal[j], floor[j] = K.P_diagonal[j] + guarded, 0.1 * guarded
        inverse[j] = 1 / diagonal[j]
    start, index, value = S.rows
    for i in range(len(start) - 1):
        added = 0.0
        for p in range(start[i], start[i + 1]):
            added += value[p] * value[p] * inverse[index[p]]
        shift[n + i] = -1 / max(omega[n + i], 1e-100)
        diagonal[n + i] = shift[n + i] - dual_guard * added
        floor[n + i] = 0.1 * diagonal[n + i]
    return factorise(K.factor, K.values, diagonal, floor)


@loop
def renew(S: Scaled, K: System, omega: Floats, proximal: float) -> None:
    """Factor the system, unless the factor is already its own."""
    same = True
    for i in range(len(omega)):
        same &= K.shift[i] == (proximal + omega[i] if i < len(S.q) else -1 / max(omega[i], 1e-100))
    if not same:
        refactor(S, K, omega, proximal, 0.0, 1e-15)


@loop
def _multiply(S: Scaled, K: System, d: Floats, weights: tuple[float, float], out: Floats) -> None:
    """The system times d, with each block of the product weighted."""
    n, P, A = len(S.q), S.P, S.A
    for j in range(n):
        total = K.shift[j] * d[j]
        p = np.int64(P.start[j])
        while p < P.start[j + 1]:
            total, p = total + P.value[p] * d[P.index[p]], p + 1
        p = np.int64(A.start[j])
        while p < A.start[j + 1]:
            total, p = total + A.value[p] * d[n + A.index[p]], p + 1
        out[j] = weights[0] * total
    line_products(S.rows, d, out[n:])
    for i in range(n, len(d)):
        out[i] = weights[1] * (out[i] + K.shift[i] * d[i])


@loop
def solve(
    S: Scaled, K: System, b: Floats, d: Floats, dual_error: float, primal_error: float, steps: int
) -> tuple[float, float, int]:
    """Solve for d, refining by conjugate residuals until each block's residual is within its given error.

    Returns each block's first residual over its error, and the refinements made.
    """
    substitute(K.factor, b, d)
    if steps == 0:
        return 0.0, 0.0, 0
    n, N, weights = len(S.q), len(b), (1 / dual_error, 1 / primal_error)
    r = K.work[0]
    _multiply(S, K, d, weights, r)
    first_dual = first_primal = 0.0
    for j in range(n):
        r[j] = weights[0] * b[j] - r[j]
        first_dual = max(first_dual, abs(r[j]))
    for i in range(n, N):
        r[i] = weights[1] * b[i] - r[i]
        first_primal = max(first_primal, abs(r[i]))
    worst, k, slow = max(first_dual, first_primal), 0, 0
    while k < steps and worst > 1 and slow < 2:
        u, Ku = K.work[3 + 2 * k], K.work[4 + 2 * k]
        for i in range(N):
            u[i] = r[i] * (dual_error if i < n else primal_error)
        substitute(K.factor, u, u)
        _multiply(S, K, u, weights, Ku)
        for earlier in range(k):
            e, Ke = K.work[3 + 2 * earlier], K.work[4 + 2 * earlier]
            overlap = dot(Ku, Ke)
            for i in range(N):
                u[i], Ku[i] = u[i] - overlap * e[i], Ku[i] - overlap * Ke[i]
        norm, before = math.sqrt(dot(Ku, Ku)), dot(r, r)
        if not 0 < norm < math.inf:
            break
        length, worst, per_norm = dot(r, Ku) / norm, 0.0, 1 / norm
        for i in range(N):
            u[i], Ku[i] = u[i] * per_norm, Ku[i] * per_norm
            d[i], r[i] = d[i] + length * u[i], r[i] - length * Ku[i]
            worst = max(worst, abs(r[i]))
        k, slow = k + 1, slow + (length * length < 0.5 * before)
    return first_dual, first_primal, k
