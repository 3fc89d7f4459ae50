"""The noise of a camera, measured where the telescope passes no signal, or where it passes the least."""

import math
from functools import lru_cache

import numpy as np
import scipy.fft

from sd_plugin.optics.imaging import is_aliased, radial_frequency
from sd_plugin.support.arrays import Array

_LEAST = 1e-4  # of the frames' rms: a model in single precision is not exact even where the frames are
_BIN = 4  # pixels
_CORNERS = 0.6  # cycles per pixel: from here on lie the corners of the pixels' band
_SCENE_BAND = 0.42, 0.52  # cycles per pixel
_LEAK_SAMPLE = 60, 384  # the most frames, and pixels along their side
_LEAST_NOISE_SHARE = 0.1  # of the corners' power


def power_between(frames: Array, low: float, high: float, opacity: Array | float = 1.0) -> float:
    """The variance of the white noise that has the frames' power between two frequencies, in cycles per pixel.

    Where the `opacity` is zero they are filled smoothly, and have no power.
    """
    window, ring = _window_and_ring(frames.shape[1:], low, high)
    spectra = scipy.fft.rfft2((frames - frames.mean(axis=(1, 2), keepdims=True)) * window)
    amplitudes = np.abs(spectra.reshape(len(frames), -1).take(ring, axis=1))
    area = np.sum(window**2 * (np.asarray(opacity) > 0))
    return float(np.median(amplitudes)) ** 2 / math.log(2) / max(float(area), 1)  # the median ignores fringes


@lru_cache(maxsize=8)
def _window_and_ring(shape: tuple[int, ...], low: float, high: float) -> tuple[Array, Array]:
    """The ring is the places of these frequencies in a flattened spectrum."""
    frequency = radial_frequency(shape)
    ring = np.flatnonzero((frequency > low) & (frequency < max(high, low + 1.5 / min(shape))))
    return np.outer(*(np.hanning(side) ** 0.5 for side in shape)).astype(np.float32), ring


def noise_band(cutoff: float) -> tuple[float, float]:
    """Where the noise is measured, in cycles per pixel: near the limit, since resampling damps the far corners most."""
    start = min(cutoff, _CORNERS if is_aliased(cutoff) else 0.55)
    return start, start + 0.1


def measure_noise(frames: Array, cutoff: float, opacity: Array | float = 1.0, leak: float = 0.0) -> float:
    """The rms of white noise in a pixel of a few frames. `cutoff` is D/λ in cycles per pixel, `leak` a `scene_leak`."""
    least = _LEAST * np.sqrt(np.mean(np.square(frames, dtype=float))) or 1.0
    power = power_between(frames, *noise_band(cutoff), opacity)
    if leak:
        scene = leak * (power_between(frames, *_SCENE_BAND, opacity) - power)
        power = float(np.clip(power - scene, _LEAST_NOISE_SHARE * power, power))
    return float(max(np.sqrt(power), least))


def scene_leak(cube: Array, cutoff: float) -> float:
    """For coarse pixels: the scene's power in the `noise_band`, over its excess at a little lower frequencies.

    The scene's power follows the seeing from frame to frame, and the noise does not. That tells them apart.
    """
    if cutoff < _CORNERS or len(cube) < 4:
        return 0.0
    count, side = _LEAK_SAMPLE
    top, left = (max(0, (length - side) // 2) for length in cube.shape[1:])
    pieces = [frame[None, top : top + side, left : left + side] for frame in cube[:: -(-len(cube) // count)]]
    corners, lower = (
        np.array([power_between(each, *band) for each in pieces]) for band in (noise_band(cutoff), _SCENE_BAND)
    )
    (spread, together), _ = np.cov(lower - corners, corners)
    return float(np.clip(together / spread, 0, 1)) if spread else 0.0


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
