"""The least-squares loss. Its step is a cached factorisation of the smaller side."""

from typing import Literal

from saddlepoint.functions.base import OnData
from saddlepoint.functions.parts import Composite


class LeastSquares(OnData):
    """½‖Ax − b‖²."""

    type: Literal["least_squares"] = "least_squares"

    def parts(self, n: int, weight: float) -> Composite:
        return Composite.fit(self.A, self.b, weight)
