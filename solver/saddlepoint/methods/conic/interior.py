"""The interior pair of `barrier_multipliers`, and Newton's equations there:

    (P + proximal) dx + A'dy = for_x
    A dx - (H + delta) dy = for_rows

The PSD rows of every vector here are in their scaled coordinates, and have no delta.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from saddlepoint.methods.conic.newton import Newton
from saddlepoint.methods.conic.pivoted import Pivoted, affordable
from saddlepoint.methods.conic.residuals import largest
from saddlepoint.methods.conic.scalings.base import Nonnegative, Scaling
from saddlepoint.methods.conic.scalings.nonsymmetric import Nonsymmetric
from saddlepoint.methods.conic.scalings.psd import Psd
from saddlepoint.methods.conic.scalings.second_order import SecondOrder
from saddlepoint.typing import Floats

_MOST_REFINEMENTS = 10


class Refined(NamedTuple):
    d: Floats  # dx over dy
    dy: Floats  # in the problem's own coordinates
    first_error: float  # the largest residual over what was allowed, before and after
    error: float


class Interior:
    def __init__(self, newton: Newton) -> None:
        self._newton, self._program, self._n = newton, newton.program, newton.program.n
        cones, rows, _ = newton.program.cones, newton.program.cones.rows(), newton.ldl
        self.psd = Psd(rows["psd"], newton.stacks) if cones.psd else None
        self.scalings: list[Scaling] = [self.psd] if self.psd else []
        if cones.nonnegative:
            self.scalings.append(Nonnegative(rows["nonnegative"]))
        if cones.second_order:
            self.scalings.append(SecondOrder(rows["second_order"], cones.second_order, newton.soc_values))
        if cones.exponential or cones.power:
            last = slice(rows["exponential"].start, rows["power"].stop)
            self.scalings.append(Nonsymmetric(last, cones.exponential, cones.power, newton.triple_values))
        self._pivoted: Pivoted | None = None
        self.degree = sum(scaling.degree for scaling in self.scalings)
        self.centre, self._diagonal = np.zeros((2, newton.program.m))
        for c in self.scalings:
            self.centre[c.rows] = c.centre()

    def scaled(self, s: Floats) -> Floats:
        """Converts in place, like `unscaled`."""
        if self.psd:
            s[self.psd.rows] = self.psd.scaled(s[self.psd.rows])
        return s

    def unscaled(self, y: Floats) -> Floats:
        if self.psd:
            y[self.psd.rows] = self.psd.unscaled(y[self.psd.rows])
        return y

    def move_to(self, s: Floats, y: Floats) -> None:
        """Take a new pair, which becomes `s` and `y` in new coordinates. Raises LinAlgError if it is not interior."""
        if psd := self.psd:
            psd.move_to(s[psd.rows], y[psd.rows])
            s[psd.rows] = y[psd.rows] = psd.lam
        self.s, self.y = s, y
        for c in self.scalings:
            c.update(s[c.rows], y[c.rows], self._diagonal[c.rows])
        if not np.isfinite(self._diagonal).all():
            raise np.linalg.LinAlgError

    def times(self, dy: Floats) -> Floats:
        out = np.zeros(len(dy))
        for c in self.scalings:
            c.times(dy[c.rows], out[c.rows])
        return out

    def correction(self, ds: Floats, dy: Floats, target: float) -> Floats:
        out = np.zeros(len(dy))
        for c in self.scalings:
            c.correction(ds[c.rows], dy[c.rows], target, out[c.rows])
        return out

    def longest(self, ds: Floats, dy: Floats, most: float, predicted: bool = False) -> float:
        for c in self.scalings:
            most = c.longest(ds[c.rows], dy[c.rows], most, predicted)
        return most

    def factorise(self, proximal: float, delta: float, guards: tuple[float, float]) -> Iterator[None]:
        self._proximal, self._delta = proximal, delta
        self._newton.set_diagonal(proximal, self._diagonal + delta)
        if self._pivoted:
            self._pivoted = Pivoted(self._newton, self.psd)
            return
        if self.psd:
            W = self.psd.weights()
            yield from self._newton.add_schur(W, W)
        self._newton.factorise(*guards)

    def start_pivoting(self) -> bool:
        """Factor again, and from now on, by the slower and more accurate way. False if there is none to turn to."""
        if self._pivoted or not affordable(self._newton):
            return False
        self._newton.set_diagonal(self._proximal, self._diagonal + self._delta)
        self._pivoted = Pivoted(self._newton, self.psd)
        return True

    def solve(self, for_x: Floats, for_rows: Floats) -> Floats:
        """dx over dy."""
        if self._pivoted:
            return self._pivoted.solve(for_x, for_rows)
        psd, program = self.psd, self._program
        if psd and for_rows[psd.rows].any():
            pull = np.zeros(program.m)
            pull[psd.rows] = psd.unscaled(for_rows[psd.rows])
            for_x = for_x + program.transposed_times(pull)
        dx, dy = self._newton.solve(for_x, for_rows)
        if psd:
            dy[psd.rows] = psd.scaled(program.times(dx)[psd.rows]) - for_rows[psd.rows]
        return np.concatenate((dx, dy))

    def _multiply(self, d: Floats) -> tuple[Floats, Floats]:
        """The matrix times d, but for the PSD rows, which `solve` always meets; and dy unscaled."""
        program, dx, dy = self._program, d[: self._n], d[self._n :]
        natural, rows = self.unscaled(dy.copy()), program.times(dx) - self.times(dy) - self._delta * dy
        rows[self._newton.psd] = 0.0
        top = program.P_times(dx) + self._proximal * dx + program.transposed_times(natural)
        return np.concatenate((top, rows)), natural

    def refine(self, d: Floats, for_x: Floats, for_rows: Floats, allowed: tuple[float, float]) -> Refined:
        """Improve a solution by conjugate residuals, until each block's residual is within what is allowed."""
        n, unit = self._n, np.empty(len(d))
        unit[:n], unit[n:] = allowed
        product, dy = self._multiply(d)
        r = (np.concatenate((for_x, for_rows)) - product) / unit
        r[n:][self._newton.psd] = 0.0
        first, slow = largest(r), 0
        error, earlier = first, list[tuple[Floats, Floats, Floats]]()
        while error > 1 and slow < 2 and len(earlier) < _MOST_REFINEMENTS:
            u = self.solve(r[:n] * allowed[0], r[n:] * allowed[1])
            Ku, uy = self._multiply(u)
            Ku /= unit
            for e, Ke, ey in earlier:
                overlap = Ku @ Ke / (Ke @ Ke)
                u, Ku, uy = u - overlap * e, Ku - overlap * Ke, uy - overlap * ey
            length, before = r @ Ku / (Ku @ Ku), r @ r
            if not np.isfinite(length):
                break
            d, dy, r = d + length * u, dy + length * uy, r - length * Ku
            earlier.append((u, Ku, uy))
            error, slow = largest(r), slow + bool(r @ r > 0.5 * before)
        return Refined(d, dy, first, error)
