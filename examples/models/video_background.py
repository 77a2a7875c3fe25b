"""Separating a passer-by from the background of a video whose light changes. Each column is a frame."""

import numpy as np

import saddlepoint

background = np.outer(np.random.default_rng(0).random(400), 1 + 0.3 * np.sin(np.arange(60) / 5))
walker = np.abs(np.arange(400)[:, None] - 6.5 * np.arange(60)) < 5
result = saddlepoint.solve({"kind": "robust_pca", "data": np.where(walker, 2.0, background)})
print(f"{result.status}: rank {result.rank}, {((np.abs(result.sparse) > 0.1) == walker).mean():.1%} of pixels right")
