"""The step ``remove_stray_light``."""

from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.nddata import NDData

from sd_plugin import Burst, InputError, Parameter, Step, warn
from sd_plugin.field.filling import filled
from sd_plugin.kit import as_image, open_frames, stated_pixel_scale
from sd_plugin.optics.stray_light import gaussian_response, psf_response, unscattered
from sd_plugin.support.arrays import Array

_LEAST_RESPONSE = 0.1  # below it, a division would mostly amplify the noise


class RemoveStrayLightStep(Step):
    """Take the instrument's own stray light out of the image, its linked objects and its scans."""

    needs = ("image",)
    solarnet = "STRAYLIGHT-CORRECTION"

    stray_psf = Parameter(
        Path,
        None,
        "The instrument's stray-light PSF at the frames' pixel scale, with the unscattered light in its brightest "
        "pixel, and without the telescope's diffraction.",
    )
    stray_fraction = Parameter(
        float, None, "The share of the light that the instrument scatters into a Gaussian.", minimum=0, maximum=0.9
    )
    stray_width = Parameter(
        u.Quantity,
        None,
        "That Gaussian's standard deviation, such as 3arcsec.",
        unit="arcsec",
        minimum=0.01,
        maximum=1000,
    )

    def __init__(self, /, **parameters: Any) -> None:
        super().__init__(**parameters)
        if (self.stray_fraction is None) != (self.stray_width is None):
            raise InputError("stray light needs both --stray-fraction (stray_fraction) and --stray-width (stray_width)")
        if self.stray_psf is not None and self.stray_fraction is not None:
            raise InputError("give the stray light either as a PSF, or as a fraction and a width, but not as both")

    def check(self, burst: Burst) -> list[str]:
        """Refuse a PSF that cannot be one of stray light in these frames."""
        if self.stray_psf is not None:
            self._response(burst.data.shape[1:], burst.optics.pixel_scale)
        return []

    def process(self, data: NDData) -> NDData:
        """Return the image without the stray light, at the same mean level."""
        if self.stray_psf is None and not self.stray_fraction:
            return data
        image = as_image(data)
        scale = data.optics.pixel_scale if isinstance(data, Burst) else stated_pixel_scale(image.meta)
        response = self._response(image.shape, scale)
        gain = float(np.sqrt(np.mean(np.abs(response) ** -2.0)))

        def corrected(plane: Array) -> Array:
            if (lost := ~np.isfinite(plane)).all():
                return plane
            return np.where(lost, np.nan, unscattered(filled(plane, lost), response))

        result = image.with_planes(corrected, noise_gain=gain)
        if np.mean(result.data < 0) > 0.01 and np.nanmin(image.data) > 0:
            warn("without the stray light, part of the image is negative; is that much really scattered?")
        return result

    def _response(self, shape: tuple[int, ...], scale: u.Quantity | None) -> Array:
        if self.stray_psf is None:
            if scale is None:
                raise InputError("stray_width: the image's header does not give the pixel scale")
            return gaussian_response(shape, self.stray_fraction, float(self.stray_width / scale))
        recording = open_frames(self.stray_psf)
        own = stated_pixel_scale(recording.header)
        psf = recording.mean()
        if own is not None and scale is not None and not u.isclose(own, scale, rtol=0.02):
            raise InputError(
                f"{recording.name}: has pixels of {own:.4g}, but the frames have {scale:.4g}; resample the PSF"
            )
        if not np.isfinite(psf).all() or psf.sum() <= 0:
            raise InputError(f"{recording.name}: is not a PSF: its pixels must be finite, and their sum above zero")
        response = psf_response(shape, psf)
        if (least := np.abs(response).min()) < _LEAST_RESPONSE:
            raise InputError(
                f"{recording.name}: passes only {least:.1%} of some detail, so it is not a PSF of stray light alone; "
                "put the unscattered light into its central pixel"
            )
        return response
