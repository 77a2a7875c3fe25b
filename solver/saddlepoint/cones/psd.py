"""The cone of positive semidefinite matrices, which is its own dual.

A matrix is packed as its lower triangle column by column, off-diagonals times √2, which keeps inner products.
"""

import math

from saddlepoint.compiled import loop
from saddlepoint.linalg.blas import subtract_product
from saddlepoint.linalg.eigen import decompose
from saddlepoint.typing import Floats, Ints

_ROOT_2 = math.sqrt(2)


@loop
def _eigenpairs(v: Floats, work: Floats, integers: Ints) -> int:
    """Leaves the n eigenvectors at the head of `work`, with the eigenvalues after them. Returns n."""
    n, k = int(math.sqrt(2 * len(v))), 0
    for j in range(n):
        for i in range(n - j):
            work[j * n + j + i] = v[k + i] * (1 / _ROOT_2)
        work[j * n + j], k = v[k], k + n - j
    decompose(n, work, work[n * n :], work[n * n + n :], integers)
    return n


@loop
def contains(v: Floats, slack: float, work: Floats, integers: Ints) -> bool:
    """Whether v + slack·I is in the cone."""
    n = _eigenpairs(v, work, integers)
    return bool(work[n * n] >= -slack)


@loop
def project(v: Floats, work: Floats, integers: Ints) -> None:
    """Keep the positive eigenvalues' part, or take away that of the negative ones if they are fewer."""
    n, negative = _eigenpairs(v, work, integers), 0
    values, part = work[n * n :], work[n * n + n :]
    while negative < n and values[negative] < 0:
        negative += 1
    if negative == 0:
        return
    first, count, kept = (0, negative, 1.0) if 2 * negative < n else (negative, n - negative, 0.0)
    for c in range(first, first + count):
        root = math.sqrt(abs(values[c]))
        for i in range(n):
            work[c * n + i] *= root
    for i in range(n * n):
        part[i] = 0.0
    subtract_product(n, n, count, work[first * n :], n, work[first * n :], n, part, n)
    k = 0
    for j in range(n):
        for i in range(j, n):
            v[k] = kept * v[k] - part[j * n + i] * (1.0 if i == j else _ROOT_2)
            k += 1
