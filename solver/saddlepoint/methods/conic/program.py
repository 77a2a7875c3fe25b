"""A conic program as the methods see it: equilibrated, with one factor for all the rows of a cone."""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from saddlepoint.cones.product import Product, product_of, project
from saddlepoint.engine import NO_ROWS
from saddlepoint.linalg.sparse import Sparse, columns_of, line_products, transposed
from saddlepoint.methods.conic.residuals import largest, measure
from saddlepoint.methods.qp.form import Form, Scaled, equilibrate, scale_vectors
from saddlepoint.methods.qp.residuals import GOING, INFEASIBLE, UNBOUNDED, Goal, Iterate, Residuals
from saddlepoint.methods.qp.workspace import Workspace
from saddlepoint.problems.conic import Cones
from saddlepoint.typing import Floats

_CERTAIN = 1e-7  # the residual that a certificate may have, relative to what it proves


class Triple(NamedTuple):
    x: Floats
    y: Floats
    s: Floats


class Report(NamedTuple):
    """What a method has done since it last reported; `signal` is one of those in `qp.residuals`."""

    signal: int
    point: Triple
    iterations: int = 0
    rows: Floats = NO_ROWS
    error: float = math.inf  # the largest residual over its tolerance, where it was measured
    ray: Floats | None = None


def curved(cones: Cones) -> Product:
    return product_of(cones.second_order, cones.psd, cones.exponential, cones.power)


def nearest(cones: Cones, product: Product, v: Floats, dual: bool = False) -> Floats:
    """The projection of v on the cones, or by Moreau's decomposition on their duals."""
    out, flat = -v if dual else v.copy(), cones.zero + cones.nonnegative
    out[: cones.zero] = 0.0
    np.maximum(out[:flat], 0.0, out=out[:flat])
    project(product, out[flat:], np.zeros(len(product.sort)))
    return out + v if dual else out


def box_form(P: sp.csc_matrix, q: Floats, A: sp.csc_matrix, b: Floats, zero: int) -> Form:
    """The problem with Ax ≤ b in place of every cone but the zero one."""
    lo, hi = np.full(len(q) + len(b), -np.inf), np.concatenate((np.full(len(q), np.inf), b))
    lo[len(q) : len(q) + zero] = b[:zero]
    return Form(columns_of(P), columns_of(A), q, lo, hi)


class Program:
    def __init__(self, form: Form, cones: Cones) -> None:
        self.form, self.cones, self.product = form, cones, curved(cones)
        self.n, self.m = len(form.q), len(form.lo) - len(form.q)
        flat = cones.zero + cones.nonnegative
        self._groups = np.concatenate((np.arange(flat), flat + self.product.start))
        self.scaled = self._equilibrated()
        self.replace_vectors(form)
        self.q, self.b = self.scaled.q, self.scaled.hi[self.n :]

    def _equilibrated(self) -> Scaled:
        """The factors are those of the problem in which each cone's rows are one."""
        (P, A, q, lo, hi), n, count = self.form, self.n, len(self._groups) - 1
        group = np.repeat(np.arange(count, dtype=np.int32), np.diff(self._groups))
        S = equilibrate(Form(P, A._replace(index=group[A.index]), q, lo[: n + count], hi[: n + count]))
        unit, size = (np.concatenate((v[:n], v[n:][group])) for v in (S.unit, S.size))
        A = A._replace(value=S.A.value)
        return S._replace(A=A, rows=transposed(A, self.m), lo=lo.copy(), hi=hi.copy(), unit=unit, size=size)

    def replace_vectors(self, form: Form) -> None:
        """New q and b for the same matrices."""
        self.form, self._objective_size = form, scale_vectors(form, self.scaled)

    @functools.cached_property
    def workspace(self) -> Workspace:
        """ADMM's linear system."""
        return Workspace(self.form, self.scaled)

    @property
    def projection_work(self) -> float:
        cones = self.cones
        return (
            10 * self.m + 200 * cones.exponential + 400 * len(cones.power) + sum(n * n * (n + 150) for n in cones.psd)
        )

    @property
    def admm_work(self) -> float:
        """About the cost of an ADMM iteration, if its factor stays sparse."""
        return self.projection_work + 4 * len(self.form.A.index) + len(self.form.P.index) + 20 * (self.n + self.m)

    def goal(self, eps_abs: float, eps_rel: float, offset: float) -> Goal:
        return Goal(eps_abs, eps_rel, self._objective_size, 0.0, offset)

    def iterate(self, point: Triple) -> tuple[Iterate, Triple]:
        """A copy of the point, and the same arrays as `measure` and ADMM's core take them."""
        n, table = self.n, np.zeros((4, self.n + self.m))
        table[0, :n], table[1, n:] = point.x, point.y
        it = Iterate(table[0], table[1], table[2, :n], table[3, :n], table[3])
        return it, Triple(it.v[:n], it.w[n:], point.s.copy())

    def measure(self, goal: Goal, it: Iterate, s: Floats) -> Residuals:
        return measure(self.scaled, goal, self._groups, it, s)

    def origin(self) -> Triple:
        return Triple(np.zeros(self.n), np.zeros(self.m), np.zeros(self.m))

    def from_user(self, point: Triple) -> Triple:
        unit, rows = self.scaled.unit[: self.n], self.scaled.unit[self.n :]
        return Triple(point.x / unit, point.y * rows / self.scaled.cost, point.s / rows)

    def to_user(self, point: Triple) -> Triple:
        unit, rows = self.scaled.unit[: self.n], self.scaled.unit[self.n :]
        return Triple(point.x * unit, point.y * self.scaled.cost / rows, point.s * rows)

    def nearest(self, v: Floats, dual: bool = False) -> Floats:
        return nearest(self.cones, self.product, v, dual)

    def times(self, x: Floats) -> Floats:
        return _products(self.scaled.rows, x)

    def transposed_times(self, y: Floats) -> Floats:
        return _products(self.scaled.A, y)

    def P_times(self, x: Floats) -> Floats:
        return _products(self.scaled.P, x)

    def diverging(self, dx: Floats, dy: Floats, near: Triple | None = None) -> tuple[int, Floats | None]:
        """Whether dy points along a proof of infeasibility, or dx along a ray. It must rule out points far larger
        than `near`."""
        x_size, y_size = (np.abs(near.x).sum(), np.abs(near.y).sum()) if near else (0.0, 0.0)
        if self._farkas_error(dy) < 1e-5:
            dy = self.nearest(dy, dual=True)
            if self._farkas_error(dy) * max(1 / _CERTAIN, 100 * x_size) <= 1:
                return INFEASIBLE, dy
        if (descent := -float(self.q @ dx)) > 0:
            allowed = min(descent / (largest(self.q)), largest(dx)) / max(1 / _CERTAIN, 100 * y_size)
            s, cones = -self.times(dx), self.cones
            flat = max(largest(s[: cones.zero]), -s[: cones.zero + cones.nonnegative].min(initial=0.0))
            if max(flat, largest(self.P_times(dx))) <= allowed and largest(s - self.nearest(s)) <= allowed:
                return UNBOUNDED, dx
        return GOING, None

    def _farkas_error(self, y: Floats) -> float:
        proved = -float(self.b @ y)
        return largest(self.transposed_times(y)) / min(proved, largest(y)) if proved > 0 else math.inf


def _products(M: Sparse, v: Floats) -> Floats:
    out = np.empty(len(M.start) - 1)
    line_products(M, v, out)
    return out


def row_of(r: Residuals, rho: float, iteration: int = 1) -> Floats:
    return np.array([[iteration, r.objective, r.primal, r.dual, rho]])
