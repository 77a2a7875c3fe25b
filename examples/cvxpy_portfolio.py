"""The best expected return at each limit on risk. Give a service's URL as the argument to solve there."""

import sys

import cvxpy as cp
import numpy as np

from saddlepoint.interfaces.cvxpy import Saddlepoint

returns = np.array([0.03, 0.08, 0.06])
covariance = np.array([[0.004, 0.001, 0.001], [0.001, 0.04, 0.012], [0.001, 0.012, 0.0225]])

weights, limit = cp.Variable(3, nonneg=True), cp.Parameter(nonneg=True)
risk = cp.norm(np.linalg.cholesky(covariance).T @ weights) <= limit
problem = cp.Problem(cp.Maximize(returns @ weights), [cp.sum(weights) == 1, risk])
solver = Saddlepoint(url=sys.argv[1] if len(sys.argv) > 1 else None)

for limit.value in (0.05, 0.08, 0.12, 0.16):
    problem.solve(solver=solver)
    if problem.status == cp.OPTIMAL:
        print(
            f"risk {limit.value}: return {problem.value:.4f}, its slope {risk.dual_value:.3f}, {weights.value.round(3)}"
        )
    else:
        print(f"risk {limit.value}: {problem.status}")
