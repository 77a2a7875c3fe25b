"""Sparse matrices as kernels see them."""

from typing import Any, NamedTuple

import numpy as np

from saddlepoint.compiled import kernel, loop
from saddlepoint.typing import Floats, Ints


class Sparse(NamedTuple):
    """Compressed lines, columns or rows: line j holds `value[p]` at `index[p]`, for p in start[j]:start[j + 1]."""

    start: Ints
    index: Ints  # type: ignore[assignment]
    value: Floats


def columns_of(M: Any) -> Sparse:
    """A SciPy CSC matrix with 32-bit indices, not copied."""
    return Sparse(M.indptr, M.indices, M.data)


@kernel
def transposed(M: Sparse, size: int) -> Sparse:
    """The same matrix by its other lines, of which there are `size`."""
    start = np.zeros(size + 2, np.int32)
    index, value = np.empty(len(M.index), np.int32), np.empty(len(M.index))
    for p in range(len(M.index)):
        start[M.index[p] + 2] += 1
    for i in range(size):
        start[i + 2] += start[i + 1]
    for j in range(len(M.start) - 1):
        for p in range(M.start[j], M.start[j + 1]):
            at = start[M.index[p] + 1]
            index[at], value[at] = j, M.value[p]
            start[M.index[p] + 1] = at + 1
    return Sparse(start[: size + 1], index, value)


@kernel
def line_products(M: Sparse, v: Floats, out: Floats) -> None:
    """Each line's product with v, summed in order: M'v for columns, Mv for rows."""
    start, index, value = M
    for j in range(len(start) - 1):
        total = 0.0
        for p in range(start[j], start[j + 1]):
            total += value[p] * v[index[p]]
        out[j] = total


@loop
def copy(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@loop
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total
