"""Side problems that explain a QP without a solution. Each is a generator that yields between steps of its work."""

from collections.abc import Generator
from typing import Any, TypeAlias, TypeVar

import numpy as np
import scipy.sparse as sp

from saddlepoint.engine import Run
from saddlepoint.kinds.qp.check import proves_infeasible
from saddlepoint.linalg.sparse import columns_of
from saddlepoint.methods.qp.form import Form
from saddlepoint.methods.qp.residuals import GOING, NEARLY, Goal
from saddlepoint.methods.qp.textbook import matrices
from saddlepoint.methods.qp.workspace import Method, Workspace
from saddlepoint.options import Options
from saddlepoint.typing import Floats

T = TypeVar("T")
Work: TypeAlias = Generator[None, None, T]

_MOST_ITERATIONS = 20_000
_MOST_ROUNDS = 5


def _solve(
    method: Method, P: Any, A: Any, q: Floats, lo: Floats, hi: Floats, eps_abs: float, eps_rel: float
) -> Work[tuple[Floats, Floats]]:
    """The best x and multipliers that the method finds; the caller checks what it makes of them."""
    P, A = (sp.csc_matrix(M, dtype=float).sorted_indices() for M in (P, A))
    for M in (P, A):
        M.indptr, M.indices = M.indptr.astype(np.int32), M.indices.astype(np.int32)
    ws = Workspace(Form(columns_of(P), columns_of(A), q, lo, hi))
    it, run = ws.iterate(), Run(Options.parse({}), {}, _MOST_ITERATIONS)
    for report in method(ws, Goal(eps_abs, eps_rel, 1.0, 0.0, 0.0), it, run, False):
        run.iterations += report.iterations
        if report.signal not in (GOING, NEARLY) or run.iterations >= run.limit:
            it = report.iterate
            break
        yield
    return ws.primal(it.v), ws.dual(it.w)


def _row_sizes(A: Any) -> Floats:
    sizes = np.zeros(A.shape[0])
    np.maximum.at(sizes, A.indices, np.abs(A.data))
    return np.where(sizes > 0, sizes, 1.0)


def _completed(form: Form, y: Floats, allowed: Any = True) -> Floats:
    """Stacked multipliers of unit size: y where its bounds exist, and the z that cancels A'y wherever it can."""
    n, (_, A) = len(form.q), matrices(form)
    y = np.where(np.isfinite(np.where(y > 0, form.hi[n:], form.lo[n:])), y, 0.0)
    z = -(A.T @ y)
    z[~(np.isfinite(np.where(z > 0, form.hi[:n], form.lo[:n])) & allowed)] = 0.0
    w = np.concatenate((z, y))
    return w / (np.abs(w).max() or 1.0)


def is_certificate(form: Form, w: Floats) -> bool:
    return proves_infeasible(form, w[len(form.q) :], w[: len(form.q)])


def rules_out(form: Form, w: Floats, x: Floats) -> bool:
    """Whether w excludes points as large as x by more than rounding. A problem that is only just feasible can
    have multipliers that meet a certificate's tolerance without doing so."""
    n, used = len(x), w != 0
    terms = np.where(w > 0, form.hi, form.lo)[used] * w[used]
    residual = np.abs(matrices(form)[1].T @ w[n:] + w[:n])
    return bool(-terms.sum() > 10 * residual @ np.abs(x) + 1e-11 * np.abs(terms).sum())


def least_violation(form: Form, method: Method) -> Work[Floats]:
    """The multipliers of the LP that minimises the rows' total violation: a certificate, if that is not zero."""
    (_, A), n = matrices(form), len(form.q)
    m, sizes = A.shape[0], sp.diags(_row_sizes(A), format="csc")
    give = sp.hstack((sizes[:, np.isfinite(form.lo[n:])], -sizes[:, np.isfinite(form.hi[n:])]))
    k = give.shape[1]
    lo, hi = np.insert(form.lo, n, np.zeros(k)), np.insert(form.hi, n, np.full(k, np.inf))
    q = np.concatenate((np.zeros(n), np.ones(k)))
    _, w = yield from _solve(method, (n + k, n + k), sp.hstack((A, give)), q, lo, hi, 1e-12, 1e-10)
    return _completed(form, w[len(w) - m :])


