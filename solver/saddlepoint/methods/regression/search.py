"""An almost exact line search for a convex function."""

from collections.abc import Callable


def minimum_along(slope: Callable[[float], float], first: float) -> float:
    """The step, at most 1, where `slope` has nearly risen to zero from `first`: regula falsi, in its Illinois form."""
    low, high, at_low, at_high = 0.0, 1.0, first, slope(1.0)
    if not first < 0 or at_high <= -1e-3 * first:
        return 1.0
    side = 0
    for _ in range(40):
        t = low + (high - low) * at_low / (at_low - at_high)
        found = slope(t)
        if abs(found) <= -0.02 * first:
            break
        if found < 0:
            low, at_low, at_high, side = t, found, at_high / 2 if side < 0 else at_high, -1
        else:
            high, at_high, at_low, side = t, found, at_low / 2 if side > 0 else at_low, 1
    return t
