"""The wavefronts that a fit starts from, and its prior."""

import numpy as np

from sd_plugin.field.exposures import Exposures
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.patch.fit import WavefrontPrior
from sd_plugin.mfbd.patch.model import Wavefronts
from sd_plugin.mfbd.settings.fit import PRIOR
from sd_plugin.support.arrays import Array


def prior_variance_scales(exposures: Exposures) -> Array:
    """Each frame's (D/r0)^(5/3) as the prior takes it."""
    return np.asarray(np.maximum(exposures.variance_scales, PRIOR.least_variance_scale))


def kolmogorov_prior(exposures: Exposures, method: Method) -> WavefrontPrior:
    """The prior of free turbulence."""
    variance_scales = prior_variance_scales(exposures)
    return WavefrontPrior(
        variance_scales=variance_scales,
        variances=np.r_[method.basis.variances, PRIOR.gusts**2 / variance_scales.mean()],
        aberration_error=exposures.aberration_error,
    )


def unaberrated(exposures: Exposures, method: Method) -> Wavefronts:
    """Flat wavefronts."""
    frames = len(exposures.variance_scales)
    return Wavefronts(np.zeros((frames, len(method.basis))), np.zeros(frames), exposures.aberrations)


def first_guess(exposures: Exposures, method: Method) -> Wavefronts:
    """Flat wavefronts; or random ones in focus, where the even modes have no sign and so no gradient at zero."""
    start = unaberrated(exposures, method)
    if not exposures.has_diversity:
        draws = np.random.default_rng([method.seed, 2]).standard_normal(start.modes.shape)
        spread = np.sqrt(np.outer(prior_variance_scales(exposures), method.basis.variances))
        start.modes[:, 2:] = (PRIOR.first_guess_in_focus * draws * spread)[:, 2:]
    return start


def with_tilt(wavefronts: Wavefronts, shifts: Array, tilt_per_pixel: float) -> Wavefronts:
    """With the tilt added that `shifts` leave once the cut-outs have moved by whole pixels."""
    modes = wavefronts.modes.copy()
    modes[:, :2] += tilt_per_pixel * (shifts - np.rint(shifts))[:, ::-1]
    return wavefronts._replace(modes=modes)
