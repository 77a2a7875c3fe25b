"""The Newton matrix of `multipliers` and `barrier_multipliers`, with the PSD rows eliminated:

    [P + proximal + M        A'     ]
    [A                  -H - delta  ]

M is the Schur complement, and A holds the other rows. Their H is diagonal, but for a 3 by 3 block for each
exponential or power cone, and two more rows for each second-order cone, which keep its H sparse.
"""

import functools
from collections.abc import Iterator

import numpy as np

from saddlepoint.linalg.ldl import LDL
from saddlepoint.linalg.memory import most_entries
from saddlepoint.methods.conic.blocks import stacks_of
from saddlepoint.methods.conic.program import Program
from saddlepoint.methods.conic.schur import Schur
from saddlepoint.typing import Floats, Ints

_MOST_WORK = 2e12  # multiply-adds: some minutes for one factorisation
_WORDS_PER_PAIR = 6  # of memory for an entry of M: its value, indices, graph and slot
_SLOW = 3e8  # multiply-adds of a factorisation that is worth a pause


class Newton:
    def __init__(self, program: Program) -> None:
        self.program, cones, n = program, program.cones, program.n
        self.psd = cones.rows()["psd"]
        self.stacks = stacks_of(cones.psd)
        self.schur = Schur(program.scaled.A, self.psd, self.stacks) if cones.psd else None
        self.direct = np.concatenate((np.arange(self.psd.start), np.arange(self.psd.stop, program.m)))
        self.size = n + len(self.direct) + 2 * len(cones.second_order)

    @functools.cached_property
    def ldl(self) -> LDL:
        """Also lays out `values`, which holds P, A, `soc_values`, `triple_values` and M in turn."""
        program, cones, n = self.program, self.program.cones, self.program.n
        P, A, end = program.scaled.P, program.scaled.A, n + len(self.direct)
        node = np.full(program.m, -1)
        node[self.direct] = np.arange(n, end)
        P_column, A_column = (np.repeat(np.arange(n), np.diff(M.start)) for M in (P, A))
        below, on, kept = P.index > P_column, P.index == P_column, node[A.index] >= 0
        self._P_diagonal = np.bincount(P_column[on], P.value[on], n)
        soc, extra = node[cones.rows()["second_order"]], np.repeat(np.arange(end, self.size, 2), cones.second_order)
        triples = node[self.psd.stop :]
        parts: list[tuple[Ints, Ints]] = [
            (P.index[below], P_column[below]),
            (node[A.index[kept]], A_column[kept]),
            (np.concatenate((extra, extra + 1)), np.concatenate((soc, soc))),
            (triples, triples.reshape(-1, 3)[:, [1, 2, 0]].ravel()),
            self.schur.pattern() if self.schur else (triples[:0], triples[:0]),
        ]
        self.pattern = tuple(
            np.concatenate(side, dtype=np.int32, casting="unsafe") for side in zip(*parts, strict=True)
        )
        self.values = np.empty(len(self.pattern[0]))
        views = np.split(self.values, np.cumsum([len(rows) for rows, _ in parts[:-1]]))
        views[0][:], views[1][:] = P.value[below], A.value[kept]
        self.soc_values, self.triple_values, self._M = views[2:]
        self.before_M = len(self.values) - len(self._M)
        self.diagonal = np.zeros(self.size)
        self.diagonal[end::2], self.diagonal[end + 1 :: 2] = 1.0, -1.0
        return LDL(self.size, self.pattern[0], self.pattern[1])

    @property
    def least_work(self) -> float:
        """A lower bound on `work` that takes no ordering."""
        if not self.schur:
            return 0.0
        blocks = sum(stack.count * (stack.n**2 * (6 * stack.n + 400) + 2000) for stack in self.stacks)
        return self.schur.work + self.schur.widest**3 / 36 + 5 * self.schur.entries + blocks

    @property
    def work(self) -> float:
        """About the cost of one iteration, in sparse multiply-adds."""
        return self.least_work + self.ldl.work / 6 + 10 * self.ldl.entries + 200 * self.size

    @property
    def fits(self) -> bool:
        schur = self.schur
        if schur and (_WORDS_PER_PAIR * schur.entries > most_entries() or schur.widest**3 / 6 > _MOST_WORK):
            return False
        return self.ldl.entries <= most_entries() and self.ldl.work <= _MOST_WORK

    def set_diagonal(self, proximal: float, H: Floats) -> None:
        """H has an entry for every row, delta included."""
        n, _ = self.program.n, self.ldl
        self.diagonal[:n] = self._P_diagonal + proximal
        self.diagonal[n : n + len(self.direct)] = -H[self.direct]

    def add_schur(self, U: Floats, V: Floats) -> Iterator[None]:
        """Follows `set_diagonal`. Pauses during long work."""
        assert self.schur
        self._M[:] = 0.0
        yield from self.schur.add(U, V, self._M, self.diagonal)
        if self.ldl.work > _SLOW:
            yield

    def factorise(self, primal_guard: float, dual_guard: float) -> None:
        """The guards add a little to the diagonal, since no pivots are chosen. Refinement takes them out again."""
        n, end = self.program.n, self.program.n + len(self.direct)
        guard = 2e-16 * self.diagonal
        guard[:n] += primal_guard
        guard[n:end] -= dual_guard
        self.ldl.factorise(self.values, self.diagonal + guard, 0.5 * guard)

    def solve(self, for_x: Floats, for_rows: Floats) -> tuple[Floats, Floats]:
        """dx and dy, where the PSD rows of `for_rows` are not read and those of dy are not set."""
        n, b, dy = len(for_x), np.zeros(self.size), np.empty(len(for_rows))
        head, tail, end = self.psd.start, self.psd.stop, n + len(self.direct)
        b[:n], b[n : n + head], b[n + head : end] = for_x, for_rows[:head], for_rows[tail:]
        d = self.ldl.solve(b)
        dy[:head], dy[tail:] = d[n : n + head], d[n + head : end]
        return d[:n], dy
