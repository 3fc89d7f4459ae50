"""The contrast, its error bar and r0 on bursts through HCIPy's turbulence, each with conditions drawn at random.

Run ``python benchmarks/telescope.py [SET]``, where each SET has other draws. The first run takes about half an hour
on two cores, for the bursts and for each telescope's simulated skies. Both are kept in the cache.
"""

import sys
import warnings

import numpy as np
from common import in_parallel, table
from hcipy_bursts import ARCSEC, Observation, observe

import sd_plugin
from sd_plugin.simulate.score import score
from sd_plugin.support import cache

DRAWS = 24
RIM = 12  # pixels that are left out at each edge
#: Diameter, obscuration, radial orders of the mirror, wavelength, pixel over λ/D, exposure, cadence and side in pixels.
TELESCOPES = (
    (0.7, 0.0, 7, 500e-9, 0.46, 0.010, 0.030, 240),
    (0.97, 0.0, 11, 630e-9, 0.44, 0.015, 0.027, 256),
    (0.97, 0.0, 11, 430e-9, 0.42, 0.004, 0.014, 288),
    (1.44, 0.28, 15, 705e-9, 0.45, 0.006, 0.020, 288),
    (1.6, 0.0, 15, 850e-9, 0.42, 0.008, 0.035, 288),
    (4.0, 0.0, 31, 1565e-9, 0.46, 0.005, 0.033, 320),
)


def draw(number):
    """Every third burst of a telescope has a defocused camera."""
    rng = np.random.default_rng([11, number])
    diameter, obscuration, orders, wavelength, cutoff, exposure, cadence, side = TELESCOPES[number % len(TELESCOPES)]
    high = rng.uniform(0.05, 0.35) * rng.dirichlet([2, 2, 2])
    distances = rng.uniform([700, 3e3, 9e3], [2e3, 8e3, 20e3])
    winds = rng.uniform([3, 5, 12], [12, 20, 35])
    return Observation(
        diameter=diameter,
        obscuration=obscuration,
        wavelength=wavelength,
        pixel=round(cutoff * wavelength / diameter / ARCSEC, 4),
        shape=(side, side),
        frames=60,
        exposure=exposure,
        cadence=cadence,
        noise=rng.uniform(0.003, 0.008),
        defocus=(number // len(TELESCOPES) + number) % 3 == 0 and rng.uniform(0.9, 1.1),
        r0=rng.uniform(0.09, 0.16),
        outer_scale=rng.uniform(20, 60),
        layers=((1 - high.sum(), 0, rng.uniform(3, 14)), *zip(high, distances, winds, strict=True)),
        flicker=rng.uniform(0.03, 0.2),
        orders=orders,
        gains=(rng.uniform(0.75, 0.97), rng.uniform(0.25, 0.75)),
        lag=rng.uniform(0.0004, 0.0015),
        sensor_field=rng.uniform(7, 12),
        lock_point=tuple(rng.uniform(-2, 2, 2)),
        static=rng.uniform(0.1, 0.4),
        seed=number,
    )


def observed(seen):
    """The frames and the truth, which take up to a minute to make."""
    made = cache.tables(cache.entry("hcipy", seen), lambda: dict(zip(("cubes", "truth"), observe(seen), strict=True)))
    return made["cubes"], made["truth"]


def restored(seen, **options):
    """The restoration, and its `score`."""
    cubes, truth = observed(seen)
    with warnings.catch_warnings(action="ignore", category=sd_plugin.RestorationWarning):
        image = sd_plugin.restore(**seen.options(cubes) | {"workers": 1, "modes": 50} | options)
    return image, score(image.data, truth, RIM)


def measure(number):
    seen = draw(number)
    runs = restored(seen), restored(seen, r0="unknown"), restored(seen, method="speckle")
    figures = [(errors.contrast, image.meta["SDRELERR"], errors.image) for image, errors in runs]
    blind = runs[1][0].meta
    r0 = blind["ATMOS_R0"] / seen.r0 - 1, blind["SDR0ERR"] / blind["ATMOS_R0"]
    conditions = f"{seen.diameter:g} m", 1 + bool(seen.defocus), round(100 * seen.r0), round(100 * seen.high)
    return *conditions, *(100 * np.r_[figures[0], figures[1][:2], r0, figures[2]]).tolist()


def summary(name, errors, stated):
    rms, due = np.sqrt(np.mean(np.square([errors, stated]), axis=1))
    return name, *(f"{each:.2f}" for each in (np.mean(errors), rms, due, rms / due))


if __name__ == "__main__":
    first = DRAWS * int(sys.argv[1]) if len(sys.argv) > 1 else 0
    titles = ("D", "Cameras", "r0 [cm]", "High", "Contrast", "Stated", "Image", "Without r0", "Stated", "r0", "Stated")
    rows = table((*titles, "Speckle", "Stated", "Image"), in_parallel(measure, range(first, first + DRAWS)))
    columns = np.array([row[1:] for row in rows]).T
    pairs = columns[0] == 2
    lines = [
        summary("Contrast by MFBD", *columns[3:5]),
        summary("The same in focus alone", *columns[3:5, ~pairs]),
        summary("The same with a defocused camera", *columns[3:5, pairs]),
        summary("Contrast by speckle reconstruction", *columns[10:12]),
        summary("Contrast by MFBD without r0", *columns[6:8]),
        summary("r0 from the frames", *columns[8:10]),
    ]
    table(("Error of", "Mean [%]", "rms [%]", "Stated [%]", "rms over stated"), lines)
    print(f"\nMedian image error: {np.median(columns[5]):.1f} % by MFBD, {np.median(columns[12]):.1f} % by speckle")
