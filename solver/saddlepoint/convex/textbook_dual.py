"""The printed recursions of `multipliers`, `penalty` and `dual_ascent` on a box (Bertsekas, "Constrained Optimization
and Lagrange Multiplier Methods", 1982). Variable bounds stay in the subproblem, which is itself a QP, and is solved to
rounding error."""

import math
from collections.abc import Generator, Iterator

import numpy as np
import scipy.sparse as sp

from saddlepoint.admm.rho import DIVERGED, PENALTY_GROWTH, penalty_grows
from saddlepoint.claims.convex.program import Program
from saddlepoint.claims.convex.units import units_of
from saddlepoint.claims.verdict import Tolerance
from saddlepoint.convex.active_set import guessing, polished
from saddlepoint.convex.barrier import barrier_multipliers
from saddlepoint.convex.progress import GOING, SOLVED, UNBOUNDED
from saddlepoint.convex.workspace import PrimalDual, Workspace
from saddlepoint.engine import Run, Step
from saddlepoint.linalg.dense import norm
from saddlepoint.options import Options, default_options
from saddlepoint.typing import Floats, Point

_EXACT = Tolerance(1e-13, 1e-13)
_LARGEST_RHO = 1e30
_GUESSES = 6  # at the active set, before a subproblem goes to the barrier
_MOST_BARRIER_STEPS = 500
_ROUNDING = 1e-9  # of the dual function's terms
_AT_A_BOUND = 1e-9
_MOST_SETBACKS = 40  # steps that lower the dual function, none of which a short enough step does
_NO_MINIMUM = "The x-step has no minimum: it can fall for ever. "
_NEEDS_CURVATURE = "Dual ascent needs a strictly convex objective; try multipliers."
_MAY_BE_UNBOUNDED = "The problem may be unbounded; method auto can tell."
_OVERSHOOTS = "Dual ascent keeps overshooting: a step of rho = {:g} is too long here. Give a smaller rho."


class _Subproblem:
    """Minimise ½ x'Px + g'x + ½ r'r within the bounds, with l ≤ Ax + shift - r/√rho ≤ u: r is the distance that
    the penalty measures, and the rows' multipliers are rho times that distance. With rho = 0 there are no rows."""

    def __init__(self, program: Program, rho: float) -> None:
        data = program.data
        self._n = n = program.n
        self._m = m = program.m if rho else 0
        self._l, self._u = data.lo[n : n + m], data.hi[n : n + m]
        rows = sp.hstack((program.A, -sp.eye(m) / np.sqrt(rho))) if rho else (0, n)
        lo = np.concatenate((data.lo[:n], np.full(m, -np.inf), self._l))
        hi = np.concatenate((data.hi[:n], np.full(m, np.inf), self._u))
        self._program = Program.of(sp.block_diag((program.P, sp.eye(m))), np.append(data.q, np.zeros(m)), rows, lo, hi)
        self._set_up()

    def _set_up(self) -> None:
        self._ws = Workspace(self._program, units_of(self._program))
        self._goal = self._ws.goal(_EXACT, 0.0)
        self._it = self._ws.iterate()

    def minimise(self, g: Floats, shift: Floats, pause: Step) -> Generator[Step, None, tuple[Floats, Floats] | None]:
        """x and the rows' multipliers, or None if there is no minimum."""
        n = self._n
        m = self._m
        data = self._program.data
        data.q[:n] = g
        data.lo[n + m :] = self._l - shift[:m]
        data.hi[n + m :] = self._u - shift[:m]
        if not self._ws.replace_vectors(self._program):
            self._set_up()
        ws = self._ws
        for report in guessing(ws, self._goal, self._it, _GUESSES):
            if report.signal == GOING:
                yield pause
        if report.signal != SOLVED:
            run = Run(default_options(), {}, _MOST_BARRIER_STEPS)
            for report in polished(ws, self._goal, barrier_multipliers(ws, self._goal, None, run)):
                if report.signal == UNBOUNDED:
                    return None
                if report.signal == SOLVED:
                    break
                yield pause
        self._it = report.iterate
        x, w, _ = ws.solution(self._it)
        return x[:n], w[n + m :]


