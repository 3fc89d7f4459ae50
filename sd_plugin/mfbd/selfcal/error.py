"""The standard error of the contrast, once the twins' response has been divided out."""

from collections.abc import Sequence

import numpy as np

from sd_plugin.field.exposures import Exposures
from sd_plugin.mfbd.halo import FREQUENCIES, mean_halo
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.patch.result import PatchFit
from sd_plugin.mfbd.selfcal.trial import Trial
from sd_plugin.mfbd.selfcal.twin import STATIC_MODES, USUAL_STATIC
from sd_plugin.optics.mode_statistics import mode_statistics

# These factors were set on the draws of benchmarks/telescope.py and benchmarks/accuracy.py, with other seeds.
_LEAST = 0.004
_CHANCE = 0.005  # in a burst of 50 frames, and likewise in a twin
_UNLIKENESS = 0.12  # of the correction: a twin's scene is noise-filtered, and its wind and layers are inferred
_PER_MISFIT = 0.12  # of the misfit that high layers leave, whose heights are not known
_PER_UNEXPLAINED = 7.0  # of the squared misfit that the burst has beyond its twins
_STATIC_SPREAD = 0.5  # of what the assumed static aberration would cost


def chance(frames: int) -> float:
    """The relative error of a contrast that comes of having only so many frames."""
    return float(_CHANCE * np.sqrt(50 / frames))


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
    powers = np.array([sky[-1].power[1:] for sky in skies]) / halo**2 + 1e-30
    gains = np.sum([sky[-1].cross[1:] for sky in skies] / halo**2, axis=1) / powers.sum(axis=1)
    good = gains[::2].mean()
    poor = gains[1::2].mean()
    shares = powers.sum(axis=0)
    static = np.zeros(len(method.basis))
    static[STATIC_MODES] = USUAL_STATIC**2 / (STATIC_MODES.stop - STATIC_MODES.start) * (not exposures.has_diversity)
    misfit = np.median([fit.misfits[-1] for fit in fits])
    terms = (
        _LEAST,
        chance(frames),
        chance(len(skies) * len(skies[0][0].true)),
        np.average(-np.log(halo), weights=shares) * method.tail.chance / np.sqrt(frames),
        _UNLIKENESS * (gains.mean() - 1),
        doubt * (good - poor) / gains.mean(),
        _PER_MISFIT * misfit * (high > 0),
        _PER_UNEXPLAINED * max(misfit**2 - np.mean([sky[-1].fit.misfits[-1:] or [0] for sky in skies]) ** 2, 0),
        _STATIC_SPREAD * np.average(1 - mode_statistics(method.basis).halo(static, frequency), weights=shares),
    )
    return float(np.linalg.norm(terms))
