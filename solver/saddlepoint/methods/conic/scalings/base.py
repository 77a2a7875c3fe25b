"""The part of an interior step that depends on the cone.

At an interior pair (s, y), a scaling is a positive definite H with H y = s, and complementarity is linearised as
ds + H dy = -s - correction. Every method takes and gives the vectors of its own rows alone.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from saddlepoint.typing import Floats


class Scaling(ABC):
    rows: slice
    degree: int  # s'y is degree·mu on the central path

    @abstractmethod
    def centre(self) -> Floats:
        """The point that is central as both s and y, for mu = 1."""

    @abstractmethod
    def update(self, s: Floats, y: Floats) -> Floats:
        """Take a new pair. Returns H's share of the Newton matrix's diagonal, and writes the rest into the matrix."""

    @abstractmethod
    def times(self, dy: Floats) -> Floats:
        """H dy."""

    @abstractmethod
    def correction(self, ds: Floats, dy: Floats, target: float) -> Floats:
        """The second-order term of a predicted step, less the pull towards the central point with mu = target."""

    @abstractmethod
    def longest(self, ds: Floats, dy: Floats, most: float, predicted: bool) -> float:
        """The longest step up to `most` that stays in the cones. `predicted` says that there is no correction."""


def step_to(least: float, most: float) -> float:
    """The longest step up to `most` that keeps 1 + step·least from being negative."""
    return math.nan if math.isnan(least) else most if least * most >= -1 else -1 / least


class Nonnegative(Scaling):
    def __init__(self, rows: slice) -> None:
        self.rows, self.degree = rows, rows.stop - rows.start

    def centre(self) -> Floats:
        return np.ones(self.degree)

    def update(self, s: Floats, y: Floats) -> Floats:
        self._s, self._y, self._H = s, y, s / y
        return self._H

    def times(self, dy: Floats) -> Floats:
        return self._H * dy

    def correction(self, ds: Floats, dy: Floats, target: float) -> Floats:
        return (ds * dy - target) / self._y

    def longest(self, ds: Floats, dy: Floats, most: float, predicted: bool) -> float:
        return step_to(min((ds / self._s).min(), (dy / self._y).min()), most)
