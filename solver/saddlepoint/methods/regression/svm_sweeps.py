"""Coordinate ascent on the SVM's dual."""

from saddlepoint.compiled import loop
from saddlepoint.typing import Floats, Ints

ACTIVE, LIMIT, RANDOM, INTERCEPT, BALANCE, SPREAD, WORK = range(7)


@loop
def sweep(
    start: Ints, index: Ints, value: Floats, b: Floats, norms: Floats, C: float, tau: float,
    alpha: Floats, x: Floats, order: Ints, state: Floats, goal: float, most_work: float,
) -> None:  # fmt: skip
    """Passes in random order over the active rows, keeping x = Σ alphaᵢ bᵢ aᵢ, until their projected gradients are
    within `goal` or the work is spent. A row that sits firmly at a bound leaves the active ones.

    The rows are in CSR form, or dense if `index` is empty. The intercept is the multiplier of b'alpha = 0, whose
    augmented Lagrangian has the penalty tau; it is updated after each pass.
    """
    active, limit, random = int(state[ACTIVE]), state[LIMIT], int(state[RANDOM])
    intercept, balance, n, is_dense = state[INTERCEPT], state[BALANCE], len(x), len(index) == 0
    work, spread = 0.0, 0.0
    while work < most_work:
        for k in range(active - 1, 0, -1):
            random = (1103515245 * random + 12345) & 0x7FFFFFFF
            other = (random * (k + 1)) >> 31
            order[k], order[other] = order[other], order[k]
        spread, kept = 0.0, 0
        for k in range(active):
            i = order[k]
            first, last = (i * n, i * n + n) if is_dense else (start[i], start[i + 1])
            row, score = value[first:last], 0.0
            if is_dense:
                for j in range(n):
                    score += row[j] * x[j]
            else:
                for p in range(first, last):
                    score += value[p] * x[index[p]]
            work += len(row) + 20
            slope = b[i] * (score + intercept) - 1
            if (alpha[i] == 0 and slope > limit) or (alpha[i] == C and slope < -limit):
                continue
            order[k], order[kept] = order[kept], i
            kept += 1
            moved = min(max(alpha[i] - slope / (norms[i] + tau + 1e-300), 0.0), C)
            if moved == alpha[i]:
                continue
            spread, change = max(spread, abs(slope)), b[i] * (moved - alpha[i])
            alpha[i], intercept, balance = moved, intercept + tau * change, balance + change
            if is_dense:
                for j in range(n):
                    x[j] += change * row[j]
            else:
                for p in range(first, last):
                    x[index[p]] += change * value[p]
        intercept += tau * balance
        active, limit, spread = kept, spread, max(spread, abs(tau * balance))
        work += 20
        if spread <= goal:
            break
    state[ACTIVE], state[LIMIT], state[RANDOM], state[SPREAD] = active, limit, random, spread
    state[INTERCEPT], state[BALANCE] = intercept, balance
    state[WORK] += work
