"""The noise and the transfer function of a result, from what its patches record for each ring of frequencies."""

from functools import partial
from typing import NamedTuple

import numpy as np

from sd_plugin.field.exposures import Exposures
from sd_plugin.field.model import FieldModel
from sd_plugin.field.response import FREQUENCIES
from sd_plugin.fourier.band import Band
from sd_plugin.optics.imaging import PASSBAND, TRANSFER_FREQUENCIES, passband_end
from sd_plugin.support.arrays import Array


class CanvasImages(NamedTuple):
    """The images of some objects on a canvas, and their noise.

    Attributes
    ----------
    images : numpy.ndarray
        In the units of their frames. After a camera's states come their traces' errors: each trace less the
        wide band.
    noise : numpy.ndarray
        (images, rings): what each ring of the band adds to the variance of a pixel.
    passed : numpy.ndarray
        (images, rings): the fraction of each ring that the noise filter has passed.
    """

    images: Array
    noise: Array
    passed: Array


class Rings(NamedTuple):
    """As in `CanvasImages`, but (images, patches, rings)."""

    noise: Array
    passed: Array

    @classmethod
    def everywhere(cls, passed: Array, noise: Array, patches: int, wide: Exposures, model: FieldModel) -> "Rings":
        """Those of one image whose patches all have this filter and this power of noise, at `FREQUENCIES`."""
        frequency, shares = _rings(wide, model)
        found = np.interp(frequency, FREQUENCIES, noise) * shares, np.interp(frequency, FREQUENCIES, passed)
        return cls(*(np.tile(each, (1, patches, 1)) for each in found))

    def typical(self, patches: Array, wide: Exposures, model: FieldModel) -> tuple[Array, Array]:
        """The first image's filter and the power of its noise at `FREQUENCIES`, as the mean over some patches."""
        frequency, shares = _rings(wide, model)
        passed, noise = (each[0, patches].mean(axis=0) for each in (self.passed, self.noise / shares))
        return np.interp(FREQUENCIES, frequency[1:], passed[1:]), np.interp(FREQUENCIES, frequency, noise)


def _rings(wide: Exposures, model: FieldModel) -> tuple[Array, Array]:
    """The frequency of each ring of a canvas, and its share of all frequencies that the pixels hold."""
    band = Band(model.canvas, wide.cutoff)
    points = band.ring_sum(1.0)
    return np.arange(len(points)) / band.width, 2 * points / model.canvas**2


def pixel_noise(rings: Array, response: Array, wide: Exposures, model: FieldModel, limit: float = 1) -> Array:
    """The rms in a pixel from the rings below `limit`, once they have been through the division by the response."""
    frequency = np.arange(rings.shape[-1]) / (model.canvas * wide.cutoff)
    return np.asarray(np.sqrt(rings @ ((frequency < limit) / np.interp(frequency, FREQUENCIES, response) ** 2)))


def transfer_left(passed: Array, wide: Exposures, model: FieldModel) -> Array:
    """The noise filter by ring, with the taper and the passband's end, at `TRANSFER_FREQUENCIES`."""
    rings = np.arange(passed.shape[-1]) / (model.canvas * wide.cutoff)
    at = partial(np.interp, TRANSFER_FREQUENCIES, rings)
    passed = passed.copy()
    passed[..., 0] = 1  # the level does not go through the filter
    transfer = passed @ np.array([at(unit) for unit in np.eye(len(rings))])
    return np.asarray(transfer * passband_end(TRANSFER_FREQUENCIES, model.taper) * (TRANSFER_FREQUENCIES < PASSBAND))
