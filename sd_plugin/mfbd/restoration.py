"""A whole field: its patches, their blend, and the correction for the halo."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from sd_plugin.field.exposures import Exposures, StateFrames
from sd_plugin.field.light import light_of, lit_part
from sd_plugin.field.patches import Corner, PatchGrid, well_lit
from sd_plugin.field.response import FREQUENCIES, divide
from sd_plugin.mfbd import halo
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.own import fit_patch
from sd_plugin.mfbd.patch.canvas import solve_object
from sd_plugin.mfbd.patch.result import PatchFit
from sd_plugin.mfbd.patch.states import images_of, solve_states
from sd_plugin.mfbd.selfcal.calibration import Calibration, self_calibrate
from sd_plugin.mfbd.selfcal.error import chance
from sd_plugin.mfbd.selfcal.observed import Observed
from sd_plugin.mfbd.selfcal.unevenness import Unevenness
from sd_plugin.mfbd.settings.fit import SHARING
from sd_plugin.mfbd.shared import SharedWavefronts, share_wavefronts
from sd_plugin.motion.tracking import field_motion
from sd_plugin.optics.measures import contrast
from sd_plugin.restoring.blending import blend_patches
from sd_plugin.restoring.finishing import LOWER_R0, Restored, divisor_for, finish_states, finish_wide
from sd_plugin.restoring.rings import CanvasImages, Rings
from sd_plugin.restoring.traces import Corrector
from sd_plugin.support.arrays import Array, each_frame
from sd_plugin.support.workers import Workers, starting


@dataclass(frozen=True, eq=False, kw_only=True)
class Field:
    """A restored burst.

    Attributes
    ----------
    wide : Restored
        The object that the wavefronts were fitted to.
    others : list of Restored
        Each further camera's states.
    grid : PatchGrid
        Where the patches lie.
    fits : list of PatchFit
        Each patch's wavefronts, row by row.
    response : numpy.ndarray
        What the wide band was divided by, at `response.FREQUENCIES`.
    calibration : Calibration or None
        What the twins showed.
    lit : numpy.ndarray
        The wide band's `light.lit_part`.
    """

    wide: Restored
    others: list[Restored]
    grid: PatchGrid
    fits: list[PatchFit]
    response: Array
    calibration: Calibration | None
    lit: Array


def restore_field(wide: Exposures, others: Sequence[StateFrames], method: Method, workers: Workers) -> Field:
    """Fit wavefronts to the wide band, and restore it and every other object through them.

    References
    ----------
    .. [1] Löfdahl, M. G. & Hillberg, T. (2022), "Multi-frame blind deconvolution and phase diversity with
       statistical inclusion of uncorrected high-order modes". arXiv:2205.13650
    """
    with starting(workers, __name__), threadpool_limits(1):
        light = light_of(wide)
        shifts = field_motion(wide.cubes[0], wide.cutoff)
        shared = share_wavefronts(wide, method, shifts, light)
    grid = _grid(wide, method, shared)
    fits, (hazy, *other_planes), (wide_rings, *other_rings) = blend_patches(
        _restore_patch, (wide, others, method, shifts, shared), grid=grid, others=others, workers=workers
    )
    response = halo.mean_halo(wide, method)
    calibration = None
    if method.kind.self_calibrates and shared and (best := _well_lit_fits(fits, grid.lit_shares(light))):
        scene = divide(hazy[0], response, wide.cutoff)
        observed = Observed(exposures=wide, image=scene, lit=light, grid=grid, shared=shared, fits=best)
        calibration = self_calibrate(observed, method, workers)
        response = response * calibration.response
    unevenness = calibration.unevenness if calibration else Unevenness()
    error = calibration.budget.total if calibration else np.nan
    divisor = divisor_for(response, wide, method)
    image = unevenness.remove(divide(hazy[0], divisor, wide.cutoff), wide.cutoff)
    lit = lit_part(image, wide.seen, wide.cutoff)
    sensitivity = _r0_sensitivity(image, lit, wide, method)
    main = finish_wide(image, wide_rings, divisor, wide, method, error=error, r0_sensitivity=sensitivity)
    field = Field(wide=main, others=[], grid=grid, fits=fits, response=response, calibration=calibration, lit=lit)
    if not others:
        return field
    corrector = Corrector(hazy[0], divisor, wide.cutoff)
    finished = [
        _finish_states(
            states, planes, rings, wide=wide, method=method, field=field, corrector=corrector, workers=workers
        )
        for states, planes, rings in zip(others, other_planes, other_rings, strict=True)
    ]
    return replace(field, others=finished)


def _restore_patch(
    corner: Corner,
    wide: Exposures,
    others: Sequence[StateFrames],
    method: Method,
    shifts: Array,
    shared: SharedWavefronts | None,
) -> tuple[PatchFit, list[CanvasImages]]:
    """A patch's fit, and its images in each camera. `shifts` is the field's motion in pixels."""
    fit = fit_patch(wide, method, corner, shifts, shared)
    model = solve_object(wide, method, fit, known=shared.optics if shared else None)
    return fit, [images_of(model, model.band), *(solve_states(model, states, method, fit) for states in others)]


def _well_lit_fits(fits: Sequence[PatchFit], shares: Mapping[Corner, float]) -> list[PatchFit]:
    """Of the patches that had structure to fit, those that are nearly as well lit as the best."""
    fitted = [fit for fit in fits if fit.misfits]
    if not fitted:
        return []
    best = well_lit({fit.corner: shares[fit.corner] for fit in fitted})
    return [fit for fit in fitted if fit.corner in best]


def _grid(wide: Exposures, method: Method, shared: SharedWavefronts | None) -> PatchGrid:
    """Where the wavefronts vary over the field, they hold only near a patch's middle, so the rim needs middles too."""
    if method.quick or (shared and shared.isoplanatic):
        return PatchGrid(wide.shape, method.patch, spacing=SHARING.wide_spacing)
    overhang = SHARING.overhang * method.patch if shared and shared.anisoplanatic else 0
    return PatchGrid(wide.shape, method.patch, round(overhang))


