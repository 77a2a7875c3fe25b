"""One solve of a conic program: which methods run in which order, and what their reports amount to."""

import functools
import math
from collections.abc import Generator, Iterator

import numpy as np

from saddlepoint.engine import Run, Step
from saddlepoint.errors import InvalidProblem
from saddlepoint.kinds.conic.check import Judge
from saddlepoint.methods.conic.admm import admm
from saddlepoint.methods.conic.barrier import barrier_multipliers
from saddlepoint.methods.conic.dual import Dual
from saddlepoint.methods.conic.multipliers import multipliers
from saddlepoint.methods.conic.newton import Newton
from saddlepoint.methods.conic.program import Program, Report, Triple
from saddlepoint.methods.conic.residuals import largest
from saddlepoint.methods.qp.form import Form
from saddlepoint.methods.qp.residuals import INFEASIBLE, NEARLY, SOLVED
from saddlepoint.problems.conic import Cones, Conic
from saddlepoint.typing import Floats, Point

_SLOW_SET_UP = 100_000  # nonzeros and rows; beyond this, set-up pauses so that it can be stopped
_BARRIER_ITERATIONS = 15  # what a solve usually takes
_CALLS = 8e5  # what Python adds to each of them, in multiply-adds
_SHARE = 1 / 3  # of the barrier's expected time, that ADMM may take first
_LOOSE = 1e-3


class SetUp:
    """What the methods need of the matrices. Each part is made when first asked for, and a `Solver` keeps it."""

    def __init__(self, form: Form, cones: Cones) -> None:
        self.program = Program(form, cones)

    @functools.cached_property
    def _dual(self) -> Dual | None:
        return Dual.if_smaller(self.program)

    @functools.cached_property
    def newton(self) -> Newton:
        return Newton(self._dual.program if self._dual else self.program)

    def replace_vectors(self, form: Form) -> None:
        self.program.replace_vectors(form)
        if vars(self).get("_dual"):
            del self._dual, self.newton

    def reports(self, name: str, offset: float, start: Triple | None, run: Run) -> Iterator[Report]:
        goal = self.program.goal(run.options.eps_abs, run.options.eps_rel, offset)
        if name == "admm":
            return admm(self.program, goal, start, run)
        method = multipliers if name == "multipliers" else barrier_multipliers
        if dual := self._dual:
            return dual.translated(method(self.newton, goal, start and dual.from_primal(start), run), goal)
        return method(self.newton, goal, start, run)


