"""Slacks and multipliers for each finite bound, and the Newton directions of an interior-point step."""

import math
from typing import NamedTuple

import numpy as np

from saddlepoint.compiled import kernel, loop
from saddlepoint.methods.qp import kkt
from saddlepoint.methods.qp.form import Scaled
from saddlepoint.methods.qp.kkt import System
from saddlepoint.typing import Floats, Ints


class Sides(NamedTuple):
    """Each finite bound as sign·v[at] + s = h, with slack s and multiplier lam. Equalities come last, with s = 0."""

    at: Ints
    sign: Floats
    h: Floats
    s: Floats
    lam: Floats
    r: Floats  # sign·v + s - h
    weight: Floats  # 1 / (s/lam + delta)
    inverse: Floats  # 1 / lam
    inequalities: int


class Direction(NamedTuple):
    d: Floats  # dx, then dy
    ds: Floats
    dlam: Floats
    pull: Floats  # the change in s·lam that it aims for


@kernel
def sides_of(S: Scaled) -> Sides:
    N = len(S.lo)
    at, table, k = np.empty(2 * N, np.int32), np.zeros((7, 2 * N)), 0
    sign, h = table[0], table[1]
    for i in range(N):
        if -math.inf < S.lo[i] < S.hi[i]:
            at[k], sign[k], h[k], k = i, -1.0, -S.lo[i], k + 1
        if S.lo[i] < S.hi[i] < math.inf:
            at[k], sign[k], h[k], k = i, 1.0, S.hi[i], k + 1
    inequalities = k
    for i in range(N):
        if S.lo[i] == S.hi[i]:
            at[k], sign[k], h[k], k = i, 1.0, S.hi[i], k + 1
    return Sides(
        at[:k], sign[:k], h[:k], table[2, :k], table[3, :k], table[4, :k], table[5, :k], table[6, :k], inequalities
    )


@loop
def gather(B: Sides, values: Floats, out: Floats) -> None:
    """Each entry's signed sum over its sides."""
    for i in range(len(out)):
        out[i] = 0.0
    for k in range(len(values)):
        out[B.at[k]] += B.sign[k] * values[k]


@loop
def weigh(B: Sides, delta: float, omega: Floats) -> None:
    for k in range(B.inequalities):
        B.inverse[k] = 1 / B.lam[k]
        B.weight[k] = 1 / (B.s[k] * B.inverse[k] + delta)
    for k in range(B.inequalities, len(B.at)):
        B.weight[k] = 1 / delta
    for i in range(len(omega)):
        omega[i] = 0.0
    for k in range(len(B.at)):
        omega[B.at[k]] += B.weight[k]


@loop
def newton(
    S: Scaled, K: System, B: Sides, gradient: Floats, b: Floats, D: Direction, errors: tuple[float, float], steps: int
) -> tuple[float, float, int]:
    """The Newton direction that clears the residuals and changes each s·lam by `D.pull`."""
    n, N, d, t = len(S.q), len(b), D.d, D.ds
    for k in range(len(t)):
        t[k] = B.r[k] + D.pull[k] * B.inverse[k]
        D.dlam[k] = B.weight[k] * t[k]
    gather(B, D.dlam, b)
    for j in range(n):
        b[j] = -gradient[j] - b[j]
    for i in range(n, N):
        b[i] *= K.shift[i]
    outcome = kkt.solve(S, K, b, d, errors[0], errors[1], steps)
    dv = b
    for j in range(n):
        dv[j] = d[j]
    for i in range(n, N):
        dv[i] = b[i] - K.shift[i] * d[i]
    for k in range(B.inequalities):
        D.dlam[k] = B.weight[k] * (B.sign[k] * dv[B.at[k]] + t[k])
    for k in range(B.inequalities, len(t)):
        i = B.at[k]
        D.dlam[k], D.ds[k] = (d[i] if i >= n else B.weight[k] * (d[i] + t[k])), 0.0
    for k in range(B.inequalities):
        D.ds[k] = (D.pull[k] - B.s[k] * D.dlam[k]) * B.inverse[k]
    return outcome


@loop
def longest_steps(B: Sides, D: Direction) -> tuple[float, float]:
    """How far the slacks, and the multipliers, can go before one of them reaches zero."""
    primal = dual = 1e30
    for k in range(B.inequalities):
        if B.s[k] + primal * D.ds[k] < 0:
            primal = -B.s[k] / D.ds[k]
        if B.lam[k] + dual * D.dlam[k] < 0:
            dual = -B.lam[k] / D.dlam[k]
    return primal, dual


@loop
def mean_product(B: Sides, D: Direction, primal: float, dual: float) -> float:
    total = 0.0
    for k in range(B.inequalities):
        total += (B.s[k] + primal * D.ds[k]) * (B.lam[k] + dual * D.dlam[k])
    return total / max(B.inequalities, 1)


@loop
def recentre(B: Sides, D: Direction, primal: float, dual: float, target: float, pull: Floats) -> None:
    """Gondzio's correction: also pull the products that these steps would give to within tenfold of the target."""
    for k in range(B.inequalities):
        product = (B.s[k] + primal * D.ds[k]) * (B.lam[k] + dual * D.dlam[k])
        pull[k] = D.pull[k] + max(min(max(product, 0.1 * target), 10 * target) - product, -10 * target)


@loop
def safe_steps(B: Sides, D: Direction, primal: float, dual: float) -> tuple[float, float]:
    """Mehrotra's rule: back off from the longest steps until the blocking product is a hundredth of the mean."""
    full_primal, full_dual = min(primal, 1.0), min(dual, 1.0)
    least = 0.01 * mean_product(B, D, full_primal, full_dual)
    primal_margin = dual_margin = 1e-6
    for k in range(B.inequalities):
        if B.s[k] + primal * D.ds[k] <= 1e-12 * B.s[k]:
            primal_margin = max(primal_margin, least / (B.s[k] * abs(B.lam[k] + full_dual * D.dlam[k]) + 1e-300))
        if B.lam[k] + dual * D.dlam[k] <= 1e-12 * B.lam[k]:
            dual_margin = max(dual_margin, least / (B.lam[k] * abs(B.s[k] + full_primal * D.ds[k]) + 1e-300))
    return min(primal * (1 - min(primal_margin, 0.1)), 1.0), min(dual * (1 - min(dual_margin, 0.1)), 1.0)
