"""Reductions that only remove rows and variables, and their exact undoing, multipliers included."""

import math
from typing import NamedTuple

import numpy as np

from saddlepoint.compiled import kernel, loop
from saddlepoint.linalg.sparse import Sparse, transposed
from saddlepoint.methods.qp.form import Form
from saddlepoint.typing import Floats, Ints

_LOWER, _UPPER, _FORCED_LOW, _FORCED_HIGH = 1, 2, 4, 8
_MOST_PASSES = 30
_TOUCHING = 1e-14  # relative to the terms of a row: closer than this is equal
_CROSSING = 1e-9  # further apart than this is infeasible


class Reduction(NamedTuple):
    form: Form
    rows: Sparse  # of the whole problem
    kept: Ints  # the place in the whole v of each entry of the reduced one
    x: Floats  # the values of removed variables
    undo: Ints  # removed rows that may need a multiplier, in order, each with what it did
    removed_at: Ints  # for each variable, the length of `undo` when it left
    constant: float
    infeasible: Floats  # multipliers of the reduced problem's rows and one more that prove it, or empty


@kernel
def presolve(form: Form) -> Reduction:
    """Remove fixed and dominated variables, and rows that are singletons, redundant or forcing."""
    P, A, n, N = form.P, form.A, len(form.q), len(form.lo)
    rows = transposed(A, N - n)
    q, lo, hi, x = form.q.copy(), form.lo.copy(), form.hi.copy(), np.zeros(n)
    table = np.zeros((5, N + 1), np.int32)
    gone, stale, removed_at, place, kept = table[0], table[1], table[2], table[3], table[4]
    undo, noise, infeasible = np.empty(2 * (N - n), np.int32), np.zeros(N), np.zeros(0)
    constant, steps = 0.0, 0
    for i in range(N):
        stale[i], removed_at[i] = 1, N

    for _ in range(_MOST_PASSES):
        changes = 0
        for j in range(n):
            if gone[j] or not stale[j]:
                continue
            stale[j], value = 0, lo[j]
            if lo[j] < hi[j]:
                may_rise, may_fall = q[j] <= 0 and hi[j] < math.inf, q[j] >= 0 and lo[j] > -math.inf
                for p in range(P.start[j], P.start[j + 1]):
                    if not gone[P.index[p]]:
                        may_rise = may_fall = False
                        break
                for p in range(A.start[j], A.start[j + 1]):
                    if not (may_rise or may_fall):
                        break
                    i = n + A.index[p]
                    if not gone[i] and A.value[p] != 0:
                        capped, floored = hi[i] < math.inf, lo[i] > -math.inf
                        may_rise &= not (capped if A.value[p] > 0 else floored)
                        may_fall &= not (floored if A.value[p] > 0 else capped)
                if not (may_rise or may_fall):
                    continue
                value = lo[j] if may_fall else hi[j]
            gone[j], x[j], removed_at[j], changes = 1, value, min(removed_at[j], steps), changes + 1
            constant += q[j] * value
            for p in range(P.start[j], P.start[j + 1]):
                k = P.index[p]
                q[k], stale[k] = q[k] + P.value[p] * value, 1
                constant += 0.5 * P.value[p] * value * value if k == j else 0.0
            for p in range(A.start[j], A.start[j + 1]):
                i, term = n + A.index[p], A.value[p] * value
                lo[i], hi[i], noise[i], stale[i] = lo[i] - term, hi[i] - term, noise[i] + abs(term), 1

        for i in range(n, N):
            if gone[i] or not stale[i]:
                continue
            stale[i], begin, end = 0, rows.start[i - n], rows.start[i - n + 1]
            least = most = 0.0
            least_size = most_size = noise[i]
            count = last = 0
            for p in range(begin, end):
                j, a = rows.index[p], rows.value[p]
                if not gone[j] and a != 0:
                    low, high = (a * lo[j], a * hi[j]) if a > 0 else (a * hi[j], a * lo[j])
                    least, least_size, most, most_size = (
                        least + low,
                        least_size + abs(low),
                        most + high,
                        most_size + abs(high),
                    )
                    count, last = count + 1, p
            over, under = least - hi[i], lo[i] - most
            if over > _CROSSING * (1 + least_size) or under > _CROSSING * (1 + most_size):
                infeasible = np.zeros(N)
                infeasible[i] = 1.0 if over > 0 else -1.0
                break
            did = 0
            if count and least > -math.inf and over >= -_TOUCHING * least_size:
                did = _FORCED_LOW
            elif count and most < math.inf and under >= -_TOUCHING * most_size:
                did = _FORCED_HIGH
            elif count == 1:
                j, a = rows.index[last], rows.value[last]
                low, high = (lo[i] / a, hi[i] / a) if a > 0 else (hi[i] / a, lo[i] / a)
                did = _LOWER * (low > lo[j]) + _UPPER * (high < hi[j])
                lo[j], hi[j] = max(lo[j], low), min(hi[j], high)
            elif count and not (least >= lo[i] and most <= hi[i]):
                continue
            gone[i], changes = 1, changes + 1
            if did:
                undo[2 * steps], undo[2 * steps + 1] = (i if did >= _FORCED_LOW else last), did
                steps += 1
            for p in range(begin, end):
                j, a = rows.index[p], rows.value[p]
                if gone[j] or a == 0:
                    continue
                stale[j] = 1
                if did >= _FORCED_LOW:
                    lo[j] = hi[j] = lo[j] if (a > 0) == (did == _FORCED_LOW) else hi[j]
                if did:
                    for r in range(A.start[j], A.start[j + 1]):
                        stale[n + A.index[r]] = 1
        if changes == 0 or len(infeasible):
            break

    left = variables = 0
    for i in range(N):
        place[i], kept[left] = left, i
        left += 1 - gone[i]
        variables = left if i < n else variables
    new_q, new_lo, new_hi = np.empty(variables), np.empty(left), np.empty(left)
    for k in range(left):
        new_lo[k], new_hi[k] = lo[kept[k]], hi[kept[k]]
        if k < variables:
            new_q[k] = q[kept[k]]
    new_P, new_A = (
        _part(P, kept[:variables], gone, place, 0),
        _part(A, kept[:variables], gone[n:], place[n:], variables),
    )
    reduced = Form(new_P, new_A, new_q, new_lo, new_hi)
    return Reduction(reduced, rows, kept[:left], x, undo[: 2 * steps], removed_at[:n], constant, infeasible)


