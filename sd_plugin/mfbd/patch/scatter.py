"""How far the wavefronts of patches truly lie from those that they share.

At the shared wavefronts, a patch's gradient is its curvature times its true offset, plus an error. Alternate bands of
frequencies give two gradients with the same offset and with independent errors. So their product shows the offsets'
variance, and their difference the errors', whatever the errors come from.
"""

import math
from typing import NamedTuple

import numpy as np

from sd_plugin.mfbd.patch.curvature import frame_weights
from sd_plugin.mfbd.patch.fit import Solution, WavefrontPrior
from sd_plugin.mfbd.patch.metric import Metric
from sd_plugin.mfbd.patch.model import PatchModel
from sd_plugin.mfbd.settings.fit import SHARING
from sd_plugin.support.arrays import Array
from sd_plugin.support.guards import TINY


class Scatter(NamedTuple):
    """What a patch's own part is like.

    Attributes
    ----------
    variance : float
        Its variance, over that of free turbulence.
    pull : float
        The weight with which a patch is held to the shared wavefronts, as in `WavefrontPrior`.
    is_slight : bool
        Whether that weight matters even in the directions that a patch's frames show best.
    """

    variance: float
    pull: float
    is_slight: bool


def measure_scatter(metric: Metric, solution: Solution, prior: WavefrontPrior) -> Scatter:
    """From two or more patches that were fitted together."""
    models = metric.models
    count = len(models)
    for model in models:
        model.settle()
    seen = slice(2, 2 + math.ceil(SHARING.seen_share * (len(prior.variances) - 2)))  # tilt is each patch's own
    values, vectors = (each[..., seen] for each in solution.curvature.directions(prior.variances))
    weights = np.array([frame_weights(model) for model in models])[..., None]
    halves = np.array([_half_gradients(metric, model) for model in models]).swapaxes(0, 1)
    halves = halves @ vectors * np.sqrt(prior.variance_scales)[:, None]
    halves -= weights / weights.sum(axis=0) * halves.sum(axis=1, keepdims=True)
    one, other = halves * np.sqrt(count / (count - 1))
    curvatures = weights * prior.variance_scales[:, None] * values + TINY
    error = np.mean((one - other) ** 2 / curvatures) + TINY
    variance = 1.0
    for _ in range(SHARING.passes):
        trust = 1 / (variance * curvatures + error) ** 2
        information = np.sum(trust * curvatures**2) + TINY
        variance = max(np.sum(trust * 4 * one * other) / information, 0) + information**-0.5
    variance *= 1 + 1 / count
    pull = error / variance
    own_share = np.mean(curvatures / (curvatures + pull))
    return Scatter(float(variance), float(pull), bool(own_share < SHARING.least_own_share))


def _half_gradients(metric: Metric, model: PatchModel) -> list[Array]:
    """One patch's slopes with respect to each frame's modes and gust, from the odd bands and from the even ones."""
    odd = model.band.ring // SHARING.band_width % 2
    whole = [each.emphasis for each in metric.models]
    halves = []
    for chosen in (odd, 1 - odd):
        for each, emphasis in zip(metric.models, whole, strict=True):
            each.emphasis = (emphasis * chosen * (each is model)).astype(np.float32)
        slopes = metric.gradient()
        halves.append(np.sum([np.c_[each.modes, each.gusts] for each in slopes], axis=0))
    for each, emphasis in zip(metric.models, whole, strict=True):
        each.emphasis = emphasis
    return halves
