"""A patch that suits the seeing: a large one gives better wavefronts, and a small one follows high layers."""

import math
from itertools import combinations

import numpy as np

from sd_plugin.field.cutouts import Cutouts
from sd_plugin.field.exposures import Exposures
from sd_plugin.field.mosaic import least_patch
from sd_plugin.field.motion import field_motion, track
from sd_plugin.mfbd.method import Method
from sd_plugin.support.arrays import fast_size

_SMALLER = 0.7  # of the usual side
_FEWEST_SAMPLES = 26  # across the pupil, below which a patch holds too little of the PSF
_MOST_FRAMES = 24
_TORN = 0.22  # λ/D of differential motion between neighbouring patches, rms, from which smaller ones do better


def patch_for_seeing(exposures: Exposures, method: Method) -> int:
    """The usual patch in `method`, or a smaller one if neighbouring patches move against each other."""
    usual = method.patch
    cutoff = exposures.cutoff
    smaller = max(
        fast_size(_SMALLER * usual - 8), fast_size(_FEWEST_SAMPLES / cutoff - 8), least_patch(len(method.basis), cutoff)
    )
    reach = [min(int(0.65 * usual), side - usual) for side in exposures.shape]
    if smaller >= usual or max(reach) < usual / 4 or len(exposures.variance_scales) < 4:
        return usual
    some = exposures.every(-(-len(exposures.variance_scales) // _MOST_FRAMES))
    shifts = field_motion(some.cubes[0], cutoff)
    slopes = []
    corner = np.subtract(exposures.shape, usual + np.array(reach)) // 2
    places = [(int(corner[0]) + down, int(corner[1]) + across) for down in {0, reach[0]} for across in {0, reach[1]}]
    motions = {
        place: track(some.cubes[0], place, usual, shifts, cutoff)
        for place in places
        if Cutouts(some, place + np.rint(shifts).astype(int), usual, 1).has_structure()
    }
    for one, other in combinations(motions, 2):
        if (distance := math.dist(one, other)) > usual / 4:
            slopes.append(np.sqrt(np.mean((motions[one] - motions[other]) ** 2)) / distance)
    return smaller if slopes and np.median(slopes) * 0.65 * usual * cutoff > _TORN else usual
