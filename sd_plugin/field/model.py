"""What every engine is told of the telescope and of the patches."""

from dataclasses import dataclass

import numpy as np

from sd_plugin.optics.karhunen_loeve import KLBasis
from sd_plugin.support.arrays import fast_size

_PATCH_PER_MARGIN = 8
_MARGIN_LIMITS = 8, 24  # pixels, before the canvas is rounded up to a fast size


@dataclass(frozen=True, kw_only=True)
class FieldModel:
    """The telescope and the patches.

    Attributes
    ----------
    basis : KLBasis
        The modes in which wavefronts are described.
    patch : int
        The side of a patch in pixels, even and no larger than the frames.
    ao_modes : int
        How many modes the adaptive optics corrects.
    efficiency : tuple of float
        The share that it removes of the last of those, as far as that was given.
    seed : int
        Of every random draw.
    diameter : float
        The aperture in metres.
    pixel : float
        The angle that a pixel spans, in radians.
    taper : float
        The share of the passband over which the result's transfer function falls to zero.
    uncropped : tuple or None
        If the field is a part of the frames: its first row and column in them, and their shape.
    """

    basis: KLBasis
    patch: int
    ao_modes: int
    seed: int
    diameter: float
    pixel: float
    efficiency: tuple[float, ...] = ()
    taper: float = 0.0
    uncropped: tuple[tuple[int, ...], tuple[int, ...]] | None = None

    @property
    def canvas(self) -> int:
        """The side in pixels of the square on which a patch's object is solved for. Its margin takes the window."""
        return fast_size(self.patch + 2 * np.clip(self.patch // _PATCH_PER_MARGIN, *_MARGIN_LIMITS))

    @property
    def margin(self) -> int:
        """The width of that margin in pixels."""
        return (self.canvas - self.patch) // 2
