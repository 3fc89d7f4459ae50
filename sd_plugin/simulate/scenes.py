"""True scenes: square, periodic, with a mean of one."""

import numpy as np
import scipy.fft
from scipy.ndimage import distance_transform_edt, gaussian_filter, map_coordinates

from sd_plugin.optics.imaging import radial_frequency
from sd_plugin.support.arrays import Array

_GRANULE = 1.5  # arcsec
_CONTRAST = 0.15


def granulation(size: int, pixel: float, rng: np.random.Generator) -> Array:
    """Granules, dark lanes, and bright points in them, at `pixel` arcsec per pixel.

    The granules are the basins of a smooth random field, and the lanes lie along its watersheds.
    """
    frequency = radial_frequency((size, size)) / pixel  # cycles per arcsec

    def field(spectrum: Array) -> Array:
        values = scipy.fft.irfft2(scipy.fft.rfft2(rng.standard_normal((size, size))) * spectrum, (size, size))
        return np.asarray((values - values.mean()) / values.std())

    basins = _basins(field(np.exp(-((frequency * _GRANULE / 1.1) ** 2)) * frequency))
    border = (basins != np.roll(basins, 1, axis=0)) | (basins != np.roll(basins, 1, axis=1))
    depth = distance_transform_edt(np.pad(~border, size // 4, mode="wrap"))[size // 4 :, size // 4 :]
    depth = depth[:size, :size] * pixel
    image = (1 - np.exp(-depth / 0.14)) * (1 + 0.18 * field(np.exp(-((frequency * _GRANULE) ** 2))))
    image += 0.07 * field((1 + (frequency / 1.2) ** 2) ** -1.1)
    points = (rng.random((size, size)) < 0.12 * pixel) & (depth == 0)
    image += gaussian_filter(points * 0.02 / pixel**2, 0.05 / pixel, mode="wrap")
    image = gaussian_filter(image, 0.03 / pixel, mode="wrap")
    return np.asarray(1 + _CONTRAST * (image - image.mean()) / image.std())


def _basins(height: Array) -> Array:
    """For each pixel of a periodic field, the index of the minimum that it drains into."""
    index = np.arange(height.size).reshape(height.shape)
    neighbours = np.array([np.roll(index, (y, x), (0, 1)) for y in (0, -1, 1) for x in (0, -1, 1)]).reshape(9, -1)
    lengths = np.array([np.hypot(y, x) or 1 for y in (0, -1, 1) for x in (0, -1, 1)])
    fall = (height.ravel() - height.ravel()[neighbours]) / lengths[:, None]
    downhill = neighbours[fall.argmax(axis=0), index.ravel()]
    while not np.array_equal(further := downhill[downhill], downhill):
        downhill = further
    return np.asarray(downhill.reshape(height.shape))


def sunspot(size: int, pixel: float, rng: np.random.Generator) -> Array:
    """A dark umbra with dots and a filamentary penumbra, a quarter of the scene in radius, among granules."""
    y, x = np.mgrid[:size, :size] - size / 2
    radius, turn = np.hypot(y, x) / (size / 4), np.arctan2(y, x) / (2 * np.pi) % 1
    around = max(64, int(size * pixel * 1.2 / 0.05))
    strands = gaussian_filter(rng.standard_normal((32, around)), (3, 1.5), mode="wrap")
    filaments = map_coordinates(strands / strands.std(), [radius * 24, turn * around], order=3, mode="grid-wrap")
    dots = gaussian_filter(rng.standard_normal((size, size)), 0.1 / pixel, mode="wrap")
    ragged = radius + 0.04 * filaments
    spot, umbra = ((1 - np.tanh((ragged - edge) / 0.04)) / 2 for edge in (1, 0.45))
    inside = (1 - umbra) * (0.75 + 0.1 * filaments) + umbra * (0.2 + 0.02 * dots / dots.std())
    image = (1 - spot) * granulation(size, pixel, rng) + spot * inside
    return np.asarray(image / image.mean())


def point(size: int, pixel: float, rng: np.random.Generator) -> Array:
    """One bright pixel in the middle of a dark field."""
    image = np.zeros((size, size))
    image[size // 2, size // 2] = size**2
    return image


SCENES = {"granulation": granulation, "sunspot": sunspot, "point": point}
