"""Every camera's frames without the flow, but for the whole pixels by which the field has moved.

Those are left to the cut-outs, which know what each frame has seen at the field's edge.
"""

from dataclasses import replace

import numpy as np

from sd_plugin.field.exposures import Exposures, Unmapped
from sd_plugin.field.response import FREQUENCIES
from sd_plugin.motion.flow import Flow
from sd_plugin.motion.resampling import Spline, spline_transfer, within
from sd_plugin.support.arrays import Array, map_frames, release, sum_frames


def destretched(exposures: Exposures, flow: Flow) -> Exposures:
    """The frames, each resampled once. In all of them the scene lies at its place plus `whole_shifts`."""
    whole = whole_shifts(flow)

    def resampled(cube: Array, unmapped: Unmapped | None) -> Array:
        def resample(number: int, frame: Array) -> Array:
            instant = exposures.instants[number]
            rest = _rest(flow, instant, whole[instant])
            return _from_source(unmapped, number, frame, rest) if unmapped else Spline(frame).moved(rest)

        return map_frames(cube, resample)

    sources = exposures.unmapped or [None] * len(exposures.cubes)
    cubes = tuple(map(resampled, exposures.cubes, sources))
    return replace(exposures, cubes=cubes, unmapped=(), originals=exposures.cubes)


def whole_shifts(flow: Flow) -> Array:
    """The whole pixels by which each frame has moved."""
    return np.rint(flow.shifts)


def mean_frame(cube: Array, shifts: Array) -> Array:
    """The mean of frames in which the scene has moved by `shifts`, each pixel over those that have seen it."""

    def moved_back(number: int, frame: Array) -> Array:
        whole = np.rint(shifts[number]).astype(int)
        if (rest := shifts[number] - whole).any():
            frame = Spline(frame).moved(np.broadcast_to(rest[:, None, None], (2, *frame.shape)))
        target, source = (
            tuple(slice(max(by, 0), max(side + min(by, 0), 0)) for by, side in zip(each, frame.shape, strict=True))
            for each in (-whole, whole)
        )
        planes = np.zeros((2, *frame.shape), np.float32)
        planes[0][target] = frame[source] - level
        planes[1][target] = 1
        return planes

    level = cube[0].mean()  # taken out, so that single precision goes to the detail
    total, count = sum_frames(cube, moved_back)
    return np.asarray(np.where(count > 0, level + total / np.maximum(count, 1), cube[0]), np.float32)


def resampling_response(moves: Array, cutoff: float) -> Array:
    """What resampling by these numbers of pixels does to the frames on average, at `FREQUENCIES`."""
    return spline_transfer(FREQUENCIES * cutoff, float(np.mean(np.cos(2 * np.pi * moves))))


def _rest(flow: Flow, instant: int, whole: Array) -> Array:
    """At each pixel of a frame: its flow less the `whole` shift."""
    splines = flow.splines([np.arange(side) - by for side, by in zip(flow.field, whole, strict=True)])
    return splines.spread(flow.nodes[instant] - whole.astype(np.float32)[:, None, None])


def _from_source(unmapped: Unmapped, number: int, mapped: Array, rest: Array) -> Array:
    """A frame as its camera took it, through its map and the flow at once. Where it saw nothing, `mapped` stays."""
    where = unmapped.where + np.einsum("ikyx,kyx->iyx", unmapped.slopes, rest)
    spline = Spline(unmapped.cube[number])
    release(unmapped.cube)
    return np.where(within(where, unmapped.cube.shape[1:]), unmapped.gains[number] * spline.at(where), mapped)
