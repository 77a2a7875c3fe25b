"""What the methods share and a `Solver` keeps: the scaled problem and its factor."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from saddlepoint.engine import NO_ROWS, ROW_WIDTH, Run
from saddlepoint.linalg.ldl import LDL
from saddlepoint.linalg.memory import most_entries
from saddlepoint.methods.qp import kkt
from saddlepoint.methods.qp.form import Form, equilibrate
from saddlepoint.methods.qp.residuals import Goal, Iterate, sizes
from saddlepoint.typing import Floats

_MOST_WORK = 2e13  # multiply-adds: about an hour for one factorisation


class Report(NamedTuple):
    """What a method has done since it last reported; `signal` is one of those in `residuals`."""

    signal: int
    iterate: Iterate
    iterations: int = 0
    rows: Floats = NO_ROWS


class Workspace:
    def __init__(self, form: Form) -> None:
        self.scaled = equilibrate(form)
        self.n, self.N = len(form.q), len(form.lo)
        self.nonzeros = len(form.P.index) + 2 * len(form.A.index) + self.N
        self._P_size = sizes(form.P.value)[0]
        self.objective_size = min(max(self._P_size, sizes(form.q)[0]), 1.0) or 1.0

    @functools.cached_property
    def _pattern(self) -> tuple[LDL, Floats, Floats]:
        rows, cols, values, diagonal, leading = kkt.pattern(self.scaled)
        return LDL(self.N, rows, cols, leading), values, diagonal

    @property
    def ldl(self) -> LDL:
        return self._pattern[0]

    @property
    def factor_fits(self) -> bool:
        return self.ldl.entries <= most_entries() and self.ldl.work <= _MOST_WORK

    @functools.cached_property
    def system(self) -> kkt.System:
        """Its factor is empty where the true one would not fit."""
        ldl, values, diagonal = self._pattern
        factor = (ldl if self.factor_fits else LDL(0, np.empty(0, np.int32), np.empty(0, np.int32))).factor
        return kkt.System(factor, values, diagonal, np.zeros(self.N), np.empty((kkt.WORK_ROWS, self.N)))

    @property
    def solve_work(self) -> float:
        """About the cost of one solve with the factor, in sparse multiply-adds."""
        return self.ldl.entries + 10 * self.N

    @property
    def factor_work(self) -> float:
        return self.ldl.work / 6 + 3 * self.solve_work

    def replace_vectors(self, form: Form) -> None:
        """New q and bounds for the same matrices."""
        S, unit = self.scaled, self.scaled.unit
        np.multiply(form.q, unit[: self.n] / S.cost, out=S.q)
        np.divide(form.lo, unit, out=S.lo)
        np.divide(form.hi, unit, out=S.hi)
        self.objective_size = min(max(self._P_size, sizes(form.q)[0]), 1.0) or 1.0

    def iterate(self, x: Floats | None = None, w: Floats | None = None) -> Iterate:
        """A new iterate, from vectors in the form's own units."""
        S, n = self.scaled, self.n
        table = np.zeros((5, self.N))
        if x is not None:
            np.divide(x, S.unit[:n], out=table[0, :n])
        if w is not None:
            np.multiply(w, S.unit / S.cost, out=table[1])
        return Iterate(table[0], table[1], table[2, :n], table[3, :n], table[4])

    def primal(self, v: Floats) -> Floats:
        """x in the form's own units, exactly inside its bounds."""
        S, n = self.scaled, self.n
        return np.minimum(np.maximum(v[:n], S.lo[:n]), S.hi[:n]) * S.unit[:n]

    def dual(self, w: Floats) -> Floats:
        return w * self.scaled.cost / self.scaled.unit


Method: TypeAlias = Callable[[Workspace, Goal, Iterate, Run, bool], Iterator[Report]]
"""Moves the iterate, which is a warm start if the last argument says so, until the method stalls."""


def empty_rows(count: int) -> Floats:
    return np.empty((count, ROW_WIDTH))
