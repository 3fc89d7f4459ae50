"""The contrast and its error bar on bursts like a real telescope's, each with conditions drawn at random.

Run ``python benchmarks/telescope.py [SEED]``. It takes about eight minutes on two cores.
"""

import sys

import numpy as np
from common import in_parallel, restore, table

from sd_plugin.simulate.atmosphere import Atmosphere
from sd_plugin.simulate.score import score
from sd_plugin.simulate.simulation import Simulation

DRAWS = 24
RIM = 8  # pixels that are left out at each edge
#: Diameter in metres, obscuration, and how many modes the adaptive optics corrects.
TELESCOPES = ((0.97, 0.0, 84), (0.76, 0.0, 60), (1.44, 0.28, 120), (0.97, 0.0, 37))


def draw(number):
    """A simulation, in focus alone for odd numbers, and the options that an observer would give."""
    rng = np.random.default_rng([7, number])
    diameter, obscuration, corrected = TELESCOPES[number // 2 % len(TELESCOPES)]
    wavelength = rng.choice([486e-9, 525e-9, 630e-9, 854e-9])
    pair = number % 2 == 0
    r0 = rng.uniform(0.11, 0.17) * (diameter * 84 / corrected) ** 0.4 * (500e-9 / wavelength) ** 0.8
    air = Atmosphere(
        corrected,
        ao_residual=rng.uniform(0.05, 0.3),
        ao_last=rng.uniform(0.4, 0.85),
        obscuration=obscuration,
        flicker=rng.uniform(0.05, 0.2),
        wind=rng.uniform(4, 16),
        high=rng.choice([0, 0.1, 0.2, 0.35]),
        distances=(rng.uniform(1.5e3, 5e3), rng.uniform(7e3, 14e3)),
        ao_lag=rng.uniform(0.0005, 0.002),
        sensor_field=rng.uniform(9, 13),
    )
    setup = Simulation(
        shape=(208, 208),
        frames=int(rng.choice([40, 60, 90])),
        r0=(r0 * 0.92, r0 * 1.08),
        diameter=diameter,
        wavelength=wavelength,
        pixel=round(rng.uniform(0.38, 0.48) * 206265 * wavelength / diameter, 4),
        atmosphere=air,
        noise=rng.uniform(0.002, 0.006),
        defocus=pair * rng.uniform(0.85, 1.15),
        static=rng.uniform(0.1, 0.4),
        camera=rng.uniform(0, 0.4),
        cadence=rng.uniform(0.022, 0.035),
        exposure=rng.uniform(0.008, 0.02),
        seed=number,
    )
    return setup, {"modes": min(corrected, 51)} | ({"defocus": 1} if pair else {})


def restored(number):
    """A draw's burst, and its restoration."""
    setup, options = draw(number)
    burst = setup.run()
    return burst, restore(burst, **options)


def measure(number):
    burst, image = restored(number)
    setup = burst.setup
    air = setup.atmosphere
    errors = score(image.data, burst.truth, RIM)
    name = "pair" if setup.defocus else "focus"
    conditions = f"{setup.diameter:g} m", round(1e9 * setup.wavelength), round(100 * burst.r0.mean()), round(air.wind)
    figures = 100 * errors.contrast, 100 * image.meta["SDRELERR"], 100 * errors.image
    return name, *conditions, round(100 * air.high), image.meta["SDPATCH"], *figures


if __name__ == "__main__":
    first = DRAWS * int(sys.argv[1]) if len(sys.argv) > 1 else 0
    titles = (
        "Cameras",
        "D",
        "nm",
        "r0 [cm]",
        "Wind [m/s]",
        "High [%]",
        "Patch",
        "Contrast [%]",
        "Stated [%]",
        "Image [%]",
    )
    rows = table(titles, in_parallel(measure, range(first, first + DRAWS)))
    summary = []
    for name in ("pair", "focus", ""):
        errors, stated, images = np.array([row[-3:] for row in rows if row[0].startswith(name)]).T
        rms, due = np.sqrt(np.mean(np.square([errors, stated]), axis=1))
        summary.append(
            (name or "all", *(f"{each:.2f}" for each in (errors.mean(), rms, due, rms / due, np.median(images))))
        )
    table(("Cameras", "Mean [%]", "rms [%]", "Stated [%]", "rms over stated", "Median image error [%]"), summary)
