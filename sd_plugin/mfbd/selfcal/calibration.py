"""Self-calibration: the restoration's own response, measured on simulated bursts like the observed one.

The fit takes part of the tail for low-order modes, and its prior holds the modes back. Both leave a smooth
radial response, which a simulation with a known truth shows.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sd_plugin.arrays import Array
from sd_plugin.mfbd.exposures import Exposures, Method
from sd_plugin.mfbd.halo import FREQUENCIES, mean_halo
from sd_plugin.mfbd.patch.cutouts import cut
from sd_plugin.mfbd.patch.solve import PatchFit
from sd_plugin.mfbd.selfcal.trial import Trial, run_trial
from sd_plugin.mfbd.selfcal.twin import Twin, scene_size
from sd_plugin.workers import Workers

_FEWEST_TWINS, _MOST_TWINS = 3, 10
_ENOUGH_FRAMES = 100  # in all twins together
_PATCHES_PER_TWIN = 20
# A twin is not its burst: its scene is noise-filtered, its pupil soft, and its adaptive optics inferred.
_UNLIKENESS = 0.3  # of the correction
_LEAST_ERROR = 0.005
# Nor do its wavefronts vary across a patch. That shows as a misfit beyond the twins', and in simulation costs contrast.
_PER_MISFIT = 0.35


@dataclass(frozen=True, eq=False)
class Calibration:
    """What the twins showed.

    Attributes
    ----------
    response : numpy.ndarray
        The restoration's response at `halo.FREQUENCIES`, apart from the mean halo.
    error : float
        The relative standard error of the contrast once the response is divided out.
    """

    response: Array
    error: float


def calibrate(
    exposures: Exposures, method: Method, image: Array, fits: Sequence[PatchFit], workers: Workers
) -> Calibration:
    """Restore twins of patches from all over the field; `image` is the field before this calibration."""
    frames, size = len(exposures.strengths), scene_size(method, exposures.cutoff)
    count = int(np.clip(max(_ENOUGH_FRAMES // frames, len(fits) // _PATCHES_PER_TWIN), _FEWEST_TWINS, _MOST_TWINS))
    tasks = []
    for number in range(count):
        fit = fits[int((number + 0.5) * len(fits) / count)]
        top, left = (start + (method.patch - size) // 2 for start in fit.corner)
        tasks.append((Twin.like(exposures, method, fit, fits, cut(image, top, left, size)), method, number))
    trials = list(workers.map(run_trial, tasks, "calibrating"))
    halo = np.interp(trials[0].frequency, FREQUENCIES, mean_halo(exposures, method))
    misfit, simulated = (
        np.median([fit.misfits[-1:] or [0] for fit in each]) for each in (fits, [t.fit for t in trials])
    )
    unexplained = _PER_MISFIT * float(np.sqrt(max(misfit**2 - (1.1 * simulated) ** 2, 0)))
    return Calibration(
        _response(trials), np.hypot(_contrast_error(trials, halo, frames, len(method.basis)), unexplained)
    )


def _contrast_error(trials: Sequence[Trial], halo: Array, frames: int, modes: int) -> float:
    shares = [(trial.power / halo**2)[1:] + 1e-30 for trial in trials]
    gains = np.array([np.sum((trial.cross / halo**2)[1:]) for trial in trials]) / np.sum(shares, axis=1)
    scatter = np.var(gains, ddof=1) / np.mean(gains) ** 2 * (len(trials[0].true) / frames + 1 / len(trials))
    # The twins' tails have exactly the mean variance. Real ones have about 3.8 × modes degrees of freedom each.
    loss = np.average(-np.log(halo[1:]), weights=np.sum(shares, axis=0))
    tails = loss**2 * 2 / (3.8 * modes * frames)
    return float(np.sqrt(scatter + tails + (_UNLIKENESS * (np.mean(gains) - 1)) ** 2 + _LEAST_ERROR**2))


def _response(trials: Sequence[Trial]) -> Array:
    """The smooth response at `halo.FREQUENCIES`. It is held near one where the trials say little."""
    frequency, points = trials[0].frequency[1:], trials[0].points[1:]
    cross, power, error = (sum(getattr(t, name)[1:] for t in trials) + 1e-30 for name in ("cross", "power", "error"))
    excess = cross / power - 1
    variance = np.maximum(error / power - excess**2, 1e-4) / (points * len(trials))
    nearness = np.exp(-(((frequency[:, None] - frequency) / (0.004 + 0.09 * frequency[:, None])) ** 2))
    weights = nearness / (variance + 1e-5)
    smooth = weights @ excess / (weights.sum(axis=1) + 1 / 0.1**2)
    return np.asarray(np.interp(FREQUENCIES, np.r_[0, frequency], np.r_[1, np.clip(1 + smooth, 0.5, 3)]))
