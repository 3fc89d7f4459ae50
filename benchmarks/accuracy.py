"""The default method's errors on simulated bursts of many kinds, against the error bar that it states.

Run ``python benchmarks/accuracy.py [SEED]``. It takes about four minutes on two cores.
"""

import sys
from dataclasses import replace

import numpy as np
from common import in_parallel, restore, table

from sd_plugin.simulate.atmosphere import Atmosphere
from sd_plugin.simulate.score import score
from sd_plugin.simulate.simulation import Simulation

BASE = Simulation(shape=(224, 224), frames=50, r0=(0.11, 0.11), pixel=0.045, noise=0.005)


def case(name, modes=44, patch=128, residual=0.5, air=None, **changes):
    atmosphere = Atmosphere(0 if residual == 1 else modes, residual, **air or {})
    return name, replace(BASE, atmosphere=atmosphere, **changes), {"modes": modes, "patch": patch}


CASES = [
    case("Usual: 1 m, r0 11 cm, 50 pairs, 44 modes"),
    case("r0 20 cm", r0=(0.2, 0.2)),
    case("r0 8 cm, 65 modes", 65, r0=(0.08, 0.08)),
    case("r0 6.5 cm, 90 modes", 90, r0=(0.065, 0.065)),
    case("r0 from 6 to 18 cm", r0=(0.06, 0.18)),
    case("20 modes, r0 13 cm", 20, r0=(0.13, 0.13)),
    case("8 pairs", frames=8),
    case("20 pairs", frames=20),
    case("1,000 pairs", frames=1000, shape=(128, 128)),
    case("Focus only", defocus=0),
    case("Focus only, 8 frames, r0 15 cm", defocus=0, frames=8, r0=(0.15, 0.15)),
    case("Focus only, 200 frames", defocus=0, frames=200),
    case("Focus only, 84 modes", 84, defocus=0),
    case("Sunspot", scene="sunspot"),
    case("Sunspot, focus only, r0 14 cm", scene="sunspot", defocus=0, r0=(0.14, 0.14)),
    case("Sunspot at 850 nm", 36, 96, scene="sunspot", wavelength=850e-9, pixel=0.06, r0=(0.08, 0.08)),
    case("0.7 m", 27, 96, diameter=0.7, pixel=0.06),
    case("1.5 m, obscured, r0 13 cm", 77, diameter=1.5, pixel=0.03, r0=(0.13, 0.13), air={"obscuration": 0.3}),
    case(
        "4 m, 800 nm, r0 14 cm, AO residual 0.2",
        170,
        192,
        0.2,
        diameter=4,
        wavelength=800e-9,
        pixel=0.018,
        r0=(0.14, 0.14),
        shape=(288, 288),
    ),
    case("AO residual 0.2", residual=0.2),
    case("AO residual 0.75", residual=0.75, r0=(0.13, 0.13)),
    case("No AO, r0 16 cm", residual=1, r0=(0.16, 0.16)),
    case("Patch 64", patch=64),
    case("Patch 224", patch=224),
    case("No noise", noise=0),
    case("Noise 1 %", noise=0.01),
    case("Noise 2 %", noise=0.02),
    case("Defocus 0.6 waves", defocus=0.6),
    case("Motion 4 and warp 0.5 pixels", air={"motion": 4, "warp": 0.5}),
    case("Anisoplanatic, 30 % between directions", air={"anisoplanatism": 0.3}),
]


def measure(job):
    (name, setup, options), seed = job
    burst = replace(setup, seed=seed).run()
    image = restore(burst, **options)
    errors = score(image.data, burst.truth)
    stated = image.meta["SDRELERR"]
    return name, 100 * errors.contrast, 100 * stated, float(errors.contrast / stated), 100 * errors.image


if __name__ == "__main__":
    first = int(sys.argv[1]) if len(sys.argv) > 1 else 0
    titles = ("Burst", "Contrast error [%]", "Stated error [%]", "Ratio", "Image error [%]")
    rows = table(titles, in_parallel(measure, [(each, 100 * first + n) for n, each in enumerate(CASES)]))
    errors, stated, ratios, images = np.array([row[1:] for row in rows]).T
    print(f"\nContrast error: mean {errors.mean():+.1f} %, rms {np.sqrt(np.mean(errors**2)):.1f} %.")
    print(f"Stated error: rms {np.sqrt(np.mean(stated**2)):.1f} %. Their ratio: rms {np.sqrt(np.mean(ratios**2)):.2f},")
    print(f"within 1 in {np.sum(abs(ratios) < 1)} and within 2 in {np.sum(abs(ratios) < 2)} of {len(rows)} bursts.")
    print(f"Image error: median {np.median(images):.1f} %.")
