"""The Gauss–Newton matrix of a typical frame, which preconditions the fit and sets the scale of its prior."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from sd_plugin.mfbd.patch.model import PatchModel, Wavefronts
from sd_plugin.mfbd.settings.fit import PRECONDITIONER
from sd_plugin.support.arrays import Array
from sd_plugin.support.guards import TINY


class Curvature:
    """The metric's second derivatives with respect to one frame's modes and gust, for each unit of its weight.

    Parameters
    ----------
    model : PatchModel
        The patch, with its present object and weights.
    point : Wavefronts
        The present ones.
    probes : int
        The most frames that it is measured in.

    Attributes
    ----------
    of_tilt : numpy.ndarray
        The second derivatives with respect to tip and to tilt alone.
    """

    def __init__(self, model: PatchModel, point: Wavefronts, probes: int) -> None:
        modes = point.modes.shape[1]
        transfer = model.transfer
        matrices = _gauss_newton(model, point, probes)
        self._matrix = matrices.sum(axis=0)
        self.of_tilt = np.maximum(np.diag(self._matrix)[:2], 0)
        # A camera's aberration acts on its own images nearly as the modes that resemble it do.
        lit = transfer.pupil.amplitude.ravel()
        alike = (transfer.modes * lit) @ transfer.camera_modes.T / lit.sum()
        own = matrices[1:-1, :, :modes] @ alike
        self._cameras = scipy.linalg.block_diag(*(alike.T @ own[:, :modes])) if len(own) else np.zeros((0, 0))
        self._coupling = own.swapaxes(0, 1).reshape(modes + 1, -1)

    def directions(self, variances: Array) -> tuple[Array, Array]:
        """The curvature, falling, along directions of unit variance that are independent under a prior; and those.

        `variances` are the prior's, for each mode and last for a gust.
        """
        spread = np.sqrt(variances)
        values, vectors = np.linalg.eigh(self._matrix * np.outer(spread, spread))
        return np.maximum(values[::-1], 0), spread[:, None] * vectors[:, ::-1]

    def prior_weight(self, weights: Array, variances: Array, free: float) -> float:
        """The factor on the prior at which the data outweigh it in this share of the directions.

        `weights` are the `frame_weights`, each times its frame's factor on the `variances`.
        """
        values, _ = self.directions(variances)
        level = np.interp(free * len(values), np.arange(len(values)), values) / max(free, 1)
        return float(level * np.median(weights))

    def inverse(
        self, weights: Array, variances: Array, precision: Array, stiffness: Array
    ) -> Callable[[Array, Array], tuple[Array, Array]]:
        """What turns the gradients into a Newton step, for frames of these `weights` and for the further cameras.

        The prior is each frame's `precision` over the `variances`, and `stiffness` for each camera's coefficient.
        """
        values, vectors = self.directions(variances)
        coupling = vectors.T @ self._coupling
        gain = 1 / (np.outer(weights, values) + precision[:, None])
        alone = weights.sum() * self._cameras + np.diag(stiffness.ravel())
        reduced = np.linalg.inv(alone - PRECONDITIONER.most_coupling * coupling.T * (weights**2 @ gain) @ coupling)

        def newton(by_frame: Array, by_camera: Array) -> tuple[Array, Array]:
            turned = by_frame @ vectors * gain
            cameras = reduced @ (by_camera.ravel() - weights @ turned @ coupling)
            return (turned - gain * np.outer(weights, coupling @ cameras)) @ vectors.T, cameras

        return newton


def _gauss_newton(model: PatchModel, point: Wavefronts, most_probes: int) -> Array:
    """Each channel's matrix for a frame's modes and gust, and last the negative part that the object takes up."""
    frames, modes = point.modes.shape
    transfer = model.transfer
    step = PRECONDITIONER.difference_step
    weights = model.weights.reshape(frames, transfer.channels, -1)
    power = _scene_power(model)
    count = np.clip(frames // PRECONDITIONER.frames_per_probe, 1, most_probes)
    probes = np.linspace(0, frames - 1, count).astype(int)
    matrices = np.zeros((transfer.channels + 1, modes + 1, modes + 1))
    transfer.aberrate(point.cameras)
    for j in probes:
        known = None if model.tail.phases is None else model.tail.phases[j]
        slopes = transfer.otfs(point.modes[j] + step * np.eye(modes + 1, modes), known)
        present = slopes[-1].copy()
        slopes[:-1] -= present
        slopes[-1] *= -np.float32(step) * model.tail.fading
        slopes *= np.sqrt(2 * weights[j] * power) / np.float32(step)
        matrices[:-1] += [_gram(np.ascontiguousarray(each)) for each in slopes.swapaxes(0, 1)]
        if frames < PRECONDITIONER.many_frames:  # the object follows a frame's change in part, which costs nothing
            shares = present.conj() * np.sqrt(weights[j] * model.uncertainty).astype(np.float32)
            matrices[-1] -= _gram(np.sum(slopes * shares, axis=1))
    matrices /= frame_weights(model)[probes].sum()
    return matrices


def _gram(slopes: Array) -> Array:
    flat = slopes.reshape(len(slopes), -1).view(np.float32)
    return np.asarray(flat @ flat.T)


def _scene_power(model: PatchModel) -> Array:
    return np.asarray(np.abs(model.scene) ** 2 * model.band.count * model.emphasis)


def frame_weights(model: PatchModel) -> Array:
    """How much each frame says of its wavefront. A transfer function's slope goes roughly as `shape`."""
    shape = model.band.frequency * np.exp(-PRECONDITIONER.slope_decay * model.band.frequency)
    each = model.weights @ (_scene_power(model) * shape).astype(np.float32)
    return np.asarray(each.reshape(-1, model.transfer.channels).sum(axis=1, dtype=float) + TINY)
