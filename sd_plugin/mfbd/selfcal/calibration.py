"""Self-calibration: the restoration's own response, measured on twins: simulated bursts like the observed one.

The fit takes part of the tail for low-order modes, its prior holds the modes back, and it knows nothing of what
changes within an exposure or a patch. All these leave a smooth radial response, which a simulation with a known truth
shows. The response depends on how well the adaptive optics corrects its last modes. So half of the twins have a good
one and half a poor one, and the burst is placed between them by the variance that was fitted in its high modes.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sd_plugin.field.cutouts import cut
from sd_plugin.field.exposures import Exposures
from sd_plugin.mfbd.halo import FREQUENCIES
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.patch.result import PatchFit
from sd_plugin.mfbd.selfcal.conditions import INSTANT, Conditions, measure_conditions, shared_power, signed_modes
from sd_plugin.mfbd.selfcal.error import contrast_error
from sd_plugin.mfbd.selfcal.trial import Trial, run_trials
from sd_plugin.mfbd.selfcal.twin import Twin, scene_size
from sd_plugin.support.arrays import Array
from sd_plugin.support.workers import Workers

#: The fraction of its last mode that a good and a poor adaptive optics leave.
_GOOD = 0.35
_POOR = 0.85
_USUAL_PLACE = 0.45  # between those two, in variance, before the frames are seen
_PLACE_RMS = 0.3  # between those two, in variance, before the frames are seen
# How far a twin's fitted variance may be off: for instants, and with an inferred wind. High layers add their share.
_UNLIKE = 0.06
_UNLIKE_WITH_SMEAR = 0.15
_MOST_SKIES = 6
_ENOUGH_FRAMES = 100  # in all skies together
_PATCHES_PER_SKY = 40


@dataclass(frozen=True, eq=False)
class Calibration:
    """What the twins showed.

    Attributes
    ----------
    response : numpy.ndarray
        The restoration's response at `halo.FREQUENCIES`, apart from the mean halo.
    error : float
        The relative standard error of the contrast once the response is divided out.
    conditions : Conditions
        The sky that the twins were given.
    efficiency, efficiency_error : numpy.ndarray
        The fraction of each corrected mode's amplitude that the adaptive optics removes, and its standard error.
    """

    response: Array
    error: float
    conditions: Conditions
    efficiency: Array
    efficiency_error: Array


def ao_residuals(method: Method, first: float, last: float) -> Array:
    """The fraction of each mode that is left: rising evenly over the corrected ones, but for what was given."""
    left = np.ones(len(method.basis) + len(method.tail.efficiency))
    left[: method.ao_modes] = np.linspace(first, last, method.ao_modes)[: len(left)]
    if method.efficiency_known:
        left[len(method.basis) :] = 1 - np.array(method.tail.efficiency)
    return left


def self_calibrate(
    exposures: Exposures, method: Method, image: Array, fits: Sequence[PatchFit], workers: Workers
) -> Calibration:
    """Restore twins of patches from all over the field; `image` is the field before this calibration."""
    conditions = measure_conditions(exposures, method, fits)
    size = scene_size(method, exposures.cutoff)
    followers = [fit for fit in fits if fit.pilot]
    wanted = max(
        _ENOUGH_FRAMES // len(exposures.variance_scales),
        len(fits) // _PATCHES_PER_SKY,
        2 if followers and exposures.has_diversity and not conditions.high else 4,
    )
    skies = min(wanted + wanted % 2, _MOST_SKIES)
    tasks = []
    for number in range(skies):
        fit = (followers or fits)[int((number + 0.5) * len(followers or fits) / skies)]
        corners = [np.add(each.corner, (method.patch - size) // 2) for each in (fit.pilot, fit) if each]
        residuals = ao_residuals(method, conditions.first_residual, (_GOOD, _POOR)[number % 2])
        twin = Twin.of(
            exposures, method, fit, [cut(image, top, left, size) for top, left in corners], conditions, residuals
        )
        tasks.append((twin, method, number))
    results = list(workers.map(run_trials, tasks, "calibrating"))
    good = results[::2]
    poor = results[1::2]

    place, doubt = _place(exposures, method, fits, conditions.high, tasks[0][0].like.variance_scales, good, poor)
    share = len(followers) / len(fits)
    weighted = [
        (
            trial,
            (place if number % 2 else 1 - place)
            * (share if trial.fit.pilot else 1 - share * (len(sky) > 1))
            * 2
            / skies,
        )
        for number, sky in enumerate(results)
        for trial in sky
    ]
    error = contrast_error(exposures, method, fits, results, doubt, conditions.high)
    lowest, best, highest = (
        ao_residuals(method, conditions.first_residual, _last_residual(place + doubt * side))[: method.ao_modes]
        for side in (-1, 0, 1)
    )
    return Calibration(_response(weighted), error, conditions, 1 - best, np.hypot((highest - lowest) / 2, 0.05))


def _last_residual(place: float) -> float:
    return float(np.sqrt(np.clip(_GOOD**2 + place * (_POOR**2 - _GOOD**2), 0.01, 1)))


def _place(
    exposures: Exposures,
    method: Method,
    fits: Sequence[PatchFit],
    high: float,
    variance_scales: Array,
    *skies: Sequence[list[Trial]],
) -> tuple[float, float]:
    """Where the burst lies from the good twins (0) to the poor ones (1), and the standard error of that."""
    rank = np.arange(len(method.basis))
    top = min(method.ao_modes, len(method.basis))
    used = signed_modes(exposures, method) & (rank >= top / 4) & (rank < top)
    if not used.any():
        return 0.5, 0.0
    seen = shared_power(fits, exposures.variance_scales, method)[used].mean()
    good, poor = (
        np.mean([shared_power([trial.fit for trial in sky], variance_scales, method)[used] for sky in each])
        for each in skies
    )
    unlike = high + (_UNLIKE if exposures.exposure < INSTANT else _UNLIKE_WITH_SMEAR)
    draws = used.sum() / (1 / len(exposures.variance_scales) + 1 / (len(variance_scales) * 2 * len(skies[0])))
    variance = float(np.maximum(seen, good)) ** 2 * (4 / draws + unlike**2) + 1e-12
    slope = max(float(poor - good), 0)
    precision = slope**2 / variance + 1 / _PLACE_RMS**2
    place = (slope * (seen - good) / variance + _USUAL_PLACE / _PLACE_RMS**2) / precision
    return float(np.clip(place, -0.2, 1.2)), float(precision**-0.5)


def _response(weighted: Sequence[tuple[Trial, float]]) -> Array:
    """The smooth response at `halo.FREQUENCIES`. It is held near one where the trials say little."""
    frequency = weighted[0][0].frequency[1:]
    points = weighted[0][0].points[1:]
    excess, variance = np.zeros((2, len(frequency)))
    for trial, weight in weighted:
        own = trial.cross[1:] / (trial.power[1:] + 1e-30) - 1
        excess += weight * np.clip(own, -1, 3)
        variance += weight**2 * np.maximum(trial.error[1:] / (trial.power[1:] + 1e-30) - own**2, 1e-4) / points
    nearness = np.exp(-(((frequency[:, None] - frequency) / (0.004 + 0.09 * frequency[:, None])) ** 2))
    weights = nearness / (variance + 1e-5)
    smooth = weights @ excess / (weights.sum(axis=1) + 1 / 0.1**2)
    return np.asarray(np.interp(FREQUENCIES, np.r_[0, frequency], np.r_[1, np.clip(1 + smooth, 0.5, 3)]))
