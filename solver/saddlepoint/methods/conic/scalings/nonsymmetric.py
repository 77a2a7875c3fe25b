"""Dahl and Andersen's scaling and corrector, for cones of three rows that are not their own duals.

The dual cone has the barrier f(y) = -log psi(y) - Σ weight·log|y_i|. The shadow of y is -∇f(y), that of s is the
point whose shadow is s, and H takes both y to s and the shadow of s to that of y. Arrays are 3 by the cones.
"""

from abc import abstractmethod
from typing import Any

import numpy as np

from saddlepoint.methods.conic.scalings.base import Scaling
from saddlepoint.methods.conic.scalings.reach import longest_inside
from saddlepoint.typing import Floats

_NEXT, _LAST = [1, 2, 0], [2, 0, 1]
_NEWTON_STEPS = 30


def _dots(a: Floats, b: Floats) -> Any:
    return np.einsum("ik,ik->k", a, b)


def _cross(a: Floats, b: Floats) -> Floats:
    return a[_NEXT] * b[_LAST] - a[_LAST] * b[_NEXT]


def _columns(v: Floats) -> Floats:
    return v.reshape(-1, 3).T.copy()


class _Nonsymmetric(Scaling):
    _weight: Floats
    _axis: Floats  # never parallel to an interior y
    _alpha: Floats = np.empty(0)

    def __init__(self, rows: slice, values: Floats) -> None:
        self.rows, self.degree, self._values = rows, rows.stop - rows.start, values

    @abstractmethod
    def _psi(self, y: Floats) -> tuple[Floats, Floats]:
        """psi and its gradient; the methods below then work at this y."""

    @abstractmethod
    def _bends(self, a: Floats, b: Floats) -> tuple[Floats, Floats, Floats]:
        """psi''[a], psi''[b] and psi'''[a, b]."""

    @abstractmethod
    def _solve(self, r: Floats) -> Floats:
        """The inverse of f'' times r, by a formula that stays accurate near the boundary."""

    @abstractmethod
    def _shadow(self, s: Floats) -> Floats: ...

    def update(self, s: Floats, y: Floats) -> Floats:
        self._pair, s, y = (s, y), _columns(s), _columns(y)
        self._y, self._per_y = y, np.divide(1.0, y, out=np.zeros_like(y), where=self._weight > 0)
        self._value, self._slope = self._psi(y)
        self._pull = self._slope / self._value + self._weight * self._per_y
        mu = _dots(s, y) / 3
        ds, dy = s - mu * self._pull, y - mu * self._shadow(s)
        central = ~(_dots(ds, dy) > 1e-5 * mu)  # then ds and dy are rounding error, and f'' gives a pair instead
        if central.any():
            other = _cross(y, self._axis)
            ds, dy = np.where(central, other, ds), np.where(central, self._solve(other) / mu, dy)
        normal = _cross(y, dy)
        h = self._h = np.array(
            (
                s / np.sqrt(3 * mu),
                ds / np.sqrt(_dots(ds, dy)),
                normal * np.sqrt(mu / _dots(normal, self._solve(normal))),
            )
        )  # H = Σ hh'
        self._values[:] = -np.einsum("hik,hik->ik", h[:, [1, 2, 2]], h[:, [0, 0, 1]])
        diagonal: Floats = np.einsum("hik,hik->ki", h, h).ravel()
        return diagonal

    def times(self, dy: Floats) -> Floats:
        product: Floats = np.einsum("hik,hk->ik", self._h, np.einsum("hik,ik->hk", self._h, _columns(dy))).T.ravel()
        return product

    def correction(self, ds: Floats, dy: Floats, target: float) -> Floats:
        """-½ f'''[dy, inverse(f'') ds], less the pull."""
        a, b, psi, g = _columns(dy), self._solve(_columns(ds)), self._value, self._slope
        Ha, Hb, third = self._bends(a, b)
        ga, gb = _dots(g, a) / psi, _dots(g, b) / psi
        term = (third - Ha * gb - Hb * ga + g * (2 * ga * gb - _dots(a, Hb) / psi)) / (2 * psi)
        correction: Floats = (
            term + self._weight * a * b * self._per_y**2 * self._per_y - target * self._pull
        ).T.ravel()
        return correction

    def longest(self, ds: Floats, dy: Floats, most: float, predicted: bool) -> float:
        s, y = self._pair
        return longest_inside(y, dy, self._alpha, True, longest_inside(s, ds, self._alpha, False, most))


