"""The patch that suits frames which are not destretched, from how patches move against each other."""

import math
from itertools import combinations

import numpy as np

from sd_plugin.field.cutouts import Cutouts
from sd_plugin.field.exposures import Exposures
from sd_plugin.field.model import FieldModel
from sd_plugin.field.patches import SPACING, least_patch
from sd_plugin.mfbd.settings.fit import PATCH_CHOICE
from sd_plugin.motion.tracking import field_motion, track
from sd_plugin.support.arrays import fast_size

_LEAST_SEPARATION = 0.25  # of a patch: nearer ones have too many pixels in common to be compared
_HALF_STEP = 8  # pixels, which make `fast_size` round to about the nearest size, and not upward


def patch_for_seeing(exposures: Exposures, model: FieldModel) -> int:
    """The usual patch in `model`, or a smaller one if neighbouring patches move against each other."""
    usual = model.patch
    cutoff = exposures.cutoff
    smaller = max(
        fast_size(PATCH_CHOICE.smaller_side * usual - _HALF_STEP),
        fast_size(PATCH_CHOICE.fewest_samples / cutoff - _HALF_STEP),
        least_patch(len(model.basis), cutoff),
    )
    if smaller >= usual or len(exposures.variance_scales) < min(PATCH_CHOICE.frames):
        return usual
    motion = _central_strain(exposures, usual) * SPACING * usual * cutoff
    return smaller if motion > PATCH_CHOICE.most_differential_motion else usual


def _central_strain(exposures: Exposures, size: int) -> float:
    """How up to four central patches move against each other, in pixels for each pixel. Zero if they cannot tell."""
    reach = [min(int(SPACING * size), side - size) for side in exposures.shape]
    if max(reach) < _LEAST_SEPARATION * size:
        return 0.0
    some = exposures.every(math.ceil(len(exposures.variance_scales) / max(PATCH_CHOICE.frames)))
    shifts = field_motion(some.cubes[0], some.cutoff)
    corner = np.subtract(exposures.shape, size + np.array(reach)) // 2
    places = [(int(corner[0]) + down, int(corner[1]) + across) for down in {0, reach[0]} for across in {0, reach[1]}]
    motions = {
        place: track(some.cubes[0], place, size, shifts, some.cutoff)
        for place in places
        if Cutouts(some, place + np.rint(shifts).astype(int), size, fall=1).has_structure()
    }
    slopes = []
    for one, other in combinations(motions, 2):
        if (distance := math.dist(one, other)) > _LEAST_SEPARATION * size:
            slopes.append(np.sqrt(np.mean((motions[one] - motions[other]) ** 2)) / distance)
    return float(np.median(slopes)) if slopes else 0.0
