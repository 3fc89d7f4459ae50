"""An object in one patch, solved for through the fitted wavefronts on a canvas that is a little wider."""

from typing import NamedTuple, Self

import numpy as np

from sd_plugin.field.cutouts import Cutouts
from sd_plugin.field.exposures import Exposures
from sd_plugin.fourier.band import Band
from sd_plugin.fourier.transfer import Transfer, transfer_for
from sd_plugin.mfbd.halo import tail_for_object
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.patch.metric import set_tilts, set_wavefronts
from sd_plugin.mfbd.patch.model import PatchModel, Wavefronts
from sd_plugin.mfbd.patch.result import PatchFit
from sd_plugin.mfbd.settings.model import GRIDS
from sd_plugin.support.arrays import Array


class CanvasOptics(NamedTuple):
    """Wavefronts that many patches have but for their tilt, and their transfer functions on a canvas."""

    modes: Array
    otfs: Array

    @classmethod
    def of(cls, exposures: Exposures, method: Method, wavefronts: Wavefronts) -> Self:
        """Those of all frames of the wide band."""
        transfer = _transfer(exposures, method)
        gusts = wavefronts.excess_scales(exposures.variance_scales)
        tail = tail_for_object(exposures, method, transfer, np.arange(len(gusts)), gusts)
        transfer.aberrate(wavefronts.cameras)
        return cls(wavefronts.modes, transfer.otfs(wavefronts.modes, tail.phases).reshape(-1, len(transfer.ramp)))


def solve_object(
    exposures: Exposures,
    method: Method,
    fit: PatchFit,
    frames: Array | None = None,
    *,
    known: CanvasOptics | None = None,
) -> PatchModel:
    """An object from all its frames or from these. The `known` optics spare the transforms, if they are the fit's."""
    frames = np.arange(len(exposures.instants)) if frames is None else frames
    instants = exposures.instants[frames]
    scale = exposures.phase_scale
    transfer = _transfer(exposures, method)
    tail = tail_for_object(exposures, method, transfer, frames, gusts=fit.gusts[instants] * scale**2)
    cutouts = canvas_cutouts(exposures, method, fit, frames)
    calm = cutouts
    if fit.changing is not None:  # a change must not pass for noise, or the filter would take the scene with it
        calm = cutouts.without(np.pad(fit.changing, method.margin, mode="edge"))
    model = PatchModel(calm, transfer, tail)
    modes = fit.coefficients[instants] * scale
    if known and np.array_equal(known.modes[:, 2:], modes[:, 2:]):
        set_tilts(model, known.otfs, modes[:, :2] - known.modes[:, :2])
    else:
        cameras = fit.aberrations[: transfer.channels] * scale
        set_wavefronts([model], [Wavefronts(modes=modes, gusts=np.zeros(len(instants)), cameras=cameras)])
    model.reweight()
    model.settle()
    if calm is not cutouts:
        model.cutouts = cutouts
        model.refill()
    return model


def canvas_cutouts(exposures: Exposures, method: Method, fit: PatchFit, frames: Array) -> Cutouts:
    """The canvas around a patch in these frames."""
    corners = fit.offsets[exposures.instants[frames]] + fit.corner - method.margin
    fall = max(method.margin, GRIDS.least_canvas_fall * method.canvas)
    return Cutouts(exposures, corners, method.canvas, fall, frames)


def _transfer(exposures: Exposures, method: Method) -> Transfer:
    band = Band(method.canvas, exposures.cutoff)
    return transfer_for(method.basis, band, len(exposures.cubes), band.width)
