"""The Gauss–Newton matrix of a typical frame, which preconditions the fit and sets the scale of its prior."""

from collections.abc import Callable

import numpy as np

from sd_plugin.arrays import Array
from sd_plugin.mfbd.patch.model import PatchModel

_PROBES = 3  # frames
_MANY = 20  # frames, from which none has much say in the object
_NUDGE = 0.01  # radians


class Curvature:
    """The metric's second derivatives with respect to one frame's coefficients, for each unit of its weight.

    Parameters
    ----------
    model : PatchModel
        The patch, with its present object and weights.
    coefficients : numpy.ndarray
        The present wavefronts.
    variances : numpy.ndarray
        Each mode's variance under the prior, up to a factor.
    """

    def __init__(self, model: PatchModel, coefficients: Array, variances: Array) -> None:
        frames, modes = coefficients.shape
        weights = model.weights.reshape(frames, model.transfer.channels, -1)
        power = _scene_power(model)
        probes = np.unique(np.linspace(0, frames - 1, _PROBES).astype(int))
        matrix = np.zeros((modes, modes))
        for j in probes:
            known = None if model.tail.phases is None else model.tail.phases[j]
            otfs = model.transfer.otfs(coefficients[j] + _NUDGE * np.eye(modes + 1, modes), known)
            otfs[:-1] -= otfs[-1]
            slopes = otfs[:-1]
            slopes *= np.sqrt(2 * weights[j] * power) / np.float32(_NUDGE)
            matrix += _gram(slopes)
            if frames < _MANY:  # the object follows a frame's change in part, and that part costs nothing
                shares = otfs[-1].conj() * np.sqrt(weights[j] * model.uncertainty).astype(np.float32)
                matrix -= _gram(np.sum(slopes * shares, axis=1))
        spread = np.sqrt(variances)
        values, vectors = np.linalg.eigh(matrix * np.outer(spread, spread) / _frame_weights(model)[probes].sum())
        self._values, self._vectors = np.maximum(values[::-1], 0), spread[:, None] * vectors[:, ::-1]

    def prior_weight(self, model: PatchModel, free: float, strengths: Array) -> float:
        """The factor on the prior at which the data outweigh it in this share of the directions."""
        count = len(self._values)
        level = np.interp(free * count, np.arange(count), self._values) / max(free, 1)
        return float(level * np.median(_frame_weights(model) * strengths))

    def inverse(self, model: PatchModel, precision: Array) -> Callable[[Array], Array]:
        """What turns a gradient into a Newton step, under a prior of each frame's `precision` over the variances."""
        gain = 1 / (np.outer(_frame_weights(model), self._values) + precision[:, None])
        return lambda gradient: (gradient @ self._vectors * gain) @ self._vectors.T


def _gram(slopes: Array) -> Array:
    flat = slopes.reshape(len(slopes), -1).view(np.float32)
    return np.asarray(flat @ flat.T)


def _scene_power(model: PatchModel) -> Array:
    return np.asarray(np.abs(model.scene) ** 2 * model.band.count * model.emphasis)


def _frame_weights(model: PatchModel) -> Array:
    """How much each frame says of its wavefront. A transfer function's slope goes roughly as `shape`."""
    shape = model.band.frequency * np.exp(-4 * model.band.frequency)
    each = model.weights @ (_scene_power(model) * shape).astype(np.float32)
    return np.asarray(each.reshape(-1, model.transfer.channels).sum(axis=1, dtype=float) + 1e-30)
