"""The Schur complement of the PSD blocks: its pattern, and the plan by which `schur_kernels` fills it."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from saddlepoint.linalg.sparse import Sparse
from saddlepoint.methods.conic.blocks import Stack
from saddlepoint.methods.conic.schur_kernels import LANES, Runs, accumulate
from saddlepoint.typing import Floats, Ints

_WORK_PER_CALL = 1e8


def ranges(firsts: Ints, lengths: Ints) -> Ints:
    """The ranges from each first, one after another."""
    ends = np.cumsum(lengths)
    return np.asarray(np.arange(ends[-1] if len(ends) else 0) + np.repeat(firsts - ends + lengths, lengths))


class Schur:
    """Each block joins the variables that it holds. If those cliques overlap much, they share one triangle."""

    def __init__(self, A: Sparse, rows: slice, stacks: list[Stack]) -> None:
        sides = np.repeat([stack.n for stack in stacks], [stack.count for stack in stacks])
        block, i, j = np.empty((3, rows.stop - rows.start), np.intp)
        for stack, first in zip(stacks, np.cumsum([0] + [stack.count for stack in stacks]), strict=False):
            block[stack.rows], i[stack.rows], j[stack.rows] = first + np.arange(stack.count)[:, None], stack.i, stack.j
        inside = np.flatnonzero((A.index >= rows.start) & (A.index < rows.stop))
        row, column = A.index[inside] - rows.start, np.repeat(np.arange(len(A.start) - 1), np.diff(A.start))[inside]

        firsts = np.flatnonzero(np.diff(column * len(sides) + block[row], prepend=-1))
        lengths = np.diff(firsts, append=len(row))
        order = np.lexsort((-lengths, block[row[firsts]]))
        firsts, lengths = firsts[order], lengths[order]
        self._variable, owner, entries = column[firsts], block[row[firsts]], ranges(firsts, lengths)
        start, row = np.append(0, np.cumsum(lengths)), row[entries]
        value = A.value[inside[entries]] * np.where(i[row] == j[row], 0.5, math.sqrt(0.5))

        used = np.flatnonzero(np.bincount(row, minlength=len(block)))
        used = used[np.argsort(block[used], kind="stable")]
        used_start, spot = block[used].searchsorted(np.arange(len(sides) + 1)), np.empty(len(block), np.uint32)
        spot[used] = np.arange(len(used)) - used_start[block[used]]
        block_start = owner.searchsorted(np.arange(len(sides) + 1))
        place, base, width = self._triangles(owner, block_start)

        a = np.flatnonzero((np.arange(len(owner)) - block_start[owner]) % LANES == 0)
        k = owner[a]
        n, last, end = sides[k], block_start[k + 1], np.minimum(a + LANES, block_start[k + 1])
        own, later = (start[end] - start[a]).astype(float), start[last] - start[a]
        covers = np.minimum(own, (end - a) * np.minimum(n, 2 + 2 * own / (end - a) / n))
        full = own * (n / 6 + 8) + covers * n * n / 8 + (end - a) * (100 + n * n / 4 + 2 * np.diff(used_start)[k])
        full, paired = full + 2.0 * later, 2.0 * own * later
        square = np.cumsum(sides**2) - sides**2
        batches = (a, end, last, full < paired, n, square[k], used_start[k], used_start[k + 1], base[k], width[k])
        table = np.zeros(LANES * (np.diff(used_start).max() + 1))
        scratch = table[-table.ctypes.data // 8 % LANES :], np.empty(5 * sides.max() ** 2)  # one cache line a position
        self._runs = Runs(
            np.column_stack(batches), start, self._variable, place, spot[row], value, i[used], j[used], *scratch,
            np.empty(2 * sides.max(), np.intp),
        )  # fmt: skip

        work = np.cumsum(np.minimum(full, paired) + 5.0 * (end - a) * (last - a))
        self.work = float(work[-1]) if len(work) else 0.0
        self._cuts = [0, *work.searchsorted(np.arange(_WORK_PER_CALL, self.work, _WORK_PER_CALL)).tolist(), len(a)]

    def _triangles(self, owner: Ints, block_start: Ints) -> tuple[Ints, Ints, Ints]:
        """Each run's place in its triangle, and where each block's triangle begins and how wide it is."""
        width = np.diff(block_start)
        variables, first, which = np.unique(self._variable, return_index=True, return_inverse=True)
        if (width**2).sum() > 0.7 * len(variables) ** 2:
            order = np.argsort(first)
            self._members, self._widths = variables[order], np.array([len(variables)])
            return np.argsort(order)[which], np.zeros_like(width), np.full_like(width, len(variables))
        self._members, self._widths = self._variable, width
        pairs = width * (width - 1) // 2
        return np.arange(len(owner)) - block_start[owner], np.cumsum(pairs) - pairs, width

    @property
    def entries(self) -> int:
        return int((self._widths * (self._widths - 1) // 2).sum())

    @property
    def widest(self) -> int:
        return int(self._widths.max())

    def pattern(self) -> tuple[Ints, Ints]:
        """The two variables of each entry off the diagonal."""
        after = np.arange(1, len(self._members) + 1)
        later, members = np.repeat(np.cumsum(self._widths), self._widths) - after, self._members.astype(np.int32)
        return members[ranges(after, later)], np.repeat(members, later)

    def add(self, U: Floats, V: Floats, values: Floats, diagonal: Floats) -> Iterator[None]:
        """Add trace(A_a U A_b V), for U and V as `blocks.flat` gives them. Pauses during long work."""
        for first, end in itertools.pairwise(self._cuts):
            if first:
                yield
            accumulate(self._runs, first, end, U, V, U is V, values, diagonal)
