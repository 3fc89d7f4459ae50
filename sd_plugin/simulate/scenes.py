"""True scenes: square and periodic. The Sun, or a planet, has a level of about one."""

import numpy as np
import scipy.fft
from scipy.ndimage import distance_transform_edt, gaussian_filter, map_coordinates

from sd_plugin.optics.imaging import radial_frequency
from sd_plugin.support.arrays import Array

_GRANULE = 1.5  # arcsec
_CONTRAST = 0.15
_SOLAR_RADIUS = 960.0  # arcsec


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
    radius = np.hypot(y, x) / (size / 4)
    turn = np.arctan2(y, x) / (2 * np.pi) % 1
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


def bright_points(size: int, pixel: float, rng: np.random.Generator) -> Array:
    """Granules with a point in every two square arcsec, 0.07 arcsec wide and up to three times as bright as they."""
    image = granulation(size, pixel, rng)
    y, x = np.indices(image.shape)
    width = 0.03 / pixel
    for row, column in rng.uniform(0, size, (round((size * pixel) ** 2 / 2), 2)):
        image += rng.uniform(0.5, 3) * np.exp(-((y - row) ** 2 + (x - column) ** 2) / (2 * width**2))
    return image


def limb(size: int, pixel: float, rng: np.random.Generator) -> Array:
    """The limb near the middle, at any angle or along the pixel grid, with spicules and a prominence beyond it."""
    angle = rng.choice([rng.uniform(0, 2 * np.pi), rng.integers(4) * np.pi / 2], p=[0.7, 0.3])
    y, x = (np.indices((size, size)) - size / 2) * pixel
    along = x * np.cos(angle) + y * np.sin(angle)
    outward = y * np.cos(angle) - x * np.sin(angle) + rng.uniform(-0.4, 0.4)
    height = np.hypot(along, outward + _SOLAR_RADIUS) - _SOLAR_RADIUS
    mu = np.sqrt(2 * np.maximum(-height, 0) / _SOLAR_RADIUS)
    disc = (0.8 + 2 * mu) * (0.7 + 0.3 * granulation(size, pixel, rng))

    def strands(width: float, length: float) -> Array:
        texture = gaussian_filter(rng.standard_normal((size, size)), (length / pixel, width / pixel), mode="wrap")
        return np.asarray(map_coordinates(texture / texture.std(), [height / pixel, along / pixel], mode="grid-wrap"))

    spicules = 0.08 * np.exp(-np.maximum(height, 0) / 0.6 + 0.5 * strands(0.12, 1.0))
    cloud = np.exp(-(((height - 2) / 0.6) ** 2) - ((along - rng.uniform(-1, 1)) / 1.2) ** 2)
    prominence = 0.1 * cloud * np.exp(0.4 * strands(0.1, 0.3))
    on_disc = (1 - np.tanh(height / 0.08)) / 2
    return np.asarray(on_disc * disc + (1 - on_disc) * (spicules + prominence))


def planet(size: int, pixel: float, rng: np.random.Generator) -> Array:
    """A disc with belts and a dark rim, 1 to 2 arcsec in radius, in a black sky."""
    y, x = (np.indices((size, size)) - size / 2) * pixel / rng.uniform(1, 2)
    mu = np.sqrt(np.maximum(1 - y**2 - x**2, 0))
    return np.asarray(mu**0.3 * (1 + 0.12 * np.sin(11 * y)) * (0.7 + 0.3 * granulation(size, pixel, rng)))


SCENES = {
    "granulation": granulation,
    "sunspot": sunspot,
    "point": point,
    "bright_points": bright_points,
    "limb": limb,
    "planet": planet,
}
