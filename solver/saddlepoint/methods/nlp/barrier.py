"""`barrier_multipliers`: a method of multipliers whose subproblems take interior-point steps.

Each subproblem is solved until its error is of the size of mu. Then the multipliers' centre moves to y, and mu and
delta = 1/rho fall together. Steps are accepted by the filter of Wächter and Biegler.
"""

import math
from collections.abc import Generator

import numpy as np

from saddlepoint.engine import Step
from saddlepoint.methods.nlp.attempt import HUGE, Attempt, Steps
from saddlepoint.methods.nlp.filter_search import FilterSearch
from saddlepoint.methods.nlp.interior import Interior
from saddlepoint.methods.nlp.program import pushed_inside
from saddlepoint.methods.nlp.vectors import norm
from saddlepoint.typing import Floats

_FIRST_MU, _WARM_MU = 0.1, 1e-6
_DELTA_PER_MU = 1e-8
_MOST_ITERATIONS = 3000
_MOST_RESTORATIONS = 30
_MOST_SHORT_STEPS = 25
_MOST_IDLE = 40
_MOST_PLAIN_SHIFTS = 300


def barrier_multipliers(
    attempt: Attempt, first_mu: float = _FIRST_MU, slopes: tuple[float, float] = (1e-2, 100)
) -> Steps:
    program, options, warm = attempt.program, attempt.options, attempt.y is not None
    push, mu = (_WARM_MU, _WARM_MU) if warm else (0.01, first_mu)
    x = _interior_start(attempt, push)
    if x is None:
        return "stalled"
    program.rescale(attempt.given if program.sample(attempt.given) else x, *slopes)
    delta = 1 / options.rho if options.rho else _DELTA_PER_MU * mu
    state = Interior(program, attempt.system, x, push, mu, delta)
    state.start_multipliers(None if attempt.y is None else program.scaled_multipliers(attempt.y))
    search = FilterSearch(state)
    least_mu = 1e-4 * min(program.objective_factor, 1) * min(max(options.eps_abs, options.eps_rel), 1e-3) / len(state.v)
    restorations = idle = inflated = resets = shifted = 0

    for _ in range(_MOST_ITERATIONS):
        while state.mu > least_mu and (search.is_spent or state.error() <= 10 * state.mu):
            mu = max(min(0.2 * state.mu, state.mu**1.5), least_mu)
            state.delta *= mu / state.mu if options.adapts_rho else 1
            state.mu, state.centre = mu, state.y
            search.restart()
        if state.mu <= least_mu:
            state.centre, idle = state.y, idle + (search.is_spent or state.error() <= 1e3 * state.mu)
        moved, before = search.step(), attempt.latest.f
        attempt.at_saddle = attempt.system.shift > 0
        attempt.met_negative_curvature |= attempt.at_saddle
        shifted += attempt.at_saddle
        attempt.system.shifts_relatively = shifted > _MOST_PLAIN_SHIFTS  # one shift for all holds large variables back
        may_end = state.mu <= max(1e-6 * program.objective_factor * (1 + abs(attempt.latest.f)), least_mu)
        settled = abs(state.at.f / program.objective_factor - before) <= 1e-4 * (1 + abs(before))
        yield attempt.iteration(state.at.x, state.y, 1 / state.delta, may_end and settled)
        if attempt.solved:
            return "solved"
        if norm(state.at.x) > HUGE or state.at.f < -HUGE * 1e10:
            return "diverged"
        if idle > _MOST_IDLE:
            break
        # Huge multipliers bend the Hessian, which then needs a shift, which keeps them huge.
        inflated = inflated + 1 if attempt.system.shift > 1 and norm(state.y) > 1e5 * max(1, norm(state.at.g)) else 0
        if inflated > 10 * 2**resets:
            inflated, resets = 0, resets + 1
            state.z = np.minimum(state.z, 1.0)
            state.start_multipliers(None)
            attempt.system.forget()
            search.restart()
        elif not moved or search.short_steps > _MOST_SHORT_STEPS:
            restorations += 1
            if restorations > _MOST_RESTORATIONS:
                break
            if norm(state.residual(state.centre)) < 1e-8:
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


def _restore(attempt: Attempt, state: Interior, search: FilterSearch, share: float) -> Generator[Step, None, bool]:
    """Lower the violation to a share of what it is, by damped Newton steps on its square within the barrier."""
    mu, delta = state.mu, state.delta
    search.remember(*state.merits())
    search.short_steps, state.resets_slacks = 0, True
    state.y = state.centre = np.zeros(len(state.y))
    residual = state.residual(state.y)
    goal, size = share * float(np.abs(residual).sum()), norm(residual)
    inner_mu, damping = max(mu, size), 1.0
    state.z = np.minimum(state.z, 1e3)

    for _ in range(200):
        state.weight, state.mu, state.delta = 0.0, inner_mu, size / 1e3
        state.y = state.residual(state.centre) / state.delta
        d = state.newton_step(0.0, damping * math.sqrt(inner_mu) / np.maximum(np.abs(state.at.x), 1) ** 2)
        if d is None:
            return False
        merit, slope = state.penalised(), d.slope
        alpha = longest = d.longest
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
