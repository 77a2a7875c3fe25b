"""Which methods run, and in which order. Costs are predicted in sparse multiply-adds, never timed."""

import math
from collections.abc import Generator, Iterator
from typing import Any

import numpy as np

from saddlepoint.claims.convex.program import Program, Units
from saddlepoint.claims.convex.residuals import Goal, Iterate
from saddlepoint.claims.verdict import Tolerance
from saddlepoint.convex.active_set import guesses, may_guess, polished
from saddlepoint.convex.admm import admm
from saddlepoint.convex.attempts import Attempts
from saddlepoint.convex.barrier import SOLVES_PER_STEP, barrier_multipliers
from saddlepoint.convex.blockwise import Blockwise
from saddlepoint.convex.diagnosis.side_problems import Outcome
from saddlepoint.convex.dual import Dual
from saddlepoint.convex.engine import ConvexEngine
from saddlepoint.convex.halpern import Halpern
from saddlepoint.convex.homogeneous import homogeneous_barrier
from saddlepoint.convex.kkt.cones import ConeKKT
from saddlepoint.convex.multipliers import multipliers
from saddlepoint.convex.newton_multipliers import newton_multipliers
from saddlepoint.convex.penalty_barrier import penalty_barrier
from saddlepoint.convex.presolve.independent_blocks import independent_blocks
from saddlepoint.convex.presolve.model import Presolver
from saddlepoint.convex.presolve.reduction import postsolve, presolve, reducing, reduction_of
from saddlepoint.convex.progress import INFEASIBLE, SOLVED, UNBOUNDED, Method, Report
from saddlepoint.convex.scalings.registry import SCALINGS
from saddlepoint.convex.workspace import PrimalDual, Unscaled, Workspace
from saddlepoint.engine import Pausing, Run, Step, awaited
from saddlepoint.errors import InvalidProblem
from saddlepoint.linalg.memory import most_entries
from saddlepoint.linalg.sparse import Sparse
from saddlepoint.nonlinear.on_qp import exponential_on_qp
from saddlepoint.options import Options, default_options

BARRIER = "barrier_multipliers"
ON_A_BOX: dict[str, Method] = {"admm": admm, "multipliers": multipliers, BARRIER: barrier_multipliers}
NEWTON = "newton_multipliers"
ON_CONES: dict[str, Method] = {
    "admm": admm,
    "multipliers": penalty_barrier,
    BARRIER: homogeneous_barrier,
    NEWTON: newton_multipliers,
}

_FEWEST_FOR_PRESOLVE = 200  # variables and rows
_SLOW_SET_UP = 100_000  # nonzeros and rows; beyond this, set-up pauses so that it can be stopped
_CHEAP_POLISH = 3e5  # the barrier's own answer is accurate, so it is polished only where that costs next to nothing
_MOST_TO_GUESS = 1000  # variables and rows; in a larger program a guess mostly fails
_ROOM_TO_GUESS = 100  # iterations; a lower limit goes to the barrier alone, whose every step is progress
_LOOSE = 1e-3  # a tolerance that ADMM reaches soon
_DEAR_FACTOR, _LOOSE_SHARE = 30, 3  # where a factor costs so many solves, ADMM then gets the time of so many factors
_LARGE_LP, _LARGE_QP = 50_000, 1_000_000  # nonzeros from which `admm` goes without a factor, whatever that would cost
_HEAD_START_FROM = 100_000  # nonzeros from which `auto` tries that before it orders
_HEAD_START = 500  # products with the system: about what an ordering costs, and enough for the easier large LPs
_HUGE = 3_000_000  # nonzeros from which that comes before presolve and scaling too, to spare their memory
_DENSE_CUBE = 36  # a dense factor takes a sixth of its side's cube, at six times the speed of sparse work
_LONGER_FROM = 300_000  # nonzeros beyond which the head start grows in proportion, as fill outgrows size
_CHEAP_FACTOR, _COSTLY_FACTOR = 15, 1000  # products with the system, that a factorisation and ten solves may cost
_COSTLY_FOR_A_LARGE_LP = 150  # the barrier takes dozens of steps there, and ADMM often few thousands
_HALPERN_SHARE = 10  # such steps of the barrier, about a third of a solve, that may go to ADMM without a factor first
_PRODUCT_CALLS = 20_000  # what Python adds to a product
_WARM_BARRIER_STEPS = 50
_RESCUE_STEPS, _CURVED_RESCUE_STEPS = 100, 300  # of `multipliers`, from where the barrier has stalled
_BARRIER_STEPS = 15  # what a solve on cones usually takes
_CALLS = 8e5  # what Python adds to each of them
_ADMM_SHARE = 1 / 3  # of the barrier's expected time, that ADMM may take first
_ADMM_NEEDS, _LARGE_ADMM_NEEDS = 100, 400  # iterations; large SDPs take longer, and so do their factors
_SEMISMOOTH_NEEDS = 120  # ADMM iterations, whose work is about that of a solve by semismooth Newton steps
_SEMISMOOTH_STEPS = 25  # beyond which they are rarely near the end
_ADMM_PATIENCE = 8  # times what it needs: a run that takes longer rarely ends soon
_MOST_SIDE_ITERATIONS = 20_000
_MOST_SIDE_SIGNALS = 3  # of divergence, each of which is more accurate than the one before


