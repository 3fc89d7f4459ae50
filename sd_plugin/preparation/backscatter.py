"""Light that passes through a near-infrared camera's chip, and is scattered back into it from behind."""

import numpy as np
import scipy.fft

from sd_plugin.support.arrays import Array

_MOST_ROUNDS = 50
_SETTLED = 1e-5


class Backscatter:
    """Solves d = u + g · (P ∗ (g · u)) for u, with nothing beyond the frame.

    Parameters
    ----------
    psf : numpy.ndarray
        P, with its centre at half its size, counted from 0. It is scaled to a sum of one.
    gain : numpy.ndarray
        g, of the frames' shape.
    """

    def __init__(self, psf: Array, gain: Array) -> None:
        self._gain = np.asarray(gain, np.float32)
        self._centre = [side // 2 for side in psf.shape]
        self._grid = [
            scipy.fft.next_fast_len(a + b // 2 + 1, real=True) for a, b in zip(gain.shape, psf.shape, strict=True)
        ]
        self._grid = np.maximum(self._grid, psf.shape).tolist()
        self._transfer = scipy.fft.rfft2((psf / psf.sum(dtype=float)).astype(np.float32), self._grid)

    def __call__(self, frame: Array) -> Array:
        """A dark-subtracted frame without the scattered light. Pixels that are not finite stay so."""
        known = np.isfinite(frame)
        seen = direct = np.where(known, frame, frame[known].mean() if known.any() else 0).astype(np.float32)
        top, left = self._centre
        rows, columns = frame.shape
        for _ in range(_MOST_ROUNDS):
            spread = scipy.fft.irfft2(scipy.fft.rfft2(self._gain * direct, self._grid) * self._transfer, self._grid)
            before = direct
            direct = seen - self._gain * spread[top : top + rows, left : left + columns]
            if np.abs(direct - before).max() <= _SETTLED * np.abs(seen).max():
                break
        return np.where(known, direct, frame)
