"""Each frame reduced, and its lost pixels and particle hits filled in."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from sd_plugin.field.filling import Filler, filled
from sd_plugin.field.light import lit_level
from sd_plugin.preparation.bad_pixels import Tally, beyond_repair
from sd_plugin.preparation.reduction import Reduction
from sd_plugin.preparation.spots import find_spots
from sd_plugin.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Faults:
    """The pixels that show no image in any frame, by the reason. Each attribute is true where that holds.

    Attributes
    ----------
    marked : numpy.ndarray
        The files say so: by NaN, a mask, the section of the data, or a gain of zero.
    constant : numpy.ndarray
        Areas that keep one value.
    unlit : numpy.ndarray
        Behind a field stop.
    spots : numpy.ndarray
        Hot, dead and stuck pixels, alone or in clusters and lines.
    """

    marked: Array
    constant: Array
    unlit: Array
    spots: Array

    def union(self) -> Array:
        """All of them."""
        return np.asarray(self.marked | self.constant | self.unlit | self.spots)


class Mender:
    """Called with a frame's number and its raw pixels, it returns the mended frame, and notes what it has done.

    `mean` is the reduced mean frame, `ceiling` the level of saturation and `clipped` each frame's share at it. Hits are
    looked for only in a `search`. The attributes ``mask``, ``missing``, ``saturated`` and ``hits`` are for `Repaired`.
    """

    def __init__(
        self,
        reduction: Reduction,
        tally: Tally,
        faults: Faults,
        *,
        mean: Array,
        ceiling: float,
        clipped: Array,
        cutoff: float,
        search: bool,
    ) -> None:
        self._reduction = reduction
        self._tally = tally
        self._ceiling = ceiling
        self._cutoff = cutoff
        self._fixed = faults.union()
        self._usual = Filler(self._fixed) if self._fixed.any() else None
        self._losses = tally.missing + clipped
        self._spoilt = beyond_repair(self._losses)
        self._struck = tally.struck() & search
        if self._struck.any():
            self._noise = tally.noise() * np.nan_to_num(reduction.mean_gain())
            self._clear = clear_of(faults.unlit, filled(mean, self._fixed))
        self.has_work = bool(not reduction.is_idle or self._fixed.any() or self._struck.any() or self._losses.any())
        self.mask = self._fixed.copy()
        self.missing = faults.marked.copy()
        self.saturated = np.zeros_like(self.mask)
        self.hits: dict[int, tuple[Array, ...]] = {}

    def __call__(self, number: int, raw: Array) -> Array:
        """A frame that is beyond repair keeps its NaN."""
        frame = self._reduction(number, raw)
        lost = self._fixed
        if self._losses[number]:
            frame = np.where(raw >= self._ceiling, np.inf, frame)
            lost = self._fixed | ~np.isfinite(frame)
            if self._spoilt[number] or lost.all():
                return frame
            self.mask[lost] = True
            self.missing[np.isnan(frame)] = True
            self.saturated[np.isposinf(frame) & ~self._fixed] = True
        if not np.array_equal(lost, self._fixed):
            frame = filled(frame, lost)
        elif self._usual:
            frame = self._usual(frame)
        return self._without_hits(number, frame, lost) if self._struck[number].any() else frame

    def _without_hits(self, number: int, frame: Array, lost: Array) -> Array:
        search = self._tally.spread(self._struck[number]) & self._clear
        found = find_spots(frame, lost, self._cutoff, self._noise, search=search).faulty
        if not found.any():
            return frame
        self.hits[number] = np.nonzero(found)
        self.mask[found] = True
        return filled(frame, found)


def clear_of(unlit: Array, image: Array) -> Array | bool:
    """Away from a field stop's edge, which is as sheer as a fault, and which is found less surely against the sky."""
    if not unlit.any():
        return True
    distance = ndimage.distance_transform_edt(~unlit)
    dim = ndimage.minimum_filter(ndimage.uniform_filter(image, 5), 9) < lit_level(image) / 2
    return np.asarray(distance > np.where(dim, 48, 3))
