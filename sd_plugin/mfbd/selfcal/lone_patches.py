"""A few central patches, each fitted by itself, and their twin. They serve to find r0."""

import math
from collections.abc import Sequence

import numpy as np

from sd_plugin.field.cutouts import Cutouts, cut
from sd_plugin.field.exposures import Exposures
from sd_plugin.field.patches import Corner, PatchGrid
from sd_plugin.field.response import divide
from sd_plugin.mfbd import halo
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.patch.canvas import solve_object
from sd_plugin.mfbd.patch.result import PatchFit
from sd_plugin.mfbd.patch.tracked import TrackedPatch
from sd_plugin.mfbd.selfcal.conditions import measure_conditions
from sd_plugin.mfbd.selfcal.twin import Twin, scene_size
from sd_plugin.mfbd.settings.r0 import ESTIMATE
from sd_plugin.mfbd.shared import fit_shared
from sd_plugin.support.arrays import Array


def central_patches(burst: Exposures, patch: int, shifts: Array) -> list[Corner]:
    """A few that have structure, the most central first."""
    middle = [(side - patch) / 2 for side in burst.shape]
    chosen = []
    for corner in sorted(PatchGrid(burst.shape, patch).corners, key=lambda corner: math.dist(corner, middle)):
        if Cutouts(burst, corner + np.rint(shifts).astype(int), patch, 1).has_structure():
            chosen.append(corner)
        if len(chosen) == ESTIMATE.patches:
            break
    return chosen


def fit_alone(burst: Exposures, method: Method, corner: Corner, shifts: Array) -> PatchFit:
    """One patch's wavefronts, from scratch."""
    return fit_shared([TrackedPatch.follow(burst, corner, method.patch, shifts)], method).pilots[0]


def central_twin(burst: Exposures, method: Method, fits: Sequence[PatchFit], residuals: Array) -> Twin:
    """The twin of the most central patch, in the conditions that the others show against it."""
    central = fits[0]
    canvas = solve_object(burst, method, central).image()
    margin = (len(canvas) - method.patch) // 2
    sharp = divide(canvas[margin:-margin, margin:-margin], halo.mean_halo(burst, method), burst.cutoff)
    size = scene_size(method, burst.cutoff)
    start = (method.patch - size) // 2
    conditions = measure_conditions(burst, method, fits, PatchGrid(burst.shape, method.patch))
    return Twin.of(
        burst,
        method,
        central,
        scenes=[cut(sharp, start, start, size)],
        places=np.zeros((1, 2)),
        pilots=1,
        conditions=conditions,
        residuals=residuals,
    )
