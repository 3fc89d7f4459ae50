"""How one image differs from the one before: in its place, place by place, and in its level and contrast."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_dilation

from sd_plugin.motion.resampling import within
from sd_plugin.support.arrays import Array
from sd_plugin.support.guards import NEGLIGIBLE
from sd_plugin.timeseries.detail import Detail, Scales
from sd_plugin.timeseries.geometry import Rigid
from sd_plugin.timeseries.overview import find_rigid
from sd_plugin.timeseries.settings import MATCH

_RMS_PER_DEVIATION = 1.4826  # of a Gaussian, over its median absolute deviation


@dataclass(frozen=True, eq=False)
class Match:
    """A place z in one image is at ``rigid(z + flow(z))`` in the next.

    Attributes
    ----------
    rigid : Rigid
        The shift and the turn of the whole.
    flow : numpy.ndarray
        The rest, at the nodes: the change of the seeing's warp, and the Sun's own motion.
    level, contrast : float
        The logarithm of the factor by which each has changed, where the Sun has stayed calm.
    """

    rigid: Rigid
    flow: Array
    level: float
    contrast: float


def match(before: Detail, after: Detail, scales: Scales) -> Match | None:
    """None if the two do not show the same Sun.

    References
    ----------
    .. [1] Lucas, B. D. & Kanade, T. (1981), "An iterative image registration technique with an application to stereo
       vision", Proc. 7th IJCAI, 674.
    """
    pixels = scales.pixels
    nodes = scales.nodes
    rigid, correlation = find_rigid(before, after, pixels)
    if correlation < MATCH.least_correlation:
        return None
    places = pixels.places
    where = pixels.indices(rigid(places))
    nearest = np.rint(where).astype(int)
    shared = before.seen & within(where, pixels.shape, margin=2)
    shared &= np.take(after.seen, np.ravel_multi_index(tuple(nearest), pixels.shape, mode="clip"))
    down, across = np.array(np.gradient(before.pixels)) * shared / np.float32(pixels.step)
    structure = scales.local_mean(np.array([across * across, across * down, down * down])).astype(float)
    typical = np.median(structure[0] + structure[2]) / 2 + np.mean(structure[0] + structure[2]) / 20 + NEGLIGIBLE**2
    flow = np.zeros(nodes.shape, complex)
    moved = after.spline.at(where)
    for _ in range(MATCH.passes):
        pull = scales.local_mean(np.array([across, down]) * (before.pixels - moved))
        flow += _solved(structure, MATCH.ridge * typical, pull)
        moved = after.spline.at(pixels.indices(rigid(places + nodes.spread(flow, pixels))))

    lit = scales.local_mean((shared & before.lit).astype(np.float32))
    calm = lit > lit.max() / 2
    levels = pixels.interpolate(before.level, nodes.places), pixels.interpolate(after.level, rigid(nodes.places + flow))
    powers = scales.local_mean(np.array([before.pixels, moved]) ** 2 * shared)
    whole = _rigid_part(flow, nodes.places, structure / (structure[0] + structure[2] + typical))
    return Match(
        rigid=whole.then(rigid),
        flow=(whole.inverse()(nodes.places + flow) - nodes.places).astype(np.complex64),
        level=_calm_change(*levels, calm),
        contrast=_calm_change(powers[0], powers[1], calm) / 2,
    )


def _solved(structure: Array, ridge: float, pull: Array) -> Array:
    """At each node, the flow that a symmetric matrix of slopes takes to the `pull`."""
    xx, xy, yy = structure + np.array([ridge, 0, ridge])[:, None, None]
    return np.asarray((yy * pull[0] - xy * pull[1] + 1j * (xx * pull[1] - xy * pull[0])) / (xx * yy - xy**2))


def _rigid_part(flow: Array, places: Array, weights: Array) -> Rigid:
    """By least squares, with a matrix of `weights` at each node, since a limb shows no motion along itself."""
    motions = np.array([np.ones_like(flow), np.full_like(flow, 1j), 1j * places])
    xx, xy, yy = weights
    weighted = xx * motions.real + xy * motions.imag + 1j * (xy * motions.real + yy * motions.imag)
    normal = np.tensordot(weighted.conj(), motions, ((1, 2), (1, 2))).real
    x, y, angle = np.linalg.lstsq(normal, np.tensordot(weighted.conj(), flow, 2).real)[0]
    return Rigid(float(angle), complex(x, y))


def _calm_change(before: Array, after: Array, where: Array) -> float:
    """The mean logarithm of a ratio, without the places that change far more than most, and their surroundings.

    Unlike a median, a mean adds up over many images to the change from the first to the last, and does not wander.
    """
    where = where & (before > 0) & (after > 0)
    if not where.any():
        return 0.0
    change = np.log(np.where(where, after, 1) / np.where(where, before, 1), dtype=float)
    deviation = np.abs(change - np.median(change[where]))
    outlying = where & (deviation > MATCH.outlying * _RMS_PER_DEVIATION * np.median(deviation[where]))
    calm = where & ~binary_dilation(outlying)
    return float(change[calm].mean() if calm.any() else np.median(change[where]))
