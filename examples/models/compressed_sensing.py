"""A sound of three tones, recovered from 60 of its 512 samples."""

import numpy as np
import scipy.sparse as sp

import saddlepoint

time = (np.arange(512) + 0.5) * np.pi / 512
sound = np.cos(20 * time) + 0.6 * np.cos(75 * time) - 0.4 * np.cos(190 * time)
sampling = sp.eye(512, format="csr")[np.random.default_rng(0).choice(512, 60, replace=False)]
result = saddlepoint.solve({"kind": "basis_pursuit", "A": sampling, "b": sampling @ sound, "basis": "dct"})
print(f"{result.status}: largest error {np.abs(result.x - sound).max():.1e}")
