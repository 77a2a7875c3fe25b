"""Predicting the ratings that viewers have not given."""

import numpy as np

import saddlepoint

random = np.random.default_rng(0)
tastes = 3 + 0.6 * random.normal(size=(120, 2)) @ random.normal(size=(2, 80))
rated = random.random(tastes.shape) < 0.3
viewers, films = np.nonzero(rated)
observed = {"shape": [120, 80], "rows": viewers, "cols": films, "values": tastes[rated].round()}
result = saddlepoint.solve({"kind": "matrix_completion", "observed": observed, "weight": 3.5})
print(f"{result.status}: rank {result.rank}, off by {np.abs(result.x - tastes)[~rated].mean():.2f} stars on average")
