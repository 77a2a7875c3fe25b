"""Type names shared by the whole library."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[Any]
Flags: TypeAlias = NDArray[np.bool_]
Point: TypeAlias = dict[str, Any]  # an iterate in the user's terms, under its kind's result names
