"""The telescope's aperture on a grid."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sd_plugin.support.arrays import Array


@dataclass(frozen=True)
class Pupil:
    """A clear or annular aperture, centred on the smallest square grid that holds it.

    Parameters
    ----------
    width : float
        The diameter in samples. It need not be whole.
    obscuration : float
        The central obscuration's diameter over the aperture's.
    """

    width: float
    obscuration: float = 0.0

    @property
    def size(self) -> int:
        """The side of the grid, in samples."""
        return math.ceil(self.width)

    @cached_property
    def radius(self) -> Array:
        """Each sample's distance from the centre, in aperture radii."""
        return np.asarray(np.hypot(self._axis[:, None], self._axis))

    @cached_property
    def angle(self) -> Array:
        """Each sample's position angle in radians, from the x axis (columns) to the y axis (rows)."""
        return np.asarray(np.arctan2(self._axis[:, None], self._axis))

    @cached_property
    def amplitude(self) -> Array:
        """The open fraction of each sample, so that the edges are soft and the area is right."""
        per_radius = self.width / 2
        inside = np.clip(0.5 + per_radius * (1 - self.radius), 0, 1)
        hidden = np.clip(0.5 + per_radius * (self.obscuration - self.radius), 0, 1) if self.obscuration else 0
        return np.asarray(inside - hidden)

    @property
    def _axis(self) -> Array:
        return (np.arange(self.size) - (self.size - 1) / 2) * 2 / self.width


def soft_edge_gain(width: float) -> float:
    """By how much the soft edge of a pupil `width` samples across raises a transfer function above a sharp one's."""
    return 1 + 2 / (3 * width)
