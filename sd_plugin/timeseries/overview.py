"""The shift and the angle between two images, from scratch."""

import math
from operator import itemgetter

import numpy as np
import scipy.fft

from sd_plugin.field.cutouts import taper
from sd_plugin.motion.resampling import Spline, within
from sd_plugin.support.arrays import Array
from sd_plugin.support.guards import NEGLIGIBLE, TINY
from sd_plugin.timeseries.detail import Detail
from sd_plugin.timeseries.geometry import Lattice, Rigid, binned
from sd_plugin.timeseries.settings import MATCH

_WITH_SKY = 0.8  # a field of which less is lit may show a whole disc


def find_rigid(before: Detail, after: Detail, pixels: Lattice) -> tuple[Rigid, float]:
    """What takes a place in one image to its place in the other, and their correlation, or zero if that is chance."""
    factor = min(math.ceil(max(pixels.shape) / MATCH.overview), MATCH.binned_window)
    lattice = pixels.binned(factor)
    first, second = (binned(each.pixels, factor) for each in (before, after))
    spline = Spline(second)
    rigid, correlation = _refined(first, spline, lattice, Rigid(0, _shift(first, second, lattice)[0]))
    if correlation < MATCH.sure_correlation or before.lit.mean() < _WITH_SKY:  # a disc's limb matches either way up
        flipped = Rigid(0, _shift(first, second[::-1, ::-1], lattice)[0]).then(_half_turn(lattice))
        rigid, correlation = max((rigid, correlation), _refined(first, spline, lattice, flipped), key=itemgetter(1))
    if correlation > MATCH.sure_correlation:
        return rigid, correlation
    step = 3 / max(lattice.shape)  # moves the edge by a pixel and a half
    reach = int(np.radians(MATCH.widest_angle) / step)
    turns = [Rigid(step * number) for number in range(-reach, reach + 1)]
    found = [_shift(first, spline.at(lattice.indices(turn(lattice.places))), lattice) for turn in turns]
    best = int(np.argmax([peak for _, peak in found]))
    turned, better = _refined(first, spline, lattice, Rigid(0, found[best][0]).then(turns[best]))
    return (turned, better) if better > correlation else (rigid, correlation)


def _half_turn(lattice: Lattice) -> Rigid:
    """About the lattice's own middle, as an equatorial mount makes it at the meridian."""
    return Rigid(math.pi, complex(lattice.places[0, 0] + lattice.places[-1, -1]))


def _shift(first: Array, second: Array, lattice: Lattice) -> tuple[complex, float]:
    """By cross-correlation, to a whole point of the lattice; and the peak's height."""
    window = np.outer(*(taper(side, side / 8) for side in first.shape))
    shape = np.array([scipy.fft.next_fast_len(3 * side // 2, real=True) for side in first.shape])
    one, other = (scipy.fft.rfft2(each * window, tuple(shape)) for each in (first, second))
    correlation = scipy.fft.irfft2(other * one.conj(), tuple(shape))
    down, across = (np.unravel_index(correlation.argmax(), correlation.shape) + shape // 2) % shape - shape // 2
    return complex(across, down) * lattice.step, float(correlation.max())


def _refined(first: Array, second: Spline, lattice: Lattice, rigid: Rigid) -> tuple[Rigid, float]:
    """By Gauss–Newton."""
    places = lattice.places
    down, across = np.array(np.gradient(first)) / np.float32(lattice.step)
    slopes = np.array([across, down, places.real * down - places.imag * across]).reshape(3, -1)
    for _ in range(MATCH.passes):
        where = lattice.indices(rigid(places))
        inside = within(where, lattice.shape, margin=1)
        moved = second.at(where) * inside
        used = slopes * inside.ravel()
        x, y, angle = np.linalg.lstsq((used @ slopes.T).astype(float), used @ (first - moved).ravel())[0]
        rigid = Rigid(float(angle), complex(x, y)).then(rigid)
    norms = np.linalg.norm(first * inside) * np.linalg.norm(moved)
    correlation = float(np.vdot(first, moved) / (float(norms) + TINY))
    significance = np.arctanh(np.clip(correlation, 0, 1 - NEGLIGIBLE)) * np.sqrt(_independent_points(first * inside))
    # The further off a match lies, the more others it was the best of.
    distance = (abs(rigid.shift) + abs(rigid.angle) * np.abs(places).mean()) / lattice.step
    return rigid, correlation if significance > MATCH.least_significance + np.sqrt(np.log1p(distance**2)) else 0.0


def _independent_points(image: Array) -> float:
    """How many pixels of white noise would correlate as well by chance."""
    power = np.abs(scipy.fft.rfft2(image)).astype(float) ** 2
    return float(4 * np.mean(image != 0) * power.sum() ** 2 / (np.sum(power**2) + TINY))
