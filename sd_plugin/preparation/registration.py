"""The map from one camera's pixels to another's, found in simultaneous images.

A map is a 3 × 3 matrix that takes (x, y, 1) of the reference to the other camera, counted from zero.
Only scales well above the diffraction limit are compared, where defocus blurs but does not move anything.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
import scipy.fft
from scipy import ndimage

from sd_plugin.field.steep import is_steep
from sd_plugin.support.arrays import Array, in_threads
from sd_plugin.support.guards import NEGLIGIBLE, TINY

#: The least correlation at which a map is believed.
ALIKE = 0.6

_SAME = 0.9  # a correlation that chance does not reach
_RIVALLED = 0.7  # of the best correlation, in another orientation
_SEARCH_SIDE = 128  # binned pixels of the reference that are looked for in the other camera
_SEARCH_PAIRS = 4
_BLOCKS = 4  # along each side, for the jackknife
_PLENTY = 256**2  # binned pixels
_COMPACT = 4  # smoothing scales, rms
_STAR = 10  # smoothing scales, within which a star has its light, even out of focus
_NARROW = 45  # smoothing scales: across fewer, a field with a limb has too little disc to show a turn or a scale
_NEGLIGIBLE = 0.05  # pixels


@dataclass(frozen=True, eq=False)
class Registration:
    """A map, and how far to trust it.

    Attributes
    ----------
    matrix : numpy.ndarray
        Of whole numbers wherever the images do not show otherwise, which spares the frames a needless resampling.
    likeness : float
        The correlation of the images after mapping.
    rival : float
        The best correlation in another orientation, over that in this one.
    oriented : bool
        False for a star whose motion does not show whether a camera is mirrored or turned. It is taken to be neither.
    """

    matrix: Array
    likeness: float
    rival: float
    oriented: bool = True

    @property
    def is_believed(self) -> bool:
        """Among all shifts and orientations, even unrelated scenes find a fair match, but then several."""
        return self.likeness >= (ALIKE if self.rival < _RIVALLED else _SAME)


def smoothing_scale(defocus: float, cutoff: float) -> float:
    """The scale in pixels for `register`. A defocus in rad rms moves nothing on scales well above its blur."""
    return max(1.0, 0.8 * abs(defocus)) / cutoff


def register(references: Sequence[Array], others: Sequence[Array], scale: float) -> Registration:
    """Find the map from pairs of images, smoothed by a Gaussian of `scale` pixels."""
    step = max(1, int(scale / 1.2))
    smooth = partial(_band_pass, scale=scale, step=step)
    first = in_threads(smooth, references)
    second = in_threads(smooth, others)
    here, extent = _centroid(first)
    there, _ = _centroid(second)
    if extent < min(_COMPACT * scale / step, min(first[0].shape) / 6):
        return _by_star(_path(references, step * here, scale), _path(others, step * there, scale))
    side = min(references[0].shape)
    if at_limb := is_steep(references[0], tuple(np.subtract(references[0].shape, side) // 2), side, 1 / scale):
        even = partial(_evened, scale=scale, step=step)
        first = in_threads(even, references)
        second = in_threads(even, others)
    scores, maps = zip(*_search(first[:_SEARCH_PAIRS], second[:_SEARCH_PAIRS]), strict=True)
    best = 0 if scores[0] > 0.98 * max(scores) else int(np.argmax(scores))  # a symmetric scene is not turned
    matrix, errors, likeness = _refine(first, second, maps[best])
    to_pixels = np.diag([step, step, 1.0])
    matrix = to_pixels @ matrix @ np.linalg.inv(to_pixels)

    tolerance = np.clip(4 * step * errors, _NEGLIGIBLE, 1.0)
    if at_limb and side < _NARROW * scale:
        tolerance = np.array([[np.inf, np.inf, 0.5]] * 2)
    matrix = _rounded(matrix, references[0].shape, tolerance)
    return Registration(matrix, likeness, float(np.delete(scores, best).max() / max(scores[best], NEGLIGIBLE)))


def _rounded(matrix: Array, shape: tuple[int, ...], tolerance: Array) -> Array:
    """Round what is within its `tolerance` in pixels of whole numbers, about the middle of the field."""
    middle = np.array([shape[1] - 1, shape[0] - 1]) / 2
    centre = matrix[:2] @ [*middle, 1]
    linear = matrix[:2, :2]
    if np.all(np.abs(linear - np.rint(linear)) * middle < tolerance[:, :2]):
        linear = np.rint(linear)
        shift = centre - linear @ middle
        for whole in (np.rint(shift), np.zeros(2)):
            if np.all(np.abs(shift - whole) < tolerance[:, 2]):
                centre = whole + linear @ middle
    return np.asarray(np.vstack([np.c_[linear, centre - linear @ middle], [0, 0, 1]]) + 0.0)


def mapped_grid(matrix: Array, shape: tuple[int, ...]) -> Array:
    """The other camera's row and column at each pixel of the reference."""
    y, x = np.indices(shape)
    column, row, depth = np.tensordot(matrix, [x, y, np.ones(shape)], 1)
    return np.asarray(np.array([row, column]) / depth)


