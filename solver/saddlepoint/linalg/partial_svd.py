"""Shrinking the singular values of a slowly changing matrix, from only those that survive."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse.linalg

from saddlepoint.linalg.dense import gram
from saddlepoint.typing import Floats

_SPARE = 10
_LONGEST_EXACT_SIDE = 1500


class LowRank(NamedTuple):
    """U·diag(s)·V', with orthonormal columns in U and V."""

    U: Floats
    s: Floats
    V: Floats

    @classmethod
    def zero(cls, m: int, n: int) -> "LowRank":
        return cls(np.zeros((m, 0)), np.zeros(0), np.zeros((n, 0)))

    def dense(self) -> Floats:
        return (self.U * self.s) @ self.V.T


class Shrinker:
    """Subspace iteration, one step for each matrix and from the subspace of the one before, with a few spare
    vectors to notice a rising rank. Where that would be much of the matrix it takes a full SVD."""

    def __init__(self, m: int, n: int, seed: int) -> None:
        self._side, self._random = min(m, n), np.random.default_rng(seed)
        self._basis, self._width = np.zeros((n, 0)), _SPARE

    def __call__(self, M: Any, threshold: float, dense: Callable[[], Floats]) -> LowRank:
        """`M` needs only `@` and `.T`."""
        while True:
            if whole := 3 * self._width > self._side:
                U, s, Vt = scipy.linalg.svd(dense(), full_matrices=False, check_finite=False)
                V = Vt.T
            else:
                U, s, V = self._refine(M)
            rank = int(np.count_nonzero(s > threshold))
            self._basis = V
            if whole or rank < len(s):
                self._width = rank + _SPARE + rank // 10
                return LowRank(U[:, :rank], s[:rank] - threshold, V[:, :rank])
            self._width *= 2

    def _refine(self, M: Any) -> tuple[Floats, Floats, Floats]:
        V = self._basis[:, : self._width]
        missing = self._width - V.shape[1]
        V = np.hstack((V, self._random.normal(size=(len(V), missing))))
        for _ in range(3 if missing >= _SPARE else 1):
            Q = scipy.linalg.qr(M @ V, mode="economic", check_finite=False)[0]
            V, s, Wt = scipy.linalg.svd(M.T @ Q, full_matrices=False, check_finite=False)
        return Q @ Wt.T, s, V


def spectral_norm(M: Any, cluster: int) -> float:
    """`cluster` is how many singular values may lie close to the largest."""
    M, side = M if M.shape[0] >= M.shape[1] else M.T, min(M.shape)
    if not (size := float(abs(M).max())) or not np.isfinite(size):
        return size
    M = M / size
    if side <= max(_LONGEST_EXACT_SIDE, 10 * cluster):
        top = scipy.linalg.eigvalsh(gram(M), subset_by_index=(side - 1, side - 1), overwrite_a=True, check_finite=False)
    else:
        square = scipy.sparse.linalg.LinearOperator((side, side), lambda v: M.T @ (M @ v), dtype=float)
        start = np.random.default_rng(0).normal(size=side)
        top = scipy.sparse.linalg.eigsh(square, 1, which="LA", v0=start, ncv=2 * cluster + 40, tol=1e-10)[0]
    return size * float(np.sqrt(top[0]))


def nuclear_norm(X: Floats, V: Floats) -> float:
    """An upper bound for any V, which is tight if V's columns are an orthonormal basis of X's rows."""
    if not np.isfinite(X).all():
        return np.nan
    XV = X @ V
    inside = float(np.linalg.svdvals(XV).sum() * np.linalg.norm(V, 2)) if V.size else 0.0
    return inside + float(np.sqrt(min(X.shape)) * np.linalg.norm(X - XV @ V.T))
