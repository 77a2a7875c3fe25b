"""How far a step can go in exponential and power cones, for which no formula says."""

from saddlepoint.compiled import loop
from saddlepoint.cones import exponential, power
from saddlepoint.typing import Floats


@loop
def longest_inside(v: Floats, dv: Floats, alpha: Floats, dual: bool, most: float) -> float:
    """To within 0.1%, by bisection in each cone that shortens it. No `alpha` means exponential cones."""
    for k in range(len(v) // 3):
        i, low, step = 3 * k, 0.0, most
        while most > 1e-12 and most - low > 1e-3 * most:
            x, y, z = v[i] + step * dv[i], v[i + 1] + step * dv[i + 1], v[i + 2] + step * dv[i + 2]
            if len(alpha):
                inside = power.dual_contains(x, y, z, alpha[k]) if dual else power.contains(x, y, z, alpha[k])
            else:
                inside = exponential.dual_contains(x, y, z) if dual else exponential.contains(x, y, z)
            low, most = (step, most) if inside else (low, step)
            step = (low + most) / 2
        most = low
    return most
