"""The exponential cone, the closure of {(x, y, z): y·exp(x/y) ≤ z, y > 0}.

Its boundary rays are p(r) = (r, 1, eʳ), and the polar ray at right angles to each is d(r) = (1, 1 − r, −e⁻ʳ).
A point in neither cone is a·p(r) + b·d(r) with a, b > 0. Its first two entries give a and b, and the third is
then an equation in r.
"""

import math

from saddlepoint.compiled import loop
from saddlepoint.cones.roots import MOST_STEPS, newton_step
from saddlepoint.typing import Floats

_FAR = 50.0  # beyond this r, a ray is a face of the cone, to rounding


@loop
def contains(x: float, y: float, z: float) -> bool:
    if y > 0 and z > 0:
        return x <= y * (math.log(z) - math.log(y))
    return y == 0 and x <= 0 and z >= 0


@loop
def dual_contains(u: float, v: float, w: float) -> bool:
    return contains(u - v, -u, w)


@loop
def project(v: Floats, r: float) -> float:
    """`r` is a guess at the ray; returns the ray found."""
    x, y, z = v[0], v[1], v[2]
    if contains(x, y, z):
        return r
    low = max(1 - y / x, -_FAR) if x > 0 else -_FAR  # a > 0 above this
    high = min(x / y, _FAR) if y > 0 else _FAR  # b > 0 below this
    if dual_contains(-x, -y, -z):
        v[0] = v[1] = v[2] = 0.0
    elif (x <= 0 and y <= 0) or low >= _FAR or high <= -_FAR:
        v[0], v[1], v[2] = min(x, 0.0), (max(y, 0.0) if x < 0 else 0.0), max(z, 0.0)
    else:
        r, step = min(max(r, low), high), math.inf
        for _ in range(MOST_STEPS):
            a, b, e = (r - 1) * x + y, x - r * y, math.exp(r)  # a and b times r² − r + 1
            share, mix = 1 / (r * r - r + 1), a * e - b / e
            slope = share * ((a + x) * e + (b + y) / e - mix * share * (2 * r - 1))
            r, low, high, step = newton_step(r, mix * share - z, slope, low, high, step)
            if step == 0:
                break
        e = math.exp(r)
        a = max(x * r + y + z * e, 0.0) / (r * r + 1 + e * e)
        v[0], v[1], v[2] = a * r, a, a * e
        if r < 1 - _FAR:
            v[0], v[1], v[2] = min(x, 0.0), max(y, 0.0), max(z, 0.0)
    return r