def steps(engine: ConvexEngine[Any], run: Run) -> Iterator[Step]:
    method = run.options.method
    attempts = Attempts(engine, run, BARRIER if method == "auto" else method, solve_aside)
    if engine.program.nonzeros + engine.program.m > _SLOW_SET_UP:
        yield attempts.pause()
    if method == "exponential_multipliers":
        data = engine.program.data
        x, w = yield from exponential_on_qp(data.P, data.q, data.A, data.lo, data.hi, engine.offset, run)
        attempts.latest = lambda: PrimalDual(x, w, np.empty(0))
        yield from attempts.diagnose()
        return
    if engine.program.nonzeros >= _HUGE and method in ("auto", "admm") and not engine.program.cones:
        yield from _as_it_stands(attempts, run)
        if attempts.passed:
            return
    ws = engine.whole if run.start else (yield from _presolved(attempts))
    start = ws.iterate(engine.start(run.start)) if run.start else None
    if method not in ("auto", "admm", NEWTON):
        yield from _ordering(attempts, ws)
    if method == "auto":
        yield from (_on_cones if ws.program.cones else _on_a_box)(attempts, ws, start, run)
    elif method == "admm" and not ws.program.cones and (_is_large(ws) or _factor_is_costly(ws)):
        yield from attempts.follow(method, ws, Halpern(ws, attempts.goal(ws), start, run).reports())
        if not attempts.passed and ws.kkt.fits:
            yield from _from_the_best(attempts, method, run)
        yield from attempts.diagnose()
    elif method in ("admm", NEWTON) or _newton_fits(ws):
        yield from _attempt(attempts, method, ws, start, run)
        yield from attempts.diagnose()
    else:
        missing = ", ".join(sorted(ws.program.cones.parts.keys() - SCALINGS.keys()))
        cause = f"has no Newton step for the cone {missing}" if missing else "needs a factor too large to make here"
        raise InvalidProblem.at("options", "method", detail=f"{cause}; use admm or auto")
    yield attempts.best_step()


def _on_a_box(attempts: Attempts, ws: Workspace, start: Iterate | None, run: Run) -> Iterator[Step]:
    kkt = ws.kkt
    yield from _before_a_factor(attempts, ws, start, run)
    if attempts.passed:
        return
    if not kkt.fits:
        yield from attempts.diagnose()
        return
    if may_guess(run.options) and (start or _earns_a_guess(ws, run)):
        yield from attempts.follow("multipliers", ws, guesses(ws, attempts.goal(ws), start, run))
    if start:
        yield from _attempt(attempts, BARRIER, ws, start, run, _WARM_BARRIER_STEPS)
        ws = yield from _presolved(attempts)
    elif _is_loose(run.options) and kkt.factor_work > _DEAR_FACTOR * kkt.solve_work and not _factor_is_costly(ws):
        yield from _attempt(attempts, "admm", ws, None, run, _LOOSE_SHARE * kkt.factor_work / kkt.solve_work)
    yield from _attempt(attempts, BARRIER, ws, None, run)
    yield from attempts.diagnose()
    yield from _from_the_best(attempts, "multipliers", run, _RESCUE_STEPS)
    yield from _in_new_units(attempts, run)


