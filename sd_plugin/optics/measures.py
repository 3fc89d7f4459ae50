"""How much structure an image has."""

import numpy as np
import scipy.fft
from scipy import ndimage

from sd_plugin.optics.imaging import radial_frequency
from sd_plugin.support.arrays import Array

_MOST_RINGS = 256
_POINT = 49  # pixels along the side of the piece around a star
_FINER = 9


def contrast(values: Array) -> float:
    """The rms over the mean."""
    return float(values.std(dtype=float) / values.mean(dtype=float))


def radial_power(image: Array, good: Array | None = None) -> tuple[Array, Array]:
    """Frequencies in cycles per pixel, and the mean power at each of the image over its mean, where `good`.

    The power's mean over the whole Fourier plane is the squared contrast.
    """
    good = np.ones(image.shape, bool) if good is None else good
    window = _window(image.shape, good)
    relative = np.where(good, image / image[good].mean(dtype=float) - 1, 0)
    power = np.abs(scipy.fft.rfft2(relative * window)) ** 2 / (np.sum(window[good] ** 2) or 1)
    rings = min(min(image.shape) // 2, _MOST_RINGS)
    return _ring_means(power, image.shape, rings)


def ring_correlation(first: Array, second: Array, good: Array | None = None) -> tuple[Array, Array]:
    """Frequencies in cycles per pixel, and the correlation of two images' spectra in a ring at each."""
    window = _window(first.shape, good)
    one, other = (scipy.fft.rfft2((each - np.average(each, weights=window)) * window) for each in (first, second))
    rings = min(min(first.shape) // 4, _MOST_RINGS)
    frequency, cross = _ring_means((one * other.conj()).real, first.shape, rings)
    powers = [_ring_means(np.abs(each) ** 2, first.shape, rings)[1] for each in (one, other)]
    return frequency, cross / (np.sqrt(powers[0] * powers[1]) + 1e-300)


def _window(shape: tuple[int, ...], good: Array | None) -> Array:
    """It falls smoothly to the field's edge, and to wide areas that are not `good`, whose edge would add power."""
    window = np.outer(np.hanning(shape[0]), np.hanning(shape[1]))
    if good is None or good.all() or not (areas := ndimage.binary_opening(~good, iterations=2)).any():
        return window
    depth = ndimage.distance_transform_edt(~areas)
    return np.asarray(window * np.sin(np.pi / 2 * np.minimum(depth / min(depth.max(), min(shape) / 6), 1)) ** 2)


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


def point_measures(image: Array) -> tuple[float, float]:
    """Of the brightest point: the full width at half its peak in pixels, and its deepest ring over its peak."""
    background = np.median(image)
    y, x = np.unravel_index(np.argmax(image), image.shape)
    piece = np.pad(image - background, _POINT // 2)[y : y + _POINT, x : x + _POINT]
    fine = np.asarray(ndimage.zoom(piece, _FINER, float, order=5, grid_mode=True, mode="grid-constant"))
    labels, _ = ndimage.label(fine >= fine.max() / 2)
    area = np.sum(labels == labels.flat[fine.argmax()]) / _FINER**2
    return float(2 * np.sqrt(area / np.pi)), float(min(fine.min() / fine.max(), 0))