class Recipe:
    def __init__(self, problem: Conic, set_up: SetUp, judge: Judge, run: Run) -> None:
        self._problem, self._set_up, self._judge, self._run = problem, set_up, judge, run
        self._program, self._method = set_up.program, run.options.method
        self._name: str = "barrier_multipliers" if self._method == "auto" else self._method
        self._start = self._given() if run.start else None
        self._latest = self._best = self._start or self._program.origin()
        self._least_error = math.inf
        self._passed = False  # whether a claim of optimality stands
        self._sought_feasibility = False

    def steps(self) -> Iterator[Step]:
        if self._problem.A.nnz + len(self._problem.b) > _SLOW_SET_UP:
            yield self._pause()
        if self._method == "auto":
            yield from self._auto()
        elif self._method == "admm" or self._set_up.newton.fits:
            yield from self._attempt(self._method, self._start)
            if not self._passed:
                yield from self._feasible()
        else:
            detail = "needs a Newton matrix too large for this machine; use admm or auto"
            raise InvalidProblem.at("options", "method", detail=detail)
        self._latest = self._best
        yield self._pause()

    def _auto(self) -> Iterator[Step]:
        """ADMM goes first from a warm start, or where a share of the barrier's time buys it enough iterations."""
        program, newton, start, options = self._program, self._set_up.newton, self._start, self._run.options
        barrier, iteration = _BARRIER_ITERATIONS * (newton.least_work + _CALLS), program.admm_work
        enough = 100 if newton.least_work < _CALLS else 400  # large SDPs take longer, and so do their factors
        enough //= 2 if max(options.eps_abs, options.eps_rel) >= _LOOSE else 1
        if start or _SHARE * barrier >= enough * iteration:
            yield from self._attempt("admm", start, max(_SHARE * barrier / iteration, 50))
        if self._passed:
            return
        if newton.fits:
            yield from self._attempt("barrier_multipliers", None)
            if not self._passed:
                yield from self._feasible()
            if not self._passed and self._problem.suits_multipliers:
                yield from self._attempt("multipliers", self._best, 300)
        if not self._passed:
            yield from self._attempt("admm", self._best if self._least_error < math.inf else None)

    def _attempt(self, name: str, start: Triple | None, most: float = math.inf) -> Iterator[Step]:
        """Run one method until it stalls, or for `most` iterations; or for twice as many, if the end is near."""
        self._name, options, done = name, self._run.options, 0
        for report in self._set_up.reports(name, self._problem.offset, start, self._run):
            self._latest, claims = report.point, report.signal in (SOLVED, NEARLY)
            if report.error < self._least_error:
                self._best, self._least_error = Triple(*(v.copy() for v in report.point)), report.error
            provisional = report.signal == NEARLY
            yield Step(name, self._point, report.iterations, report.rows, "optimal" if claims else None, provisional)
            if provisional and not self._passed:
                point = self._program.to_user(report.point)
                self._passed = self._judge.optimality(point, options.eps_abs, options.eps_rel).holds
            if report.ray is not None and not self._passed:
                yield from (self._infeasible if report.signal == INFEASIBLE else self._unbounded)(report.ray)
            done += report.iterations
            if done >= most * (2 if report.error < 30 else 1):
                return

    def _infeasible(self, ray: Floats, program: Program | None = None) -> Iterator[Step]:
        program = program or self._program
        y = program.to_user(program.origin()._replace(y=ray)).y
        point = self._point() | {"certificate": {"y": y / largest(y)}}
        yield Step(self._name, lambda: point, claim="infeasible")

    def _unbounded(self, ray: Floats) -> Iterator[Step]:
        """A ray means nothing without a feasible point to start from."""
        ray = self._program.to_user(self._program.origin()._replace(x=ray)).x
        ray /= largest(ray)
        if self._sought_feasibility or not self._judge.is_ray(ray):
            return
        self._sought_feasibility = True
        if found := (yield from self._feasible()):
            point = found._replace(y=np.zeros(len(found.y)))._asdict() | {"certificate": {"x": ray}}
            yield Step(self._name, lambda: point, claim="unbounded")

    def _feasible(self) -> Generator[Step, None, Triple | None]:
        """Solve the problem without its objective, which may end in a proof of infeasibility."""
        form, options = self._program.form, self._run.options
        form = form._replace(P=form.P._replace(value=np.zeros(len(form.P.value))), q=np.zeros(len(form.q)))
        side = SetUp(form, self._problem.cones)
        name = "barrier_multipliers" if side.newton.fits else "admm"
        for report in side.reports(name, 0.0, None, self._run):
            point = side.program.to_user(report.point)
            if (
                report.signal in (SOLVED, NEARLY)
                and self._judge.feasibility(point.x, point.s, options.eps_abs, options.eps_rel)[0]
            ):
                return point
            if report.signal == INFEASIBLE and report.ray is not None:
                yield from self._infeasible(report.ray, side.program)
            yield self._pause()
        return None

    def _given(self) -> Triple:
        p, start = self._problem, self._run.start
        x = start.get("x", np.zeros(len(p.q)))
        s = start["s"] if "s" in start else p.b - p.A @ x
        return self._program.from_user(Triple(x, start.get("y", np.zeros(len(p.b))), s))

    def _pause(self) -> Step:
        return Step(self._name, self._point)

    def _point(self) -> Point:
        return self._program.to_user(self._latest)._asdict()
