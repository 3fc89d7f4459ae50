"""The blend of a field's patches."""

import numpy as np

from sd_plugin.field.patches import Corner, PatchGrid
from sd_plugin.support.arrays import Array, each_frame, empty_cube


class Mosaic:
    """Planes that patches are laid into, each weighted toward its middle, where its wavefronts hold best.

    Attributes
    ----------
    planes : numpy.ndarray
        float32, (planes, rows, columns). They are the blend once every patch of the grid has been added.
    """

    def __init__(self, count: int, grid: PatchGrid) -> None:
        self._grid = grid
        self.planes = empty_cube((count, *grid.shape))
        for plane in each_frame(self.planes):
            plane[:] = 0
        self._shares = [_axis_shares(starts, grid.size) for starts in grid.starts]
        # Large planes lie in a file, to which a whole row of patches is written far more quickly than each alone.
        self._row = np.zeros((count, grid.size, grid.shape[1]), np.float32)

    def add(self, corner: Corner, patches: Array) -> None:
        """Lay in a patch of each plane. The patches must come row by row."""
        window = np.outer(*(shares[start] for shares, start in zip(self._shares, corner, strict=True)))
        covered = self._grid.covered(corner)
        down, across = [
            slice(part.start - start, part.stop - start) for part, start in zip(covered, corner, strict=True)
        ]
        self._row[:, :, covered[1]] += (window * patches)[..., across]
        if corner[1] == self._grid.starts[1][-1]:
            for plane, row in zip(each_frame(self.planes), self._row, strict=True):
                plane[covered[0]] += row[down]
            self._row[:] = 0


def blended_values(values: Array, grid: PatchGrid) -> Array:
    """The planes of a `Mosaic` of patches that each have one value. `values` is (planes, patches)."""
    down, across = (_shares_of_pixels(*each, grid.size) for each in zip(grid.starts, grid.shape, strict=True))
    planes = empty_cube((len(values), *grid.shape))
    for plane, own in zip(each_frame(planes), values.astype(np.float32), strict=True):
        plane[:] = down.T @ own.reshape(len(down), len(across)) @ across
    return planes


def _shares_of_pixels(starts: list[int], side: int, size: int) -> Array:
    """Along one axis: (patches, the field's pixels)."""
    shares = _axis_shares(starts, size)
    return np.array([np.interp(np.arange(side) - at, np.arange(size), shares[at], 0, 0) for at in starts], np.float32)


def _axis_shares(starts: list[int], size: int) -> dict[int, Array]:
    """Along one axis: for the patches that start at each place, their share in the blend at each of their pixels."""
    bell = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2
    places = [start - starts[0] for start in starts]
    total = np.sum([np.pad(bell, (place, places[-1] - place)) for place in places], axis=0)
    shares = [(bell / total[place : place + size]).astype(np.float32) for place in places]
    return dict(zip(starts, shares, strict=True))
