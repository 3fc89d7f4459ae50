"""The seeing from the spectral ratio |⟨D⟩|² / ⟨|D|²⟩ of von der Lühe (1984), in which the object cancels.

It needs no fit. But it shows the low modes, so behind adaptive optics it measures the efficiency rather than r0.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.fft

from sd_plugin.field.cutouts import Cutouts, taper
from sd_plugin.field.exposures import Exposures
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.patch.result import PatchFit
from sd_plugin.mfbd.selfcal.twin import Twin
from sd_plugin.mfbd.settings.r0 import RATIO
from sd_plugin.motion.tracking import track
from sd_plugin.optics.imaging import radial_frequency
from sd_plugin.support.arrays import Array


def ratio_error(frames: int) -> float:
    """The relative standard error of an r0 from the ratio of so many frames."""
    return float(RATIO.error * np.sqrt(max(RATIO.reference_frames / frames, 1)))


def variance_scale_by_ratio(burst: Exposures, method: Method, fits: Sequence[PatchFit], twin: Twin) -> float:
    """The (D/r0)^(5/3) at which twins have the ratio of these patches.

    The twins take the place of the theoretical ratios of [1]_.

    References
    ----------
    .. [1] von der Lühe, O. (1984), "Estimating Fried's parameter from a time series of an arbitrary resolved object
       imaged through atmospheric turbulence", J. Opt. Soc. Am. A 1, 510. doi:10.1364/JOSAA.1.000510
    """
    seen = np.mean([_deficit(burst, fit.corner, method.patch, fit.shifts) for fit in fits])
    variance_scale = float(twin.variance_scales.mean())
    frames = len(twin.variance_scales)
    for _ in range(RATIO.passes):
        twin = replace(twin, variance_scales=np.full(frames, variance_scale))
        due = []
        for simulated, _ in (next(twin.observe(method, number)) for number in range(RATIO.twins)):
            margin = (simulated.shape[0] - method.patch) // 2
            due.append(_deficit(simulated, (margin, margin), method.patch, np.zeros((frames, 2))))
        variance_scale *= float(np.clip(seen / np.mean(due), *RATIO.step_limits))
    return variance_scale


def _deficit(burst: Exposures, corner: tuple[int, int], size: int, start: Array) -> float:
    """Minus the ratio's logarithm in the focused frames, without their motion and noise, summed over its bands."""
    shifts = track(burst.cubes[0], corner, size, start, burst.cutoff)
    whole = np.rint(shifts).astype(int)
    cutouts = Cutouts(burst, corner + whole, size, size / 2)
    pieces = cutouts.pieces[0]
    edge = taper(size, size / 2)
    spectra = scipy.fft.rfft2((pieces - pieces.mean(axis=(1, 2), keepdims=True)) * np.outer(edge, edge))
    down, across = (shifts - whole).T[..., None, None]
    spectra *= np.exp(2j * np.pi * (down * np.fft.fftfreq(size)[:, None] + across * np.fft.rfftfreq(size)))
    power = np.mean(np.abs(spectra) ** 2, axis=0)
    steady = np.abs(spectra.mean(axis=0)) ** 2 - power / len(pieces)
    power -= cutouts.unit**2
    frequency = radial_frequency((size, size)) / burst.cutoff
    bands = [(frequency > low) & (frequency < high) for low, high in RATIO.bands]
    return float(sum(-np.log(np.clip(steady[band].sum() / power[band].sum(), *RATIO.limits)) for band in bands))
