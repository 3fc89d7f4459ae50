"""Series of sharp images with a known truth. They are made without the code under test."""

import numpy as np
import pytest
import scipy.fft
from astropy.io import fits
from astropy.nddata import NDData
from scipy import ndimage

from sd_plugin.data.times import iso
from sd_plugin.optics.imaging import radial_frequency
from sd_plugin.optics.tail import Tail
from sd_plugin.simulate.evolving import EvolvingSun

SIDE = 128
MARGIN = 32
PIXEL = 0.1
CUTOFF = 0.4
START = 1.75e9


class Observer:
    """Images of an evolving Sun, every 20 s."""

    def __init__(self, count):
        self.sun = EvolvingSun(SIDE + 2 * MARGIN, PIXEL, seed=1)
        self.times = 20.0 * np.arange(count)
        self.scenes = np.array([ndimage.gaussian_filter(self.sun.at(time), 1, mode="wrap") for time in self.times])

    def cut(self, scenes):
        return scenes[..., MARGIN:-MARGIN, MARGIN:-MARGIN]

    def image(self, scene, time, *, shift=(0, 0), degrees=0, warp=0, level=1000, **cards):
        """The Sun lies `shift` pixels further along x and y, after a turn anticlockwise about the middle."""
        rng = np.random.default_rng(int(time))
        y, x = np.indices((SIDE, SIDE)) - (SIDE - 1) / 2
        noise = ndimage.gaussian_filter(rng.standard_normal((2, SIDE, SIDE)), 14, mode="wrap", axes=(1, 2))
        x, y = np.array([x - shift[0], y - shift[1]]) + warp * (noise - noise.mean((1, 2), keepdims=True)) / noise.std()
        cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        where = np.array([cosine * y - sine * x, cosine * x + sine * y]) + (len(scene) - 1) / 2
        header = fits.Header({"DATE-BEG": iso(START + time), "BUNIT": "DN", "WAVELNTH": 500, "WAVEUNIT": -9})
        for axis, kind in ((1, "HPLN-TAN"), (2, "HPLT-TAN")):
            values = {"CTYPE": kind, "CUNIT": "arcsec", "CDELT": PIXEL, "CRPIX": (SIDE + 1) / 2, "CRVAL": 100.0}
            header.update({f"{key}{axis}": value for key, value in values.items()})
        header.update(cards)
        pixels = level * ndimage.map_coordinates(scene, where, order=5, mode="grid-wrap")
        return NDData(pixels.astype(np.float32), meta=header)

    def still(self, count=None):
        return [self.image(*each) for each in zip(self.scenes[:count], self.times, strict=False)]

    def restored(self, scenes, r0, logged):
        """As if restored with SD by a log: what the halo of the true r0 and that of the log differ by is left."""
        shape = Tail(36).structure_function(radial_frequency(scenes.shape[1:]) / CUTOFF) / 2
        known = {"SDTAIL": "auto", "SDMODES": 36, "SDDIAM": 1.0, "SDOBSCUR": 0.0, "SDWAVE": 500e-9, "SDCUTOFF": CUTOFF}
        images = []
        for scene, time, true, told in zip(scenes, self.times, r0, logged, strict=False):
            left = np.exp((told ** (-5 / 3) - true ** (-5 / 3)) * shape)
            hazy = scipy.fft.irfft2(scipy.fft.rfft2(scene) * left)
            images.append(self.image(hazy, time, ATMOS_R0=told, SDRELERR=0.012, SDR0SENS=0.05, **known))
        return images


@pytest.fixture(scope="package")
def observer():
    return Observer(30)
