"""The best guess of r0 that a burst allows.

Where it cannot be measured, the variance of the corrected modes stands in for it, behind a usual adaptive optics.
"""

from dataclasses import replace

import numpy as np

from sd_plugin.field.exposures import Exposures
from sd_plugin.field.patches import PatchGrid
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.selfcal.conditions import fitted_power, measure_conditions, signed_modes
from sd_plugin.mfbd.selfcal.efficiency import ao_residuals
from sd_plugin.mfbd.selfcal.lone_patches import central_patches, central_twin, fit_alone
from sd_plugin.mfbd.selfcal.r0_estimate import estimate_r0
from sd_plugin.mfbd.selfcal.trial import run_trials
from sd_plugin.mfbd.settings.r0 import ESTIMATE, GUESS
from sd_plugin.mfbd.tail_kinds import MEAN
from sd_plugin.motion.tracking import field_motion
from sd_plugin.seeing.settings import AO
from sd_plugin.support.guards import TINY
from sd_plugin.support.workers import Workers


def guess_r0(exposures: Exposures, method: Method, workers: Workers) -> tuple[float, float]:
    """(D/r0)^(5/3), and the relative error of r0. ``exposures.variance_scales`` has the usual seeing."""
    usual = float(exposures.variance_scales.mean())
    found = None
    if method.ao_modes <= 2 and (estimate := estimate_r0(exposures, method, workers)):
        trusted = estimate.fidelity is None or estimate.fidelity >= ESTIMATE.least_fidelity
        found = (estimate.variance_scale, 5 / 3 * estimate.error) if trusted else None
    variance_scale, error = found or _by_corrected_modes(exposures, replace(method, kind=MEAN), workers)
    weight = 1 / (1 + (error / GUESS.prior_error) ** 2)
    return usual * (variance_scale / usual) ** weight, float(3 / 5 * GUESS.prior_error * np.sqrt(1 - weight))


def _by_corrected_modes(exposures: Exposures, method: Method, workers: Workers) -> tuple[float, float]:
    """The (D/r0)^(5/3) at which twins have the burst's fitted variance, and its logarithm's error, if they show any."""
    first = max(len(exposures.variance_scales) - GUESS.most_frames, 0) // 2
    burst = exposures.part(slice(first, first + GUESS.most_frames))
    frames = len(burst.variance_scales)
    variance_scale = float(burst.variance_scales.mean())
    used = signed_modes(burst, method) & (np.arange(len(method.basis)) >= GUESS.first_mode)
    shifts = field_motion(burst.cubes[0], burst.cutoff)
    corners = central_patches(burst, method.patch, shifts)[: GUESS.patches]
    if not corners or not used.any() or frames < AO.fewest_frames_for_static:
        return variance_scale, np.inf
    for _ in range(GUESS.passes):
        burst = replace(burst, variance_scales=np.full(frames, variance_scale))
        fits = list(workers.map(fit_alone, [(burst, method, corner, shifts) for corner in corners], "guessing r0"))
        conditions = measure_conditions(burst, method, fits, PatchGrid(burst.shape, method.patch))
        twin = central_twin(burst, method, fits, ao_residuals(method, conditions.first_residual, GUESS.last_residual))
        skies = workers.map(run_trials, [(twin, method, number) for number in range(GUESS.twins)], "guessing r0")
        due = fitted_power([sky[0].fit for sky in skies], twin.like.variance_scales, method)[used].mean()
        seen = fitted_power(fits, burst.variance_scales, method)[used].mean()
        variance_scale *= float(np.clip(seen / (due + TINY), 1 / GUESS.most_step, GUESS.most_step))
    return variance_scale, GUESS.errors[not burst.has_diversity]