class Exponential(_Nonsymmetric):
    """psi(u, v, w) = v - u - u·log(-w/u)."""

    _weight, _axis = np.array([[1.0], [0.0], [1.0]]), np.array([[0.0], [1.0], [0.0]])

    def centre(self) -> Floats:
        return np.tile((-1.051383945322714, 0.556409619469370, 1.258967884768947), self.degree // 3)

    def _psi(self, y: Floats) -> tuple[Floats, Floats]:
        u, v, w = y
        log = np.log(-w / u)
        return v - u - u * log, np.array((-log, np.ones(len(u)), -u / w))

    def _bends(self, a: Floats, b: Floats) -> tuple[Floats, Floats, Floats]:
        (u, _, w), a, b = self._y, a * self._per_y, b * self._per_y
        direction = np.array((np.ones(len(u)), np.zeros(len(u)), -u / w))
        uu, ww = a[0] * b[0], a[2] * b[2]
        third = np.array((ww - uu, direction[1], (a[0] * b[2] + a[2] * b[0] - 2 * ww) * u / w))
        return direction * (a[0] - a[2]), direction * (b[0] - b[2]), third

    def _solve(self, r: Floats) -> Floats:
        (u, _, w), psi, g = self._y, self._value, self._slope
        a, b, k = u * (r[0] - g[0] * r[1]), w * (r[2] - g[2] * r[1]), -u / psi
        du, dw = u * (a + k * (a + b)) / (1 + 2 * k), w * (b + k * (a + b)) / (1 + 2 * k)
        return np.array((du, psi * psi * r[1] - g[0] * du - g[2] * dw, dw))

    def _shadow(self, s: Floats) -> Floats:
        x, y, z = s
        log = np.log(z / y)
        room = log - x / y
        a = np.maximum(room / 2, room - np.log1p(room))  # below the root of a + log(1 + a) = room
        for _ in range(4):
            a += (room - a - np.log1p(a)) * (1 + a) / (2 + a)
        u = -1 / (a * y)
        return np.array((u, 1 / y + u * (1 + np.log1p(a) - log), (1 + 1 / a) / z))


class Power(_Nonsymmetric):
    """psi(u, v, w) = r² - w², with r = (u/α)^α·(v/β)^β and β = 1 - α."""

    _axis = np.array([[0.0], [0.0], [1.0]])

    def __init__(self, rows: slice, values: Floats, alpha: list[float]) -> None:
        super().__init__(rows, values)
        self._alpha = np.array(alpha)
        self._e = np.array((self._alpha, 1 - self._alpha))
        self._weight = np.vstack((self._e[::-1], np.zeros(len(alpha))))

    def centre(self) -> Floats:
        return np.vstack((np.sqrt(1 + self._e), self._weight[2])).T.ravel()

    def _log_mean(self, v: Floats) -> Any:
        return _dots(self._e, np.log(v))

    def _psi(self, y: Floats) -> tuple[Floats, Floats]:
        r = self._r = np.exp(self._log_mean(y[:2] / self._e))
        return (r - y[2]) * (r + y[2]), np.vstack((2 * self._e * r * r / y[:2], -2 * y[2]))

    def _bends(self, a: Floats, b: Floats) -> tuple[Floats, Floats, Floats]:
        e, g, p, q = 2 * self._e, self._slope[:2], a[:2] * self._per_y[:2], b[:2] * self._per_y[:2]
        along_p, along_q = _dots(e, p) - p, _dots(e, q) - q
        third = g * (along_p * along_q + p * q - _dots(e, p * q))
        return np.vstack((g * along_p, -2 * a[2])), np.vstack((g * along_q, -2 * b[2])), np.vstack((third, 0 * a[2]))

    def _solve(self, r: Floats) -> Floats:
        (alpha, beta), mean, w, psi = self._e, self._r, self._y[2], self._value
        total = mean * mean + w * w
        lean = 2 * mean * mean * w / total
        a, b = self._y[:2] * r[:2] + self._e * (lean * r[2])
        k, c = 2 * alpha * beta * mean * mean / psi, 2 * mean * mean / total
        uu, uv, vv = beta + c * alpha * alpha, c * alpha * beta, alpha + c * beta * beta
        det = k * (1 + c) + uu * vv - uv * uv
        du, dv = (k * (a + b) + vv * a - uv * b) / det, (k * (a + b) + uu * b - uv * a) / det
        dw = r[2] * psi * psi / (2 * total) + lean * (alpha * du + beta * dv)
        return np.array((du * self._y[0], dv * self._y[1], dw))

    def _shadow(self, s: Floats) -> Floats:
        """With t = psi/w², the equation is Σ 2e·log(1 + t·(1 + e)/2e) - log(1 + t) = room, over e = α and β."""
        e = self._e
        c, room = (1 + e) / (2 * e), np.minimum(2 * (self._log_mean(s[:2]) - np.log(np.abs(s[2]))), 200.0)
        log = room / 2  # of 1 + t
        for _ in range(_NEWTON_STEPS):
            t = np.expm1(log)
            step = (room + log - 2 * _dots(e, np.log1p(c * t))) / ((1 + t) * _dots(1 + e, 1 / (1 + c * t)) - 1)
            log += step
            if not (np.abs(step) > 1e-8 * log).any():
                break
        p = 1 / np.expm1(log)
        uv = (2 * e * p + 1 + e) / s[:2]
        return np.vstack((uv, -s[2] * np.exp(2 * self._log_mean(uv / e)) / (2 + 2 * p)))
