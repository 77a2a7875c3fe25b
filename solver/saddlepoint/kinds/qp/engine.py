"""The `qp` engine: the problem in minimising form, its set-up, and the check of its claims."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from saddlepoint.engine import Engine, Run, Step, Verdict
from saddlepoint.kinds.qp import check
from saddlepoint.kinds.qp.curvature import require_convex
from saddlepoint.kinds.qp.recipe import Recipe
from saddlepoint.kinds.qp.stage import Stage
from saddlepoint.linalg.memory import most_entries
from saddlepoint.linalg.sparse import columns_of
from saddlepoint.methods.qp.form import Form
from saddlepoint.options import Options
from saddlepoint.problems.qp import QP
from saddlepoint.result import Status
from saddlepoint.typing import Point

_VECTORS = {"q", "l", "u", "lb", "ub"}
_WIDE = {"kind": "qp", "q": [1.0] * 60, "A": [[1.0] * 60, [0.0] * 59 + [1.0]], "l": 1, "lb": [0.0] * 60}


class QPEngine(Engine[QP]):
    rehearsals: ClassVar[tuple[tuple[dict[str, Any], dict[str, Any]], ...]] = (
        (_WIDE | {"ub": [0.0] * 30 + [2.0] * 30}, {}),
        ({"kind": "qp", "q": [1, 1], "A": [[1, 1], [1, 1]], "l": [3, None], "u": [None, 2]}, {}),
        ({"kind": "qp", "q": [1, 1], "A": [[1, -1]], "u": [1]}, {}),
        (QP.example, {"method": "barrier_multipliers", "warm_start": {"x": [0.3, 0.3, 0.4]}}),
    )

    def __init__(self, problem: QP) -> None:
        super().__init__(problem)
        P = columns_of(problem.P)
        self._P = P if problem.sense == "min" else P._replace(value=-P.value)
        self._form = self._minimising()
        self._whole: Stage | None = None
        self._warnings: list[str] | None = None

    def _minimising(self) -> Form:
        p = self.problem
        return Form(self._P, columns_of(p.A), p.sign * p.q, np.concatenate((p.lb, p.l)), np.concatenate((p.ub, p.u)))

    def _whole_stage(self) -> Stage:
        """The set-up without presolve, which holds for any q and bounds."""
        if self._whole is None:
            self._whole = Stage(self._form)
        return self._whole

    def steps(self, run: Run) -> Iterator[Step]:
        p = self.problem
        if not p._convex:
            require_convex(p.P, p.sign, most_entries())
            p._convex = True
        steps = Recipe(p, self._form, self._whole_stage, run).steps()
        return steps if p.sense == "min" else map(_maximising, steps)

    def check(self, claim: Status | None, point: Point, options: Options) -> Verdict:
        form, sign, eps = self._form, self.problem.sign, (options.eps_abs, options.eps_rel)
        holds, value, primal, dual, gap = check.optimality(
            form, sign * self.problem.offset, point["x"], point["y"], point["z"], *eps
        )
        if claim == "infeasible":
            return Verdict(check.proves_infeasible(form, **point["certificate"]), None, primal, None, None)
        if claim == "unbounded":
            return Verdict(
                check.proves_unbounded(form, point["x"], point["certificate"]["x"], *eps), None, primal, None, None
            )
        return Verdict(holds, sign * (value or 0.0), primal, dual, abs(gap or 0.0))

    def warnings(self) -> list[str]:
        if self._warnings is None:
            self._warnings = self.problem.warnings()
        return self._warnings

    def update(self, changes: dict[str, Any]) -> None:
        if not changes.keys() <= _VECTORS:
            super().update(changes)
            return
        self.problem = self.problem.with_vectors(changes)
        self._form = self._minimising()
        if self._whole is not None:
            self._whole.form = self._form
            self._whole.workspace.replace_vectors(self._form)


def _maximising(step: Step) -> Step:
    step.rows = step.rows * (1, -1, 1, 1, 1)
    return step
