"""The convexity test for a P that validation found too large to settle."""

import numpy as np
import scipy.sparse as sp

from saddlepoint.linalg.cg import conjugate_gradients, jacobi
from saddlepoint.linalg.convexity import CURVATURE_SLACK, not_convex
from saddlepoint.linalg.ldl import LDL

_PIVOT_FLOOR = 1e-305  # below what an empty column gets, so that only a negative pivot is replaced
_LEAST_DIAGONAL = 1e-200  # keeps the scaling finite
_MOST_STEPS = 200
_INVARIANT = 1e-10  # a residual this small shows that the Krylov space is complete


def require_convex(P: sp.csc_matrix, sign: float, most_entries: float) -> None:
    """A factorisation shows the inertia. Where it would not fit, conjugate gradients look for negative curvature."""
    below = sp.tril(P, -1).tocoo()
    d = sign * P.diagonal() * (1 + CURVATURE_SLACK) + 1e-300
    ldl = LDL(len(d), below.row.astype(np.int32), below.col.astype(np.int32), uses=1)
    if ldl.entries <= most_entries:
        convex = not ldl.factorise(sign * below.data, d, np.full(len(d), _PIVOT_FLOOR))
    else:
        scale = sp.diags(1 / np.sqrt(np.maximum(d, _LEAST_DIAGONAL)))
        convex = not _has_negative_curvature(scale @ (sign * P) @ scale)
    if not convex:
        raise not_convex(sign, "it has an eigenvalue of the other sign").under("problem", "P")


def _has_negative_curvature(M: sp.csr_matrix) -> bool:
    """Conjugate gradients meet it at the step where Lanczos's estimate of the least eigenvalue turns negative."""
    b = np.random.default_rng(0).normal(size=M.shape[0])
    solution = conjugate_gradients(lambda v: M @ v + CURVATURE_SLACK * v, b, jacobi(1.0), _INVARIANT, _MOST_STEPS)
    return solution.ending == "not definite"
