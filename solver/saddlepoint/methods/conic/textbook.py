"""The printed ADMM recursion on a conic program, with no scaling or acceleration."""

from collections.abc import Iterator

import numpy as np

from saddlepoint.engine import Run, Step
from saddlepoint.methods.conic.program import curved, nearest
from saddlepoint.methods.qp.textbook import HUGE, Minimiser, is_small
from saddlepoint.problems.conic import Conic
from saddlepoint.typing import Point


def admm(p: Conic, run: Run) -> Iterator[Step]:
    """Two blocks: f is the quadratic, g is the cones' indicator, and Ax + s = b."""
    options, At, product = run.options, p.A.T, curved(p.cones)
    minimise, rho, relaxation = Minimiser(p.P, p.A.tocsr()), options.rho or 1.0, options.relaxation or 1.0
    x, y, s = (run.start.get(name, np.zeros(shape or 0)) for name, shape in p.start_shapes().items())

    def point() -> Point:
        return {"x": x, "y": y, "s": s}

    while (minimiser := minimise(p.q, p.b - s - y / rho, rho)) is not None:
        x, before = minimiser, s
        Ax = p.A @ x
        shifted = relaxation * (p.b - Ax) + (1 - relaxation) * s - y / rho
        s = nearest(p.cones, product, shifted)
        y = rho * (s - shifted)

        primal, dual = float(np.linalg.norm(Ax + s - p.b)), rho * float(np.linalg.norm(At @ (s - before)))
        step = Step.single("admm", point, x @ (p.P @ x / 2 + p.q) + p.offset, primal, dual, rho)
        if not primal + dual < HUGE:
            step.claim = "diverged"
        elif is_small(primal, s, run, p.b) and is_small(dual, At @ y, run, p.q):
            step.claim = "optimal"
        yield step
        if options.adapts_rho:
            rho = min(max(rho * (2.0 if primal > 10 * dual else 0.5 if dual > 10 * primal else 1.0), 1 / HUGE), HUGE)
    yield Step("admm", point, claim="diverged")
