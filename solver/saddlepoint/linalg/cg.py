"""Conjugate gradients with a preconditioner, and with Steihaug's trust region if one is given."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from saddlepoint.typing import Floats

Operator = Callable[[Floats], Floats]


class Solution(NamedTuple):
    x: Floats
    ending: Literal["converged", "out of steps", "on the edge", "not definite"]


def conjugate_gradients(
    times: Operator, b: Floats, precondition: Operator, reduction: float, most: int, radius: float = math.inf
) -> Solution:
    """From zero, until the residual has fallen by `reduction`. The arrays may have any shape.

    Within a radius, a direction without positive curvature is followed to the edge.
    """
    x = np.zeros(b.shape)
    r = b.copy()
    p = np.array(precondition(r))
    size = np.vdot(r, p)
    goal = reduction**2 * size
    for _ in range(most):
        if not size > goal:
            break
        Hp = times(p)
        curvature = np.vdot(p, Hp)
        if radius < math.inf and not curvature * (reach := _to_the_edge(x, p, radius)) > size:
            return Solution(x + reach * p, "on the edge")
        if not curvature > 0:
            return Solution(x, "not definite")
        alpha = size / curvature
        x += alpha * p
        r -= alpha * Hp
        z = precondition(r)
        before = size
        size = np.vdot(r, z)
        p *= size / before
        p += z
    return Solution(x, "converged" if size <= goal else "out of steps")


def jacobi(diagonal: Floats | float) -> Operator:
    return lambda r: r / diagonal


def _to_the_edge(x: Floats, p: Floats, radius: float) -> float:
    pp = np.vdot(p, p)
    xp = np.vdot(x, p)
    room = max(radius * radius - float(np.vdot(x, x)), 0.0)
    return float((np.sqrt(xp * xp + pp * room) - xp) / pp)
