"""The wavefronts that one patch shows, or that several show together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from sd_plugin.mfbd.patch import lbfgs
from sd_plugin.mfbd.patch.curvature import Curvature, frame_weights
from sd_plugin.mfbd.patch.metric import Metric
from sd_plugin.mfbd.patch.model import PatchModel, Wavefronts
from sd_plugin.mfbd.settings.fit import DESCENT, PRIOR, Round
from sd_plugin.support.arrays import Array, in_threads


@dataclass(frozen=True, eq=False, kw_only=True)
class WavefrontPrior:
    """What is known of the wavefronts before they are fitted.

    Attributes
    ----------
    variance_scales : numpy.ndarray
        Each frame's (D/r0)^(5/3).
    variances : numpy.ndarray
        Each mode's variance at D/r0 = 1, and last a gust's.
    aberration_error : float
        The rms of the further cameras' aberrations about their first guess, in radians.
    pull : float
        The weight of a second prior of the same shape, which holds all but tilt near the first guess.
    """

    variance_scales: Array
    variances: Array
    aberration_error: float
    pull: float = 0.0


class Solution(NamedTuple):
    """Each patch's wavefronts, its misfit before each round and at the end, and the last curvature."""

    points: list[Wavefronts]
    misfits: list[list[float]]
    curvature: Curvature


def fit_wavefronts(
    metric: Metric, starts: Sequence[Wavefronts], rounds: Sequence[Round], prior: WavefrontPrior
) -> Solution:
    """Minimise the metric plus the prior, from each patch's start."""
    models = metric.models
    most_free = PRIOR.free_in_focus / starts[0].modes.shape[1] if models[0].transfer.channels == 1 else np.inf
    least_weight = 1 + PRIOR.few_images / len(models[0].otfs)
    packing = _Packing(starts)
    point = first = packing.pack(starts)
    misfits = []
    metric.at(packing.unpack(point))
    for model in models:
        model.reweight()
    for stage in rounds:
        in_threads(PatchModel.settle, models)
        for model in models:
            model.emphasis = np.exp(-((model.band.frequency / stage.reach) ** 2)).astype(np.float32)
        misfits.append([model.misfit for model in models])
        if stage.probes:
            curvature = Curvature(models[0], packing.unpack(point)[0], stage.probes)
        weights = np.array([frame_weights(model) for model in models])
        free = min(stage.free, most_free)
        weight = curvature.prior_weight(weights.mean(axis=0) * prior.variance_scales, prior.variances, free)
        weight = max(weight, least_weight)
        pull = prior.pull * (np.arange(len(prior.variances)) >= 2)
        variances = prior.variances / (weight + pull)
        held = np.full(packing.camera_count, weight / max(prior.aberration_error, PRIOR.fixed_aberration) ** 2)
        rows, cameras, tilts = packing.parts(first)
        centre = packing.join(rows * pull / (weight + pull), cameras, tilts)
        tilt_stiffness = np.broadcast_to(
            1 / (prior.variance_scales[:, None] * variances[:2] * len(models)), tilts.shape
        )
        stiffness = packing.join(1 / np.outer(prior.variance_scales, variances), held, tilt_stiffness)
        common = curvature.inverse(weights.mean(axis=0), variances, 1 / prior.variance_scales, held)
        tilt_curvature = curvature.of_tilt * weights[..., None] / len(models) + tilt_stiffness
        point = lbfgs.descend(
            partial(_with_prior, metric, packing, centre, stiffness),
            point,
            precondition=partial(packing.newton, common, tilt_curvature),
            evaluations=stage.evaluations,
            excess=packing.excess,
        )
    metric.at(packing.unpack(point))
    for model in models:
        model.reweight()
    misfits.append([model.misfit for model in models])
    return Solution(packing.unpack(point), np.transpose(misfits).tolist(), curvature)


class _Packing:
    """The patches' wavefronts as one vector.

    Its parts are each frame's modes and gust, the aberrations of all cameras but the first, and by how much each
    patch's tilts differ from their mean.
    """

    def __init__(self, like: Sequence[Wavefronts]) -> None:
        self._patches = len(like)
        self._frames = len(like[0].modes)
        self._first_camera = like[0].cameras[:1]
        self.camera_count = like[0].cameras[1:].size
        self._splits = np.cumsum([like[0].modes.size + self._frames, self.camera_count])

    def pack(self, points: Sequence[Wavefronts], tilt_factor: float = 1) -> Array:
        rows = np.array([np.c_[point.modes, point.gusts] for point in points])
        common = rows.mean(axis=0)
        cameras = np.mean([point.cameras[1:] for point in points], axis=0)
        return self.join(common, cameras, tilt_factor * (rows - common)[..., :2])

    def unpack(self, vector: Array) -> list[Wavefronts]:
        rows, further, tilts = self.parts(vector)
        cameras = np.r_[self._first_camera, further.reshape(-1, self._first_camera.size)]
        tilts = rows[:, :2] + (tilts - tilts.mean(axis=0))
        return [Wavefronts(np.c_[own, rows[:, 2:-1]], rows[:, -1], cameras) for own in tilts]

    def newton(self, common: Callable[[Array, Array], tuple[Array, Array]], tilt: Array, gradient: Array) -> Array:
        """The step for a gradient, from the `common` parts' inverse curvature and from the curvature in `tilt`."""
        rows, further, tilts = self.parts(gradient)
        return self.join(*common(rows, further), tilts / tilt)

    def excess(self, step: Array) -> Array:
        """For each element of a step, the length of its frame's part or of the cameras' over the longest allowed."""
        lengths = [
            np.broadcast_to(np.linalg.norm(each, axis=-1, keepdims=True), each.shape) for each in self.parts(step)
        ]
        return self.join(*lengths) / DESCENT.longest_step

    def parts(self, vector: Array) -> tuple[Array, Array, Array]:
        rows, further, tilts = np.split(vector, self._splits)
        return rows.reshape(self._frames, -1), further, tilts.reshape(self._patches, self._frames, 2)

    @staticmethod
    def join(*parts: Array) -> Array:
        return np.concatenate([part.ravel() for part in parts])


def _with_prior(
    metric: Metric, packing: _Packing, centre: Array, stiffness: Array, vector: Array
) -> tuple[float, Callable[[], Array]]:
    slope = stiffness * (vector - centre)
    value = float(metric.at(packing.unpack(vector)) + slope @ (vector - centre) / 2)
    return value, lambda: packing.pack(metric.gradient(), 1 / len(metric.models)) + slope
