"""`newton_multipliers` on PSD cones: the method of multipliers with semismooth Newton steps by conjugate gradients, as
in SDPNAL+ (Yang, Sun and Toh, 2015). It forms no Schur complement, so the number of variables hardly matters.

    x = argmin ½ x'Px + q'x + ‖Π(y + sigma·(Ax − b))‖² / (2·sigma)
    y = Π(y + sigma·(Ax − b))

Π projects on the dual cones. Its derivative costs products with the fewer of the positive and the negative
eigenvectors. An iteration is a Newton step.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from saddlepoint.claims.convex.residuals import Goal, Iterate, measure
from saddlepoint.cones.psd_derivative import Spectrum
from saddlepoint.convex.progress import GOING, STALLED, Rays, Report, arrival, diverging, single_row
from saddlepoint.convex.workspace import Workspace
from saddlepoint.engine import Run
from saddlepoint.linalg.cg import conjugate_gradients, jacobi
from saddlepoint.linalg.dense import column_squares, largest
from saddlepoint.linalg.products import product
from saddlepoint.typing import Floats

_FIRST_SIGMA = 3.0  # times the size of y over that of s, at which ADMM does best
_GROWTH, _MOST_GROWTH = 3.0, 1e8
_FEW_STEPS, _MANY_STEPS = 5, 12  # for a subproblem: sigma grows after few, and shrinks after many
_MOST_NEWTON_STEPS = 30
_SOLVED_SHARE = 1.0  # of the primal excess, that the dual one of a solved subproblem may be
_WELL_WITHIN = 0.1  # an excess that leaves room for the gap
_FORCING = 0.1  # of the gradient, that a linear solve may leave
_MOST_CG_STEPS = 300
_DAMPING = 1e-2  # of the Hessian's full diagonal, times the relative size of the gradient
_ARMIJO, _MOST_HALVINGS = 1e-4, 20
_HIDDEN = 1e-13  # a change in the value that may be rounding
_PATIENCE = 6000  # products with the Hessian, without a better point
_STEP_PRODUCTS = 20  # what the rest of a step counts as
_BETTER = 0.5
_NOWHERE = np.empty(0)
_LEAST_DIAGONAL = 1e-12  # of the preconditioner, for an empty column


class _Value(NamedTuple):
    x: Floats
    value: float
    z: Floats  # y + sigma·(Ax − b)
    y: Floats  # its projection, the next multiplier
    spectra: list[Spectrum]


def newton_multipliers(ws: Workspace, goal: Goal, start: Iterate | None, run: Run) -> Iterator[Report]:
    n = ws.n
    it = start or ws.iterate()
    balance = (np.linalg.norm(it.w[n:]) + 1) / (np.linalg.norm(it.s) + 1)
    L = _Lagrangian(ws, it.w[n:].copy(), ws.given_rho(run.options) or _FIRST_SIGMA * float(balance))
    most_sigma = _MOST_GROWTH * L.sigma
    rays = Rays.of(ws.program)
    x = it.v[:n].copy()
    best = math.inf
    improved = 0  # the count of products at the last better point
    while L.products - improved < _PATIENCE:
        now = L.at(x)
        steps = 0
        while steps < _MOST_NEWTON_STEPS:
            moved = L.newton_step(now)
            now = moved or now
            steps += 1
            it.v[:n], it.w[n:], it.s[:] = now.x, now.y, (now.y - now.z)[L.psd] / L.sigma
            r = measure(ws.data, goal, it)
            signal = arrival(r)
            if signal == GOING and r.strict > best:
                signal = diverging(ws.data, rays, now.x - x, np.append(np.zeros(n), now.y - L.y), _NOWHERE, _NOWHERE)
            yield Report(signal, it, 1, single_row(r, L.sigma), r.strict, rays.ray)
            if signal == STALLED:
                return
            if r.strict < _BETTER * best:
                best = r.strict
                improved = L.products
            if not moved or _is_minimised(it):
                break
        x = now.x
        L.y = now.y
        if run.options.adapts_rho:  # a larger sigma than the primal residual needs only magnifies rounding
            pace = (steps <= _FEW_STEPS and _primal_excess(it) > 1) - (steps > _MANY_STEPS or not moved)
            L.sigma = min(L.sigma * _GROWTH**pace, most_sigma)


class _Lagrangian:
    def __init__(self, ws: Workspace, y: Floats, sigma: float) -> None:
        program = ws.program
        self.y = y
        self.sigma = sigma
        self.products = 0
        self.psd = program.rows_of("psd")
        self._stacks = program.cones.parts["psd"].stacks  # type: ignore[attr-defined]
        self._data = ws.data
        self._b = ws.data.hi[ws.n :]
        self._least_y = np.where(ws.data.lo[ws.n :] > -np.inf, -np.inf, 0.0)[: self.psd.start]
        self._A = program.A
        self._full_diagonal = column_squares(self._A) + _LEAST_DIAGONAL
        self._P_diagonal = program.P.diagonal()

    def at(self, x: Floats) -> _Value:
        z = self.y + self.sigma * (product(self._data.rows, x) - self._b)
        y = np.empty(len(z))
        y[: self.psd.start] = np.maximum(z[: self.psd.start], self._least_y)
        spectra = [Spectrum(stack.unpack(z[self.psd])) for stack in self._stacks]
        for stack, spectrum in zip(self._stacks, spectra, strict=True):
            stack.pack(spectrum.projection(), y[self.psd])
        value = x @ (product(self._data.P, x) / 2 + self._data.q) + y @ y / (2 * self.sigma)
        return _Value(x, float(value), z, y, spectra)

    def newton_step(self, now: _Value) -> _Value | None:
        """None if the value cannot be lowered."""
        data = self._data
        gradient = product(data.P, now.x) + data.q + product(data.A, now.y)
        damping = _DAMPING * min(largest(gradient) / (1 + largest(data.q)), 1.0) * self.sigma * self._full_diagonal
        active = np.empty(len(now.z))  # the diagonal of Π's derivative
        active[: self.psd.start] = now.z[: self.psd.start] > self._least_y
        for stack, spectrum in zip(self._stacks, now.spectra, strict=True):
            stack.pack(spectrum.diagonal(), active[self.psd])

        def hessian(dx: Floats) -> Floats:
            self.products += 1
            dz = product(data.rows, dx)
            dz[: self.psd.start] *= active[: self.psd.start]
            for stack, spectrum in zip(self._stacks, now.spectra, strict=True):
                stack.pack(spectrum.derivative(stack.unpack(dz[self.psd])), dz[self.psd])
            return product(data.P, dx) + self.sigma * product(data.A, dz) + damping * dx

        diagonal = self._P_diagonal + self.sigma * column_squares(self._A, active) + damping + 1e-300
        dx = conjugate_gradients(hessian, -gradient, jacobi(diagonal), _FORCING, _MOST_CG_STEPS).x
        self.products += _STEP_PRODUCTS
        decrease = -float(gradient @ dx)
        for halvings in range(_MOST_HALVINGS if 0 < decrease < math.inf else 0):
            trial = self.at(now.x + 0.5**halvings * dx)
            if trial.value <= now.value - _ARMIJO * 0.5**halvings * decrease + _HIDDEN * abs(now.value):
                return trial
        return None


def _primal_excess(it: Iterate) -> float:
    return largest(it.violation / np.maximum(it.allowed, 1e-300))


def _is_minimised(it: Iterate) -> bool:
    """Once the dual residual is no worse than the primal one, which only the update can lower."""
    return largest(it.gradient / it.gradient_allowed) <= _SOLVED_SHARE * max(_primal_excess(it), _WELL_WITHIN)
