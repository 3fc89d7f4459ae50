"""The spectra of a patch's cut-outs."""

import numpy as np

from sd_plugin.field.cutouts import Cutouts
from sd_plugin.fourier import kernels
from sd_plugin.fourier.band import Band
from sd_plugin.fourier.plans import BandTransform, reused
from sd_plugin.fourier.transfer import frames_per_block
from sd_plugin.support.arrays import Array

_band_transform = reused(BandTransform)


def load_spectra(
    cutouts: Cutouts, band: Band, halos: Array, data: Array, otfs: Array | None = None, scene: Array | None = None
) -> None:
    """Write each image's spectrum on the band to `data`, in units of the noise and divided by its frame's halo.

    Given transfer functions and a scene, their images stand in where the window falls and where the field ends.
    """
    channels = len(data) // len(halos)
    size = cutouts.size
    step = frames_per_block(size, channels)
    fft = _band_transform(step * channels, size, size, band.reach)
    scene = None if scene is None else scene * (cutouts.unit / np.float32(size**2))
    for first in range(0, len(halos), step):
        own = halos[first : first + step]
        images = slice(first * channels, (first + len(own)) * channels)
        if otfs is not None and scene is not None:
            kernels.predict(otfs[images], own, scene, fft.spectrum_back, fft.start)
            fft.backward()
        cutouts.fill(images, fft.pixels, None if scene is None else fft.pixels_back)
        fft.forward()
        kernels.keep_data(fft.spectrum, fft.start, own, cutouts.unit, data[images])
