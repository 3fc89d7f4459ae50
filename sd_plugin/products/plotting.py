"""A product's own picture, and the panels of it that the report shares."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sd_plugin.data import cards
from sd_plugin.optics.imaging import ARCSEC
from sd_plugin.optics.measures import radial_power

RESTORED = "#0072B2"
RAW = "#8a8a8a"
OTHER = "#D55E00"


def pixel_in_arcsec(image: Any) -> float | None:
    """The angle that a pixel spans, if the image says."""
    if cards.SDDIAM in (header := image.meta):
        return float(header[cards.SDCUTOFF] * header[cards.SDWAVE] / header[cards.SDDIAM] / ARCSEC)
    if image.wcs is not None and image.wcs.wcs.cunit[0].is_equivalent("arcsec"):
        return float((np.hypot(*image.wcs.pixel_scale_matrix[:2, 0]) * image.wcs.wcs.cunit[0]).to_value("arcsec"))
    return None


def round_length(most: float) -> float:
    """The longest scale bar of 1, 2 or 5 times a power of ten."""
    return max(each * 10.0**power for power in range(-4, 5) for each in (1, 2, 5) if each * 10.0**power <= most)


def grey_range(pixels: Any) -> tuple[float, float]:
    """The values that are shown as black and as white."""
    step = 1 + max(pixels.shape) // 512
    sample = pixels[::step, ::step]
    low, high = np.nanpercentile(sample, (0.2, 99.8)) if np.isfinite(sample).any() else (0, 1)
    return float(low), float(high)


def draw_image(figure: Any, image: Any) -> None:
    """The raw frame and the image on one grey scale, and their power spectra."""
    shown = {title: pixels for title, pixels in (("raw", image.raw), ("restored", image.data)) if pixels is not None}
    *panels, last = figure.subplots(1, len(shown) + 1)
    greys = grey_range(image.data)
    for panel, (title, pixels) in zip(panels, shown.items(), strict=True):
        picture = draw_plane(panel, pixels, title, pixel_in_arcsec(image), greys)
    figure.colorbar(picture, ax=panels, shrink=0.8, label=_as_text(image.unit))
    draw_power(last, image)


def draw_planes(figure: Any, product: Any, planes: Mapping[str, Any]) -> None:
    """Some planes of a product side by side, each under its title and on its own grey scale."""
    panels = figure.subplots(1, len(planes), squeeze=False)[0]
    for panel, (title, pixels) in zip(panels, planes.items(), strict=True):
        picture = draw_plane(panel, pixels, title, pixel_in_arcsec(product), grey_range(pixels))
        figure.colorbar(picture, ax=panel, shrink=0.6, label=_as_text(product.unit))


def draw_plane(panel: Any, pixels: Any, title: str, pixel: float | None, greys: tuple[float, float]) -> Any:
    """One plane in a panel, with a `pixel` in arcsec if that is known."""
    rows, columns = pixels.shape
    unit = "arcsec" if pixel else "pixel"
    panel.set(title=_as_text(title), xlabel=f"x [{unit}]", ylabel=f"y [{unit}]")
    extent = np.array([0, columns, 0, rows]) * (pixel or 1)
    return panel.imshow(pixels, cmap="gray", origin="lower", vmin=greys[0], vmax=greys[1], extent=extent)


def _as_text(text: object) -> str:
    """Matplotlib would read what stands between dollar signs as a formula."""
    return str(text).replace("$", r"\$")


def draw_power(panel: Any, image: Any) -> None:
    """The power spectra of the raw frame and of the image."""
    pixel = pixel_in_arcsec(image)
    cutoff = image.meta.get(cards.SDCUTOFF, 0.5)
    top = 1e-20
    for key, pixels, colour, label in (
        ("RAW_POWER", image.raw, RAW, "raw"),
        ("POWER", image.data, RESTORED, "restored"),
        ("OTHER_POWER", None, OTHER, "by the other method"),
    ):
        if image.power is not None and key in image.power.colnames:
            frequency = np.asarray(image.power["FREQUENCY"])
            power = np.asarray(image.power[key])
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
