"""The blur K, and the exact solve with a·K'K + rho·D'D that goes with it."""

import numpy as np
from scipy import fft

from saddlepoint.methods.total_variation.kernels import solve_columns
from saddlepoint.typing import Floats


class Sharp:
    """K = I. A DCT along the rows leaves a tridiagonal system in each column."""

    gain = 1.0

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._across, self._pivots = _eigenvalues(shape[2], shape[2], 2), np.zeros(shape[1:])

    def blur(self, x: Floats) -> Floats:
        return x

    def adjoint(self, r: Floats) -> Floats:
        return r

    def solve(self, b: Floats, a: float, rho: float, last: Floats) -> Floats:
        """Overwrites b."""
        b = fft.dct(b, overwrite_x=True)
        solve_columns(b, a + rho * self._across, rho, self._pivots)
        return np.asarray(fft.idct(b, overwrite_x=True))


class Blurred:
    """K is a circular convolution, which the FFT makes diagonal. It does so to D'D only with the differences across
    the border as well, so those join in, and cost nothing: they are merely held near their last values."""

    def __init__(self, shape: tuple[int, ...], kernel: Floats) -> None:
        (height, width), padded = shape[1:], np.zeros(shape[1:])
        padded[: kernel.shape[0], : kernel.shape[1]] = kernel
        self._shape, self.gain = (height, width), float(np.abs(kernel).sum())
        self._K = fft.rfft2(np.roll(padded, [-(side // 2) for side in kernel.shape], (0, 1)))
        self._KK = np.abs(self._K) ** 2
        self._DD = _eigenvalues(height, height, 1)[:, None] + _eigenvalues(width, width // 2 + 1, 1)

    def blur(self, x: Floats) -> Floats:
        return self._filtered(x, self._K)

    def adjoint(self, r: Floats) -> Floats:
        return self._filtered(r, self._K.conj())

    def solve(self, b: Floats, a: float, rho: float, last: Floats) -> Floats:
        for side, old in ((b, last), (b.swapaxes(1, 2), last.swapaxes(1, 2))):
            wrap = rho * (old[:, 0] - old[:, -1])
            side[:, 0] += wrap
            side[:, -1] -= wrap
        diagonal = a * self._KK + rho * self._DD
        if self._KK[0, 0] < 1e-24 * self.gain**2:  # nothing sees the mean, which stays zero
            diagonal[0, 0] = np.inf
        return self._filtered(b, 1 / diagonal)

    def _filtered(self, x: Floats, response: Floats) -> Floats:
        spectrum = fft.rfft2(x)
        spectrum *= response
        return np.asarray(fft.irfft2(spectrum, self._shape, overwrite_x=True))


def _eigenvalues(n: int, count: int, periods: int) -> Floats:
    """Of the second difference along n points: periodic (1), or with reflecting ends (2)."""
    return np.asarray((2 * np.sin(np.pi * np.arange(count) / (periods * n))) ** 2)
