"""The errors with pixels that are too coarse for the diffraction limit.

Run ``python benchmarks/coarse.py [DRAWS]``. It takes about a minute on two cores.
"""

import sys
from dataclasses import replace

import numpy as np
import scipy.fft
from astropy.nddata import NDData
from common import in_parallel, restore, table

from sd_plugin.optics.imaging import ARCSEC
from sd_plugin.simulate.atmosphere import Atmosphere
from sd_plugin.simulate.score import score
from sd_plugin.simulate.simulation import Simulation

BINNING = 3
NOISE = 0.004
BASE = Simulation(r0=(0.1, 0.13), wavelength=630e-9, noise=0, exposure=0.01, atmosphere=Atmosphere(44, 0.4, wind=8))


def binned(cube, rng):
    """Each fine sample becomes the mean over its own small square, so that a coarse pixel has its true blur."""
    count, fine, _ = cube.shape
    box = np.sinc(np.arange(fine) / (2 * fine)).astype(np.float32)
    cube = scipy.fft.idctn(scipy.fft.dctn(cube, axes=(1, 2)) * np.outer(box, box), axes=(1, 2))
    coarse = cube.reshape(count, fine // BINNING, BINNING, -1, BINNING).mean(axis=(2, 4))
    return coarse + NOISE * coarse.mean() * rng.standard_normal(coarse.shape, np.float32)


def observed(coarseness, *, defocus, seed, side=128, frames=50):
    """A fine burst; the options that put coarse frames in its place; and the scene as far as their pixels hold it."""
    pixel = coarseness * BASE.wavelength / (2 * BASE.diameter) / ARCSEC
    shape = (BINNING * side,) * 2
    burst = replace(BASE, pixel=pixel / BINNING, shape=shape, frames=frames, defocus=defocus, seed=seed).run()
    rng = np.random.default_rng(seed)
    options = {"frames": NDData(binned(burst.focus, rng), meta=burst.header()), "pixel_scale": f"{pixel} arcsec"}
    if defocus:
        options["defocused"] = binned(burst.defocused, rng)
    return burst, options, scipy.fft.idctn(scipy.fft.dctn(burst.truth)[:side, :side]) / BINNING**2


def measure(job):
    coarseness, defocus, seed = job
    burst, options, truth = observed(coarseness, defocus=defocus, seed=seed)
    image = restore(burst, **options)
    errors = score(image.data, truth, margin=8)
    return 100 * errors.contrast, 100 * image.meta["SDRELERR"], 100 * errors.image


if __name__ == "__main__":
    draws = int(sys.argv[1]) if len(sys.argv) > 1 else 3
    kinds = [(coarseness, defocus) for coarseness in (1.3, 1.8, 2.5) for defocus in (1, 0)]
    found = np.reshape(
        list(in_parallel(measure, [(*kind, seed) for kind in kinds for seed in range(draws)])), (-1, draws, 3)
    )
    rows = [
        (f"{coarseness}", "pair" if defocus else "focus", own[:, 0].mean(), *np.sqrt(np.mean(own**2, axis=0)))
        for (coarseness, defocus), own in zip(kinds, found, strict=True)
    ]
    table(("Pixel over λ/2D", "Cameras", "Mean contrast error [%]", "rms [%]", "Stated [%]", "Image error [%]"), rows)
