"""Light that the instrument scatters, and its removal from an image."""

import numpy as np
import scipy.fft

from sd_plugin.optics.imaging import radial_frequency
from sd_plugin.support.arrays import Array


def gaussian_response(shape: tuple[int, ...], fraction: float, width: float) -> Array:
    """The transfer function on the `mirrored_shape` of a `fraction` scattered into a Gaussian of `width` pixels rms."""
    frequency = radial_frequency(mirrored_shape(shape))
    return np.asarray(1 - fraction + fraction * np.exp(-2 * (np.pi * width * frequency) ** 2))


def psf_response(shape: tuple[int, ...], psf: Array) -> Array:
    """The same for a PSF of any size, which is centred on its brightest pixel and scaled to a sum of one."""
    grid = np.zeros(mirrored_shape(shape))
    centre = np.unravel_index(psf.argmax(), psf.shape)
    rows, columns = (
        (np.arange(side) - at) % length for side, at, length in zip(psf.shape, centre, grid.shape, strict=True)
    )
    np.add.at(grid, (rows[:, None], columns), psf / psf.sum(dtype=float))
    return np.asarray(scipy.fft.rfft2(grid))


def mirrored_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    """The shape of an image beside its mirror images, which stand in for what lies beyond the field."""
    return 2 * shape[0], 2 * shape[1]


def unscattered(image: Array, response: Array) -> Array:
    """The image divided by a response."""
    rows, columns = image.shape
    mirrored = np.pad(image.astype(np.float32), ((0, rows), (0, columns)), "symmetric")
    return np.asarray(scipy.fft.irfft2(scipy.fft.rfft2(mirrored) / response.astype(np.complex64))[:rows, :columns])
