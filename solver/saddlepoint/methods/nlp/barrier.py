"""`barrier_multipliers`: a method of multipliers whose subproblems take interior-point steps.

Each subproblem is solved until its error is of the size of mu. Then the multipliers' centre moves to y, and mu and
delta = 1/rho fall together. Steps are accepted by the filter of Wächter and Biegler.
"""

import math
from collections.abc import Generator

import numpy as np

from saddlepoint.engine import Step
from saddlepoint.methods.nlp.attempt import HUGE, Attempt, Steps
from saddlepoint.methods.nlp.interior import Direction, Interior
from saddlepoint.methods.nlp.program import norm, pushed_inside
from saddlepoint.typing import Floats

_FIRST_MU, _WARM_MU = 0.1, 1e-6
_DELTA_PER_MU = 1e-8
_MOST_ITERATIONS = 3000
_MOST_RESTORATIONS = 30
_MOST_SHORT_STEPS = 25
_MOST_IDLE = 40


def barrier_multipliers(
    attempt: Attempt, first_mu: float = _FIRST_MU, slopes: tuple[float, float] = (1e-2, 100)
) -> Steps:
    program, options, warm = attempt.program, attempt.options, attempt.y is not None
    push, mu = (_WARM_MU, _WARM_MU) if warm else (0.01, first_mu)
    x = _interior_start(attempt, push)
    if x is None:
        return "stalled"
    program.rescale(x, *slopes)
    delta = 1 / options.rho if options.rho else _DELTA_PER_MU * mu
    state = Interior(program, attempt.system, x, push, mu, delta)
    state.start_multipliers(None if attempt.y is None else program.scaled_multipliers(attempt.y))
    search = _FilterSearch(state)
    least_mu = 1e-4 * min(program.objective_factor, 1) * min(max(options.eps_abs, options.eps_rel), 1e-3) / len(state.v)
    restorations = idle = 0

    for _ in range(_MOST_ITERATIONS):
        while state.mu > least_mu and (search.is_spent or state.error() <= 10 * state.mu):
            mu = max(min(0.2 * state.mu, state.mu**1.5), least_mu)
            state.delta *= mu / state.mu if options.adapts_rho else 1
            state.mu, state.centre = mu, state.y
            search.restart()
        if state.mu <= least_mu:
            state.centre, idle = state.y, idle + (search.is_spent or state.error() <= 1e3 * state.mu)
        moved = search.step()
        attempt.at_saddle = attempt.system.shift > 0
        attempt.met_negative_curvature |= attempt.at_saddle
        may_end = state.mu <= max(1e-6 * program.objective_factor * (1 + abs(attempt.latest.f)), least_mu)
        yield attempt.iteration(state.at.x, state.y, 1 / state.delta, may_end)
        if attempt.solved:
            return "solved"
        if norm(state.at.x) > HUGE or state.at.f < -HUGE * 1e10:
            return "diverged"
        if idle > _MOST_IDLE:
            break
        if not moved or search.short_steps > _MOST_SHORT_STEPS:
            restorations += 1
            if restorations > _MOST_RESTORATIONS:
                break
            if norm(state.residual(state.at.c, state.v, state.centre)) < 1e-8:
                search.is_spent, search.short_steps = True, 0  # feasible already: rounding hides any further descent
            elif not (yield from _restore(attempt, state, search, 0.9 if restorations < 3 else 0.1)):
                return "infeasible"
    return "stalled"


def _interior_start(attempt: Attempt, push: float) -> Floats | None:
    program = attempt.program
    for share in (push, push * 1e-3, push * 1e-8):
        if program.sample(x := pushed_inside(attempt.x, program.lb, program.ub, share)):
            return x
    return None


