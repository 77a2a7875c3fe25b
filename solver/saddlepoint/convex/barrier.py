"""`barrier_multipliers` on a box: the proximal method of multipliers with one interior-point step for each subproblem
(Pougkakiotis and Gondzio, "An interior point-proximal method of multipliers for convex quadratic programming", 2021).

The subproblem adds proximal/2·|x - x̄|² and delta/2·|w - w̄|², centred on the current iterate, so 1/delta is the
augmented Lagrangian's penalty. Both shrink with mu. They keep the Newton system solvable when rows are dependent
or the optimum is not unique. A step is Mehrotra's predictor and corrector, with Gondzio's centrality correctors.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from saddlepoint.claims.convex.program import Data
from saddlepoint.claims.convex.residuals import Goal, Iterate, Residuals, measure
from saddlepoint.compiled import loop
from saddlepoint.convex import barrier_step as step
from saddlepoint.convex.barrier_sides import Direction, Sides, gather, newton, sides_of, weigh
from saddlepoint.convex.barrier_start import cold_start, pose_least_squares, warm_start
from saddlepoint.convex.kkt.system import MOST_REFINEMENTS, ROW_GUARD, System, refactor
from saddlepoint.convex.progress import (
    GOING,
    LOST,
    STALLED,
    Rays,
    Report,
    arrival,
    diverging,
    factorising,
    record,
    rows_for_newton_steps,
    sizes,
)
from saddlepoint.convex.workspace import Workspace
from saddlepoint.dispatch import monomorphic
from saddlepoint.engine import Run
from saddlepoint.linalg.dense import zeros
from saddlepoint.linalg.sparse import copy
from saddlepoint.options import Options
from saddlepoint.typing import Floats

_FIXED_RHO = 1e8  # where rho is to be held and is not given: large enough not to slow the steps
_MOST_CORRECTORS = 5
_MOST_ITERATIONS = 500
_PATIENCE = 45  # iterations without a better point
_BETTER = 0.9
_PREDICTOR_REFINEMENTS = 2
_ACCURATE = 1e-5  # of the error that a solve may leave: the next step's solves then go unchecked
_LEAP = 2.0  # the growth of v or w in one step
_IMPATIENCE = 3  # what an iteration counts for once mu is as small as the gap needs
SOLVES_PER_STEP = 10  # with correctors and refinements


class _Vectors(NamedTuple):
    direction: Direction
    trial: Direction
    omega: Floats
    b: Floats
    best_v: Floats
    best_w: Floats


def delta_range(ws: Workspace, options: Options) -> tuple[float, float]:
    """A given rho is the least penalty, and the only one if it is not to adapt."""
    rho = ws.given_rho(options)
    least = 1 / (rho or _FIXED_RHO) if options.adaptive_rho is False else 0.0
    return least, 1 / rho if rho else least or math.inf


def barrier_multipliers(ws: Workspace, goal: Goal, start: Iterate | None, run: Run) -> Iterator[Report]:
    data = ws.data
    kkt = ws.kkt
    B = sides_of(data)
    vectors = _Vectors(Direction.zero(kkt.size, B), Direction.zero(kkt.size, B), *zeros(4, kkt.size))
    it = start or ws.iterate()
    if start:
        measure(data, goal, it)
        warm_start(B, it.v, it.w, it.gradient)
    else:
        pose_least_squares(data, kkt.system, vectors.omega, vectors.b)
        yield from factorising(ws, it)
        cold_start(data, kkt.system, B, it.v, it.w, vectors.omega, vectors.b)
    correctors = min(round(1 + math.log2(kkt.factor_work / kkt.solve_work / 3)), _MOST_CORRECTORS)
    state = step.new_state(*delta_range(ws, run.options), correctors)
    rays = Rays.of(ws.program)
    done = 0
    signal = GOING
    while signal != STALLED and done < _MOST_ITERATIONS:
        rows = rows_for_newton_steps(ws, run, SOLVES_PER_STEP)
        signal, count, excess = _iterate(data, kkt.system, B, goal, it, state, vectors, rays, rows)
        if not count:
            yield from factorising(ws, it)
            continue
        done += count
        yield Report(GOING if signal == STALLED else signal, it, count, rows[:count], excess, rays.ray)
    if state["best"][0] < math.inf:
        it.v[:], it.w[:] = vectors.best_v, vectors.best_w
        yield Report(GOING, it, excess=measure(data, goal, it).strict)


@monomorphic
@loop
def _iterate(
    data: Data, K: System, B: Sides, goal: Goal, it: Iterate, state: Any, V: _Vectors, rays: Rays, rows: Floats
) -> tuple[int, int, float]:
    """Where factorisations are long, it returns with no iteration done when it needs one, and goes on from there."""
    m = state[0]
    x = it.v[: len(data.q)]
    D = V.direction
    trial = V.trial
    if not m.begun:
        gather(B, B.lam, it.w)
        m.gap_allowed = measure(data, goal, it).gap_allowed
        m.begun = True
    for done in range(1, len(rows) + 1):
        if not m.awaiting:
            step.update_residuals(B, it.v, it.w, it.gradient, m)
            weigh(B, m.delta, V.omega)
            if not refactor(data, K, V.omega, m.proximal, m.guard * m.W / m.X, ROW_GUARD):
                m.awaiting = True
                return GOING, 0, math.inf
        m.awaiting = False
        errors = (m.dual_error, m.primal_error)

        step.aim_predictor(B, D)
        refinements = MOST_REFINEMENTS if not B.inequalities else 0 if m.trusted else _PREDICTOR_REFINEMENTS
        misses = newton(data, K, B, it.gradient, V.b, D, errors, refinements)
        m.trusted = not m.trusted and max(misses) < _ACCURATE
        refinements = MOST_REFINEMENTS if max(misses) > step.INACCURATE else 0
        if step.aim_corrector(B, D, m):
            step.hold_back_if_drifting(B, m)
            misses = newton(data, K, B, it.gradient, V.b, D, errors, refinements)
        step.find_lengths(B, D, m)
        for _ in range(m.correctors):
            if not step.aim_centrality_corrector(B, D, trial, m):
                break
            newton(data, K, B, it.gradient, V.b, trial, errors, refinements)
            if not step.keep_if_longer(B, D, trial, m):
                break
        step.take(B, D, x, len(data.P.index) > 0, m)
        step.adapt_guard(misses[0], misses[1], m)
        step.inflate_if_jammed(B, m)
        gather(B, B.lam, it.w)

        r = measure(data, goal, it)
        record(rows[done - 1], done, r, 1 / m.delta)
        signal = _progress(r, it, V, m, LOST / goal.eps_own)
        if signal == GOING and _may_diverge(it, m):
            signal = diverging(data, rays, D.d, D.d, x, it.w) or diverging(data, rays, x, it.w, x, it.w)
        if signal != GOING:
            break
    return signal, done, r.strict


@loop
def _may_diverge(it: Iterate, m: Any) -> bool:
    """The test for that takes four products, so it waits for a halt, or for a short step in which the point leaps."""
    if m.idle == 0 and min(m.alpha, m.beta) >= step.LONG:
        return False
    return bool(m.idle > 1 or sizes(it.w)[0] > _LEAP * m.W or sizes(it.v)[0] > _LEAP * m.X)


@loop
def _progress(r: Residuals, it: Iterate, V: _Vectors, m: Any, lost: float) -> int:
    m.gap_allowed = r.gap_allowed
    step.deepen_if_waiting(m)
    m.idle += 1 if m.mu > 2 * m.enough else _IMPATIENCE
    if r.strict < m.best or lost < m.best <= r.strict < math.inf:
        m.idle = 0 if r.strict < _BETTER * m.best else m.idle
        m.best = min(m.best, r.strict)
        copy(it.v, V.best_v)
        copy(it.w, V.best_w)
    return STALLED if m.idle > _PATIENCE else arrival(r)
