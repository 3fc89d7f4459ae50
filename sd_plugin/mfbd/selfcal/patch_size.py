"""A patch that suits the seeing: a large one gives better wavefronts, and a small one follows high layers."""

import math
from itertools import combinations

import numpy as np

from sd_plugin.field.cutouts import Cutouts
from sd_plugin.field.exposures import Exposures
from sd_plugin.field.motion import field_motion, track
from sd_plugin.field.patches import SPACING, least_patch
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.settings.conditions import HIGH, PATCH_CHOICE
from sd_plugin.support.arrays import fast_size

_HALF_STEP = 8  # pixels, which make `fast_size` round to about the nearest size, and not upward


def patch_for_seeing(exposures: Exposures, method: Method) -> int:
    """The usual patch in `method`, or a smaller one if neighbouring patches move against each other."""
    usual = method.patch
    cutoff = exposures.cutoff
    smaller = max(
        fast_size(PATCH_CHOICE.smaller_side * usual - _HALF_STEP),
        fast_size(PATCH_CHOICE.fewest_samples / cutoff - _HALF_STEP),
        least_patch(len(method.basis), cutoff),
    )
    if smaller >= usual or len(exposures.variance_scales) < PATCH_CHOICE.fewest_frames:
        return usual
    motion = _central_strain(exposures, usual) * SPACING * usual * cutoff
    return smaller if motion > PATCH_CHOICE.most_differential_motion else usual


def _central_strain(exposures: Exposures, size: int) -> float:
    """How up to four central patches move against each other, in pixels for each pixel. Zero if they cannot tell."""
    reach = [min(int(SPACING * size), side - size) for side in exposures.shape]
    if max(reach) < HIGH.least_separation * size:
        return 0.0
    some = exposures.every(math.ceil(len(exposures.variance_scales) / PATCH_CHOICE.most_frames))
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
        if (distance := math.dist(one, other)) > HIGH.least_separation * size:
            slopes.append(np.sqrt(np.mean((motions[one] - motions[other]) ** 2)) / distance)
    return float(np.median(slopes)) if slopes else 0.0