def _as_it_stands(attempts: Attempts, run: Run) -> Iterator[Step]:
    """The head start of a huge program, with no presolved or scaled copy."""
    engine = attempts.engine
    ws = Unscaled(engine.program, engine.units)
    yield attempts.pause()
    if run.options.method == "admm" or _earns_a_head_start(ws):
        halpern = Halpern(ws, attempts.goal(ws), ws.iterate(engine.start(run.start)) if run.start else None, run)
        yield from attempts.follow("admm", ws, halpern.reports(_head_start(ws)))


def _before_a_factor(attempts: Attempts, ws: Workspace, start: Iterate | None, run: Run) -> Iterator[Step]:
    """ADMM before a large program is even ordered, its blocks, and ADMM for as long as the factor's cost warrants."""
    halpern = None
    if _earns_a_head_start(ws) and ws.original.nonzeros < _HUGE:
        halpern = Halpern(ws, attempts.goal(ws), start, run)
        yield from attempts.follow("admm", ws, halpern.reports(_head_start(ws)))
    if not (start or attempts.passed):
        yield from _block_by_block(attempts, ws, run)
    yield from _ordering(attempts, ws)
    if not attempts.passed and _factor_is_costly(ws):
        halpern = halpern or Halpern(ws, attempts.goal(ws), start, run)
        allowance = _HALPERN_SHARE * _barrier_step_work(ws) if ws.kkt.fits else math.inf
        yield from attempts.follow("admm", ws, halpern.reports(allowance))


def _block_by_block(attempts: Attempts, ws: Workspace, run: Run) -> Iterator[Step]:
    """The barrier on each independent block, if all of their factors are cheap."""
    if not (blocks := independent_blocks(ws.program)):
        return
    blockwise = Blockwise(ws, attempts.goal(ws), blocks)
    entries = 0.0
    for block in blockwise.workspaces:
        yield from awaited(block.kkt.ordering(), attempts.pause)
        entries += block.kkt.ldl.entries
        if _factor_is_costly(block) or entries > most_entries():
            return
    yield from attempts.follow(BARRIER, ws, blockwise.reports(barrier_multipliers, run))


def _earns_a_guess(ws: Workspace, run: Run) -> bool:
    """Where curvature and equations can settle every variable, guesses at the active set mostly beat the barrier."""
    if ws.kkt.size > _MOST_TO_GUESS or run.limit < _ROOM_TO_GUESS:
        return False
    curved = int(np.count_nonzero(ws.kkt.P_diagonal)) if ws.kkt.factor_work < _CHEAP_POLISH else 0
    return curved == ws.n or 0 < curved >= ws.n - int(np.count_nonzero(ws.data.lo == ws.data.hi))


def _is_large(ws: Workspace) -> bool:
    return ws.program.nonzeros >= (_LARGE_QP if len(ws.data.P.index) else _LARGE_LP)


def _earns_a_head_start(ws: Workspace) -> bool:
    """Not if the factor is cheap even when it fills in completely, or fills its band. That takes no ordering to see."""
    if ws.program.nonzeros < _HEAD_START_FROM or not _is_large(ws):
        return False
    n, m = ws.n, ws.program.m
    if len(ws.data.P.index) > n:
        work = (n + m) ** 3 / _DENSE_CUBE
    else:
        work = min(min(m, n) ** 3 / _DENSE_CUBE, m * _bandwidth(ws.data.A) ** 2 / 2)
    return work > _CHEAP_FACTOR * ws.kkt.product_work


