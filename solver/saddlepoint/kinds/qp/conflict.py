"""From a certificate of infeasibility to a small set of rows and bounds that cannot hold together.

The irreducible sets are the supports of the vertices of {w : A'y + z = 0, S = -1} (Gleeson and Ryan), and a norm
with random weights is least at just one vertex. So one LP finds such a set, where deleting rows would need one each.
"""

from collections.abc import Iterator

import numpy as np

from saddlepoint.kinds.qp.diagnosis import completed, is_certificate, solve_aside
from saddlepoint.linalg.sparse import Sparse, transposed
from saddlepoint.methods.qp.form import Form
from saddlepoint.methods.qp.workspace import Method
from saddlepoint.typing import Floats, Ints

_MOST_ROUNDS = 5


def smaller_conflicts(form: Form, method: Method, w: Floats) -> Iterator[Floats | None]:
    """Certificates on fewer and fewer rows and bounds, with None between steps of the work."""
    n, rows = len(form.q), transposed(form.A, len(form.lo) - len(form.q))
    weights = np.random.default_rng(0).uniform(1, 2, len(w))
    w = _without_small_rows(form, w)
    yield w
    for _ in range(_MOST_ROUNDS):
        support = np.flatnonzero(w)
        if np.count_nonzero(w[n:]) <= 1:
            return
        lp, per_unit, proved = _vertex_lp(form, rows, w, support, weights[support])
        amounts, duals = yield from solve_aside(method, lp, max(1e-9 * min(proved, 1.0), 1e-14), 1e-9)

        # An entry smaller than its reduced cost is on its way to zero. If the proof needs it after all, keep more.
        for needed in (amounts > np.abs(duals[: len(support)]) * 1e-3 * amounts.max(), amounts > 1e-10 * amounts.max()):
            found = np.zeros(len(w))
            found[support[needed]] = (amounts * per_unit)[needed]
            found = completed(form, found[n:], found[:n] != 0)
            if is_certificate(form, found):
                break
        else:
            return
        w = found
        yield w
        if np.count_nonzero(w) == len(support):
            return


def _without_small_rows(form: Form, w: Floats) -> Floats:
    """Most multipliers of a diverging iterate are only left over from the objective."""
    y = w[len(form.q) :]
    for least in (1e-3, 1e-6):
        trimmed = completed(form, np.where(np.abs(y) > least * np.abs(y).max(), y, 0.0))
        trimmed[np.abs(trimmed) < 1e-12] = 0.0
        if is_certificate(form, trimmed):
            return trimmed
    return w


def _vertex_lp(form: Form, rows: Sparse, w: Floats, support: Ints, weights: Floats) -> tuple[Form, Floats, float]:
    """The LP in the size of each multiplier in the support, keeping its sign; what one unit of each is worth;
    and how much w itself proves."""
    n, k = len(form.q), len(support)
    bounds, chosen = support[support < n], support[support >= n] - n

    # Column c is the normal of constraint c, scaled to a unit size, and then its bound.
    lengths = np.concatenate((np.ones(len(bounds), int), rows.start[chosen + 1] - rows.start[chosen]))
    column = np.repeat(np.arange(k), lengths)
    firsts = np.cumsum(lengths) - lengths
    entries = (np.arange(len(column)) - firsts[column])[len(bounds) :] + np.repeat(
        rows.start[chosen], lengths[len(bounds) :]
    )
    variable = np.concatenate((bounds, rows.index[entries]))
    value = np.concatenate((np.ones(len(bounds)), rows.value[entries]))
    sizes = np.zeros(k)
    np.maximum.at(sizes, column, np.abs(value))
    sizes[sizes == 0] = 1.0
    per_unit = np.sign(w[support]) / sizes
    sides = np.where(per_unit > 0, form.hi[support], form.lo[support]) * per_unit
    amounts = w[support] / per_unit
    proved = -float(sides @ amounts) / amounts.max()

    touched, row = np.unique(variable, return_inverse=True)
    ends = firsts + lengths
    index, value = np.insert(row, ends, len(touched)), np.insert(value * per_unit[column], ends, sides / proved)
    start = np.concatenate(([0], ends + np.arange(1, k + 1)))
    A = Sparse(start.astype(np.int32), index.astype(np.int32), value)
    P = Sparse(np.zeros(k + 1, np.int32), np.empty(0, np.int32), np.empty(0))
    b = np.append(np.zeros(len(touched)), -1.0)
    return (
        Form(P, A, weights, np.concatenate((np.zeros(k), b)), np.concatenate((np.full(k, np.inf), b))),
        per_unit,
        proved,
    )
