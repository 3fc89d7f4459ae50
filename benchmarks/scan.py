"""False polarisation and the line profile in simulated scans, and what the narrow band could add to the fit.

Run ``python benchmarks/scan.py``. It takes about two minutes on two cores.
"""

from dataclasses import replace
from unittest import mock

import numpy as np
from astropy.nddata import NDData
from common import in_parallel, restore, table

from sd_plugin.restoring.traces import Corrector
from sd_plugin.simulate.atmosphere import Atmosphere
from sd_plugin.simulate.line import Line
from sd_plugin.simulate.score import false_polarisation, score, signal_gain
from sd_plugin.simulate.simulation import Simulation

AIR = Atmosphere(84, ao_residual=0.15, ao_last=0.6, wind=8, flicker=0.1)
CRISP = Simulation(
    shape=(176, 176),
    frames=96,
    r0=(0.1, 0.16),
    diameter=0.97,
    wavelength=630e-9,
    pixel=0.059,
    atmosphere=AIR,
    noise=0.004,
    defocus=0,
    static=0.2,
    cadence=0.027,
    exposure=0.017,
)
OPTIONS = {"modes": 51, "patch": 88}
RIM = 32


def without_traces(self, images, trace_errors, *rest, correct=Corrector.correct):
    return correct(self, images, 0 * trace_errors, *rest)


def polarisation(high):
    scan = replace(CRISP, line=Line(3), atmosphere=replace(AIR, high=high), seed=round(100 * high)).run()
    cube = restore(scan, **OPTIONS).scans["camera1"]
    truths = scan.state_truths()
    with mock.patch.object(Corrector, "correct", without_traces):
        plain = restore(scan, **OPTIONS).scans["camera1"]
    false = [
        *(false_polarisation(each.data, truths, CRISP.cutoff(), RIM) for each in (plain, cube)),
        cube.meta["SDFALPOL"],
    ]
    levels = cube.data.mean(axis=(2, 3)).ravel() / [frames.mean() for _, frames in scan.states] - 1
    contrasts = (score(*pair, RIM).contrast for pair in zip(cube.data.mean(axis=1), truths.mean(axis=1), strict=True))
    return (
        round(100 * high),
        *(f"{100 * each:.3f}" for each in false),
        f"{signal_gain(cube.data, truths, RIM):.3f}",
        f"{100 * np.abs(levels).max():.2f}",
        ", ".join(f"{100 * each:+.1f}" for each in contrasts),
    )


def narrow_band_in_the_fit(noise):
    """The most that it could add: it shows the wide band's own scene, so the two are added before the fit."""
    burst = replace(CRISP, linked=((None, CRISP.wavelength),), wide_noise=noise / CRISP.noise).run()
    weight = (CRISP.noise / noise) ** 2
    state = NDData(burst.linked[0][:8], meta=burst.header())
    errors = []
    for frames in (burst.focus, (weight * burst.focus + burst.linked[0]) / (weight + 1)):
        image = restore(burst, frames=NDData(frames, meta=burst.header()), linked={"state": state}, **OPTIONS)
        errors.append(f"{100 * score(image.linked['state'].data, burst.truth, RIM).image:.2f}")
    return 100 * noise, *errors


if __name__ == "__main__":
    titles = "Without traces [%]", "With them [%]", "Stated [%]", "Signal's gain", "Worst level [%]"
    table(("High layers [%]", *titles, "Each tuning's contrast [%]"), in_parallel(polarisation, (0.3, 0.15, 0)))
    titles = "Wide band's noise [%]", "A state's image error [%]", "With the narrow band in the fit [%]"
    table(titles, in_parallel(narrow_band_in_the_fit, (0.004, 0.015)))
