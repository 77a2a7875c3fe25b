"""An iterate strictly inside its bounds, and Newton's equations for the barrier subproblem

    minimise  weight·f(x) + centre'r + |r|²/(2 delta) - mu Σ log(distance to a bound)  subject to  c(x) - s = r.

An inequality has its slack s between the row's bounds, and an equality has s fixed. Stationarity in r gives
r = delta·(y - centre), so y stands for r. The vector v is x followed by the inequalities' slacks.
"""

import math
from typing import NamedTuple

import numpy as np

from saddlepoint.methods.nlp.newton_system import HELD, NewtonSystem
from saddlepoint.methods.nlp.program import Program, clip, norm, pushed_inside
from saddlepoint.typing import Floats

_DAMPING = 1e-5  # a linear term that keeps the barrier from pushing a variable with one bound to infinity


class Direction(NamedTuple):
    v: Floats
    y: Floats
    distance: Floats


class Interior:
    def __init__(self, program: Program, system: NewtonSystem, x: Floats, push: float, mu: float, delta: float) -> None:
        at = program.sample(x)
        assert at is not None
        self.program, self.system, self.at, self.mu, self.delta, self.weight = program, system, at, mu, delta, 1.0
        self._n, self._slacked = len(x), np.flatnonzero(program.lower < program.upper)
        self._fixed = np.where(program.lower < program.upper, 0.0, program.lower)
        lower, upper = program.lower[self._slacked], program.upper[self._slacked]
        self.v = np.append(x, pushed_inside(at.c[self._slacked], lower, upper, push))
        self._low, self._high = np.append(program.lb, lower), np.append(program.ub, upper)

        # One entry for each finite bound.
        below, above = np.flatnonzero(self._low > -np.inf), np.flatnonzero(self._high < np.inf)
        self._owner, self._side = np.append(below, above), np.append(np.ones(len(below)), -np.ones(len(above)))
        self._lone = _DAMPING * (np.bincount(self._owner)[self._owner] == 1)
        # Distances are carried along, since v cannot resolve a small one from a large bound.
        bound = np.append(self._low[below], self._high[above])
        self._distance = np.maximum(self._side * (self.v[self._owner] - bound), 1e-20)
        self.z = np.ones(len(bound))
        self.y = self.centre = np.zeros(len(at.c))
        self.resets_slacks = False
        self._tried: tuple[Direction | None, float, tuple[Floats, float, Floats, Floats]] = (
            None,
            0,
            self._trial(None, 0),
        )

    def go_back(self, earlier: "Interior") -> None:
        """To a shallow copy; no array is ever written to."""
        vars(self).update(vars(earlier))

    def start_multipliers(self, given: Floats | None) -> None:
        """Those given, with bound multipliers to match; or else a least-squares estimate, unless it is large."""
        if given is not None:
            self.y = self.centre = given
            wanted = self._side * self._lagrangian_slope()[self._owner]
            self.z = np.maximum(np.where(self._distance < 1e-3, wanted, 0), self.mu / self._distance)
        elif len(self.y):
            self.y = self.centre = np.zeros(len(self.y))
            H = np.zeros(len(self.program.hessian_pattern[0]))
            if self._factorise(H, np.ones(len(self.v)), 0.0):
                y = self._solve(self._lagrangian_slope() - self._spread(self._side * self.z), np.zeros(len(self.y))).y
                self.y = self.centre = y if norm(y) <= 1e3 else self.y

    def residual(self, c: Floats, v: Floats, y: Floats) -> Floats:
        residual = c - self._fixed - self.delta * (y - self.centre)
        residual[self._slacked] -= v[self._n :]
        return residual

    def error(self) -> float:
        """How far the subproblem is from solved, with large multipliers discounted."""
        size = max(1.0, float(np.abs(self.y).sum() + self.z.sum()) / (100 * (len(self.y) + len(self.z)) + 1))
        stationarity = norm(self._lagrangian_slope() - self._spread(self._side * (self.z - self.mu * self._lone)))
        complementarity = norm(self._distance * self.z - self.mu)
        return max(max(stationarity, complementarity) / size, norm(self.residual(self.at.c, self.v, self.y)))

    def merits(self, d: Direction | None = None, alpha: float = 0.0) -> tuple[float, float]:
        """The subproblem's violation and objective, here or after a step. Infinite outside the domain."""
        v, f, c, distance = self._trial(d, alpha)
        y = self.y if d is None else self.y + alpha * d.y
        self.trial_residual = self.residual(c, v, y)
        theta = float(np.abs(self.trial_residual).sum())
        phi = f + self._barrier(distance) + self.delta / 2 * float((y - self.centre) @ (y + self.centre))
        return (theta, phi) if math.isfinite(theta + phi) else (math.inf, math.inf)

    def penalised(self, d: Direction | None = None, alpha: float = 0.0) -> float:
        """The subproblem's objective with r eliminated."""
        v, f, c, distance = self._trial(d, alpha)
        r = self.residual(c, v, self.centre)
        return self.weight * f + self._barrier(distance) + float(r @ (self.centre + r / (2 * self.delta)))

    def slope(self, d: Direction) -> float:
        """Of the objective along a direction."""
        barrier = self.mu * (self._lone - 1 / self._distance) @ d.distance
        return float(self.weight * (self.at.g @ d.v[: self._n]) + barrier + self.delta * (self.y @ d.y))

    def newton_step(self, shift: float, damping: Floats | None = None) -> Direction | None:
        H = self.program.curvature(self.at.x, self.weight, self.y)
        diagonal = self._spread(self.z / self._distance)
        if damping is not None:
            diagonal[: self._n] += damping
        self._gradient = self._lagrangian_slope() + self._spread(
            self.mu * self._side * (self._lone - 1 / self._distance)
        )
        while self._factorise(H, diagonal, shift):
            d = self.direction(self.residual(self.at.c, self.v, self.y))
            # A step out of all proportion comes from a singular matrix.
            if norm(d.v[: self._n]) <= (1e30 if shift else 1e8) * (1 + norm(self.at.x)) and self.system.error < 0.1:
                return d
            shift = self.system.next_shift()
            if shift > 1e30:
                break
        return None

    def direction(self, residual: Floats) -> Direction:
        """The step that removes this residual of the constraints, by the latest factor."""
        return self._solve(self._gradient, residual)

    def longest_step(self, d: Direction) -> float:
        return self._fraction_to_boundary(self._distance, d.distance)

    def move(self, d: Direction, alpha: float) -> bool:
        """False, with nothing changed, if the derivatives do not exist there."""
        v, _, _, distance = self._trial(d, alpha)
        if (at := self.program.sample(v[: self._n])) is None:
            return False
        dz = (self.mu - self.z * d.distance) / self._distance - self.z
        z = self.z + self._fraction_to_boundary(self.z, dz) * dz
        self.at, self.v, self.y, self._distance = at, v, self.y + alpha * d.y, distance
        central = self.mu / self._distance
        self.z = clip(z, 1e-10 * central, 1e10 * central)
        return True

    def _trial(self, d: Direction | None, alpha: float) -> tuple[Floats, float, Floats, Floats]:
        """v, f, c and the distances after a step. A line search ends by asking for its last trial again."""
        if d is None:
            return self.v, self.at.f, self.at.c, self._distance
        if self._tried[0] is d and self._tried[1] == alpha:
            return self._tried[2]
        v, distance = clip(self.v + alpha * d.v, self._low, self._high), self._distance + alpha * d.distance
        f, c = self.program.values(v[: self._n])
        if self.resets_slacks and len(self._slacked):
            # A slack that is far from its bounds follows its row, whose curvature then counts as no violation.
            change = np.append(np.zeros(self._n), c[self._slacked] - v[self._n :])
            nearness = self._spread(1 / distance)
            change *= (np.abs(change) * nearness <= 0.5) & (np.abs(change) > 8 * self.mu * self.delta * nearness)
            v, distance = v + change, distance + self._side * change[self._owner]
        self._tried = d, alpha, (v, f, c, distance)
        return v, f, c, distance

    def _barrier(self, distance: Floats) -> float:
        return self.mu * float(self._lone @ distance - np.log(distance).sum())

    def _fraction_to_boundary(self, positive: Floats, change: Floats) -> float:
        share = max(0.99, 1 - max(self.mu, 1e-12))
        return share / max(float(np.maximum.reduce(-change / positive, initial=0.0)), share)

    def _lagrangian_slope(self) -> Floats:
        return np.concatenate((self.weight * self.at.g + self.program.pull(self.at.J, self.y), -self.y[self._slacked]))

    def _spread(self, by_bound: Floats) -> Floats:
        return np.bincount(self._owner, by_bound, len(self.v)).astype(float, copy=False)

    def _factorise(self, H: Floats, diagonal: Floats, shift: float) -> bool:
        """The slacks are eliminated by hand."""

        def bottom(shift: float) -> Floats:
            self._give = 1 / np.maximum(diagonal[self._n :] + shift * (not self.system.shifts_relatively), 1 / HELD)
            rows = np.full(len(self.y), self.delta)
            rows[self._slacked] += self._give
            return rows

        return self.system.factorise(self.at.x, H, self.at.J, diagonal[: self._n], bottom, shift)

    def _solve(self, gradient: Floats, residual: Floats) -> Direction:
        bottom = -residual
        bottom[self._slacked] -= self._give * gradient[self._n :]
        dx, dy = self.system.solve(-gradient[: self._n], bottom)
        ds = self._give * (dy[self._slacked] - gradient[self._n :])
        if len(ds):  # far from its bounds, a slack is found more accurately from its row
            by_row = (self.program.times(self.at.J, dx) + residual - self.delta * dy)[self._slacked]
            ds = np.where(self._give > 1, by_row, ds)
        dv = np.concatenate((dx, ds))
        return Direction(dv, dy, self._side * dv[self._owner])
