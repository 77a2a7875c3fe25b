"""The second-order cone {(t, v): ‖v‖₂ ≤ t}, which is its own dual."""

import math

from saddlepoint.compiled import loop
from saddlepoint.linalg.sparse import dot
from saddlepoint.typing import Floats


@loop
def contains(v: Floats, slack: float) -> bool:
    """Whether v + slack·(1, 0) is in the cone."""
    return bool(math.sqrt(dot(v[1:], v[1:])) <= v[0] + slack)


@loop
def project(v: Floats) -> None:
    norm = math.sqrt(dot(v[1:], v[1:]))
    if norm <= v[0]:
        return
    v[0] = max(v[0] + norm, 0.0) / 2
    shrink = v[0] / norm if v[0] > 0 else 0.0
    for i in range(1, len(v)):
        v[i] *= shrink
