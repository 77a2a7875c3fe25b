"""Side problems that explain a QP without a solution. Each is a generator that yields between steps of its work."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from saddlepoint.engine import Pausing, Run
from saddlepoint.kinds.qp.check import proves_infeasible, units
from saddlepoint.kinds.qp.stage import Stage, worthwhile_reduction
from saddlepoint.linalg.sparse import line_products
from saddlepoint.methods.qp.admm import admm
from saddlepoint.methods.qp.form import Form, form_of, matrices
from saddlepoint.methods.qp.residuals import GOING, NEARLY, Goal
from saddlepoint.methods.qp.workspace import Method
from saddlepoint.options import Options
from saddlepoint.typing import Floats

_MOST_ITERATIONS = 20_000
_DATA_NOISE = 1e-12
_DEFAULTS = Options.parse({})


def solve_aside(method: Method, form: Form, eps_abs: float, eps_rel: float) -> Pausing[tuple[Floats, Floats]]:
    """The best x and multipliers that the method finds; the caller checks what it makes of them."""
    stage = Stage(form, worthwhile_reduction(form))
    ws, run = stage.workspace, Run(_DEFAULTS, {}, _MOST_ITERATIONS)
    it = ws.iterate()
    if ws.factor_fits or method is admm:
        for report in method(ws, Goal(eps_abs, eps_rel, 1.0, stage.constant, 0.0), it, run, False):
            run.iterations += report.iterations
            if report.signal not in (GOING, NEARLY) or run.iterations >= run.limit:
                it = report.iterate
                break
            yield
    return stage.solution(it)


def _row_sizes(A: Any) -> Floats:
    sizes = np.zeros(A.shape[0])
    np.maximum.at(sizes, A.indices, np.abs(A.data))
    return np.where(sizes > 0, sizes, 1.0)


def completed(form: Form, y: Floats, allowed: Any = True) -> Floats:
    """Stacked multipliers of unit size: y where its bounds exist, and the z that cancels A'y wherever it can."""
    n, z = len(form.q), np.empty(len(form.q))
    y = np.where(np.isfinite(np.where(y > 0, form.hi[n:], form.lo[n:])), y, 0.0)
    line_products(form.A, -y, z)
    z[~(np.isfinite(np.where(z > 0, form.hi[:n], form.lo[:n])) & allowed)] = 0.0
    w = np.concatenate((z, y))
    return w / (np.abs(w).max() or 1.0)


def is_certificate(form: Form, w: Floats) -> bool:
    """Whether w proves more than rounding in the data could. A row 0 ≤ -1e-17 is a row that holds."""
    n, used = len(form.q), w != 0
    proved = -float(np.where(w > 0, form.hi, form.lo)[used] @ w[used])
    rows = float(np.abs(w[n:]) @ units(form.A, len(w) - n))
    return proved > _DATA_NOISE * rows and proves_infeasible(form, w[n:], w[:n])


def rules_out(form: Form, w: Floats, x: Floats) -> bool:
    """Whether w excludes points as large as x by more than rounding. A problem that is only just feasible can
    have multipliers that meet a certificate's tolerance without doing so."""
    n, used = len(x), w != 0
    terms = np.where(w > 0, form.hi, form.lo)[used] * w[used]
    residual = np.abs(matrices(form)[1].T @ w[n:] + w[:n])
    return bool(-terms.sum() > 10 * residual @ np.abs(x) + 1e-11 * np.abs(terms).sum())


def least_violation(form: Form, method: Method) -> Pausing[Floats]:
    """The multipliers of the LP that minimises the rows' total violation: a certificate, if that is not zero."""
    (_, A), n = matrices(form), len(form.q)
    m, sizes = A.shape[0], sp.diags(_row_sizes(A), format="csc")
    give = sp.hstack((sizes[:, np.isfinite(form.lo[n:])], -sizes[:, np.isfinite(form.hi[n:])]))
    k = give.shape[1]
    lo, hi = np.insert(form.lo, n, np.zeros(k)), np.insert(form.hi, n, np.full(k, np.inf))
    q = np.concatenate((np.zeros(n), np.ones(k)))
    _, w = yield from solve_aside(method, form_of((n + k, n + k), sp.hstack((A, give)), q, lo, hi), 1e-12, 1e-10)
    return completed(form, w[len(w) - m :])


def nearest_point(form: Form, method: Method, eps_abs: float, eps_rel: float) -> Pausing[Floats]:
    """The feasible point nearest to zero, if there is one."""
    (_, A), n = matrices(form), len(form.q)
    x, _ = yield from solve_aside(
        method, form_of(sp.eye(n), A, np.zeros(n), form.lo, form.hi), eps_abs / 10, eps_rel / 10
    )
    return x


def steepest_ray(form: Form, method: Method) -> Pausing[Floats]:
    """The direction in the unit box that descends fastest with Pd = 0 and no bound in its way."""
    (P, A), n = matrices(form), len(form.q)
    lo, hi = (np.concatenate((np.where(np.isfinite(b), 0.0, b), np.zeros(n))) for b in (form.lo, form.hi))
    lo[:n], hi[:n] = np.maximum(lo[:n], -1.0), np.minimum(hi[:n], 1.0)
    rows = sp.vstack((A, P), format="csc")
    q = form.q / (np.abs(form.q).max() or 1.0)
    d, _ = yield from solve_aside(
        method, form_of((n, n), sp.diags(1 / _row_sizes(rows)) @ rows, q, lo, hi), 1e-12, 1e-10
    )
    return d if q @ d < -1e-8 else np.zeros(n)
