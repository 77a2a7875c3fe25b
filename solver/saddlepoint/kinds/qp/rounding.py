"""The last bits of an answer whose tolerances are near the limit of double precision.

An absolute gap of 1e-6 on an objective of 1e10 is less than one unit in the last place: among equally accurate
points, some pass and some do not. These steps look for one that does. They never move the gap by more than its
own rounding error, and the result is checked like any other.
"""

from collections.abc import Callable

import numpy as np

from saddlepoint.engine import Verdict
from saddlepoint.kinds.qp.check import product
from saddlepoint.linalg.sparse import line_products
from saddlepoint.methods.qp.form import Form
from saddlepoint.typing import Floats

_ROUNDING = 10 * np.finfo(float).eps
_TRIES = 8


def mend(form: Form, x: Floats, w: Floats, judge: Callable[[Floats, Floats], Verdict]) -> bool:
    """Changes x and w in place, and says whether they now pass."""
    n, P, A = len(x), form.P, form.A
    Px, pull = product(P, x, n), np.empty(n)
    line_products(A, w[n:], pull)

    # At or near a bound, the multiplier that balances the gradient exactly is the better one.
    z = -(Px + form.q + pull)
    near = np.abs(np.where(z > 0, form.hi[:n], form.lo[:n]) - x) <= np.abs(x) + 1e-9
    w[:n][near] = z[near]
    verdict = judge(x, w)

    bound = np.where(w > 0, form.hi, form.lo)
    bound[~np.isfinite(bound)] = 0.0
    line_products(A._replace(value=np.abs(A.value)), np.abs(w[n:]), pull)
    pull += product(P._replace(value=np.abs(P.value)), np.abs(x), n) + np.abs(form.q)
    noise = _ROUNDING * float(np.abs(bound) @ np.abs(w) + np.abs(x) @ pull)
    along_x = (2 * Px + form.q) * (np.minimum(x - form.lo[:n], form.hi[:n] - x) > 1e-6)
    for attempt in range(_TRIES):
        gap = verdict.gap or 0.0
        if verdict.holds or not 0 < abs(gap) <= noise:
            break
        along_w = bound * ((np.abs(w * bound) > abs(gap)) | (form.lo == form.hi))
        if attempt >= 2:  # a change spread over all entries was lost in their own rounding: move one
            along_w *= np.spacing(np.abs(w)) * np.abs(bound) < abs(gap)
            along_w *= np.abs(along_w) >= np.abs(along_w).max()
        by_w, by_x = float(along_w @ along_w), float(along_x @ along_x)
        if by_w > 0 and by_w >= by_x * (1e-4 if attempt >= 2 else 1):
            w -= (gap if attempt < 5 else 0.6 * gap) / by_w * along_w
        elif by_x > 0:
            x -= gap / by_x * along_x
        verdict = judge(x, w)
    return verdict.holds
