"""A whole field: its patches, their blend, and the correction for the halo."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sd_plugin.arrays import Array
from sd_plugin.mfbd import halo
from sd_plugin.mfbd.exposures import Exposures, Method
from sd_plugin.mfbd.mosaic import Mosaic, patch_corners
from sd_plugin.mfbd.patch.motion import field_motion
from sd_plugin.mfbd.patch.solve import PatchFit, restore_patch
from sd_plugin.mfbd.selfcal.calibration import calibrate
from sd_plugin.workers import Workers


@dataclass(frozen=True, eq=False)
class RestoredObject:
    """One object's image, and how sure its contrast is.

    Attributes
    ----------
    image : numpy.ndarray
        float32, on the frames' grid.
    error : float or None
        The contrast's relative standard error at the given r0, if it was simulated.
    r0_sensitivity : float
        The contrast's relative change if r0 were taken 10 % lower.
    """

    image: Array
    error: float | None
    r0_sensitivity: float


def restore_field(
    objects: Sequence[Exposures], method: Method, workers: Workers
) -> tuple[list[RestoredObject], list[PatchFit]]:
    """Restore each object through the wavefronts that are fitted to the first, and return each patch's too."""
    wide = objects[0]
    shifts = field_motion(wide.cubes[0], wide.cutoff)
    tasks = [(objects, method, corner, shifts) for corner in patch_corners(wide.shape, method.patch)]
    mosaics, fits = [Mosaic(wide.shape, method.patch) for _ in objects], []
    for fit, images in workers.map(restore_patch, tasks, "restoring"):
        fits.append(fit)
        for mosaic, image in zip(mosaics, images, strict=True):
            mosaic.add(fit.corner, image)

    calibration = None
    if method.kind == "auto" and (fitted := [fit for fit in fits if fit.misfits]):
        first = halo.divide(mosaics[0].image(), halo.mean_halo(wide, method), wide.cutoff)
        calibration = calibrate(wide, method, first, fitted, workers)
    results = []
    for exposures, mosaic in zip(objects, mosaics, strict=True):
        response, error = halo.mean_halo(exposures, method), None
        if calibration:
            # Like the halo's, the response's logarithm goes as the phase variance.
            ratio = halo.burst_strength(exposures.strengths, method) / halo.burst_strength(wide.strengths, method)
            response = response * calibration.response**ratio
            error = calibration.error * max(1, ratio * np.sqrt(len(wide.strengths) / len(exposures.strengths)))
        image = halo.divide(mosaic.image(), response, exposures.cutoff)
        results.append(RestoredObject(image, error, _r0_sensitivity(image, exposures, method)))
    return results, fits


def _r0_sensitivity(image: Array, exposures: Exposures, method: Method) -> float:
    if method.kind == "none" or not image.std():
        return 0.0
    added = halo.burst_strength(exposures.strengths, method) * (0.9 ** (-5 / 3) - 1)
    changed = halo.divide(image, method.tail.mean_transfer(halo.FREQUENCIES, added), exposures.cutoff)
    return float(changed.std(dtype=float) / image.std(dtype=float) - 1)
