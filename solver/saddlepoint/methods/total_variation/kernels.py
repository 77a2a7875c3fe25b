"""The passes over the pixels. D takes forward differences, and none across the border; a field of differences
has the axes channel, direction (down, then across), row and column, with zeros where the border leaves none."""

import math

from saddlepoint.compiled import kernel, loop
from saddlepoint.typing import Floats


@loop
def _differences(x: Floats, i: int, down: Floats, across: Floats) -> None:
    row, below = x[i], x[min(i + 1, len(x) - 1)]
    for j in range(len(row)):
        down[j] = below[j] - row[j]
    for j in range(len(row) - 1):
        across[j] = row[j + 1] - row[j]
    across[-1] = 0.0


@loop
def shrink(
    x: Floats, z: Floats, p: Floats, weight: float, rho: float, relaxation: float, isotropic: bool, rows: Floats
) -> None:
    """ADMM's step in the differences z, and then in their multiplier p. `rows` is room for two rows."""
    down, across, stay, step = rows[0], rows[1], 1 - relaxation, 1 / rho
    for c in range(len(x)):
        for i in range(x.shape[1]):
            _differences(x[c], i, down, across)
            z0, z1, p0, p1 = z[c, 0, i], z[c, 1, i], p[c, 0, i], p[c, 1, i]
            for j in range(len(down)):
                down[j] = p0[j] + rho * (relaxation * down[j] + stay * z0[j])
            for j in range(len(down)):
                across[j] = p1[j] + rho * (relaxation * across[j] + stay * z1[j])
            if isotropic:
                for j in range(len(down)):
                    size = math.sqrt(down[j] * down[j] + across[j] * across[j])
                    share = weight / size if size > weight else 1.0
                    p0[j], p1[j] = share * down[j], share * across[j]
            else:
                for j in range(len(down)):
                    p0[j], p1[j] = min(max(down[j], -weight), weight), min(max(across[j], -weight), weight)
            for j in range(len(down)):
                z0[j], z1[j] = step * (down[j] - p0[j]), step * (across[j] - p1[j])


@loop
def adjoint(base: Floats, a: float, z: Floats, b: float, p: Floats, out: Floats) -> None:
    """out = base + D'(a·z + b·p)."""
    for c in range(len(out)):
        for i in range(out.shape[1]):
            row, given, z0, z1, p0, p1 = out[c, i], base[c, i], z[c, 0, i], z[c, 1, i], p[c, 0, i], p[c, 1, i]
            for j in range(len(row)):
                row[j] = given[j] - a * (z0[j] + z1[j]) - b * (p0[j] + p1[j])
            for j in range(len(row) - 1):
                row[j + 1] += a * z1[j] + b * p1[j]
            if i:
                z0, p0 = z[c, 0, i - 1], p[c, 0, i - 1]
                for j in range(len(row)):
                    row[j] += a * z0[j] + b * p0[j]


@loop
def variation(x: Floats, p: Floats, bound: float, isotropic: bool, rows: Floats) -> tuple[float, float, float]:
    """TV(x), the product of p with Dx, and by how much in all the squares of p exceed `bound`²."""
    down, across, total, product, excess = rows[0], rows[1], 0.0, 0.0, 0.0
    for c in range(len(x)):
        for i in range(x.shape[1]):
            _differences(x[c], i, down, across)
            p0, p1 = p[c, 0, i], p[c, 1, i]
            for j in range(len(down)):
                a, b = p0[j] * p0[j], p1[j] * p1[j]
                total += (
                    math.sqrt(down[j] * down[j] + across[j] * across[j]) if isotropic else abs(down[j]) + abs(across[j])
                )
                product += p0[j] * down[j] + p1[j] * across[j]
                excess += max((a + b if isotropic else max(a, b)) - bound * bound, 0.0)
    return total, product, excess


@loop
def solve_columns(b: Floats, shift: Floats, rho: float, pivots: Floats) -> None:
    """Solves (shift[j] + rho·D'D)·x = b down each column j, in place, by tridiagonal elimination."""
    height = b.shape[1]
    for c in range(len(b)):
        for i in range(height):
            row, inverse, degree = b[c, i], pivots[i], rho * ((i > 0) + (i < height - 1))
            above, earlier, link = b[c, max(i - 1, 0)], pivots[max(i - 1, 0)], rho if i else 0.0
            for j in range(len(row)):
                inverse[j] = 1 / (shift[j] + degree - link * link * earlier[j])
            for j in range(len(row)):
                row[j] = (row[j] + link * above[j]) * inverse[j]
        for i in range(height - 2, -1, -1):
            row, below, inverse = b[c, i], b[c, i + 1], pivots[i]
            for j in range(len(row)):
                row[j] += rho * inverse[j] * below[j]


@kernel
def denoise_signal(y: Floats, weight: float, x: Floats, room: Floats) -> None:
    """The exact minimiser of ½‖x - y‖² + weight·TV(x), by dynamic programming in linear time.

    The best cost of the first k entries, as a function of the last, has a piecewise linear derivative. Its knots
    are kept in a double-ended queue, each with the change of slope and offset there. Going on to the next entry
    clips the derivative to ±weight, and the places where it does so bound the entry, given the next.
    `room` has four rows of twice y's length.
    """
    n, knot, slope, offset, upper = len(y), room[0], room[1], room[2], room[3]
    first, last, clip = n, n - 1, 0.0
    for k in range(n):
        level = -weight if k < n - 1 else 0.0
        a, b = 1.0, -clip - y[k]
        while first <= last and a * knot[first] + b < level:
            a, b, first = a + slope[first], b + offset[first], first + 1
        x[k], first = (level - b) / a, first - 1
        if k == n - 1:
            break
        knot[first], slope[first], offset[first] = x[k], a, b + weight
        a, b = 1.0, clip - y[k]
        while last > first and a * knot[last] + b > weight:
            a, b, last = a - slope[last], b - offset[last], last - 1
        upper[k], last, clip = (weight - b) / a, last + 1, weight
        knot[last], slope[last], offset[last] = upper[k], -a, weight - b
    for k in range(n - 2, -1, -1):
        x[k] = min(max(x[k + 1], x[k]), upper[k])
