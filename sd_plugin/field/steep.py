"""Patches across which the light falls steeply, as at a limb.

A window must bring a patch's rim to one level. Where the rim is partly disc and partly sky, that draws an edge which
outweighs the scene, and which neither moves nor blurs, so the motion and the wavefronts come out wrong. Any linear
filter commutes with the seeing. So such a patch is followed and fitted in frames without their large scales.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from sd_plugin.field.cutouts import cut
from sd_plugin.field.exposures import Exposures
from sd_plugin.support.arrays import Array, each_frame

_STEEP = 0.6  # of a patch's highest level, by which its rim varies
_LARGE = 0.7  # λ/D rms: the smoothing that is taken out


def is_steep(frame: Array, corner: tuple[int, int], size: int, cutoff: float) -> bool:
    """Whether the light along a patch's rim varies by most of the patch's level."""
    side = min(round(4 / cutoff), size // 4)
    count = size // side
    start = (size - count * side) // 2
    bins = cut(frame, corner[0] + start, corner[1] + start, count * side).reshape(count, side, count, side)
    levels = bins.mean(axis=(1, 3))
    rim = np.r_[levels[[0, -1]].ravel(), levels[:, [0, -1]].ravel()]
    return bool(np.ptp(rim) > _STEEP * levels.max() and levels.mean() > levels.std() / 10)


def detail_around(
    exposures: Exposures, corner: tuple[int, int], size: int, shifts: Array
) -> tuple[Exposures, tuple[int, int]]:
    """The frames around a patch that moves by `shifts`, without their large scales; and the patch's corner in them."""
    margin = int(np.abs(shifts).max()) + size // 4
    top, left = (max(start - margin, 0) for start in corner)
    part = np.s_[top : corner[0] + size + margin, left : corner[1] + size + margin]
    cubes = []
    for cube in (*exposures.cubes, *exposures.originals):
        pieces = np.array([frame[part] for frame in each_frame(cube)])
        cubes.append(pieces - ndimage.gaussian_filter(pieces, _LARGE / exposures.cutoff, axes=(1, 2)))
    rows, columns = cubes[0].shape[1:]
    bounds = tuple(
        each and (max(each[0] - top, 0), min(each[1] - top, rows), max(each[2] - left, 0), min(each[3] - left, columns))
        for each in exposures.bounds
    )
    opacities = tuple(None if each is None else each[part] for each in exposures.opacities)
    detail = replace(exposures, cubes=tuple(cubes[: len(exposures.cubes)]), bounds=bounds, opacities=opacities)
    detail = replace(detail, unmapped=(), originals=tuple(cubes[len(exposures.cubes) :]))
    return detail, (corner[0] - top, corner[1] - left)
