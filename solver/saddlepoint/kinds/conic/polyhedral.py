"""A conic program with only zero and nonnegative cones, solved as the QP that it is."""

import dataclasses
import functools
from collections.abc import Callable, Iterator

import numpy as np

from saddlepoint.engine import Run, Step
from saddlepoint.kinds.qp.engine import QPEngine
from saddlepoint.problems.conic import Conic
from saddlepoint.problems.qp import QP
from saddlepoint.typing import Floats, Point


class Polyhedral:
    def __init__(self, problem: Conic) -> None:
        self._problem = p = problem
        qp = QP.parse({"P": p.P, "A": p.A, "offset": p.offset} | self._vectors())
        qp._convex = True
        self._engine = QPEngine(qp)

    def _vectors(self) -> dict[str, Floats]:
        p = self._problem
        return {"q": p.q, "l": np.where(np.arange(len(p.b)) < p.cones.zero, p.b, -np.inf), "u": p.b}

    def replace_vectors(self, problem: Conic) -> None:
        self._problem = problem
        self._engine.update(self._vectors())

    def steps(self, run: Run) -> Iterator[Step]:
        run.start = {name: vector for name, vector in run.start.items() if name != "s"}
        for step in self._engine.steps(run):
            # The conic tolerance is relative to the largest row, so the QP's own, row by row, must hold as well.
            fails = step.claim == "optimal" and not self._engine.check("optimal", step.point(), run.options).holds
            point = functools.partial(self._point, step.point)
            yield dataclasses.replace(step, point=point, claim=None if fails else step.claim)

    def _point(self, of_qp: Callable[[], Point]) -> Point:
        p, found = self._problem, of_qp()
        s, y = np.maximum(p.b - p.A @ found["x"], 0.0), found["y"].copy()
        s[: p.cones.zero], y[p.cones.zero :] = 0.0, np.maximum(y[p.cones.zero :], 0.0)
        point = {"x": found["x"], "y": y, "s": s, "conflict": found.get("conflict")}
        if proof := found.get("certificate"):
            point["certificate"] = {name: vector for name, vector in proof.items() if name != "z"}
        return point
