"""The step ``mfbd_restore``."""

import copy
import re
from dataclasses import replace
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.nddata import NDData
from astropy.table import Table
from scipy import ndimage

from sd_plugin import Burst, InputError, Parameter, RestoredImage, Step, Workers, warn
from sd_plugin.field.exposures import Exposures
from sd_plugin.field.patches import least_patch, patch_size
from sd_plugin.kit import PerCamera, as_burst, cards, gather_faults, some_of
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.restoration import restore_field
from sd_plugin.mfbd.selfcal.patch_size import patch_for_seeing
from sd_plugin.mfbd.settings.fit import PRIOR
from sd_plugin.optics.imaging import ARCSEC, CAMERA_MODES, FOCUS, PASSBAND
from sd_plugin.optics.measures import contrast, half_point, ring_correlation
from sd_plugin.optics.zernike import ONE_WAVE
from sd_plugin.steps._shared.assumptions import usual_variance_scale
from sd_plugin.steps._shared.results import camera_aberrations, image_of
from sd_plugin.steps._shared.solver import exposures_of, method_of, states_of, tail_kind, workers_parameter
from sd_plugin.support.arrays import Array

_COARSEST = 1.26  # the diffraction limit in cycles per pixel: beyond it, aliases swamp the detail that shows the seeing
_FEWEST_TO_CHECK = 4  # frames
_FAR_DEFOCUS = 0.1  # of the stated one
_FAR_ABERRATION = 0.25  # rad rms
_PATCH_DOUBTS = {
    "scene changes": "the Sun changes during the burst. That part did not enter the fit of the wavefronts. The image "
    "shows an uneven mean of it over time, which the error bar does not cover; shorter bursts would follow it",
    "poor fit": "the wavefronts explain the frames poorly, or far worse than around there, so the image and the "
    "fitted aberrations cannot be trusted there. Check the optics, the flat and the cameras' alignment. "
    "Poor seeing needs more modes, and a changing Sun shorter bursts",
}


def _read_aberrations(value: Any, name: str) -> list[Array]:
    try:
        rows = np.array(value, float).reshape(-1, CAMERA_MODES)
    except (TypeError, ValueError):
        raise InputError(f"{name}: is not made of {CAMERA_MODES} numbers for each camera") from None
    if not np.all(np.abs(rows) < 20):
        raise InputError(f"{name}: has a coefficient that is not finite, or is over 20 rad")
    return list(rows)


class MFBDRestoreStep(Step):
    """Fit each patch's wavefronts, and restore the image and every linked object and scan."""

    needs = ("frames", "one grid", "basis")
    adds = ("image",)
    removes = ("frames",)
    solarnet = "MOMFBD"

    patch = Parameter(
        int,
        None,
        "The side of a patch in pixels. By default about 5 arcsec, or less where the image motion shows high layers.",
        minimum=32,
        maximum=1024,
    )
    _given_aberrations = PerCamera(
        roles=lambda role: role.is_fitted and role.name != "focus",
        split=_read_aberrations,
        aberration=Parameter(
            list,
            None,
            "The own aberration of {cameras}, as an earlier run has recorded it in SDABERn: Noll's Zernike "
            "coefficients 2 to 11 in rad rms, defocus included. By default, it is fitted.",
        ),
    )
    static_aberration = Parameter(
        list,
        None,
        "The focused camera's static aberration, as measured on a pinhole: Noll's Zernike coefficients 2 to 11 in rad "
        "rms. The other cameras are taken to share it. In focus alone, the frames hardly show it.",
    )
    taper = Parameter(
        float,
        0.0,
        "The share of the passband over which the image's detail fades out. With 0, stars and limbs ring; with 1 they "
        "hardly do, but the image is softer and its contrast lower.",
        minimum=0,
        maximum=1,
    )
    check_ = Parameter(
        bool, False, "Also restore the even and the odd frames apart, and report how alike they come out."
    )
    workers = workers_parameter()

    _night_patch: int | None = None

    def keep_alike(self, header: fits.Header) -> Self:
        """Keep to the patch that the night began with."""
        step = copy.copy(self)
        step._night_patch = header.get(cards.SDPATCH)
        return step

    def check(self, burst: Burst) -> list[str]:
        """Refuse frames that are too coarsely sampled or too few, and a patch that is too small for the modes."""
        faults = []
        needed = _critical_scale(burst)
        scale = burst.optics.pixel_scale.to_value(u.arcsec)
        if scale > 2 * _COARSEST * needed:
            faults.append(
                f"the frames are undersampled: {scale:.4g} arcsec per pixel, where {needed:.4g} samples the "
                f"diffraction limit and {2 * _COARSEST * needed:.4g} is the coarsest that works. Check the diameter "
                "and wavelength"
            )
        if self.check_ and len(burst.data) < _FEWEST_TO_CHECK:
            faults.append(f"check: needs at least {_FEWEST_TO_CHECK} frames, but the burst has {len(burst.data)}")
        if burst.basis is not None:
            modes = len(burst.basis)
            patch = patch_size(burst.data.shape[1:], scale, self.patch)
            if burst.tail is not None and burst.tail.modes != modes:
                faults.append(f"the tail is for {burst.tail.modes} modes, but the basis has {modes}; run sd_tail again")
            if patch < (least := least_patch(modes, burst.optics.cutoff)):
                faults.append(
                    f"a patch of {patch} pixels cannot resolve {modes} modes; it takes {least}, or fewer modes"
                )
        with gather_faults(faults):
            self._given_aberrations(burst)
            self._static()
        return faults

    def process(self, data: NDData) -> RestoredImage:
        """Return the restored image."""
        burst = as_burst(data)
        workers = Workers(self.workers)
        if faults := self.check(burst):
            raise InputError(*faults)
        if burst.seeing.r0 is not None and tail_kind(burst).uses_r0:
            variance_scales = burst.optics.strength(burst.seeing.r0)
        else:
            variance_scales = np.full(len(burst.data), usual_variance_scale(burst.optics))
        wide = self._with_aberrations(burst, exposures_of(burst, burst.cameras.fitted, variance_scales))
        others = [states_of(burst, channel, variance_scales) for channel in burst.cameras.unfitted]
        asked = self.patch or self._night_patch
        method = method_of(burst, patch_size(wide.shape, burst.optics.pixel_scale.to_value(u.arcsec), asked))
        method = replace(method, taper=self.taper)
        _warn_of_doubts(burst)
        if not asked:
            method = replace(method, patch=patch_for_seeing(wide, method))
        field = restore_field(wide, others, method, workers)
        for channel, stated, found in zip(
            burst.defocused, wide.aberrations[1:], camera_aberrations(field)[1:], strict=True
        ):
            _warn_of_camera(channel.name, stated, found)
        image = image_of(burst, method, field)
        _warn_of_patches(image.patches)
        return _with_check(image, field.lit, wide, method, workers) if self.check_ else image

    def _static(self) -> Array | None:
        """Without tip and tilt, which would only move the image."""
        if self.static_aberration is None:
            return None
        if len(rows := _read_aberrations(self.static_aberration, "static_aberration")) != 1:
            raise InputError(f"static_aberration: is not made of {CAMERA_MODES} numbers")
        return np.asarray(rows[0] * (np.arange(CAMERA_MODES) >= FOCUS))

    def _with_aberrations(self, burst: Burst, wide: Exposures) -> Exposures:
        """With those of the cameras' aberrations that are given. The fit keeps close to them."""
        if (static := self._static()) is not None:
            wide = replace(wide, aberrations=wide.aberrations + static, static_known=True)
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