class DualMethod:
    """The three differ in which of y'r and rho/2·‖r‖² the x-step has."""

    def __init__(self, method: str, program: Program, start: PrimalDual, options: Options) -> None:
        n = program.n
        data = program.data
        self._method = method
        self._program = program
        self._options = options
        self._P = program.P
        self._A = program.A
        self._At = self._A.T.tocsr()
        self._lb, self._ub = data.lo[:n], data.hi[:n]
        self._l, self._u = data.lo[n:], data.hi[n:]
        self._x = np.clip(start.x, self._lb, self._ub)
        self._y = start.w[n:]
        self._rho = options.rho or 1.0
        self._ascent = _Ascent(self._l, self._u)
        self._subproblem = _Subproblem(program, 0.0 if method == "dual_ascent" else self._rho)

    def steps(self, offset: float) -> Iterator[Step]:
        violation = math.inf
        while found := (yield from self._x_step()):
            x, y = found
            Ax = self._A @ x
            objective = float(x @ (self._P @ x / 2 + self._program.data.q))
            self._x = x
            self._y = self._ascent.step(objective, Ax, self._y, self._rho) if self._method == "dual_ascent" else y

            before = violation
            violation = norm(Ax - np.clip(Ax, self._l, self._u))
            yield self._step(objective + offset, violation)
            if penalty_grows(self._method, self._options, violation, before):
                self._rho *= PENALTY_GROWTH
                self._subproblem = _Subproblem(self._program, self._rho)
        advice = _NEEDS_CURVATURE if self._method == "dual_ascent" else _MAY_BE_UNBOUNDED
        yield Step(self._method, self._point, claim="diverged", message=_NO_MINIMUM + advice)

    def _x_step(self) -> Generator[Step, None, tuple[Floats, Floats] | None]:
        q = self._program.data.q
        pause = Step(self._method, self._point)
        if self._method == "dual_ascent":
            return self._subproblem.minimise(q + self._At @ self._y, self._y, pause)
        return self._subproblem.minimise(q, self._y / self._rho * (self._method == "multipliers"), pause)

    def _step(self, objective: float, violation: float) -> Step:
        dual = norm(self._gradient() + self._point()["z"])
        step = Step.single(self._method, self._point, objective, violation, dual, self._rho)
        step.claim = "optimal" if violation + dual < DIVERGED and self._rho < _LARGEST_RHO else "diverged"
        if self._ascent.setbacks > _MOST_SETBACKS:
            step.claim = "diverged"
            step.message = _OVERSHOOTS.format(self._rho)
        return step

    def _gradient(self) -> Floats:
        return np.asarray(self._P @ self._x + self._program.data.q + self._At @ self._y)

    def _point(self) -> Point:
        z = -self._gradient()
        at_bound = np.abs(np.where(z > 0, self._ub, self._lb) - self._x) <= _AT_A_BOUND * np.abs(self._x)
        return {"x": self._x, "y": self._y, "z": np.where(at_bound, z, 0.0)}


class _Ascent:
    """The projected gradient step on the dual function, which counts how often that function has fallen."""

    def __init__(self, l: Floats, u: Floats) -> None:
        self._l, self._u = l, u
        self._value = -math.inf
        self.setbacks = 0

    def step(self, objective: float, Ax: Floats, y: Floats, rho: float) -> Floats:
        terms = y * (Ax - np.where(y > 0, self._u, np.where(y < 0, self._l, 0.0)))
        value = objective + float(terms.sum())
        self.setbacks += value < self._value - _ROUNDING * (abs(objective) + float(np.abs(terms).sum()))
        self._value = value
        shifted = Ax + y / rho
        return rho * (shifted - np.clip(shifted, self._l, self._u))
