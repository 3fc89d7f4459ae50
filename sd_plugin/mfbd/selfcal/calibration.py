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
from sd_plugin.mfbd.selfcal.conditions import Conditions, measure_conditions
from sd_plugin.mfbd.selfcal.efficiency import ao_residuals, efficiency_at, place_burst
from sd_plugin.mfbd.selfcal.error import ErrorBudget, error_budget
from sd_plugin.mfbd.selfcal.trial import Trial, run_trials
from sd_plugin.mfbd.selfcal.twin import Twin, scene_size
from sd_plugin.mfbd.settings.conditions import AO
from sd_plugin.mfbd.settings.twins import RESPONSE, TWINS
from sd_plugin.support.arrays import Array
from sd_plugin.support.guards import TINY
from sd_plugin.support.workers import Workers


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    """What the twins showed.

    Attributes
    ----------
    response : numpy.ndarray
        The restoration's response at `halo.FREQUENCIES`, apart from the mean halo.
    budget : ErrorBudget
        The relative standard error of the contrast once the response is divided out.
    conditions : Conditions
        The sky that the twins were given.
    efficiency, efficiency_error : numpy.ndarray
        The fraction of each corrected mode's amplitude that the adaptive optics removes, and its standard error.
    """

    response: Array
    budget: ErrorBudget
    conditions: Conditions
    efficiency: Array
    efficiency_error: Array


def self_calibrate(
    exposures: Exposures, method: Method, image: Array, fits: Sequence[PatchFit], workers: Workers
) -> Calibration:
    """Restore twins of patches from all over the field; `image` is the field before this calibration."""
    conditions = measure_conditions(exposures, method, fits)
    twins = _twins(exposures, method, image, fits, conditions)
    tasks = [(twin, method, number) for number, twin in enumerate(twins)]
    skies = list(workers.map(run_trials, tasks, "calibrating"))
    placement = place_burst(
        exposures,
        method,
        fits,
        high=conditions.high,
        twin_scales=twins[0].like.variance_scales,
        good=skies[::2],
        poor=skies[1::2],
    )
    following = sum(1 for fit in fits if fit.pilot) / len(fits)
    efficiency, efficiency_error = efficiency_at(placement, exposures, method, conditions.first_residual)
    return Calibration(
        response=_response(_weighted(skies, placement.place, following)),
        budget=error_budget(exposures, method, fits, skies, place_error=placement.error, high=conditions.high),
        conditions=conditions,
        efficiency=efficiency,
        efficiency_error=efficiency_error,
    )


def _twins(
    exposures: Exposures, method: Method, image: Array, fits: Sequence[PatchFit], conditions: Conditions
) -> list[Twin]:
    """Twins of evenly spread patches and their pilots, with a good and a poor adaptive optics in turn."""
    size = scene_size(method, exposures.cutoff)
    candidates = [fit for fit in fits if fit.pilot] or fits
    count = _twin_count(exposures, fits, conditions)
    twins = []
    for number in range(count):
        fit = candidates[int((number + 0.5) * len(candidates) / count)]
        corners = [np.add(each.corner, (method.patch - size) // 2) for each in (fit.pilot, fit) if each]
        scenes = [cut(image, top, left, size) for top, left in corners]
        last_residual = AO.poor_last_residual if number % 2 else AO.good_last_residual
        residuals = ao_residuals(method, conditions.first_residual, last_residual)
        twins.append(Twin.of(exposures, method, fit, scenes=scenes, conditions=conditions, residuals=residuals))
    return twins


def _twin_count(exposures: Exposures, fits: Sequence[PatchFit], conditions: Conditions) -> int:
    """An even number, so that as many are good as poor."""
    sure = any(fit.pilot for fit in fits) and exposures.has_diversity and not conditions.high
    wanted = max(
        TWINS.enough_frames // len(exposures.variance_scales),
        len(fits) // TWINS.patches_per_twin,
        TWINS.fewest if sure else TWINS.fewest_when_unsure,
    )
    return min(wanted + wanted % 2, TWINS.most)


def _weighted(skies: Sequence[Sequence[Trial]], place: float, following: float) -> list[tuple[Trial, float]]:
    """Each trial with its weight, by the burst's `place` and by the share of its patches `following` a pilot."""
    weighted = []
    for number, sky in enumerate(skies):
        by_place = place if number % 2 else 1 - place
        for trial in sky:
            if trial.fit.pilot:
                by_role = following
            elif len(sky) > 1:
                by_role = 1 - following
            else:
                by_role = 1
            weighted.append((trial, by_place * by_role * 2 / len(skies)))
    return weighted


def _response(weighted: Sequence[tuple[Trial, float]]) -> Array:
    """The smooth response at `halo.FREQUENCIES`. It is held near one where the trials say little."""
    first, _ = weighted[0]
    frequency = first.frequency[1:]
    excess, variance = np.zeros((2, len(frequency)))
    for trial, weight in weighted:
        power = trial.power[1:] + TINY
        own = trial.cross[1:] / power - 1
        scatter = np.maximum(trial.error[1:] / power - own**2, RESPONSE.least_point_variance)
        excess += weight * np.clip(own, *RESPONSE.excess_limits)
        variance += weight**2 * scatter / first.points[1:]
    widths = RESPONSE.least_width + RESPONSE.relative_width * frequency[:, None]
    nearness = np.exp(-(((frequency[:, None] - frequency) / widths) ** 2))
    weights = nearness / (variance + RESPONSE.least_ring_variance)
    smooth = weights @ excess / (weights.sum(axis=1) + 1 / RESPONSE.prior_rms**2)
    return np.asarray(np.interp(FREQUENCIES, np.r_[0, frequency], np.r_[1, np.clip(1 + smooth, *RESPONSE.limits)]))
