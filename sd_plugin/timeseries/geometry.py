"""Places in an image, and the shifts and turns between images.

A place is the complex number x + iy, in pixels from the image's middle.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.ndimage import map_coordinates

from sd_plugin.support.arrays import Array

_TILES = 3  # along each side: the parts of a field in which the Sun is taken to be independent
_SURE = 3.0  # times what chance makes


class Rigid(NamedTuple):
    """A turn about the middle, anticlockwise in radians, and then a shift."""

    angle: float = 0.0
    shift: complex = 0j

    def __call__(self, places: Array) -> Array:
        """Where it takes these places."""
        return np.asarray(places * complex(np.exp(1j * self.angle)) + self.shift)

    def then(self, other: "Rigid") -> "Rigid":
        """The move that is followed by another."""
        return Rigid(self.angle + other.angle, complex(other(np.array(self.shift))))

    def inverse(self) -> "Rigid":
        """The way back."""
        return Rigid(-self.angle, complex(-self.shift * np.exp(-1j * self.angle)))


@dataclass(frozen=True)
class Lattice:
    """Points in rows and columns.

    Attributes
    ----------
    shape : tuple of int
        How many rows and columns.
    step : float
        The pixels between them.
    first : complex
        The place of the first.
    """

    shape: tuple[int, int]
    step: float
    first: complex

    @classmethod
    def of_image(cls, shape: Sequence[int]) -> "Lattice":
        """An image's own pixels."""
        rows, columns = shape
        return cls((rows, columns), 1, complex(1 - columns, 1 - rows) / 2)

    def binned(self, factor: int) -> "Lattice":
        """The middles of whole blocks of so many points squared."""
        shape = self.shape[0] // factor, self.shape[1] // factor
        return Lattice(shape, self.step * factor, self.first + (1 + 1j) * self.step * (factor - 1) / 2)

    @property
    def places(self) -> Array:
        """Of every point."""
        rows, columns = (np.arange(count, dtype=np.float32) * np.float32(self.step) for count in self.shape)
        return np.asarray(columns + np.complex64(1j) * rows[:, None] + np.complex64(self.first))

    def indices(self, places: Array) -> Array:
        """The row and the column, with their fractions, of each of these places."""
        offsets = (places - self.first) / self.step
        return np.array([offsets.imag, offsets.real], np.float32)

    def interpolate(self, values: Array, places: Array, order: int = 1) -> Array:
        """Values at the points, at other places. Beyond the outer points they stay as they are there."""
        return np.asarray(map_coordinates(values, self.indices(places), order=order, mode="nearest"))

    def spread(self, values: Array, finer: "Lattice") -> Array:
        """Complex values at the points, on a finer lattice, by cubic splines."""
        start = (finer.first - self.first) / self.step
        down = _spline_weights(self.shape[0], start.imag, finer.step / self.step, finer.shape[0])
        across = _spline_weights(self.shape[1], start.real, finer.step / self.step, finer.shape[1])
        real, imaginary = down @ np.array([values.real, values.imag], np.float32) @ across.T
        return np.asarray(real + np.complex64(1j) * imaginary)


class Box(NamedTuple):
    """A rectangle, by the place of its middle and by half of its diagonal."""

    middle: complex
    reach: complex

    @classmethod
    def of_pixels(cls, corners: Sequence[int], shape: Sequence[int]) -> "Box":
        """From [x0, x1, y0, y1] in an image of this shape: pixels from 0, without x1 and y1."""
        x0, x1, y0, y1 = corners
        return cls(complex(x0 + x1 - shape[1], y0 + y1 - shape[0]) / 2, complex(x1 - x0, y1 - y0) / 2)

    def weights(self, lattice: Lattice, rigid: Rigid | None = None) -> Array:
        """For each point, from one in the box's middle to zero at its edge. The box may have moved by `rigid`."""
        offsets = (rigid or Rigid()).inverse()(lattice.places) - self.middle
        across = np.abs(offsets.real) / max(self.reach.real, 0.6 * lattice.step)
        down = np.abs(offsets.imag) / max(self.reach.imag, 0.6 * lattice.step)
        return np.asarray((np.maximum(1 - across**2, 0) * np.maximum(1 - down**2, 0)) ** 2)


