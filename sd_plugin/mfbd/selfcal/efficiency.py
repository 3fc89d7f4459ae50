"""The adaptive optics' efficiency, from where a burst lies between twins with a good one and with a poor one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sd_plugin.field.exposures import Exposures
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.patch.result import PatchFit
from sd_plugin.mfbd.selfcal.conditions import fitted_power, signed_modes
from sd_plugin.mfbd.selfcal.trial import Trial
from sd_plugin.seeing.settings import AO, WIND
from sd_plugin.support.arrays import Array


class Placement(NamedTuple):
    """Where a burst lies from the good twins (0) to the poor ones (1), and the standard error of that."""

    place: float
    error: float


def ao_residuals(method: Method, first: float, last: float) -> Array:
    """The fraction of each mode that is left: rising evenly over the corrected ones, but for what was given."""
    left = np.ones(len(method.basis) + len(method.tail.efficiency))
    left[: method.ao_modes] = np.linspace(first, last, method.ao_modes)[: len(left)]
    if method.efficiency_known:
        left[len(method.basis) :] = 1 - np.array(method.tail.efficiency)
    return left


def place_burst(
    exposures: Exposures,
    method: Method,
    fits: Sequence[PatchFit],
    *,
    high: float,
    twin_scales: Array,
    good: Sequence[Sequence[Trial]],
    poor: Sequence[Sequence[Trial]],
) -> Placement:
    """By the variance that was fitted in the high modes, with a Gaussian prior on the place.

    `high` is the share of the turbulence in high layers, and `twin_scales` the (D/r0)^(5/3) that the twins were fitted
    with. `good` and `poor` hold each twin's trials.
    """
    rank = np.arange(len(method.basis))
    top = min(method.ao_modes, len(method.basis))
    used = signed_modes(exposures, method) & (rank >= AO.skipped_share * top) & (rank < top)
    if not used.any():
        return Placement(place=0.5, error=0.0)

    def twins_power(skies: Sequence[Sequence[Trial]]) -> float:
        return float(np.mean([fitted_power([each.fit for each in sky], twin_scales, method)[used] for sky in skies]))

    seen = fitted_power(fits, exposures.variance_scales, method)[used].mean()
    at_good = twins_power(good)
    slope = max(twins_power(poor) - at_good, 0)
    twin_frames = len(twin_scales) * (len(good) + len(poor))
    draws = used.sum() / (1 / len(exposures.variance_scales) + 1 / twin_frames)
    relative_variance = AO.variance_per_draw / draws + (high + _twin_error(exposures)) ** 2
    variance = float(np.maximum(seen, at_good)) ** 2 * relative_variance + AO.least_variance
    precision = slope**2 / variance + 1 / AO.place_rms**2
    place = (slope * (seen - at_good) / variance + AO.usual_place / AO.place_rms**2) / precision
    return Placement(place=float(np.clip(place, *AO.place_limits)), error=float(precision**-0.5))


def _twin_error(exposures: Exposures) -> float:
    if exposures.exposure < WIND.instant:
        return AO.twin_variance_error
    return AO.hidden_static_variance_error if exposures.hides_static else AO.smeared_twin_variance_error


def efficiency_at(
    placement: Placement, exposures: Exposures, method: Method, first_residual: float
) -> tuple[Array, Array]:
    """The fraction of each corrected mode's amplitude that is removed, and its standard error."""
    lowest, best, highest = (
        ao_residuals(method, first_residual, _last_residual(placement.place + placement.error * side))[
            : method.ao_modes
        ]
        for side in (-1, 0, 1)
    )
    shown = exposures.has_diversity and exposures.exposure < WIND.instant
    least = np.linspace(AO.least_efficiency_error, AO.least_efficiency_error if shown else AO.unseen_error, len(best))
    return 1 - best, np.hypot((highest - lowest) / 2, least)


def _last_residual(place: float) -> float:
    good = AO.good_last_residual**2
    poor = AO.poor_last_residual**2
    return float(np.sqrt(np.clip(good + place * (poor - good), AO.least_residual**2, 1)))
