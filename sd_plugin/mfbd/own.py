"""One patch's own wavefronts, from those that the field shares."""

from dataclasses import replace

import numpy as np

from sd_plugin.field.exposures import Exposures
from sd_plugin.field.patches import Corner
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.patch.fit import fit_wavefronts
from sd_plugin.mfbd.patch.model import Wavefronts
from sd_plugin.mfbd.patch.result import PatchFit
from sd_plugin.mfbd.patch.scatter import Scatter
from sd_plugin.mfbd.patch.start import kolmogorov_prior, unaberrated, with_tilt
from sd_plugin.mfbd.patch.tracked import TrackedPatch, metric_of, shows_wavefronts
from sd_plugin.mfbd.settings.fit import PRIOR, SCHEDULE, SHARING
from sd_plugin.mfbd.shared import SharedWavefronts
from sd_plugin.motion.changing import find_change
from sd_plugin.support.arrays import Array


def fit_patch(
    exposures: Exposures, method: Method, corner: Corner, shifts: Array, shared: SharedWavefronts | None
) -> PatchFit:
    """The wavefronts of one patch. `shifts` is the whole field's motion in pixels.

    A patch without structure has the shared ones. Where the Sun changes, that part is left out.
    """
    if shared is None or not shows_wavefronts(exposures, corner, method.patch, shifts):
        known = shared.wavefronts if shared else unaberrated(exposures, method)
        still = TrackedPatch(corner=corner, exposures=exposures, place=corner, shifts=shifts)
        return still.result(method, with_tilt(known, shifts, method.basis.tilt_per_pixel(exposures.cutoff)), [])
    if exposures.shape == (method.patch, method.patch):
        return shared.pilots[0]
    patch = TrackedPatch.follow(exposures, corner, method.patch, shifts)
    fit = _fit_own(patch, method, shared, shared.scatter)
    usual = np.median([pilot.misfits[-1] for pilot in shared.pilots])
    if fit.misfits[-1] > max(SCHEDULE.outlying_misfit * usual, SCHEDULE.good_misfit):
        free = _fit_own(patch, method, shared, None)
        fit = free if free.misfits[-1] < SCHEDULE.mended_misfit * fit.misfits[-1] else fit
    worse = fit.misfits[-1] > max(SCHEDULE.raised_misfit * usual, SCHEDULE.good_misfit)
    if worse and (change := find_change(exposures, corner, method.patch, shifts)):
        calm = _fit_own(patch.without(change), method, shared, shared.scatter)
        if calm.misfits[-1] < SCHEDULE.mended_misfit * fit.misfits[-1]:
            return calm
    return fit


def _fit_own(patch: TrackedPatch, method: Method, shared: SharedWavefronts, scatter: Scatter | None) -> PatchFit:
    """Fit from the shared wavefronts, and hold to them as a `scatter` allows. A slight one needs no fit."""
    exposures = patch.exposures
    start = with_tilt(shared.wavefronts, patch.shifts, method.basis.tilt_per_pixel(exposures.cutoff))
    if scatter and scatter.is_slight:
        return patch.result(method, start, [_misfit(patch, method, start)])
    prior = replace(
        kolmogorov_prior(exposures, method),
        aberration_error=min(exposures.aberration_error, PRIOR.aberration_across_field),
        pull=scatter.pull if scatter else 0.0,
    )
    few = len(exposures.variance_scales) < SCHEDULE.few_frames
    rounds = SCHEDULE.own if few or exposures.has_diversity else SCHEDULE.own_in_focus
    [found], [misfits], _ = fit_wavefronts(metric_of([patch], method), [start], rounds, prior)
    return patch.result(method, found, misfits)


def _misfit(patch: TrackedPatch, method: Method, wavefronts: Wavefronts) -> float:
    """How well these wavefronts suit a patch, in a few frames from all through the burst."""
    step = max(len(patch.shifts) // SHARING.checked_frames, 1)
    some = slice(step // 2, None, step)
    metric = metric_of([patch.part(some)], method)
    metric.at([Wavefronts(wavefronts.modes[some], wavefronts.gusts[some], wavefronts.cameras)])
    [model] = metric.models
    model.reweight()
    model.settle()
    return model.misfit
