"""The function that costs nothing."""

from typing import Literal

from saddlepoint.functions.base import Function
from saddlepoint.functions.parts import Composite


class Zero(Function):
    """0."""

    type: Literal["zero"] = "zero"

    def parts(self, n: int, weight: float) -> Composite:
        return Composite.zero(n)
