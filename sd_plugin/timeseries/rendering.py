"""An image on the series' grid. All that was found for it is applied here, so that it is resampled only once."""

from collections.abc import Sequence
from dataclasses import dataclass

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

    def _where(self) -> Array:
        places = self.rigid(self.grid.places)
        if self.nodes is not None and self.warp is not None:
            step = self.nodes.step
            rows, columns = (int(side // step) + 2 for side in self.grid.shape)
            coarse = Lattice((rows, columns), step, self.grid.first)
            places += coarse.spread(
                self.nodes.interpolate(self.warp.view(np.complex64), self.rigid(coarse.places), order=3), self.grid
            )
        return Lattice.of_image(self.shape).indices(places)

    def resampled(self, planes: Sequence[Array]) -> list[Array]:
        """The image's planes on the grid, with NaN for what they did not see."""
        where = self._where()
        beyond = ~within(where, self.shape)
        results = []
        for plane in planes:
            lost = ~np.isfinite(plane)
            result = Spline(np.zeros_like(plane) if lost.all() else filled(plane, lost)).at(where)
            result[beyond] = np.nan
            if lost.any():
                nearest = np.ravel_multi_index(tuple(np.rint(where).astype(int)), self.shape, mode="clip")
                result[np.take(lost, nearest)] = np.nan
            results.append(result)
        return results
