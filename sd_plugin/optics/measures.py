"""How much structure an image has."""

import numpy as np
import scipy.fft

from sd_plugin.optics.imaging import radial_frequency
from sd_plugin.support.arrays import Array

_MOST_RINGS = 256


def contrast(values: Array) -> float:
    """The rms over the mean."""
    return float(values.std(dtype=float) / values.mean(dtype=float))


def radial_power(image: Array, good: Array | None = None) -> tuple[Array, Array]:
    """Frequencies in cycles per pixel, and the mean power at each of the image over its mean, where `good`.

    The power's mean over the whole Fourier plane is the squared contrast.
    """
    good = np.ones(image.shape, bool) if good is None else good
    window = np.outer(np.hanning(image.shape[0]), np.hanning(image.shape[1]))
    relative = np.where(good, image / image[good].mean(dtype=float) - 1, 0)
    power = np.abs(scipy.fft.rfft2(relative * window)) ** 2 / (np.sum(window[good] ** 2) or 1)
    rings = min(min(image.shape) // 2, _MOST_RINGS)
    return _ring_means(power, image.shape, rings)


def ring_correlation(first: Array, second: Array) -> tuple[Array, Array]:
    """Frequencies in cycles per pixel, and the correlation of two images' spectra in a ring at each."""
    window = np.outer(np.hanning(first.shape[0]), np.hanning(first.shape[1]))
    one, other = (scipy.fft.rfft2((each - np.average(each, weights=window)) * window) for each in (first, second))
    rings = min(min(first.shape) // 4, _MOST_RINGS)
    frequency, cross = _ring_means((one * other.conj()).real, first.shape, rings)
    powers = [_ring_means(np.abs(each) ** 2, first.shape, rings)[1] for each in (one, other)]
    return frequency, cross / (np.sqrt(powers[0] * powers[1]) + 1e-300)


def _ring_means(values: Array, shape: tuple[int, ...], rings: int) -> tuple[Array, Array]:
    ring = np.rint(2 * rings * radial_frequency(shape)).astype(int).ravel()
    total, count = (np.bincount(ring, each)[1 : rings + 1] for each in (values.ravel(), None))
    return np.arange(1, rings + 1) / (2 * rings), total / np.maximum(count, 1)


def half_point(frequency: Array, correlation: Array, limit: float) -> float:
    """The frequency at which a correlation first falls to a half and stays there for a ring more; at most `limit`."""
    low = (correlation < 0.5) & (np.r_[correlation[1:], 0] < 0.5)
    first = int(low.argmax()) if low.any() else None
    if not first:
        return float(min(frequency[-1 if first is None else 0], limit))
    return float(min(np.interp(0.5, correlation[[first, first - 1]], frequency[[first, first - 1]]), limit))
