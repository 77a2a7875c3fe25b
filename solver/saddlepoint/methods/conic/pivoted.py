"""Newton's equations by dense orthogonal and pivoted factors, for small problems whose Schur complement fails.

Forming M = Ã'Ã from the scaled PSD rows Ã squares their condition number. With Ã = QR and t = R dx - Q'for_rows,
the system in dx, the other rows' dy and t does not.
"""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack, qr

from saddlepoint.methods.conic.newton import Newton
from saddlepoint.methods.conic.scalings.psd import Psd
from saddlepoint.typing import Floats

_MOST_WORK = 4e9  # dense multiply-adds


def affordable(newton: Newton) -> bool:
    n, rows = newton.program.n, newton.psd.stop - newton.psd.start
    scaling = sum(stack.count * stack.n**2 * (2 * stack.n + 100) for stack in newton.stacks)
    return bool(n * scaling + 4 * rows * n * n + (newton.size + min(n, rows)) ** 3 / 3 <= _MOST_WORK)


class Pivoted:
    """The factors of the matrix that `newton` has assembled without M."""

    def __init__(self, newton: Newton, psd: Psd | None) -> None:
        self._newton, program, size = newton, newton.program, newton.size
        self._Q, R = np.empty((0, 0)), np.empty((0, program.n))
        if psd:
            A = sp.csr_matrix(program.scaled.rows[::-1], shape=(program.m, program.n))[psd.rows]
            self._Q, R = qr(psd.scaled(A.T.toarray("C")).T, mode="economic", overwrite_a=True, check_finite=False)
        K = np.zeros((size + len(R), size + len(R)))
        rows, cols = (side[: newton.before_M] for side in newton.pattern)
        K[rows, cols], K[size:, : program.n] = newton.values[: newton.before_M], R
        K = K + K.T + np.diag(np.append(newton.diagonal, -np.ones(len(R))))
        self._LU, self._pivots, _ = lapack.dgetrf(K.T, overwrite_a=True)

    def solve(self, for_x: Floats, for_rows: Floats) -> Floats:
        """dx over dy."""
        newton, Q, n = self._newton, self._Q, len(for_x)
        along, b, dy = for_rows[newton.psd] @ Q, np.zeros(len(self._LU)), np.empty(len(for_rows))
        end = n + len(newton.direct)
        b[:n], b[n:end], b[newton.size :] = for_x, for_rows[newton.direct], along
        d = lapack.dgetrs(self._LU, self._pivots, b)[0]
        dy[newton.direct], dy[newton.psd] = d[n:end], Q @ (d[newton.size :] + along) - for_rows[newton.psd]
        return np.concatenate((d[:n], dy))