def _path(images: Sequence[Array], around: Array, scale: float) -> Array:
    """The x and y of a star's centre of light in each image, which a defocus does not move."""
    reach = _STAR * scale
    low = np.maximum(around - reach, 0).astype(int)
    pieces = np.array(
        [each[low[0] : int(around[0] + reach) + 1, low[1] : int(around[1] + reach) + 1] for each in images]
    )
    places = np.indices(pieces.shape[1:]) + low[:, None, None]
    weights = np.clip(2 - 2 * np.hypot(*(places - around[:, None, None])) / reach, 0, 1)
    light = (pieces - np.array([np.median(each[::3, ::3]) for each in images])[:, None, None]) * weights
    return np.asarray(np.tensordot(light, places[::-1], ((1, 2), (1, 2))) / (light.sum(axis=(1, 2))[:, None] + TINY))


def _by_star(here: Array, there: Array) -> Registration:
    """A star shows no small turn or scale, and a fit would invent them. But it moves alike in both cameras."""
    turns = [np.diag(signs)[::order] for order in (1, -1) for signs in product((1, -1), repeat=2)]
    moves = here - here.mean(axis=0), there - there.mean(axis=0)
    misses = np.array([np.sum((moves[0] @ turn.T - moves[1]) ** 2) for turn in turns])
    best, second = np.sort(misses)[:2]
    oriented = bool(len(here) > 3 and best < second / 3)
    turn = turns[int(misses.argmin()) if oriented else 0]
    shift = np.rint(there.mean(axis=0) - turn @ here.mean(axis=0)) + 0.0
    return Registration(np.vstack([np.c_[turn, shift], [0, 0, 1]]), likeness=1.0, rival=0.0, oriented=oriented)


def _band_pass(image: Array, scale: float, step: int, widest: float = 3) -> Array:
    smooth = ndimage.gaussian_filter1d(np.asarray(image, np.float32), scale, axis=1)[:, ::step]
    smooth = ndimage.gaussian_filter1d(smooth, scale, axis=0)[::step].astype(float)
    detail = smooth - ndimage.gaussian_filter(smooth, widest * scale / step)
    return np.asarray(detail / (detail.std() or 1))


def _evened(image: Array, scale: float, step: int) -> Array:
    """Detail of one amplitude. A limb shows no shift along it, and must not outweigh the rest."""
    detail = _band_pass(image, scale, step, widest=1.5)
    power = ndimage.gaussian_filter(detail**2, 2 * scale / step)
    detail /= np.sqrt(power + np.percentile(power, 40) + TINY)
    return np.asarray(detail / (detail.std() or 1))


def _centroid(images: Sequence[Array]) -> tuple[Array, float]:
    """The row and column around which the images' detail lies, and its rms distance from there."""
    power = np.sum(np.square(images), axis=0).ravel()
    places = np.indices(images[0].shape).reshape(2, -1)
    if not power.any():
        return np.zeros(2), np.inf
    centre = np.average(places, 1, power)
    return centre, float(np.sqrt(np.average(np.sum((places.T - centre) ** 2, axis=1), weights=power)))