def _bandwidth(A: Sparse) -> int:
    """Of AA', with the rows in their given order: a model of many periods is mostly written period by period."""
    firsts = A.start[:-1][np.diff(A.start) > 0]
    return int((np.maximum.reduceat(A.index, firsts) - np.minimum.reduceat(A.index, firsts)).max(initial=0))


def _head_start(ws: Workspace) -> float:
    return _HEAD_START * max(1, ws.program.nonzeros / _LONGER_FROM) * ws.kkt.product_work


def _barrier_step_work(ws: Workspace) -> float:
    return ws.kkt.factor_work + SOLVES_PER_STEP * ws.kkt.solve_work


def _factor_is_costly(ws: Workspace) -> bool:
    is_large_lp = ws.program.nonzeros >= _HEAD_START_FROM and not len(ws.data.P.index)
    most = _COSTLY_FOR_A_LARGE_LP if is_large_lp else _COSTLY_FACTOR
    return not ws.kkt.fits or _barrier_step_work(ws) > most * (ws.kkt.product_work + _PRODUCT_CALLS)


def _on_cones(attempts: Attempts, ws: Workspace, start: Iterate | None, run: Run) -> Iterator[Step]:
    """ADMM goes first from a warm start, or where a share of the barrier's time buys it enough iterations. On an SDP
    it soon hands over to semismooth Newton steps."""
    program = ws.program
    newton_work = _newton_system(ws).least_work
    # By coefficients fitted to timings.
    admm_work = program.cones.projection_cost + 4 * program.nonzeros + 20 * program.n + 30 * program.m
    affordable = _ADMM_SHARE * _BARRIER_STEPS * (newton_work + _CALLS) / admm_work
    needed = (_ADMM_NEEDS if newton_work < _CALLS else _LARGE_ADMM_NEEDS) / (2 if _is_loose(run.options) else 1)
    most = min(max(affordable, _ADMM_NEEDS / 2), _ADMM_PATIENCE * needed)
    if program.cones.parts.keys() == {"psd"} and newton_work > _CALLS and affordable >= _SEMISMOOTH_NEEDS:
        yield from _attempt(attempts, "admm", ws, start, run, _ADMM_NEEDS)
        yield from _from_the_best(attempts, NEWTON, run, _SEMISMOOTH_STEPS if _newton_system(ws).may_fit else math.inf)
        if affordable >= needed:
            yield from _from_the_best(attempts, "admm", run, most)
    elif start or affordable >= needed:
        yield from _attempt(attempts, "admm", ws, start, run, most)
    yield from _ordering(attempts, ws)
    if not attempts.passed and _newton_fits(ws):
        yield from _attempt(attempts, BARRIER, ws, None, run)
        yield from attempts.diagnose()
        yield from _in_new_units(attempts, run)
        if program.cones.parts.keys() == {"psd"}:
            yield from _from_the_best(attempts, "multipliers", run, _CURVED_RESCUE_STEPS)
    yield from _from_the_best(attempts, "admm", run) if attempts.best else _attempt(attempts, "admm", ws, None, run)


def _attempt(
    attempts: Attempts, name: str, ws: Workspace, start: Iterate | None, run: Run, most: float = math.inf
) -> Iterator[Step]:
    if not attempts.passed:
        yield from attempts.follow(name, ws, _reports(name, ws, attempts.goal(ws), start, run), most)


def _from_the_best(attempts: Attempts, name: str, run: Run, most: float = math.inf) -> Iterator[Step]:
    if attempts.best and (name in ("admm", NEWTON) or _newton_fits(attempts.best.ws)):
        ws, best = attempts.best
        start = ws.iterate()
        start.v[:], start.w[:], start.s[:] = best.v, best.w, best.s
        yield from _attempt(attempts, name, ws, start, run, most)


