"""The `conic` engine: the set-up, the way to the `qp` methods, and the check of claims."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from saddlepoint.engine import Engine, Run, Step, Verdict
from saddlepoint.kinds.conic.check import Judge
from saddlepoint.kinds.conic.polyhedral import Polyhedral
from saddlepoint.kinds.conic.recipe import Recipe, SetUp
from saddlepoint.kinds.qp.curvature import require_convex
from saddlepoint.linalg.memory import most_entries
from saddlepoint.linalg.threads import on_one_thread
from saddlepoint.methods.conic import textbook
from saddlepoint.methods.conic.program import Triple, box_form, curved
from saddlepoint.methods.qp.form import Form
from saddlepoint.options import Options
from saddlepoint.problems.conic import Conic
from saddlepoint.result import Status
from saddlepoint.typing import Point

_FEWEST_FOR_THREADS = 500  # rows of a PSD block
_CURVED = {
    "kind": "conic",
    "q": [1],
    "A": [[-1], [0], [0], [0], [-1]],
    "b": [0, 1, 1, 1, 0],
    "cones": {"second_order": [2], "exponential": 1},
}


class ConicEngine(Engine[Conic]):
    rehearsals: ClassVar[tuple[tuple[dict[str, Any], dict[str, Any]], ...]] = (
        (_CURVED, {"method": "barrier_multipliers"}),
    )

    def __init__(self, problem: Conic) -> None:
        super().__init__(problem)
        self._judge = Judge(problem, curved(problem.cones))
        self._set_up: SetUp | None = None
        self._polyhedral: Polyhedral | None = None

    def _form(self) -> Form:
        p = self.problem
        return box_form(p.P, p.q, p.A, p.b, p.cones.zero)

    def steps(self, run: Run) -> Iterator[Step]:
        p = self.problem
        if not p._convex:
            require_convex(p.P, 1.0, most_entries())
            p._convex = True
        if run.options.textbook:
            return textbook.admm(p, run)
        if p.cones.polyhedral:
            self._polyhedral = self._polyhedral or Polyhedral(p)
            return self._polyhedral.steps(run)
        self._set_up = self._set_up or SetUp(self._form(), p.cones)
        steps = Recipe(p, self._set_up, self._judge, run).steps()
        return on_one_thread(steps) if 0 < max(p.cones.psd, default=0) < _FEWEST_FOR_THREADS else steps

    def check(self, claim: Status | None, point: Point, options: Options) -> Verdict:
        judge, eps = self._judge, (options.eps_abs, options.eps_rel)
        x, y, s = (np.ascontiguousarray(point[name]) for name in Triple._fields)
        if claim not in ("infeasible", "unbounded"):
            return judge.optimality(Triple(x, y, s), *eps)
        feasible, primal = judge.feasibility(x, s, *eps)
        proof = point["certificate"]
        holds = judge.proves_infeasible(proof["y"]) if claim == "infeasible" else feasible and judge.is_ray(proof["x"])
        return Verdict(holds, None, primal, None, None)

    def update(self, changes: dict[str, Any]) -> None:
        set_up, polyhedral = self._set_up, self._polyhedral
        super().update(changes)
        if not changes.keys() <= {"q", "b"}:
            return
        self._set_up, self._polyhedral = set_up, polyhedral
        if set_up:
            set_up.replace_vectors(self._form())
        if polyhedral:
            polyhedral.replace_vectors(self.problem)
