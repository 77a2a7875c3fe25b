"""The Euclidean norm."""

from typing import Literal

import numpy as np

from saddlepoint.functions.base import Simple
from saddlepoint.functions.parts import Norm
from saddlepoint.typing import Floats


class L2(Simple, Norm):
    """‖x‖₂, not squared."""

    type: Literal["l2"] = "l2"

    def value(self, x: Floats) -> float:
        return float(np.linalg.norm(x))

    def prox(self, v: Floats, t: float) -> Floats:
        size = self.value(v)
        return v * (1 - t / size if size > t else 0.0)
