"""How much of the Sun's oscillations, waves and flows a series keeps, by their period and size.

Run ``python benchmarks/surviving.py``. It takes about three minutes on two cores. Each event is put into images that
the seeing warps and whose level varies. Its gain is what it changes in the series, over what it changes in the Sun.
"""

import warnings
from functools import partial

import numpy as np
from astropy.io import fits
from astropy.nddata import NDData
from common import in_parallel, table
from scipy import ndimage

import sd_plugin
from sd_plugin.data.times import iso
from sd_plugin.simulate.evolving import EvolvingSun

SIDE = 240
PIXEL = 0.1  # arcsec
TIMES = 15.0 * np.arange(60)
WARP = 0.05, 1.5  # arcsec rms: its size, and the distance over which it is alike
PERIODS = 60, 120, 180, 300
SWAY = 0.1  # arcsec
SPEED = 0.5 / 725  # arcsec in a second
INNER = np.s_[5:-5, 20:-20, 20:-20]
ROWS, COLUMNS = np.indices((SIDE, SIDE)) - (SIDE - 1) / 2


def quiet_sun():
    sun = EvolvingSun(SIDE, PIXEL, seed=0)
    return np.array([ndimage.gaussian_filter(sun.at(time), 1, mode="wrap") for time in TIMES])


def moved(images, down, across=0):
    """By so many arcsec, which may differ from image to image and from place to place."""
    down, across = (np.broadcast_to(each, images.shape) / PIXEL for each in (down, across))
    return np.array(
        [
            ndimage.map_coordinates(image, np.indices(image.shape) - move, mode="grid-wrap")
            for image, *move in zip(images, down, across, strict=True)
        ]
    )


def through_series(sun):
    rng = np.random.default_rng(1)
    warps = ndimage.gaussian_filter(rng.standard_normal((2, *sun.shape)), WARP[1] / PIXEL, mode="wrap", axes=(2, 3))
    seen = moved(sun, *warps * WARP[0] / warps.std()) * rng.uniform(0.95, 1.05, (len(sun), 1, 1))
    headers = (fits.Header({"DATE-BEG": iso(1.75e9 + time), "CUNIT1": "arcsec", "CDELT1": PIXEL}) for time in TIMES)
    with warnings.catch_warnings(action="ignore", category=sd_plugin.RestorationWarning):
        images = [NDData(image, meta=header) for image, header in zip(seen, headers, strict=True)]
        return sd_plugin.series(images, workers=1).data


def within(size):
    """One in a disc of this diameter in arcsec, with a soft edge."""
    return ndimage.gaussian_filter(1.0 * (np.hypot(ROWS, COLUMNS) * PIXEL < size / 2), 3)


def oscillation(scenes, size, period):
    return scenes * (1 + 0.05 * np.sin(2 * np.pi * TIMES / period)[:, None, None] * within(size))


def transverse_wave(scenes, size, period):
    return moved(scenes, SWAY * np.sin(2 * np.pi * (TIMES[:, None, None] / period - COLUMNS * PIXEL / size)))


def shear_flow(scenes, size, _):
    return moved(scenes, SPEED * TIMES[:, None, None] * np.sin(2 * np.pi * COLUMNS * PIXEL / size))


def gains(scenes, calm, job):
    name, event, size, periods = job
    found = []
    for period in periods:
        sun = event(scenes, size, period)
        kept, due = (through_series(sun) - calm)[INNER], (sun - scenes)[INNER]
        found.append(round(100 * np.nansum(kept * due) / np.sum(due**2 * np.isfinite(kept))))
    return f"{name} {size}″", *found


if __name__ == "__main__":
    quiet = quiet_sun()
    measure = partial(gains, quiet, through_series(quiet))
    jobs = [("Brightness oscillating in a disc of", oscillation, size, PERIODS) for size in (4, 14, 20, 24)]
    jobs += [("Swaying with a wavelength of", transverse_wave, size, PERIODS) for size in (3, 8, 24)]
    table(("Gain [%]", *(f"{period} s" for period in PERIODS)), in_parallel(measure, jobs))
    flows = [("A steady shear flow with a wavelength of", shear_flow, size, [None]) for size in (8, 24)]
    table(("Flow", "Gain [%]"), in_parallel(measure, flows))