def is_common(steps: Array, own: Array) -> bool:
    """Whether the whole field's `steps` from image to image, or their sum, exceed what its parts' own would make.

    `own` is (images, rows, columns): how each place's steps differ from the field's, or NaN.
    """
    tiles = [tile for band in np.array_split(own, _TILES, axis=1) for tile in np.array_split(band, _TILES, axis=2)]
    counts = np.array([np.isfinite(each).sum(axis=(1, 2)) for each in tiles])
    means = np.array([np.nansum(each, axis=(1, 2)) for each in tiles]) / np.maximum(counts, 1)
    means = means[counts.mean(axis=1) > counts.mean(axis=1).max() / 3]
    if len(means) < _TILES:
        return True
    pairs = (steps, means), (np.cumsum(steps), np.cumsum(means, axis=1))
    return any(np.var(whole) > _SURE**2 * np.var(parts, axis=1).mean() / (len(parts) - 1) for whole, parts in pairs)


def binned(image: Array, factor: int) -> Array:
    """The mean of each whole block of so many pixels squared."""
    rows, columns = np.floor_divide(image.shape[-2:], factor)
    by_row = sum(image[..., start : rows * factor : factor, :] for start in range(factor))
    total = sum(np.asarray(by_row)[..., start : columns * factor : factor] for start in range(factor))
    return np.asarray(total / np.float32(factor**2))


def box_around(path: Sequence[Rigid], shape: Sequence[int]) -> Lattice:
    """The first image's pixels, padded until they hold every image. The `path` leads from the first to each."""
    own = Lattice.of_image(shape)
    corners = np.array([own.indices(each.inverse()(_corners(own))) for each in path])
    first = np.floor(corners.min(axis=(0, 2)) + 0.5)
    last = np.ceil(corners.max(axis=(0, 2)) - 0.5)
    return _box(own, first, last)


def box_within(
    path: Sequence[Rigid], shape: Sequence[int], margin: float, boxes: Array | None = None
) -> Lattice | None:
    """The first image's pixels, cropped until every image holds them with a margin. None if nothing is left.

    `boxes` has the first and past-the-last row, and column, of the part of each image that counts.
    """
    own = Lattice.of_image(shape)
    turns = np.exp(1j * np.array([each.angle for each in path]))[:, None]
    shifts = np.array([each.shift for each in path])[:, None]
    edges = np.reshape([0, shape[0], 0, shape[1]] if boxes is None else boxes, (-1, 2, 2)).T[..., None] - 0.5
    first = np.zeros(2)
    last = np.array(shape) - 1.0
    while np.all(first < last):
        seen = own.indices(_corners(_box(own, first, last)) * turns + shifts)
        beyond = np.maximum(edges[0] - seen, seen - edges[1]).max(axis=1) + margin
        if beyond.max() < 0:
            return _box(own, first, last)
        axis, corner = np.unravel_index(beyond.argmax(), beyond.shape)
        is_last = divmod(corner, 2)[axis]
        (last if is_last else first)[axis] += -1 if is_last else 1
    return None


def _box(own: Lattice, first: Array, last: Array) -> Lattice:
    rows, columns = (last - first + 1).astype(int)
    return Lattice((int(rows), int(columns)), 1, own.first + complex(first[1], first[0]))


def _corners(lattice: Lattice) -> Array:
    """Row by row."""
    height, width = (np.array(lattice.shape) - 1) * lattice.step
    return np.asarray(lattice.first + np.array([0, width, 1j * height, width + 1j * height]))


@lru_cache(maxsize=8)
def _spline_weights(count: int, start: float, step: float, fine_count: int) -> Array:
    spline = make_interp_spline(np.arange(count), np.eye(count), min(count - 1, 3))
    weights = spline(np.clip(start + step * np.arange(fine_count), 0, count - 1))
    return np.where(np.abs(weights) < 1e-6, 0, weights).astype(np.float32)  # denormal numbers are slow
