"""`exponential_multipliers` on a QP, straight from its matrices."""

from collections.abc import Generator

import numpy as np

from saddlepoint.engine import Run, Step
from saddlepoint.linalg.sparse import Sparse
from saddlepoint.methods.nlp.attempt import Attempt, Iterate
from saddlepoint.methods.nlp.exponential import exponential_multipliers
from saddlepoint.methods.nlp.newton_system import NewtonSystem
from saddlepoint.methods.nlp.program import Program, Scaled, clip
from saddlepoint.methods.qp.form import Form
from saddlepoint.typing import Floats, Ints, Point

_NAME = "exponential_multipliers"
_MARGIN = 1e3  # a QP's check also bounds the gap, so the method aims this far below the tolerances


class _Quadratic(Program):
    def __init__(self, form: Form, offset: float) -> None:
        n, (i, j) = len(form.q), _coordinates(form.P)
        self._q, self._offset, self._A, self._P = form.q, offset, form.A.value, form.P.value[i >= j]
        bounds, patterns = (
            (form.lo[:n], form.hi[:n], form.lo[n:], form.hi[n:]),
            (_coordinates(form.A), (i[i >= j], j[i >= j])),
        )
        super().__init__(*bounds, *patterns, np.arange(len(form.lo) - n))

    def values(self, x: Floats) -> tuple[float, Floats]:
        return float(x @ (self.bend(self._P, x) / 2 + self._q)) + self._offset, self.times(self._A, x)

    def slopes(self, x: Floats) -> tuple[Floats, Floats]:
        return self.bend(self._P, x) + self._q, self._A

    def curvature(self, x: Floats, weight: float, y: Floats) -> Floats:
        return weight * self._P

    def point(self, at: Iterate) -> Point:
        """A variable at a bound takes up what is left of the gradient, if that presses on the bound."""
        z = -(self.slopes(at.x)[0] + self.pull(self._A, at.y))
        return {"x": at.x, "y": at.y, "z": np.where(at.x == np.where(z > 0, self.ub, self.lb), z, 0.0)}


def exponential_on_qp(form: Form, offset: float, run: Run) -> Generator[Step, None, tuple[Floats, Floats]]:
    """If it stalls, returns x with the multipliers of the bounds and then of the rows."""
    whole, options = _Quadratic(form, offset), run.options
    program = Scaled(whole)
    x = clip(run.start.get("x", np.zeros(len(form.q))), whole.lb, whole.ub)[program.free]
    point = whole.point(Iterate(program.whole(x), np.zeros(len(whole.lower)), *[np.nan] * 6))
    yield Step(_NAME, lambda: point, claim=None if len(x) else "optimal")
    if len(x) and program.sample(x):
        finer = options.model_copy(update={"eps_abs": options.eps_abs / _MARGIN, "eps_rel": options.eps_rel / _MARGIN})
        attempt = Attempt(_NAME, program, NewtonSystem(program), finer, x, run.start.get("y"), whole.point, 1.0)
        for step in exponential_multipliers(attempt):
            step.claim = "optimal" if step.iterations else None
            yield step
        point = whole.point(attempt.latest)
    return point["x"], np.concatenate((point["z"], point["y"]))


def _coordinates(M: Sparse) -> tuple[Ints, Ints]:
    return M.index, np.repeat(np.arange(len(M.start) - 1, dtype=np.int32), np.diff(M.start))
