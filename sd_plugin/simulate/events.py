"""What changes on the Sun within a burst."""

from dataclasses import dataclass

import numpy as np

from sd_plugin.support.arrays import Array


@dataclass(frozen=True)
class Brightening:
    """A flare's ribbon, an Ellerman bomb or a jet: a Gaussian that brightens, fades and may move.

    Attributes
    ----------
    height : float
        Its greatest brightness, over the quiet Sun's.
    width, length : float
        Its rms size in arcsec, down and across.
    peak, duration : float
        When it is brightest, and for how long (rms), as fractions of the burst. The peak may lie outside the burst.
    place : tuple of float
        Where it is half way through the burst, in arcsec down and across from the field's middle.
    travel : tuple of float
        How far it moves during the burst, likewise.
    """

    height: float = 2.0
    width: float = 0.25
    length: float = 1.2
    peak: float = 1.0
    duration: float = 0.2
    place: tuple[float, float] = (0.0, 0.0)
    travel: tuple[float, float] = (0.0, 0.0)

    def image(self, size: int, pixel: float, when: float) -> Array:
        """What it adds to a scene of `size` pixels squared, of `pixel` arcsec each, at this fraction of the burst."""
        down, across = np.add(self.place, np.multiply(self.travel, when - 0.5))
        y, x = (np.indices((size, size)) - size / 2) * pixel
        spread = ((y - down) / self.width) ** 2 + ((x - across) / self.length) ** 2
        return np.asarray(self.height * np.exp(-(spread + ((when - self.peak) / self.duration) ** 2) / 2))