def nearest_point(form: Form, method: Method, eps_abs: float, eps_rel: float) -> Work[Floats]:
    """The feasible point nearest to zero, if there is one."""
    (_, A), n = matrices(form), len(form.q)
    x, _ = yield from _solve(method, sp.eye(n), A, np.zeros(n), form.lo, form.hi, eps_abs / 10, eps_rel / 10)
    return x


def steepest_ray(form: Form, method: Method) -> Work[Floats]:
    """The direction in the unit box that descends fastest with Pd = 0 and no bound in its way."""
    (P, A), n = matrices(form), len(form.q)
    lo, hi = (np.concatenate((np.where(np.isfinite(b), 0.0, b), np.zeros(n))) for b in (form.lo, form.hi))
    lo[:n], hi[:n] = np.maximum(lo[:n], -1.0), np.minimum(hi[:n], 1.0)
    rows = sp.vstack((A, P), format="csc")
    q = form.q / (np.abs(form.q).max() or 1.0)
    d, _ = yield from _solve(method, (n, n), sp.diags(1 / _row_sizes(rows)) @ rows, q, lo, hi, 1e-12, 1e-10)
    return d if q @ d < -1e-8 else np.zeros(n)


def smaller_conflicts(form: Form, method: Method, w: Floats) -> Generator[Floats | None, None, None]:
    """Certificates on fewer and fewer rows and bounds, down to an irreducible set.

    The irreducible sets are the supports of the vertices of {w : A'y + z = 0, S = -1} (Gleeson and Ryan), and a
    norm with random weights is least at just one vertex.
    """
    (_, A), n = matrices(form), len(form.q)
    normals = sp.hstack((sp.eye(n), A.T), format="csc")
    sizes = np.concatenate((np.ones(n), _row_sizes(A)))
    weights = np.random.default_rng(0).uniform(1, 2, len(w))
    support = np.flatnonzero(w)
    for _ in range(_MOST_ROUNDS):
        if np.count_nonzero(support >= n) <= 1:
            return
        per_unit = np.sign(w[support]) / sizes[support]
        bounds = np.where(per_unit > 0, form.hi[support], form.lo[support]) * per_unit
        now = np.abs(w[support]) * sizes[support]
        proved = -float(bounds @ now) / now.max()
        balance = (normals[:, support] @ sp.diags(per_unit)).tocsr()
        rows = sp.vstack((balance[np.diff(balance.indptr) > 0], sp.csr_matrix(bounds / proved)))
        k, b = len(support), np.append(np.zeros(rows.shape[0] - 1), -1.0)
        lo, hi = np.concatenate((np.zeros(k), b)), np.concatenate((np.full(k, np.inf), b))
        accuracy = max(1e-9 * min(proved, 1.0), 1e-14)
        amounts, duals = yield from _solve(method, (k, k), rows, weights[support], lo, hi, accuracy, 1e-9)

        # An entry smaller than its reduced cost is on its way to zero. If the proof needs it after all, keep more.
        for needed in (amounts > np.abs(duals[:k]) * 1e-3 * amounts.max(), amounts > 1e-10 * amounts.max()):
            found = np.zeros(len(w))
            found[support[needed]] = (amounts * per_unit)[needed]
            found = _completed(form, found[n:], found[:n] != 0)
            if is_certificate(form, found):
                break
        else:
            return
        w, before, support = found, k, np.flatnonzero(found)
        yield w
        if len(support) == before or _is_irreducible(normals[:, support]):
            return


def _is_irreducible(normals: Any) -> bool:
    """Whether a small set of normals has just one dependency. A large set is left to another round."""
    rows = np.unique(normals.indices)
    if normals.shape[1] > min(len(rows) + 1, 150):
        return False
    dense = normals[rows].toarray()
    return bool(np.linalg.matrix_rank(dense / np.abs(dense).max(axis=0)) >= dense.shape[1] - 1)
