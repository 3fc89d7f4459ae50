"""The noise of a camera, measured where the telescope passes no signal."""

import numpy as np
import scipy.fft

from sd_plugin.optics.imaging import radial_frequency
from sd_plugin.support.arrays import Array

_LEAST = 1e-4  # of the frames' rms: a model in single precision is not exact even where the frames are
_BIN = 4  # pixels


def power_between(frames: Array, low: float, high: float, opacity: Array | float = 1.0) -> float:
    """The variance of the white noise that has the frames' power between two frequencies, in cycles per pixel.

    Where the `opacity` is zero they are filled smoothly, and have no power.
    """
    window = np.outer(*(np.hanning(side) ** 0.5 for side in frames.shape[1:])).astype(np.float32)
    frequency = radial_frequency(window.shape)
    spectra = scipy.fft.rfft2((frames - frames.mean(axis=(1, 2), keepdims=True)) * window)
    ring = spectra[:, (frequency > low) & (frequency < max(high, low + 1.5 / min(window.shape)))].astype(complex)
    area = np.sum(window**2 * (np.asarray(opacity) > 0))
    return float(np.median(np.abs(ring) ** 2) / np.log(2) / max(area, 1))  # the median ignores fringes


def noise_band(cutoff: float) -> tuple[float, float]:
    """Where the noise is measured, in cycles per pixel: near the limit, since resampling damps the far corners most."""
    start = min(cutoff, 0.55)
    return start, start + 0.1


def measure_noise(frames: Array, cutoff: float, opacity: Array | float = 1.0) -> float:
    """The rms of white noise in a pixel of a few frames; `cutoff` is D/λ in cycles per pixel."""
    least = _LEAST * np.sqrt(np.mean(np.square(frames, dtype=float))) or 1.0
    return float(max(np.sqrt(power_between(frames, *noise_band(cutoff), opacity)), least))


def has_structure(frames: Array, noise: float) -> bool:
    """Whether binned frames are rougher than their noise, a smooth slope apart."""
    count, rows, columns = frames.shape
    for side in (_BIN, 2 * _BIN):
        binned = frames[:, : rows // side * side, : columns // side * side]
        binned = binned.reshape(count, rows // side, side, columns // side, side).mean(axis=(2, 4), dtype=float)
        roughness = np.mean([np.mean(np.diff(binned, 2, axis) ** 2) / 6 for axis in (1, 2)])
        if roughness > 2 * (noise / side) ** 2:
            return True
    return False
