"""What `optimal`, `infeasible` and `unbounded` mean for a conic program, tested on the user's own data."""

import math

import numpy as np

from saddlepoint.cones.product import Product, contains
from saddlepoint.engine import Verdict
from saddlepoint.kinds.qp.check import product
from saddlepoint.linalg.sparse import columns_of, line_products
from saddlepoint.methods.conic.program import Triple
from saddlepoint.methods.conic.residuals import largest
from saddlepoint.problems.conic import Conic
from saddlepoint.typing import Floats

_CERTAIN = 1e-6
_MARGIN = 1 - 1e-9  # so that another correct evaluation of a tolerance agrees
_ROUNDING = 1e-9  # how far outside its cone a vector may be, for its size


class Judge:
    def __init__(self, problem: Conic, curved: Product) -> None:
        self._problem, self._curved = problem, curved
        self._P, self._A = columns_of(problem.P), columns_of(problem.A)

    def _inside(self, v: Floats, slack: float, dual: bool) -> bool:
        """By each cone's defining inequality, not by its projection."""
        cones = self._problem.cones
        flat = cones.zero + cones.nonnegative
        if not (dual or largest(v[: cones.zero]) <= slack) or not v[cones.zero : flat].min(initial=0.0) >= -slack:
            return False
        return contains(self._curved, v[flat:], slack, dual)

    def _pull(self, y: Floats) -> Floats:
        pull = np.empty(len(self._problem.q))
        line_products(self._A, y, pull)
        return pull

    def feasibility(self, x: Floats, s: Floats, eps_abs: float, eps_rel: float) -> tuple[bool, float]:
        b = self._problem.b
        Ax = product(self._A, x, len(b))
        residual, allowed = largest(Ax + s - b), _MARGIN * (eps_abs + eps_rel * max(map(largest, (Ax, s, b))))
        slack = min(allowed, _ROUNDING * (1 + largest(s)))
        return residual <= allowed < math.inf and self._inside(s, slack, dual=False), residual

    def optimality(self, point: Triple, eps_abs: float, eps_rel: float) -> Verdict:
        p, (x, y, s) = self._problem, point
        Px, pull = product(self._P, x, len(x)), self._pull(y)
        dual, allowed = largest(Px + p.q + pull), _MARGIN * (eps_abs + eps_rel * max(map(largest, (Px, p.q, pull))))
        quadratic, linear = float(x @ Px), float(p.q @ x)
        value, gap = quadratic / 2 + linear, abs(quadratic + linear + float(p.b @ y))
        closed = gap <= _MARGIN * (eps_abs + eps_rel * min(abs(value), abs(value + p.offset))) < math.inf
        feasible, primal = self.feasibility(x, s, eps_abs, eps_rel)
        holds = feasible and closed and dual <= allowed < math.inf
        holds = holds and self._inside(y, min(allowed, _ROUNDING * (1 + largest(y))), dual=True)
        return Verdict(holds, value + p.offset, primal, dual, gap)

    def proves_infeasible(self, y: Floats) -> bool:
        b, A = self._problem.b, self._problem.A
        proved, units = -float(b @ y), _units(np.repeat(np.arange(A.shape[1]), np.diff(A.indptr)), A.data, A.shape[1])
        allowed = _MARGIN * _CERTAIN * min(proved, largest(y))
        beyond_rounding = proved > 1e-13 * float(np.abs(b) @ np.abs(y))
        return beyond_rounding and largest(self._pull(y) / units) <= allowed and self._inside(y, allowed, dual=True)

    def is_ray(self, d: Floats) -> bool:
        p, n = self._problem, len(d)
        descent, flat = -float(p.q @ d), p.cones.zero + p.cones.nonnegative
        allowed = _MARGIN * _CERTAIN * min(descent, largest(d))
        cone = np.concatenate(
            (np.arange(flat), flat + np.arange(len(self._curved.sort)).repeat(np.diff(self._curved.start)))
        )
        move = -product(self._A, d, len(p.b)) / _units(cone[p.A.indices], p.A.data, len(p.b))[cone]
        level = largest(product(self._P, d, n) / _units(p.P.indices, p.P.data, n)) <= allowed
        return descent > 1e-13 * float(np.abs(p.q) @ np.abs(d)) and level and self._inside(move, allowed, dual=False)


def _units(lines: np.ndarray, values: Floats, count: int) -> Floats:
    """The size of each line, at most 1: small coefficients must not pass for zeros."""
    sizes = np.zeros(count)
    np.maximum.at(sizes, lines, np.abs(values))
    return np.where(sizes > 0, np.minimum(sizes, 1.0), 1.0)
