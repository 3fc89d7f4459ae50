"""Overlapping square patches that cover a field."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from sd_plugin.support.arrays import Array, fast_size

#: A patch's first row and column.
Corner = tuple[int, int]

_ISOPLANATIC = 5.0  # arcsec
_WELL_LIT = 0.9
_SPREADING_PASSES = 10
#: The usual `PatchGrid.spacing`.
SPACING = 0.65


def patch_size(shape: tuple[int, ...], pixel: float, asked: int | None = None) -> int:
    """The side of the patches: as asked, or about 5 arcsec for a `pixel` in arcsec; even, and within the field."""
    usual = fast_size(np.clip(_ISOPLANATIC / pixel - 8, 64, 512))
    return int(min(asked or usual, *shape) // 2 * 2)


def least_patch(modes: int, cutoff: float) -> int:
    """The smallest side in pixels whose pupil has the samples for this many modes."""
    return 2 * math.ceil(max(math.sqrt(modes), 4) / cutoff)


@dataclass(frozen=True)
class PatchGrid:
    """Rows and columns of patches.

    Attributes
    ----------
    shape : tuple of int
        The field's rows and columns.
    size : int
        A patch's side in pixels.
    overhang : int
        By how many pixels the outer patches pass the field's edge, which brings their middles nearer to it.
    spacing : float
        From one patch to the next, over their side, at the most.
    """

    shape: tuple[int, int]
    size: int
    overhang: int = 0
    spacing: float = SPACING

    @property
    def starts(self) -> list[list[int]]:
        """The patches' first rows, and their first columns."""
        spans = [side - self.size + 2 * self.overhang for side in self.shape]
        steps = [np.linspace(0, span, 1 + math.ceil(span / (self.spacing * self.size))) for span in spans]
        return [[round(each) - self.overhang for each in own] for own in steps]

    @property
    def corners(self) -> list[Corner]:
        """Of every patch, row by row."""
        tops, lefts = self.starts
        return [(top, left) for top in tops for left in lefts]

    def covered(self, corner: Corner) -> tuple[slice, ...]:
        """The part of the field that a patch covers."""
        ends = zip(corner, self.shape, strict=True)
        return tuple(slice(max(start, 0), min(start + self.size, side)) for start, side in ends)

    def middle(self, corner: Corner) -> Array:
        """The row and column of that part's middle."""
        return np.array([(part.start + part.stop) / 2 for part in self.covered(corner)])

    def lit_shares(self, lit: Array) -> dict[Corner, float]:
        """For each patch, the share of its pixels within the field that are `lit`."""
        return {corner: float(lit[self.covered(corner)].mean()) for corner in self.corners}

    def well_lit(self, lit: Array) -> Array:
        """True for each patch that is nearly as well `lit` as the best."""
        shares = np.array(list(self.lit_shares(lit).values()))
        return np.asarray(shares >= _WELL_LIT * shares.max())


def within_field(corner: Corner, size: int, shape: tuple[int, int]) -> Corner:
    """The nearest patch that does not pass the field's edge."""
    top, left = np.clip(corner, 0, np.subtract(shape, size))
    return int(top), int(left)


def well_lit(shares: Mapping[Corner, float]) -> list[Corner]:
    """The patches of `PatchGrid.lit_shares` that are nearly as well lit as the best."""
    most = max(shares.values())
    return [corner for corner, share in shares.items() if share >= _WELL_LIT * most]


def spread_evenly(corners: Sequence[Corner], count: int) -> list[Corner]:
    """So many of these patches, each in the middle of those that are nearest to it (k-medoids)."""
    if count >= len(corners):
        return list(corners)
    distances = cdist(corners, corners, "sqeuclidean")
    chosen = [int(distances.sum(axis=1).argmax())]
    while len(chosen) < count:
        chosen.append(int(distances[chosen].min(axis=0).argmax()))
    for _ in range(_SPREADING_PASSES):
        nearest = distances[chosen].argmin(axis=0)
        groups = [np.flatnonzero(nearest == number) for number in range(count)]
        chosen = [int(group[distances[np.ix_(group, group)].sum(axis=1).argmin()]) for group in groups]
    return [corners[number] for number in sorted(chosen)]
