"""Nesterov and Todd's scaling of second-order cones: H = W² = eta²·(2ww' - J), with J = diag(1, -1, ..., -1).

W is eta times the Lorentz transformation that takes the cone's centre to w, and lam = W y.
"""

import math

import numpy as np

from saddlepoint.compiled import loop
from saddlepoint.methods.conic.scalings.base import Scaling
from saddlepoint.typing import Floats, Ints

_W, _LAM, _A, _B = range(4)  # rows of the table; the last two are for work
_ETA, _DET = range(2)  # of each cone; the second is lam'J lam


class SecondOrder(Scaling):
    def __init__(self, rows: slice, sizes: list[int], values: Floats) -> None:
        self.rows, self.degree, self._values = rows, len(sizes), values
        self._start = np.cumsum([0, *sizes])
        self._table, self._each = np.empty((4, rows.stop - rows.start)), np.empty((2, len(sizes)))

    def centre(self) -> Floats:
        centre = np.zeros(self._start[-1])
        centre[self._start[:-1]] = 1.0
        return centre

    def update(self, s: Floats, y: Floats, diagonal: Floats) -> None:
        self._s, self._y = s, y
        _update(self._start, self._table, self._each, s, y, diagonal, self._values)

    def times(self, dy: Floats, out: Floats) -> None:
        _times(self._start, self._table[_W], self._each[_ETA], dy, out)

    def correction(self, ds: Floats, dy: Floats, target: float, out: Floats) -> None:
        _correction(self._start, self._table, self._each, ds, dy, target, out)

    def longest(self, ds: Floats, dy: Floats, most: float, predicted: bool) -> float:
        return _longest(self._start, self._y, dy, _longest(self._start, self._s, ds, most))


@loop
def _tails(a: Floats, b: Floats, head: int, end: int) -> float:
    """The inner product of one cone's entries after its first."""
    total = 0.0
    for i in range(head + 1, end):
        total += a[i] * b[i]
    return total


@loop
def _transform(w: Floats, sign: float, factor: float, v: Floats, out: Floats, head: int, end: int) -> None:
    """out = factor times the Lorentz transformation of v, or of its inverse for a sign of -1."""
    first = w[head] * v[head] + sign * _tails(w, v, head, end)
    along = sign * (first + v[head]) / (1 + w[head])
    for i in range(head + 1, end):
        out[i] = factor * (v[i] + along * w[i])
    out[head] = factor * first


@loop
def _update(start: Ints, table: Floats, each: Floats, s: Floats, y: Floats, diagonal: Floats, values: Floats) -> None:
    """The Newton matrix takes 2ww' - J as D + uu' - vv', with D - vv' positive definite."""
    w, u, v = table[_W], values[: len(s)], values[len(s) :]
    for k in range(len(start) - 1):
        head, end = start[k], start[k + 1]
        S, Y = math.sqrt(s[head] ** 2 - _tails(s, s, head, end)), math.sqrt(y[head] ** 2 - _tails(y, y, head, end))
        norm, eta = math.sqrt(2 + 2 * (s[head] * y[head] + _tails(s, y, head, end)) / (S * Y)), math.sqrt(S / Y)
        w[head], each[_ETA, k], each[_DET, k] = (s[head] / S + y[head] / Y) / norm, eta, S * Y
        d = 0.5 / (2 * w[head] ** 2 - 1)
        u0 = math.sqrt(0.5 / d - d)
        u[head], v[head], diagonal[head] = eta * u0, 0.0, eta * eta * d
        for i in range(head + 1, end):
            w[i], diagonal[i] = s[i] / (S * norm) - y[i] / (Y * norm), eta * eta
            u[i], v[i] = w[i] * (2 * eta * w[head] / u0), w[i] * (eta * math.sqrt(2 + 2 * d) / u0)
        _transform(w, 1.0, eta, y, table[_LAM], head, end)


@loop
def _times(start: Ints, w: Floats, eta: Floats, dy: Floats, out: Floats) -> None:
    for k in range(len(start) - 1):
        _transform(w, 1.0, eta[k], dy, out, start[k], start[k + 1])
        _transform(w, 1.0, eta[k], out, out, start[k], start[k + 1])


@loop
def _correction(start: Ints, table: Floats, each: Floats, ds: Floats, dy: Floats, target: float, out: Floats) -> None:
    """W applied to the Jordan product of the scaled steps, less the target, over lam."""
    w, lam, a, b = table[_W], table[_LAM], table[_A], table[_B]
    for k in range(len(start) - 1):
        head, end, eta = start[k], start[k + 1], each[_ETA, k]
        _transform(w, -1.0, 1 / eta, ds, a, head, end)
        _transform(w, 1.0, eta, dy, b, head, end)
        for i in range(head + 1, end):
            out[i] = a[head] * b[i] + b[head] * a[i]
        first = a[head] * b[head] + _tails(a, b, head, end) - target
        out[head] = first = (lam[head] * first - _tails(lam, out, head, end)) / each[_DET, k]
        for i in range(head + 1, end):
            out[i] = (out[i] - first * lam[i]) / lam[head]
        _transform(w, 1.0, eta, out, out, head, end)


@loop
def _longest(start: Ints, v: Floats, dv: Floats, most: float) -> float:
    """The least eigenvalue of dv, in the frame where v is the centre, limits the step."""
    for k in range(len(start) - 1):
        head, end = start[k], start[k + 1]
        size = math.sqrt(v[head] ** 2 - _tails(v, v, head, end))
        first, rest = (v[head] * dv[head] - _tails(v, dv, head, end)) / size, 0.0
        along = (first + dv[head]) / (size + v[head])
        for i in range(head + 1, end):
            rest += (dv[i] - along * v[i]) ** 2
        least = (first - math.sqrt(rest)) / size
        most = -1 / least if least * most < -1 else most
    return most
