"""A sharded support vector machine: three lines learn to tell good parts from bad.

It solves here, or on the service that SADDLEPOINT_URL names.
"""

import os

import numpy as np

import saddlepoint

random = np.random.default_rng(0)
direction = np.array([1, -1, 0.5, 0])
tables = [random.normal(size=(60, 4)) for _ in range(3)]
outcomes = [np.sign(A @ direction + 0.5 * random.normal(size=60)) for A in tables]

C = 0.1
local = [{"type": "hinge", "A": A, "b": b, "weight": C} for A, b in zip(tables, outcomes, strict=True)]
g = {"type": "squared_l2"}

url = os.environ.get("SADDLEPOINT_URL")
solve = saddlepoint.Client(url, os.environ.get("SADDLEPOINT_API_KEY")).solve if url else saddlepoint.solve
result = solve({"kind": "consensus", "local": local, "g": g})
print(f"{result.status} after {result.iterations} rounds, workers: {result.workers}, x: {result.x.round(2)}")

pooled = saddlepoint.solve({"kind": "svm", "A": np.vstack(tables), "b": np.concatenate(outcomes), "C": C})
print(f"largest difference from the pooled fit: {np.abs(result.x - pooled.x).max():.0e}")
