"""The error budget of the contrast, once the twins' response has been divided out."""

from collections.abc import Sequence

import numpy as np

from sd_plugin.field.exposures import Exposures
from sd_plugin.field.response import FREQUENCIES
from sd_plugin.mfbd.halo import mean_halo
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.patch.result import PatchFit
from sd_plugin.mfbd.selfcal.trial import Trial, mean_misfit
from sd_plugin.mfbd.settings.error import ERROR
from sd_plugin.mfbd.settings.twins import TWINS
from sd_plugin.optics.mode_statistics import mode_statistics
from sd_plugin.restoring.budget import ErrorBudget, ErrorTerm
from sd_plugin.support.arrays import Array
from sd_plugin.support.guards import TINY

_MEANINGS = {
    "floor": "Floor: the least error that simulations show",
    "burst_frames": "Chance in the fit, from the burst's limited number of frames",
    "twin_frames": "Chance in the calibration, from the limited number of simulated frames",
    "tail_variance": "Chance in the variance of the modes that are not fitted",
    "calibration": f"Calibration: {ERROR.per_correction:g} × the correction that the simulated bursts give",
    "ao_efficiency": "Uncertain efficiency of the adaptive optics in its last modes",
    "layer_heights": f"Unknown height of high layers: {ERROR.per_misfit:g} × the misfit, where there are any",
    "model_mismatch": f"Model mismatch: {ERROR.per_model_mismatch:g} × (observed misfit² − simulated misfit²)",
    "static_aberration": (
        f"Static aberration, in focus alone: {ERROR.per_static_loss:g} × the contrast that the assumed "
        f"{TWINS.usual_static:g} rad would cost"
    ),
}


def chance(frames: int) -> float:
    """The relative error of a contrast that comes of having only so many frames."""
    return float(ERROR.chance * np.sqrt(ERROR.reference_frames / frames))


def error_budget(
    exposures: Exposures,
    method: Method,
    fits: Sequence[PatchFit],
    skies: Sequence[Sequence[Trial]],
    *,
    place_error: float,
    high: float,
) -> ErrorBudget:
    """From a burst's fits and its twins' trials.

    The `skies` have a good and a poor adaptive optics in turn, and `place_error` is how unsure the burst's place
    between them is. `high` is the share of the turbulence in high layers.
    """
    trials = [trial for sky in skies for trial in sky]
    frames = len(exposures.variance_scales)
    frequency = trials[0].frequency[1:]
    halo = np.interp(frequency, FREQUENCIES, mean_halo(exposures, method))
    powers = np.array([trial.power[1:] for trial in trials]) / halo**2 + TINY
    shares = powers.sum(axis=0)  # of each ring in the contrast
    gains = np.sum([trial.cross[1:] for trial in trials] / halo**2, axis=1) / powers.sum(axis=1)
    by_twin = gains.reshape(len(skies), -1).mean(axis=1)
    good_less_poor = by_twin[::2].mean() - by_twin[1::2].mean()
    halo_loss = np.average(-np.log(halo), weights=shares)
    static_loss = _static_loss(method, frequency, shares) if exposures.hides_static else 0.0
    misfit = float(np.median([fit.misfits[-1] for fit in fits]))
    values = {
        "floor": ERROR.floor,
        "burst_frames": chance(frames),
        "twin_frames": chance(len(skies) * len(trials[0].true)),
        "tail_variance": halo_loss * method.tail.chance / np.sqrt(frames),
        "calibration": ERROR.per_correction * abs(gains.mean() - 1),
        "ao_efficiency": abs(place_error * good_less_poor / gains.mean()),
        "layer_heights": ERROR.per_misfit * misfit if high > 0 else 0,
        "model_mismatch": ERROR.per_model_mismatch * max(misfit**2 - mean_misfit(trials) ** 2, 0),
        "static_aberration": ERROR.per_static_loss * static_loss,
    }
    terms = (ErrorTerm(name=name, description=_MEANINGS[name], value=float(value)) for name, value in values.items())
    return ErrorBudget(tuple(terms))


def _static_loss(method: Method, frequency: Array, shares: Array) -> float:
    """The share of the contrast that the assumed static aberration takes, if no fit sees it."""
    modes = TWINS.static_modes
    variances = np.zeros(len(method.basis))
    variances[modes.start : modes.stop] = TWINS.usual_static**2 / len(modes)
    return float(np.average(1 - mode_statistics(method.basis).halo(variances, frequency), weights=shares))
