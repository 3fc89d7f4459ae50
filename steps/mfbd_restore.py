"""The step ``mfbd_restore``."""

import math
from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.nddata import NDData
from astropy.table import Table
from scipy import ndimage

from sd_plugin import Burst, Channel, InputError, Parameter, RestoredImage, Step, Workers, warn
from sd_plugin.arrays import Array, each_frame
from sd_plugin.data import cards
from sd_plugin.data.header import unit_of
from sd_plugin.data.products import frame_table, linked_header
from sd_plugin.mfbd.exposures import Method
from sd_plugin.mfbd.fourier.band import PASSBAND
from sd_plugin.mfbd.mosaic import patch_size
from sd_plugin.mfbd.patch.solve import PatchFit
from sd_plugin.mfbd.restoration import RestoredObject, restore_field
from sd_plugin.optics.tail import Tail
from sd_plugin.reading.survey import as_burst
from sd_plugin.steps._shared.seeing import usual_strength
from sd_plugin.steps._shared.solver import exposures_of, workers_parameter

_COARSEST = 0.72  # the diffraction limit in cycles per pixel: beyond it, aliasing leaves no noise to measure


class MFBDRestoreStep(Step):
    """Fit each patch's wavefronts, and restore the image and every linked object."""

    needs = ("frames", "one grid", "basis")
    adds = ("image",)
    removes = ("frames",)
    solarnet = "MOMFBD"

    patch = Parameter(int, None, "The side of a patch in pixels. By default, about 5 arcsec.", minimum=32, maximum=1024)
    workers = workers_parameter()

    def check(self, burst: Burst) -> list[str]:
        """Refuse frames that are too coarsely sampled."""
        needed, scale = _critical_scale(burst), burst.optics.pixel_scale.to_value(u.arcsec)
        if scale <= 2 * _COARSEST * needed:
            return []
        return [
            f"the frames are undersampled: {scale:.4g} arcsec per pixel, where {needed:.4g} samples the diffraction "
            f"limit and {2 * _COARSEST * needed:.4g} is the coarsest that works. Check the diameter and wavelength"
        ]

    def process(self, data: NDData) -> RestoredImage:
        """Return the restored image."""
        burst = as_burst(data)
        method = self._method(burst)
        known = burst.r0 is not None and method.kind != "none"
        usual = np.full(len(burst.data), usual_strength(burst.optics))
        strengths = burst.optics.strength(burst.r0) if known else usual
        groups = [burst.channels[: 1 + len(burst.defocused)], *([channel] for channel in burst.linked)]
        objects = [exposures_of(burst, group, strengths) for group in groups]
        _warn_of_doubts(burst)
        results, fits = restore_field(objects, method, Workers(self.workers))
        main, *linked = (_image(burst, group[0], method, each) for group, each in zip(groups, results, strict=True))
        tilt = method.basis.tilt_per_pixel(burst.optics.cutoff)
        wavefronts = np.array([fit.coefficients for fit in fits], np.float32)
        wavefronts[..., :2] += [tilt * fit.offsets[:, ::-1] for fit in fits]
        return main.replace(
            patches=_patch_table(fits, method.patch, main.mask),
            wavefronts=wavefronts,
            linked={channel.name: image for channel, image in zip(burst.linked, linked, strict=True)},
        )

    def _method(self, burst: Burst) -> Method:
        if burst.basis is None:
            raise InputError("mfbd_restore needs a basis; run kl_basis first")
        if faults := self.check(burst):
            raise InputError(*faults)
        optics, modes = burst.optics, len(burst.basis)
        patch = patch_size(burst.data.shape[1:], optics.pixel_scale.to_value(u.arcsec), self.patch)
        if burst.tail is not None and burst.tail.modes != modes:
            raise InputError(f"the tail is for {burst.tail.modes} modes, but the basis has {modes}; run sd_tail again")
        if patch < (least := 2 * math.ceil(max(math.sqrt(modes), 4) / optics.cutoff)):
            raise InputError(
                f"a patch of {patch} pixels cannot resolve {modes} modes; it takes {least}, or fewer modes"
            )
        kind: Any = burst.tail_method
        ao_modes = modes if optics.ao_modes is None else optics.ao_modes
        return Method(burst.basis, burst.tail or Tail(modes, optics.obscuration), kind, patch, ao_modes, burst.seed)


def _critical_scale(burst: Burst) -> float:
    shortest = min(channel.wavelength for channel in burst.channels)
    return float((shortest / (2 * burst.optics.diameter) * u.rad).to_value(u.arcsec))


def _warn_of_doubts(burst: Burst) -> None:
    if burst.optics.pixel_scale.to_value(u.arcsec) > (needed := _critical_scale(burst)) / PASSBAND:
        warn(f"the frames are undersampled, so their finest detail is aliased; {needed:.4g} arcsec per pixel would do")
    if len(burst.data) == 1 and not burst.defocused:
        warn("one focused frame does not show its wavefront; only diffraction and the tail are taken out")
    level, spread = burst.data[0].mean(dtype=float), burst.data[0].std(dtype=float)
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


def _image(burst: Burst, channel: Channel, method: Method, result: RestoredObject) -> RestoredImage:
    main = channel.data is burst.data
    header = burst.meta.copy() if main else linked_header(burst.meta, channel.meta, channel.wavelength)
    cards.remove(header, cards.CONTRAST, cards.CONTRERR)
    found = {
        cards.ATMOS_R0: None if burst.r0 is None else burst.r0[channel.instants].mean().to_value(u.m),
        cards.SDFORMAT: 1,
        cards.SDTAIL: method.kind,
        cards.SDMODES: len(method.basis),
        cards.SDPATCH: method.patch,
        cards.SDFRAMES: len(channel.data),
        cards.SDCUTOFF: burst.optics.cutoff * float(burst.optics.wavelength / channel.wavelength),
        cards.SDR0SENS: result.r0_sensitivity,
        cards.SDRELERR: result.error,
    }
    for card, value in found.items():
        card.put(header, value)
    pixels = result.image if channel.blank is None else np.where(np.isnan(channel.blank), result.image, channel.blank)
    mask = np.zeros(pixels.shape, bool) if channel.mask is None else np.asarray(channel.mask, bool)
    unit = burst.unit if main else unit_of(channel.meta) or burst.unit
    image = RestoredImage(pixels.astype(np.float32), unit=unit, meta=header, wcs=burst.wcs, mask=mask)
    typical = np.argsort([frame.std() for frame in each_frame(channel.data)])[len(channel.data) // 2]
    raw = (
        channel.data[typical]
        if channel.blank is None
        else np.where(np.isnan(channel.blank), channel.data[typical], pixels)
    )
    return image.replace(frames=frame_table(burst, channel.instants, with_dropped=main), raw=np.array(raw, np.float32))


def _patch_table(fits: Sequence[PatchFit], size: int, mask: Array) -> Table:
    rows = []
    for fit in fits:
        (top, left), flag = fit.corner, "ok" if fit.misfits else "no structure"
        if mask[top : top + size, left : left + size].mean() > 0.25:
            flag = "partly blank" if fit.misfits else flag
        rows.append((left + (size - 1) / 2, top + (size - 1) / 2, size, fit.misfits[-1] if fit.misfits else 0.0, flag))
    return Table(rows=rows, names=("X", "Y", "SIZE", "MISFIT", "FLAG"))
