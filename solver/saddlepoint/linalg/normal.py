"""Systems in P + Σ M'·diag(weights)·M, solved in the way that their structure suggests."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from saddlepoint.linalg.cg import conjugate_gradients, jacobi
from saddlepoint.linalg.dense import Solve, cholesky, column_squares, dense, entries, gram, scale_rows
from saddlepoint.linalg.ldl import LDL
from saddlepoint.linalg.memory import most_entries
from saddlepoint.typing import Floats

_GUARD = 1e-9  # of a column's curvature; keeps a singular system solvable
_DENSE_GUARD = 1e-12  # Cholesky's method on the columns needs less, and so resolves nearly parallel ones
_ALWAYS_DENSE = 150  # a side up to which LAPACK is quicker than any sparse analysis
_DENSE_SHARE = 0.1  # with this many nonzeros, a sparse factor would fill in anyway
_MOST_WORK = 3e10  # multiply-adds of a factorisation, which cannot be interrupted
_CG_WORK = 1e8  # multiply-adds of one inexact solve, for the same reason
_CG_FEWEST_STEPS = 20
_CG_REDUCTION = 1e-3  # enough, because callers solve for corrections
_LEAST_WEIGHT = 1e-100  # stands for 0, where a weight's inverse is needed
_SAME = 1e-13  # weights this near to a multiple of the last differ from it by rounding
_FACTORISATIONS = 5  # about how often rho changes
_PIVOT_FLOOR = 0.1  # of a row's own pivot: a smaller one is rounding error


class _Scaled:
    """A matrix that is linear in a vector of weights. It is not computed again for a multiple of that vector."""

    def __init__(self, compute: Callable[[Floats], Floats]) -> None:
        self._compute = compute
        self._weights = self._matrix = np.empty(0)

    def __call__(self, weights: Floats) -> Floats:
        if (total := self._weights.sum()) > 0:
            factor = weights.sum() / total
            if np.allclose(weights, factor * self._weights, rtol=_SAME, atol=0):
                return np.asarray(factor * self._matrix)
        self._weights = weights.copy()
        self._matrix = self._compute(weights)
        return self._matrix.copy()


class Normal:
    """The matrix is diagonal, or factored densely on its smaller side, or as a sparse saddle-point system; one too
    large for those is left to conjugate gradients. A solve may be inexact, so callers solve for corrections."""

    def __init__(self, n: int, P: Any, blocks: Sequence[Any]) -> None:
        self._n = n
        self._blocks = blocks
        self.diagonal = np.ones(n)  # of the matrix that was last factorised
        self._P_diagonal = np.zeros(n) if P is None else P.diagonal()
        self._P = sp.csr_matrix((n, n)) if P is None else sp.csr_matrix(P - sp.diags(self._P_diagonal))
        self._coupling = [not sp.issparse(M) or np.diff(M.indptr).max(initial=0) > 1 for M in blocks]
        self._G = [M for M, coupling in zip(blocks, self._coupling, strict=True) if coupling]
        self.work = 2.0 * (n + self._P.nnz + sum(map(entries, blocks)))  # of one solve
        self._factorise = self._choose()

    def _choose(self) -> Callable[[Floats, list[Floats]], Solve]:
        n = self._n
        m = sum(M.shape[0] for M in self._G)
        stored = sum(map(entries, self._G))
        if not m and not self._P.nnz:
            return lambda diagonal, _: lambda b: b / diagonal
        side = n if self._P.nnz else min(m, n)
        if side <= _ALWAYS_DENSE or stored + self._P.nnz > _DENSE_SHARE * side * side:
            if side**3 / 6 > _MOST_WORK or 4 * side**2 > most_entries():
                return self._iteratively
            self.work += side**2
            if side == n:
                self._grams = [_Scaled(lambda r, M=M: gram(scale_rows(M, np.sqrt(r)))) for M in self._G]  # type: ignore[misc]
                return self._by_columns
            self._stack = stack(self._G)
            self._outer = _Scaled(lambda inverse: gram(scale_rows(self._stack.T, np.sqrt(inverse))))
            return self._by_rows
        below = sp.vstack([sp.tril(self._P, -1), *map(sp.coo_matrix, self._G)], format="coo")
        self._values = below.data
        self._ldl = LDL(n + m, below.row.astype(np.int32), below.col.astype(np.int32), uses=_FACTORISATIONS)
        if self._ldl.work > _MOST_WORK or self._ldl.entries > most_entries():
            return self._iteratively
        self.work += 2 * self._ldl.entries
        return self._sparsely

    def factorise(self, weights: Sequence[Floats]) -> Solve:
        """`weights` has a vector for each block."""
        diagonal = self._P_diagonal.copy()
        coupled = np.zeros(self._n)
        for M, r, coupling in zip(self._blocks, weights, self._coupling, strict=True):
            (coupled if coupling else diagonal)[:] += column_squares(M, r)
        guard = _DENSE_GUARD if self._factorise == self._by_columns else _GUARD
        diagonal = np.maximum(diagonal, guard * coupled) + guard * self._P_diagonal * bool(self._P.nnz)
        diagonal[diagonal == 0] = _GUARD
        self.diagonal = diagonal + coupled
        return self._factorise(diagonal, [r for r, coupling in zip(weights, self._coupling, strict=True) if coupling])

    def _by_columns(self, diagonal: Floats, weights: list[Floats]) -> Solve:
        return cholesky(sum((G(r) for G, r in zip(self._grams, weights, strict=True)), dense(self._P)), diagonal)

    def _by_rows(self, diagonal: Floats, weights: list[Floats]) -> Solve:
        G = self._stack
        Gt = G.T
        small = cholesky(self._outer(1 / diagonal), _inverses(weights))
        return lambda b: (b - Gt @ small(G @ (b / diagonal))) / diagonal

    def _sparsely(self, diagonal: Floats, weights: list[Floats]) -> Solve:
        pivots = np.concatenate((diagonal, -_inverses(weights)))
        self._ldl.factorise(self._values, pivots, np.where(pivots > 0, _GUARD, _PIVOT_FLOOR) * pivots)
        padding = np.zeros(len(pivots) - self._n)
        return lambda b: self._ldl.solve(np.concatenate((b, padding)))[: self._n]

    def _iteratively(self, diagonal: Floats, weights: list[Floats]) -> Solve:
        def times(v: Floats) -> Floats:
            products = (M.T @ (r * (M @ v)) for M, r in zip(self._G, weights, strict=True))
            return np.asarray(sum(products, diagonal * v + self._P @ v))

        most = max(_CG_FEWEST_STEPS, int(_CG_WORK / self.work))
        return lambda b: conjugate_gradients(times, b, jacobi(self.diagonal), _CG_REDUCTION, most).x


def _inverses(weights: list[Floats]) -> Floats:
    return np.asarray(1 / np.maximum(np.concatenate([np.empty(0), *weights]), _LEAST_WEIGHT))


def stack(blocks: Sequence[Any]) -> Any:
    if len(blocks) == 1:
        return blocks[0]
    if 4 * sum(map(entries, blocks)) > sum(M.shape[0] * M.shape[1] for M in blocks):
        return np.vstack([dense(M) for M in blocks])
    return sp.vstack([sp.csr_matrix(M) for M in blocks], format="csr")
