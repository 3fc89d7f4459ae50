"""An image on the series' grid. All that was found for it is applied here, so that it is resampled only once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sd_plugin.field.filling import filled
from sd_plugin.motion.resampling import Spline, within
from sd_plugin.support.arrays import Array
from sd_plugin.timeseries.geometry import Lattice, Rigid


@dataclass(frozen=True, eq=False, kw_only=True)
class Placement:
    """Where an image has each pixel of the series.

    Attributes
    ----------
    grid : Lattice
        The series' pixels, as places in its first image.
    shape : tuple of int
        The image's rows and columns.
    rigid : Rigid
        From the first image to this one.
    nodes : Lattice or None
        The places in this image at which the `warp` is given.
    warp : numpy.ndarray or None
        By how much the seeing has moved the scene there, as `warp.find_warps` gives it.
    """

    grid: Lattice
    shape: tuple[int, int]
    rigid: Rigid
    nodes: Lattice | None = None
    warp: Array | None = None

    def warp_at(self, places: Array) -> Array:
        """The warp at these places of the series, along the image's own x and y."""
        if self.nodes is None or self.warp is None:
            return np.zeros(places.shape, np.complex64)
        return self.nodes.interpolate(self.warp.view(np.complex64), self.rigid(places), order=3)


class Renderer:
    """Takes the planes of one image to the series' grid.

    Attributes
    ----------
    beyond : numpy.ndarray
        True for the pixels that the image did not see.
    """

    def __init__(self, placement: Placement) -> None:
        grid = placement.grid
        places = placement.rigid(grid.places)
        if placement.nodes is not None and placement.warp is not None:
            rows, columns = (int(side // placement.nodes.step) + 2 for side in grid.shape)
            coarse = Lattice((rows, columns), placement.nodes.step, grid.first)
            places += coarse.spread(placement.warp_at(coarse.places), grid)
        self._where = Lattice.of_image(placement.shape).indices(places)
        self._shape = placement.shape
        self.beyond = ~within(self._where, placement.shape)

    def smooth(self, plane: Array) -> Array:
        """By splines, with NaN for what the plane did not see or lacks."""
        lost = ~np.isfinite(plane)
        result = Spline(np.zeros_like(plane) if lost.all() else filled(plane, lost)).at(self._where)
        result[self.beyond | self.nearest(lost) if lost.any() else self.beyond] = np.nan
        return result

    def nearest(self, plane: Array) -> Array:
        """Pixel by pixel, as a mask or a map of the noise is taken."""
        return np.asarray(np.take(plane, self._nearest))

    @cached_property
    def _nearest(self) -> Array:
        return np.asarray(np.ravel_multi_index(tuple(np.rint(self._where).astype(int)), self._shape, mode="clip"))
