"""The step ``mfbd_restore``."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from scipy import ndimage

from sd_plugin import Burst, InputError, Parameter, RestoredImage, warn
from sd_plugin.engine_step.assumptions import usual_variance_scale
from sd_plugin.engine_step.inputs import read_aberrations
from sd_plugin.field.exposures import Exposures
from sd_plugin.field.model import FieldModel
from sd_plugin.field.patches import least_patch
from sd_plugin.kit import Engine, EngineStep, PerCamera, cards, gather_faults
from sd_plugin.mfbd.engine import MFBDEngine
from sd_plugin.mfbd.patch_choice import patch_for_seeing
from sd_plugin.mfbd.settings.fit import PRIOR
from sd_plugin.mfbd.tail_kinds import TAIL_KINDS, TailKind
from sd_plugin.optics.imaging import FOCUS
from sd_plugin.optics.tail import Tail
from sd_plugin.optics.zernike import ONE_WAVE
from sd_plugin.restoring.driver import Restoration
from sd_plugin.steps._shared.mfbd_results import camera_aberrations, with_wavefronts
from sd_plugin.support.arrays import Array

_FAR_DEFOCUS = 0.1, 0.2  # of the stated one; and the same under high layers, which lower the fitted one
_FAR_ABERRATION = 0.25  # rad rms


class MFBDRestoreStep(EngineStep):
    """Fit each patch's wavefronts, and restore the image and every linked object and scan."""

    needs = ("frames", "one grid", "basis")
    solarnet = "MOMFBD"
    method = "mfbd"

    _given_aberrations = PerCamera(
        roles=lambda role: role.is_fitted and role.name != "focus",
        split=read_aberrations,
        aberration=Parameter(
            list,
            None,
            "The own aberration of {cameras}, as an earlier run has recorded it in SDABERn: Noll's Zernike "
            "coefficients 2 to 11 in rad rms, defocus included. By default, it is fitted.",
        ),
    )

    _other_engine = ("speckle_restore",)
    _patch_doubts: ClassVar = EngineStep._patch_doubts | {
        "poor fit": "the wavefronts explain the frames poorly, or far worse than around there, so the image and the "
        "fitted aberrations cannot be trusted there. Check the optics, the flat and the cameras' alignment. "
        "Poor seeing needs more modes, and a changing Sun shorter bursts",
    }
    _most_colour_difference = np.inf

    def check(self, burst: Burst) -> list[str]:
        """Also refuse a patch that is too small for the modes."""
        faults = super().check(burst)
        if burst.basis is not None:
            modes = len(burst.basis)
            patch = self._usual_patch(burst)
            if burst.tail is not None and burst.tail.modes != modes:
                faults.append(f"the tail is for {burst.tail.modes} modes, but the basis has {modes}; run sd_tail again")
            if patch < (least := least_patch(modes, burst.optics.cutoff)):
                faults.append(
                    f"a patch of {patch} pixels cannot resolve {modes} modes; it takes {least}, or fewer modes"
                )
        with gather_faults(faults):
            self._given_aberrations(burst)
        return faults

    def engine(self, burst: Burst) -> Engine:
        """MFBD, with the burst's basis and tail."""
        if burst.basis is None:
            raise InputError("the restoration needs a basis; run kl_basis first")
        _warn_of_doubts(burst)
        tail = burst.tail or Tail(len(burst.basis), burst.optics.obscuration)
        return MFBDEngine(tail=tail, kind=_tail_kind(burst), quick=cards.SDQUICK in burst.meta)

    def _variance_scales(self, burst: Burst) -> Array:
        if _tail_kind(burst).uses_r0:
            return super()._variance_scales(burst)
        return np.full(len(burst.data), usual_variance_scale(burst.optics))

    def _model(self, burst: Burst, wide: Exposures) -> FieldModel:
        """Frames that are not destretched get smaller patches under high layers, unless the patch is settled."""
        model = super()._model(burst, wide)
        if self.patch or self._night_patch or _tail_kind(burst).self_calibrates:
            return model
        return replace(model, patch=patch_for_seeing(wide, model))

    def _keywords(self, burst: Burst, model: FieldModel) -> dict[cards.Card, Any]:
        return {cards.SDTAIL: _tail_kind(burst).name, cards.SDMODES: len(model.basis)}

    def _gusts(self, found: Restoration) -> Array:
        return np.asarray(np.mean([each.record.gusts for each in found.patches], axis=0))

    def _described(self, image: RestoredImage, burst: Burst, wide: Exposures, found: Restoration) -> RestoredImage:
        fitted = camera_aberrations(found)
        for channel, stated, own in zip(burst.defocused, wide.aberrations[1:], fitted[1:], strict=True):
            _warn_of_camera(channel.name, stated, own, is_warped=found.removed is not None)
        return with_wavefronts(image, found, burst.tail)

    def _wide(self, burst: Burst) -> Exposures:
        """With those of the cameras' aberrations that are given. The fit keeps close to them."""
        wide = super()._wide(burst)
        given = [
            each.aberration
            for each, camera in zip(self._given_aberrations(burst), burst.cameras, strict=True)
            if camera.role.is_fitted
        ]
        if all(each is None for each in given):
            return wide
        aberrations = [stated if own is None else own for stated, own in zip(wide.aberrations, given, strict=True)]
        error = min(wide.aberration_error, PRIOR.aberration_across_field)
        return replace(wide, aberrations=np.array(aberrations), aberration_error=error)


