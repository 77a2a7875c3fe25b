"""The curvature A'DA of a linear model. It is formed only once the products taken with it have cost as much."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas

from saddlepoint.linalg.cg import conjugate_gradients
from saddlepoint.linalg.dense import Solve, cholesky, column_squares, dense, entries, gram, scale_rows
from saddlepoint.typing import Floats, Ints

# Costs are in multiply-adds of a matrix-vector product, which waits on memory.
_BLOCKED = 0.12  # a multiply-add inside a matrix product or a factorisation
_SPARSE = 2.0
_CALL = 3e4
_LONGEST_SIDE = 5000
_FEWEST_PRODUCTS = 10


class Gram:
    """G = A'DA, with A's columns first centred (by the weights D) if there is an intercept to eliminate."""

    def __init__(self, A: Any, centred: bool, weights: Floats | None = None) -> None:
        self.A, self._At, self._weights = A, A.T, weights
        self.formed: Floats | None = None
        self.means: Floats | None = None
        m = A.shape[0]
        self.mass = float(m if weights is None else weights.sum())
        if centred:
            self.means = self._At @ (np.ones(m) if weights is None else weights) / self.mass
        self._pass = 2 * entries(A) * (_SPARSE if sp.issparse(A) else 1.0) + _CALL
        self._products, self._credit = 0, 0
        self._known: Floats | None = None
        self._iterates = True

    @property
    def work(self) -> float:
        """Of one product."""
        return self._pass if self.formed is None else self.formed.size / 2 + _CALL

    @cached_property
    def diagonal(self) -> Floats:
        """Positive, even for an empty or constant column."""
        if self.formed is not None:
            squares = self.formed.diagonal()
        else:
            squares = column_squares(self.A, self._weights)
            if self.means is not None:
                squares = np.maximum(squares - self.mass * self.means**2, 1e-14 * squares)
        return np.where(squares > 1e-24 * squares.max(), squares, squares.max() or 1.0)

    def _forming(self, side: int, length: int) -> float:
        """The cost of a Gram matrix of this side, from vectors of this length."""
        density: float = entries(self.A) / (self.A.shape[0] * self.A.shape[1])
        return side**2 * (length * min(_BLOCKED / 2, 8 * density**2) + 2) + 3 * side * length * density

    @property
    def is_worth_forming(self) -> bool:
        side: int = self.A.shape[1]
        return side <= _LONGEST_SIDE and side**2 < self._pass

    def follow(self, earlier: "Gram | None", kept: Ints) -> None:
        """For a working set whose first columns are those at `kept` in an earlier one. Their block is not formed
        again, and as many products are expected as that set took."""
        if earlier and earlier.formed is not None:
            self._known = earlier.formed.take(kept, axis=0).take(kept, axis=1)
        self._credit = max(_FEWEST_PRODUCTS, earlier._products if earlier else 0)

    def _form(self) -> Floats:
        known, self._known = self._known, None
        if known is None or sp.issparse(self.A):
            self.formed = self._inner(self.A, self.means)
        else:
            rooted, k = self._rooted(self.A, self.means), len(known)
            cross = rooted[:, :k].T @ rooted[:, k:]
            self.formed = np.block([[known, cross], [cross.T, gram(rooted[:, k:])]])
        return self.formed

    def times(self, v: Floats) -> Floats:
        self._products += 1
        if self.formed is None and self.is_worth_forming:
            m, n = self.A.shape
            fresh = 1 if self._known is None else 1 - (len(self._known) / n) ** 2
            if max(self._products, self._credit) * self._pass > fresh * self._forming(n, m):
                self._form()
        if self.formed is not None:
            return np.asarray(blas.dsymv(1.0, self.formed if self.formed.flags.f_contiguous else self.formed.T, v))
        Av = self.A @ v if self.means is None else self.A @ v - self.means @ v
        return np.asarray(self._At @ (Av if self._weights is None else self._weights * Av))

    def solving(self, size: int) -> float:
        """The cost of a direct solve with so many columns."""
        side, length = sorted((size, int(self.A.shape[0])))
        if side > _LONGEST_SIDE:
            return np.inf
        forming = 4 * size**2 if self.formed is not None and side == size else self._forming(side, length)
        return forming + _BLOCKED * side**3 / 4 + 5 * _CALL

    def solve(self, J: Ints | None, shift: Floats, b: Floats, reduction: float) -> Floats:
        """With G[J, J] + diag(shift). Conjugate gradients get as long as a factorisation would take, until they
        fail once."""
        cost = self.solving(len(b))
        if cost == np.inf or (self._iterates and cost > 5 * self.work):
            part = self if J is None or self.formed is not None else self._part(J)
            at, whole = J if part is self and J is not None else slice(None), np.zeros(part.A.shape[1])

            def times(v: Floats) -> Floats:
                whole[at] = v
                return part.times(whole)[at] + shift * v

            most = int(min(cost / part.work, max(50, 2e8 / part.work)))
            diagonal = shift + (self.diagonal if J is None else self.diagonal[J])
            x, self._iterates = conjugate_gradients(times, b, diagonal, reduction, most)
            if self._iterates or cost == np.inf:
                return x
        return self._factorised(J, shift)(b)

    def _part(self, J: Ints) -> "Gram":
        return Gram(self.A[:, J], self.means is not None, self._weights)

    def _factorised(self, J: Ints | None, shift: Floats) -> Solve:
        """Of the smaller side, unless the other is at hand and not much longer."""
        narrow = len(shift) <= self.A.shape[0] * (1 if self.formed is None else 1.6)
        if narrow and (self.formed is not None or self.is_worth_forming):
            G = self._form() if self.formed is None else self.formed
            return cholesky(G if J is None else G.take(J, axis=0).take(J, axis=1), shift)
        A, means = self.A, self.means
        if J is not None:
            A, means = A[:, J], None if means is None else means[J]
        if narrow:
            return cholesky(self._inner(A, means), shift)
        root = np.sqrt(shift)
        Rt = scale_rows(self._rooted(A, means).T, 1 / root)
        K, level = gram(Rt), np.zeros(A.shape[0])
        if means is not None and sp.issparse(A):  # centring projects out this direction
            level += np.sqrt((1.0 if self._weights is None else self._weights) / self.mass)
            K -= np.outer(level, level @ K)
            K -= np.outer(K @ level, level)
        small = cholesky(K, np.ones(len(K)))

        def solve(b: Floats) -> Floats:
            Rb = Rt.T @ (b / root)
            u = small(Rb - level * (level @ Rb))
            return np.asarray((b / root - Rt @ (u - level * (level @ u))) / root)

        return solve

    def _rooted(self, A: Any, means: Floats | None) -> Any:
        """√D·A, centred unless it is sparse."""
        A = A if means is None or sp.issparse(A) else A - means
        return A if self._weights is None else scale_rows(A, np.sqrt(self._weights))

    def _inner(self, A: Any, means: Floats | None) -> Floats:
        if means is None or not sp.issparse(A):
            return gram(self._rooted(A, means))
        if A.nnz > 0.1 * A.shape[0] * A.shape[1]:
            return self._inner(dense(A), means)
        return gram(self._rooted(A, means)) - self.mass * np.outer(means, means)


def product(A: Any, x: Floats) -> Floats:
    """Ax, from only the columns that count if those are few."""
    used = np.flatnonzero(x)
    by_columns = sp.issparse(A) or A.flags.f_contiguous
    if by_columns and not sp.issparse(A) and len(A) > 1000 and 2 * len(used) < len(x):  # long columns are not copied
        total = np.zeros(len(A))
        for j in used:
            blas.daxpy(A[:, j], total, a=x[j])
        return total
    few = len(used) < len(x) / (5 if by_columns else 30) and A.size > 1e5
    return np.asarray(A[:, used] @ x[used] if few else A @ x)
