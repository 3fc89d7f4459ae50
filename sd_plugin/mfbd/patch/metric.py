"""The metric as a function of the wavefronts, for patches that have all but their tilt in common.

A tilt only moves an image. So the transforms are made once, for the first patch, and the others' transfer functions
are its own times a phase ramp.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sd_plugin.fourier import kernels
from sd_plugin.mfbd.patch.model import PatchModel, Wavefronts
from sd_plugin.support.arrays import Array


class _Pupils(NamedTuple):
    """What the gradient needs of the last wavefronts."""

    cosine: Array
    sine: Array
    gusts: Array
    cameras: Array
    ramps: list[tuple[Array, Array]]


class Metric:
    """The mean metric of patches that share a transfer and a tail, and its gradient."""

    def __init__(self, models: Sequence[PatchModel]) -> None:
        self.models = models
        self._fields = models[0].transfer.field_store(len(models[0].tail.halos))
        self._point: list[Array] = []

    def at(self, points: Sequence[Wavefronts]) -> float:
        """Its value at each patch's wavefronts, which the models are left with."""
        point = [part.copy() for each in points for part in each]
        if not self._point or not all(map(np.array_equal, point, self._point)):  # a round begins where one ended
            self._pupils = set_wavefronts(self.models, points, self._fields)
            self._point = point
        return float(np.mean([model.metric for model in self.models]))

    def gradient(self) -> list[Wavefronts]:
        """The slopes at the last point: for each patch those of its own tilts, and the mean ones of all else."""
        first, *others = self.models
        transfer = first.transfer
        psf = transfer.psf
        cosine, sine, gusts, cameras, ramps = self._pupils
        transfer.aberrate(cameras)
        objects = [_weighted_object(model) for model in self.models]
        levers = transfer.turns * first.band.count
        slopes = np.zeros_like(cosine)
        own = np.zeros((len(cameras), *cosine.shape[1:]), np.float32)
        by_gust = np.zeros(len(gusts))
        by_tilt = np.zeros((len(self.models), len(gusts), 2))
        back = psf.spectrum_back, psf.start
        for j, i in transfer.backward(cosine, sine, self._fields, slopes, own):
            kernels.otf_slopes(first.otfs[i], first.data[i], first.weights[i], *objects[0], *back)
            for model, found, ramp, tilts in zip(others, objects[1:], ramps, by_tilt[1:], strict=True):
                given = model.otfs[i], model.data[i], model.weights[i]
                kernels.add_shifted_slopes(*given, *found, *back, transfer.ramps(ramp, j), levers, tilts[j])
            kernels.unfade_slopes(first.otfs[i], gusts[j], first.tail.fading, first.band.count, *back, by_gust[j])
        count = len(self.models)
        by_mode = (slopes.reshape(len(slopes), -1) @ transfer.modes.T).astype(float)
        by_camera = (own.reshape(len(own), -1) @ transfer.camera_modes.T).astype(float) / count
        by_tilt[0] = by_mode[:, :2] - by_tilt.sum(axis=0)
        by_gust = (by_gust - by_gust.mean()) / count
        return [Wavefronts(np.c_[tilts, by_mode[:, 2:] / count], by_gust, by_camera) for tilts in by_tilt]


def set_wavefronts(models: Sequence[PatchModel], points: Sequence[Wavefronts], fields: Array | None = None) -> _Pupils:
    """Give the models the transfer functions of these wavefronts, and the objects that go with them."""
    first, *others = models
    transfer = first.transfer
    psf = transfer.psf
    modes, gusts, cameras = points[0]
    cosine, sine = transfer.phasors(modes, first.tail.phases)
    # A halo that all frames share cannot be told from the object, so the gusts' mean is left to r0.
    gusts = (gusts - gusts.mean()).astype(np.float32)
    ramps = [transfer.ramp_factors(point.modes[:, :2] - modes[:, :2]) for point in points[1:]]
    sums = np.zeros((len(models), 3, len(first.scene)), np.float32)
    transfer.aberrate(cameras)
    for j, i in transfer.forward(cosine, sine, fields):
        kernels.keep_otfs(psf.spectrum, psf.start, gusts[j], first.tail.fading, first.otfs[i])
        for model, ramp in zip(others, ramps, strict=True):
            kernels.shift_otfs(first.otfs[i], transfer.ramps(ramp, j), model.otfs[i])
        for model, own in zip(models, sums, strict=True):
            kernels.accumulate(model.otfs[i], model.data[i], model.weights[i], own)
    for model, own in zip(models, sums, strict=True):
        model.solve(own)
    return _Pupils(cosine, sine, gusts, cameras, ramps)


def set_tilts(model: PatchModel, otfs: Array, tilts: Array) -> None:
    """Give a model these transfer functions with these tilts added, and the object that goes with them."""
    transfer = model.transfer
    factors = transfer.ramp_factors(tilts)
    sums = np.zeros((3, len(model.scene)), np.float32)
    for j, i in transfer.blocks(len(tilts)):
        kernels.shift_otfs(otfs[i], transfer.ramps(factors, j), model.otfs[i])
        kernels.accumulate(model.otfs[i], model.data[i], model.weights[i], sums)
    model.solve(sums)


def _weighted_object(model: PatchModel) -> tuple[Array, Array]:
    """The object's spectrum and its expected power, each times the emphasis."""
    power = np.abs(model.scene) ** 2 + model.uncertainty.astype(np.float32)
    return model.emphasis * model.scene, model.emphasis * power
