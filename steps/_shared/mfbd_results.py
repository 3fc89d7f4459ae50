"""What the MFBD solver has found, as an image's keywords and tables."""

import json
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from sd_plugin import Burst, RestoredImage
from sd_plugin.field.patches import PatchGrid
from sd_plugin.kit import cards, restored_image
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.patch.result import PatchFit
from sd_plugin.mfbd.restoration import Field
from sd_plugin.mfbd.settings.fit import SCHEDULE
from sd_plugin.optics.imaging import FOCUS
from sd_plugin.optics.zernike import ONE_WAVE
from sd_plugin.steps._shared.results import camera_result, patch_table, record_efficiency, with_budget
from sd_plugin.support.arrays import Array


def image_of(burst: Burst, method: Method, field: Field) -> RestoredImage:
    """The wide band's image with its parts, and with the wavefronts and all else that the fit has found."""
    keywords = {cards.SDMETHOD: "mfbd", cards.SDTAIL: method.kind.name, cards.SDMODES: len(method.basis)}
    results = [
        camera_result(burst, each, method, field.grid, field.lit, keywords) for each in (field.wide, *field.others)
    ]
    gusts = np.mean([fit.gusts for fit in field.fits], axis=0)
    image = restored_image(burst, results, lit=field.lit, gusts=gusts)
    static, *further = camera_aberrations(field)
    cards.SDSTATIC.put(image.meta, json.dumps(static.round(4).tolist()) if static.any() else None)
    for number, aberration in enumerate(further, start=1):
        cards.SDFOCUS.put(image.meta, (aberration - static)[FOCUS] / ONE_WAVE, number)
        cards.SDABER.put(image.meta, json.dumps(aberration.round(4).tolist()), number)
    _record_conditions(image, method, field)
    if field.calibration:
        image = with_budget(image, burst, field.calibration.budget, field.wide)
    misfits = [fit.misfits[-1] if fit.misfits else 0.0 for fit in field.fits]
    tilt = method.basis.tilt_per_pixel(burst.optics.cutoff)
    return image.replace(
        patches=patch_table(field.grid, image.mask, _flags(field.fits, field.grid), {"MISFIT": misfits}),
        wavefronts=np.array([fit.wavefronts(tilt) for fit in field.fits], np.float32),
    )


def camera_aberrations(field: Field) -> Array:
    """Each fitted camera's Zernike coefficients in radians: the median over the patches that were fitted."""
    fits = [fit for fit in field.fits if fit.misfits] or field.fits
    return np.asarray(np.median([fit.aberrations for fit in fits], axis=0))


def _record_conditions(image: RestoredImage, method: Method, field: Field) -> None:
    """The wind, the high layers and the adaptive optics, as far as the frames have shown them."""
    beyond_fit = np.array(method.tail.efficiency)
    if found := field.calibration:
        cards.SDWIND.put(image.meta, found.conditions.wind)
        cards.SDHIGH.put(image.meta, found.conditions.high if len(field.fits) > 1 else None)
        if len(found.efficiency) > 2:
            record_efficiency(image, found.efficiency, found.efficiency_error)
            if not method.efficiency_known:
                beyond_fit = found.efficiency[len(method.basis) :]
    cards.SDTAILEF.put(image.meta, json.dumps(beyond_fit.round(3).tolist()) if len(beyond_fit) else None)


def _flags(fits: Sequence[PatchFit], grid: PatchGrid) -> list[str]:
    flags = []
    for fit, usual in zip(fits, _neighbours_misfits(fits, grid), strict=True):
        if not fit.misfits:
            flags.append("no structure")
        elif fit.misfits[-1] > np.clip(SCHEDULE.outlying_misfit * usual, SCHEDULE.good_misfit, SCHEDULE.failed_misfit):
            flags.append("poor fit")
        else:
            flags.append("ok" if fit.changing is None else "scene changes")
    return flags


def _neighbours_misfits(fits: Sequence[PatchFit], grid: PatchGrid) -> Array:
    """For each patch, the median misfit of the fitted patches around it. Without any, it is infinite."""
    misfits = np.reshape([fit.misfits[-1] if fit.misfits else np.nan for fit in fits], [*map(len, grid.starts)])

    def median(around: Array) -> float:
        return float(np.nanmedian(around)) if np.isfinite(around).any() else np.inf

    ring = np.arange(9).reshape(3, 3) != 4
    return np.ravel(ndimage.generic_filter(misfits, median, footprint=ring, mode="constant", cval=np.nan))
