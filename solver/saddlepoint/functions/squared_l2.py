"""The ridge penalty."""

from typing import Literal

import numpy as np

from saddlepoint.functions.base import Function
from saddlepoint.functions.parts import Composite, identity


class SquaredL2(Function):
    """½‖x‖²."""

    type: Literal["squared_l2"] = "squared_l2"

    def parts(self, n: int, weight: float) -> Composite:
        return Composite.fit(identity(n), np.zeros(n), weight)
