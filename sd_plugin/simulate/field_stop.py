"""A field stop: an opening that lies behind the atmosphere, and so neither moves nor blurs with the seeing."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from sd_plugin.support.arrays import Array


@dataclass(frozen=True)
class FieldStop:
    """A round or polygonal opening.

    Attributes
    ----------
    radius : float
        From its middle to its nearest edge, over half the frame's shorter side.
    sides : int
        Of a regular polygon, or zero for a circle.
    angle : float
        By which the polygon is turned, in radians.
    softness : float
        The rms width of its edge in pixels.
    offset : tuple of float
        Of its middle from the frame's, in pixels down and across.
    surround : float
        The stray light that falls beyond it, over the quiet Sun's level.
    """

    radius: float = 0.95
    sides: int = 0
    angle: float = 0.3
    softness: float = 0.5
    offset: tuple[float, float] = (0.0, 0.0)
    surround: float = 0.0

    def transmission(self, shape: tuple[int, ...]) -> Array:
        """The share of the image's light that each pixel gets."""
        middle = (np.array(shape) - 1) / 2 + self.offset
        y, x = np.indices(shape) - middle[:, None, None]
        distance = np.hypot(y, x)
        if self.sides:
            normals = self.angle + 2 * np.pi * np.arange(self.sides) / self.sides
            distance = np.max([x * np.cos(each) + y * np.sin(each) for each in normals], axis=0)
        return np.asarray(ndtr((self.radius * min(shape) / 2 - distance) / max(self.softness, 1e-3)), np.float32)
