"""A total-variation problem, and the judgement of a point."""

from dataclasses import dataclass

import numpy as np

from saddlepoint.engine import Verdict
from saddlepoint.methods.total_variation.kernels import adjoint, variation
from saddlepoint.methods.total_variation.optics import Blurred, Sharp
from saddlepoint.options import Options
from saddlepoint.typing import Floats


@dataclass
class Scene:
    data: Floats
    weight: float  # 1 under a radius
    radius: float | None
    isotropic: bool
    optics: Sharp | Blurred
    mask: Floats | None

    @property
    def is_denoising(self) -> bool:
        return self.mask is None and isinstance(self.optics, Sharp)

    def seen(self, values: Floats) -> Floats:
        return values if self.mask is None else values * self.mask

    def no_differences(self) -> Floats:
        return np.zeros((len(self.data), 2, *self.data.shape[1:]))

    def variation(self, x: Floats, p: Floats) -> tuple[float, float, float]:
        return variation(x, p, self.weight * (1 + 1e-12), self.isotropic, np.empty((2, x.shape[2])))

    def judge(self, x: Floats, p: Floats, pull: Floats | None, options: Options) -> Verdict:
        """`p` is the multiplier of the differences, and `pull` that of Kx under a radius.

        The gap has two parts: how far the multipliers are from being subgradients at x, and what the residual of
        stationarity is worth. In denoising that is known exactly; otherwise the residual has to be small as well.
        """
        r = self.seen(self.optics.blur(x) - self.data)
        total, product, excess = self.variation(x, p)
        objective, gap, outside, near = self.weight * total, self.weight * total - product, 0.0, True
        residual = np.empty(x.shape)
        if self.radius is None:
            objective, pull = objective + _dot(r, r) / 2, r
        else:
            if pull is None or self.is_denoising:
                adjoint(np.zeros(x.shape), 0.0, p, -1.0, p, pull := np.empty(x.shape))
            pull, outside = self.seen(pull), max(_norm(r) - self.radius, 0.0)
            gap += self.radius * _norm(pull) - _dot(pull, r)
            near = outside <= options.eps_abs + options.eps_rel * (self.radius or _norm(self.data))
        slope = self.optics.adjoint(pull)
        adjoint(slope, 0.0, p, 1.0, p, residual)
        dual = _norm(residual)
        if self.is_denoising:
            gap += dual**2 / 2
        else:
            near &= dual <= options.eps_abs + options.eps_rel * max(_norm(slope), _norm(p))
        holds = near and not excess and abs(gap) <= options.eps_abs + options.eps_rel * objective < np.inf
        return Verdict(holds, objective, outside, dual, abs(gap))


def _dot(a: Floats, b: Floats) -> float:
    return float(np.vdot(a, b))


def _norm(a: Floats) -> float:
    return float(np.linalg.norm(a))
