"""Every patch of a field, fitted and solved, and laid into mosaics."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sd_plugin.field.exposures import Exposures, StateFrames
from sd_plugin.field.mosaic import Mosaic, pilots
from sd_plugin.field.motion import field_motion
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.patch.canvas import canvas_size, solve_object
from sd_plugin.mfbd.patch.result import PatchFit
from sd_plugin.mfbd.patch.solve import fit_patch
from sd_plugin.mfbd.patch.states import CanvasImages, solve_states
from sd_plugin.mfbd.rings import Rings
from sd_plugin.support.arrays import Array
from sd_plugin.support.workers import Workers


def restore_patches(
    wide: Exposures,
    others: Sequence[StateFrames],
    method: Method,
    shares: Mapping[tuple[int, int], float],
    workers: Workers,
) -> tuple[list[PatchFit], list[Array], list[Rings]]:
    """Each patch's fit; and for each camera its planes, still with their halo, and their rings."""
    shifts = field_motion(wide.cubes[0], wide.cutoff)
    leaders = pilots(shares)
    counts = [1, *(2 * len(each.members) for each in others)]
    mosaics = [Mosaic(count, wide.shape, method.patch) for count in counts]
    fits: dict[tuple[int, int], PatchFit] = {}
    rings_of = {}
    first = [corner for corner, pilot in leaders.items() if corner == pilot]
    following = [corner for corner, pilot in leaders.items() if corner != pilot]
    for corners, label in ((first, "restoring pilots"), (following, "restoring")):
        tasks = [(wide, others, method, corner, shifts, fits.get(leaders[corner])) for corner in corners]
        for fit, patches, rings in workers.map(_restore_patch, tasks, label):
            # The pilot itself, and not a worker's copy of it.
            fits[fit.corner] = replace(fit, pilot=fits[fit.pilot.corner]) if fit.pilot else fit
            rings_of[fit.corner] = rings
            for mosaic, planes in zip(mosaics, patches, strict=True):
                mosaic.add(fit.corner, planes)
    by_camera = zip(*(rings_of[corner] for corner in leaders), strict=True)
    rings_by_camera = [Rings(*np.stack(each, axis=2)) for each in by_camera]
    return [fits[corner] for corner in leaders], [each.planes for each in mosaics], rings_by_camera


def _restore_patch(
    wide: Exposures,
    others: Sequence[StateFrames],
    method: Method,
    corner: tuple[int, int],
    shifts: Array,
    pilot: PatchFit | None,
) -> tuple[PatchFit, list[Array], list[Array]]:
    """A patch's fit; and for each camera its images followed by their traces' errors, and their rings."""
    fit = fit_patch(wide, method, corner, shifts, pilot)
    model = solve_object(wide, method, fit)
    margin = (canvas_size(method) - method.patch) // 2
    planes = [CanvasImages.of(model, model.band)]
    planes += [solve_states(model, states, method, fit) for states in others]
    rings = [np.array([each.noise, each.passed]) for each in planes]
    return fit, [each.images[:, margin:-margin, margin:-margin] for each in planes], rings