class _FilterSearch:
    """Takes a step if it lowers the violation theta or the barrier objective phi against each remembered pair."""

    def __init__(self, state: Interior) -> None:
        self._state = state
        theta = max(1.0, state.merits()[0])
        self._most_theta, self._small_theta = 1e4 * theta, 1e-4 * theta
        self.short_steps = self._blocked = 0
        self.restart()

    def restart(self) -> None:
        self._pairs: list[tuple[float, float]] = []
        self.is_spent = False  # steps no longer change the point

    def remember(self, theta: float, phi: float) -> None:
        self._pairs.append(((1 - 1e-5) * theta, phi - 1e-8 * theta))

    def allows(self, theta: float, phi: float) -> bool:
        return theta <= self._most_theta and all(theta <= t or phi <= p for t, p in self._pairs)

    def step(self) -> bool:
        state, shift = self._state, 0.0
        for _ in range(3):
            if (d := state.newton_step(shift)) is None:
                return False
            if self._along(d):
                return True
            if state.merits()[0] > self._small_theta:
                return False
            shift = max(100 * state.system.shift, 1e-4 if not shift else 1)
        return False

    def _along(self, d: Direction) -> bool:
        state = self._state
        (theta, phi), slope, longest = state.merits(), state.slope(d), state.longest_step(d)
        if norm(d.v / (1 + np.abs(state.v))) < 1e-14 and theta < 1e-4:
            self.is_spent = True
            return state.move(d, longest)
        noise, blocked, new_theta = 1e-14 * abs(phi), False, math.inf

        def takes(d: Direction, length: float, alpha: float) -> bool:
            nonlocal new_theta, blocked
            new_theta, new_phi = state.merits(d, length)
            switches = slope < 0 and math.log(alpha) + 2.3 * math.log(-slope) > 1.1 * math.log(theta + 1e-300)
            descends = switches and new_phi <= phi + 1e-8 * alpha * slope + noise
            if switches and theta <= self._small_theta:
                better = descends
            else:
                better = new_theta <= (1 - 1e-5) * theta or new_phi <= phi - 1e-8 * theta + noise
            if not (better and new_phi - phi < 1e5 * max(10, abs(phi))):
                return False
            blocked = not self.allows(new_theta, new_phi)
            if blocked or not state.move(d, length):
                return False
            if not descends:
                self.remember(theta, phi)
            return True

        alpha, was_blocked = longest, False
        shortest = 0.05 * (min(1e-5, 1e-8 * theta / -slope) if slope < 0 else 1e-5)
        while alpha > max(shortest, 1e-14):
            if takes(d, alpha, alpha):
                break
            was_blocked = blocked
            if alpha == longest and theta <= new_theta < math.inf and len(state.y):
                # The constraints' curvature may be all that spoils the step.
                corrected, length, residual = d, alpha, state.residual(state.at.c, state.v, state.y)
                for _ in range(4):
                    before, residual = new_theta, length * residual + state.trial_residual
                    corrected = state.direction(residual)
                    length = state.longest_step(corrected)
                    if takes(corrected, length, alpha):
                        self.short_steps = self._blocked = 0
                        return True
                    if not new_theta < 0.99 * before:
                        break
            alpha /= 2
        else:
            return False
        self.short_steps = self.short_steps + 1 if alpha < 0.01 else 0
        self._blocked = self._blocked + 1 if was_blocked else 0
        if self._blocked >= 5:  # old pairs hold back steps that make progress
            self._pairs, self._blocked, self._most_theta = [], 0, max(self._most_theta / 10, 10 * new_theta)
        return True


def _restore(attempt: Attempt, state: Interior, search: _FilterSearch, share: float) -> Generator[Step, None, bool]:
    """Lower the violation to a share of what it is, by damped Newton steps on its square within the barrier."""
    mu, delta = state.mu, state.delta
    search.remember(*state.merits())
    search.short_steps = 0
    state.y = state.centre = np.zeros(len(state.y))
    residual = state.residual(state.at.c, state.v, state.y)
    goal, size = share * float(np.abs(residual).sum()), norm(residual)
    inner_mu, damping = max(mu, size), 1.0
    state.z = np.minimum(state.z, 1e3)

    for _ in range(200):
        state.weight, state.mu, state.delta = 0.0, inner_mu, size / 1e3
        state.y = state.residual(state.at.c, state.v, state.centre) / state.delta
        d = state.newton_step(0.0, damping * math.sqrt(inner_mu) / np.maximum(np.abs(state.at.x), 1) ** 2)
        if d is None:
            return False
        merit, slope = state.penalised(), state.slope(d)
        alpha = longest = state.longest_step(d)
        while alpha > 1e-12 and not (
            state.penalised(d, alpha) <= merit + 1e-4 * alpha * slope and state.move(d, alpha)
        ):
            alpha /= 2
        damping = max(damping / 4, 1e-8) if alpha == longest else min(damping * 4, 1e8)
        if alpha <= 1e-12 or -slope <= max(inner_mu, 1e-6 * size):
            if inner_mu < 1e-7 * size:
                return False
            inner_mu /= 10
        state.weight, state.mu, state.delta, state.y = 1.0, mu, delta, state.centre
        yield attempt.iteration(state.at.x, state.y, 1e3 / size, may_end=False)
        theta, phi = state.merits()
        if theta <= goal and (search.allows(theta, phi) or theta < 1e-3 * goal):
            if not search.allows(theta, phi):
                search.restart()
            if norm(state.z) > 1e3:
                state.z = np.ones(len(state.z))
            return True
    return False
