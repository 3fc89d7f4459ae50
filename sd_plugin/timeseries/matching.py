"""How one image differs from the one before: in its place, place by place, and in its level and contrast."""

from dataclasses import dataclass

import numpy as np

from sd_plugin.motion.resampling import within
from sd_plugin.support.arrays import Array
from sd_plugin.support.guards import NEGLIGIBLE
from sd_plugin.timeseries.detail import Detail, Scales
from sd_plugin.timeseries.geometry import Rigid
from sd_plugin.timeseries.overview import find_rigid
from sd_plugin.timeseries.settings import MATCH


@dataclass(frozen=True, eq=False)
class Match:
    """A place z in one image is at ``rigid(z + flow(z))`` in the next.

    Attributes
    ----------
    rigid : Rigid
        The shift and the turn of the whole.
    flow : numpy.ndarray
        The rest, at the nodes: the change of the seeing's warp, and the Sun's own motion.
    changes : numpy.ndarray
        (2, 2, rows, columns): in each cell, the level and the power of the detail, before and after. They are NaN
        where the two do not both show the disc.
    """

    rigid: Rigid
    flow: Array
    changes: Array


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

    # The level does not follow the flow, which gathers in the dark lanes.
    pairs = np.array([[before.values, before.pixels**2], [pixels.interpolate(after.values, rigid(places)), moved**2]])
    whole = _rigid_part(flow, nodes.places, structure / (structure[0] + structure[2] + typical))
    return Match(
        rigid=whole.then(rigid),
        flow=(whole.inverse()(nodes.places + flow) - nodes.places).astype(np.complex64),
        changes=_changes(pairs, shared & before.lit, scales),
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


def _changes(pairs: Array, where: Array, scales: Scales) -> Array:
    """`Match.changes`, from each image's values and their detail's power."""
    means = scales.cell_mean(pairs * where)
    known = (scales.cell_mean(where.astype(np.float32)) > 0.5) & np.all(means > 0, axis=0)
    return np.asarray(np.where(known, means, np.float32(np.nan)).swapaxes(0, 1))
