"""Dahl and Andersen's scaling and corrector, for exponential and power cones, which are not their own duals.

H takes y to s, and the shadow of s to that of y; across both it agrees with mu·f''. It is kept as Σ hh'.
"""

import math

import numpy as np

from saddlepoint.compiled import loop
from saddlepoint.cones import exponential, power
from saddlepoint.methods.conic.scalings.barriers import Three, bends, log_slopes, shadow, solve, value_and_slope
from saddlepoint.methods.conic.scalings.base import Scaling
from saddlepoint.typing import Floats

_EXPONENTIAL_CENTRE = (-1.051383945322714, 0.556409619469370, 1.258967884768947)


class Nonsymmetric(Scaling):
    def __init__(self, rows: slice, exponentials: int, alpha: list[float], values: Floats) -> None:
        self.rows, self.degree, self._values = rows, rows.stop - rows.start, values
        self._alpha, self._h = np.concatenate((np.zeros(exponentials), alpha)), np.empty(3 * self.degree)

    def centre(self) -> Floats:
        alpha = self._alpha[:, None]
        return np.where(alpha > 0, np.sqrt((1.0, 2.0, 0.0) + alpha * (1, -1, 0)), _EXPONENTIAL_CENTRE).ravel()

    def update(self, s: Floats, y: Floats, diagonal: Floats) -> None:
        self._s, self._y = s, y
        _update(self._alpha, s, y, self._h, diagonal, self._values)

    def times(self, dy: Floats, out: Floats) -> None:
        _times(self._h, dy, out)

    def correction(self, ds: Floats, dy: Floats, target: float, out: Floats) -> None:
        _correction(self._alpha, self._y, ds, dy, target, out)

    def longest(self, ds: Floats, dy: Floats, most: float, predicted: bool) -> float:
        return _longest(self._alpha, self._y, dy, True, _longest(self._alpha, self._s, ds, False, most))


@loop
def _three(v: Floats, k: int) -> Three:
    return v[3 * k], v[3 * k + 1], v[3 * k + 2]


@loop
def _dot(a: Three, b: Three) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@loop
def _plus(a: Three, times: float, b: Three) -> Three:
    return a[0] + times * b[0], a[1] + times * b[1], a[2] + times * b[2]


@loop
def _update(alphas: Floats, ss: Floats, ys: Floats, h: Floats, diagonal: Floats, values: Floats) -> None:
    for k in range(len(alphas)):
        alpha, s, y = alphas[k], _three(ss, k), _three(ys, k)
        (psi, g), mu = value_and_slope(y, alpha), _dot(s, y) / 3
        ds, dy = _plus(s, -mu, _plus(log_slopes(y, alpha), 1 / psi, g)), _plus(y, -mu, shadow(s, alpha))
        if not _dot(ds, dy) > 1e-5 * mu:  # so central that ds and dy are rounding error: f'' gives a pair instead
            ds = (y[2], 0.0, -y[0]) if alpha == 0 else (y[1], -y[0], 0.0)
            dy = solve(y, psi, g, (ds[0] / mu, ds[1] / mu, ds[2] / mu), alpha)
        across = (y[1] * dy[2] - y[2] * dy[1], y[2] * dy[0] - y[0] * dy[2], y[0] * dy[1] - y[1] * dy[0])
        a, b = 1 / math.sqrt(3 * mu), 1 / math.sqrt(_dot(ds, dy))
        c = math.sqrt(mu / _dot(across, solve(y, psi, g, across, alpha)))
        for i in range(3):
            at = 9 * k + 3 * i
            h[at], h[at + 1], h[at + 2] = a * s[i], b * ds[i], c * across[i]
        for i in range(3):
            row = _three(h, 3 * k + i)
            diagonal[3 * k + i], values[3 * k + i] = _dot(row, row), -_dot(row, _three(h, 3 * k + (i + 1) % 3))


@loop
def _times(h: Floats, dy: Floats, out: Floats) -> None:
    for k in range(len(dy) // 3):
        along = (0.0, 0.0, 0.0)
        for i in range(3 * k, 3 * k + 3):
            along = _plus(along, dy[i], _three(h, i))
        for i in range(3 * k, 3 * k + 3):
            out[i] = _dot(along, _three(h, i))


@loop
def _correction(alphas: Floats, ys: Floats, ds: Floats, dy: Floats, target: float, out: Floats) -> None:
    """-½ f'''[dy, inverse(f'') ds], less the pull."""
    for k in range(len(alphas)):
        alpha, y, a = alphas[k], _three(ys, k), _three(dy, k)
        psi, g = value_and_slope(y, alpha)
        b, logs = solve(y, psi, g, _three(ds, k), alpha), log_slopes(y, alpha)
        Ha, Hb, third, own = bends(y, g, a, b, alpha)
        ga, gb = _dot(g, a) / psi, _dot(g, b) / psi
        along = 2 * ga * gb - _dot(a, Hb) / psi - 2 * target
        for i in range(3):
            out[3 * k + i] = (third[i] - Ha[i] * gb - Hb[i] * ga + g[i] * along) / (2 * psi) + own[i] - target * logs[i]


@loop
def _longest(alphas: Floats, v: Floats, dv: Floats, dual: bool, most: float) -> float:
    """To within 0.1%, by bisection in each cone that shortens the step."""
    for k in range(len(alphas)):
        alpha, low, step = alphas[k], 0.0, most
        while most > 1e-12 and most - low > 1e-3 * most:
            x, y, z = _plus(_three(v, k), step, _three(dv, k))
            if alpha == 0:
                inside = exponential.dual_contains(x, y, z) if dual else exponential.contains(x, y, z)
            else:
                inside = power.dual_contains(x, y, z, alpha) if dual else power.contains(x, y, z, alpha)
            low, most = (step, most) if inside else (low, step)
            step = (low + most) / 2
        most = low
    return most
