"""One patch's own wavefronts, from those that the field shares."""

from dataclasses import replace

import numpy as np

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
from sd_plugin.restoring.engine import Field


def fit_patch(field: Field, method: Method, corner: Corner, shared: SharedWavefronts | None) -> PatchFit:
    """The wavefronts of one patch. One without structure has the shared ones."""
    exposures, shifts = field.wide, field.shifts
    if shared is None or not shows_wavefronts(exposures, corner, method.patch, shifts):
        known = shared.wavefronts if shared else unaberrated(exposures, method)
        still = TrackedPatch(corner=corner, exposures=exposures, place=corner, shifts=shifts)
        return still.result(method, with_tilt(known, shifts, method.basis.tilt_per_pixel(exposures.cutoff)), [])
    if exposures.shape == (method.patch, method.patch):
        return shared.pilots[0]
    patch = TrackedPatch.follow(field, corner)
    fit = (
        _fit_own(patch, method, shared, shared.scatter) if shared.optics is None else _as_shared(patch, method, shared)
    )
    usual = np.median([pilot.misfits[-1] for pilot in shared.pilots])
    is_outlying = fit.misfits[-1] > max(SCHEDULE.outlying_misfit * usual, SCHEDULE.good_misfit)
    if is_outlying and not field.is_destretched:  # under high layers, the misfit just grows toward the rim
        free = _fit_own(patch, method, shared, None)
        return free if free.misfits[-1] < SCHEDULE.mended_misfit * fit.misfits[-1] else fit
    return fit


def _start(patch: TrackedPatch, method: Method, shared: SharedWavefronts) -> Wavefronts:
    return with_tilt(shared.wavefronts, patch.shifts, method.basis.tilt_per_pixel(patch.exposures.cutoff))


def _fit_own(patch: TrackedPatch, method: Method, shared: SharedWavefronts, scatter: Scatter | None) -> PatchFit:
    """Fit from the shared wavefronts, and hold to them as a `scatter` allows."""
    exposures = patch.exposures
    prior = replace(
        kolmogorov_prior(exposures, method),
        aberration_error=min(exposures.aberration_error, PRIOR.aberration_across_field),
        pull=scatter.pull if scatter else 0.0,
    )
    few = len(exposures.variance_scales) < SCHEDULE.few_frames
    rounds = SCHEDULE.own if few or exposures.has_diversity else SCHEDULE.own_in_focus
    [found], [misfits], _ = fit_wavefronts(metric_of([patch], method), [_start(patch, method, shared)], rounds, prior)
    return patch.result(method, found, misfits)


def _as_shared(patch: TrackedPatch, method: Method, shared: SharedWavefronts) -> PatchFit:
    """Without a fit. The misfit is measured in a few frames from all through the burst."""
    wavefronts = _start(patch, method, shared)
    step = max(len(patch.shifts) // SHARING.checked_frames, 1)
    some = slice(step // 2, None, step)
    metric = metric_of([patch.part(some)], method)
    metric.at([Wavefronts(wavefronts.modes[some], wavefronts.gusts[some], wavefronts.cameras)])
    [model] = metric.models
    model.reweight()
    model.settle()
    return patch.result(method, wavefronts, [model.misfit])
