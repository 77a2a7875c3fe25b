"""The power cone {(x, y, z): x^α·y^(1−α) ≥ |z|, x, y ≥ 0}.

If a projection keeps the part r of |z| and loses m = |z| − r, its first entry X solves X·(X − x) = α·r·m, and the
second likewise. That leaves one equation, X^α·Y^(1−α) = r. It is solved for t = log(r/m), since either part
may be tiny.
"""

import math

from saddlepoint.compiled import loop
from saddlepoint.cones.roots import MOST_STEPS, newton_step
from saddlepoint.typing import Floats

_FAR = 90.0  # beyond this t, the smaller part changes no entry by more than rounding


@loop
def contains(x: float, y: float, z: float, alpha: float) -> bool:
    return x >= 0 and y >= 0 and math.pow(x, alpha) * math.pow(y, 1 - alpha) >= abs(z)


@loop
def dual_contains(u: float, v: float, w: float, alpha: float) -> bool:
    return contains(u / alpha, v / (1 - alpha), w, alpha)


@loop
def _lifted(x: float, c: float) -> tuple[float, float]:
    """The positive X with X·(X − x) = c, and the derivative of log X by log c."""
    root = math.sqrt(x * x + 4 * c)
    X = (x + root) / 2 if x > 0 else 2 * c / (root - x)
    return X, c / (X * root)


@loop
def project(v: Floats, alpha: float, t: float) -> float:
    """`t` is a guess; returns the one found."""
    x, y, size, beta = v[0], v[1], abs(v[2]), 1 - alpha
    if contains(x, y, size, alpha):
        return t
    if size < 1e-20 or dual_contains(-x, -y, size, alpha):
        v[0], v[1], v[2] = max(x, 0.0), max(y, 0.0), 0.0
        return t
    low, high, step = -_FAR, _FAR, math.inf
    for _ in range(MOST_STEPS):
        odds = math.exp(t)
        kept, lost = odds / (1 + odds), 1 / (1 + odds)
        (X, dX), (Y, dY) = _lifted(x, alpha * kept * lost * size**2), _lifted(y, beta * kept * lost * size**2)
        v[0], v[1], v[2] = X, Y, math.copysign(kept * size, v[2])
        if step == 0:
            break
        value = math.log(kept * size) - alpha * math.log(X) - beta * math.log(Y)
        t, low, high, step = newton_step(t, value, lost - (alpha * dX + beta * dY) * (lost - kept), low, high, step)
    return t
