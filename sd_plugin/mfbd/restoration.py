"""A whole field: its patches, their blend, and the correction for the halo."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from sd_plugin.field.exposures import Exposures, StateFrames
from sd_plugin.field.light import light_of, lit_part
from sd_plugin.field.mosaic import Mosaic, lit_shares, pilots, well_lit
from sd_plugin.field.motion import field_motion
from sd_plugin.mfbd import halo
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.patch.solve import PatchFit, canvas_size, fit_patch, solve_object
from sd_plugin.mfbd.patch.states import CanvasImages, solve_states
from sd_plugin.mfbd.selfcal.calibration import Calibration, self_calibrate
from sd_plugin.mfbd.selfcal.error import chance
from sd_plugin.mfbd.traces import POLARIMETRIC, Corrector
from sd_plugin.optics.imaging import passband_end
from sd_plugin.optics.measures import contrast
from sd_plugin.support.arrays import Array, in_threads, release, threads
from sd_plugin.support.workers import Workers


@dataclass(frozen=True, eq=False)
class Restored:
    """The images of one camera's objects, and how sure they are.

    Attributes
    ----------
    images : numpy.ndarray
        float32, (objects, rows, columns), on the frames' grid.
    noise : numpy.ndarray
        (objects, patches): the rms of the cameras' noise in a pixel of each patch.
    errors : numpy.ndarray
        Each contrast's relative standard error at the given r0, or NaN if it was not simulated.
    r0_sensitivity : float
        The first contrast's relative change if r0 were taken 10 % lower.
    traces : numpy.ndarray or None
        For states: the wide band from each one's instants, corrected as the state was.
    false_polarisation : numpy.ndarray or None
        For states: the false polarisation that is left in each, rms over the mean level.
    """

    images: Array
    noise: Array
    errors: Array
    r0_sensitivity: float
    traces: Array | None = None
    false_polarisation: Array | None = None


@dataclass(frozen=True, eq=False)
class Field:
    """A restored burst.

    Attributes
    ----------
    wide : Restored
        The object that the wavefronts were fitted to.
    others : list of Restored
        Each further camera's states.
    fits : list of PatchFit
        Each patch's wavefronts, row by row.
    response : numpy.ndarray
        What the wide band was divided by, at `halo.FREQUENCIES`.
    calibration : Calibration or None
        What the twins showed.
    lit : numpy.ndarray
        The wide band's `light.lit_part`.
    """

    wide: Restored
    others: list[Restored]
    fits: list[PatchFit]
    response: Array
    calibration: Calibration | None
    lit: Array


def restore_field(wide: Exposures, others: Sequence[StateFrames], method: Method, workers: Workers) -> Field:
    """Fit wavefronts to the wide band, and restore it and every other object through them."""
    shares = lit_shares(light_of(wide), method.patch)
    fits, (hazy, *other_planes), (wide_rings, *other_rings) = _restore_patches(wide, others, method, shares, workers)
    response = halo.mean_halo(wide, method)
    calibration = None
    fitted = [fit for fit in fits if fit.misfits]
    if method.kind.self_calibrates and fitted:
        best = well_lit({fit.corner: shares[fit.corner] for fit in fitted})
        scene = halo.divide(hazy[0], response, wide.cutoff)
        calibration = self_calibrate(wide, method, scene, [fit for fit in fitted if fit.corner in best], workers)
        response = response * calibration.response
    error = calibration.error if calibration else np.nan
    passed = np.maximum(passband_end(halo.FREQUENCIES, method.taper), 1e-4)
    image = halo.divide(hazy[0], response / passed, wide.cutoff)
    opacity = wide.opacities[0] if wide.opacities else None
    lit = lit_part(image, np.ones(image.shape, bool) if opacity is None else opacity > 0, wide.cutoff)
    main = Restored(
        images=image[None],
        noise=_noise(wide_rings, response / passed, wide, method),
        errors=np.array([error]),
        r0_sensitivity=_r0_sensitivity(image, lit, wide, method),
    )
    finished = []
    corrector = Corrector(hazy[0], response / passed, wide.cutoff) if others else None
    for states, planes, rings in zip(others, other_planes, other_rings, strict=True):
        assert corrector is not None
        own = response / passed
        ratio = states.exposures.phase_scale**2
        if ratio != 1:  # it has a halo of its own, and the logarithm of the rest goes as the phase variance
            own = halo.mean_halo(states.exposures, method) * (response / halo.mean_halo(wide, method)) ** ratio / passed
        low = np.median(_noise(rings, own, wide, method, POLARIMETRIC), axis=1) ** 2
        images, traces, false_polarisation = _corrected(states, planes, low, corrector, own, workers)
        restored = Restored(
            images=images,
            noise=_noise(rings[: len(images)], own, wide, method),
            errors=np.hypot(error * max(1, ratio), [chance(len(frames)) for frames in states.members]),
            r0_sensitivity=_r0_sensitivity(images[0], lit, states.exposures, method),
            traces=traces,
            false_polarisation=false_polarisation,
        )
        finished.append(restored)
    return Field(wide=main, others=finished, fits=fits, response=response, calibration=calibration, lit=lit)


def _restore_patches(
    wide: Exposures,
    others: Sequence[StateFrames],
    method: Method,
    shares: Mapping[tuple[int, int], float],
    workers: Workers,
) -> tuple[list[PatchFit], list[Array], list[Array]]:
    """Each patch's fit; and for each camera its planes, still with their halo, and their noise by patch and ring."""
    shifts = field_motion(wide.cubes[0], wide.cutoff)
    leaders = pilots(shares)
    counts = [1, *(2 * len(each.members) for each in others)]
    mosaics = [Mosaic(count, wide.shape, method.patch) for count in counts]
    fits: dict[tuple[int, int], PatchFit] = {}
    noises = {}
    for following, label in ((False, "restoring pilots"), (True, "restoring")):
        corners = [corner for corner, pilot in leaders.items() if (corner != pilot) == following]
        tasks = [(wide, others, method, corner, shifts, fits.get(leaders[corner])) for corner in corners]
        for fit, patches, rings in workers.map(_restore_patch, tasks, label):
            # The pilot itself, and not a worker's copy of it.
            fits[fit.corner] = replace(fit, pilot=fits[fit.pilot.corner]) if fit.pilot else fit
            noises[fit.corner] = rings
            for mosaic, planes in zip(mosaics, patches, strict=True):
                mosaic.add(fit.corner, planes)
    by_camera = zip(*(noises[corner] for corner in leaders), strict=True)
    return [fits[c] for c in leaders], [each.planes for each in mosaics], [np.stack(each, axis=1) for each in by_camera]


