"""An image as it is matched: binned, and split into its level and its detail."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.ndimage import gaussian_filter

from sd_plugin.field.filling import filled
from sd_plugin.field.light import lit_level
from sd_plugin.motion.resampling import Spline
from sd_plugin.support.arrays import Array
from sd_plugin.support.guards import TINY
from sd_plugin.timeseries.borders import behind_stop, padding
from sd_plugin.timeseries.geometry import Lattice, binned
from sd_plugin.timeseries.settings import MATCH

_SIGNED = 0.1  # of an image's highest values: no intensity is as far below zero


@dataclass(frozen=True)
class Scales:
    """The lattices on which images of this `shape` are matched, with a `window` of so many pixels rms."""

    shape: tuple[int, int]
    window: int

    @property
    def binning(self) -> int:
        """Pixels along the side of a binned one."""
        return max(self.window // MATCH.binned_window, 1)

    @property
    def block(self) -> int:
        """Binned pixels from one node to the next."""
        return round(self.window / self.binning)

    @property
    def pixels(self) -> Lattice:
        """The binned pixels."""
        return Lattice.of_image(self.shape).binned(self.binning)

    @property
    def nodes(self) -> Lattice:
        """The points at which flows are measured."""
        return self.pixels.binned(self.block)

    @property
    def cells(self) -> Lattice:
        """The squares in which the level and the contrast are followed."""
        return self.nodes.binned(min(math.ceil(max(self.nodes.shape) / MATCH.most_cells), *self.nodes.shape))

    def cell_mean(self, values: Array) -> Array:
        """The mean of values at the binned pixels in each cell."""
        return binned(values, round(self.cells.step / self.binning))

    def local_mean(self, values: Array) -> Array:
        """The window's mean of values at the binned pixels, around each node."""
        return np.asarray(gaussian_filter(binned(values, self.block), 1, mode="constant", axes=(-2, -1)))


@dataclass(frozen=True, eq=False)
class Detail:
    """A binned image.

    Attributes
    ----------
    values : numpy.ndarray
        The image itself.
    pixels : numpy.ndarray
        Its detail over its local level, so that neither the sky's transparency nor a flare changes it.
    seen : numpy.ndarray
        True where the image has values.
    lit : numpy.ndarray
        True where it also shows the disc, outside umbrae.
    is_signed : bool
        Whether it is no intensity but, for instance, a velocity. It then has no level.
    """

    values: Array
    pixels: Array
    seen: Array
    lit: Array
    is_signed: bool

    @classmethod
    def of(cls, image: Array, scales: Scales) -> Self:
        """From an image that is NaN where it shows nothing."""
        small = binned(np.where(np.isinf(image) | padding(image), np.float32(np.nan), image), scales.binning)
        seen = ~np.isnan(small) & ~behind_stop(small, reach=scales.block)
        small = filled(small, ~seen) if seen.any() else np.zeros_like(small)
        level = gaussian_filter(small, MATCH.coarse * scales.window / scales.binning)
        low, high = np.percentile(small[::3, ::3], [2, 98])
        if low < -_SIGNED * abs(high):
            detail = (gaussian_filter(small, MATCH.fine) - level) / np.float32(high - low or 1)
            return cls(np.ones_like(small), detail * seen, seen, seen, is_signed=True)
        darkest = np.float32(MATCH.darkest * lit_level(np.abs(level)) or 1)
        pixels = (gaussian_filter(small, MATCH.fine) - level) / np.maximum(level, darkest)
        return cls(small, pixels * seen, seen, seen & (level > darkest), is_signed=False)

    @cached_property
    def spline(self) -> Spline:
        """Of the `pixels`."""
        return Spline(self.pixels)

    @property
    def brightness(self) -> float:
        """The disc's median level, or one if nothing is lit."""
        return float(max(np.median(self.values[self.lit][::3]), TINY)) if self.lit.any() else 1.0

    @property
    def strength(self) -> float:
        """The detail's typical size. A flare does not change it."""
        where = self.lit if self.lit.any() else self.seen
        return float(np.median(np.abs(self.pixels[where][::3]))) if where.any() else 0.0
