"""The dark surround of a field stop, told from the sky beyond a limb.

A limb lies in front of the atmosphere, so its edge moves and blurs from frame to frame, as all the scene's detail does.
A stop lies behind it. Its edge stays, and only dims the flicker of the scene that shows through.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from sd_plugin.field.light import lit_level, touching_border
from sd_plugin.support.arrays import Array
from sd_plugin.support.guards import TINY

_CONTOUR = 0.25  # of the way from the darkest level to the lit one: the outer flank of an edge, where it is judged
_HUMP = 3.0  # the upper quartile of the light over the lower: in simulations, below 2 within a stop and 5 for a star
_STRETCH = 9  # pixels along an edge that are judged together
_INSIDE = 10  # the fewest pixels from an edge to the scene that it is compared with
# The variance at an edge over that due to a stop. In simulations it is below 2 for stops and above 20 for limbs.
_AS_A_STOP = 6.0
# That variance over the one due to a real edge. It is below 0.01 for stops and above 0.02 for limbs.
_AS_A_LIMB = 0.05


class Surround(NamedTuple):
    """True where a stop takes any of the light; and whether there is a dark area that the frames cannot explain."""

    unlit: Array
    doubtful: bool


class _Flicker(NamedTuple):
    """The variance of each smoothed pixel's change from frame to frame: the scene's, and the error of that."""

    scene: Array
    error: Array


def find_surround(mean: Array, lost: Array, pairs: Sequence[tuple[Array, Array]], cutoff: float) -> Surround:
    """From a camera's mean frame, with its `lost` pixels filled, and from `pairs` of frames that show one scene."""
    nothing = Surround(np.zeros(mean.shape, bool), False)
    level = lit_level(mean)
    if not np.any(mean < level / 2) or mean.mean(dtype=float) < level / 100:
        return nothing
    light = ndimage.gaussian_filter(mean, 1)
    floor = float(light.min())
    light -= floor
    dark = touching_border(light < _CONTOUR * (level - floor))
    if floor > level / 2 or not dark.any() or dark.all() or _is_hump(light, dark):
        return nothing
    edge = (ndimage.maximum_filter(dark, 3) != ndimage.minimum_filter(dark, 3)) & ~ndimage.maximum_filter(lost, 5)
    slope = np.hypot(*np.gradient(light))
    # In poor seeing a limb's flank reaches far into the disc.
    if not edge.any() or not (inner := _distance(dark) > max(_INSIDE, 2 * _width(light, slope, edge))).any():
        return nothing

    flicker = _flicker(pairs, mean, inner & ~lost)
    still = _still(flicker, slope, inner)
    fixed = _sheer(mean, edge, inner, cutoff) | (_along(edge, still) > 0.5) & _only_dims(flicker, light, edge, inner)
    stop = edge & (_along(edge, fixed) > 0.5)
    unexplained = edge & ~stop & (_along(edge, flicker.scene - flicker.error) <= 0)
    doubtful = bool(unexplained.sum() > edge.sum() / 2 and floor < level / 4 and dark.mean() > 0.01)
    unlit = touching_border(dark & stop[_nearest(edge)]) if stop.any() else stop
    if not unlit.any():
        return Surround(unlit, doubtful)

    # The contour lies two thirds of an edge's rms width outside its middle, and 2.5 widths inside it all light passes.
    width = _width(light, slope, stop)
    depth = 0.5 + 2 / 3 * width + 2.5 * np.sqrt(max(width**2 - 0.75, 0.25))
    if stop.sum() / 2 < 2 * depth:  # it is two pixels thick; what is hardly longer than it is wide is no edge
        return Surround(nothing.unlit, doubtful)
    if np.any(edge & ~stop):
        # Where the limb meets the stop, sky can be nearest to the stop's edge too.
        plain = (_distance(stop) <= depth) & (_distance(edge & ~stop) > 2 * depth)
        unlit = unlit & plain | _beside_sky(light, dark, unlit, width)
    unlit = touching_border(_distance(unlit) <= depth)  # a surround has no islands
    steep = slope > 3 * np.median(slope[inner])
    if pairs:
        steep &= still
    return Surround(unlit | _grazed(unlit, steep, depth=depth, width=width), doubtful)


def _width(light: Array, slope: Array, edge: Array) -> float:
    """In pixels rms, if the edge is Gaussian and these pixels lie on its `_CONTOUR`."""
    return 1.27 * float(np.median(light[edge] / (slope[edge] + TINY)))


def _is_hump(light: Array, dark: Array) -> bool:
    """Whether all that is lit is a small hill, as a star is in poor seeing. A stop leaves a plain."""
    lower, upper = np.percentile(light[~dark], [25, 75])
    return bool(dark.mean() > 0.75 and upper > _HUMP * lower)


def _grazed(unlit: Array, steep: Array, *, depth: float, width: float) -> Array:
    """Where a stop only grazes the frame, it dims the outermost pixels but leaves none dark. They are `steep`."""
    reach = int(depth) + 1
    rim = np.ones(unlit.shape, bool)
    rim[reach:-reach, reach:-reach] = False
    grazed = ndimage.binary_propagation(unlit, mask=unlit | (rim & steep)) & ~unlit
    return np.asarray(ndimage.binary_dilation(grazed, iterations=max(round(width / 1.5), 1)))


