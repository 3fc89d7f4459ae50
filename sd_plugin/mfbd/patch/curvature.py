"""The Gauss–Newton matrix of a typical frame, which preconditions the fit and sets the scale of its prior."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from sd_plugin.mfbd.patch.model import PatchModel, Wavefronts
from sd_plugin.support.arrays import Array

_MOST_PROBES = 3  # frames
_PER_PROBE = 6  # frames
_MANY = 20  # frames, from which none has much say in the object
_NUDGE = 0.01  # radians
_COUPLED = 0.98  # of a camera's effect that the frames' modes may mimic: all of it could leave a singular matrix


class Curvature:
    """The metric's second derivatives with respect to one frame's modes and gust, for each unit of its weight.

    Parameters
    ----------
    model : PatchModel
        The patch, with its present object and weights.
    point : Wavefronts
        The present ones.
    variances : numpy.ndarray
        Each mode's variance under the prior, and last a gust's, up to a factor.
    """

    def __init__(self, model: PatchModel, point: Wavefronts, variances: Array) -> None:
        frames, modes, transfer = *point.modes.shape, model.transfer
        weights = model.weights.reshape(frames, transfer.channels, -1)
        power = _scene_power(model)
        probes = np.linspace(0, frames - 1, np.clip(frames // _PER_PROBE, 1, _MOST_PROBES)).astype(int)
        matrices = np.zeros((transfer.channels + 1, len(variances), len(variances)))
        transfer.aberrate(point.cameras)
        fading = np.zeros_like(power, np.float32) if model.tail.fading is None else model.tail.fading
        for j in probes:
            known = None if model.tail.phases is None else model.tail.phases[j]
            slopes = transfer.otfs(point.modes[j] + _NUDGE * np.eye(modes + 1, modes), known)
            present = slopes[-1].copy()
            slopes[:-1] -= present
            slopes[-1] *= -np.float32(_NUDGE) * fading
            slopes *= np.sqrt(2 * weights[j] * power) / np.float32(_NUDGE)
            matrices[:-1] += [_gram(np.ascontiguousarray(each)) for each in slopes.swapaxes(0, 1)]
            if frames < _MANY:  # the object follows a frame's change in part, and that part costs nothing
                shares = present.conj() * np.sqrt(weights[j] * model.uncertainty).astype(np.float32)
                matrices[-1] -= _gram(np.sum(slopes * shares, axis=1))
        matrices /= _frame_weights(model)[probes].sum()
        spread = np.sqrt(variances)
        values, vectors = np.linalg.eigh(matrices.sum(axis=0) * np.outer(spread, spread))
        self._values = np.maximum(values[::-1], 0)
        self._vectors = spread[:, None] * vectors[:, ::-1]
        # A camera's aberration acts on its own images nearly as the modes that resemble it do.
        lit = transfer.pupil.amplitude.ravel()
        alike = (transfer.modes * lit) @ transfer.camera_modes.T / lit.sum()
        own = matrices[1:-1, :, :modes] @ alike
        self._cameras = scipy.linalg.block_diag(*(alike.T @ own[:, :modes])) if len(own) else np.zeros((0, 0))
        self._coupling = self._vectors.T @ own.swapaxes(0, 1).reshape(len(variances), -1)

    def prior_weight(self, model: PatchModel, free: float, variance_scales: Array) -> float:
        """The factor on the prior at which the data outweigh it in this share of the directions."""
        count = len(self._values)
        level = np.interp(free * count, np.arange(count), self._values) / max(free, 1)
        return float(level * np.median(_frame_weights(model) * variance_scales))

    def inverse(
        self, model: PatchModel, precision: Array, stiffness: Array
    ) -> Callable[[Array, Array], tuple[Array, Array]]:
        """What turns the gradients into a Newton step, for the frames and for the further cameras.

        The prior is each frame's `precision` over the variances, and `stiffness` for each camera's coefficient.
        """
        weights = _frame_weights(model)
        coupling = self._coupling
        gain = 1 / (np.outer(weights, self._values) + precision[:, None])
        alone = weights.sum() * self._cameras + np.diag(stiffness.ravel())
        reduced = np.linalg.inv(alone - _COUPLED * coupling.T * (weights**2 @ gain) @ coupling)

        def newton(by_frame: Array, by_camera: Array) -> tuple[Array, Array]:
            turned = by_frame @ self._vectors * gain
            cameras = reduced @ (by_camera.ravel() - weights @ turned @ coupling)
            return (turned - gain * np.outer(weights, coupling @ cameras)) @ self._vectors.T, cameras

        return newton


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
