"""Other solvers behind one call. Each takes a `saddlepoint.QP` and returns the work to be timed, which gives back
the status and the vectors in Saddlepoint's signs. Converting the problem is not timed."""

import numpy as np
import scipy.sparse as sp


def piqp(p, eps_abs, eps_rel, seconds):
    import piqp

    fixed = p.l == p.u
    equalities, ranges = (sp.csc_matrix(p.A[rows]) for rows in (fixed, ~fixed))

    def work():
        solver = piqp.SparseSolver()
        for name in ("eps_", "eps_duality_gap_"):
            setattr(solver.settings, name + "abs", eps_abs)
            setattr(solver.settings, name + "rel", eps_rel)
        solver.setup(p.P, p.q, equalities, p.l[fixed], ranges, p.l[~fixed], p.u[~fixed], p.lb, p.ub)
        solved, found, y = solver.solve() == piqp.PIQP_SOLVED, solver.result, np.empty(len(fixed))
        y[fixed], y[~fixed] = found.y, found.z_u - found.z_l
        return "optimal" if solved else None, {"x": np.array(found.x), "y": y, "z": found.z_bu - found.z_bl}

    return work


def _all_constraints(p):
    """The rows and the variables that have a bound, as a selection from [A; I]."""
    lower, upper = np.r_[p.l, p.lb], np.r_[p.u, p.ub]
    return sp.vstack([p.A, sp.eye(len(p.q))]), sp.eye(len(lower), format="csr"), lower, upper


def _answer(p, status, x, w):
    duals = {"y": w[: len(p.l)], "z": w[len(p.l) :]}
    return status, {"x": np.asarray(x, float), **duals, "certificate": duals}


def osqp(p, eps_abs, eps_rel, seconds):
    import osqp

    C, identity, lower, upper = _all_constraints(p)
    used = np.isfinite(lower) | np.isfinite(upper)
    data = (sp.triu(p.P, format="csc"), p.q, sp.csc_matrix(identity[used] @ C), lower[used], upper[used])
    back = identity[used].T

    def work():
        solver = osqp.OSQP()
        limits = {"time_limit": seconds, "max_iter": 2**30}
        solver.setup(*data, eps_abs=eps_abs, eps_rel=eps_rel, polishing=True, verbose=False, **limits)
        found = solver.solve(raise_error=False)
        status = {"solved": "optimal", "primal infeasible": "infeasible"}.get(found.info.status)
        return _answer(p, status, found.x, back @ (found.prim_inf_cert if status == "infeasible" else found.y))

    return work


def scs(p, eps_abs, eps_rel, seconds):
    import scs

    C, identity, lower, upper = _all_constraints(p)
    fixed = lower == upper
    above, below = np.isfinite(upper) & ~fixed, np.isfinite(lower) & ~fixed
    sides = sp.vstack([identity[fixed], identity[above], -identity[below]])
    b = np.r_[upper[fixed], upper[above], -lower[below]]
    data = {"P": sp.triu(p.P, format="csc"), "c": p.q, "A": sp.csc_matrix(sides @ C), "b": b}
    cone = {"z": int(fixed.sum()), "l": int(above.sum() + below.sum())}

    def work():
        limits = {"time_limit_secs": seconds, "max_iters": 2**30}
        found = scs.solve(data, cone, eps_abs=eps_abs, eps_rel=eps_rel, verbose=False, **limits)
        status = {"solved": "optimal", "infeasible": "infeasible"}.get(found["info"]["status"])
        return _answer(p, status, found["x"], sides.T @ found["y"])

    return work


def highs(p, eps_abs, eps_rel, seconds):
    """For LPs, with its own tolerances."""
    import highspy

    def work():
        solver, n, m = highspy.Highs(), len(p.q), len(p.l)
        solver.silent()
        solver.setOptionValue("time_limit", float(seconds))
        solver.addRows(m, p.l, p.u, 0, np.zeros(m, np.int32), [], [])
        solver.addCols(n, p.q, p.lb, p.ub, p.A.nnz, p.A.indptr[:-1], p.A.indices, p.A.data)
        solver.run()
        if solver.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
            ray = np.array(solver.getDualRay()[2])
            return _answer(p, "infeasible", np.zeros(n), np.r_[-ray, p.A.T @ ray])
        found, solved = solver.getSolution(), solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return _answer(p, "optimal" if solved else None, found.col_value, -np.r_[found.row_dual, found.col_dual])

    return work


PEERS = {peer.__name__: peer for peer in (piqp, osqp, scs, highs)}
