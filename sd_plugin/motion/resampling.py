"""Images between their pixels, and another camera's frames on the reference's."""

import numpy as np
import scipy.fft

from sd_plugin.optics.imaging import aberration_phase, cosine_frequency, defocus_only, transfer_function
from sd_plugin.optics.pupil import Pupil
from sd_plugin.support.arrays import Array
from sd_plugin.support.jit import careful_kernel, kernel

_PAD = 20  # pixels, over which the spline's filter forgets how it began
_POLES = (-0.430575347099973, -0.0430962882032647)  # of the quintic B-spline's inverse


class Spline:
    """An image that can be taken between its pixels, by quintic splines."""

    def __init__(self, image: Array) -> None:
        self._level = np.float32(image[::8, ::8].mean())  # taken out, so that single precision goes to the detail
        factors = np.pad(np.asarray(image - self._level, np.float32).T, _PAD, "symmetric").copy()
        _spline_factors(factors)
        self._factors = factors.T.copy()
        _spline_factors(self._factors)

    def at(self, where: Array) -> Array:
        """Its values at these rows and columns. Beyond its edge they stay as they are there."""
        return self._values(where, from_pixels=False)

    def moved(self, by: Array) -> Array:
        """Its values so many rows and columns from each of its pixels."""
        return self._values(by, from_pixels=True)

    def _values(self, where: Array, *, from_pixels: bool) -> Array:
        where = np.ascontiguousarray(where, np.float32)
        return np.asarray(_spline_values(self._factors, where, np.float32(from_pixels), self._level))


def spline_transfer(frequency: Array, wholeness: float) -> Array:
    """What a `Spline` passes on average of frequencies in cycles per pixel, as the mean over directions.

    A part of each goes to its alias, unless the image is taken at its own pixels. `wholeness` is the mean of
    cos(2π × place), which is one at those and zero for places that lie anywhere.
    """
    angles = (np.arange(8) + 0.5) * np.pi / 32
    along = np.minimum(np.multiply.outer(frequency, [np.cos(angles), np.sin(angles)]), 0.5)
    alias = (along / (1 - along)) ** 6
    return np.asarray(((1 + max(wholeness, 0) * alias) / (1 + alias)).prod(axis=-2).mean(axis=-1))


def within(where: Array, shape: tuple[int, ...], margin: float = 0.0) -> Array:
    """True for the rows and columns that lie in an image of this shape, by at least a `margin`."""
    return np.asarray(np.all((where > margin - 0.5) & (where < np.reshape(shape, (2, 1, 1)) - margin - 0.5), axis=0))


class Resampler:
    """Takes frames of shape `source` at the rows and columns `where`.

    Attributes
    ----------
    seen : numpy.ndarray
        True for the reference's pixels that the other camera saw.
    interpolates : bool
        Whether they lie between its own.
    """

    def __init__(self, where: Array, source: tuple[int, ...]) -> None:
        sides = np.reshape(source, (2, 1, 1))
        self.seen = within(where, source)
        mirrored = sides - 0.5 - np.abs((where + 0.5) % (2 * sides) - sides)
        self._nearest = np.ravel_multi_index(tuple(np.rint(mirrored).astype(int)), source, mode="clip")
        self.interpolates = not np.allclose(where, np.rint(where), atol=1e-4, rtol=0)
        self._where = mirrored.astype(np.float32)

    def __call__(self, frame: Array) -> Array:
        """The frame by quintic splines, or pixel by pixel if the map is of whole numbers."""
        return Spline(frame).at(self._where) if self.interpolates else self.nearest(frame)

    def nearest(self, image: Array) -> Array:
        """A mask, or an image with NaN in it."""
        return np.asarray(np.take(image, self._nearest))

    def bounds(self) -> tuple[int, int, int, int] | None:
        """The `inner_box` of `seen`. None if that is all."""
        return None if self.seen.all() else inner_box(self.seen)


def inner_box(seen: Array) -> tuple[int, int, int, int]:
    """The first and past-the-last row, and column, of a large rectangle whose rim is all `seen`."""
    top = 0
    bottom = seen.shape[0]
    left = 0
    right = seen.shape[1]
    while top < bottom and left < right:
        box = seen[top:bottom, left:right]
        shares = [box[0].mean(), box[-1].mean(), box[:, 0].mean(), box[:, -1].mean()]
        if min(shares) == 1:
            break
        side = int(np.argmin(shares))
        if side == 0:
            top += 1
        elif side == 1:
            bottom -= 1
        elif side == 2:
            left += 1
        else:
            right -= 1
    return top, bottom, left, right


