"""A sharded lasso: four plants find which of their settings drive the yield.

It solves here, or on the service that SADDLEPOINT_URL names.
"""

import os

import numpy as np

import saddlepoint

random = np.random.default_rng(0)
effects = np.array([3, 0, 0, -2, 0, 0, 1, 0])
tables = [random.normal(size=(200, 8)) for _ in range(4)]
outcomes = [A @ effects + random.normal(size=200) for A in tables]

local = [{"type": "least_squares", "A": A, "b": b} for A, b in zip(tables, outcomes, strict=True)]
g = {"type": "l1", "weight": 80}

url = os.environ.get("SADDLEPOINT_URL")
solve = saddlepoint.Client(url, os.environ.get("SADDLEPOINT_API_KEY")).solve if url else saddlepoint.solve
result = solve({"kind": "consensus", "local": local, "g": g})
print(f"{result.status} after {result.iterations} rounds, workers: {result.workers}, x: {result.x.round(2)}")

pooled = saddlepoint.solve({"kind": "lasso", "A": np.vstack(tables), "b": np.concatenate(outcomes), "l1": 80})
print(f"largest difference from the pooled fit: {np.abs(result.x - pooled.x).max():.0e}")
