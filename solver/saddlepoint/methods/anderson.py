"""Anderson acceleration of a fixed-point iteration, safeguarded: a jump that raises the residual is taken back."""

import math
from typing import NamedTuple

import numpy as np

from saddlepoint.compiled import loop
from saddlepoint.linalg.sparse import copy, dot
from saddlepoint.typing import Floats

_COUNT, _NORM = range(2)


class Anderson(NamedTuple):
    residuals: Floats  # differences of successive residuals; the last row is the latest residual itself
    images: Floats  # the same for the map's values
    gram: Floats  # of the residuals' differences, over its Cholesky factor, and then two vectors
    state: Floats


def anderson(size: int, depth: int = 5) -> Anderson:
    history = np.empty((2, depth + 1, size))
    return Anderson(history[0], history[1], np.zeros((2 * depth + 2, depth)), np.array([-1.0, 0.0]))


@loop
def forget(memory: Anderson) -> None:
    """For when the map has changed."""
    memory.state[_COUNT] = -1


@loop
def accelerate(memory: Anderson, residual: Floats, image: Floats) -> None:
    """Replace the map's value `image` by the mix of recent ones whose residuals cancel best."""
    Y, G, gram, state = memory
    depth, count, norm = len(Y) - 1, int(state[_COUNT]) + 1, dot(residual, residual)
    if count > 1 and not norm <= state[_NORM]:
        copy(G[depth], image)
        forget(memory)
        return
    used, L, overlap, gamma = min(count, depth), gram[depth:], gram[2 * depth], gram[2 * depth + 1]
    if count:
        new = (count - 1) % depth
        y, g, last_residual, last_image = Y[new], G[new], Y[depth], G[depth]
        for i in range(len(image)):
            y[i], g[i] = residual[i] - last_residual[i], image[i] - last_image[i]
        for a in range(used):
            gram[a, new] = gram[new, a] = dot(Y[a], y)
            overlap[a] += gram[a, new]
        overlap[new] = dot(y, residual)
    copy(residual, Y[depth])
    copy(image, G[depth])
    state[_COUNT], state[_NORM] = count, norm

    for a in range(used):
        for b in range(a + 1):
            entry = gram[a, b] + (1e-10 * gram[a, a] + 1e-8 * norm + 1e-300 if a == b else 0.0)
            for c in range(b):
                entry -= L[a, c] * L[b, c]
            L[a, b] = math.sqrt(max(entry, 1e-300)) if a == b else entry / L[b, b]
        entry = overlap[a]
        for c in range(a):
            entry -= L[a, c] * gamma[c]
        gamma[a] = entry / L[a, a]
    for a in range(used - 1, -1, -1):
        entry = gamma[a]
        for c in range(a + 1, used):
            entry -= L[c, a] * gamma[c]
        gamma[a], g = entry / L[a, a], G[a]
        for i in range(len(image)):
            image[i] -= gamma[a] * g[i]
