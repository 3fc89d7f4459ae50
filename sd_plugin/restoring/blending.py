"""Every patch of a field, restored by an engine and laid into mosaics."""

from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from sd_plugin.field.exposures import StateFrames
from sd_plugin.field.mosaic import Mosaic
from sd_plugin.field.patches import PatchGrid
from sd_plugin.restoring.rings import CanvasImages, Rings
from sd_plugin.support.arrays import Array
from sd_plugin.support.workers import Workers

_Record = TypeVar("_Record")


class Blend(NamedTuple, Generic[_Record]):
    """What the engine has recorded of each patch; and for each camera its planes, still hazy, and their rings."""

    records: list[_Record]
    planes: list[Array]
    rings: list[Rings]


def blend_patches(
    restore: Callable[..., tuple[_Record, list[CanvasImages]]],
    arguments: tuple[Any, ...],
    *,
    grid: PatchGrid,
    others: Sequence[StateFrames],
    workers: Workers,
) -> Blend[_Record]:
    """Call ``restore(corner, *arguments)`` for every patch.

    It returns its record, and the images of the wide band and of each of the `others`, whose states are followed by as
    many traces' errors.
    """
    mosaics = [Mosaic(count, grid) for count in (1, *(2 * len(each.members) for each in others))]
    records = []
    rings = []
    tasks = [(restore, corner, grid.size, arguments) for corner in grid.corners]
    for corner, (record, cameras) in zip(grid.corners, workers.map(_without_margin, tasks, "restoring"), strict=True):
        records.append(record)
        rings.append([np.array([each.noise, each.passed]) for each in cameras])
        for mosaic, each in zip(mosaics, cameras, strict=True):
            mosaic.add(corner, each.images)
    by_camera = [Rings(*np.stack(each, axis=2)) for each in zip(*rings, strict=True)]
    return Blend(records, [each.planes for each in mosaics], by_camera)


def _without_margin(
    restore: Callable[..., tuple[_Record, list[CanvasImages]]], corner: Any, size: int, arguments: tuple[Any, ...]
) -> tuple[_Record, list[CanvasImages]]:
    record, cameras = restore(corner, *arguments)
    margin = (cameras[0].images.shape[-1] - size) // 2
    return record, [each._replace(images=each.images[:, margin:-margin, margin:-margin]) for each in cameras]
