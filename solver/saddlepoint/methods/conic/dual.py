"""The dual of a program whose PSD blocks are variables, as in X ⪰ 0 with trace(A_i X) = b_i.

Such a program's Schur complement has a row for each entry of X, and its dual's only one for each constraint. The
dual's variables u are the multipliers of the other rows. Each entry of X then gives its own row's multiplier, so
y = c - Bu, and the columns that are not in X give equations.
"""

from collections.abc import Iterator
from typing import Self

import numpy as np
import scipy.sparse as sp

from saddlepoint.methods.conic.program import Program, Report, Triple, box_form, row_of
from saddlepoint.methods.qp.residuals import GOING, Goal, verdict
from saddlepoint.typing import Ints

_FEWEST_ENTRIES = 100


class Dual:
    def __init__(self, primal: Program, A: sp.csr_matrix, rows: Ints) -> None:
        """`rows` of the primal's scaled A have one entry each, all in different columns."""
        self._primal, self._rows, zero, q = primal, rows, primal.cones.zero, primal.q
        self._columns, self._entries = A.indices[A.indptr[rows]], A.data[A.indptr[rows]]
        self._others, self._free = np.delete(np.arange(primal.m), rows), np.delete(np.arange(primal.n), self._columns)
        k, normals = len(self._others), A[self._others].T.tocsr()
        divide = sp.csr_matrix((1 / self._entries, (rows, self._columns)), shape=A.shape)
        B, c = divide @ normals - sp.eye(primal.m, format="csc")[:, self._others], -(divide @ q)
        stacked = sp.vstack((normals[self._free], B.tocsr()[zero:]), format="csc").sorted_indices()
        b, cones = np.concatenate((-q[self._free], c[zero:])), primal.cones.model_copy(update={"zero": len(self._free)})
        self.program = Program(box_form(sp.csc_matrix((k, k)), -(B.T @ primal.b), stacked, b, cones.zero), cones)

    @classmethod
    def if_smaller(cls, primal: Program) -> Self | None:
        cones, at = primal.cones, primal.cones.rows()["psd"]
        self_dual = not (cones.exponential or cones.power or primal.scaled.P.value.any())
        if not self_dual or min(at.stop - at.start, primal.n) < max(_FEWEST_ENTRIES, primal.m / 2):
            return None
        A = sp.csr_matrix(primal.scaled.rows[::-1], shape=(primal.m, primal.n), copy=True)
        A.eliminate_zeros()
        single, taken, chosen, end = np.diff(A.indptr) == 1, np.zeros(primal.n, np.bool_), [], at.start
        for side in cones.psd:
            first, end = end, end + side * (side + 1) // 2
            columns = A.indices[A.indptr[first] : A.indptr[end]]
            if single[first:end].all() and not taken[columns].any() and len(np.unique(columns)) == len(columns):
                taken[columns] = True
                chosen.append(np.arange(first, end))
        count = int(taken.sum())
        return cls(primal, A, np.concatenate(chosen)) if 0 < primal.m - count < 0.7 * count else None

    def from_primal(self, point: Triple) -> Triple:
        zero, free = self._primal.cones.zero, self._free
        y, s = np.concatenate((-point.x[free], point.s[zero:])), np.concatenate((np.zeros(len(free)), point.y[zero:]))
        return self.program.from_user(Triple(point.y[self._others], y, s))

    def to_primal(self, point: Triple) -> Triple:
        (u, w, t), primal, k = self.program.to_user(point), self._primal, len(self._free)
        x, y, s = np.empty(primal.n), np.concatenate((u[: primal.cones.zero], t[k:])), np.zeros(primal.m)
        s[primal.cones.zero :] = w[k:]
        x[self._free], x[self._columns] = -w[:k], (primal.b - s)[self._rows] / self._entries
        return Triple(x, y, s)

    def translated(self, reports: Iterator[Report], goal: Goal) -> Iterator[Report]:
        """Reports on the dual as reports on the primal, judged by the primal's own residuals."""
        for report in reports:
            it, point = self._primal.iterate(self.to_primal(report.point))
            if not report.iterations:
                yield Report(GOING, point)
                continue
            r = self._primal.measure(goal, it, point.s)
            signal, ray = verdict(r), None
            if signal == GOING and report.ray is not None:
                signal, ray = self._primal.diverging(point.x, point.y)
            yield Report(signal, point, 1, row_of(r, report.rows[0, -1]), r.excess, ray)