@kernel
def _part(M: Sparse, columns: Ints, gone: Ints, place: Ints, first: int) -> Sparse:
    start, index, value = np.zeros(len(columns) + 1, np.int32), np.empty(len(M.index), np.int32), np.empty(len(M.index))
    k = 0
    for c in range(len(columns)):
        for p in range(M.start[columns[c]], M.start[columns[c] + 1]):
            index[k], value[k] = place[M.index[p]] - first, M.value[p]
            k += gone[M.index[p]] == 0 and M.value[p] != 0
        start[c + 1] = k
    return Sparse(start, index[:k], value[:k])


@loop
def restore_multipliers(form: Form, reduction: Reduction, w: Floats, gradient: Floats) -> None:
    """Complete w, which holds the reduced problem's multipliers in their places and zeros elsewhere.

    `gradient` is Px + q at the whole x, or zero for a certificate of infeasibility.
    """
    A, rows, n, undo = form.A, reduction.rows, len(form.q), reduction.undo
    for j in range(n):
        if reduction.removed_at[j] < len(w):
            w[j] = -gradient[j]
            for p in range(A.start[j], A.start[j + 1]):
                w[j] -= A.value[p] * w[n + A.index[p]]
    for step in range(len(undo) // 2 - 1, -1, -1):
        did, y = undo[2 * step + 1], 0.0
        if did >= _FORCED_LOW:  # the least multiplier that gives each of its variables the right sign
            i = undo[2 * step] - n
            for p in range(rows.start[i], rows.start[i + 1]):
                if rows.value[p] != 0 and reduction.removed_at[rows.index[p]] > step:
                    ratio = w[rows.index[p]] / rows.value[p]
                    y = max(y, ratio) if did == _FORCED_LOW else min(y, ratio)
        else:  # a singleton takes over the multiplier of the bound that it gave
            p = undo[2 * step]
            i, high = 0, len(rows.start) - 1
            while high - i > 1:
                middle = (i + high) >> 1
                i, high = (middle, high) if rows.start[middle] <= p else (i, middle)
            z = w[rows.index[p]]
            y = z / rows.value[p] if did & (_UPPER if z > 0 else _LOWER) else 0.0
        if y != 0:
            w[n + i] = y
            for p in range(rows.start[i], rows.start[i + 1]):
                z = w[rows.index[p]]
                left = z - rows.value[p] * y
                w[rows.index[p]] = left if abs(left) > 4e-16 * abs(z) else 0.0
