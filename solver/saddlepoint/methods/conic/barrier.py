"""`barrier_multipliers`: the proximal method of multipliers with one interior-point step for each subproblem.

The subproblem adds proximal/2·|x - x̄|² and delta/2·|y - ȳ|², centred on the current iterate, so 1/delta is the
augmented Lagrangian's penalty. Both shrink with mu. They keep the Newton system solvable when rows are dependent
or the optimum is not unique.

Steps are Mehrotra's, on the homogeneous model: b and q are multiplied by a variable tau, and the duality gap gets a
slack kappa. The residuals then fall at the pace of mu, and without a solution the iterates grow along a certificate.
The iterate is divided by tau after each step, and directions are relative to that division.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from saddlepoint.engine import Run
from saddlepoint.methods.conic.interior import Interior
from saddlepoint.methods.conic.newton import Newton
from saddlepoint.methods.conic.program import Program, Report, Triple, row_of
from saddlepoint.methods.conic.residuals import largest
from saddlepoint.methods.conic.scalings.base import step_to
from saddlepoint.methods.qp.residuals import GOING, NEARLY, SOLVED, STALLED, Goal, verdict
from saddlepoint.typing import Floats

_MOST_ITERATIONS = 300
_PATIENCE = 15  # iterations in which the residuals do not halve
_PROXIMAL = 1e-3  # of mu, over the square of the iterate's size
_GUARD = 1e-12
_CHEAP_CENTRING = 2e5  # multiply-adds of an iteration
_CENTRINGS = 2


class _Direction(NamedTuple):
    eta: float  # the part of the residuals that a full step removes
    tau: float
    kappa: float
    x: Floats
    y: Floats
    s: Floats
    natural_y: Floats  # not in the PSD blocks' coordinates
    error: float  # of the linear solve, over what is allowed


def barrier_multipliers(newton: Newton, goal: Goal, start: Triple | None, run: Run) -> Iterator[Report]:
    program, interior, options = newton.program, Interior(newton), run.options
    it, point = program.iterate(_inside(program, interior, start))
    least = 1 / (options.rho or 1e8) if options.adaptive_rho is False else 0.0
    steps = _Steps(program, interior, point, (least, 1 / options.rho if options.rho else least or math.inf))
    program.measure(goal, it, point.s)
    first_kappa, best, idle, centre = steps.kappa, math.inf, 0, False

    # On a curved boundary, x is as far out as the root of the gap, but on the central path only as far as the gap.
    centrings = _CENTRINGS if newton.work < _CHEAP_CENTRING else 0
    for _ in range(_MOST_ITERATIONS):
        try:
            for _ in steps.take(it.gradient, it.v[program.n :] + point.s - program.b, centre):
                yield Report(GOING, point)
        except np.linalg.LinAlgError:
            return
        r = program.measure(goal, it, point.s)
        signal, ray = verdict(r), None
        if centre := signal == SOLVED and centrings > 0:
            signal, centrings = NEARLY, centrings - 1
        if signal == GOING and steps.kappa > 100 * first_kappa:
            signal, ray = program.diverging(point.x, point.y)
        yield Report(signal, point, 1, row_of(r, 1 / steps.delta), r.excess, ray)
        best, idle = (steps.left, 0) if steps.left < best / 2 else (best, idle + 1)
        if signal == STALLED or idle > _PATIENCE or steps.left < 1e-30:
            return


def _inside(program: Program, interior: Interior, start: Triple | None) -> Triple:
    """A central point of the data's size, or a warm start moved a little towards it."""
    s_size, y_size = max(largest(program.b), 1e-2), 0.3 * max(largest(program.q), 1.0)
    cold = Triple(np.zeros(program.n), y_size * interior.centre, s_size * interior.centre)
    if start is None:
        return cold
    warm = Triple(start.x, program.nearest(start.y, dual=True), program.nearest(start.s))
    return Triple(*(0.99 * old + 0.01 * new for old, new in zip(warm, cold, strict=True)))