@careful_kernel
def _spline_factors(image: Array) -> None:
    """Turn each column into its spline's coefficients. SciPy's own filter and interpolation take ten times as long."""
    for pole in _POLES:
        z = np.float32(pole)
        gain = np.float32((1 - pole) ** 2)
        for y in range(1, len(image)):
            for x in range(image.shape[1]):
                image[y, x] = gain * image[y, x] + z * image[y - 1, x]
        for y in range(len(image) - 2, -1, -1):
            for x in range(image.shape[1]):
                image[y, x] += z * image[y + 1, x]


@careful_kernel
def _spline_values(factors: Array, where: Array, from_pixels: np.float32, level: np.float32) -> Array:
    """A flow is smooth, so long runs of a row move by the same whole pixels. The compiler vectorises those."""
    columns = where.shape[2]
    values = np.full(where.shape[1:], level, np.float32)
    down, across = np.empty((6, columns), np.float32), np.empty((6, columns), np.float32)
    tops, lefts = np.empty(columns, np.int32), np.empty(columns, np.int32)
    own_columns = from_pixels * np.arange(columns).astype(np.float32)
    for y in range(len(values)):
        _place(where[0, y], np.full(columns, from_pixels * y, np.float32), factors.shape[0], down, tops)
        _place(where[1, y], own_columns, factors.shape[1], across, lefts)
        row = values[y]
        start = 0
        while start < columns:
            stop = start + 1
            while stop < columns and tops[stop] == tops[start] and lefts[stop] == lefts[stop - 1] + 1:
                stop += 1
            top, left, first = np.uint64(tops[start]), np.uint64(lefts[start]), np.uint64(start)
            for n in range(np.uint64(stop - start)):
                total = np.float32(0)
                for i in range(6):
                    along = np.float32(0)
                    for k in range(6):
                        along += across[k, first + n] * factors[top + np.uint64(i), left + n + np.uint64(k)]
                    total += down[i, first + n] * along
                row[first + n] += total
            start = stop
    return values


@kernel
def _place(moves: Array, own: Array, side: int, weights: Array, firsts: Array) -> None:
    """Along one axis, for each pixel of a row: the first of the six splines that reach it, and their weights."""
    one = np.float32(1)
    last = np.float32(side - 2 * _PAD)
    rests = np.empty_like(moves)
    for x in range(len(moves)):
        moved = min(max(moves[x], -one - own[x]), last - own[x])
        whole = np.floor(moved)
        firsts[x] = np.int32(whole + own[x]) + np.int32(_PAD - 2)
        rests[x] = moved - whole
    for outer, middle, inner in ((5, 4, 3), (0, 1, 2)):
        for x in range(len(moves)):
            a, b, c = _fifth(rests[x]), _fifth(rests[x] + one), _fifth(rests[x] + one + one)
            weights[outer, x] = a
            weights[middle, x] = b - np.float32(6) * a
            weights[inner, x] = c - np.float32(6) * b + np.float32(15) * a
            rests[x] = one - rests[x]


@kernel
def _fifth(x: np.float32) -> np.float32:
    return (x * x) * (x * x) * x * np.float32(1 / 120)


def defocus_blur(shape: tuple[int, ...], cutoff: float, defocus: float) -> Array:
    """What a defocus in rad rms does to a focused frame on average, as a factor on its cosine transform."""
    pupil = Pupil(64)
    sharp, soft = (
        transfer_function(pupil, aberration_phase(pupil, defocus_only(amount)[0]), 128)[0].real[:60]
        for amount in (0, defocus)
    )
    frequency = cosine_frequency(shape) / cutoff
    return np.asarray(np.interp(frequency, np.arange(60) / 64, soft / sharp), dtype=np.float32)


def blurred(frame: Array, factor: Array) -> Array:
    """A frame under `defocus_blur`."""
    return np.asarray(scipy.fft.idctn(scipy.fft.dctn(frame) * factor))