def _in_new_units(attempts: Attempts, run: Run) -> Iterator[Step]:
    """The barrier again, without presolve, and with no variable's unit far below its value at the best point."""
    if attempts.passed or not attempts.best:
        return
    engine = attempts.engine
    x = attempts.best.solution().x
    ws = Workspace(engine.program, engine.units, start=engine.whole.units_near(x))
    if _newton_fits(ws):
        yield from _attempt(attempts, BARRIER, ws, None, run)


def _is_worth_presolving(program: Program) -> bool:
    """Not if its blocks may be variables: fixing an entry of one would hide that, and with it the smaller dual."""
    return len(program.data.lo) >= _FEWEST_FOR_PRESOLVE and not Dual.may_be_smaller(program)


def _presolved(attempts: Attempts) -> Generator[Step, None, Workspace]:
    engine = attempts.engine
    program = engine.program
    if not _is_worth_presolving(program):
        return engine.whole
    model = Presolver(program, engine.units.v)
    for _ in reducing(model):
        if program.nonzeros > _SLOW_SET_UP:
            yield attempts.pause()
    if model.infeasible is not None:
        w = postsolve(model, np.zeros(program.n), model.infeasible, 1.0, 0.0)[1]
        yield from attempts.infeasible(w * engine.whole.unit)
    elif reduction := reduction_of(model, program):
        return Workspace(program, engine.units, reduction)
    return engine.whole


def _ordering(attempts: Attempts, ws: Workspace) -> Iterator[Step]:
    """A large Newton system is ordered with pauses, before anything asks what its factor costs."""
    if ws.program.nonzeros > _SLOW_SET_UP and not attempts.passed:
        yield from awaited((_newton_system(ws) if ws.program.cones else ws.kkt).ordering(), attempts.pause)


def _reports(name: str, ws: Workspace, goal: Goal, start: Iterate | None, run: Run) -> Iterator[Report]:
    if ws.program.cones:
        dual = None if name == "admm" else _dual(ws)
        return dual.run(ON_CONES[name], goal, start, run) if dual else ON_CONES[name](ws, goal, start, run)
    if name == "admm" and not ws.kkt.fits:
        return Halpern(ws, goal, start, run).reports()
    reports = ON_A_BOX[name](ws, goal, start, run)
    polish = name != BARRIER or ws.kkt.factor_work < _CHEAP_POLISH
    return polished(ws, goal, reports) if polish else reports


def _dual(ws: Workspace) -> Dual | None:
    if "dual" not in ws.derived:
        ws.derived["dual"] = Dual.if_smaller(ws)
    dual: Dual | None = ws.derived["dual"]
    return dual


def _newton_system(ws: Workspace) -> ConeKKT:
    dual = _dual(ws)
    return (dual.workspace if dual else ws).cone_kkt


def _newton_fits(ws: Workspace) -> bool:
    return (_newton_system(ws) if ws.program.cones else ws.kkt).fits


def _is_loose(options: Options) -> bool:
    return max(options.eps_abs, options.eps_rel) >= _LOOSE


def solve_aside(program: Program, tolerance: float) -> Pausing[Outcome]:
    """A side problem, which is in its own units already."""
    units = Units.uniform(program)
    model = presolve(program, units.v) if _is_worth_presolving(program) else None
    ws = Workspace(program, units, reduction_of(model, program) if model and model.infeasible is None else None)
    goal = ws.goal(Tolerance(tolerance, tolerance), 0.0, by_terms=True)
    run = Run(default_options(), {}, _MOST_SIDE_ITERATIONS)
    farkas = None
    signals = 0
    for report in _reports(BARRIER if _newton_fits(ws) else "admm", ws, goal, None, run):
        run.iterations += report.iterations
        signals += report.signal in (INFEASIBLE, UNBOUNDED)
        if report.signal == INFEASIBLE and report.ray is not None:
            farkas = ws.multipliers(report.ray)
        if report.signal == SOLVED or signals >= _MOST_SIDE_SIGNALS or run.iterations >= run.limit:
            break
        yield
    else:
        return Outcome(ws.solution(report.iterate if run.iterations else ws.iterate()), farkas)
    return Outcome(ws.solution(report.iterate), farkas)
