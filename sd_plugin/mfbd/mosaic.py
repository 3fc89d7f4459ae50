"""Overlapping patches that cover a field, and their blend."""

import math

import numpy as np

from sd_plugin.arrays import Array
from sd_plugin.mfbd.fourier.plans import fast_size

_ISOPLANATIC = 5.0  # arcsec
_SPACING = 0.65  # of a patch, at the most


def patch_size(shape: tuple[int, ...], pixel: float, asked: int | None = None) -> int:
    """The side of the patches: as asked, or about 5 arcsec for a `pixel` in arcsec; even, and within the field."""
    usual = fast_size(np.clip(_ISOPLANATIC / pixel - 8, 64, 512))
    return int(min(asked or usual, *shape) // 2 * 2)


def patch_corners(shape: tuple[int, int], size: int) -> list[tuple[int, int]]:
    """The first row and column of each patch, row by row. The outer patches touch the field's edges."""
    rows, columns = (np.linspace(0, n - size, 1 + math.ceil((n - size) / (_SPACING * size))) for n in shape)
    return [(round(top), round(left)) for top in rows for left in columns]


class Mosaic:
    """A field that patches are laid into, each weighted toward its middle, where its wavefronts hold best."""

    def __init__(self, shape: tuple[int, int], size: int) -> None:
        bell = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2
        self._window = np.outer(bell, bell)
        self._total, self._weight = np.zeros(shape), np.zeros(shape)

    def add(self, corner: tuple[int, int], patch: Array) -> None:
        """Lay a patch in."""
        place = slice(corner[0], corner[0] + len(patch)), slice(corner[1], corner[1] + len(patch))
        self._total[place] += self._window * patch
        self._weight[place] += self._window

    def image(self) -> Array:
        """The blend of the patches so far."""
        return (self._total / self._weight).astype(np.float32)
