"""A sharded logistic fit: four clinics fit one risk model, each on its own patients.

It solves here, or on the service that SADDLEPOINT_URL names.
"""

import os

import numpy as np

import saddlepoint

random = np.random.default_rng(0)
effects = np.array([1.5, -2, 0, 0, 0.8])
tables = [random.normal(size=(300, 5)) for _ in range(4)]
outcomes = [np.sign(A @ effects - 1 + random.logistic(size=300)) for A in tables]

# The intercept is a last column of ones, which the penalty leaves out.
local = [{"type": "logistic", "A": np.c_[A, np.ones(300)], "b": b} for A, b in zip(tables, outcomes, strict=True)]
g = {"type": "group_l2", "groups": [[j] for j in range(5)], "weight": 15}

url = os.environ.get("SADDLEPOINT_URL")
solve = saddlepoint.Client(url, os.environ.get("SADDLEPOINT_API_KEY")).solve if url else saddlepoint.solve
result = solve({"kind": "consensus", "local": local, "g": g})
print(f"{result.status} after {result.iterations} rounds, workers: {result.workers}, x: {result.x.round(2)}")

pooled = saddlepoint.solve(
    {"kind": "logistic", "A": np.vstack(tables), "b": np.concatenate(outcomes), "l1": 15, "intercept": True}
)
print(f"largest difference from the pooled fit: {np.abs(result.x - np.append(pooled.x, pooled.intercept)).max():.0e}")
