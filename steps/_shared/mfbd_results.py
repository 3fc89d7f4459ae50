"""What the MFBD solver has found, as an image's keywords and tables."""

import json

import numpy as np
from astropy.table import Table
from scipy import ndimage

from sd_plugin import RestoredImage
from sd_plugin.kit import cards
from sd_plugin.mfbd.settings.fit import SCHEDULE
from sd_plugin.optics.imaging import FOCUS
from sd_plugin.optics.tail import Tail
from sd_plugin.optics.zernike import ONE_WAVE
from sd_plugin.restoring.driver import Restoration
from sd_plugin.support.arrays import Array


def with_wavefronts(image: RestoredImage, found: Restoration, tail: Tail | None) -> RestoredImage:
    """With the wavefronts and all else that the fit has found."""
    static, *further = camera_aberrations(found)
    cards.SDSTATIC.put(image.meta, json.dumps(static.round(4).tolist()) if static.any() else None)
    for number, aberration in enumerate(further, start=1):
        cards.SDFOCUS.put(image.meta, (aberration - static)[FOCUS] / ONE_WAVE, number)
        cards.SDABER.put(image.meta, json.dumps(aberration.round(4).tolist()), number)
    beyond_fit = np.array(tail.efficiency if tail else ())
    if image.ao is not None:
        beyond_fit = np.array(image.ao["EFFICIENCY"])[len(found.model.basis) :]
    cards.SDTAILEF.put(image.meta, json.dumps(beyond_fit.round(3).tolist()) if len(beyond_fit) else None)
    patches = Table(image.patches)
    patches["FLAG"] = np.where(_is_poor(found), "poor fit", patches["FLAG"])
    return image.replace(patches=patches, wavefronts=_wavefronts(found, image.meta[cards.SDCUTOFF]))


def camera_aberrations(found: Restoration) -> Array:
    """Each fitted camera's Zernike coefficients in radians: the median over the patches that were fitted."""
    fits = [each.record for each in found.patches]
    return np.asarray(np.median([fit.aberrations for fit in [fit for fit in fits if fit.misfits] or fits], axis=0))


def _wavefronts(found: Restoration, cutoff: float) -> Array:
    """Their tilt is all of a patch's motion, also what was taken out before the fit."""
    tilt = found.model.basis.tilt_per_pixel(cutoff)
    wavefronts = np.array([each.record.wavefronts(tilt) for each in found.patches], np.float32)
    if found.removed:
        moved = [found.removed.mean_over(found.grid.covered(corner)) for corner in found.grid.corners]
        wavefronts[..., :2] += tilt * np.array(moved)[..., ::-1]
        wavefronts[..., :2] -= wavefronts[..., :2].mean(axis=1, keepdims=True)
    return wavefronts


def _is_poor(found: Restoration) -> Array:
    """For each patch, whether its misfit is far above the median of the fitted patches around it."""
    misfits = np.array([each.record.misfits[-1] if each.record.misfits else np.nan for each in found.patches])

    def median(around: Array) -> float:
        return float(np.nanmedian(around)) if np.isfinite(around).any() else np.inf

    ring = np.arange(9).reshape(3, 3) != 4
    on_grid = misfits.reshape([*map(len, found.grid.starts)])
    usual = np.ravel(ndimage.generic_filter(on_grid, median, footprint=ring, mode="constant", cval=np.nan))
    return np.asarray(misfits > np.clip(SCHEDULE.outlying_misfit * usual, SCHEDULE.good_misfit, SCHEDULE.failed_misfit))
