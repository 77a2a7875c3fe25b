"""The printed recursion of ADMM on a QP, with no scaling, acceleration or polish."""

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from saddlepoint.engine import Run, Step
from saddlepoint.linalg.ldl import LDL
from saddlepoint.methods.qp.form import Form, matrices
from saddlepoint.typing import Floats, Point

HUGE = 1e100


class Minimiser:
    """argmin ½ x'Px + g'x + rho/2·|Cx - t|², from the quasi-definite system in x and rho·(Cx - t)."""

    def __init__(self, P: sp.csc_matrix, C: sp.csr_matrix) -> None:
        self._n, self._K = P.shape[0], sp.bmat([[P, C.T], [C, None]], format="csr")
        below = sp.tril(self._K, -1).tocoo()
        self._values, self._rho = below.data, math.nan
        self._ldl = LDL(self._K.shape[0], below.row.astype(np.int32), below.col.astype(np.int32), uses=1)

    def __call__(self, g: Floats, t: Floats, rho: float) -> Floats | None:
        """None if the minimum does not exist."""
        n, K = self._n, self._K
        shift = np.concatenate((np.zeros(n), np.full(len(t), -1 / rho)))
        if rho != self._rho:
            curvature = K.diagonal()[:n] + rho * np.asarray(K[n:, :n].power(2).sum(axis=0)).ravel()
            guarded = shift + np.concatenate((1e-9 * np.where(curvature > 0, curvature, 1.0), np.zeros(len(t))))
            self._ldl.factorise(self._values, K.diagonal() + guarded, 0.1 * guarded)
            self._rho = rho
        b = np.concatenate((-g, t))
        d, residual = np.zeros(len(b)), b
        for _ in range(30):  # refinement takes the guard out again
            d += self._ldl.solve(residual)
            before, residual = np.abs(residual).max(), b - K @ d - shift * d
            if not 1e-15 * np.abs(b).max() < np.abs(residual).max() < 0.9 * before:
                break
        return d[:n] if np.abs(residual).max() <= 1e-6 * (np.abs(b).max() + 1e-6 * np.abs(d).max()) else None


def admm(form: Form, offset: float, x: Floats, w: Floats, run: Run) -> Iterator[Step]:
    """Two blocks: f is the quadratic, g is the box, and C x = z with C = [A; a unit row for each bounded variable]."""
    (P, A), n, options = matrices(form), len(x), run.options
    bounded = np.flatnonzero(np.isfinite(form.lo[:n]) | np.isfinite(form.hi[:n]))
    at = np.concatenate((np.arange(n, len(w)), bounded))
    C, lo, hi = sp.vstack((A, sp.eye(n, format="csr")[bounded]), format="csr"), form.lo[at], form.hi[at]
    minimise, Ct = Minimiser(P, C), C.T.tocsr()
    z, y, rho, relaxation = C @ x, w[at], options.rho or 1.0, options.relaxation or 1.0

    def point() -> Point:
        w[at] = y
        return {"x": np.clip(x, form.lo[:n], form.hi[:n]), "y": w[n:].copy(), "z": w[:n].copy()}

    while True:
        minimiser = minimise(form.q, z - y / rho, rho)
        if minimiser is None:
            yield Step("admm", point, claim="diverged")
            return
        x, before = minimiser, z
        Cx = C @ x
        relaxed = relaxation * Cx + (1 - relaxation) * z
        shifted = relaxed + y / rho
        z = np.clip(shifted, lo, hi)
        y = rho * (shifted - z)

        r, s = float(np.linalg.norm(Cx - z)), rho * float(np.linalg.norm(Ct @ (z - before)))
        step = Step.single("admm", point, x @ (P @ x / 2 + form.q) + offset, r, s, rho)
        step.iterate = lambda: {"x": x, "z": z, "y": y}  # noqa: B023
        if not r + s < HUGE:
            step.claim = "diverged"
        elif is_small(r, z, run) and is_small(s, Ct @ y, run, form.q):
            step.claim = "optimal"
        yield step
        if options.adapts_rho:
            rho *= 2.0 if r > 10 * s else 0.5 if s > 10 * r else 1.0
            rho = min(max(rho, 1 / HUGE), HUGE)


def is_small(residual: float, term: Floats, run: Run, *more: Floats) -> bool:
    """Whether a 2-norm is small enough that the exact check is worth its time."""
    size = max(float(np.abs(v).max(initial=0.0)) for v in (term, *more))
    return residual <= math.sqrt(len(term)) * (run.options.eps_abs + run.options.eps_rel * size)
