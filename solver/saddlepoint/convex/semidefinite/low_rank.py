"""`low_rank_multipliers`: the method of multipliers on a factor Y = RR' with few columns, as in SDPLR (Burer and
Monteiro, "A nonlinear programming algorithm for solving semidefinite programs via low-rank factorization", 2003).

    R = argmin <C, RR'> − x'c + sigma/2·‖c‖²,  where c = 𝒜(RR') + q
    x −= sigma·c

An iteration is one Newton step on R, by conjugate gradients in a trust region. The search along it is exact, on an arc
that follows the constraints' curvature. R gains columns while it uses all that it has. The answer is a global optimum
once S = C − 𝒜*(x) is semidefinite, which a sparse factor of S shows.
"""

import functools
import math
from collections.abc import Iterator

import numpy as np
from numpy.polynomial import polynomial

from saddlepoint.claims.convex.residuals import measure
from saddlepoint.claims.verdict import Tolerance
from saddlepoint.convex.semidefinite.factor_form import FactorForm
from saddlepoint.convex.semidefinite.factored import Factored
from saddlepoint.engine import Run, Step
from saddlepoint.linalg.cg import conjugate_gradients, jacobi
from saddlepoint.typing import Floats

LOW_RANK = "low_rank_multipliers"

_FIRST_SIGMA = 0.5  # of the one at which the penalty pulls as hard as the costs
_SOLVED_SHARE = 0.3  # of the penalty's pull, that the gradient of a solved subproblem may be
_SLOW, _GROWTH = 0.5, 2.0  # sigma grows so much whenever c has not shrunk so much
_FORCING = 0.1  # of the gradient, that a linear solve may leave
_MOST_CG_STEPS = 400
_CORRECTION_STEPS, _CORRECTION_FORCING = 4, 1e-2  # of the solve that bends the arc
_FIRST_RADIUS = 0.3  # of R
_SHORT_STEP, _LEAST_SHARE, _MOST_SHARE = 0.7, 0.25, 2.0  # the radius follows a step that is short or on its edge
_SETTLED = 3e-4  # the relative residual from which R's singular values show the rank
_IN_USE = 0.1  # of the largest singular value
_WIDENING, _NEW_COLUMNS = 0.5, 1e-2  # how many columns are added, and how large they start
_SHIFT, _TIGHTENING = 0.8, 4.0  # of its allowance, that S's diagonal may take; less after a claim that fails
_PATIENCE = 100  # iterations without a better point
_BETTER = 0.9
_LEAST_DIAGONAL = 1e-12  # of the preconditioner's largest entry
_LAST_PLACE = 1e-16


def first_rank(constraints: int) -> int:
    """Some solution has a rank r with r(r + 1)/2 ≤ constraints, but those of sparse problems grow like the log."""
    return math.ceil(min(math.sqrt(2 * constraints) + 1, 4 + 2 * math.log(constraints)))


def low_rank_multipliers(form: FactorForm, run: Run, most_products: float = math.inf) -> Iterator[Step]:
    engine = form.engine
    ws = form.workspace
    tolerance = Tolerance.of(run.options)
    goal = ws.goal(tolerance, engine.offset, by_terms=True)
    random = np.random.default_rng(run.options.seed)
    x, R = form.start(run.start, first_rank(ws.n), random)
    L = _Lagrangian(form.factored, x, R, ws.given_rho(run.options))
    shift = _SHIFT
    best = math.inf
    idle = 0
    while idle < _PATIENCE and L.products < most_products:
        L.newton_step()
        it = form.iterate(L.x_next, L.R)
        r = measure(ws.data, goal, it)
        lift = form.lift(L.S, shift * it.allowed) if r.excess <= 1 else None
        point = functools.partial(form.vectors, it, L.R, lift)
        step = Step.single(LOW_RANK, point, r.objective, r.primal, r.dual, L.sigma * ws.rho_unit)
        if lift:
            step.point = point().copy
            step.claim = "optimal"
            step.verdict = engine.judge.check("optimal", step.point(), tolerance)
            shift /= _TIGHTENING
        yield step
        if not math.isfinite(r.strict):
            return
        idle = 0 if r.strict < _BETTER * best else idle + 1
        best = best if idle else r.strict
        if L.is_minimised():
            L.update_multipliers(run.options.adapts_rho)
        if r.strict * goal.eps_own < _SETTLED and L.widen(min(form.widest, math.isqrt(2 * ws.n) + 2), random):
            best = math.inf


