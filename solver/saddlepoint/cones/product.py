"""A product of curved cones, all handled in one compiled pass. Zero and nonnegative rows are a box, and not here."""

import math
from typing import NamedTuple

import numpy as np

from saddlepoint.compiled import loop
from saddlepoint.cones import exponential, power, psd, second_order
from saddlepoint.linalg.eigen import workspace_sizes
from saddlepoint.typing import Floats, Ints

SECOND_ORDER, PSD, EXPONENTIAL, POWER = range(4)


class Product(NamedTuple):
    start: Ints  # the first row of each cone, and the end
    sort: Ints
    alpha: Floats
    work: Floats
    integers: Ints


def product_of(second_orders: list[int], sides: list[int], exponentials: int, alphas: list[float]) -> Product:
    rows = [0, *second_orders, *(n * (n + 1) // 2 for n in sides), *[3] * (exponentials + len(alphas))]
    sort = np.repeat(np.arange(4), (len(second_orders), len(sides), exponentials, len(alphas)))
    n = max(sides, default=0)
    floats, integers = workspace_sizes(n)
    work = np.empty(max(rows) + n * n + n + floats)
    alpha = np.concatenate((np.zeros(len(sort) - len(alphas)), alphas))
    return Product(np.cumsum(rows), sort, alpha, work, np.empty(integers, np.int32))


@loop
def _normalise(v: Floats, out: Floats) -> float:
    """out = v / size, so that nothing over- or underflows. Returns the size: a power of two, or NaN."""
    largest, finite = 0.0, True
    for i in range(len(v)):
        largest, finite = max(largest, abs(v[i])), finite and math.isfinite(v[i])
    size = math.ldexp(0.5, math.frexp(max(largest, 1e-300))[1]) if finite else math.nan
    for i in range(len(v)):
        out[i] = v[i] / size
    return size


@loop
def project(cones: Product, v: Floats, guesses: Floats) -> None:
    """Project v in place. `guesses` has a number for each cone, zero at first, that speeds up the next call."""
    for k in range(len(cones.sort)):
        part, sort = v[cones.start[k] : cones.start[k + 1]], cones.sort[k]
        size = _normalise(part, part)
        if not size > 0:
            continue
        if sort == SECOND_ORDER:
            second_order.project(part)
        elif sort == PSD:
            psd.project(part, cones.work, cones.integers)
        elif sort == EXPONENTIAL:
            guesses[k] = exponential.project(part, guesses[k])
        else:
            guesses[k] = power.project(part, cones.alpha[k], guesses[k])
        for i in range(len(part)):
            part[i] *= size


@loop
def contains(cones: Product, v: Floats, slack: float, dual: bool) -> bool:
    """Whether v is in the cones, or in their duals, once each part has moved inwards by `slack`."""
    for k in range(len(cones.sort)):
        sort, rows = cones.sort[k], cones.start[k + 1] - cones.start[k]
        u = cones.work[:rows]
        e = slack / _normalise(v[cones.start[k] : cones.start[k + 1]], u)
        if not e < 1e3:
            inside = e > 0
        elif sort == SECOND_ORDER:
            inside = second_order.contains(u, e)
        elif sort == PSD:
            inside = psd.contains(u, e, cones.work[rows:], cones.integers)
        elif sort == EXPONENTIAL:
            x, y, z = u[0] - e, u[1] + e, u[2] + e
            inside = exponential.dual_contains(x, y, z) if dual else exponential.contains(x, y, z)
        else:
            x, y, z, alpha = u[0] + e, u[1] + e, u[2], cones.alpha[k]
            inside = power.dual_contains(x, y, z, alpha) if dual else power.contains(x, y, z, alpha)
        if not inside:
            return False
    return True
