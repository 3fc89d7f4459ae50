"""How the response varies over the field under high layers. It follows from their statistics.

The adaptive optics corrects them only near its lock point, and what no fit sees of the rest leaves a halo. And a
patch's wavefronts hold best in its middle. Each effect is a map of the field times a function of frequency.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.fft

from sd_plugin.field.mosaic import Mosaic
from sd_plugin.field.patches import PatchGrid
from sd_plugin.field.response import FREQUENCIES, on_cosine_grid
from sd_plugin.mfbd.settings.twins import UNEVEN
from sd_plugin.optics.karhunen_loeve import kl_basis
from sd_plugin.optics.mode_statistics import mode_statistics
from sd_plugin.seeing.layers import Layers
from sd_plugin.support.arrays import Array
from sd_plugin.support.guards import TINY


class Effect(NamedTuple):
    """The logarithm of the response is the `place` at each pixel times the `shape` at `response.FREQUENCIES`."""

    place: Array
    shape: Array


@dataclass(frozen=True)
class Unevenness:
    """By how much the response exceeds that of the twins, place by place."""

    effects: Sequence[Effect] = ()

    def remove(self, image: Array, cutoff: float, variance_ratio: float = 1) -> Array:
        """An image without it. `variance_ratio` is the phase variance at its wavelength over the wide band's."""
        if not self.effects:
            return image
        spectrum = scipy.fft.dctn(image - np.float32(image.mean(dtype=float)))
        result = image.copy()
        for place, shape in self.effects:
            result -= place * scipy.fft.idctn(spectrum * on_cosine_grid(variance_ratio * shape, image.shape, cutoff))
        return result


def unevenness(
    layers: Layers, grid: PatchGrid, *, variance_scale: float, efficiency: Array, lock_point: Array, lit: Array
) -> Unevenness:
    """That of high `layers` with this (D/r0)^(5/3), behind adaptive optics with this `efficiency` in each mode.

    It is zero on average where the field is `lit`, for that is what the twins stand for.
    """
    basis = layers.basis
    if len(efficiency) > len(basis):
        basis = kl_basis(min(len(efficiency), max(UNEVEN.most_modes, len(basis))), basis.obscuration)
    layers = replace(layers, basis=basis)
    statistics = mode_statistics(basis)
    structure = np.array([statistics.structure_function(each, FREQUENCIES) for each in np.diag(basis.variances)])
    blurs = variance_scale * structure
    found = (np.arange(len(basis)) < UNEVEN.modes_found)[:, None]

    rows, columns = np.ogrid[: grid.shape[0], : grid.shape[1]]
    distance = np.hypot(rows - lock_point[0], columns - lock_point[1], dtype=np.float32)
    table = np.linspace(distance.min(), distance.max(), UNEVEN.table_points)
    unseen = replace(layers, sweep=0).sensed(table, points=True) - found * layers.sensed(table, points=True)
    by_lock, shape = _separated(np.r_[efficiency, np.zeros(len(basis))][: len(basis), None] * unseen, blurs)
    place = np.interp(distance, table, by_lock).astype(np.float32)
    lock = Effect(place - place[lit].mean(), shape)

    table = np.linspace(0, grid.size, UNEVEN.table_points)
    by_middle, shape = _separated(UNEVEN.followed_share * found * layers.within_patch(table), blurs)
    place = _patch_map(grid, table, by_middle)
    return Unevenness((lock, Effect(place - place[lit].mean(), shape)))


def _separated(by_distance: Array, blurs: Array) -> tuple[Array, Array]:
    """The function of distance and that of frequency whose product is nearest to the sum over the modes."""
    table = (by_distance - by_distance.mean(axis=1, keepdims=True)).T @ blurs
    profile = table[:, UNEVEN.contrast_band > FREQUENCIES].mean(axis=1)
    return profile, profile @ table / (profile @ profile + TINY)


def _patch_map(grid: PatchGrid, distances: Array, values: Array) -> Array:
    """The mosaic of a function of the distance from each patch's middle."""
    mosaic = Mosaic(1, grid)
    pixels = np.arange(grid.size) + 0.5
    for corner in grid.corners:
        down, across = (pixels + start - middle for start, middle in zip(corner, grid.middle(corner), strict=True))
        mosaic.add(corner, np.interp(np.hypot(down[:, None], across), distances, values).astype(np.float32))
    return np.asarray(mosaic.planes[0])
