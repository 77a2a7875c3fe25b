"""The curvature A'DA of a linear model. It is formed only once the products taken with it have cost as much."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas

from saddlepoint.linalg.cg import conjugate_gradients, jacobi
from saddlepoint.linalg.dense import Solve, cholesky, column_squares, dense, entries, gram, scale_rows
from saddlepoint.typing import Floats, Ints

# Costs are in multiply-adds of a dense matrix-vector product, which waits on memory.
_BLOCKED = 0.12  # a multiply-add inside a matrix product or a factorisation
_SPARSE = 2.0  # one of a sparse matrix-vector product
_SPARSE_BY_SPARSE = 8.0
_COPY = 4.0  # an entry picked out of a matrix
CALL = 3e4  # a call into NumPy, with what goes around it
_CALLS_PER_SOLVE = 5

_LONGEST_SIDE = 5000  # of a matrix that is formed: 200 MB, and a factorisation that cannot be interrupted
_FEWEST_PRODUCTS = 10  # expected on a working set
_FEWEST_CG_STEPS = 5  # a factorisation that costs less is taken at once
_CG_STEPS = 50  # allowed however dear they are
_CG_WORK = 2e8  # allowed however many steps it takes; the caller cannot be stopped meanwhile
_NEARLY_SQUARE = 1.6  # a formed matrix up to this much longer than the other side is factored rather than form that
_FAIRLY_DENSE = 0.1  # of the entries; the dense product is then the quicker
_STIFF = 1e8  # a column's curvature over its shift: Woodbury's identity loses as many digits
_MOST_STIFF = 200  # each costs a solve
_CANCELLED = 1e-14  # a variance below this share of the mean square is rounding


class Gram:
    """G = A'DA, with A's columns first centred (by the weights D) if there is an intercept to eliminate."""

    def __init__(self, A: Any, has_intercept: bool, weights: Floats | None = None) -> None:
        self.A = A
        self.formed: Floats | None = None
        self.total_weight = float(A.shape[0] if weights is None else weights.sum())
        self.means: Floats | None = None
        self._At = A.T
        self._weights = weights
        self._pass = 2 * entries(A) * (_SPARSE if sp.issparse(A) else 1.0) + CALL
        self._products = 0
        self._expected_products = 0
        self._known: Floats | None = None
        self._cg_converges = True
        if has_intercept:
            self.means = self._At @ (np.ones(A.shape[0]) if weights is None else weights) / self.total_weight

    @property
    def work(self) -> float:
        """Of one product."""
        return self._pass if self.formed is None else self.formed.size / 2 + CALL

    @cached_property
    def diagonal(self) -> Floats:
        """Positive, even for an empty or constant column."""
        squares = column_squares(self.A, self._weights)
        if self.means is not None:
            squares = np.maximum(squares - self.total_weight * self.means**2, _CANCELLED * squares)
        return np.where(squares > 0, squares, squares.max() or 1.0)

    @cached_property
    def lengths(self) -> Floats:
        return np.sqrt(self.diagonal)

    def follow(self, earlier: "Gram | None", kept: Ints) -> None:
        """For a working set whose first columns are those at `kept` in an earlier one. Their block is not formed
        again, and as many products are expected as that set took."""
        if earlier and earlier.formed is not None:
            self._known = earlier.formed.take(kept, axis=0).take(kept, axis=1)
        self._expected_products = max(_FEWEST_PRODUCTS, earlier._products if earlier else 0)

    def times(self, v: Floats) -> Floats:
        self._products += 1
        if self.formed is None and self._is_worth_forming:
            m, n = self.A.shape
            fresh = 1 if self._known is None else 1 - (len(self._known) / n) ** 2
            if max(self._products, self._expected_products) * self._pass > fresh * self._forming(n, m):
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
        forming = _COPY * size**2 if self.formed is not None and side == size else self._forming(side, length)
        return forming + _BLOCKED * side**3 / 4 + _CALLS_PER_SOLVE * CALL

    def solve(self, J: Ints | None, shift: Floats, b: Floats, reduction: float) -> Floats:
        """With G[J, J] + diag(shift). Conjugate gradients get as long as a factorisation would take, until they
        fail once."""
        cost = self.solving(len(b))
        if cost == np.inf or (self._cg_converges and cost > _FEWEST_CG_STEPS * self.work):
            part = self if J is None or self.formed is not None else self._part(J)
            at = J if part is self and J is not None else slice(None)
            whole = np.zeros(part.A.shape[1])

            def times(v: Floats) -> Floats:
                whole[at] = v
                return part.times(whole)[at] + shift * v

            most = int(min(cost / part.work, max(_CG_STEPS, _CG_WORK / part.work)))
            diagonal = shift + (self.diagonal if J is None else self.diagonal[J])
            x, ending = conjugate_gradients(times, b, jacobi(diagonal), reduction, most)
            self._cg_converges = ending == "converged"
            if self._cg_converges or cost == np.inf:
                return x
        return self._factorised(J, shift)(b)

    @property
    def _is_worth_forming(self) -> bool:
        side: int = self.A.shape[1]
        return side <= _LONGEST_SIDE and side**2 < self._pass

    def _forming(self, side: int, length: int) -> float:
        """The cost of a Gram matrix of this side, from vectors of this length."""
        density: float = entries(self.A) / (self.A.shape[0] * self.A.shape[1])
        products = side**2 * length * min(_BLOCKED / 2, _SPARSE_BY_SPARSE * density**2)
        return products + 2 * side**2 + 3 * side * length * density

    def _form(self) -> Floats:
        if self._known is None or sp.issparse(self.A):
            self.formed = self._inner(self.A, self.means)
        else:
            old, new = np.hsplit(self._rooted(self.A, self.means), [len(self._known)])
            cross = old.T @ new
            self.formed = np.block([[self._known, cross], [cross.T, gram(new)]])
        self._known = None
        return self.formed

    def _part(self, J: Ints) -> "Gram":
        return Gram(self.A[:, J], self.means is not None, self._weights)

    def _factorised(self, J: Ints | None, shift: Floats) -> Solve:
        """Of the smaller side, unless the other is at hand and not much longer."""
        narrow = len(shift) <= self.A.shape[0] * (1 if self.formed is None else _NEARLY_SQUARE)
        if narrow and (self.formed is not None or self._is_worth_forming):
            G = self._form() if self.formed is None else self.formed
            return cholesky(G if J is None else G.take(J, axis=0).take(J, axis=1), shift)
        A = self.A if J is None else self.A[:, J]
        means = self.means if J is None or self.means is None else self.means[J]
        return cholesky(self._inner(A, means), shift) if narrow else self._by_rows(A, means, shift)

    def _by_rows(self, A: Any, means: Floats | None, shift: Floats) -> Solve:
        """Woodbury's identity. It would lose the columns that dwarf their shift, so those are eliminated last."""
        root = np.sqrt(shift)
        Rt = scale_rows(self._rooted(A, means).T, 1 / root)
        level = np.zeros(A.shape[0])
        if means is not None and sp.issparse(A):  # centring projects out this direction
            level += np.sqrt((1.0 if self._weights is None else self._weights) / self.total_weight)

        def without_mean(V: Floats) -> Floats:
            return V - np.multiply.outer(level, level @ V) if level.any() else V

        squares = column_squares(Rt.T)
        stiff = np.flatnonzero(squares > _STIFF)
        stiff = stiff[np.argsort(squares[stiff])[-_MOST_STIFF:]]
        B = without_mean(dense(Rt[stiff]).T)
        if len(stiff):
            Rt = scale_rows(Rt, np.isin(np.arange(len(shift)), stiff, invert=True).astype(float))
        by_rows = cholesky(without_mean(without_mean(gram(Rt)).T), np.ones(len(level)))
        KB = np.array([by_rows(column) for column in B.T]).reshape(len(stiff), len(level)).T

        def solve(b: Floats) -> Floats:
            b = b / root
            u = by_rows(without_mean(Rt.T @ b))
            if len(stiff):
                b[stiff] = cholesky(B.T @ KB, np.ones(len(stiff)))(b[stiff] - B.T @ u)
            return np.asarray((b - Rt @ without_mean(u + KB @ b[stiff])) / root)

        return solve

    def _rooted(self, A: Any, means: Floats | None) -> Any:
        """√D·A, centred unless it is sparse."""
        A = A if means is None or sp.issparse(A) else A - means
        return A if self._weights is None else scale_rows(A, np.sqrt(self._weights))

    def _inner(self, A: Any, means: Floats | None) -> Floats:
        if means is None or not sp.issparse(A):
            return gram(self._rooted(A, means))
        if A.nnz > _FAIRLY_DENSE * A.shape[0] * A.shape[1]:
            return self._inner(dense(A), means)
        return gram(self._rooted(A, means)) - self.total_weight * np.outer(means, means)
