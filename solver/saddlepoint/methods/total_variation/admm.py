"""ADMM on z = Dx and, under a mask or a radius, on a copy s of Kx too: SALSA's and C-SALSA's splittings, in which
every step is exact."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from saddlepoint.engine import Run
from saddlepoint.methods.total_variation import kernels
from saddlepoint.methods.total_variation.scene import Scene
from saddlepoint.typing import Floats

_RELAXATION = 1.75
_FIRST_REVIEW = 4


class Iterate(NamedTuple):
    x: Floats
    p: Floats
    pull: Floats | None
    rho: float


def direct(scene: Scene) -> Iterator[Iterate]:
    """For denoising signals. With the whole total variation as g, rho = 1 and a start at the data, ADMM's first step
    is the proximal operator at the data, which is the answer."""
    x, p, room = np.empty(scene.data.shape), scene.no_differences(), np.empty((4, 2 * scene.data.shape[2]))
    for c, (signal,) in enumerate(scene.data):
        mean = signal.mean()
        enough = float(np.abs(np.cumsum(signal - mean)).max())  # any larger weight gives the same flat answer
        kernels.denoise_signal(signal - mean, min(scene.weight, enough), x[c, 0], room)
        x[c] += mean
        p[c, 1, 0, :-1] = np.clip(np.cumsum(x[c, 0] - signal)[:-1], -scene.weight, scene.weight)
    yield Iterate(x, p, None, 1.0)


def admm(scene: Scene, x: Floats, run: Run) -> Iterator[Iterate]:
    data, optics, options = scene.data, scene.optics, run.options
    z, p, rows = scene.no_differences(), scene.no_differences(), np.empty((2, data.shape[2]))
    contrast = scene.variation(scene.seen(data), p)[0] / (data.size * optics.gain) or 1.0
    rho, relaxation = options.rho or 3 * (scene.weight / contrast or 1e-9), options.relaxation or _RELAXATION
    copy = None if scene.mask is None and scene.radius is None else _Copy(scene, x, 0.3 * rho / optics.gain**2)
    base, travel, count, due = optics.adjoint(data), _Travel(), 0, _FIRST_REVIEW
    if "x" in run.start or not scene.is_denoising:  # noise would make a poor z, and from zero the first step smooths
        kernels.shrink(x, z, p, scene.weight, rho, 1.0, scene.isotropic, rows)
    while True:
        right = np.empty(data.shape)
        kernels.adjoint(optics.adjoint(copy.rho * copy.s - copy.y) if copy else base, rho, z, -1.0, p, right)
        x = optics.solve(right, copy.rho if copy else 1.0, rho, x)
        kernels.shrink(x, z, p, scene.weight, rho, relaxation, scene.isotropic, rows)
        if copy:
            copy.step(optics.blur(x), relaxation)
        yield Iterate(x, p, copy.y if copy else None, rho)

        count += 1
        if options.adapts_rho and count >= due:
            due = count + max(_FIRST_REVIEW, count // 4)
            rho = travel.review(z, p, rho)
            if copy:
                unit = rho / optics.gain**2
                copy.rho = min(max(copy.travel.review(copy.s, copy.y, copy.rho), 1e-5 * unit), 1e3 * unit)


class _Copy:
    """s stands for Kx in the fit, and y is the multiplier of Kx = s."""

    def __init__(self, scene: Scene, x: Floats, rho: float) -> None:
        self._scene, self.rho, self.travel = scene, rho, _Travel()
        self.s, self.y = scene.optics.blur(x), np.zeros(x.shape)

    def step(self, Kx: Floats, relaxation: float) -> None:
        scene = self._scene
        v = relaxation * Kx + (1 - relaxation) * self.s + self.y / self.rho
        r = scene.seen(v - scene.data)
        if scene.radius is None:
            r /= 1 + self.rho
        else:
            size = float(np.linalg.norm(r))
            r *= 1 - scene.radius / size if size > scene.radius else 0.0
        self.s, self.y = v - r, self.rho * r


class _Travel:
    """Moves a penalty towards the ratio of how far a multiplier and its variable have travelled."""

    def __init__(self) -> None:
        self._marked: tuple[Floats, Floats] | None = None

    def review(self, z: Floats, y: Floats, rho: float) -> float:
        marked, self._marked = self._marked, (z.copy(), y.copy())
        if marked is None:
            return rho
        primal, dual = float(np.linalg.norm(z - marked[0])), float(np.linalg.norm(y - marked[1])) / rho
        return rho * float(np.clip(((dual + 1e-300) / (primal + 1e-300)) ** 0.5, 0.3, 3.0))
