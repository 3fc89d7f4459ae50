"""The Sun's own quick motions, such as the swaying of fibrils, among those that destretching would take out.

The seeing's warp has no memory and no direction, so at each wavenumber its power is the same at every period and
along every axis. What stands out above that floor in a k–ω diagram is the Sun's.
"""

from collections.abc import Sequence

import numpy as np
import scipy.fft
from scipy import ndimage

from sd_plugin.support.arrays import Array, empty_cube, release
from sd_plugin.support.guards import TINY
from sd_plugin.timeseries.geometry import Lattice, Rigid
from sd_plugin.timeseries.settings import WARP

_MEDIAN_POWER = np.log(2)  # of a complex Gaussian value, over its mean power
_PASSED = 0.5  # of the power: periods of which the running line has left less do not show the floor


def without_waves(warps: Array, nodes: Lattice, path: Sequence[Rigid], width: float) -> Array:
    """The `warp.find_warps` of a running line `width` cadences wide, less what is too orderly to be the seeing's."""
    if len(warps) < WARP.fewest_for_waves:
        return warps
    length = min(WARP.block, len(warps))
    starts = np.unique(np.linspace(0, len(warps) - length, 2 * len(warps) // length).round().astype(int))
    weights = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2
    total = sum(np.pad(weights, (start, len(warps) - length - start)) for start in starts)
    result = empty_cube(warps.shape)
    result[:] = warps
    for start in starts:
        some = slice(start, start + length)
        to_middle = [path[start + length // 2].inverse().then(each) for each in path[some]]
        moves = _carried(np.asarray(warps[some]).view(np.complex64), nodes, to_middle)
        waves = _carried(_waves(moves, width), nodes, [each.inverse() for each in to_middle])
        shares = (weights / np.asarray(total)[some])[:, None, None]
        result[some] -= (shares * waves).astype(np.complex64).view(np.float32)
        release(result)
        release(warps)
    return result


def _carried(moves: Array, nodes: Lattice, path: Sequence[Rigid]) -> Array:
    """Each image's displacements, at the places that a `path` takes the nodes to, and turned back with them."""
    pairs = zip(moves, path, strict=True)
    return np.array([nodes.interpolate(each, by(nodes.places), order=3) * np.exp(-1j * by.angle) for each, by in pairs])


def _waves(moves: Array, width: float) -> Array:
    """The part of (times, rows, columns) that stands out."""
    spectrum = scipy.fft.dctn(moves, norm="ortho")
    frequency = np.pi * np.arange(len(moves)) / len(moves)
    passed = (1 - np.exp(-((frequency * width) ** 2) / 2)) ** 2
    whitened = np.abs(spectrum) ** 2 / np.maximum(passed, _PASSED)[:, None, None]
    floor = _ring_medians(np.median(whitened[passed > _PASSED], axis=0) / _MEDIAN_POWER)
    # A wave's phase decides which of two neighbouring terms gets its power.
    excess = ndimage.gaussian_filter(whitened / floor, WARP.wave_smoothing, mode="mirror")
    return np.asarray(scipy.fft.idctn(spectrum * np.clip(excess / WARP.least_excess - 1, 0, 1), norm="ortho"))


def _ring_medians(power: Array) -> Array:
    """For each term of a cosine transform, the median of those with its wavenumber."""
    rows, columns = (np.arange(side) * min(power.shape) / side for side in power.shape)
    radius = np.hypot(rows[:, None], columns)
    rings = np.rint(radius).astype(int)
    numbers = np.unique(rings)[1:]  # the field's mean has gone with the shift
    medians = np.log(np.array(ndimage.median(power, rings, numbers)) + TINY)
    return np.asarray(np.exp(np.interp(radius, ndimage.mean(radius, rings, numbers), medians)))