def _finish_states(
    states: StateFrames,
    planes: Array,
    rings: Rings,
    *,
    wide: Exposures,
    method: Method,
    field: Field,
    corrector: Corrector,
    workers: Workers,
) -> Restored:
    """A further camera's result, from its `planes` with their halo, their rings, and the wide band's field."""
    response = field.response
    ratio = states.exposures.phase_scale**2
    if ratio != 1:  # it has a halo of its own, and the logarithm of the rest goes as the phase variance
        response = halo.mean_halo(states.exposures, method) * (response / halo.mean_halo(wide, method)) ** ratio
    divisor = divisor_for(response, states.exposures, method)
    result = finish_states(
        states, planes, rings, divisor, wide=wide, model=method, corrector=corrector, workers=workers
    )
    if field.calibration and result.traces is not None:
        _even_out(field.calibration.unevenness, result.images, states.exposures.cutoff, ratio)
        _even_out(field.calibration.unevenness, result.traces, wide.cutoff, 1)
    return replace(
        result,
        errors=np.hypot(field.wide.errors[0] * max(1, ratio), [chance(len(frames)) for frames in states.members]),
        r0_sensitivity=_r0_sensitivity(result.images[0], field.lit, states.exposures, method),
    )


def _even_out(unevenness: Unevenness, planes: Array, cutoff: float, variance_ratio: float) -> None:
    if unevenness.effects:
        for plane in each_frame(planes):
            plane[:] = unevenness.remove(plane, cutoff, variance_ratio)


def _r0_sensitivity(image: Array, lit: Array, exposures: Exposures, method: Method) -> float:
    if not method.kind.uses_r0 or not lit.any() or not image[lit].std() or not image[lit].mean() > 0:
        return 0.0
    added = halo.burst_variance_scale(exposures.variance_scales, method) * (LOWER_R0 ** (-5 / 3) - 1)
    changed = divide(image, method.tail.mean_transfer(FREQUENCIES, added), exposures.cutoff)
    return contrast(changed[lit]) / contrast(image[lit]) - 1
