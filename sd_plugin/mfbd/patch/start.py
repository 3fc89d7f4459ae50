"""The wavefronts that a patch's fit starts from."""

import numpy as np

from sd_plugin.field.exposures import Exposures
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.patch.model import Wavefronts
from sd_plugin.mfbd.patch.result import PatchFit
from sd_plugin.mfbd.settings.fit import PRIOR
from sd_plugin.support.arrays import Array


def prior_variance_scales(exposures: Exposures) -> Array:
    """Each frame's (D/r0)^(5/3) as the prior takes it."""
    return np.asarray(np.maximum(exposures.variance_scales, PRIOR.least_variance_scale))


def unaberrated(exposures: Exposures, method: Method, shifts: Array) -> Wavefronts:
    """Wavefronts with no more than the tilts that are left once the cut-outs have moved by whole pixels."""
    modes = np.zeros((len(shifts), len(method.basis)))
    modes[:, :2] = method.basis.tilt_per_pixel(exposures.cutoff) * (shifts - np.rint(shifts))[:, ::-1]
    return Wavefronts(modes, np.zeros(len(shifts)), exposures.aberrations)


def first_guess(exposures: Exposures, method: Method, shifts: Array, pilot: PatchFit | None) -> Wavefronts:
    """The pilot's wavefronts if there is one, or else flat ones; with the tilts of these `shifts`."""
    start = unaberrated(exposures, method, shifts)
    if pilot:
        # Correlation takes part of a coma for motion, and the pilot has found how much.
        modes = start.modes + pilot.coefficients - unaberrated(exposures, method, pilot.shifts).modes
        return Wavefronts(modes, pilot.gusts / exposures.variance_scales.mean(), pilot.aberrations)
    if not exposures.has_diversity:
        # In focus the sign of the even modes does not show, so at zero their gradient vanishes.
        draws = np.random.default_rng([method.seed, 2]).standard_normal(start.modes.shape)
        spread = np.sqrt(np.outer(prior_variance_scales(exposures), method.basis.variances))
        start.modes[:, 2:] = (PRIOR.first_guess_in_focus * draws * spread)[:, 2:]
    return start
