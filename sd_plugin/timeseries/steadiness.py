"""Each burst's true halo, from how its contrast differs from its neighbours'.

The Sun's contrast changes slowly, and the seeing quickly. Here a halo is the logarithm of the contrast that it takes.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.special import softmax

from sd_plugin.support.arrays import Array
from sd_plugin.support.guards import TINY
from sd_plugin.timeseries.settings import HALO


@dataclass(frozen=True, eq=False, kw_only=True)
class Gauge:
    """A measure of the seeing that is proportional to the true halos, such as a log.

    Attributes
    ----------
    halos : numpy.ndarray
        Each burst's, if the factor were one.
    error : float
        The relative error of that factor, before the series is seen.
    least_error : float
        How far the halos may be from proportional to it, over their size.
    trust : float
        The chance that the factor is one after all.
    """

    halos: Array
    error: float
    least_error: float
    trust: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Steadied:
    """What a series shows.

    Attributes
    ----------
    halos : numpy.ndarray
        Each burst's.
    scale, scale_error : float
        The factor on the gauge, and its relative error.
    """

    halos: Array
    scale: float
    scale_error: float


def steady_halos(times: Array, hazy: Array, gauge: Gauge, errors: Array) -> Steadied:
    """From each burst's time in seconds, the logarithm of its contrast with its halo still in, and its stated error."""
    if len(times) < HALO.fewest_bursts:
        return Steadied(halos=gauge.halos, scale=1.0, scale_error=gauge.error)
    cadence = np.median(np.diff(times))
    period = max(HALO.shortest_period, HALO.fewest_cadences * cadence)
    freedom = max(len(times) * (1 - 2.2 * cadence / period) - 2, 1)  # the trend has two degrees for each period
    allowed = np.hypot(errors, gauge.least_error * gauge.halos.mean())
    weights = allowed**-2 / np.mean(allowed**-2)
    shown, gauged = (np.sqrt(weights) * _quick_part(times, each, weights, period) for each in (-hazy, gauge.halos))
    slope, slope_error = _slope(shown, gauged, chance=HALO.own_share * errors.mean(), freedom=freedom)
    scale, scale_error = _scale(slope, np.hypot(slope_error, gauge.least_error), gauge)

    # What the scale leaves of the slope is the restoration's own. That is taken out too, but not on average.
    slope = scale * (slope / scale) ** (1 / (1 + (slope_error / gauge.least_error) ** 2))
    halos = slope * gauge.halos + (scale - slope) * gauge.halos.mean()
    seen = np.sum((shown - slope * gauged) ** 2) / freedom
    spurious = min(seen, np.mean((2 * allowed) ** 2))
    share = spurious / (spurious + max(seen - spurious, HALO.solar_flicker**2))
    rest = share * _quick_part(times, -hazy - halos, weights, period)
    own = np.clip(rest - rest.mean(), -HALO.most_errors * allowed, HALO.most_errors * allowed)
    return Steadied(halos=halos + own, scale=scale, scale_error=scale_error)


def _quick_part(times: Array, values: Array, weights: Array, period: float) -> Array:
    """What a smooth trend leaves. That passes half of a wave of this period."""
    steps = np.diff(times)
    middle_steps = (steps[1:] + steps[:-1]) / 2
    slopes = sparse.diags(1 / steps) @ _differences(len(times))
    bends = _differences(len(steps)) @ slopes
    stiffness = (period / (2 * np.pi)) ** 4 / np.median(steps)
    normal = sparse.diags(weights) + bends.T @ sparse.diags(stiffness / middle_steps) @ bends
    return np.asarray(values - spsolve(normal.tocsc(), weights * values))


def _differences(count: int) -> Any:
    return sparse.diags([-1.0, 1.0], [0, 1], (count - 1, count))


def _slope(shown: Array, gauged: Array, *, chance: float, freedom: float) -> tuple[float, float]:
    """By how much a halo grows with its gauge, and the relative error of that.

    The gauge is regressed on the contrast, which is the more precise.
    """
    together = shown @ gauged
    if together <= 0:
        return 1.0, np.inf
    scatter = (shown @ shown - together**2 / (gauged @ gauged)) / freedom
    seeing = shown @ shown - freedom * min(chance**2, scatter)
    slope = seeing / together
    unexplained = np.sum((shown - slope * gauged) ** 2) / freedom
    # With few bursts the scatter is itself unsure, and the contrast's own chance may pass for the seeing's work.
    variance = unexplained / (seeing + TINY) * (1 + 4 / freedom) + (freedom * chance**2 / (shown @ shown)) ** 2
    return float(np.clip(slope, 1 / HALO.most_scale, HALO.most_scale)), float(np.sqrt(variance))


def _scale(slope: float, error: float, gauge: Gauge) -> tuple[float, float]:
    """The factor on the gauge, and its relative error. A gauge is either right, or off by its error."""
    if not np.isfinite(error):
        return 1.0, gauge.error
    priors = np.array([HALO.right_log_error, gauge.error]) ** 2
    variances = priors + error**2
    odds = np.array([gauge.trust, 1 - gauge.trust]) / np.sqrt(variances)
    odds *= softmax(-(np.log(slope) ** 2) / variances / 2)
    means = np.log(slope) * priors / variances
    mean = np.average(means, weights=odds)
    spread = np.average((means - mean) ** 2 + priors * error**2 / variances, weights=odds)
    return float(np.exp(mean)), float(np.sqrt(spread))
