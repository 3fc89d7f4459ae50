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
from sd_plugin.field.mosaic import mean_share
from sd_plugin.field.patches import Corner, within_field
from sd_plugin.field.response import FREQUENCIES
from sd_plugin.mfbd.halo import burst_variance_scale
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.selfcal.conditions import Conditions, measure_conditions
from sd_plugin.mfbd.selfcal.efficiency import ao_residuals, efficiency_at, place_burst
from sd_plugin.mfbd.selfcal.error import error_budget
from sd_plugin.mfbd.selfcal.observed import Observed
from sd_plugin.mfbd.selfcal.trial import Trial, run_trials
from sd_plugin.mfbd.selfcal.twin import Twin, scene_size
from sd_plugin.mfbd.selfcal.unevenness import Unevenness, unevenness
from sd_plugin.mfbd.settings.fit import SCHEDULE
from sd_plugin.mfbd.settings.twins import RESPONSE, TWINS
from sd_plugin.restoring.budget import ErrorBudget
from sd_plugin.seeing.settings import AO
from sd_plugin.seeing.usual_sky import high_layers
from sd_plugin.support.arrays import Array
from sd_plugin.support.guards import TINY
from sd_plugin.support.workers import Workers


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    """What the twins showed.

    Attributes
    ----------
    response : numpy.ndarray
        The restoration's response at `response.FREQUENCIES`, apart from the mean halo.
    unevenness : Unevenness
        How it varies over the field.
    budget : ErrorBudget
        The relative standard error of the contrast once the response is divided out.
    conditions : Conditions
        The sky that the twins were given.
    efficiency, efficiency_error : numpy.ndarray
        The fraction of each corrected mode's amplitude that the adaptive optics removes, and its standard error.
    """

    response: Array
    unevenness: Unevenness
    budget: ErrorBudget
    conditions: Conditions
    efficiency: Array
    efficiency_error: Array


def self_calibrate(observed: Observed, method: Method, workers: Workers) -> Calibration:
    """Restore twins of patches from all over the field."""
    exposures = observed.exposures
    fits = observed.fits
    conditions = measure_conditions(exposures, method, fits, observed.grid)
    twins = _twins(observed, method, conditions)
    tasks = [(twin, method, number, mean_share(observed.grid)) for number, twin in enumerate(twins)]
    skies = list(workers.map(run_trials, tasks, "calibrating"))
    if len(exposures.variance_scales) < SCHEDULE.few_frames:
        skies[::2], skies[1::2] = _without_failures(skies[::2]), _without_failures(skies[1::2])
    placement = place_burst(
        exposures,
        method,
        fits,
        high=conditions.high,
        twin_scales=twins[0].like.variance_scales,
        good=skies[::2],
        poor=skies[1::2],
    )
    efficiency, efficiency_error = efficiency_at(placement, exposures, method, conditions.first_residual)
    pilot_share = 0.5 if conditions.high else min(len(observed.shared.pilots) / len(fits), 1)
    return Calibration(
        response=_response(_weighted(skies, placement.place, pilot_share)),
        unevenness=_unevenness(observed, method, conditions, efficiency),
        budget=error_budget(exposures, method, fits, skies, place_error=placement.error, high=conditions.high),
        conditions=conditions,
        efficiency=efficiency,
        efficiency_error=efficiency_error,
    )


def _without_failures(alike: list[list[Trial]]) -> list[list[Trial]]:
    """With few frames a twin's fit can end in a false minimum. The best of those that are alike stands in for it."""
    gains = [np.mean([each.cross[1:].sum() / (each.power[1:].sum() + TINY) for each in sky]) for sky in alike]
    best = int(np.argmax(gains))
    failed = [gain < TWINS.failed_gain * gains[best] for gain in gains]
    return [alike[best] if fails else sky for sky, fails in zip(alike, failed, strict=True)]


def _unevenness(observed: Observed, method: Method, conditions: Conditions, efficiency: Array) -> Unevenness:
    if not conditions.high:
        return Unevenness()
    return unevenness(
        high_layers(observed.exposures, method, conditions.wind),
        observed.grid,
        variance_scale=conditions.high * burst_variance_scale(observed.exposures.variance_scales, method),
        efficiency=efficiency,
        lock_point=conditions.lock_point,
        lit=observed.lit,
    )


def _twins(observed: Observed, method: Method, conditions: Conditions) -> list[Twin]:
    """Twins of evenly spread patches, with a good and a poor adaptive optics in turn."""
    fits = observed.fits
    count = _twin_count(observed, conditions)
    count = min(count, TWINS.most_for_quick_look) if method.quick else count
    pilots = [fit.corner for fit in observed.shared.pilots[: TWINS.most_pilots]]
    distances = np.hypot(*(np.nonzero(observed.lit) - conditions.lock_point[:, None]))
    twins = []
    for number in range(count):
        fit = fits[int((number + 0.5) * len(fits) / count)]
        if conditions.high:  # Each direction is costly, so there are two: one nearer the lock point, and one further.
            corners = [fits[(fits.index(fit) + len(fits) // 2) % len(fits)].corner, fit.corner]
            nearer = (number // 2 + 0.5) / count
            heading = np.pi * number / count
            places = np.outer(
                np.quantile(distances, [nearer, 1 - nearer]) * [-1, 1], [np.cos(heading), np.sin(heading)]
            )
        else:
            corners = [*pilots, fit.corner] if len(fits) > 1 else pilots
            places = np.zeros((len(corners), 2))
        last_residual = AO.poor_last_residual if number % 2 else AO.good_last_residual
        twin = Twin.of(
            observed.exposures,
            method,
            fit,
            scenes=[_scene(observed, method, corner) for corner in corners],
            places=places,
            pilots=len(corners) if conditions.high else len(pilots),
            conditions=conditions,
            residuals=ao_residuals(method, conditions.first_residual, last_residual),
        )
        twins.append(twin)
    return twins


def _scene(observed: Observed, method: Method, corner: Corner) -> Array:
    size = scene_size(method, observed.exposures.cutoff)
    top, left = np.add(within_field(corner, method.patch, observed.grid.shape), (method.patch - size) // 2)
    return cut(observed.image, top, left, size)


def _twin_count(observed: Observed, conditions: Conditions) -> int:
    """An even number, so that as many are good as poor."""
    exposures = observed.exposures
    sure = len(observed.fits) > 1 and exposures.has_diversity and not conditions.high
    wanted = max(
        TWINS.enough_frames // len(exposures.variance_scales),
        len(observed.fits) // TWINS.patches_per_twin,
        TWINS.fewest if sure else TWINS.fewest_when_unsure,
    )
    return min(wanted + wanted % 2, TWINS.most)


def _weighted(skies: Sequence[Sequence[Trial]], place: float, first_share: float) -> list[tuple[Trial, float]]:
    """Each trial with its weight, by the burst's `place` and by the share of patches like a twin's first."""
    weighted = []
    for number, sky in enumerate(skies):
        by_place = place if number % 2 else 1 - place
        by_role = [first_share, 1 - first_share] if len(sky) > 1 else [1]
        weighted += [(trial, by_place * own * 2 / len(skies)) for trial, own in zip(sky, by_role, strict=True)]
    return weighted


def _response(weighted: Sequence[tuple[Trial, float]]) -> Array:
    """The smooth response at `response.FREQUENCIES`. It is held near one where the trials say little."""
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
