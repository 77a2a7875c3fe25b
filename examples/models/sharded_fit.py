"""Four clinics fit one risk model, each on its own patients."""

import numpy as np

import saddlepoint

random, effects = np.random.default_rng(0), np.array([1.5, -2, 0, 0, 0.8])
tables = [random.normal(size=(300, 5)) for _ in range(4)]
local = [{"type": "logistic", "A": A, "b": np.sign(A @ effects + random.logistic(size=300))} for A in tables]
result = saddlepoint.solve({"kind": "consensus", "local": local, "g": {"type": "l1", "weight": 15}})
print(result.status, "after", result.iterations, "rounds:", result.x.round(2))