class _Steps:
    def __init__(self, program: Program, interior: Interior, point: Triple, deltas: tuple[float, float]) -> None:
        self._program, self._interior, self._point, self._deltas = program, interior, point, deltas
        self._next = point.s.copy(), point.y.copy()
        self.kappa = float(point.s @ point.y) / interior.degree
        self.left = 1.0  # of the homogeneous model's first residuals
        self._careful = False  # whether every solve is refined, and not only the last
        self._alpha = 1.0

    def take(self, dual: Floats, primal: Floats, centre: bool) -> Iterator[None]:
        """One step from the point, which has these residuals; `centre` keeps mu as it is. Pauses during long work."""
        program, interior, (x, y, s) = self._program, self._interior, self._point
        interior.move_to(*self._next)
        self._total = float(interior.s @ interior.y) + self.kappa
        mu, X, Y = self._total / (interior.degree + 1), 1 + largest(x), 1 + largest(y)
        self.delta = min(max(_PROXIMAL * mu / (Y * Y), self._deltas[0]), self._deltas[1])
        definite = program.cones.psd and not program.cones.zero  # the Schur complement gives the variables their pivots
        guards = 0.0 if definite else _GUARD * Y / X, _GUARD * X / Y
        yield from interior.factorise(_PROXIMAL * mu / (X * X), self.delta, guards)
        self._allowed = 1e-3 * largest(dual) + 1e-15 * Y, 1e-3 * largest(primal) + 1e-15 * X
        self._residuals = -dual, interior.scaled(-primal)

        d, hoped = self._predict_and_correct(mu, centre)
        if d.error > 10 and interior.start_pivoting():
            d, hoped = self._predict_and_correct(mu, centre)
        fraction = 0.9 + 0.095 * min(hoped, self._alpha)
        alpha = self._alpha = fraction * self._longest(d, 1 / fraction, False)
        if not (alpha > 1e-10 and math.isfinite(d.error)):
            raise np.linalg.LinAlgError

        beta, ds = alpha / (1 + alpha * d.tau), d.s.copy()
        if psd := interior.psd:
            ds[psd.rows] = -((d.eta + d.tau) * primal + program.times(d.x))[psd.rows]
        x += beta * d.x
        y += beta * d.natural_y
        s += beta * ds
        self.kappa = (self.kappa + alpha * d.kappa) / (1 + alpha * d.tau)
        self.left *= 1 - alpha * d.eta
        self._next = interior.s + beta * d.s, interior.y + beta * d.y

    def _predict_and_correct(self, mu: float, centre: bool) -> tuple[_Direction, float]:
        """See how far mu could fall, then allow for curvature and aim at the central path.

        Also returns the length of the predicted step.
        """
        interior = self._interior
        self._basis = self._solve(*self._residuals), self._solve(np.zeros(self._program.n), interior.s)
        predicted = self._direction(0.0, None)
        alpha = 0.0 if centre else self._longest(predicted, 1.0, True)
        sigma = max((1 - alpha) ** 2, 0.1 if self._careful else 0.0)  # ill-posed problems need to stay well centred
        (ds, dy), trust = self._whole(predicted), 1.0 if alpha > 0.1 else alpha
        for_kappa = trust * predicted.tau * predicted.kappa - sigma * mu
        return self._direction(sigma, (interior.correction(trust * ds, dy, sigma * mu), for_kappa)), alpha

    def _solve(self, for_x: Floats, for_rows: Floats) -> Floats:
        d = self._interior.solve(for_x, for_rows)
        return self._interior.refine(d, for_x, for_rows, self._allowed).d if self._careful else d

    def _direction(self, sigma: float, correction: tuple[Floats, float] | None) -> _Direction:
        """Newton's direction is linear in dtau, and the gap's equation then gives dtau."""
        interior, n, eta = self._interior, self._program.n, 1 - sigma
        (for_x, for_rows), (u, v) = self._residuals, self._basis
        c, for_kappa = correction or (np.zeros(len(for_rows)), 0.0)
        d = eta * u + v + (self._solve(np.zeros(n), c) if correction else 0.0)
        gap, per_tau = np.concatenate((-for_x, for_rows)), u + 2 * v
        tau = float((gap @ d - sigma * self._total - for_kappa - interior.y @ c) / (self._total - gap @ per_tau))
        d, offset = d + tau * per_tau, (1 + 2 * tau) * interior.s + c
        natural_y, error = d[n:], 0.0
        if correction:
            sides = (eta + tau) * for_x, (eta + tau) * for_rows + offset
            d, natural_y, first_error, error = interior.refine(d, *sides, self._allowed)
            self._careful = self._careful or first_error > 100
        kappa = -self.kappa * (1 + tau) - for_kappa
        return _Direction(eta, tau, kappa, d[:n], d[n:], -offset - interior.times(d[n:]), natural_y, error)

    def _whole(self, d: _Direction) -> tuple[Floats, Floats]:
        """ds and dy before the division by tau."""
        return d.s + d.tau * self._interior.s, d.y + d.tau * self._interior.y

    def _longest(self, d: _Direction, most: float, predicted: bool) -> float:
        most = step_to(min(d.tau, d.kappa / self.kappa), most)
        return self._interior.longest(*self._whole(d), most, predicted)
