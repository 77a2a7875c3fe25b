"""Denoising, deblurring and inpainting of one picture."""

import numpy as np
from scipy import ndimage

import saddlepoint

random = np.random.default_rng(0)
picture = 0.2 + 0.6 * (np.hypot(*np.indices((64, 64)) - 32) < 18)
noise, kernel, mask = random.normal(size=(64, 64)), np.ones((5, 5)) / 25, random.random((64, 64)) < 0.4
for name, fields in {
    "noisy": {"data": picture + 0.1 * noise, "weight": 0.15},
    "blurred": {"data": ndimage.convolve(picture, kernel, mode="wrap") + noise / 100, "kernel": kernel, "radius": 0.64},
    "60% lost": {"data": picture * mask, "mask": mask, "weight": 0.01},
}.items():
    result = saddlepoint.solve({"kind": "total_variation", **fields}, eps_rel=1e-3)
    print(f"{name}: {result.status}, error {np.std(fields['data'] - picture):.3f} -> {np.std(result.x - picture):.3f}")
