"""Every patch of a field, restored by an engine and laid into mosaics."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sd_plugin.field.mosaic import Mosaic
from sd_plugin.field.patches import Corner, PatchGrid
from sd_plugin.fourier.band import Band
from sd_plugin.restoring.deconvolution import deconvolved
from sd_plugin.restoring.engine import Engine, Field, PatchResult
from sd_plugin.restoring.rings import CanvasImages, Rings
from sd_plugin.support.arrays import Array
from sd_plugin.support.workers import Workers


class Blend(NamedTuple):
    """What the engine has said of each patch; and for each camera its planes, still hazy, and their rings.

    A further camera's states are followed by as many traces' errors. Unless the engine `has_rings`, those of the wide
    band say that nothing was filtered and that there is no noise.
    """

    results: list[PatchResult]
    planes: list[Array]
    rings: list[Rings]
    has_rings: bool


def blend_patches(engine: Engine, field: Field, grid: PatchGrid, workers: Workers) -> Blend:
    """Restore every patch of a grid."""
    mosaics = [Mosaic(count, grid) for count in (1, *(2 * len(each.members) for each in field.others))]
    results = []
    rings = []
    found = workers.map(_restore, [(engine, field, corner) for corner in grid.corners], "restoring")
    for corner, (result, cameras) in zip(grid.corners, found, strict=True):
        results.append(result)
        rings.append([np.array([each.noise, each.passed]) for each in cameras])
        for mosaic, each in zip(mosaics, cameras, strict=True):
            mosaic.add(corner, each.images)
    by_camera = [Rings(*np.stack(each, axis=2)) for each in zip(*rings, strict=True)]
    return Blend(results, [each.planes for each in mosaics], by_camera, has_rings=bool(by_camera[0].noise.any()))


def _restore(engine: Engine, field: Field, corner: Corner) -> tuple[PatchResult, list[CanvasImages]]:
    """The engine's result without its images, and those of each camera without their margin."""
    patch = field.patch(*corner)
    result = engine.restore(patch)
    if np.shape(result.image) != (patch.side, patch.side) or not np.isfinite(result.image).all():
        raise TypeError(f"{type(engine).__name__}.restore has not returned {patch.side} x {patch.side} finite pixels")
    rings = np.ones((1, Band(patch.side, patch.cutoff).ring.max() + 1))
    cameras = list(result.cameras) or [CanvasImages(np.asarray(result.image, np.float32)[None], 0 * rings, rings)]
    if len(cameras) <= len(field.others):
        cameras += deconvolved(patch, result.image)
    inner = slice(field.model.margin, -field.model.margin)
    changes = result.flag == "ok" and patch.changing[inner, inner].any()
    result = replace(result, image=np.zeros((0, 0)), cameras=(), flag="scene changes" if changes else result.flag)
    return result, [each._replace(images=each.images[:, inner, inner]) for each in cameras]