def _with_check(image: RestoredImage, lit: Array, wide: Exposures, method: Method, workers: Workers) -> RestoredImage:
    """With what the even and the odd frames give apart."""
    even, odd = (restore_field(wide.every(2, first), [], method, workers).wide.images[0] for first in (0, 1))
    good = lit & ~image.mask
    frequency, correlation = ring_correlation(even, odd, good if good.any() else None)
    image = image.replace(check=Table({"FREQUENCY": frequency / u.pix, "CORRELATION": correlation}))
    pixel = method.pixel / ARCSEC
    cards.SDRESOL.put(image.meta, pixel / half_point(frequency, correlation, PASSBAND * wide.cutoff))
    image.renditions = {cards.CONTREVN: even, cards.CONTRODD: odd}
    for card, half in image.renditions.items():
        card.put(image.meta, contrast(half[good]) if good.any() and half[good].mean() > 0 else 0)
    return image


def _warn_of_patches(patches: Table) -> None:
    for flag, meaning in _PATCH_DOUBTS.items():
        if places := [f"({row['X']:.0f}, {row['Y']:.0f})" for row in patches if row["FLAG"] == flag]:
            warn(f"in {len(places)} of {len(patches)} patches, around x, y = {some_of(places, 6)}, {meaning}")


def _warn_of_camera(name: str, stated: Array, found: Array) -> None:
    off = found - stated
    if abs(off[FOCUS]) > max(_FAR_DEFOCUS * abs(stated[FOCUS]), _FAR_ABERRATION / 2):
        amounts = f"{found[FOCUS] / ONE_WAVE:.2f} waves, not the {stated[FOCUS] / ONE_WAVE:.2f} that was stated"
        warn(f"{name}: its defocus is {amounts}. The fitted value is used")
    if (rms := np.linalg.norm(off[FOCUS + 1 :])) > _FAR_ABERRATION:
        warn(f"{name}: has {rms:.2f} rad rms of aberration of its own, beyond what was stated. It is allowed for")


def _critical_scale(burst: Burst) -> float:
    shortest = min(channel.wavelength for channel in burst.cameras)
    return float((shortest / (2 * burst.optics.diameter) * u.rad).to_value(u.arcsec))


def _warn_of_doubts(burst: Burst) -> None:
    if burst.optics.pixel_scale.to_value(u.arcsec) > (needed := _critical_scale(burst)) / PASSBAND:
        warn(
            f"the frames are undersampled, so the finest detail is lost; {needed:.4g} arcsec per pixel would hold it. "
            "The pixels' own blur is taken out"
        )
    if len(burst.data) == 1 and not burst.defocused:
        warn("one focused frame does not show its wavefront; only diffraction and the tail are taken out")
    steps = " ".join(str(value) for key, value in burst.meta.items() if re.fullmatch(r"PRSTEP\d+|VBIPROCD", key))
    if done := re.search(r"(?i)\w*(speckle|MFBD|deconv)\w*", steps):
        warn(f"the header says that the frames are already restored ({done[0]}), so the halo would be taken out twice")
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
