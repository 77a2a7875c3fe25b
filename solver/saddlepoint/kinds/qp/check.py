"""What `optimal`, `infeasible` and `unbounded` mean for a QP, tested on the user's own data in plain arithmetic."""

import math

import numpy as np

from saddlepoint.compiled import kernel
from saddlepoint.engine import Verdict
from saddlepoint.linalg.sparse import Sparse, line_products
from saddlepoint.methods.qp.form import Form
from saddlepoint.typing import Floats

_CERTAIN = 1e-6
_MARGIN = 1 - 1e-9  # so that another correct evaluation of a tolerance agrees


@kernel
def product(M: Sparse, v: Floats, size: int) -> Floats:
    """Mv for a matrix of `size` rows, stored by columns."""
    out = np.zeros(size)
    for j in range(len(v)):
        for p in range(M.start[j], M.start[j + 1]):
            out[M.index[p]] += M.value[p] * v[j]
    return out


@kernel
def _violation(form: Form, x: Floats, eps_abs: float, eps_rel: float) -> tuple[float, bool]:
    """The largest violation, and whether each row is within its own tolerance and x within its bounds exactly."""
    n, largest, within = len(x), 0.0, True
    Ax = product(form.A, x, len(form.lo) - n)
    for i in range(len(form.lo)):
        value = x[i] if i < n else Ax[i - n]
        nearest = min(max(value, form.lo[i]), form.hi[i])
        largest = max(largest, abs(value - nearest)) if math.isfinite(value) else math.inf
        within &= abs(value - nearest) <= (0.0 if i < n else _MARGIN * (eps_abs + eps_rel * abs(nearest)))
    return largest, within


@kernel
def _support_terms(form: Form, y: Floats, z: Floats) -> tuple[Floats, Floats, float]:
    """Each multiplier, rows first, beside the bound on its side; and the largest one whose bound is missing."""
    m, N = len(y), len(form.lo)
    bounds, multipliers, k, stray = np.empty(N), np.empty(N), 0, 0.0
    for r in range(N):
        i, w = (len(z) + r, y[r]) if r < m else (r - m, z[r - m])
        bounds[k], multipliers[k] = (form.hi[i] if w > 0 else form.lo[i]), w
        if math.isfinite(bounds[k]):
            k += 1
        else:
            stray = max(stray, abs(w)) if math.isfinite(w) else math.inf
    return bounds[:k], multipliers[:k], stray


@kernel
def _conditions(
    form: Form, x: Floats, y: Floats, z: Floats, eps_abs: float, eps_rel: float
) -> tuple[float, float, bool, Floats, Floats, Floats]:
    primal, feasible = _violation(form, x, eps_abs, eps_rel)
    bounds, multipliers, dual = _support_terms(form, y, z)
    Px, pull, terms = product(form.P, x, len(x)), np.empty(len(x)), 0.0
    line_products(form.A, y, pull)
    for j in range(len(x)):
        pull[j] += z[j]
        residual = abs(Px[j] + form.q[j] + pull[j])
        dual = max(dual, residual) if math.isfinite(residual) else math.inf
        terms = max(terms, abs(Px[j]), abs(form.q[j]), abs(pull[j]))
    return primal, dual, feasible and dual <= _MARGIN * (eps_abs + eps_rel * terms), Px, bounds, multipliers


def optimality(form: Form, offset: float, x: Floats, y: Floats, z: Floats, eps_abs: float, eps_rel: float) -> Verdict:
    """The verdict's gap has its sign, and its objective is the one that is minimised."""
    primal, dual, holds, Px, bounds, multipliers = _conditions(form, x, y, z, eps_abs, eps_rel)
    quadratic, linear = float(x @ Px), float(form.q @ x)
    value, gap = quadratic / 2 + linear, quadratic + linear + float(bounds @ multipliers)
    closed = abs(gap) <= _MARGIN * (eps_abs + eps_rel * min(abs(value), abs(value + offset))) < math.inf
    return Verdict(holds and closed, value + offset, primal, dual, gap)


def _largest(v: Floats) -> float:
    return float(np.abs(v).max(initial=0.0))


def units(M: Sparse, size: int | None = None) -> Floats:
    """The size of each column, or of each of `size` rows, at most 1: small coefficients must not pass for zeros."""
    lines = np.repeat(np.arange(len(M.start) - 1), np.diff(M.start)) if size is None else M.index
    largest = np.zeros(len(M.start) - 1 if size is None else size)
    np.maximum.at(largest, lines, np.abs(M.value))
    return np.where(largest > 0, np.minimum(largest, 1.0), 1.0)


def proves_infeasible(form: Form, y: Floats, z: Floats) -> bool:
    bounds, multipliers, stray = _support_terms(form, y, z)
    pull = np.empty(len(z))
    line_products(form.A, y, pull)
    residual, proved = max(_largest((pull + z) / units(form.A)), stray), -float(bounds @ multipliers)
    beyond_rounding = proved > 1e-13 * float(np.abs(bounds) @ np.abs(multipliers))
    return beyond_rounding and residual <= _MARGIN * _CERTAIN * min(proved, max(_largest(y), _largest(z)))


def is_ray(form: Form, ray: Floats) -> bool:
    n, m = len(ray), len(form.lo) - len(ray)
    move = np.concatenate((ray, product(form.A, ray, m) / units(form.A, m)))
    blocked = np.isfinite(np.where(move > 0, form.hi, form.lo))
    residual = max(_largest(product(form.P, ray, n) / units(form.P, n)), _largest(move[blocked]))
    descent = -float(form.q @ ray)
    beyond_rounding = descent > 1e-13 * float(np.abs(form.q) @ np.abs(ray))
    return beyond_rounding and residual <= _MARGIN * _CERTAIN * min(descent, _largest(ray))


def proves_unbounded(form: Form, x: Floats, ray: Floats, eps_abs: float, eps_rel: float) -> bool:
    return is_ray(form, ray) and _violation(form, x, eps_abs, eps_rel)[1]
