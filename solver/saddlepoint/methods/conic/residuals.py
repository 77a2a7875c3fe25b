"""How far a conic iterate is from an answer, in the user's units. This only proposes claims; the engine checks them."""

import math

from saddlepoint.compiled import loop
from saddlepoint.linalg.sparse import line_products
from saddlepoint.methods.qp.form import Scaled
from saddlepoint.methods.qp.residuals import Goal, Iterate, Residuals
from saddlepoint.typing import Floats, Ints

_LAXEST = 100.0  # how far a cone may be outside a tolerance of its own, when larger rows widen the common one


@loop
def largest(v: Floats) -> float:
    """The largest magnitude; infinite if there is a NaN."""
    most = 0.0
    for i in range(len(v)):
        most = max(most, abs(v[i])) if v[i] == v[i] else math.inf
    return most


@loop
def measure(S: Scaled, goal: Goal, groups: Ints, it: Iterate, s: Floats) -> Residuals:
    """Also brings Ax, Px and the gradient up to date. `groups` has the first row of each cone, and the end."""
    n, eps_abs, eps_rel, Px, gradient = len(S.q), goal.eps_abs, goal.eps_rel, it.Px, it.gradient
    x, Ax, y, b, unit = it.v, it.v[n:], it.w[n:], S.hi[n:], S.unit[n:]
    line_products(S.rows, x, Ax)
    line_products(S.P, x, Px)
    line_products(S.A, y, gradient)
    dual = dual_terms = quadratic = linear = 0.0
    for j in range(n):
        dual_terms = max(dual_terms, max(abs(Px[j]), abs(S.q[j]), abs(gradient[j])) / S.unit[j])
        gradient[j] += Px[j] + S.q[j]
        dual = max(dual, abs(gradient[j]) / S.unit[j])
        quadratic, linear = quadratic + x[j] * Px[j], linear + x[j] * S.q[j]
    primal = primal_terms = support = alone = 0.0
    for k in range(len(groups) - 1):
        first, residual, terms, size = groups[k], 0.0, 0.0, S.size[n + groups[k]]
        for i in range(first, groups[k + 1]):
            residual, terms = max(residual, abs(Ax[i] + s[i] - b[i])), max(terms, abs(Ax[i]), abs(s[i]), abs(b[i]))
            support += b[i] * y[i]
        residual, terms = residual * unit[first], terms * unit[first]
        primal, primal_terms = max(primal, residual), max(primal_terms, terms)
        alone = max(alone, residual / (eps_abs * size + eps_rel * max(terms, size) + 1e-300))
    dual, gap = S.cost * dual, S.cost * abs(quadratic + linear + support)
    value = S.cost * (quadratic / 2 + linear)
    for_dual = eps_rel * S.cost * dual_terms + 1e-300
    for_gap = eps_rel * min(abs(value), abs(value + goal.offset)) + 1e-300
    excess = primal / (eps_abs + eps_rel * primal_terms + 1e-300)
    excess = max(excess, dual / (eps_abs + for_dual), gap / (eps_abs + for_gap))
    strict = max(excess, dual / (eps_abs * goal.size + for_dual), gap / (eps_abs * goal.size + for_gap))
    if not math.isfinite(gap + primal + dual):
        excess = strict = math.inf
    return Residuals(value + goal.offset, primal, dual, gap, excess, max(strict, alone / _LAXEST))
