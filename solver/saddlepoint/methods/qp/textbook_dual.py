"""The printed recursions of `multipliers`, `penalty` and `dual_ascent` on a QP. Variable bounds stay in the
subproblem, which is itself a QP, and is solved to rounding error."""

from collections.abc import Generator, Iterator

import numpy as np
import scipy.sparse as sp

from saddlepoint.engine import Run, Step
from saddlepoint.methods.qp.active_set import guess
from saddlepoint.methods.qp.barrier import barrier_multipliers
from saddlepoint.methods.qp.form import Form, form_of, matrices
from saddlepoint.methods.qp.residuals import SOLVED, UNBOUNDED, Goal
from saddlepoint.methods.qp.workspace import Workspace
from saddlepoint.options import Options
from saddlepoint.typing import Floats, Point

_EXACT = Goal(1e-13, 1e-13, 1.0, 0.0, 0.0)
_DEFAULTS = Options.parse({})
_HUGE = 1e100
_LARGEST_RHO = 1e30


class _Subproblem:
    """Minimise ½ x'Px + g'x + ½ r'r within the bounds, with l ≤ Ax + shift - r/√rho ≤ u: r is the distance that
    the penalty measures, and the rows' multipliers are rho times that distance. With rho = 0 there are no rows."""

    def __init__(self, form: Form, rho: float) -> None:
        (P, A), n = matrices(form), len(form.q)
        self.rho, self._n, self._m = rho, n, A.shape[0] if rho else 0
        self._l, self._u, free = form.lo[n : n + self._m], form.hi[n : n + self._m], np.full(self._m, np.inf)
        rows = sp.hstack((A, -sp.eye(self._m) / np.sqrt(rho))) if rho else (0, n)
        lo, hi = np.concatenate((form.lo[:n], -free, self._l)), np.concatenate((form.hi[:n], free, self._u))
        self._form = form_of(sp.block_diag((P, sp.eye(self._m))), rows, np.append(form.q, np.zeros(self._m)), lo, hi)
        self._ws = Workspace(self._form)
        self._it = self._ws.iterate()

    def minimise(self, g: Floats, shift: Floats, pause: Step) -> Generator[Step, None, tuple[Floats, Floats] | None]:
        """x and the rows' multipliers, or None if there is no minimum."""
        form, ws, n, m = self._form, self._ws, self._n, self._m
        form.q[:n], form.lo[n + m :], form.hi[n + m :] = g, self._l - shift[:m], self._u - shift[:m]
        ws.replace_vectors(form)
        report = guess(ws, _EXACT, self._it, steps=6)
        self._it = report.iterate
        if report.signal != SOLVED:
            self._it = ws.iterate()
            for report in barrier_multipliers(ws, _EXACT, self._it, Run(_DEFAULTS, {}, 500), False):
                if report.signal == UNBOUNDED:
                    return None
                if report.signal == SOLVED:
                    self._it = report.iterate
                    break
                yield pause
        x, w = ws.unscaled(self._it)
        return x[:n], w[n + m :]


def dual_method(method: str, form: Form, offset: float, x: Floats, w: Floats, run: Run) -> Iterator[Step]:
    (P, A), n, options = matrices(form), len(x), run.options
    At, lb, ub, l, u = A.T.tocsr(), form.lo[:n], form.hi[:n], form.lo[n:], form.hi[n:]
    x, y, rho, violation = np.clip(x, lb, ub), w[n:], options.rho or 1.0, np.inf
    subproblem = _Subproblem(form, 0.0 if method == "dual_ascent" else rho)

    def point() -> Point:
        z = -(P @ x + form.q + At @ y)
        at_bound = np.abs(np.where(z > 0, ub, lb) - x) <= 1e-9 * (1 + np.abs(x))
        return {"x": x, "y": y, "z": np.where(at_bound, z, 0.0)}

    pause = Step(method, point)
    while True:
        if method == "dual_ascent":
            found = yield from subproblem.minimise(form.q + At @ y, y, pause)
        else:
            subproblem = subproblem if subproblem.rho == rho else _Subproblem(form, rho)
            found = yield from subproblem.minimise(form.q, y / rho * (method == "multipliers"), pause)
        if found is None:
            message = "The x-step has no minimum: it can fall for ever. " + (
                "Dual ascent needs a strictly convex objective; try multipliers."
                if method == "dual_ascent"
                else "The problem may be unbounded; method auto can tell."
            )
            yield Step(method, point, claim="diverged", message=message)
            return
        x, Ax = found[0], A @ found[0]
        if method == "dual_ascent":
            shifted = Ax + y / rho
            y = rho * (shifted - np.clip(shifted, l, u))
        else:
            y = found[1]

        before, violation = violation, float(np.linalg.norm(Ax - np.clip(Ax, l, u)))
        dual = float(np.linalg.norm(P @ x + form.q + At @ y + point()["z"]))
        step = Step.single(method, point, x @ (P @ x / 2 + form.q) + offset, violation, dual, rho)
        step.claim = "optimal" if violation + dual < _HUGE and rho < _LARGEST_RHO else "diverged"
        yield step
        is_slow = method == "multipliers" and violation > before / 4
        if (method == "penalty" and options.adaptive_rho is not False) or (options.adaptive_rho and is_slow):
            rho *= 10
