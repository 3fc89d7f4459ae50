"""What the motion of patches against each other says: how strong high layers are, and which patch suits them."""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np

from sd_plugin.field.cutouts import Cutouts
from sd_plugin.field.exposures import Exposures
from sd_plugin.field.model import FieldModel
from sd_plugin.field.patches import SPACING, least_patch
from sd_plugin.motion.tracking import field_motion, track
from sd_plugin.seeing.settings import HIGH, PATCH_CHOICE
from sd_plugin.seeing.usual_sky import high_layers
from sd_plugin.support.arrays import fast_size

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
    if smaller >= usual or len(exposures.variance_scales) < PATCH_CHOICE.fewest_frames:
        return usual
    motion = _central_strain(exposures, usual) * SPACING * usual * cutoff
    return smaller if motion > PATCH_CHOICE.most_differential_motion else usual


def high_share(exposures: Exposures, model: FieldModel) -> float:
    """The share of r0^(−5/3) in high layers that would make neighbouring patches move against each other as they do."""
    model = replace(model, patch=min(model.patch, min(exposures.shape) // 4 * 2))  # so that there are neighbours
    distance = SPACING * model.patch
    motion = _central_strain(exposures, model.patch) * distance * model.basis.tilt_per_pixel(exposures.cutoff)
    due = high_layers(exposures, model, None).difference(np.array([distance]))[0, 0]
    share = motion**2 / (due * model.basis.variances[0] * np.mean(exposures.variance_scales))
    return float(min(share, HIGH.most_share)) if share > HIGH.least_share else 0.0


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
