"""Responses that depend on the frequency alone, and their removal from a whole field."""

import numpy as np
import scipy.fft

from sd_plugin.optics.imaging import PASSBAND, cosine_frequency, pixel_transfer
from sd_plugin.support.arrays import Array

#: Frequencies, over the diffraction limit, at which radial responses are tabulated. The halo lies at the lowest.
FREQUENCIES = np.linspace(0, 1, 201) ** 2


def divide(image: Array, response: Array, cutoff: float) -> Array:
    """Divide an image by a radial response given at `FREQUENCIES`, as if mirrored at its edges.

    The halo is wider than a patch's margin, so this is done to the whole field. Beyond the passband,
    where a restored image has only noise, the division fades out.
    """
    return multiply(image, gain_for(response, image.shape, cutoff))


def gain_for(response: Array, shape: tuple[int, ...], cutoff: float) -> Array:
    """The factor on the cosine transform with which `multiply` divides by a response."""
    return 1 + on_cosine_grid(1 / response - 1, shape, cutoff)


def on_cosine_grid(values: Array, shape: tuple[int, ...], cutoff: float) -> Array:
    """A function of `FREQUENCIES` at each point of an image's cosine transform. Beyond the passband it fades out."""
    faded = values * np.clip((1 - FREQUENCIES) / (1 - PASSBAND), 0, 1)
    return np.asarray(np.interp(cosine_frequency(shape) / cutoff, FREQUENCIES, faded), np.float32)


def multiply(image: Array, gain: Array) -> Array:
    """An image with its cosine transform multiplied by a gain that is one at zero frequency."""
    level = np.float32(image.mean(dtype=float))  # taken out, so that single precision goes to the detail
    return np.asarray(scipy.fft.idctn(scipy.fft.dctn(image - level) * gain) + level, dtype=np.float32)


def pixel_response(cutoff: float, width: float) -> Array:
    """The blur of pixels of this `width` at `FREQUENCIES`. Beyond the corners of their band it stays level."""
    return pixel_transfer(np.minimum(FREQUENCIES * cutoff, np.sqrt(0.5)), width)
