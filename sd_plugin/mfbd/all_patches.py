"""Every patch of a field, fitted and solved, and laid into mosaics."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sd_plugin.field.exposures import Exposures, StateFrames
from sd_plugin.field.mosaic import Mosaic
from sd_plugin.field.patches import Corner, PatchGrid
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.own import fit_patch
from sd_plugin.mfbd.patch.canvas import canvas_size, solve_object
from sd_plugin.mfbd.patch.result import PatchFit
from sd_plugin.mfbd.patch.states import CanvasImages, solve_states
from sd_plugin.mfbd.rings import Rings
from sd_plugin.mfbd.shared import SharedWavefronts
from sd_plugin.support.arrays import Array
from sd_plugin.support.workers import Workers


class Patches(NamedTuple):
    """Each patch's fit; and for each camera its planes, still with their halo, and their rings."""

    fits: list[PatchFit]
    planes: list[Array]
    rings: list[Rings]


def restore_patches(
    wide: Exposures,
    others: Sequence[StateFrames],
    method: Method,
    *,
    grid: PatchGrid,
    shifts: Array,
    shared: SharedWavefronts | None,
    workers: Workers,
) -> Patches:
    """Restore every patch of the grid from the shared wavefronts. `shifts` is the field's motion in pixels."""
    counts = [1, *(2 * len(each.members) for each in others)]
    mosaics = [Mosaic(count, grid) for count in counts]
    fits = []
    rings = []
    tasks = [(wide, others, method, corner, shifts, shared) for corner in grid.corners]
    for fit, patches, own_rings in workers.map(_restore_patch, tasks, "restoring"):
        fits.append(fit)
        rings.append(own_rings)
        for mosaic, planes in zip(mosaics, patches, strict=True):
            mosaic.add(fit.corner, planes)
    by_camera = [Rings(*np.stack(each, axis=2)) for each in zip(*rings, strict=True)]
    return Patches(fits, [each.planes for each in mosaics], by_camera)


def _restore_patch(
    wide: Exposures,
    others: Sequence[StateFrames],
    method: Method,
    corner: Corner,
    shifts: Array,
    shared: SharedWavefronts | None,
) -> tuple[PatchFit, list[Array], list[Array]]:
    """A patch's fit; and for each camera its images followed by their traces' errors, and their rings."""
    fit = fit_patch(wide, method, corner, shifts, shared)
    model = solve_object(wide, method, fit)
    margin = (canvas_size(method) - method.patch) // 2
    planes = [CanvasImages.of(model, model.band)]
    planes += [solve_states(model, states, method, fit) for states in others]
    rings = [np.array([each.noise, each.passed]) for each in planes]
    return fit, [each.images[:, margin:-margin, margin:-margin] for each in planes], rings
