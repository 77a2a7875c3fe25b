"""How far an iterate is from an answer, in the user's units. These only propose claims; the engine checks them."""

import math
from typing import NamedTuple

from saddlepoint.compiled import loop
from saddlepoint.linalg.sparse import copy, line_products
from saddlepoint.methods.qp.form import Scaled
from saddlepoint.typing import Floats

# Why a kernel has returned.
GOING, SOLVED, NEARLY, INFEASIBLE, UNBOUNDED, STALLED, POLISH = range(7)

ROUNDING = 2.2e-16
_CERTAIN = 1e-7  # the residual that a certificate may have, relative to what it proves


class Goal(NamedTuple):
    eps_abs: float
    eps_rel: float
    size: float  # of the objective's coefficients, at most 1
    constant: float  # what presolve has taken out of the objective
    offset: float  # the user's own constant


class Iterate(NamedTuple):
    v: Floats  # x, then Ax once measured
    w: Floats
    Px: Floats
    gradient: Floats  # of the Lagrangian
    ray: Floats  # the certificate, when a kernel reports one


class Residuals(NamedTuple):
    objective: float
    primal: float
    dual: float
    gap: float
    excess: float  # the largest residual over its tolerance
    strict: float  # the same, with eps_abs shrunk for rows or an objective whose coefficients are all small


@loop
def measure(S: Scaled, goal: Goal, it: Iterate) -> Residuals:
    """Also brings Ax, Px and the gradient up to date."""
    v, w, Px, gradient, _ = it
    n, eps_abs, eps_rel = len(S.q), goal.eps_abs, goal.eps_rel
    line_products(S.rows, v, v[n:])
    line_products(S.P, v, Px)
    line_products(S.A, w[n:], gradient)
    dual = terms = quadratic = linear = magnitude = 0.0
    for j in range(n):
        pull, per_unit = gradient[j] + w[j], 1 / S.unit[j]
        gradient[j] = Px[j] + S.q[j] + pull
        dual = max(dual, abs(gradient[j]) * per_unit)
        terms = max(terms, max(abs(Px[j]), abs(S.q[j]), abs(pull)) * per_unit)
        quadratic, linear = quadratic + v[j] * Px[j], linear + v[j] * S.q[j]
        magnitude += abs(v[j]) * (abs(Px[j]) + abs(S.q[j]))
    primal = support = excess = strict = 0.0
    for i in range(len(v)):
        nearest = min(max(v[i], S.lo[i]), S.hi[i])
        violation, relative = abs(v[i] - nearest) * S.unit[i], eps_rel * abs(nearest) * S.unit[i] + 1e-300
        primal, excess = max(primal, violation), max(excess, violation / (eps_abs + relative))
        strict = max(strict, violation / (eps_abs * S.size[i] + relative))
        bound = S.hi[i] if w[i] > 0 else S.lo[i]
        term = w[i] * bound if abs(bound) < math.inf else 0.0
        support, magnitude = support + term, magnitude + abs(term)
    dual, terms, gap = S.cost * dual, S.cost * terms, S.cost * abs(quadratic + linear + support)
    value = S.cost * (quadratic / 2 + linear) + goal.constant
    for_dual = eps_rel * terms + 1e-300
    for_gap = eps_rel * min(abs(value), abs(value + goal.offset)) + 1e-300
    beyond_rounding = gap - 2 * ROUNDING * S.cost * magnitude
    excess = max(excess, dual / (eps_abs + for_dual), beyond_rounding / (eps_abs + for_gap))
    strict = max(strict, dual / (eps_abs * goal.size + for_dual), beyond_rounding / (eps_abs * goal.size + for_gap))
    if not math.isfinite(gap):
        excess = strict = math.inf
    return Residuals(value + goal.offset, primal, dual, gap, excess, strict)


@loop
def record(row: Floats, iteration: int, r: Residuals, rho: float) -> None:
    row[0], row[1], row[2], row[3], row[4] = iteration, r.objective, r.primal, r.dual, rho


@loop
def _farkas_error(S: Scaled, ray: Floats) -> float:
    """How far the rows' part of `ray` is from proving infeasibility. Fills in the part of the bounds that suits it."""
    n = len(S.q)
    for i in range(n, len(ray)):
        if abs(S.hi[i] if ray[i] > 0 else S.lo[i]) == math.inf:
            ray[i] = 0.0
    line_products(S.A, ray[n:], ray)
    residual = support = norm = magnitude = 0.0
    for i in range(len(ray)):
        ray[i] = -ray[i] if i < n else ray[i]
        bound = S.hi[i] if ray[i] > 0 else S.lo[i]
        if abs(bound) == math.inf:
            residual, ray[i] = max(residual, abs(ray[i]) / min(S.unit[i], 1.0)), 0.0
        else:
            support, magnitude = support + ray[i] * bound, magnitude + abs(ray[i] * bound)
            norm = max(norm, abs(ray[i]) / S.unit[i])
    return residual / min(-support, norm) if -support > 1e-11 * magnitude else math.inf


@loop
def _ray_error(S: Scaled, ray: Floats, work: Floats) -> float:
    """How far the variables' part of `ray` is from a direction of unbounded descent. Overwrites the rows' part."""
    n = len(S.q)
    slope = norm = residual = 0.0
    for j in range(n):
        if abs(S.hi[j] if ray[j] > 0 else S.lo[j]) < math.inf:
            ray[j] = 0.0
        slope, norm = slope + S.q[j] * ray[j], max(norm, abs(ray[j]))
    if not slope < 0:
        return math.inf
    line_products(S.rows, ray, ray[n:])
    line_products(S.P, ray, work)
    for j in range(n):
        residual = max(residual, abs(work[j]))
    for i in range(n, len(ray)):
        if abs(S.hi[i] if ray[i] > 0 else S.lo[i]) < math.inf:
            residual = max(residual, abs(ray[i]))
    return residual / min(-slope, norm)


@loop
def sizes(v: Floats) -> tuple[float, float]:
    """The largest and the mean magnitude."""
    largest = total = 0.0
    for i in range(len(v)):
        largest, total = max(largest, abs(v[i])), total + abs(v[i])
    return largest, total / max(len(v), 1)


@loop
def verdict(r: Residuals) -> int:
    return SOLVED if r.strict <= 1 else NEARLY if r.excess <= 1 else GOING if r.excess < math.inf else STALLED


@loop
def diverging(S: Scaled, it: Iterate, dx: Floats, dw: Floats, work: Floats) -> int:
    """Whether the iterates move along a certificate. It must rule out points far larger than the present one."""
    n = len(S.q)
    copy(dw, it.ray)
    if _farkas_error(S, it.ray) <= min(_CERTAIN, 1e-2 / (n * sizes(it.v[:n])[1])):
        return INFEASIBLE
    copy(dx[:n], it.ray)
    if _ray_error(S, it.ray, work) <= min(_CERTAIN, 1e-2 / (len(dw) * sizes(it.w)[1])):
        return UNBOUNDED
    return GOING