class _Lagrangian:
    def __init__(self, F: Factored, x: Floats, R: Floats, sigma: float) -> None:
        self._F = F
        self._x = x
        self.R = F.projected(R)
        self.products = 0  # with the Hessian
        balance = _norm(F.entries.times(F.C, R)) / _norm(self._normal(F.constraints(R, R)))
        self.sigma = sigma or (_FIRST_SIGMA * balance if 0 < balance < math.inf else 1.0)
        self._radius = _FIRST_RADIUS * _norm(R)
        self._violation = math.inf
        self._differentiate()

    def _differentiate(self) -> None:
        F = self._F
        self._c = F.constraints(self.R, self.R) + F.q
        self.x_next = self._x - self.sigma * self._c
        self.S = F.slack(self.x_next)
        self._G = F.projected(F.entries.times(self.S, self.R))  # half the gradient

    def _normal(self, u: Floats, onto: Floats | None = None) -> Floats:
        """𝒜*(u)·R, the move of R that changes the constraints most directly."""
        F = self._F
        return F.projected(F.held.times(F.adjoint(u), self.R, onto))

    def _hessian(self, D: Floats) -> Floats:
        self.products += 1
        F = self._F
        return self._normal(2 * self.sigma * F.constraints(self.R, D), F.entries.times(self.S, D))

    def newton_step(self) -> None:
        F = self._F
        R = self.R
        diagonal = np.abs(self.S[F.diagonal]) + 4 * self.sigma / R.shape[1] * F.stiffness(R)
        inverse = 1 / (diagonal + (_LEAST_DIAGONAL * diagonal.max() or 1.0))[:, None]

        def precondition(G: Floats) -> Floats:
            return F.projected(inverse * G)

        D, ending = conjugate_gradients(self._hessian, -self._G, precondition, _FORCING, _MOST_CG_STEPS, self._radius)
        E = self._correction(D)
        alpha = self._search(D, E)
        self.R = R + alpha * D + alpha**2 * E
        if ending == "on the edge" or alpha < _SHORT_STEP:
            self._radius = _norm(D) * min(max(abs(alpha), _LEAST_SHARE), _MOST_SHARE) or self._radius
        self._differentiate()

    def _correction(self, D: Floats) -> Floats:
        """The shortest move that cancels 𝒜(DD'). Without it the penalty would cut every long step short."""
        F = self._F
        c = F.constraints(D, D)

        def times(u: Floats) -> Floats:
            return 2 * F.constraints(self.R, self._normal(u))

        return self._normal(conjugate_gradients(times, -c, jacobi(1.0), _CORRECTION_FORCING, _CORRECTION_STEPS).x)

    def _search(self, D: Floats, E: Floats) -> float:
        """On R + alpha·D + alpha²·E the Lagrangian is a polynomial of degree 8."""
        F = self._F
        R = self.R
        G = self._G
        SD, SE = F.entries.times(self.S, D), F.entries.times(self.S, E)
        A = F.constraints
        changes = np.array([2 * A(R, D), A(D, D) + 2 * A(R, E), 2 * A(D, E), A(E, E)])
        powers = np.arange(1, 5)
        change = np.zeros(9)
        np.add.at(change, np.add.outer(powers, powers), self.sigma / 2 * changes @ changes.T)
        change[powers] += 2 * np.vdot(G, D), np.vdot(D, SD) + 2 * np.vdot(G, E), 2 * np.vdot(D, SE), np.vdot(E, SE)
        if not np.isfinite(change).all():
            return 0.0
        kept = np.where(np.abs(change) > _LAST_PLACE * np.abs(change).max(), change, 0.0)  # or the roots would be lost
        candidates = np.append(polynomial.polyroots(polynomial.polyder(kept)).real, (0.0, 1.0))
        return float(candidates[np.argmin(polynomial.polyval(candidates, change))])

    def is_minimised(self) -> bool:
        return _norm(self._G) < _SOLVED_SHARE * self.sigma * _norm(self._normal(self._c))

    def update_multipliers(self, adapts: bool) -> None:
        self._x = self.x_next
        self.sigma *= _GROWTH if adapts and _norm(self._c) > _SLOW * self._violation else 1.0
        self._violation = _norm(self._c)
        self._differentiate()

    def widen(self, most: int, random: np.random.Generator) -> bool:
        """A local minimum with a column to spare is a global one."""
        side, rank = self.R.shape
        squares = np.linalg.eigvalsh(self.R.T @ self.R)
        if rank >= most or squares[0] < _IN_USE**2 * squares[-1]:
            return False
        added = min(math.ceil(_WIDENING * rank), most - rank)
        rows = np.linalg.norm(self.R, axis=1, keepdims=True) / math.sqrt(rank)
        self.R = self._F.projected(np.hstack((self.R, _NEW_COLUMNS * rows * random.normal(size=(side, added)))))
        self._radius = _FIRST_RADIUS * _norm(self.R)
        self._differentiate()
        return True


def _norm(M: Floats) -> float:
    return np.linalg.norm(M)  # type: ignore[return-value]  # NumPy's float, which divides by zero quietly