def _restore_patch(
    wide: Exposures,
    others: Sequence[StateFrames],
    method: Method,
    corner: tuple[int, int],
    shifts: Array,
    pilot: PatchFit | None,
) -> tuple[PatchFit, list[Array], list[Array]]:
    """A patch's fit; and for each camera its images followed by their traces' errors, and their noise."""
    fit = fit_patch(wide, method, corner, shifts, pilot)
    model = solve_object(wide, method, fit)
    margin = (canvas_size(method) - method.patch) // 2
    planes = [CanvasImages(model.image()[None], np.bincount(model.band.ring, model.noise_power())[None])]
    planes += [solve_states(model, states, method, fit) for states in others]
    return fit, [each.images[:, margin:-margin, margin:-margin] for each in planes], [each.noise for each in planes]


def _corrected(
    states: StateFrames, planes: Array, noises: Array, corrector: Corrector, response: Array, workers: Workers
) -> tuple[Array, Array, Array]:
    """The states, their traces and their false polarisation. The first two take the place of the hazy `planes`."""
    images, traces = np.split(planes, 2)
    noises = noises.reshape(2, -1)
    gain = halo.gain_for(response, images.shape[1:], states.exposures.cutoff)
    false_polarisation = np.empty(len(images))

    def correct(tuning: range) -> None:
        part = slice(tuning.start, tuning.stop)
        images[part], traces[part], false_polarisation[part] = corrector.correct(
            images[part], traces[part], noises[:, part], gain
        )
        release(planes)

    with threads(workers.count), threadpool_limits(1):
        in_threads(correct, states.tunings)
    return images, traces, false_polarisation


def _noise(rings: Array, response: Array, wide: Exposures, method: Method, limit: float = 1) -> Array:
    """The rms in a pixel from the rings below `limit`, once they have been through the division by the response."""
    frequency = np.arange(rings.shape[-1]) / (canvas_size(method) * wide.cutoff)
    return np.asarray(np.sqrt(rings @ ((frequency < limit) / np.interp(frequency, halo.FREQUENCIES, response) ** 2)))


def _r0_sensitivity(image: Array, lit: Array, exposures: Exposures, method: Method) -> float:
    if not method.kind.uses_r0 or not lit.any() or not image[lit].std() or not image[lit].mean() > 0:
        return 0.0
    added = halo.burst_variance_scale(exposures.variance_scales, method) * (0.9 ** (-5 / 3) - 1)
    changed = halo.divide(image, method.tail.mean_transfer(halo.FREQUENCIES, added), exposures.cutoff)
    return contrast(changed[lit]) / contrast(image[lit]) - 1
