"""A restored image's own picture, and the panels of it that the report shares."""

from typing import Any

import numpy as np

from sd_plugin.data import cards
from sd_plugin.optics.imaging import ARCSEC
from sd_plugin.optics.measures import radial_power

RESTORED, RAW = "#0072B2", "#8a8a8a"


def pixel_in_arcsec(image: Any) -> float | None:
    """The angle that a pixel spans, if the image says."""
    if cards.SDDIAM in (header := image.meta):
        return float(header[cards.SDCUTOFF] * header[cards.SDWAVE] / header[cards.SDDIAM] / ARCSEC)
    if image.wcs is not None and image.wcs.wcs.cunit[0].is_equivalent("arcsec"):
        return float(image.wcs.proj_plane_pixel_scales()[0].to_value("arcsec"))
    return None


def grey_range(pixels: Any) -> tuple[float, float]:
    """The values that are shown as black and as white."""
    step = 1 + max(pixels.shape) // 512
    low, high = np.nanpercentile(pixels[::step, ::step], (0.2, 99.8))
    return float(low), float(high)


def draw_image(figure: Any, image: Any) -> None:
    """The raw frame and the image on one grey scale, and their power spectra."""
    shown = {title: pixels for title, pixels in (("raw", image.raw), ("restored", image.data)) if pixels is not None}
    *panels, last = figure.subplots(1, len(shown) + 1)
    pixel, (rows, columns), (low, high) = pixel_in_arcsec(image), image.shape, grey_range(image.data)
    extent, unit = np.array([0, columns, 0, rows]) * (pixel or 1), "arcsec" if pixel else "pixel"
    for panel, (title, pixels) in zip(panels, shown.items(), strict=True):
        picture = panel.imshow(pixels, cmap="gray", origin="lower", vmin=low, vmax=high, extent=extent)
        panel.set(title=title, xlabel=f"x [{unit}]", ylabel=f"y [{unit}]")
    figure.colorbar(picture, ax=panels, shrink=0.8, label=str(image.unit).replace("$", r"\$"))
    draw_power(last, image)


def draw_power(panel: Any, image: Any) -> None:
    """The power spectra of the raw frame and of the image."""
    pixel, cutoff, top = pixel_in_arcsec(image) or 0, image.meta.get(cards.SDCUTOFF, 0.5), 1e-20
    for key, pixels, colour, label in (
        ("RAW_POWER", image.raw, RAW, "raw"),
        ("POWER", image.data, RESTORED, "restored"),
    ):
        if image.power is not None and key in image.power.colnames:
            frequency, power = np.asarray(image.power["FREQUENCY"]), np.asarray(image.power[key])
        elif pixels is not None and np.nanmean(pixels) > 0:
            frequency, power = radial_power(pixels, np.isfinite(pixels))
        else:
            continue
        panel.plot(frequency / (pixel or 1), np.log10(np.maximum(power, 1e-30)), color=colour, label=label)
        top = max(top, power.max())
    panel.set(xlabel=f"cycles per {'arcsec' if pixel else 'pixel'}", ylabel="log₁₀ power", title="power spectrum")
    panel.set(xlim=(0, min(cutoff, 0.5) / (pixel or 1)), ylim=(np.log10(top) - 8, np.log10(top) + 0.5))
    if panel.lines:
        panel.legend(loc="upper right")
