"""What the methods share and a `Solver` keeps: the scaled problem and its factor."""

import copy
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from saddlepoint.engine import NO_ROWS, ROW_WIDTH, Run
from saddlepoint.linalg.ldl import LDL
from saddlepoint.linalg.memory import most_entries
from saddlepoint.methods.qp import kkt
from saddlepoint.methods.qp.form import Form, Scaled, equilibrate, scale_vectors, unscale
from saddlepoint.methods.qp.residuals import Goal, Iterate
from saddlepoint.typing import Floats

_MOST_WORK = 2e13  # multiply-adds: about an hour for one factorisation


class Report(NamedTuple):
    """What a method has done since it last reported; `signal` is one of those in `residuals`."""

    signal: int
    iterate: Iterate
    iterations: int = 0
    rows: Floats = NO_ROWS


class Workspace:
    def __init__(self, form: Form, scaled: Scaled | None = None) -> None:
        self.scaled = scaled or equilibrate(form)
        self.n, self.N = len(form.q), len(form.lo)
        self.nonzeros = len(form.P.index) + 2 * len(form.A.index) + self.N
        self._system: kkt.System | None = None
        self.replace_vectors(form)

        rows, cols, self._values, self._diagonal, leading = kkt.pattern(self.scaled)
        ldl = self.ldl = LDL(self.N, rows, cols, leading)
        self.factor_fits = ldl.entries <= most_entries() and ldl.work <= _MOST_WORK
        self.solve_work = ldl.entries + 10 * self.N  # in sparse multiply-adds
        self.factor_work = ldl.work / 6 + 3 * self.solve_work

    @property
    def system(self) -> kkt.System:
        """Its factor is empty where the true one would not fit."""
        if self._system is None:
            ldl = self.ldl if self.factor_fits else LDL(0, np.empty(0, np.int32), np.empty(0, np.int32))
            work = np.empty((kkt.WORK_ROWS, self.N))
            self._system = kkt.System(ldl.factor, self._values, self._diagonal, np.zeros(self.N), work)
        return self._system

    def unfactored(self) -> "Workspace":
        """The same problem, for ADMM with conjugate gradients."""
        twin = copy.copy(self)
        twin.factor_fits, twin._system = False, None
        return twin

    def replace_vectors(self, form: Form) -> None:
        """New q and bounds for the same matrices."""
        self.objective_size = scale_vectors(form, self.scaled)

    def iterate(self, x: Floats | None = None, w: Floats | None = None) -> Iterate:
        """A new iterate: zero, or from vectors in the form's own units."""
        S, n = self.scaled, self.n
        table = np.zeros((5, self.N))
        if x is not None:
            np.divide(x, S.unit[:n], out=table[0, :n])
        if w is not None:
            np.multiply(w, S.unit / S.cost, out=table[1])
        return Iterate(table[0], table[1], table[2, :n], table[3, :n], table[4])

    def unscaled(self, it: Iterate) -> tuple[Floats, Floats]:
        """x, exactly inside its bounds, and w, in the form's own units."""
        S = self.scaled
        return unscale(it.v[: self.n], it.w, S.lo, S.hi, S.unit, S.cost)


Method: TypeAlias = Callable[[Workspace, Goal, Iterate, Run, bool], Iterator[Report]]
"""Moves the iterate, which is a warm start if the last argument says so, until the method stalls."""


def empty_rows(count: int) -> Floats:
    return np.empty((count, ROW_WIDTH))
