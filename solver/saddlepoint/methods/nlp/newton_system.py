"""The linear system behind every step, with H shifted until the step heads for a minimum."""

import numpy as np

from saddlepoint.linalg.ldl import LDL
from saddlepoint.methods.nlp.krylov import LONGEST, Symmetric, gmres, natural_sizes
from saddlepoint.methods.nlp.program import Program
from saddlepoint.typing import Floats

HELD = 1e40  # on the diagonal, this holds a variable still or drops a row

_IN_FACTOR = 1e-8  # regularisation, relative to natural sizes, that lets the factor do without pivoting
_IN_SYSTEM = 1e-14  # what is left of it after GMRES
_LONGEST_LEADING_ROW = 40
_LARGEST_SHIFT = 1e30


class NewtonSystem:
    """[H + diag(top) + shift·I, J'; J, -diag(bottom)], for one program's patterns."""

    def __init__(self, program: Program) -> None:
        n, m = self._n, self._m = len(program.lb), len(program.lower)
        (rows, cols), (i, j) = program.jacobian_pattern, program.hessian_pattern
        self._on, self._off = np.flatnonzero(i == j), np.flatnonzero(i != j)
        self._on_at = i[self._on].astype(np.intp)
        self._pattern = np.concatenate((i[self._off], rows + np.int32(n))), np.concatenate((j[self._off], cols))
        # With rows eliminated first, what remains is definite near a minimum, and so is stable in any order.
        leading = np.append(np.zeros(n, bool), np.bincount(rows, minlength=m) <= _LONGEST_LEADING_ROW)
        self._ldl = LDL(n + m, *self._pattern, leading)
        self._signs = np.append(np.ones(n), -np.ones(m))
        self._space = np.empty((2 * LONGEST + 1) * (n + m))
        self.factorisations = 0
        self.shift = self._last_shift = 0.0

    def forget(self) -> None:
        self.shift = self._last_shift = 0.0

    def factorise(self, x: Floats, H: Floats, J: Floats, top: Floats, bottom: Floats, least_shift: float = 0) -> bool:
        """Finds a shift that leaves one negative eigenvalue for each row, as Wächter and Biegler do."""
        values, diagonal = np.concatenate((H[self._off], J)), np.concatenate((top, -bottom))
        diagonal[self._on_at] += H[self._on]
        self.shift = least_shift
        while not self._has_right_inertia(x, Symmetric(*self._pattern, values, diagonal.copy())):
            self.shift = self.next_shift()
            if self.shift > _LARGEST_SHIFT:
                return False
        self._last_shift = self.shift or self._last_shift
        return True

    def next_shift(self) -> float:
        if self.shift == 0:
            return max(self._last_shift / 3, 1e-20) if self._last_shift else 1e-4
        return self.shift * (8 if self._last_shift and self.shift < 1e5 * self._last_shift else 100)

    def solve(self, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
        solution = np.empty(self._n + self._m)
        self.error = gmres(self._K, self._ldl.factor, self._unit, np.concatenate((top, bottom)), solution, self._space)
        return solution[: self._n], solution[self._n :]

    def _has_right_inertia(self, x: Floats, K: Symmetric) -> bool:
        self.factorisations += 1
        size = np.empty(self._n + self._m)
        K.diagonal[: self._n] += self.shift
        natural_sizes(K, x, size)
        signed = size * self._signs
        if self._ldl.factorise(K.values, K.diagonal + _IN_FACTOR * signed) or self._ldl.negative_pivots() != self._m:
            return False
        self._K, self._unit = K._replace(diagonal=K.diagonal + _IN_SYSTEM * signed), np.sqrt(size)
        return True
