"""A whole field: its patches, their blend, and the correction for the halo."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from sd_plugin.field.exposures import Exposures, StateFrames
from sd_plugin.field.mosaic import Mosaic, patch_corners, pilots
from sd_plugin.field.motion import field_motion
from sd_plugin.mfbd import halo
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.patch.solve import PatchFit, canvas_size, fit_patch, solve_object
from sd_plugin.mfbd.patch.states import Planes, solve_states
from sd_plugin.mfbd.selfcal.calibration import Calibration, self_calibrate
from sd_plugin.mfbd.selfcal.error import chance
from sd_plugin.mfbd.traces import POLARIMETRIC, Corrector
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
    leftovers : numpy.ndarray or None
        For states: the false polarisation that is left in each, rms over the mean level.
    """

    images: Array
    noise: Array
    errors: Array
    r0_sensitivity: float
    traces: Array | None = None
    leftovers: Array | None = None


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
    """

    wide: Restored
    others: list[Restored]
    fits: list[PatchFit]
    response: Array
    calibration: Calibration | None


def restore_field(wide: Exposures, others: Sequence[StateFrames], method: Method, workers: Workers) -> Field:
    """Fit wavefronts to the wide band, and restore it and every other object through them."""
    shifts, leaders = field_motion(wide.cubes[0], wide.cutoff), pilots(patch_corners(wide.shape, method.patch))
    mosaics = [
        Mosaic(1, wide.shape, method.patch),
        *(Mosaic(2 * len(each.members), wide.shape, method.patch) for each in others),
    ]
    found: dict[tuple[int, int], PatchFit] = {}
    noises = {}
    for following, label in ((False, "restoring pilots"), (True, "restoring")):
        corners = [corner for corner, pilot in leaders.items() if (corner != pilot) == following]
        tasks = [(wide, others, method, corner, shifts, found.get(leaders[corner])) for corner in corners]
        for fit, patches, rings in workers.map(_restore_patch, tasks, label):
            found[fit.corner] = (
                replace(fit, pilot=found[fit.pilot.corner]) if fit.pilot else fit
            )  # and not a worker's copy
            noises[fit.corner] = rings
            for mosaic, planes in zip(mosaics, patches, strict=True):
                mosaic.add(fit.corner, planes)
    fits, hazy = [found[corner] for corner in leaders], mosaics[0].planes[0]
    wide_noise, *other_noises = (
        np.stack(each, axis=1) for each in zip(*(noises[corner] for corner in leaders), strict=True)
    )

    response, calibration = halo.mean_halo(wide, method), None
    if method.kind == "auto" and (fitted := [fit for fit in fits if fit.misfits]):
        calibration = self_calibrate(wide, method, halo.divide(hazy, response, wide.cutoff), fitted, workers)
        response = response * calibration.response
    image, error = halo.divide(hazy, response, wide.cutoff), calibration.error if calibration else np.nan
    main = Restored(
        image[None], _noise(wide_noise, response, wide, method), np.array([error]), _r0_sensitivity(image, wide, method)
    )
    finished = []
    if others:
        corrector = Corrector(hazy, response, wide.cutoff)
        for states, mosaic, noise in zip(others, mosaics[1:], other_noises, strict=True):
            own, ratio, gain = states.exposures, states.exposures.phase_scale**2, response
            if ratio != 1:  # it has a halo of its own, and the logarithm of the rest goes as the phase variance
                gain = halo.mean_halo(own, method) * (response / halo.mean_halo(wide, method)) ** ratio
            low = np.median(_noise(noise, gain, wide, method, POLARIMETRIC), axis=1) ** 2
            images, traces, leftovers = _corrected(states, mosaic.planes, low, corrector, gain, workers)
            noise = _noise(noise[: len(images)], gain, wide, method)
            errors = np.hypot(error * max(1, ratio), [chance(len(frames)) for frames in states.members])
            finished.append(Restored(images, noise, errors, _r0_sensitivity(images[0], own, method), traces, leftovers))
    return Field(main, finished, fits, response, calibration)


def _restore_patch(
    wide: Exposures,
    others: Sequence[StateFrames],
    method: Method,
    corner: tuple[int, int],
    shifts: Array,
    pilot: PatchFit | None,
) -> tuple[PatchFit, list[Array], list[Array]]:
    """A patch's fit; and for each camera its images followed by their slips, and their noise."""
    fit = fit_patch(wide, method, corner, shifts, pilot)
    model, margin = solve_object(wide, method, fit), (canvas_size(method) - method.patch) // 2
    planes = [Planes(model.image()[None], np.bincount(model.band.ring, model.noise_power())[None])]
    planes += [solve_states(model, states, method, fit) for states in others]
    return fit, [each.images[:, margin:-margin, margin:-margin] for each in planes], [each.noise for each in planes]


def _corrected(
    states: StateFrames, planes: Array, noises: Array, corrector: Corrector, response: Array, workers: Workers
) -> tuple[Array, Array, Array]:
    """The states, their traces and their false polarisation. The first two take the place of the hazy `planes`."""
    (images, traces), noises = np.split(planes, 2), noises.reshape(2, -1)
    gain, leftovers = halo.gain_for(response, images.shape[1:], states.exposures.cutoff), np.empty(len(images))

    def correct(tuning: range) -> None:
        part = slice(tuning.start, tuning.stop)
        images[part], traces[part], leftovers[part] = corrector.correct(
            images[part], traces[part], noises[:, part], gain
        )
        release(planes)

    with threads(workers.count), threadpool_limits(1):
        in_threads(correct, states.tunings)
    return images, traces, leftovers


def _noise(rings: Array, response: Array, wide: Exposures, method: Method, limit: float = 1) -> Array:
    """The rms in a pixel from the rings below `limit`, once they have been through the division by the response."""
    frequency = np.arange(rings.shape[-1]) / (canvas_size(method) * wide.cutoff)
    return np.asarray(np.sqrt(rings @ ((frequency < limit) / np.interp(frequency, halo.FREQUENCIES, response) ** 2)))


def _r0_sensitivity(image: Array, exposures: Exposures, method: Method) -> float:
    if method.kind == "none" or not image.std():
        return 0.0
    added = halo.burst_strength(exposures.strengths, method) * (0.9 ** (-5 / 3) - 1)
    changed = halo.divide(image, method.tail.mean_transfer(halo.FREQUENCIES, added), exposures.cutoff)
    return float(changed.std(dtype=float) / image.std(dtype=float) - 1)