def _along(edge: Array, values: Array) -> Array:
    """The mean of some values over each stretch of an edge."""
    total, length = (ndimage.uniform_filter(each, _STRETCH, output=np.float32) for each in (values * edge, edge))
    return np.asarray(total / np.maximum(length, 0.5 / _STRETCH**2))


def _sheer(mean: Array, edge: Array, inner: Array, cutoff: float) -> Array:
    """Where an edge falls in one pixel by more than a telescope can draw, and than noise makes it."""
    down, across = (np.abs(np.diff(mean, axis=axis, append=mean.take([-1], axis))) for axis in (0, 1))
    steps = ndimage.maximum_filter(np.hypot(down, across), 5)
    height = ndimage.maximum_filter(mean, 13) - ndimage.minimum_filter(mean, 13)
    least = np.maximum(max(0.5, 1.2 * cutoff) * _along(edge, height), 3 * np.median(steps[inner]))
    return np.asarray(_along(edge, steps) > least)


def _still(flicker: _Flicker, slope: Array, inner: Array) -> Array:
    """Where the frames flicker far less than the seeing would make so steep a slope do."""
    mobility = np.median(flicker.scene[inner]) / (np.median(slope[inner] ** 2) + TINY)
    seen, due = (ndimage.uniform_filter(each, 3) for each in (flicker.scene + flicker.error, mobility * slope**2))
    return np.asarray(seen < _AS_A_LIMB * due)


def _only_dims(flicker: _Flicker, light: Array, edge: Array, inner: Array) -> Array:
    """Where an edge flickers no more, for its light, than the scene within it does."""
    variance, power = (ndimage.uniform_filter(inner * each, 3 * _INSIDE) for each in (flicker.scene, light**2))
    usual = np.median(flicker.scene[inner] / (light[inner] ** 2 + 1e-6 * power.max()))
    shares = np.minimum(variance / (power + 1e-6 * power.max()), 2 * usual)  # a flare nearby is no measure
    return np.asarray(_along(edge, flicker.scene - flicker.error - _AS_A_STOP * shares[_nearest(inner)] * light**2) < 0)


def _beside_sky(light: Array, dark: Array, nearest: Array, width: float) -> Array:
    """The surround in a field that also has sky. It is known where a stop's edge is `nearest`, and it is level."""
    flank = round(2 * width) + 1  # pixels from the contour to the surround
    known = nearest & (_distance(~dark) > flank)
    if not known.any():
        return nearest
    excess = np.abs(light - np.median(light[known]))
    tolerance = 6 * np.median(excess[known]) + 1e-6
    level = ndimage.binary_opening(dark & (excess < tolerance), iterations=2)
    found = nearest & (_distance(level) <= flank)
    # Sky can be as dark. But the light sets in gradually beside it, and at once beside a stop.
    others = touching_border(level & ~nearest)
    distance, places = ndimage.distance_transform_edt(~others, return_indices=True)
    beside = (distance > flank) & (distance <= flank + 1) & ~found
    labels = ndimage.label(others)[0]
    for number in np.unique(owners := labels[*places[:, beside]]) if others.any() else ():
        if np.percentile(excess[beside][owners == number], 25) > 3 * tolerance:
            found |= labels == number
    return np.asarray(found if found.any() else nearest)


def _distance(region: Array) -> Array:
    return np.asarray(ndimage.distance_transform_edt(~region)) if region.any() else np.full(region.shape, np.inf)


def _nearest(region: Array) -> tuple[Array, ...]:
    return tuple(ndimage.distance_transform_edt(~region, return_distances=False, return_indices=True))


def _flicker(pairs: Sequence[tuple[Array, Array]], mean: Array, inner: Array) -> _Flicker:
    if not pairs:
        return _Flicker(np.zeros_like(mean), np.zeros_like(mean))
    signs = (1 - 2 * (np.indices(mean.shape).sum(axis=0) % 2)).astype(np.float32)
    usual = mean[inner] - mean.min()
    changes = []
    noises = []
    for pair in pairs:
        # Each frame is brought to the mean's level. An offset that is not light stays out of that, and so does a flare.
        one, other = (np.nan_to_num(frame - mean.min(), posinf=0) for frame in pair)
        change = one / _calm_gain(one[inner], usual) - other / _calm_gain(other[inner], usual)
        changes.append(ndimage.gaussian_filter(change, 1) ** 2)
        noises.append(ndimage.gaussian_filter(change * signs, 1) ** 2)  # with the scene moved out of the band
    # A damaged frame must not pass for flicker.
    sizes = np.array([each.mean() for each in changes])
    sound = np.flatnonzero(sizes <= 10 * np.median(sizes))
    total, noise = (np.mean([each[n] for n in sound], axis=0) for each in (changes, noises))
    return _Flicker(total - noise, 2 * noise / np.sqrt(len(sound)))


def _calm_gain(values: Array, usual: Array) -> float:
    """A frame's level over the usual one, in the dimmer half of the pixels."""
    dimmer = usual <= np.median(usual)
    return float(values[dimmer].sum() / (usual[dimmer].sum() or 1)) or 1.0
