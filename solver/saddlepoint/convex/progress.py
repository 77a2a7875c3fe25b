"""What a method reports, and how it tells that it has arrived or never will. It only proposes; the judge decides."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from saddlepoint.claims.convex.program import Data, Program
from saddlepoint.claims.convex.residuals import Goal, Iterate, Residuals
from saddlepoint.compiled import loop
from saddlepoint.cones.product import Projector, project
from saddlepoint.convex.workspace import Workspace
from saddlepoint.engine import DUAL, ITERATION, NO_ROWS, OBJECTIVE, PRIMAL, RHO, ROW_WIDTH, Run
from saddlepoint.linalg.sparse import line_products
from saddlepoint.typing import Floats

# Why a method reports. At NEARLY the point may pass but for rounding, and at IMPROVING the method wants to go on.
GOING, SOLVED, NEARLY, IMPROVING, INFEASIBLE, UNBOUNDED, STALLED = range(7)

LOST = 0.1  # a point with an entry this wrong, relative to its terms, is no better than a later one

_CERTAIN = 1e-7  # the error at which a direction is worth making into an exact certificate
_WORTH_PROJECTING = 1e-4  # the error, with the curved cones left out, at which they are looked at
_FAR = 100.0  # a certificate must rule out points this many times the size of the iterate
_ROUNDING = 1e-11  # of a sum's terms: a sum this small proves nothing
_MOST_BETWEEN_REPORTS = 100


class Report(NamedTuple):
    """What a method has done since it last reported."""

    signal: int
    iterate: Iterate
    iterations: int = 0
    rows: Floats = NO_ROWS  # with the scaled rho
    excess: float = math.inf  # the strict one of the iterate, where it was measured
    ray: Floats | None = None  # the direction behind INFEASIBLE or UNBOUNDED


Method: TypeAlias = Callable[[Workspace, Goal, Iterate | None, Run], Iterator[Report]]
"""Runs from a warm start, which it may change, or from cold. It returns when it has stalled."""


class Rays(NamedTuple):
    """Room for `diverging`."""

    ray: Floats
    work: Floats
    guesses: Floats
    cones: Projector

    @classmethod
    def of(cls, program: Program) -> "Rays":
        N = len(program.data.lo)
        return cls(np.zeros(N), np.zeros(N), np.zeros(len(program.cones.sizes)), program.cones.projector)


def factorising(ws: Workspace, it: Iterate) -> Iterator[Report]:
    """Pauses at this iterate during a long factorisation, if a kernel has returned for one."""
    for _ in ws.kkt.factorising():
        yield Report(GOING, it)


def empty_rows(count: int) -> Floats:
    return np.empty((count, ROW_WIDTH))


def rows_for_newton_steps(ws: Workspace, run: Run, solves: int) -> Floats:
    """One for each step until the next report, if a step takes a factorisation and so many solves."""
    kkt = ws.kkt
    budget = run.budget(kkt.factor_work + solves * (kkt.solve_work + kkt.product_work))
    return empty_rows(1 if kkt.ldl.is_long else min(budget, _MOST_BETWEEN_REPORTS))


def single_row(r: Residuals, rho: float) -> Floats:
    return np.array([[1.0, r.objective, r.primal, r.dual, rho]])


@loop
def record(row: Floats, iteration: int, r: Residuals, rho: float) -> None:
    row[ITERATION] = iteration
    row[OBJECTIVE] = r.objective
    row[PRIMAL] = r.primal
    row[DUAL] = r.dual
    row[RHO] = rho


@loop
def arrival(r: Residuals) -> int:
    return SOLVED if r.strict <= 1 else NEARLY if r.excess <= 1 else GOING if r.excess < math.inf else STALLED


@loop
def sizes(v: Floats) -> tuple[float, float]:
    """The largest and the mean magnitude."""
    most = total = 0.0
    for i in range(len(v)):
        most = max(most, abs(v[i]))
        total += abs(v[i])
    return most, total / max(len(v), 1)


@loop
def _farkas_error(data: Data, ray: Floats, box: int) -> float:
    """How far the rows' part of `ray` is from proving infeasibility. Fills in the part of the bounds that suits it."""
    n = len(data.q)
    line_products(data.A, ray[n:], ray)
    residual = support = norm = terms = 0.0
    for i in range(len(ray)):
        ray[i] = -ray[i] if i < n else ray[i]
        bound = data.hi[i] if ray[i] > 0 or i >= box else data.lo[i]
        if abs(bound) == math.inf:
            residual = max(residual, abs(ray[i]))
            ray[i] = 0.0
        else:
            support += ray[i] * bound
            terms += abs(ray[i] * bound)
            norm = max(norm, abs(ray[i]))
    return residual / min(-support, norm) if -support > _ROUNDING * terms else math.inf


@loop
def _proves_infeasible(data: Data, rays: Rays, dw: Floats, allowed: float) -> bool:
    ray = rays.ray
    work = rays.work
    box = len(ray) - rays.cones.start[-1]
    for i in range(len(data.q), len(ray)):
        ray[i] = dw[i] if i >= box or abs(data.hi[i] if dw[i] > 0 else data.lo[i]) < math.inf else 0.0
    error = _farkas_error(data, ray, box)
    if box < len(ray) and error <= _WORTH_PROJECTING:
        for i in range(box, len(ray)):
            work[i] = -ray[i]
        project(rays.cones, work[box:], rays.guesses)
        for i in range(box, len(ray)):
            ray[i] += work[i]
        error = _farkas_error(data, ray, box)
    return error <= allowed


@loop
def _is_ray(data: Data, rays: Rays, dx: Floats, allowed: float) -> bool:
    ray = rays.ray
    work = rays.work
    n = len(data.q)
    box = len(ray) - rays.cones.start[-1]
    descent = norm = 0.0
    for j in range(n):
        ray[j] = dx[j] if abs(data.hi[j] if dx[j] > 0 else data.lo[j]) == math.inf else 0.0
        descent -= data.q[j] * ray[j]
        norm = max(norm, abs(ray[j]))
    if not descent > 0:
        return False
    most = allowed * min(descent, norm)
    line_products(data.rows, ray, ray[n:])
    line_products(data.P, ray, work)
    for i in range(box):
        if i < n and abs(work[i]) > most:
            return False
        if abs(ray[i]) > most and abs(data.hi[i] if ray[i] > 0 else data.lo[i]) < math.inf:
            return False
    for i in range(box, len(ray)):
        work[i] = -ray[i]
    project(rays.cones, work[box:], rays.guesses)
    outside = 0.0
    for i in range(box, len(ray)):
        outside = max(outside, abs(work[i] + ray[i]))
    return outside <= most


@loop
def diverging(data: Data, rays: Rays, dx: Floats, dw: Floats, x: Floats, w: Floats) -> int:
    """Whether dw points along a proof of infeasibility or dx along a ray, for an iterate of the size of x and w."""
    if _proves_infeasible(data, rays, dw, min(_CERTAIN, 1 / (_FAR * len(x) * sizes(x)[1]))):
        return INFEASIBLE
    if _is_ray(data, rays, dx, min(_CERTAIN, 1 / (_FAR * len(w) * sizes(w)[1]))):
        return UNBOUNDED
    return GOING
