"""The standard error of the contrast, once the twins' response has been divided out."""

from collections.abc import Sequence

import numpy as np

from sd_plugin.field.exposures import Exposures
from sd_plugin.mfbd.halo import FREQUENCIES, mean_halo
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.patch.result import PatchFit
from sd_plugin.mfbd.selfcal.trial import Trial
from sd_plugin.mfbd.settings.error import ERROR
from sd_plugin.mfbd.settings.twins import TWINS
from sd_plugin.optics.mode_statistics import mode_statistics
from sd_plugin.support.guards import TINY


def chance(frames: int) -> float:
    """The relative error of a contrast that comes of having only so many frames."""
    return float(ERROR.chance * np.sqrt(ERROR.reference_frames / frames))


def contrast_error(
    exposures: Exposures,
    method: Method,
    fits: Sequence[PatchFit],
    skies: Sequence[Sequence[Trial]],
    doubt: float,
    high: float,
) -> float:
    """The relative standard error at the given r0.

    The `skies` have a good and a poor adaptive optics in turn, and `doubt` is how unsure the burst's place between
    them is. `high` is the share of the turbulence in high layers.
    """
    frequency = skies[0][0].frequency[1:]
    frames = len(exposures.variance_scales)
    halo = np.interp(frequency, FREQUENCIES, mean_halo(exposures, method))
    powers = np.array([sky[-1].power[1:] for sky in skies]) / halo**2 + TINY
    gains = np.sum([sky[-1].cross[1:] for sky in skies] / halo**2, axis=1) / powers.sum(axis=1)
    good = gains[::2].mean()
    poor = gains[1::2].mean()
    shares = powers.sum(axis=0)
    static = np.zeros(len(method.basis))
    static[TWINS.static_modes.start : TWINS.static_modes.stop] = (
        TWINS.usual_static**2 / len(TWINS.static_modes) * (not exposures.has_diversity)
    )
    misfit = np.median([fit.misfits[-1] for fit in fits])
    terms = (
        ERROR.floor,
        chance(frames),
        chance(len(skies) * len(skies[0][0].true)),
        np.average(-np.log(halo), weights=shares) * method.tail.chance / np.sqrt(frames),
        ERROR.per_correction * (gains.mean() - 1),
        doubt * (good - poor) / gains.mean(),
        ERROR.per_misfit * misfit * (high > 0),
        ERROR.per_model_mismatch * max(misfit**2 - np.mean([sky[-1].fit.misfits[-1:] or [0] for sky in skies]) ** 2, 0),
        ERROR.per_static_loss * np.average(1 - mode_statistics(method.basis).halo(static, frequency), weights=shares),
    )
    return float(np.linalg.norm(terms))
