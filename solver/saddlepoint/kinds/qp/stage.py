"""A problem made ready for the methods, presolved or whole, and the way back to the user's vectors."""

import numpy as np

from saddlepoint.kinds.qp.check import product
from saddlepoint.kinds.qp.presolve import Reduction, presolve, restore_multipliers
from saddlepoint.methods.qp.form import Form
from saddlepoint.methods.qp.residuals import Iterate
from saddlepoint.methods.qp.workspace import Workspace
from saddlepoint.typing import Floats

_FEWEST_FOR_PRESOLVE = 200  # variables and rows


class Stage:
    def __init__(self, form: Form, reduction: Reduction | None = None) -> None:
        self.form, self.reduction = form, reduction
        self.workspace = Workspace(reduction.form if reduction else form)
        self.constant = reduction.constant if reduction else 0.0

    def solution(self, it: Iterate) -> tuple[Floats, Floats]:
        """x and the stacked multipliers of the whole problem."""
        ws, form, reduction = self.workspace, self.form, self.reduction
        x, w = ws.unscaled(it)
        if reduction is None:
            return x, w
        n, whole = len(form.q), reduction.x.copy()
        whole[reduction.kept[: len(x)]] = x
        np.clip(whole, form.lo[:n], form.hi[:n], out=whole)
        return whole, self._restored(w, product(form.P, whole, n) + form.q)

    def farkas(self, it: Iterate) -> Floats:
        """The iterate's ray as multipliers of the whole problem."""
        w = it.ray / self.workspace.scaled.unit
        return w if self.reduction is None else self._restored(w, np.zeros(len(self.form.q)))

    def direction(self, it: Iterate) -> Floats:
        """The iterate's ray as a direction of the whole problem."""
        ws = self.workspace
        d = it.ray[: ws.n] * ws.scaled.unit[: ws.n]
        if self.reduction is None:
            return d
        whole = np.zeros(len(self.form.q))
        whole[self.reduction.kept[: ws.n]] = d
        return whole

    def _restored(self, w: Floats, gradient: Floats) -> Floats:
        assert self.reduction is not None
        whole = np.zeros(len(self.form.lo))
        whole[self.reduction.kept] = w
        restore_multipliers(self.form, self.reduction, whole, gradient)
        return whole


def worthwhile_reduction(form: Form) -> Reduction | None:
    """What presolve makes of the problem, unless that saves nothing or leaves nothing to solve."""
    if len(form.lo) < _FEWEST_FOR_PRESOLVE:
        return None
    reduction = presolve(form)
    smaller = len(reduction.form.q) and len(reduction.kept) < len(form.lo)
    return reduction if smaller or len(reduction.infeasible) else None


def presolve_certificate(form: Form, reduction: Reduction) -> Floats:
    """The multipliers behind the row that presolve found out of reach."""
    n, w = len(form.q), reduction.infeasible.copy()
    i = int(np.flatnonzero(w)[0]) - n
    entries = slice(reduction.rows.start[i], reduction.rows.start[i + 1])
    w[reduction.rows.index[entries]] = -w[n + i] * reduction.rows.value[entries]
    restore_multipliers(form, reduction, w, np.zeros(n))
    return w
