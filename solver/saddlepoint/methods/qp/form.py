"""A QP as the methods see it, and its equilibration.

Minimise ½ x'Px + q'x subject to lo ≤ v ≤ hi, where v = (x, Ax) stacks the variables over the rows.
The multipliers w = (z, y) are stacked alike.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from saddlepoint.compiled import kernel, loop
from saddlepoint.linalg.sparse import Sparse, transposed
from saddlepoint.typing import Floats

_PASSES = 4


class Form(NamedTuple):
    P: Sparse  # in full
    A: Sparse  # by columns
    q: Floats
    lo: Floats
    hi: Floats


class Scaled(NamedTuple):
    """The user's v is `unit * v`, their w is `cost * w / unit`, and their objective is `cost` times this one.

    Every factor is a power of two, so scaling rounds nothing.
    """

    P: Sparse
    A: Sparse
    rows: Sparse  # A again
    q: Floats
    lo: Floats
    hi: Floats
    unit: Floats
    size: Floats  # each row's largest coefficient in the user's units, at most 1; 1 for a variable
    cost: float


def form_of(P: Any, A: Any, q: Floats, lo: Floats, hi: Floats) -> Form:
    """From anything that SciPy takes for a sparse matrix."""
    both = [sp.csc_matrix(M, dtype=float) for M in (P, A)]
    P, A = (Sparse(M.indptr.astype(np.int32), M.indices.astype(np.int32), M.data) for M in both)
    return Form(P, A, q, lo, hi)


def matrices(form: Form) -> tuple[sp.csc_matrix, sp.csc_matrix]:
    n, m = len(form.q), len(form.lo) - len(form.q)
    return sp.csc_matrix(form.P[::-1], shape=(n, n)), sp.csc_matrix(form.A[::-1], shape=(m, n))


@loop
def _power_of_two(value: float) -> float:
    return math.ldexp(1.0, math.frexp(min(max(value, 1e-120), 1e120) * 0.7071)[1])


@loop
def _objective_size(form: Form, d: Floats) -> float:
    """The mean size of the objective's nonzero columns, once variables are scaled by d."""
    P, total, count = form.P, 0.0, 0
    for j in range(len(form.q)):
        largest = abs(form.q[j])
        for p in range(P.start[j], P.start[j + 1]):
            largest = max(largest, abs(P.value[p]) * d[P.index[p]])
        total, count = total + largest * d[j], count + (largest > 0)
    return total / count if total > 0 else 1.0


@kernel
def equilibrate(form: Form) -> Scaled:
    """Ruiz's method on [P A'; A 0], from a start that does not depend on the units of rows or objective.

    `scale_vectors` fills in q and the bounds.
    """
    P, A, n, N = form.P, form.A, len(form.q), len(form.lo)
    d, largest, size = np.empty(N), np.zeros(N), np.empty(N)
    for p in range(len(A.index)):
        largest[n + A.index[p]] = max(largest[n + A.index[p]], abs(A.value[p]))
    for i in range(N):
        d[i] = 1 / largest[i] if largest[i] > 0 else 1.0
        size[i] = min(1 / d[i], 1.0)
    cost = _objective_size(form, d)
    for _ in range(_PASSES):
        for i in range(N):
            largest[i] = 0.0
        for j in range(n):
            column = 0.0
            for p in range(P.start[j], P.start[j + 1]):
                column = max(column, abs(P.value[p]) * d[P.index[p]])
            column *= d[j] / cost
            for p in range(A.start[j], A.start[j + 1]):
                i = n + A.index[p]
                entry = abs(A.value[p]) * d[i] * d[j]
                column, largest[i] = max(column, entry), max(largest[i], entry)
            largest[j] = column
        for i in range(N):
            d[i] /= math.sqrt(largest[i]) if largest[i] > 0 else 1.0
    for i in range(N):
        d[i] = _power_of_two(d[i])
    cost = _power_of_two(_objective_size(form, d))

    P_value, A_value, q = np.empty(len(P.index)), np.empty(len(A.index)), np.empty(n)
    for j in range(n):
        for p in range(P.start[j], P.start[j + 1]):
            P_value[p] = P.value[p] * (d[j] * d[P.index[p]] / cost)
        for p in range(A.start[j], A.start[j + 1]):
            A_value[p] = A.value[p] * (d[j] * d[n + A.index[p]])
    unit, lo, hi = d, largest, np.empty(N)
    for i in range(N):
        unit[i] = d[i] if i < n else 1 / d[i]
    columns = Sparse(A.start, A.index, A_value)
    return Scaled(Sparse(P.start, P.index, P_value), columns, transposed(columns, N - n), q, lo, hi, unit, size, cost)


@loop
def scale_vectors(form: Form, S: Scaled) -> float:
    """Returns the 2-norm of the objective's coefficients, at most 1."""
    squares = 0.0
    for j in range(len(S.q)):
        S.q[j], squares = form.q[j] * S.unit[j] / S.cost, squares + form.q[j] ** 2
    for p in range(len(form.P.value) if squares < 1 else 0):
        squares += form.P.value[p] ** 2
    for i in range(len(S.lo)):
        S.lo[i], S.hi[i] = form.lo[i] / S.unit[i], form.hi[i] / S.unit[i]
    return math.sqrt(squares) if 0 < squares < 1 else 1.0


@kernel
def unscale(x: Floats, w: Floats, lo: Floats, hi: Floats, unit: Floats, cost: float) -> tuple[Floats, Floats]:
    own_x, own_w = np.empty(len(x)), np.empty(len(w))
    for j in range(len(x)):
        own_x[j] = min(max(x[j], lo[j]), hi[j]) * unit[j]
    for i in range(len(w)):
        own_w[i] = w[i] * cost / unit[i]
    return own_x, own_w
