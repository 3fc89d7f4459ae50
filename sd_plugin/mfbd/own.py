"""One patch, from its frames to its wavefronts."""

from dataclasses import replace
from functools import partial

import numpy as np

from sd_plugin.field.changing import find_change
from sd_plugin.field.cutouts import Cutouts
from sd_plugin.field.exposures import Exposures
from sd_plugin.field.motion import track
from sd_plugin.field.steep import detail_around, is_steep
from sd_plugin.mfbd.fourier.band import Band
from sd_plugin.mfbd.fourier.transfer import transfer_for
from sd_plugin.mfbd.halo import tail_for_fit
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.patch.fit import fit_wavefronts
from sd_plugin.mfbd.patch.model import PatchModel, Wavefronts
from sd_plugin.mfbd.patch.result import PatchFit, quadratic_excess
from sd_plugin.mfbd.patch.start import first_guess, prior_variance_scales, unaberrated
from sd_plugin.mfbd.settings.fit import PRIOR, SCHEDULE
from sd_plugin.mfbd.settings.model import GRIDS
from sd_plugin.optics.imaging import PASSBAND
from sd_plugin.support.arrays import Array

#: What each round of a fit has found, and the misfit at its start.
_History = list[tuple[Wavefronts, float]]


def fit_patch(
    exposures: Exposures,
    method: Method,
    corner: tuple[int, int],
    shifts: Array,
    pilot: PatchFit | None = None,
    *,
    anisoplanatic: bool = False,
) -> PatchFit:
    """The wavefronts of one patch, from scratch or from a `pilot`'s. `shifts` is the whole field's motion in pixels.

    A patch is `anisoplanatic` if that is said, or if it shows high layers. It then needs nearly the whole fit.
    One without structure has its pilot's wavefronts. Where the Sun changes, that part is left out.
    """
    size = method.patch
    pilot = pilot if pilot and pilot.misfits else None
    images = len(exposures.variance_scales) * len(exposures.cubes)
    if not _cutouts(exposures, corner, size, shifts).has_structure() or images == 1:
        return _unfitted(exposures, method, corner, shifts, pilot)

    fitted = exposures
    place = corner
    if is_steep(exposures.cubes[0][0], corner, size, exposures.cutoff):
        fitted, place = detail_around(exposures, corner, size, shifts)
    run = partial(_run_rounds, exposures=fitted, method=method, pilot=pilot, anisoplanatic=anisoplanatic)
    field_shifts = shifts
    shifts = track(fitted.cubes[0], place, size, shifts, exposures.cutoff)
    history, anisoplanatic = run(_cutouts(fitted, place, size, shifts), shifts=shifts)
    _, misfit = history[-1]
    changing = None
    if misfit > SCHEDULE.failed_misfit and (change := find_change(exposures, corner, size, field_shifts)):
        calm = _cutouts(fitted, place, size, change.shifts).without(change.pixels)
        again, layered = run(calm, shifts=change.shifts)
        if again[-1][1] < SCHEDULE.mended_misfit * misfit:
            history = again
            anisoplanatic = layered
            changing, shifts = change
    found, _ = history[-1]
    return PatchFit(
        corner=corner,
        shifts=shifts,
        coefficients=_without_mean_tilt(found.modes, shifts, method.basis.tilt_per_pixel(exposures.cutoff)),
        misfits=[misfit for _, misfit in history],
        aberrations=found.cameras,
        gusts=exposures.variance_scales.mean() * (found.gusts - found.gusts.mean()),
        pilot=pilot,
        anisoplanatic=anisoplanatic,
        changing=changing,
    )


def _cutouts(exposures: Exposures, corner: tuple[int, int], size: int, shifts: Array) -> Cutouts:
    return Cutouts(exposures, corner + np.rint(shifts).astype(int), size, fall=GRIDS.window_fall * size)


def _unfitted(
    exposures: Exposures, method: Method, corner: tuple[int, int], shifts: Array, pilot: PatchFit | None
) -> PatchFit:
    """For a patch that does not show its wavefronts: its pilot's, or else flat ones."""
    if pilot:
        return replace(pilot, corner=corner, misfits=[], pilot=None, anisoplanatic=False, changing=None)
    flat = unaberrated(exposures, method, shifts)
    return PatchFit(
        corner=corner, shifts=shifts, coefficients=flat.modes, misfits=[], aberrations=flat.cameras, gusts=flat.gusts
    )


def _run_rounds(
    cutouts: Cutouts,
    *,
    exposures: Exposures,
    method: Method,
    shifts: Array,
    pilot: PatchFit | None,
    anisoplanatic: bool,
) -> tuple[_History, bool]:
    """Fit on the schedule that the patch calls for, and say whether it is anisoplanatic."""
    start = first_guess(exposures, method, shifts, pilot)
    aberration_error = exposures.aberration_error
    if pilot:
        aberration_error = min(aberration_error, PRIOR.aberration_across_field)
    fit = partial(
        fit_wavefronts,
        _fitting_model(exposures, method, cutouts),
        start,
        variance_scales=prior_variance_scales(exposures),
        variances=method.basis.variances,
        aberration_error=aberration_error,
    )
    if pilot is None:
        return list(fit(SCHEDULE.pilot)), anisoplanatic
    if not anisoplanatic:
        following = fit(SCHEDULE.following)
        first, misfit = next(following)
        if not _shows_high_layers(exposures, shifts - pilot.shifts, first.modes - start.modes):
            return [(first, misfit), *following], False
    return list(fit(SCHEDULE.anisoplanatic)), True


def _shows_high_layers(exposures: Exposures, motion: Array, change: Array) -> bool:
    """From a patch's `motion` against its pilot in pixels, and the `change` of its modes in the first round."""
    if not exposures.has_diversity:  # in focus alone a longer fit drifts toward more blur
        return False
    moves_apart = np.std(motion) * exposures.cutoff > SCHEDULE.suspect_motion
    return bool(moves_apart and quadratic_excess(np.var(change, axis=0)) > SCHEDULE.anisoplanatic_excess)


def _without_mean_tilt(modes: Array, shifts: Array, tilt_per_pixel: float) -> Array:
    """Change tip and tilt in place, so that with the cut-outs' whole pixels their mean is zero."""
    modes[:, :2] -= np.mean(modes[:, :2] + tilt_per_pixel * np.rint(shifts).astype(int)[:, ::-1], axis=0)
    return modes


def _fitting_model(exposures: Exposures, method: Method, cutouts: Cutouts) -> PatchModel:
    limit = PASSBAND if cutouts.signal_at(GRIDS.short_band) > 1 else GRIDS.short_band
    band = Band(method.patch, exposures.cutoff, limit)
    samples = band.width if method.kind.in_fit.needs_fine_pupil else _pupil_samples(exposures, len(method.basis))
    transfer = transfer_for(method.basis, band, len(exposures.cubes), samples)
    return PatchModel(cutouts, transfer, tail_for_fit(exposures, method, transfer))


def _pupil_samples(exposures: Exposures, modes: int) -> float:
    """The field, in λ/D, that holds the PSF of the fitted modes: as many samples must span the pupil."""
    seeing_disc = np.mean(prior_variance_scales(exposures)) ** (3 / 5)
    defocused_disc = 8 * np.sqrt(3) / np.pi * exposures.largest_defocus  # its geometric diameter
    for_modes = GRIDS.samples_per_root_mode * np.sqrt(modes)
    for_psf = defocused_disc + GRIDS.seeing_discs * seeing_disc
    return float(np.ceil(max(GRIDS.least_pupil_samples, for_modes, for_psf)))
