"""Nesterov and Todd's scaling of second-order cones: H = W² = eta²·(2ww' - J), with J = diag(1, -1, ..., -1)."""

import numpy as np

from saddlepoint.methods.conic.scalings.base import Scaling, step_to
from saddlepoint.typing import Floats


class SecondOrder(Scaling):
    def __init__(self, rows: slice, sizes: list[int], values: Floats) -> None:
        self.rows, self.degree, self._values, self._sizes = rows, len(sizes), values, np.array(sizes)
        self._heads = np.cumsum(sizes) - self._sizes
        self._J = np.full(rows.stop - rows.start, -1.0)
        self._J[self._heads] = 1.0

    def _dots(self, a: Floats, b: Floats) -> Floats:
        return np.add.reduceat(a * b, self._heads)

    def _spread(self, for_each_cone: Floats) -> Floats:
        return for_each_cone.repeat(self._sizes)

    def _boost(self, w: Floats, v: Floats) -> Floats:
        """The Lorentz transformation that takes the centre to w, where w'Jw = 1."""
        head, heads = self._dots(w, v), self._heads
        out = v + w * self._spread((head + v[heads]) / (1 + w[heads]))
        out[heads] = head
        return out

    def centre(self) -> Floats:
        return np.maximum(self._J, 0.0)

    def update(self, s: Floats, y: Floats) -> Floats:
        J, heads = self._J, self._heads
        s_size, y_size = np.sqrt(self._dots(s, J * s)), np.sqrt(self._dots(y, J * y))
        self._per_size = self._spread(1 / s_size), self._spread(1 / y_size)
        s, y = s * self._per_size[0], y * self._per_size[1]
        self._back = J * s, J * y
        w = self._w = (s + self._back[1]) / self._spread(np.sqrt(2 + 2 * self._dots(s, y)))
        eta = self._eta = self._spread(np.sqrt(s_size / y_size))
        self._det, self._lam = s_size * y_size, self._boost(w, y) * self._spread(np.sqrt(s_size * y_size))

        # 2ww' - J = D + uu' - vv', with D - vv' positive definite.
        square = 2 * w[heads] ** 2 - 1
        d = 0.5 / square
        u0, u, v, diagonal = np.sqrt(square - d), self._values[0], self._values[1], eta * eta
        u[:] = eta * w * self._spread(2 * w[heads] / u0)
        v[:] = eta * w * self._spread(np.sqrt(2 + 2 * d) / u0)
        u[heads], v[heads] = eta[heads] * u0, 0.0
        diagonal[heads] *= d
        return diagonal

    def times(self, dy: Floats) -> Floats:
        return self._eta**2 * (self._w * self._spread(2 * self._dots(self._w, dy)) - self._J * dy)

    def correction(self, ds: Floats, dy: Floats, target: float) -> Floats:
        w, eta, lam, heads = self._w, self._eta, self._lam, self._heads
        a, b = self._boost(self._J * w, ds) / eta, self._boost(w, dy) * eta
        product = a * self._spread(b[heads]) + b * self._spread(a[heads])  # Jordan's
        product[heads] = self._dots(a, b) - target
        head = self._dots(self._J * lam, product) / self._det
        quotient = (product - lam * self._spread(head)) / self._spread(lam[heads])
        quotient[heads] = head
        return eta * self._boost(w, quotient)

    def longest(self, ds: Floats, dy: Floats, most: float, predicted: bool) -> float:
        for d, back, per_size in zip((ds, dy), self._back, self._per_size, strict=True):
            seen = self._boost(back, d * per_size)  # from the centre
            head, seen[self._heads] = seen[self._heads], 0.0
            most = step_to((head - np.sqrt(self._dots(seen, seen))).min(), most)
        return most