def _search(first: Sequence[Array], second: Sequence[Array]) -> Iterator[tuple[float, Array]]:
    """For each of the eight orientations, the same one first: the best correlation at any shift, and its map."""
    side = min(_SEARCH_SIDE, *first[0].shape)
    top, left = ((length - side) // 2 for length in first[0].shape)
    pieces = np.array([image[top : top + side, left : left + side] for image in first], np.float32)
    grid = [scipy.fft.next_fast_len(length + side, real=True) for length in second[0].shape]
    spectra = scipy.fft.rfft2(np.array(second, np.float32), grid)
    energy = scipy.fft.rfft2(np.sum(np.square(second), axis=0), grid)
    under = scipy.fft.irfft2(energy * scipy.fft.rfft2(np.ones((side, side)), grid).conj(), grid)
    norm = np.sqrt(np.maximum(under, 0.1 * under.max()) * np.sum(pieces**2)) + TINY
    # In a scene that repeats, as a pinhole array does, the smallest shift wins.
    away = np.hypot(np.arange(grid[0])[:, None] - top, np.arange(grid[1]) - left)
    near = 1 - 0.02 * away / away.max()
    for swap, flip_y, flip_x in product((False, True), repeat=3):
        turned = (pieces.swapaxes(1, 2) if swap else pieces)[:, :: 1 - 2 * flip_y, :: 1 - 2 * flip_x]
        correlation = scipy.fft.irfft2(np.sum(spectra * scipy.fft.rfft2(turned, grid).conj(), axis=0), grid) / norm
        peak = np.unravel_index(np.argmax(correlation * near), correlation.shape)
        y, x = (np.array(peak) + side) % grid - side
        into_piece = np.array([[1, 0, -left], [0, 1, -top], [0, 0, 1]])[[1, 0, 2] if swap else [0, 1, 2]]
        flips = [[1 - 2 * flip_x, 0, x + flip_x * (side - 1)], [0, 1 - 2 * flip_y, y + flip_y * (side - 1)], [0, 0, 1]]
        yield float(correlation[peak]), (flips @ into_piece).astype(float)


def _refine(first: Sequence[Array], second: Sequence[Array], matrix: Array) -> tuple[Array, Array, float]:
    """Gauss–Newton on an affine map, outward from the middle. Returns it, its errors at the edge, and the likeness."""
    shape = first[0].shape
    half = (np.array(shape[::-1]) - 1) / 2
    y, x = np.mgrid[: shape[0], : shape[1]]
    levers = np.array([x / half[0] - 1, y / half[1] - 1, np.ones(shape)])
    to_levers = np.array([[1 / half[0], 0, -1], [0, 1 / half[1], -1], [0, 0, 1]])
    block = np.ravel((y * _BLOCKS // shape[0]) * _BLOCKS + x * _BLOCKS // shape[1])
    by_block = np.argsort(block, kind="stable")
    # Neighbours in a smoothed image say much the same, so a large one can spare most of them.
    sampled = (x % 2 + y % 2 == 0) | (x.size < _PLENTY)
    splines = [ndimage.spline_filter(image, 3) for image in second]
    terms = [_terms(image) for image in first]
    errors = np.full((2, 3), np.inf)
    likeness = 0.0
    reach = _SEARCH_SIDE / 4
    for _ in range(20):
        where = mapped_grid(matrix, shape)
        depth = np.min(
            [*where, *(np.reshape(second[0].shape, (2, 1, 1)) - 1 - where), x, y, x[:, ::-1], y[::-1]], axis=0
        )
        used = (depth > min(6, min(shape) / 8)) & (np.maximum(np.abs(x - half[0]), np.abs(y - half[1])) < reach)
        used &= sampled
        if used.sum() < 50:
            break
        points = by_block[used.ravel()[by_block]]
        ends = np.searchsorted(block[points], np.arange(1, _BLOCKS**2))
        places, arms = (each.reshape(len(each), -1).take(points, axis=1) for each in (where, levers))
        pairs = [
            _normal_equations(spline, own.take(points, axis=1), where=places, levers=arms, ends=ends)
            for spline, own in zip(splines, terms, strict=True)
        ]
        sums = np.array([normals for normals, _ in pairs])
        likeness = float(np.mean([alike for _, alike in pairs]))
        offset = _solve(sums.sum(axis=(0, 1)))
        errors = np.maximum(_jackknife(sums.sum(axis=0)), _jackknife(sums.sum(axis=1)) if len(sums) > 1 else 0.03)
        matrix = matrix @ (np.eye(3) - np.vstack([np.clip(offset, -reach / 8, reach / 8) @ to_levers, np.zeros(3)]))
        if reach > half.max() and np.all(np.abs(offset) < np.maximum(0.005, errors / 2)):
            break
        reach *= 1.6
    return matrix, errors, likeness


def _normal_equations(
    spline: Array, terms: Array, *, where: Array, levers: Array, ends: Array
) -> tuple[list[Array], float]:
    """For one pair of images: each block's equations for the map's six numbers, and the pair's likeness.

    The points run through the blocks, which have their `ends` there.
    """
    slopes, blurs = np.split(terms.astype(float), [4])
    seen = ndimage.map_coordinates(spline, where, prefilter=False, mode="mirror")
    duals = np.linalg.pinv(blurs @ blurs.T, hermitian=True) @ blurs
    moves = np.tensordot(duals[:2] @ seen, slopes.reshape(2, 2, -1), 1)
    rows = np.vstack([(moves[:, None] * levers).reshape(6, -1), seen])
    rows -= rows @ duals.T @ blurs
    likeness = np.sqrt(max(0, 1 - rows[6].var() / (seen.var() or 1)))
    return [part @ part.T for part in np.split(rows, ends, axis=1)], float(likeness)


def _terms(image: Array) -> Array:
    """As rows: the slopes of an image and of its Laplacian, and then what a symmetric blur and a gain can add to it."""
    blurs = [image, ndimage.laplace(image)]
    slopes = [[ndimage.correlate1d(each, np.array([1, -8, 0, 8, -1]) / 12, axis) for axis in (1, 0)] for each in blurs]
    (across, down), _ = slopes
    blurs += [
        ndimage.laplace(blurs[1]),
        np.gradient(across, axis=0),
        np.gradient(across, axis=1) - np.gradient(down, axis=0),
    ]
    return np.array([*slopes[0], *slopes[1], *blurs, np.ones_like(image)], np.float32).reshape(-1, image.size)


def _solve(normal: Array) -> Array:
    return np.asarray(np.linalg.lstsq(normal[:6, :6], normal[:6, 6], rcond=1e-6)[0].reshape(2, 3))


def _jackknife(parts: Array) -> Array:
    without = [_solve(parts.sum(axis=0) - part) for part in parts]
    return np.asarray(np.std(without, axis=0) * np.sqrt(len(parts) - 1))
