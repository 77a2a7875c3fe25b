"""`multipliers` for PSD cones: the penalty-barrier augmented Lagrangian of PENNON (Kočvara and Stingl).

With S = b - Ax and Z = inverse(p·I + S), Newton's method minimises

    ½ x'Px + q'x + trace(U·(p²Z - p·I))

and the multiplier becomes U = p²ZUZ, damped, which keeps it positive definite. The penalty p shrinks, but stays
above what S is short of being semidefinite, and need not vanish. A nonnegative row is a block of side 1. A zero row
has the usual quadratic term.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from saddlepoint.engine import Run
from saddlepoint.methods.conic.blocks import flat
from saddlepoint.methods.conic.newton import Newton
from saddlepoint.methods.conic.program import Report, Triple, row_of
from saddlepoint.methods.conic.residuals import largest
from saddlepoint.methods.qp.residuals import GOING, STALLED, Goal, verdict
from saddlepoint.typing import Floats

_SHRINK = 0.4
_LEAST_P = 1e-7
_DAMPING = 0.7  # the part of the way to the new multiplier that an update goes
_MOST_NEWTON_STEPS = 50  # for one subproblem
_PATIENCE = 30  # subproblems without a better point


class _Value(NamedTuple):
    x: Floats
    value: float
    s: Floats  # b - Ax
    y: Floats  # the next multiplier
    Z: list[Floats]
    V: list[Floats]  # p²ZUZ


class _Lagrangian:
    def __init__(self, newton: Newton, u: Floats, p: float) -> None:
        self.newton, self.u, self.p, rows = newton, u, p, newton.program.cones.rows()
        self._zero, self._flat, self._psd = rows["zero"], rows["nonnegative"], rows["psd"]
        self._stiffness = 1e2 * (1 + largest(u))  # of the zero rows, times p

    def at(self, x: Floats) -> _Value | None:
        """None outside the barrier."""
        program, u, p, zero, rows = self.newton.program, self.u, self.p, self._zero, self._flat
        s, y = program.b - program.times(x), np.empty(program.m)
        if not (p + s[rows] > 0).all():
            return None
        y[zero], y[rows] = u[zero] - self._stiffness / p * s[zero], u[rows] * (p / (p + s[rows])) ** 2
        value = x @ (program.P_times(x) / 2 + program.q) - s[zero] @ (u[zero] + y[zero]) / 2
        value -= u[rows] @ (p * s[rows] / (p + s[rows]))
        Zs, Vs = [], []
        for stack in self.newton.stacks:
            S, U = stack.unpack(s[self._psd]), stack.unpack(u[self._psd])
            try:
                root = np.linalg.inv(np.linalg.cholesky(S + p * np.eye(stack.n)))
            except np.linalg.LinAlgError:
                return None
            Zs.append(Z := root.mT @ root)
            V = p * p * Z @ U @ Z
            Vs.append((V + V.mT) / 2)
            stack.pack(Vs[-1], y[self._psd])
            value += p * (p * np.vdot(U, Z) - np.trace(U, axis1=1, axis2=2).sum())
        return _Value(x, float(value), s, y, Zs, Vs)

    def gradient(self, now: _Value) -> Floats:
        program = self.newton.program
        return program.P_times(now.x) + program.q + program.transposed_times(now.y)

    def factorise(self, now: _Value, proximal: float) -> Iterator[None]:
        H, rows = np.empty(len(now.s)), self._flat
        H[self._zero], H[rows] = self.p / self._stiffness, (self.p + now.s[rows]) / (2 * now.y[rows] + 1e-100)
        self.newton.set_diagonal(proximal, H)
        yield from self.newton.add_schur(2 * flat(now.V), flat(now.Z))
        self.newton.factorise(0.0, 0.0)

    def shortfall(self, s: Floats) -> float:
        """How far s is from the nonnegative and PSD cones, by its least eigenvalue."""
        least = [np.linalg.eigvalsh(stack.unpack(s[self._psd])).min() for stack in self.newton.stacks]
        return -float(min(s[self._flat].min(initial=0.0), *least))

    def search(self, now: _Value, dx: Floats, decrease: float) -> _Value | None:
        """Backtrack until the value falls, or where rounding hides that, until the slope is small."""
        for halvings in range(40):
            trial = self.at(now.x + 0.5**halvings * dx)
            if trial and trial.value <= now.value - 1e-3 * 0.5**halvings * decrease:
                return trial
            hidden = trial and abs(trial.value - now.value) <= 1e-9 * (1 + abs(now.value))
            if trial and hidden and self.gradient(trial) @ dx <= 0.5 * decrease:
                return trial
        return None


def multipliers(newton: Newton, goal: Goal, start: Triple | None, run: Run) -> Iterator[Report]:
    """An iteration is a Newton step, and its rho is 1/p."""
    program, options = newton.program, run.options
    it, point = program.iterate(start or program.origin())
    identity = np.zeros(program.m)
    identity[program.cones.rows()["nonnegative"]] = 1.0
    for stack in newton.stacks:
        identity[newton.psd][stack.diagonal] = 1.0
    u = program.nearest(point.y, dual=True)
    L = _Lagrangian(newton, u + (1e-6 * largest(u) or max(largest(program.q), 1.0)) * identity, 1.0)
    wanted = 1 / options.rho if options.rho else 1e-2 if start else 1.0
    x, best, idle = point.x.copy(), math.inf, 0
    while idle < _PATIENCE:
        L.p = max(wanted, 1.5 * L.shortfall(program.b - program.times(x)))
        if not (now := L.at(x)):
            return
        before, u_before = x, L.u
        for _ in range(_MOST_NEWTON_STEPS):
            gradient = L.gradient(now)
            for _ in L.factorise(now, 1e-6 * largest(gradient) / (1 + largest(now.x))):
                yield Report(GOING, point)
            dx = newton.solve(-gradient, np.zeros(program.m))[0]
            moved = L.search(now, dx, -float(gradient @ dx))
            now = moved or now
            point.x[:], point.y[:], point.s[:] = now.x, now.y, program.nearest(now.s)
            r = program.measure(goal, it, point.s)
            signal, ray = verdict(r), None
            if signal == GOING and (idle > 1 or largest(now.x) > 1e6):
                signal, ray = program.diverging(now.x - before, now.y - u_before)
            yield Report(signal, point, 1, row_of(r, 1 / L.p), r.excess, ray)
            if signal == STALLED:
                return
            # The subproblem is solved once its own error is small beside what the update will change.
            change = abs(float(now.s @ now.y)) + L.p * largest(now.y - L.u)
            if not moved or -float(gradient @ dx) <= 1e-2 * change:
                break
        x, L.u = now.x, L.u + _DAMPING * (now.y - L.u)
        best, idle = (r.strict, 0) if r.strict < 0.9 * best else (best, idle + 1)
        if options.adapts_rho:
            wanted = max(_SHRINK * L.p, min(_LEAST_P, wanted))
