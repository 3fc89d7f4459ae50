"""Overlapping patches that cover a field, and their blend."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from sd_plugin.support.arrays import Array, each_frame, empty_cube, fast_size, release

_ISOPLANATIC = 5.0  # arcsec
_BLOCK = 4  # patches along the side of a block, at the most
_WELL_LIT = 0.9
#: From one patch to the next, over their side, at the most.
SPACING = 0.65


def patch_size(shape: tuple[int, ...], pixel: float, asked: int | None = None) -> int:
    """The side of the patches: as asked, or about 5 arcsec for a `pixel` in arcsec; even, and within the field."""
    usual = fast_size(np.clip(_ISOPLANATIC / pixel - 8, 64, 512))
    return int(min(asked or usual, *shape) // 2 * 2)


def least_patch(modes: int, cutoff: float) -> int:
    """The smallest side in pixels whose pupil has the samples for this many modes."""
    return 2 * math.ceil(max(math.sqrt(modes), 4) / cutoff)


def patch_corners(shape: tuple[int, int], size: int) -> list[tuple[int, int]]:
    """The first row and column of each patch, row by row. The outer patches touch the field's edges."""
    rows, columns = (np.linspace(0, n - size, 1 + math.ceil((n - size) / (SPACING * size))) for n in shape)
    return [(round(top), round(left)) for top in rows for left in columns]


class Mosaic:
    """Planes that patches are laid into, each weighted toward its middle, where its wavefronts hold best.

    Attributes
    ----------
    planes : numpy.ndarray
        float32, (planes, rows, columns). They are the blend once every patch of `patch_corners` has been added.
    """

    def __init__(self, count: int, shape: tuple[int, int], size: int) -> None:
        bell = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2
        self._shares = []
        for length, starts in zip(shape, map(set, zip(*patch_corners(shape, size), strict=True)), strict=True):
            total = np.sum([np.pad(bell, (start, length - size - start)) for start in starts], axis=0)
            self._shares.append({start: (bell / total[start : start + size]).astype(np.float32) for start in starts})
        self.planes = empty_cube((count, *shape))
        for plane in each_frame(self.planes):
            plane[:] = 0

    def add(self, corner: tuple[int, int], patches: Array) -> None:
        """Lay in a patch of each plane."""
        window = np.outer(*(shares[start] for shares, start in zip(self._shares, corner, strict=True)))
        self.planes[:, corner[0] : corner[0] + len(window), corner[1] : corner[1] + len(window)] += window * patches
        release(self.planes)


def lit_shares(lit: Array, size: int) -> dict[tuple[int, int], float]:
    """For each patch's corner, the share of the patch that is `lit`."""
    return {(y, x): float(lit[y : y + size, x : x + size].mean()) for y, x in patch_corners(lit.shape, size)}


def pilots(shares: Mapping[tuple[int, int], float]) -> dict[tuple[int, int], tuple[int, int]]:
    """For each patch of `lit_shares`, its pilot, from whose wavefronts its fit starts.

    That is the middle one of its block of patches, or else the nearest to that which is well lit.
    """
    middles = []
    for starts in (sorted(set(each)) for each in zip(*shares, strict=True)):
        blocks = np.array_split(starts, math.ceil(len(starts) / _BLOCK))
        middles.append({start: int(block[len(block) // 2]) for block in blocks for start in block})
    blocks_middle = {(top, left): (middles[0][top], middles[1][left]) for top, left in shares}
    best = well_lit(shares)
    chosen = {middle: min(best, key=partial(math.dist, middle)) for middle in set(blocks_middle.values())}
    return {corner: corner if corner in chosen.values() else chosen[own] for corner, own in blocks_middle.items()}


def well_lit(shares: Mapping[tuple[int, int], float]) -> list[tuple[int, int]]:
    """The patches of `lit_shares` that are nearly as well lit as the best."""
    most = max(shares.values())
    return [corner for corner, share in shares.items() if share >= _WELL_LIT * most]
