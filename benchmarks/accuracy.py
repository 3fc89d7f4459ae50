"""Errors on bursts of many kinds from the package's own simulator, against the error bar that it states.

Run ``python benchmarks/accuracy.py [SEED]``. It takes about four minutes on two cores.
"""

import sys
from dataclasses import replace

import numpy as np
from common import in_parallel, restore, table

from sd_plugin.simulate.atmosphere import Atmosphere
from sd_plugin.simulate.score import score
from sd_plugin.simulate.simulation import Simulation

BASE = Simulation(shape=(224, 224), frames=50, r0=(0.11, 0.11), pixel=0.045, noise=0.005, exposure=0.005, static=0.2)
AIR = Atmosphere(44, ao_residual=0.2, ao_last=0.6, wind=8)


def case(name, air=None, **changes):
    return name, replace(BASE, atmosphere=replace(AIR, **air or {}), **changes)


CASES = [
    case("Usual"),
    case("r0 6.5 cm", r0=(0.065, 0.065)),
    case("r0 from 6 to 18 cm", r0=(0.06, 0.18)),
    case("8 pairs", frames=8),
    case("Focus only", defocus=0),
    case("Focus only, 8 frames", defocus=0, frames=8),
    case("Focus only, an AO that halves every mode", {"ao_residual": 0.5, "ao_last": None}, defocus=0),
    case("Sunspot", scene="sunspot"),
    case("No AO, r0 16 cm", {"ao_modes": 0}, r0=(0.16, 0.16)),
    case("Noise 2 %", noise=0.02),
    case("Pixels of 1.8 λ/2D", pixel=0.093, shape=(128, 128)),
    case("Pixels of 2.5 λ/2D, focus only", pixel=0.128, shape=(128, 128), defocus=0),
    case(
        "0.2 m, no AO, 30 % in high layers, focus only",
        {"ao_modes": 0, "high": 0.3},
        diameter=0.2,
        pixel=0.24,
        defocus=0,
    ),
    case("r0 7 cm, 30 % in high layers, focus only", {"high": 0.3}, r0=(0.07, 0.07), defocus=0),
]


def measure(job):
    (name, setup), seed = job
    burst = replace(setup, seed=seed).run()
    image = restore(burst)
    errors = score(image.data, burst.truth)
    stated = image.meta["SDRELERR"]
    return name, 100 * errors.contrast, 100 * stated, 100 * errors.image


if __name__ == "__main__":
    first = int(sys.argv[1]) if len(sys.argv) > 1 else 0
    titles = ("Burst", "Contrast error [%]", "Stated error [%]", "Image error [%]")
    rows = table(titles, in_parallel(measure, [(each, 100 * first + n) for n, each in enumerate(CASES)]))
    errors, stated = np.sqrt(np.mean(np.square([row[1:3] for row in rows]), axis=0))
    print(f"\nThe contrast's error is {errors:.1f} % rms, and the stated one {stated:.1f} %.")
