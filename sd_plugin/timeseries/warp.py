"""The seeing's warp, which is new in every image, as against the Sun's own flows, which last.

Each place of an image is followed through the images around it. A running straight line stands for its true path, and
the warp is how far the place lies from that line.
"""

from collections.abc import Sequence

import numpy as np

from sd_plugin.support.arrays import Array, empty_cube, release
from sd_plugin.support.guards import TINY
from sd_plugin.support.workers import Workers
from sd_plugin.timeseries.chain import Chain
from sd_plugin.timeseries.geometry import Lattice, Rigid
from sd_plugin.timeseries.settings import MATCH, WARP


def warp_share(chain: Chain) -> float:
    """How far the images show a warp of the seeing, from zero to one. With too few images it is taken for one.

    Only the seeing makes places that are arcseconds apart jerk together from one image to the next. The errors of
    the matches jerk too, but each by itself.
    """
    whole = [n for n in range(1, len(chain.good) - 3) if chain.linked[n : n + 4].all()]
    lag = WARP.alike_over
    products = np.zeros(2)
    for first in whole[:: 1 + len(whole) // WARP.sample]:
        [jerk] = np.diff(np.asarray(chain.flows[first : first + 4]).view(np.complex64), 3, axis=0)
        jerk = jerk / np.sqrt(
            np.abs(jerk) ** 2 + 10 * np.median(np.abs(jerk) ** 2) + TINY
        )  # no flare outweighs the rest
        for one, other in ((jerk[lag:], jerk[:-lag]), (jerk[:, lag:], jerk[:, :-lag])):
            products += np.vdot(one, other).real, np.vdot(one, one).real
    return float(np.interp(products[0] / products[1], WARP.correlations, [0, 1])) if products[1] else 1.0


def find_warps(chain: Chain, times: Array, width: float, workers: Workers) -> Array:
    """For each good image and at each node, by how much the seeing has moved the scene; laid out as the flows are.

    `times` are the good images', and `width` is the rms width of the running line's weights in the same unit.
    """
    stretches = np.cumsum(~chain.linked)
    tasks = []
    for number, time in enumerate(times):
        near = np.flatnonzero((stretches == stretches[number]) & (np.abs(times - time) < WARP.reach * width))
        links = slice(near[0] + 1, near[-1] + 1)
        weights = _line_weights((times[near] - time) / width)
        tasks.append((chain.scales.nodes, chain.steps[links], chain.flows[links], number - near[0], weights))
    size = MATCH.pairs_per_task
    batches = [(tasks[start : start + size],) for start in range(0, len(tasks), size)]
    warps = empty_cube(chain.flows.shape)
    for start, found in zip(range(0, len(tasks), size), workers.map(_warps, batches, "destretching"), strict=True):
        warps[start : start + size] = found.view(np.float32)
        release(warps)
        release(chain.flows)
    return warps


def _line_weights(offsets: Array) -> Array:
    """What each of these moments contributes to the value at zero of a straight line with Gaussian weights."""
    roots = np.exp(-(offsets**2) / 4)
    return np.asarray(np.linalg.pinv(np.c_[roots, roots * offsets])[0] * roots)


def _warps(tasks: Sequence[tuple[Lattice, Sequence[Rigid], Array, int, Array]]) -> Array:
    found = []
    for nodes, steps, flows, own, weights in tasks:
        to_line = np.tensordot(weights, _followed(nodes, steps, flows, own), 1)
        found.append(-nodes.interpolate(to_line, nodes.places - to_line))
    return np.array(found, np.complex64)


def _followed(nodes: Lattice, steps: Sequence[Rigid], flows: Array, own: int) -> Array:
    """How far the Sun at the nodes of image number `own` has flowed, in each of the images that these links join."""
    flows = np.asarray(flows).view(np.complex64)
    moved = np.zeros((len(steps) + 1, *nodes.shape), complex)
    places = nodes.places
    angle = 0.0
    for link in range(own, len(steps)):
        flow = nodes.interpolate(flows[link], places)
        moved[link + 1] = moved[link] + flow * np.exp(-1j * angle)
        places = steps[link](places + flow)
        angle += steps[link].angle
    places = nodes.places
    angle = 0.0
    for link in reversed(range(own)):
        places = steps[link].inverse()(places)
        flow = nodes.interpolate(flows[link], places - nodes.interpolate(flows[link], places))
        places = places - flow
        angle -= steps[link].angle
        moved[link] = moved[link + 1] - flow * np.exp(-1j * angle)
    return moved