def _tail_kind(burst: Burst) -> TailKind:
    name = burst.model.tail_method
    if name not in TAIL_KINDS:
        raise InputError(f"tail_method: '{name}' is none of {', '.join(TAIL_KINDS)}")
    return TAIL_KINDS[name]


def _warn_of_camera(name: str, stated: Array, found: Array, *, is_warped: bool) -> None:
    off = found - stated
    if abs(off[FOCUS]) > max(_FAR_DEFOCUS[is_warped] * abs(stated[FOCUS]), _FAR_ABERRATION / 2):
        amounts = f"{found[FOCUS] / ONE_WAVE:.2f} waves, not the {stated[FOCUS] / ONE_WAVE:.2f} that was stated"
        warn(f"{name}: its defocus is {amounts}. The fitted value is used")
    if (rms := np.linalg.norm(off[FOCUS + 1 :])) > _FAR_ABERRATION:
        warn(f"{name}: has {rms:.2f} rad rms of aberration of its own, beyond what was stated. It is allowed for")


def _warn_of_doubts(burst: Burst) -> None:
    if len(burst.data) == 1 and not burst.defocused:
        warn("one focused frame does not show its wavefront; only diffraction and the tail are taken out")
    level = burst.data[0].mean(dtype=float)
    spread = burst.data[0].std(dtype=float)
    for channel in burst.defocused:
        if abs(channel.data[0].mean(dtype=float) - level) > 0.03 * (abs(level) + spread):
            warn(f"{channel.name}: its level is not the focused channel's; add the step align_channels")
        elif _sharpness(channel.data, burst.optics.cutoff) > 1.3 * _sharpness(burst.data, burst.optics.cutoff):
            warn(f"{channel.name}: is sharper than the focused frames; are the two swapped?")
    if burst.tail is None and burst.r0 is not None:
        warn("r0 is not used, so the contrast comes out low; add the step sd_tail, with tail: none if that is meant")


def _sharpness(cube: Array, cutoff: float) -> float:
    """The power of a few frames' middles near a quarter of the diffraction limit, which defocus takes away."""
    top, left = (max(0, length // 2 - 128) for length in cube.shape[1:])
    sample = np.array(cube[:: max(1, len(cube) // 4), top : top + 256, left : left + 256], float)
    return float(np.mean([ndimage.gaussian_laplace(frame - frame.mean(), 1 / cutoff) ** 2 for frame in sample]))
