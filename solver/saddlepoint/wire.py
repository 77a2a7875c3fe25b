"""Trees of arrays as plain JSON values."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp


def jsonable(value: Any) -> Any:
    """Arrays become lists and sparse matrices their CSC fields. JSON has no NaN or infinity: they become None."""
    if isinstance(value, dict):
        return {key: jsonable(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(entry) for entry in value]
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind == "f" and not (finite := np.isfinite(value)).all():
            return np.where(finite, value, np.array(None)).tolist()
        return value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if sp.issparse(value):
        M = value.tocsc()
        return jsonable({"shape": M.shape, "format": "csc", "indptr": M.indptr, "indices": M.indices, "values": M.data})
    return value
