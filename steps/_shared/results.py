"""What the MFBD solver has found, as an image's keywords and tables."""

import json
from collections.abc import Sequence

import numpy as np
from astropy.table import Table
from scipy import ndimage

from sd_plugin import Burst, RestoredImage
from sd_plugin.field.mosaic import Mosaic
from sd_plugin.field.patches import PatchGrid, well_lit
from sd_plugin.kit import CameraResult, cards, restored_image
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.patch.result import PatchFit
from sd_plugin.mfbd.restoration import Field, Restored
from sd_plugin.mfbd.settings.fit import SCHEDULE
from sd_plugin.optics.imaging import FOCUS
from sd_plugin.optics.zernike import ONE_WAVE
from sd_plugin.steps._shared.assumptions import error_from_r0
from sd_plugin.support.arrays import Array

_ASCII = str.maketrans({"×": "x", "−": "-", "²": "^2"})  # FITS holds no other letters


def image_of(burst: Burst, method: Method, field: Field) -> RestoredImage:
    """The wide band's image with its parts, and with the wavefronts and all else that the fit has found."""
    results = [_camera_result(each, method, field, burst.seeing.error) for each in (field.wide, *field.others)]
    gusts = np.mean([fit.gusts for fit in field.fits], axis=0)
    image = restored_image(burst, results, lit=field.lit, gusts=gusts)
    static, *further = camera_aberrations(field)
    cards.SDSTATIC.put(image.meta, json.dumps(static.round(4).tolist()) if static.any() else None)
    for number, aberration in enumerate(further, start=1):
        cards.SDFOCUS.put(image.meta, (aberration - static)[FOCUS] / ONE_WAVE, number)
        cards.SDABER.put(image.meta, json.dumps(aberration.round(4).tolist()), number)
    _record_conditions(image, method, field)
    if field.calibration:
        terms = [(term.name, term.value, term.description.translate(_ASCII)) for term in field.calibration.budget.terms]
        if error := burst.seeing.error:
            terms.append(
                ("r0", error_from_r0(field.wide.r0_sensitivity, error), f"The error of r0, which is {error:.0%}")
            )
        image.tables = {**image.tables, "ERRORS": Table(rows=terms, names=("TERM", "ERROR", "MEANING"))}
    tilt = method.basis.tilt_per_pixel(burst.optics.cutoff)
    return image.replace(
        patches=_patch_table(field.fits, field.grid, image.mask),
        wavefronts=np.array([fit.wavefronts(tilt) for fit in field.fits], np.float32),
    )


def camera_aberrations(field: Field) -> Array:
    """Each fitted camera's Zernike coefficients in radians: the median over the patches that were fitted."""
    fits = [fit for fit in field.fits if fit.misfits] or field.fits
    return np.asarray(np.median([fit.aberrations for fit in fits], axis=0))


def _camera_result(result: Restored, method: Method, field: Field, r0_error: float) -> CameraResult:
    shares = field.grid.lit_shares(field.lit)
    best = set(well_lit(shares))
    well = [corner in best for corner in shares]
    error = np.hypot(result.errors[0], error_from_r0(result.r0_sensitivity, r0_error))
    return CameraResult(
        planes=result.images,
        noise=np.median(result.noise[:, well], axis=1),
        transfer=result.transfer[:, well].mean(axis=1),
        noise_map=_noise_map(result.noise, field.grid),
        keywords={
            cards.SDTAIL: method.kind.name,
            cards.SDMODES: len(method.basis),
            cards.SDPATCH: method.patch,
            cards.SDTAPER: method.taper or None,
            cards.SDR0SENS: result.r0_sensitivity,
            cards.SDRELERR: error if np.isfinite(error) else None,
        },
        false_polarisation=result.false_polarisation,
        traces=result.traces,
    )


def _noise_map(of_patches: Array, grid: PatchGrid) -> Array:
    """Each plane's noise at each pixel. Overlapping patches have the same noise in them, so their rms is blended."""
    mosaic = Mosaic(len(of_patches), grid)
    for corner, rms in zip(grid.corners, of_patches.T.astype(np.float32), strict=True):
        mosaic.add(corner, rms[:, None, None])
    return mosaic.planes


def _record_conditions(image: RestoredImage, method: Method, field: Field) -> None:
    """The wind, the high layers and the adaptive optics, as far as the frames have shown them."""
    beyond_fit = np.array(method.tail.efficiency)
    if found := field.calibration:
        cards.SDWIND.put(image.meta, found.conditions.wind)
        cards.SDHIGH.put(image.meta, found.conditions.high if len(field.fits) > 1 else None)
        if len(found.efficiency) > 2:
            cards.SDAOEFF.put(image.meta, found.efficiency.mean())
            modes = np.arange(1, len(found.efficiency) + 1)
            image.ao = Table({"MODE": modes, "EFFICIENCY": found.efficiency, "ERROR": found.efficiency_error})
            if not method.efficiency_known:
                beyond_fit = found.efficiency[len(method.basis) :]
    cards.SDTAILEF.put(image.meta, json.dumps(beyond_fit.round(3).tolist()) if len(beyond_fit) else None)


def _patch_table(fits: Sequence[PatchFit], grid: PatchGrid, mask: Array) -> Table:
    size = grid.size
    middle = (size - 1) / 2
    rows = []
    for fit, usual in zip(fits, _neighbours_misfits(fits, grid), strict=True):
        top, left = fit.corner
        if not fit.misfits:
            flag = "no structure"
        elif fit.misfits[-1] > np.clip(SCHEDULE.outlying_misfit * usual, SCHEDULE.good_misfit, SCHEDULE.failed_misfit):
            flag = "poor fit"
        elif fit.changing is not None:
            flag = "scene changes"
        elif mask[grid.covered(fit.corner)].mean() > 0.25:
            flag = "partly blank"
        else:
            flag = "ok"
        rows.append((left + middle, top + middle, size, fit.misfits[-1] if fit.misfits else 0.0, flag))
    return Table(rows=rows, names=("X", "Y", "SIZE", "MISFIT", "FLAG"))


def _neighbours_misfits(fits: Sequence[PatchFit], grid: PatchGrid) -> Array:
    """For each patch, the median misfit of the fitted patches around it. Without any, it is infinite."""
    misfits = np.reshape([fit.misfits[-1] if fit.misfits else np.nan for fit in fits], [*map(len, grid.starts)])

    def median(around: Array) -> float:
        return float(np.nanmedian(around)) if np.isfinite(around).any() else np.inf

    ring = np.arange(9).reshape(3, 3) != 4
    return np.ravel(ndimage.generic_filter(misfits, median, footprint=ring, mode="constant", cval=np.nan))
