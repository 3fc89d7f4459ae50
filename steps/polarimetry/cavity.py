"""The step ``cavity``."""

from dataclasses import replace

import numpy as np
from astropy.nddata import NDData

from sd_plugin import Burst, InputError, Parameter, Scan, Step
from sd_plugin.field.filling import filled
from sd_plugin.kit import as_burst, each_frame, map_frames, remark
from sd_plugin.polarimetry.beams import strips
from sd_plugin.polarimetry.cavity import fit_line, fit_pixels
from sd_plugin.polarimetry.prefilter import prefilters
from sd_plugin.steps.polarimetry.scans import flat_profile, scans_of, tunings_of
from sd_plugin.support.arrays import Array, empty_cube, release

_FEWEST_TUNINGS = 5
_SAMPLES = 4000  # pixels to which the line is fitted


class CavityStep(Step):
    """Take the quiet Sun's line out of a scan's flats, and keep the map of its shifts. It follows ``calibrate``."""

    needs = ("frames",)
    solarnet = "CAVITY-CORRECTION"

    cavity = Parameter(
        str,
        None,
        "fit: find each pixel's shift of the line in a scan's flats, and take the line out of them. The spectra keep "
        "their shifts, and the outputs have the cavity map.",
        choices=("fit",),
    )

    def check(self, burst: Burst) -> list[str]:
        """Refuse a scan of too few tunings."""
        return [
            f"{scan.name}: needs {_FEWEST_TUNINGS} tunings or more with known wavelengths, but has {count}"
            for scan in scans_of(burst)
            if (count := len(np.unique((own := tunings_of(scan))[prefilters(own)[0]]))) < _FEWEST_TUNINGS
        ]

    def process(self, data: NDData) -> Burst:
        """Return the burst as if it had been calibrated with cavity-free flats."""
        burst = as_burst(data)
        if faults := self.check(burst):
            raise InputError(*faults)
        return burst.replace(scans=list(map(_without_line, burst.scans)))


def _without_line(scan: Scan) -> Scan:
    camera = scan.calibration
    wavelengths = tunings_of(scan)
    profile = flat_profile(scan.name, camera, wavelengths, _FEWEST_TUNINGS)
    used = np.intersect1d(prefilters(wavelengths)[0], np.flatnonzero(np.isfinite(profile)))
    if camera.cavity is not None or camera.gains is None or camera.tables is None or camera.levels is None:
        raise InputError(f"{scan.name}: the line has been taken out of its flats already")
    tunings = wavelengths[used]
    logs = empty_cube((len(used), *camera.gains.shape[1:]))
    for target, own, level in zip(each_frame(logs), camera.tables[used], profile[used], strict=True):
        target[:] = np.log(level * np.mean(1 / camera.gains[own[own >= 0]], axis=0))
        release(camera.gains)
    good = np.isfinite(sum(each_frame(logs)))
    sample = np.random.default_rng(0).choice(np.flatnonzero(good), _SAMPLES)
    line = fit_line(tunings, np.array([np.take(each, sample) for each in each_frame(logs)], float))
    shifts = np.empty(good.shape, np.float32)
    for strip in strips(good.shape):
        own = np.nan_to_num(logs[:, strip])
        shifts[strip] = fit_pixels(tunings, own.reshape(len(used), -1), line)[0].reshape(own.shape[1:])
        release(logs)
    shifts = filled(shifts, ~good)

    # The frames were divided by the flat over its mean. They are now divided by flat / line, over the mean of that.
    levels = camera.levels.copy()
    for log, tuning, number in zip(each_frame(logs), tunings, used, strict=True):
        seen = np.exp(line(tuning + shifts) - line(tuning))
        gain = np.mean((np.exp(log) / seen)[good]) / np.mean(np.exp(log[good]), dtype=float)
        levels[number] *= gain
        log[:] = gain * seen
    factors = dict(zip(used, camera.on_grid(logs), strict=True))

    def corrected(number: int, frame: Array) -> Array:
        return np.asarray(frame * factors.get(scan.states[scan.frame_states[number]].tuning, np.float32(1)))

    remark(f"{scan.name}: the cavities shift the line by {1000 * shifts[good].std():.2f} pm rms")
    return replace(scan, data=map_frames(scan.data, corrected)).with_calibration(levels=levels, cavity=shifts)
