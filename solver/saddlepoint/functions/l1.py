"""The l1 norm."""

from typing import Any, ClassVar, Literal

import numpy as np

from saddlepoint.functions.base import Simple
from saddlepoint.functions.parts import Norm, soft
from saddlepoint.typing import Floats


class L1(Simple, Norm):
    """Σ |xᵢ|."""

    separable: ClassVar[bool] = True

    type: Literal["l1"] = "l1"

    def value(self, x: Floats) -> float:
        return float(np.abs(x).sum())

    def prox(self, v: Floats, t: Any) -> Floats:
        return soft(v, t)
